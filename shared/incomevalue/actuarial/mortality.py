"""Defines mortality tables, and the basis that turns them into the death rates of a valuation year."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from incomevalue.errors import ArgumentError, FormatError

#: Payments run through this year of age, on any table (position paper, II.C.1).
LAST_AGE = 115
#: The rows of the table that `survivors` returns.
SEXES = ("M", "F")


@dataclass(frozen=True)
class MortalityTable:
    """Holds one rate for each age from `first_age`. They are death rates or, in a scale, yearly improvements."""

    name: str
    first_age: int
    rates: tuple[float, ...]
    #: The rates of the years before `last_year`, oldest first, in a scale by age and year. `rates` are the last year's.
    earlier_years: tuple[tuple[float, ...], ...] = ()
    last_year: int = 0

    def in_year(self, year: int) -> "MortalityTable":
        """Return a scale's rates for one year. Its first and last years hold for all years before and after them."""
        rates_by_year = (*self.earlier_years, self.rates)
        first_year = self.last_year - len(self.earlier_years)
        nearest_year = min(max(year, first_year), self.last_year)
        return MortalityTable(self.name, self.first_age, rates_by_year[nearest_year - first_year])

    def by_age(self, *, before: float, after: float) -> NDArray[np.float64]:
        """Return the rates at ages 0 to 115, with `before` for the ages below the table and `after` for those above."""
        padded = [before] * self.first_age + list(self.rates) + [after] * (LAST_AGE + 1)
        return np.array(padded[: LAST_AGE + 1])


@dataclass(frozen=True)
class Mortality:
    """Projects one sex's table from `base_year` to the valuation year, and no further (position paper, II.C.2.b)."""

    table: MortalityTable
    scale: MortalityTable | None = None
    #: How much of the scale's improvement is applied, as a fraction.
    scale_share: float = 1.0
    base_year: int = 2000

    def __post_init__(self) -> None:
        if not all(0 <= rate <= 1 for rate in self.table.rates):
            raise FormatError(f"{self.table.name}: death rates must lie between 0 and 1")
        if self.scale:
            improvements = np.abs([*self.scale.earlier_years, self.scale.rates]) * self.scale_share
            if not np.all(improvements < 1):
                raise FormatError(f"{self.scale.name}: improvement must be less than 100% a year")

    def death_rates(self, year: int) -> NDArray[np.float64]:
        """Return a year's death rates at ages 0 to 115. They are NaN below the table, and 1 above it and at 115."""
        rates = self.table.by_age(before=np.nan, after=1.0)
        if self.scale:
            improved = np.minimum(rates * self._improvement_factors(self.scale, year), 1)
            rates = np.where(rates == 1, 1, improved)  # Certain death does not improve.
        rates[LAST_AGE] = 1
        return rates

    def _improvement_factors(self, scale: MortalityTable, year: int) -> NDArray[np.float64]:
        """Return the factor at each age that takes a death rate from `base_year` to `year`.

        A year's improvement takes the rate from the year before to that year.
        """

        def one_year(table: MortalityTable) -> NDArray[np.float64]:
            return 1 - self.scale_share * table.by_age(before=table.rates[0], after=table.rates[-1])

        if not scale.earlier_years:
            return one_year(scale) ** (year - self.base_year)
        first, last = sorted((self.base_year, year))
        product = np.prod([one_year(scale.in_year(each)) for each in range(first + 1, last + 1)], axis=0)
        return np.asarray(product if year >= self.base_year else 1 / product)


@dataclass(frozen=True)
class Basis:
    """Holds the mortality of both sexes. With `male_share`, both get that blend of the two projected rates."""

    name: str
    male: Mortality
    female: Mortality
    male_share: float | None = None

    def __post_init__(self) -> None:
        if self.male_share is not None and not 0 <= self.male_share <= 1:
            raise ArgumentError(f"basis {self.name}: the male share of a unisex blend must be between 0 and 100%")

    def first_age(self, sex: str) -> int:
        """Return the youngest age that the basis covers for a sex."""
        ages = {"M": self.male.table.first_age, "F": self.female.table.first_age}
        return ages[sex] if self.male_share is None else max(ages.values())


@lru_cache(maxsize=32)
def survivors(basis: Basis, year: int) -> NDArray[np.float64]:
    """Return the life table l(x): the share still alive, by [sex, age in whole months]. It is NaN below the first age.

    Deaths are uniform within a year of age, so at any exact age the share is a blend of two neighbouring months.
    Zeros follow age 116 for long enough that no contract reads past the end.
    """
    rates = np.array([basis.male.death_rates(year), basis.female.death_rates(year)])
    if basis.male_share is not None:
        rates[:] = basis.male_share * rates[0] + (1 - basis.male_share) * rates[1]
    at_year_end = np.nancumprod(1 - rates, axis=1)
    at_birthday = np.hstack([np.ones((2, 1)), at_year_end[:, :-1]])
    since_birthday = 1 - rates[:, :, None] * np.arange(12) / 12  # by [sex, year of age, month]
    monthly = (at_birthday[:, :, None] * since_birthday).reshape(2, -1)
    return np.pad(monthly, ((0, 0), (0, 2 * monthly.shape[1])))
