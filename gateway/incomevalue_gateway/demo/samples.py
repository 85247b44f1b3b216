"""The files that the demo hands in, which also show each format."""

from datetime import date, timedelta
from pathlib import Path

from incomevalue_gateway.demo import papers
from incomevalue_gateway.demo.book import made_up_book
from incomevalue_gateway.demo.history import made_up_market

DATE = date(2011, 7, 1)


def write_samples(folder: Path) -> list[Path]:
    quotes, yields = made_up_market([date(2011, 6, 22) - timedelta(weeks=back) for back in range(51, -1, -1)])
    samples = {
        "survey-quotes.csv": papers.survey_quotes(),
        "treasury-yields.csv": papers.treasury_yields(),
        "pay-quotes.csv": papers.pay_quotes(),
        "manulife-quotes.csv": papers.manulife_quotes(),
        "canada-zero-rates.csv": papers.canada_zero_rates(),
        "made-up-quotes.csv": quotes,
        "made-up-yields.csv": yields,
        "made-up-book.csv": made_up_book(2000, DATE),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in samples.items():
        table.write_csv(folder / name)
    return [folder / name for name in samples]
