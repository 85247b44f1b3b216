"""These helpers write the amounts, dates and names in a statement's sentences."""

from datetime import date
from typing import Any

from incomevalue.holdings.choices import JOINT, PRIMARY

#: A contract or one of its payouts, by column. `holdings.accounts.Account` describes the columns.
Row = dict[str, Any]


def dollars(amount: float) -> str:
    """Write an amount without its sign, and without cents if it has none."""
    return f"${abs(amount):,.2f}".removesuffix(".00")


def date_in_words(day: date) -> str:
    return f"{day:%B} {day.day}, {day.year}"


def person_name(contract: Row, life: str) -> str:
    """Return the name of the PRIMARY or the JOINT life, or a description if the files give no name."""
    names: dict[str, str] = {
        PRIMARY: contract["annuitant"] or "the annuitant",
        JOINT: contract["joint_annuitant"] or "the second person named in the contract",
    }
    return names[life]


def has_older_terms(contract: Row) -> bool:
    """Tell whether a contract's value came in a later PFF, which would not report a death or any other change."""
    return bool(contract["full_date"] and contract["full_date"] < contract["valuation_date"])
