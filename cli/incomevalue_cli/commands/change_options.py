"""These options say what the two sides of a change are valued on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue.files.options import ReadOptions
from incomevalue.holdings.change import Markets
from incomevalue.holdings.load_markets import load_markets
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.options import fraction, number_option
from incomevalue_cli.commands.received_input import TERMINAL


@dataclass(kw_only=True)
class CurveHistory(OptionGroup):
    """Holds the options that give the curves of both dates, and the other assumptions."""

    curves: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Dated curve files, a folder of them, or /v1/curves as CSV.")
    ] = None
    basis: Annotated[str | None, Option(help="If the values are not on each curve's own mortality basis.")] = None
    floor_pct: Annotated[float | None, number_option("Discount at no less than this.")] = None
    cpi_pct: Annotated[float | None, number_option("The yearly CPI rate; CPI contracts need it.")] = None
    from_cpi_pct: Annotated[float | None, number_option("That of the earlier date, if it was another.")] = None

    def markets(self, options: ReadOptions | None = None) -> Markets:
        return load_markets(
            self.curves or [],
            TERMINAL,
            basis=self.basis or None,
            floor=fraction(self.floor_pct),
            cpi=fraction(self.cpi_pct),
            old_cpi=fraction(self.from_cpi_pct),
            options=options,
        )
