"""A table of inflation regimes that someone has set by hand."""

from datetime import date

import polars as pl

from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.cells import read_all_cells
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import holding
from incomevalue.indexation.regimes import REGIMES
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, describe, gather, sift

c = pl.col
_MOVES = [f"to_{name}" for name in REGIMES]
COLUMNS = (
    Column("regime", "choice", choices=REGIMES, spellings={"mid": "middle"}),
    *(Column(name, "number") for name in _MOVES),
    *(Column(f"monthly_{name}_pct", "percent") for name in ("mean", "deviation")),
)
#: `regimes` writes these too, and they follow from the rest.
_DERIVED = (Column("months", "text"), Column("normality_p_value", "text"))
_RULES = (
    *(Rule(RejectCode.MISSING, column.name, c(column.name).is_null(), "is empty") for column in COLUMNS),
    Rule(RejectCode.DUPLICATE, "regime", c("regime").is_duplicated(), "is given twice"),
    *(Rule(RejectCode.OUT_OF_RANGE, name, c(name) < 0, "is negative") for name in _MOVES),
    Rule(
        RejectCode.OUT_OF_RANGE,
        "monthly_mean_pct",
        c("monthly_mean_pct").abs() > 2.5,
        "is for one month, and must be within 2.5%",
    ),
    Rule(
        RejectCode.OUT_OF_RANGE,
        "monthly_deviation_pct",
        ~c("monthly_deviation_pct").is_between(0, 2.5),
        "must be from 0 to 2.5%",
    ),
)


def read_regimes(source: Source, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """A row for each of the three; and notes on what is not used."""
    if (table := find_table(source, holding(COLUMNS, 3), options)) is None:
        advice = worded(
            python=f"it needs the columns {', '.join(column.name for column in COLUMNS)}",
            command_line="`incomevalue regimes -o FILE` writes one to edit",
        )
        raise FormatError(f"{source.name}: is not a table of regimes; {advice}")
    rows, unreadable = read_all_cells(table, COLUMNS, options, date.today())
    if missing := [column.name for column in COLUMNS if column.name not in rows.columns]:
        raise FormatError(f"{table.name}: has no column {missing[0]}")
    rows, unsound = sift(rows, _RULES)
    if (rejects := gather([unreadable, unsound])).height:
        raise FormatError(f"{table.name}, {describe(rejects)[0]}")
    for name in REGIMES:
        if (own := rows.filter(regime=name)).is_empty():
            raise FormatError(f"{table.name}: has no row for the {name} regime")
        if rows[f"to_{name}"].sum() and not sum(own.select(_MOVES).row(0)):
            raise FormatError(f"{table.name}, line {own['line'][0]}: the {name} regime is reached, but has no moves")
    if 0 < max(rows["monthly_mean_pct"].abs()) < 0.02:
        raise FormatError(f"{table.name}: monthly_mean_pct is in percent, and these look like fractions")
    return rows, table.unused(table.positions([*COLUMNS, *_DERIVED]).values())
