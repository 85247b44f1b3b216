"""These options say what contracts are valued on."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue.actuarial.assumptions import AgeRule, Valuation
from incomevalue.files.bases import basis_of, check_basis_named, load_basis
from incomevalue.files.curve import open_curve
from incomevalue.files.source import Source
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.options import BASES_HELP, date_option, fraction, number_option
from incomevalue_cli.printing import terminal


@dataclass(kw_only=True)
class Discounting(OptionGroup):
    """These options give the date, the curve and the mortality basis."""

    date: Annotated[dt.date, date_option("The valuation date.")]
    curve: Annotated[Path, Option(help="A table with term_years and rate_pct.")]
    basis: Annotated[str | None, Option(help=f"Else the curve's own, or a2000 with a warning. {BASES_HELP}")] = None
    floor_pct: Annotated[float | None, number_option("Discount at no less than this.")] = None

    def valuation(self, *, strict: bool = False) -> Valuation:
        """Read the curve and the basis, and warn of any doubt about them. With `strict`, no basis is assumed."""
        curve, notes = open_curve(Source.at(self.curve), fraction(self.floor_pct))
        if self.basis:
            basis = load_basis(self.basis)
        else:
            notes += check_basis_named([curve], "--basis", strict=strict)
            basis = basis_of(curve)
        valuation = Valuation(self.date, curve, basis)
        terminal.warn([*notes, *valuation.warnings()])
        if curve.made_up:
            terminal.warn([f"the curve {curve.label} is made up; a PVF valued on it is marked as a test"])
        return valuation


@dataclass(kw_only=True)
class Valuing(Discounting):
    """These options add what only real contracts need."""

    cpi_pct: Annotated[float | None, number_option("The current yearly CPI rate; CPI contracts need it.")] = None
    age: Annotated[AgeRule, Option(help="Or by the nearest or the last birthday.")] = "exact"

    def valuation(self, *, strict: bool = False) -> Valuation:
        return replace(super().valuation(strict=strict), cpi=fraction(self.cpi_pct), age=self.age)
