"""What a value depends on besides the contract. Loading this does not load the engine."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, get_args

import polars as pl

from incomevalue.actuarial.contracts import EARLIEST, LATEST, MAX_CPI
from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError

AgeRule = Literal["exact", "nearest", "last"]
AGE_RULES = get_args(AgeRule)
NO_INTEREST = Curve((0,), (0,))


@dataclass(frozen=True)
class Valuation:
    """Everything besides the contract that a value depends on. `cpi` is a yearly rate, as a fraction."""

    on: date
    curve: Curve
    basis: Basis
    cpi: float | None = None
    age: AgeRule = "exact"
    #: False only to repeat a run from before dates were checked against each other.
    dates_compared: bool = True

    def __post_init__(self) -> None:
        if not EARLIEST <= self.on <= LATEST:
            raise InputError(f"the valuation date {self.on} is not between the years 1850 and 2250")
        if self.cpi is not None and not abs(self.cpi) <= MAX_CPI:
            raise InputError(f"a CPI rate of {100 * self.cpi:g}% is outside -25% to 25%")
        if self.age not in AGE_RULES:
            raise InputError(f"age must be one of {', '.join(AGE_RULES)}, not {self.age!r}")

    def doubts(self) -> list[str]:
        """Where the curve does not belong with the rest."""
        curve, found = self.curve, []
        if curve.basis and curve.basis.lower().replace(" ", "") != self.basis.name.lower().replace(" ", ""):
            found.append(
                f"the curve {curve.label} belongs with the basis {curve.basis}, and is used with {self.basis.name}: "
                "these values will not agree with the quotes that it came from"
            )
        if curve.date and not timedelta(0) <= (age := self.on - curve.date) <= MAX_AGE:
            how = "later" if age.days < 0 else "older"
            found.append(f"the curve {curve.label} is {abs(age.days):,} days {how} than the valuation date, {self.on}")
        return found

    def labels(self) -> dict[str, pl.Expr]:
        """The columns with which a result names what it was valued on."""
        return {
            "valuation_date": pl.lit(self.on),
            "curve": pl.lit(self.curve.label),
            "basis": pl.lit(self.basis.name + ("" if self.age == "exact" else f", age {self.age} birthday")),
            "cpi_pct": pl.lit(None if self.cpi is None else round(100 * self.cpi, 10), pl.Float64),
        }
