"""Reads a table of inflation regimes that someone has set by hand."""

from datetime import date

import polars as pl

from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import header_with
from incomevalue.indexation.regimes import REGIMES
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, describe, gather, sift

c = pl.col
#: The columns that say how often a row's regime is followed by each regime.
_MOVES = [f"to_{name}" for name in REGIMES]
_MEAN = "monthly_mean_pct"
_DEVIATION = "monthly_deviation_pct"
COLUMNS = (
    Column("regime", "choice", choices=REGIMES, spellings={"mid": "middle"}),
    *(Column(name, "number") for name in _MOVES),
    Column(_MEAN, "percent"),
    Column(_DEVIATION, "percent"),
)
#: The other columns that the command `regimes` writes. They follow from the rest, and are not named as unused.
_DERIVED = (Column("months", "text"), Column("normality_p_value", "text"))
_RULES = (
    *(Rule(RejectCode.MISSING, column.name, c(column.name).is_null(), "is empty") for column in COLUMNS),
    Rule(RejectCode.DUPLICATE, "regime", c("regime").is_duplicated(), "is given twice"),
    *(Rule(RejectCode.OUT_OF_RANGE, name, c(name) < 0, "is negative") for name in _MOVES),
    Rule(RejectCode.OUT_OF_RANGE, _MEAN, c(_MEAN).abs() > 2.5, "is for one month, and must be within 2.5%"),
    Rule(RejectCode.OUT_OF_RANGE, _DEVIATION, ~c(_DEVIATION).is_between(0, 2.5), "must be from 0 to 2.5%"),
)


def read_regimes(source: Source, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """Return a row for each of the three regimes, and a note of unused columns. Any fault refuses the whole file."""
    table = find_table(source, header_with(COLUMNS, 3), options)
    if table is None:
        advice = worded(
            python=f"it needs the columns {', '.join(column.name for column in COLUMNS)}",
            command_line="`incomevalue regimes -o FILE` writes one to edit",
        )
        raise FormatError(f"{source.name}: is not a table of regimes; {advice}")

    rows, unreadable = read_all_cells(table, COLUMNS, options, date.today())
    if missing := [column.name for column in COLUMNS if column.name not in rows.columns]:
        raise FormatError(f"{table.name}: has no column {missing[0]}")
    rows, unsound = sift(rows, _RULES)
    rejects = gather([unreadable, unsound])
    if rejects.height:
        raise FormatError(f"{table.name}, {describe(rejects)[0]}")
    _check_together(table.name, rows)
    return rows, table.unused(table.positions([*COLUMNS, *_DERIVED]).values())


def _check_together(file_name: str, rows: pl.DataFrame) -> None:
    """Refuse rows that are each sound, but do not make a model of inflation together."""
    for regime in REGIMES:
        row = rows.filter(regime=regime)
        if row.is_empty():
            raise FormatError(f"{file_name}: has no row for the {regime} regime")
        is_reached = rows[f"to_{regime}"].sum() > 0
        has_moves = sum(row.select(_MOVES).row(0)) > 0
        if is_reached and not has_moves:
            raise FormatError(f"{file_name}, line {row['line'][0]}: the {regime} regime is reached, but has no moves")
    if 0 < max(rows[_MEAN].abs()) < 0.02:
        raise FormatError(f"{file_name}: {_MEAN} is in percent, and these look like fractions")
