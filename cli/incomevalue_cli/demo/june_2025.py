"""These are real market figures of 3 June 2025, on which the demo values its book."""

from datetime import date

import polars as pl

from incomevalue.market.quotes import AVERAGE

DATE = date(2025, 6, 3)
MONTH_END = date(2025, 6, 30)
BASIS = "iam2012-basic"
#: The facts that the table of quotes does not state itself.
FACTS = {"market": "US", "carrier": AVERAGE, "certain_years": "0", "premium": "100000"}


def quotes() -> pl.DataFrame:
    """Return CANNEX's monthly incomes for $100,000, life only, in the grid in which annuity.org published them."""
    return pl.DataFrame(
        {
            "Age": (60, 65, 70, 75, 80),
            "Male": (596, 651, 732, 859, 1055),
            "Female": (580, 627, 697, 800, 969),
            "Joint": (534, 570, 620, 692, 807),
        }
    )


def treasury_yields() -> pl.DataFrame:
    """Return the US Treasury's daily par yield curve rates, at the four terms that the curve has."""
    days = {
        "06/30/2025": (3.96, 3.79, 4.24, 4.78),
        "06/06/2025": (4.14, 4.13, 4.51, 4.97),
        "06/05/2025": (4.08, 3.99, 4.40, 4.88),
        "06/04/2025": (4.06, 3.93, 4.37, 4.89),
        "06/03/2025": (4.12, 4.04, 4.46, 4.98),
    }
    rows = [(day, *rates) for day, rates in days.items()]
    return pl.DataFrame(rows, ("Date", "1 Yr", "5 Yr", "10 Yr", "30 Yr"), orient="row")
