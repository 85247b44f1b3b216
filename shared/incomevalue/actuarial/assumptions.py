"""Gathers what a value depends on besides the contract. Importing this does not load the engine."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, get_args

import polars as pl

from incomevalue.actuarial.contracts import EARLIEST, LATEST, MAX_CPI
from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import ArgumentError

AgeRule = Literal["exact", "nearest", "last"]
AGE_RULES = get_args(AgeRule)
NO_INTEREST = Curve((0,), (0,))


@dataclass(frozen=True)
class Valuation:
    """Holds everything besides the contract that a value depends on. `cpi` is a yearly rate, as a fraction."""

    on: date
    curve: Curve
    basis: Basis
    cpi: float | None = None
    age: AgeRule = "exact"
    #: Whether a contract's issue, `as_of` and deaths are checked against its other dates. It is false only to repeat a
    #: run by a release that lacked those checks.
    dates_compared: bool = True

    def __post_init__(self) -> None:
        if not EARLIEST <= self.on <= LATEST:
            raise ArgumentError(f"the valuation date {self.on} is not between the years 1850 and 2250")
        if self.cpi is not None and not abs(self.cpi) <= MAX_CPI:
            raise ArgumentError(f"a CPI rate of {100 * self.cpi:g}% is outside -25% to 25%")
        if self.age not in AGE_RULES:
            raise ArgumentError(f"age must be one of {', '.join(AGE_RULES)}, not {self.age!r}")

    def warnings(self) -> list[str]:
        """Return a warning for each way in which the curve does not suit the basis or the valuation date."""
        curve = self.curve
        warnings = []
        if curve.basis and _comparable(curve.basis) != _comparable(self.basis.name):
            warnings.append(
                f"the curve {curve.label} belongs with the basis {curve.basis}, and is used with {self.basis.name}: "
                "these values will not agree with the quotes that it came from"
            )
        if curve.date and not timedelta(0) <= self.on - curve.date <= MAX_AGE:
            days = abs((self.on - curve.date).days)
            direction = "later" if curve.date > self.on else "older"
            warnings.append(f"the curve {curve.label} is {days:,} days {direction} than the valuation date, {self.on}")
        return warnings

    def labels(self) -> dict[str, pl.Expr]:
        """Return the columns with which a result says what it was valued on."""
        basis = self.basis.name
        if self.age != "exact":
            basis += f", age {self.age} birthday"
        cpi_pct = None if self.cpi is None else round(100 * self.cpi, 10)
        return {
            "valuation_date": pl.lit(self.on),
            "curve": pl.lit(self.curve.label),
            "basis": pl.lit(basis),
            "cpi_pct": pl.lit(cpi_pct, pl.Float64),
        }


def _comparable(basis_name: str) -> str:
    return basis_name.lower().replace(" ", "")
