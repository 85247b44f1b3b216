"""This module writes a page for each client's account, for the command `statement` and the function `statements`."""

import hashlib
import re
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl
from jinja2 import Template

from incomevalue.arguments import argument
from incomevalue.errors import ArgumentError
from incomevalue.holdings.accounts import Account, client_accounts
from incomevalue.holdings.change import Markets
from incomevalue.holdings.listener import Listener
from incomevalue.holdings.load_positions import PositionPair
from incomevalue.holdings.position import Position
from incomevalue.reports import promises, reasons, words
from incomevalue.reports.pages import load_template

#: The columns of the list of pages written. `contract_id` is given only for a contract that has no account.
_PAGES = pl.Schema(
    {
        "distributor": pl.String(),
        "account_id": pl.String(),
        "contract_id": pl.String(),
        "income_value": pl.Float64(),
        "file": pl.String(),
    }
)


class Firm(NamedTuple):
    """Holds what the broker-dealer that sends the statements adds to them."""

    name: str | None
    #: The paragraphs of the disclosure.
    disclosure: list[str]
    #: The carriers' names, by their participant numbers.
    carriers: Mapping[str, str]


def make_statements(
    positions: PositionPair,
    markets: Markets,
    firm: Firm,
    folder: Path,
    only_accounts: Collection[str] | None,
    listener: Listener,
) -> pl.DataFrame:
    """Write the statements of all accounts, or only of those named, and return a row for each page."""
    now = positions.now
    chosen: Iterable[Account]
    chosen, warnings = client_accounts(now, positions.before, markets)
    if only_accounts:
        chosen = _choose(chosen, only_accounts)
    rows = [_describe_page(account, path) for account, path in write_statements(chosen, now.on, firm, folder)]
    pages = pl.DataFrame(rows, _PAGES, orient="row")

    warnings += now.warnings()
    warnings += _unused_carrier_names(firm, now)
    if without_account := pages["account_id"].null_count():
        warnings.append(f"{without_account:,} contracts have no account number, so each has a page of its own")
    if not only_accounts:
        warnings += _leftover_pages(folder, now.on, pages)
    if positions.before.deliveries and not markets.curves:
        warnings.append(
            f"without {argument('curves')}, the statements cannot tell interest rates from the passing of time"
        )
    for warning in warnings:
        listener.warn(warning)
    return pages


def _choose(all_accounts: Iterable[Account], ids: Collection[str]) -> list[Account]:
    wanted = set(ids)
    chosen = [account for account in all_accounts if account.id in wanted]
    if missing := wanted - {account.id for account in chosen}:
        raise ArgumentError(f"no contract is in the account {min(missing)}")
    return chosen


def _describe_page(account: Account, path: Path) -> tuple[object, ...]:
    """Return a page's cells in the columns of `_PAGES`."""
    lone_contract = None if account.id else account.contracts[0]["contract_id"]
    return account.distributor, account.id, lone_contract, _total_value(account), str(path)


def _unused_carrier_names(firm: Firm, position: Position) -> list[str]:
    option = argument("carrier_names")
    senders = {parties.carrier for parties in position.deliveries}
    return [f"{option}: no file is from {number}" for number in sorted(firm.carriers.keys() - senders)]


def _leftover_pages(folder: Path, on: date, pages: pl.DataFrame) -> list[str]:
    """Return a warning if the folder has other statements of this date, which could be sent out by mistake."""
    written = set(pages["file"])
    leftovers = [path for path in folder.glob(f"*{_name_ending(on)}") if str(path) not in written]
    if not leftovers:
        return []
    return [f"{len(leftovers):,} other pages of this date, such as {min(leftovers).name}, were in {folder} already"]


def write_statements(accounts: Iterable[Account], on: date, firm: Firm, folder: Path) -> Iterator[tuple[Account, Path]]:
    """Write each account's page as it is asked for, and yield the account and the path. A page appears only whole."""
    template = load_template("statement.html")
    unfinished = folder / f".{secrets.token_hex(8)}.part"
    for account in accounts:
        page = _render(template, account, on, firm)
        folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_text(page, "utf-8")
        path = folder / (_name_stem(account) + _name_ending(on))
        unfinished.replace(path)
        yield account, path


def _render(template: Template, account: Account, on: date, firm: Firm) -> str:
    held = [contract for contract in account.contracts if contract["valuation_date"]]
    valued = [contract for contract in held if contract["income_value"] is not None]
    return template.render(
        account=account,
        on=on,
        firm=firm,
        words=words,
        promises=promises,
        reasons=reasons,
        is_test=any(contract["test"] for contract in account.contracts),
        clients=_distinct(contract["name"] for contract in account.contracts),
        advisors=_distinct(contract["advisor_name"] for contract in held),
        total=_total_value(account),
        value_dates=sorted({contract["valuation_date"] for contract in valued}),
        some_have_no_value=len(valued) < len(held),
    )


def _total_value(account: Account) -> float | None:
    """Add up an account's values in whole cents. Return None if none of its contracts has a value."""
    values: list[float] = [row["income_value"] for row in account.contracts if row["income_value"] is not None]
    return sum(round(100 * value) for value in values) / 100 if values else None


def _distinct(names: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(name for name in names if name))


def _name_stem(account: Account) -> str:
    """Name an account's file. No two share a name, even on a disk that does not tell capitals from small letters."""
    if account.id:
        prefix = account.distributor
        name = account.id
    else:
        contract = account.contracts[0]
        prefix = f"{account.distributor}-no.account"
        name = f"{contract['carrier']}-{contract['contract_id']}"
    safe_name = re.sub("[^0-9A-Z-]", "_", name.upper())
    if safe_name != name:
        safe_name += f"~{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    return f"{prefix}-{safe_name}"


def _name_ending(on: date) -> str:
    return f"-{on:%Y%m%d}.html"
