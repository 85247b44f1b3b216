"""Mortality tables, and the basis that turns them into the rates of a valuation year."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from incomevalue.errors import InputError

#: Payments run through this year of age, on any table (position paper, II.C.1).
LAST_AGE = 115


@dataclass(frozen=True)
class MortalityTable:
    """One rate for each age from `first_age`: of death, or of yearly improvement."""

    name: str
    first_age: int
    rates: tuple[float, ...]
    #: Of a scale by age and year: each earlier year's rates, up to the year before `last_year`, which has `rates`.
    earlier_years: tuple[tuple[float, ...], ...] = ()
    last_year: int = 0

    def in_year(self, year: int) -> "MortalityTable":
        """A scale's first and last years hold for all before and after them."""
        years = (*self.earlier_years, self.rates)
        return MortalityTable(self.name, self.first_age, years[-1 - min(max(self.last_year - year, 0), len(years) - 1)])

    def by_age(self, *, before: float, after: float) -> NDArray[np.float64]:
        """The rates at ages 0 to 115."""
        return np.array([*[before] * self.first_age, *self.rates, *[after] * (LAST_AGE + 1)])[: LAST_AGE + 1]


@dataclass(frozen=True)
class Mortality:
    """One sex's table, projected from `base_year` to the valuation year and no further (II.C.2.b)."""

    table: MortalityTable
    scale: MortalityTable | None = None
    scale_share: float = 1.0
    base_year: int = 2000

    def __post_init__(self) -> None:
        if not all(0 <= rate <= 1 for rate in self.table.rates):
            raise InputError(f"{self.table.name}: death rates must lie between 0 and 1")
        if self.scale and not np.all(np.abs([*self.scale.earlier_years, self.scale.rates]) * self.scale_share < 1):
            raise InputError(f"{self.scale.name}: improvement must be less than 100% a year")

    def death_rates(self, year: int) -> NDArray[np.float64]:
        rates = self.table.by_age(before=np.nan, after=1.0)
        if self.scale:
            rates = np.where(rates == 1, 1, np.minimum(rates * self._improved(self.scale, year), 1))
        rates[LAST_AGE] = 1
        return rates

    def _improved(self, scale: MortalityTable, year: int) -> NDArray[np.float64]:
        """What is left of each rate. A year's improvement takes it from the year before to that year."""

        def left(one: MortalityTable) -> NDArray[np.float64]:
            return 1 - self.scale_share * one.by_age(before=one.rates[0], after=one.rates[-1])

        if not scale.earlier_years:
            return left(scale) ** (year - self.base_year)
        first, last = sorted((self.base_year, year))
        product = np.prod([left(scale.in_year(each)) for each in range(first + 1, last + 1)], axis=0)
        return np.asarray(product if year >= self.base_year else 1 / product)


@dataclass(frozen=True)
class Basis:
    """A mortality basis. With `male_share`, both sexes get that blend of the projected rates."""

    name: str
    male: Mortality
    female: Mortality
    male_share: float | None = None

    def __post_init__(self) -> None:
        if self.male_share is not None and not 0 <= self.male_share <= 1:
            raise InputError(f"basis {self.name}: the male share of a unisex blend must be between 0 and 100%")

    def first_age(self, sex: str) -> int:
        """The youngest that it covers."""
        ages = {"M": self.male.table.first_age, "F": self.female.table.first_age}
        return ages[sex] if self.male_share is None else max(ages.values())


@lru_cache(maxsize=32)
def survivors(basis: Basis, year: int) -> NDArray[np.float64]:
    """The share still alive at each whole month of age, for males and then females; NaN below the table.

    Deaths are uniform within a year of age, so at any exact age the share is a blend of two neighbouring months.
    Zeros follow age 116 for long enough that no contract reads past the end.
    """
    rates = np.array([basis.male.death_rates(year), basis.female.death_rates(year)])
    if basis.male_share is not None:
        rates[:] = basis.male_share * rates[0] + (1 - basis.male_share) * rates[1]
    at_year_end = np.nancumprod(1 - rates, axis=1)
    at_birthday = np.hstack([np.ones((2, 1)), at_year_end[:, :-1]])
    monthly = (at_birthday[:, :, None] * (1 - rates[:, :, None] * np.arange(12) / 12)).reshape(2, -1)
    return np.pad(monthly, ((0, 0), (0, 2 * monthly.shape[1])))
