"""Made-up quotes and yields, through the same reader as any other."""

from datetime import date

import polars as pl

from incomevalue import ReadOptions
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source

DAY = date(2011, 7, 1)
#: What the table of June 2025 does not say, to follow its name.
FACTS_2025 = "date=2025-06-03,market=US,carrier=market average,certain_years=0,premium=100000"


def quote(carrier, income, **changes):
    usual = {"date": DAY, "market": "US", "sex": "M", "age": 70, "certain_years": 5, "premium": 100_000}
    return usual | {"carrier": str(carrier), "monthly_income": float(income)} | changes


def cell(incomes, **changes):
    return [quote(number, income, **changes) for number, income in enumerate(incomes)]


def table(rows):
    return rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)


def market(*files, **facts):
    """Each file is its text, or its rows."""
    texts = (file if isinstance(file, str) else table(file).write_csv() for file in files)
    return read_market([Source.of("table", text.encode()) for text in texts], ReadOptions(), facts)
