"""Gathers all the indices into one table, which has the fields of `IndexValue`."""

from collections.abc import Iterable

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.market.ages import BENCHMARK, LADDER
from incomevalue.market.durations import BOND_YEARS
from incomevalue.market.longevity import longevity_index
from incomevalue.market.pay import PAY_YEARS, pay_index
from incomevalue.market.published import DECIMALS

_FIRST_COLUMNS = ("date", "market", "index", "value_pct", "carriers", "interpolated", "thin", "made_up")


def index_values(
    quotes: pl.DataFrame,
    yields: pl.DataFrame,
    basis: Basis,
    more_ages: Iterable[tuple[int, int]] = (),
    *,
    pay_years: int = PAY_YEARS,
    bond_years: tuple[float, float] = BOND_YEARS,
) -> pl.DataFrame:
    """Return a row for each date, market and index that the quotes give. They must be the quotes that stand.

    `more_ages` asks for implied longevity yields besides the benchmark and the ladder. `basis` is used only for the
    benchmark annuity's duration.
    """
    longevity = longevity_index(quotes, yields, {BENCHMARK, *LADDER, *more_ages}, basis, bond_years)
    return (
        pl.concat([pay_index(quotes, pay_years), longevity], how="diagonal")
        .with_columns(pl.col("^.*_pct$").round(DECIMALS), pl.col("interpolated", "thin").fill_null(False))
        .select(*_FIRST_COLUMNS, pl.exclude(_FIRST_COLUMNS))
        .sort("date", "market", "index")
    )
