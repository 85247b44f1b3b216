"""`read_feed` adds a few columns to a frame, so that the frame still means what its file meant when it comes back."""

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.table import Table, key

#: True for a PVF's contract that has no payout record. It is counted, and not valued.
NO_PAYOUT = "no_payout_record"
#: "test" or "production" for the rows that were read from a PVF, by its mark.
FROM_PVF = "from_pvf"
#: For each column that is in percent, the column that says which of its small values were written with a % sign.
_CONFIRMING = {column.name: f"{column.name}_confirmed" for column in COLUMNS if column.doubtful}
ADDED_COLUMNS = ("line", NO_PAYOUT, FROM_PVF, *_CONFIRMING.values())


def as_caller_frame(contracts: pl.DataFrame) -> pl.DataFrame:
    """Turn the contracts that were read from a file into the frame that a caller gets.

    A percentage such as 0.05 looks like a fraction, and was accepted only because it had a % sign. A number has no
    such sign, so it is recorded as confirmed.
    """
    contracts = contracts.drop("own_value", "own_value_date", strict=False)
    if "passes" in contracts.columns:
        contracts = contracts.with_columns(pl.col("passes").fill_null(False).alias(NO_PAYOUT)).drop("passes")
    if "test" in contracts.columns:
        mark = pl.when("test").then(pl.lit("test")).otherwise(pl.lit("production"))
        contracts = contracts.with_columns(mark.alias(FROM_PVF)).drop("test")
    for name, confirming in _CONFIRMING.items():
        if name not in contracts.columns:
            continue
        small = looks_like_a_fraction(BY_NAME[name], contracts[name])
        if small.any():
            contracts = contracts.with_columns(pl.when(small).then(name).alias(confirming))
    return contracts


def with_percent_signs(cells: pl.Series, frame: pl.DataFrame) -> pl.Series:
    """Write a % sign after the values that are recorded as confirmed, unless the caller has changed them since."""
    confirming = _CONFIRMING.get(cells.name)
    if confirming is None or confirming not in frame.columns or not cells.dtype.is_numeric():
        return cells
    text = cells.cast(pl.String)
    confirmed = cells.eq_missing(frame[confirming].cast(pl.Float64, strict=False))
    return (text + "%").zip_with(confirmed, text)


def looks_like_a_fraction(column: Column, numbers: pl.Series) -> pl.Series:
    """Mark the percentages that are so small that they were probably meant as fractions."""
    if column.doubtful is None:
        return pl.Series(dtype=pl.Boolean)
    return numbers.is_between(*column.doubtful)


def has_no_payout(frame: pl.DataFrame) -> pl.Series:
    """Read the column `no_payout_record`, which may be text after a trip through a file."""
    return frame[NO_PAYOUT].cast(pl.String).str.to_lowercase().is_in(["true", "1", "1.0"]).fill_null(False)


def refuse_rows_from_pvf(table: Table) -> None:
    """Refuse to make PVFs from rows that were read from one.

    Those rows lack its other records and its test mark. Each payout also repeats the amounts of its whole contract,
    which would be added up again.
    """
    if key(FROM_PVF) in table.keys:
        raise FormatError(
            f"{table.name}: has the column {FROM_PVF}, so it was read from a PVF and holds only part of it; "
            "to write files, give the PVF itself"
        )
