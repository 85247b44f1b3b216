"""A carrier's own Income Values are compared with ours."""

from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.arguments import argument
from incomevalue.columns import Column
from incomevalue.errors import FormatError, RejectedError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.feeds.read import find_feed, load_layout, restore_zeros
from incomevalue.files.feeds.totals import TOTAL_CELL
from incomevalue.files.feeds.whole_feed import has_streams, sum_over_streams
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, header_with, key
from incomevalue.pvf.lines import is_pvf
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.read import sound_positions
from incomevalue.rejects import describe


def read_carrier_values(source: Source, column: str, options: ReadOptions, on: date, profile: Profile) -> pl.DataFrame:
    """Read each `contract_id` and its `carrier_value`, from a table's column or from a PVF's `INV`."""
    if is_pvf(source):
        return _values_in_pvf(source, on, profile)

    columns = (BY_NAME["contract_id"], Column(column, "money"))
    layout = load_layout(options)
    if layout:
        options = options.over(layout.options)
        table = _with_column_restored(find_feed(source, options, layout), column)
    else:
        table = find_table(source, header_with(columns, 2), options)
    if table is None or len(table.positions(columns)) < len(columns):
        advice = f"see {argument('column')} and {argument('values')}"
        raise FormatError(f"{source.name}: found no header with contract_id and {column}; {advice}")

    rows, rejects = read_all_cells(table, (*columns, Column("stream", "id")), options, on)
    if rejects.height:
        raise RejectedError("\n".join(f"{source.name}, {text}" for text in describe(rejects)), rejects)
    rows = restore_zeros(rows, "contract_id", options.id_width)
    rows = rows.filter(~pl.col("contract_id").str.contains(TOTAL_CELL).fill_null(False))
    if has_streams(rows):
        rows = rows.group_by("contract_id").agg(sum_over_streams(pl.col(column)))
    return rows.select("contract_id", carrier_value=column)


def _values_in_pvf(source: Source, on: date, profile: Profile) -> pl.DataFrame:
    contracts = sound_positions(source, profile).contracts
    of_other_dates = contracts.filter(pl.col("valuation_date") != on)
    if of_other_dates.height:
        raise FormatError(f"{source.name}: has values as of {of_other_dates['valuation_date'][0]}, not {on}")
    return contracts.select("contract_id", carrier_value="income_value")


def _with_column_restored(table: Table | None, column: str) -> Table | None:
    """Make a column readable again although the layout ignores it, as a layout does the carrier's own values."""
    if table is None:
        return None
    places = {str(place) for place, name in enumerate(table.keys) if name == key(column)}
    return replace(table, accounted_for=table.accounted_for - places)


def differences(
    ours: pl.DataFrame, carrier_values: pl.DataFrame, tolerance: float, tolerance_pct: float
) -> pl.DataFrame:
    """List the contracts that differ by more than both tolerances, or that only one side values, largest first."""
    c = pl.col
    gap = (c("carrier_value") - c("income_value")).round(2)
    finding = (
        pl.when(c("contract_id").is_duplicated())
        .then(pl.lit("listed more than once"))
        .when(c("status") == "no payout")
        .then(None)
        .when(c("status") == "terminated", c("carrier_value").fill_null(0) == 0)
        .then(None)
        .when(c("income_value").is_null())
        .then(pl.lit("not valued by us"))
        .when(c("carrier_value").is_null())
        .then(pl.lit("no carrier value"))
        .when(gap.abs() > tolerance, 100 * gap.abs() > tolerance_pct * c("income_value"))
        .then(pl.lit("differs"))
    )
    share = pl.when(c("income_value") > 0).then(100 * gap / c("income_value")).round(4)
    return (
        ours.select("contract_id", "income_value", "status")
        .join(carrier_values, on="contract_id", how="full", coalesce=True)
        .with_columns(difference=gap, difference_pct=share, finding=finding)
        .drop_nulls("finding")
        .drop("status")
        .sort(c("difference").abs(), "contract_id", descending=[True, False])
    )
