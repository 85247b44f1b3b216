"""A curve file."""

from datetime import date
from pathlib import Path

from incomevalue.actuarial.curve import Curve
from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import find_table, holding
from incomevalue.rejects import describe

_COLUMNS = (Column("term_years", "number", unit="y|yrs?|years?"), Column("rate_pct", "percent"))


def read_curve(path: str | Path, *, floor: float | None = None) -> Curve:
    """A curve from a table with the columns `term_years` and `rate_pct`. `floor` is a fraction."""
    source, options = Source.at(Path(path)), ReadOptions()
    table = find_table(source, holding(_COLUMNS, 2), options)
    if table is None:
        raise InputError(
            f"{source.name}: not a curve: found no header with term_years and rate_pct. "
            "`incomevalue curve` makes a curve from market files"
        )
    rows, rejects = read_all_cells(table, (*_COLUMNS, Column("date", "text")), options, date.today())
    if rejects.height:
        raise InputError(f"{source.name}, {describe(rejects)[0]}")
    for line, term, rate in rows.select("line", "term_years", "rate_pct").iter_rows():
        if term is None or rate is None:
            raise InputError(f"{source.name}, line {line}: {'term_years' if term is None else 'rate_pct'} is empty")
    if 0 < max(map(abs, rows["rate_pct"]), default=0) < 0.1:
        raise InputError(f"{source.name}: rate_pct is in percent, and these look like fractions: write 4.5 for 4.5%")
    rows = rows.sort("term_years")
    dated = f" of {rows['date'][0]}" if "date" in rows.columns and rows["date"].count() else ""
    return Curve(tuple(rows["term_years"]), tuple(rows["rate_pct"] / 100), source.name + dated, floor)
