"""Government yields."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.errors import InputError
from incomevalue.market.quotes import MARKETS

TERMS = (1.0, 5.0, 10.0, 30.0)

#: `par` yields are on a bond basis, compounded twice a year; `zero` rates are continuously compounded.
YIELDS = pl.Schema(
    {
        "date": pl.Date(),
        "market": pl.Enum(MARKETS),
        "kind": pl.Enum(["par", "zero"]),
        "term_years": pl.Float64(),
        "rate_pct": pl.Float64(),
        "received": pl.Int64(),
    }
)
YIELD_KEY = ["date", "market", "kind", "term_years"]


def latest_versions(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.sort("received", maintain_order=True).unique(key, keep="last").sort(key)


def recent(yields: pl.DataFrame, market: str, on: date) -> pl.DataFrame:
    return yields.filter(pl.col("market") == market, pl.col("date").is_between(on - MAX_AGE, on))


class Treasuries:
    """The US yields at the standard's four terms, by date."""

    def __init__(self, yields: pl.DataFrame) -> None:
        ours = yields.filter(pl.col("term_years").is_in(TERMS), market="US", kind="par")
        self._days: dict[date, dict[float, float]] = {}
        for day, term, rate in ours.select("date", "term_years", "rate_pct").iter_rows():
            self._days.setdefault(day, {})[term] = rate

    def has(self, day: date) -> bool:
        """Whether the day itself has all four."""
        return len(self._days.get(day, ())) == len(TERMS)

    @property
    def days(self) -> list[date]:
        return sorted(filter(self.has, self._days))

    def on(self, day: date) -> tuple[date, Curve]:
        """The latest full set, and its date. Yields become annual effective, and are then used as spot rates."""
        found = [earlier for back in range(MAX_AGE.days + 1) if (earlier := day - timedelta(back)) in self._days]
        for earlier in found:
            if self.has(earlier):
                rates = np.array([self._days[earlier][term] for term in TERMS])
                return earlier, Curve(TERMS, tuple((1 + rates / 200) ** 2 - 1))
        missing = " or ".join(f"{term:g}" for term in TERMS if not found or term not in self._days[found[0]])
        advice = "FRED's and H.15's files have some that the Treasury's lack" if found else "give a file of them"
        raise InputError(f"no {missing}-year Treasury yield on {day} or in the {MAX_AGE.days} days before; {advice}")


def with_government_yields(rows: pl.DataFrame, yields: pl.DataFrame) -> pl.DataFrame:
    """Add the market's 10-year and long yields, continuously compounded, to rows with `date` and `market`."""
    for name, term in (("10y", 10), ("long", 30)):
        series = yields.filter(kind="par", term_years=term).select(
            "market",
            pl.col("date").alias(f"government_{name}_date"),
            (200 * (pl.col("rate_pct") / 200).log1p()).alias(f"government_{name}_pct"),
        )
        rows = rows.sort("date").join_asof(
            series.sort(f"government_{name}_date"),
            left_on="date",
            right_on=f"government_{name}_date",
            by="market",
            tolerance=MAX_AGE,
            check_sortedness=False,
        )
    return rows
