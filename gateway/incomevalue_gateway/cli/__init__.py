"""The `incomevalue` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
from collections.abc import Callable

import typer

from incomevalue.errors import InputError
from incomevalue_gateway.cli import market, operating, pvf, research, running, valuing
from incomevalue_gateway.cli.options import with_groups

app = typer.Typer(
    help="Income Value for income annuities: the curve, the valuation, the indices and the PVF files.",
    epilog="Exit status: 0 done, 1 failed, 2 wrong call, 3 done with rows rejected.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "The system": (running.demo, running.up, running.serve, operating.submit, operating.status, operating.watch),
    "Operating it": (
        *(operating.release, operating.retry, operating.discard),
        *(operating.withdraw, operating.revalue, operating.repeat),
    ),
    "Contracts, with no server": (valuing.value, valuing.explain, valuing.reconcile, valuing.audit_table, pvf.report),
    "The market, with no server": (
        market.curve,
        market.bases,
        market.index,
        research.implied,
        research.indexation,
        research.regimes,
    ),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(with_groups(command))

_pvf = typer.Typer(help="Write, read and check PVF files.", no_args_is_help=True)
for pvf_command in (pvf.write, pvf.read, pvf.check):
    _pvf.command()(with_groups(pvf_command))
app.add_typer(_pvf, name="pvf", rich_help_panel="Contracts, with no server")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("incomevalue"))
        raise typer.Exit


@app.callback()
def _common(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """Only holds --version."""


def main(arguments: list[str] | None = None) -> None:
    gc.set_threshold(100_000)  # looking for garbage among the libraries' objects would be a fifth of a short run
    atexit.register(gc.freeze)
    sys.setswitchinterval(0.0005)  # threads that mostly wait on polars should not queue long behind an import
    try:
        app(arguments, prog_name="incomevalue")
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {os.fsdecode(error.filename) + ': ' if error.filename else ''}{error.strerror or error}")
    except Exception as error:
        if type(error).__module__ not in ("redis.exceptions", "sqlite3"):
            raise
        from incomevalue.messaging.connection import without_password

        where = "the home folder's ledger" if type(error).__module__ == "sqlite3" else "the server"
        sys.exit(f"error: {where}: {without_password(str(error))}")
