"""Makes up quotes and yields for tests, and reads them with the same reader as any others."""

from datetime import date

import polars as pl

from incomevalue import ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source

DAY = date(2011, 7, 1)
#: The facts that the quote table of June 2025 does not state, as they are written after its name.
FACTS_2025 = "date=2025-06-03,market=US,carrier=market average,certain_years=0,premium=100000"


def quote(carrier, income, **changes):
    """Return a row of a quote table. Unless it is changed, it is for a US man of 70 with five years certain."""
    usual = {"date": DAY, "market": "US", "sex": "M", "age": 70, "certain_years": 5, "premium": 100_000}
    return usual | {"carrier": str(carrier), "monthly_income": float(income)} | changes


def cell(incomes, **changes):
    """Return quotes of one contract, from a carrier for each income."""
    return [quote(number, income, **changes) for number, income in enumerate(incomes)]


def table(rows):
    return rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)


def market(*files, **facts):
    """Read market files, each of which is given as its text or as its rows."""
    texts = (file if isinstance(file, str) else table(file).write_csv() for file in files)
    return read_market([Source.of("table", text.encode()) for text in texts], ReadOptions(), facts)
