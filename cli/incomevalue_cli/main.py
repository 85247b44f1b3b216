"""This is the `incomevalue` command. It loads only the command that is asked for, so that `--help` is instant."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from incomevalue.arguments import naming_flags
from incomevalue.errors import InputError, without_password
from incomevalue_cli.commands.groups import with_groups
from incomevalue_cli.commands.table import COMMANDS, GROUPS, Command


def application(is_wanted: Callable[[list[str]], bool]) -> typer.Typer:
    """Build the application with the commands that are wanted. If none is, all are listed and none is loaded."""
    app = typer.Typer(
        help="Income Value for income annuities: the curve, the valuation, the indices and the PVF files.",
        epilog="Exit status: 0 done, 1 failed, 2 wrong call, 3 done with rows rejected.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_top_options,
    )
    wanted = [command for command in COMMANDS if is_wanted(command.name.split())]
    groups = dict[str, typer.Typer]()
    for command in wanted or COMMANDS:
        if wanted:
            function, summary = _load(command), None
        else:
            function, summary = _not_loaded, command.summary
        group, _, name = command.name.rpartition(" ")
        if not group:
            app.command(name, help=summary, rich_help_panel=command.panel)(function)
            continue
        if group not in groups:
            groups[group] = typer.Typer(help=GROUPS[group], no_args_is_help=True)
            app.add_typer(groups[group], name=group, rich_help_panel=command.panel)
        groups[group].command(name, help=summary)(function)
    return app


def _load(command: Command) -> Callable[..., None]:
    module, _, function = command.function.partition(".")
    return with_groups(getattr(import_module(f"incomevalue_cli.commands.{module}"), function))


def _not_loaded() -> None:
    raise typer.BadParameter("give the command first")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version  # noqa: PLC0415  (slow to load)

        print(version("incomevalue"))
        raise typer.Exit


def _top_options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Hold the options that come before any command."""


def _repeat_curves_flag(arguments: list[str]) -> list[str]:
    """Turn `--curves a b` into `--curves a --curves b`, since Typer gives an option only one value."""
    repeated = list[str]()
    in_list = False
    for word in arguments:
        if word.startswith("-"):
            in_list = word == "--curves"
        elif in_list and repeated[-1] != "--curves":
            repeated.append("--curves")
        repeated.append(word)
    return repeated


def _tune(command: list[str]) -> None:
    """Tune the process before the libraries load. Services inherit the environment, and a user's own setting wins."""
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


def _describe_error(error: Exception) -> str | None:
    """Word an error that a user can act on. Return None for any other, which is our fault and keeps its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{os.fsdecode(error.filename)}: {cause}" if error.filename else cause
    # These two are known by their modules' names, so that a command that needs neither does not load them.
    if type(error).__module__ == "sqlite3":
        return f"the home folder's ledger: {without_password(str(error))}"
    if type(error).__module__ == "redis.exceptions":
        return f"the server: {without_password(str(error))}"
    return None


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    arguments = _repeat_curves_flag(sys.argv[1:] if arguments is None else arguments)
    words = [word for word in arguments if word != "--"]
    _tune(words[:1])
    try:
        with naming_flags():
            application(lambda command: words[: len(command)] == command)(arguments, prog_name="incomevalue")
    except Exception as error:
        message = _describe_error(error)
        if message is None:
            raise
        sys.exit(f"error: {message}")
