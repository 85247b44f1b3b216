"""Defines the curve on which payments are discounted."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from incomevalue.errors import ArgumentError

#: The greatest age at which a day's yields, or its curve, can stand in for a later day that has none.
MAX_AGE = dt.timedelta(days=7)


@dataclass(frozen=True)
class Curve:
    """Holds annual effective spot rates, as fractions: linear between the terms (in years), and flat outside them.

    `floor` applies after interpolation. `name` is what results call this curve. `basis` is the mortality basis
    that it was fitted on, and `date` is the day of its market. `made_up` says that it came from made-up quotes.
    """

    terms: tuple[float, ...]
    rates: tuple[float, ...]
    name: str = ""
    floor: float | None = None
    basis: str | None = None
    date: dt.date | None = None
    made_up: bool = False

    def __post_init__(self) -> None:
        place = self.name or "curve"
        try:
            object.__setattr__(self, "terms", tuple(map(float, self.terms)))
            object.__setattr__(self, "rates", tuple(map(float, self.rates)))
            if self.floor is not None:
                object.__setattr__(self, "floor", float(self.floor))
        except (TypeError, ValueError):
            raise ArgumentError(
                f"{place}: `terms` and `rates` must be lists of numbers, and `floor` a number"
            ) from None
        if isinstance(self.date, dt.datetime):
            object.__setattr__(self, "date", self.date.date())
        if not isinstance(self.date, dt.date | None):
            raise ArgumentError(f"{place}: `date` must be a datetime.date, and is {self.date!r}")
        if not isinstance(self.basis, str | None):
            raise ArgumentError(
                f"{place}: `basis` must be a basis's name, and is of the type {type(self.basis).__name__}"
            )
        if not self.terms or len(self.terms) != len(self.rates):
            raise ArgumentError(f"{place}: a curve needs at least one term, and one rate for each term")
        terms_rise = all(shorter < longer for shorter, longer in pairwise((*self.terms, np.inf)))
        if not (self.terms[0] >= 0 and terms_rise):
            raise ArgumentError(f"{place}: terms must rise from zero or more, with none repeated")
        for rate in (*self.rates, self.floor or 0):
            if not -0.1 <= rate <= 0.5:
                raise ArgumentError(f"{place}: a rate of {100 * rate:g}% is outside -10% to 50%")

    @property
    def label(self) -> str:
        """Return the curve's name or, if it has none, its points; and then its floor, if it has one."""
        points = " ".join(f"{term:g}y={100 * rate:g}%" for term, rate in zip(self.terms, self.rates, strict=True))
        label = self.name or points
        if self.floor is not None:
            label += f", floored at {100 * self.floor:g}%"
        return label

    def rate(self, years: ArrayLike) -> NDArray[np.float64]:
        """Return the spot rate for each time, in years."""
        rates = np.interp(np.asarray(years, dtype=float), self.terms, self.rates)
        return np.asarray(rates if self.floor is None else np.maximum(rates, self.floor))

    def discount(self, years: ArrayLike) -> NDArray[np.float64]:
        """Return the discount factor, (1 + i)^-t, for each time t, in years."""
        return np.asarray((1 + self.rate(years)) ** -np.asarray(years, dtype=float))
