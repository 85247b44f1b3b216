"""All the indices, as one table with the fields of `IndexValue`."""

from collections.abc import Iterable

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.market.durations import BOND_YEARS
from incomevalue.market.longevity import BENCHMARK, LADDER, longevity_index
from incomevalue.market.pay import PAY_YEARS, pay_index
from incomevalue.market.published import DECIMALS

_FIRST = ("date", "market", "index", "value_pct", "carriers", "interpolated", "thin", "made_up")


def index_values(
    quotes: pl.DataFrame,
    yields: pl.DataFrame,
    basis: Basis,
    more_ages: Iterable[tuple[int, int]] = (),
    *,
    pay_years: int = PAY_YEARS,
    bond_years: tuple[float, float] = BOND_YEARS,
) -> pl.DataFrame:
    """From settled quotes. `more_ages` asks for implied longevity yields besides the benchmark and the ladder."""
    longevity = longevity_index(quotes, yields, {BENCHMARK, *LADDER, *more_ages}, basis, bond_years)
    return (
        pl.concat([pay_index(quotes, pay_years), longevity], how="diagonal")
        .with_columns(pl.col("^.*_pct$").round(DECIMALS), pl.col("interpolated", "thin").fill_null(False))
        .select(*_FIRST, pl.exclude(_FIRST))
        .sort("date", "market", "index")
    )
