"""A page for each client's account."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

from incomevalue.holdings.accounts import Account
from incomevalue.reports import promises, reasons, words
from incomevalue.reports.pages import template


class Firm(NamedTuple):
    name: str | None
    disclosure: list[str]
    #: By their numbers.
    carriers: Mapping[str, str]


def write_statements(accounts: Iterable[Account], on: date, firm: Firm, folder: Path) -> Iterator[tuple[Account, Path]]:
    """Each appears whole or not at all."""
    page, unfinished = template("statement.html"), folder / f".{secrets.token_hex(8)}.part"
    for account in accounts:
        rows = account.contracts
        valued = [row for row in rows if row["income_value"] is not None]
        text = page.render(
            account=account,
            on=on,
            firm=firm,
            words=words,
            promises=promises,
            reasons=reasons,
            names=_distinct(row["name"] for row in rows),
            advisors=_distinct(row["advisor_name"] for row in rows if row["valuation_date"]),
            total=sum(round(100 * row["income_value"]) for row in valued) / 100,
            dates=sorted({row["valuation_date"] for row in valued}),
            unvalued=sum(row["valuation_date"] is not None for row in rows) - len(valued),
        )
        folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_text(text, "utf-8")
        yield account, unfinished.replace(folder / f"{_stem(account)}-{on:%Y%m%d}.html")


def _distinct(names: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))


def _stem(account: Account) -> str:
    """No two accounts share one, even on a disk that does not tell capitals from small letters."""
    first = account.contracts[0]
    name = account.id or f"{first['carrier']}-{first['contract_id']}"
    plain = re.sub("[^0-9A-Z-]", "_", name.upper())
    mark = f"~{hashlib.sha256(name.encode()).hexdigest()[:12]}" * (plain != name)
    return f"{account.distributor}-{'no.account-' * (not account.id)}{plain}{mark}"
