"""`read_feed` adds a few columns to a frame, so that the frame still means what its file meant when it comes back."""

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.columns import Column

#: True for a PVF's contract that has no payout record. It is counted, and not valued.
NO_PAYOUT = "no_payout_record"
#: True for the contracts of a PVF that is marked as a test. Files that are made from them are marked too.
FROM_TEST_FILE = "from_test_file"
#: For each column that is in percent, the column that says which of its small values were written with a % sign.
_CONFIRMING = {column.name: f"{column.name}_confirmed" for column in COLUMNS if column.doubtful}
ADDED_COLUMNS = ("line", NO_PAYOUT, FROM_TEST_FILE, *_CONFIRMING.values())


def as_caller_frame(contracts: pl.DataFrame) -> pl.DataFrame:
    """Turn the contracts that were read from a file into the frame that a caller gets.

    A percentage such as 0.05 looks like a fraction, and was accepted only because it had a % sign. A number has no
    such sign, so it is recorded as confirmed.
    """
    contracts = contracts.drop("own_value", "own_value_date", strict=False)
    contracts = contracts.rename({"passes": NO_PAYOUT, "test": FROM_TEST_FILE}, strict=False)
    if NO_PAYOUT in contracts.columns:
        contracts = contracts.with_columns(pl.col(NO_PAYOUT).fill_null(False))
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


def marked(frame: pl.DataFrame, name: str) -> pl.Series:
    """Read one of the two marks, which a frame may lack, or may hold as text after a trip through a file."""
    if name not in frame.columns:
        return pl.repeat(False, frame.height, eager=True)
    return frame[name].cast(pl.String).str.to_lowercase().is_in(["true", "1", "1.0"]).fill_null(False)
