"""The options that say what the two sides of a change are valued on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue.errors import InputError
from incomevalue.files.bases import check_basis_named, load_basis
from incomevalue.files.curve import open_curves
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.holdings.change import Markets
from incomevalue.holdings.deliveries import files_in
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.options import fraction, number_option
from incomevalue_cli.printing.terminal import say


@dataclass(kw_only=True)
class CurveHistory(OptionGroup):
    curves: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Dated curve files, a folder of them, or /v1/curves as CSV.")
    ] = None
    basis: Annotated[str | None, Option(help="If the values are not on each curve's own mortality basis.")] = None
    floor_pct: Annotated[float | None, number_option("Discount at no less than this.")] = None
    cpi_pct: Annotated[float | None, number_option("The yearly CPI rate; CPI contracts need it.")] = None
    from_cpi_pct: Annotated[float | None, number_option("That of the earlier date, if it was another.")] = None

    def markets(self, options: ReadOptions | None = None) -> Markets:
        options = options or ReadOptions()
        sources = (Source.at(path) for path, _ in files_in(self.curves or ()))
        curves, notes = open_curves(sources, options, fraction(self.floor_pct))
        if self.curves and not curves:
            raise InputError(f"{self.curves[0]}: has no curve")
        if not self.basis:
            notes += check_basis_named(curves, "--basis", strict=options.strict)
        say(*(f"warning: {note}" for note in notes))
        old_cpi = self.cpi_pct if self.from_cpi_pct is None else self.from_cpi_pct
        return Markets(
            curves, load_basis(self.basis) if self.basis else None, fraction(old_cpi), fraction(self.cpi_pct)
        )
