"""The `incomevalue` command. It loads only the command that is asked for, so that `--help` is instant."""

import ast
import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import typer

from incomevalue.arguments import naming_flags
from incomevalue.errors import InputError, without_password
from incomevalue_cli.commands.groups import with_groups

#: For each panel of the help, the modules in `commands` and the commands in each.
_PANELS = {
    "The system": {
        "demo": ["demo"],
        "register": ["init", "participant add", "participant list", "participant remove"],
        "up": ["up"],
        "serve": ["serve"],
        "operate": ["submit", "status", "watch"],
    },
    "Operating it": {"operate": ["release", "retry", "discard", "withdraw", "revalue"], "repeat": ["repeat"]},
    "Contracts, with no server": {
        "layout": ["layout"],
        "value": ["value", "reconcile"],
        "explain": ["explain", "audit-table"],
        "pvf_write": ["pvf write"],
        "pvf_read": ["pvf read", "pvf check"],
        "report": ["report", "statement"],
        "change": ["change"],
    },
    "The market, with no server": {
        "curve": ["curve", "bases"],
        "index": ["index", "longevity-yield"],
        "implied": ["implied"],
        "indexation": ["indexation", "regimes"],
    },
}
_GROUPS = {
    "pvf": "Write, read and check PVF files.",
    "participant": "Keep the register of carriers, distributors and senders of market files.",
}


def application(is_wanted: Callable[[list[str]], bool]) -> typer.Typer:
    """A command that is not wanted is only listed, with the first line of its docstring."""
    app = typer.Typer(
        help="Income Value for income annuities: the curve, the valuation, the indices and the PVF files.",
        epilog="Exit status: 0 done, 1 failed, 2 wrong call, 3 done with rows rejected.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_common,
    )
    commands = [
        (panel, module, name.split())
        for panel, modules in _PANELS.items()
        for module in modules
        for name in modules[module]
    ]
    groups = {name: typer.Typer(help=about, no_args_is_help=True) for name, about in _GROUPS.items()}
    for panel, module, words in [command for command in commands if is_wanted(command[2])] or commands:
        *group, name = words
        if group and not groups[group[0]].registered_commands:
            app.add_typer(groups[group[0]], name=group[0], rich_help_panel=panel)
        add = groups[group[0]].command(name) if group else app.command(name, rich_help_panel=panel)
        function = name.replace("-", "_") + "_" * (name == "list")
        if is_wanted(words):
            add(with_groups(getattr(import_module(f"incomevalue_cli.commands.{module}"), function)))
        else:
            add(_listed(module, function))
    return app


def _listed(module: str, function: str) -> Callable[[], None]:
    def listed() -> None:
        raise typer.BadParameter("give the command first")

    source = ast.parse((Path(__file__).parent / "commands" / f"{module}.py").read_text("utf-8"))
    listed.__doc__ = next(
        ast.get_docstring(f) for f in source.body if isinstance(f, ast.FunctionDef) and f.name == function
    )
    return listed


def _show_version(asked: bool) -> None:
    if asked:
        print(import_module("importlib.metadata").version("incomevalue"))  # which is slow to load
        raise typer.Exit


def _common(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """Only holds --version."""


def _with_curves_repeated(arguments: list[str]) -> Iterator[str]:
    """`--curves` takes every name up to the next option, and Typer gives an option only one."""
    in_list = False
    for before, word in pairwise(["", *arguments]):
        in_list = not word.startswith("-") and (in_list or before == "--curves")
        yield from ["--curves", word] if in_list and before != "--curves" else [word]


def _tune(command: list[str]) -> None:
    """Before the libraries load. The services inherit what is set in the environment, and the user's own holds."""
    gc.set_threshold(100_000)  # looking for garbage among the libraries' objects would be a fifth of a short run
    atexit.register(gc.freeze)
    sys.setswitchinterval(0.0005)  # threads that mostly wait on polars should not queue long behind an import
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its idle threads spin
    # Each thread would hoard the memory that it frees: in Python, and in polars.
    os.environ.setdefault("MALLOC_ARENA_MAX", "2")
    arenas = max((os.cpu_count() or 1) // 2, 1)
    os.environ.setdefault("_RJEM_MALLOC_CONF", f"narenas:{arenas},dirty_decay_ms:200,muzzy_decay_ms:0")
    if command in (["value"], ["change"]):
        os.environ.setdefault("POLARS_THP", "1")  # large pages of memory, which make a long run a sixth quicker


def main(arguments: list[str] | None = None) -> None:
    arguments = list(_with_curves_repeated(sys.argv[1:] if arguments is None else arguments))
    words = [word for word in arguments if word != "--"]
    _tune(words[:1])
    try:
        with naming_flags():
            application(lambda command: words[: len(command)] == command)(arguments, prog_name="incomevalue")
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {os.fsdecode(error.filename) + ': ' if error.filename else ''}{error.strerror or error}")
    except Exception as error:
        if type(error).__module__ not in ("redis.exceptions", "sqlite3"):
            raise
        where = "the home folder's ledger" if type(error).__module__ == "sqlite3" else "the server"
        sys.exit(f"error: {where}: {without_password(str(error))}")
