"""What a statement's sentences are made of."""

from datetime import date
from typing import Any

Row = dict[str, Any]
LIVES = {"": "annuitant", "joint_": "joint_annuitant"}


def dollars(amount: float) -> str:
    return f"${abs(amount):,.2f}".removesuffix(".00")


def in_words(day: date) -> str:
    return f"{day:%B} {day.day}, {day.year}"


def who(contract: Row, whose: str) -> str:
    return contract[LIVES[whose]] or ("the second person named in the contract" if whose else "the annuitant")


def has_older_terms(contract: Row) -> bool:
    """Its value came in a PFF, which would not tell of a death or any other change."""
    return bool(contract["full_date"] and contract["full_date"] < contract["valuation_date"])
