"""These are the files that the demo submits. They also show each format."""

from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import polars as pl

from incomevalue_cli.demo import june_2025, papers
from incomevalue_cli.demo.book import made_up_book, weeks_later, with_clients
from incomevalue_cli.demo.export import as_export, exportable_book
from incomevalue_cli.demo.quotes import made_up_market

SURVEY_DATE = date(2011, 7, 1)


def write_2025_samples(folder: Path) -> list[Path]:
    """Write June 2025's quotes and yields, then the book on the day of the quotes, and last the book at month end."""
    book = with_clients(made_up_book(2000, june_2025.DATE)).with_columns(as_of=june_2025.DATE)
    samples = {
        "quotes-2025-06-03.csv": june_2025.quotes(),
        "treasury-2025.csv": june_2025.treasury_yields(),
        "made-up-book-2025.csv": book,
        "made-up-book-2025-06-30.csv": weeks_later(book, june_2025.MONTH_END),
    }
    return _write_tables(folder, samples)


def write_export(folder: Path) -> None:
    """Write a carrier's own export and its finished layout, for the carriers' guide."""
    as_export(exportable_book(200, june_2025.DATE)).write_csv(folder / "made-up-export.csv")
    (folder / "made-up-export.toml").write_bytes(files(__package__).joinpath("export.toml").read_bytes())


def write_samples(folder: Path) -> list[Path]:
    """Write the papers' figures, a year's made-up history for the indices, and last a book of 2011."""
    wednesdays = [date(2011, 6, 22) - timedelta(weeks=back) for back in reversed(range(52))]
    quotes, yields = made_up_market(wednesdays)
    samples = {
        "survey-quotes.csv": papers.survey_quotes(),
        "treasury-yields.csv": papers.treasury_yields(),
        "pay-quotes.csv": papers.pay_quotes(),
        "manulife-quotes.csv": papers.manulife_quotes(),
        "canada-zero-rates.csv": papers.canada_zero_rates(),
        "made-up-quotes.csv": quotes,
        "made-up-yields.csv": yields,
        "made-up-book.csv": made_up_book(2000, SURVEY_DATE),
    }
    return _write_tables(folder, samples)


def _write_tables(folder: Path, samples: dict[str, pl.DataFrame]) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in samples.items():
        table.write_csv(folder / name)
    return [folder / name for name in samples]
