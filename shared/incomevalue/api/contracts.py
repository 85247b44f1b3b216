"""The public functions. Everything here is re-exported by `incomevalue`."""

import warnings
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import AgeRule, Valuation
from incomevalue.actuarial.change import change_table
from incomevalue.actuarial.contract_rules import set_aside
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import OUTCOMES, RESULTS, cash_flows, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of, check_basis_named
from incomevalue.files.feeds.frames import FrameFeed, with_percents_confirmed
from incomevalue.files.feeds.read import open_feed
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.rejects import Sifted, gather


class Feed(NamedTuple):
    """What `read_feed` returns. Every row of the file but its totals is in `contracts` or in `rejects`."""

    contracts: pl.DataFrame
    rejects: pl.DataFrame
    warnings: list[str]


def read_feed(
    path: str | Path,
    *,
    on: date,
    options: ReadOptions | None = None,
    layout: str | Path | None = None,
    strict: bool = False,
) -> Feed:
    """Read an in-force feed: a table or, with a `layout` that has a copybook, an extract.

    `on`, the date it is for, places two-digit years. With `strict`, a column that is not used raises InputError, as
    do dates that look misread.
    """
    feed = open_feed(
        Source.at(Path(path)), ReadOptions(layout=layout, strict=strict).over(options or ReadOptions()), on
    )
    contracts, rejects = whole_feed(feed.name, feed.chunks)
    return Feed(with_percents_confirmed(contracts), rejects, feed.warnings)


def income_value(
    contracts: pl.DataFrame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    keep_rejects: bool = False,
    strict: bool = False,
) -> pl.DataFrame:
    """Value a frame with the feed's columns: one row out for each row in, in the same order.

    A contract's streams each have a row, and add up to its value. One that is terminated has that status and no value.

    The frame is checked as a file is, and what a command would warn of draws a Python warning. With `strict`, what
    `--strict` would refuse raises InputError.

    `basis` is the curve's. If the curve names none, it is the standard's, with a warning. Another basis than the
    curve's, or a curve that is later than `on` or over 7 days older, draws a warning too. `cpi` is the current yearly
    rate as a fraction; only CPI contracts need it. A contract that cannot be valued raises InputError. With
    `keep_rejects` its row has the status `rejected`, no value, and the cause in `reason`.
    """
    valuation = _valuation(on, curve, basis, cpi, age)
    _warn(_doubts([valuation], basis, strict))
    feed = FrameFeed("the frame", contracts, valuation.on, strict=strict)
    valued, unsound = value_contracts(feed.rows, valuation)
    valued, rejects = feed.closed(Sifted(valued, gather([feed.rejects, unsound])))
    _warn(feed.warnings)
    result = valued.select(*RESULTS, "status", reason=pl.lit(None, pl.String))
    if rejects.height and not keep_rejects:
        raise InputError("\n".join([f"{rejects.height:,} contracts cannot be valued:", *feed.describe(rejects)]))
    if rejects.height:
        refused = rejects.select(
            "line", status=pl.lit("rejected", OUTCOMES), reason=pl.format("{} {}", "column", "reason")
        )
        result = pl.concat([result.with_columns(valued["line"]), refused], how="diagonal").sort("line").drop("line")
    return pl.DataFrame([*feed.ids, *result]).with_columns(**valuation.labels())


def explain(
    contract: pl.DataFrame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    strict: bool = False,
) -> pl.DataFrame:
    """A frame of one contract, payment by payment. `present_value` adds up to its Income Value before rounding.

    The other arguments are as for `income_value`.
    """
    if len(contract) != 1:
        raise InputError(f"explain takes one contract, and was given {len(contract)}")
    valuation = _valuation(on, curve, basis, cpi, age)
    _warn(_doubts([valuation], basis, strict))
    feed = FrameFeed("the frame", contract, valuation.on, strict=strict)
    _warn(feed.warnings)
    if feed.rejects.height:
        raise InputError(feed.describe(feed.rejects)[0])
    if why := feed.rows.select(set_aside(feed.rows)).item():
        raise InputError(f"this contract is {why}, and has no value")
    return cash_flows(feed.rows, valuation).with_columns(**valuation.labels())


def change_in_value(
    old: pl.DataFrame,
    new: pl.DataFrame,
    *,
    old_date: date,
    new_date: date,
    old_curve: Curve,
    new_curve: Curve,
    basis: Basis | None = None,
    old_cpi: float | None = None,
    new_cpi: float | None = None,
    strict: bool = False,
) -> pl.DataFrame:
    """Why each contract's value moved between two frames with the feed's columns, `contract_id` among them.

    On each row, `opening` and the steps `payments`, `time`, `rates`, `terms`, `new`, `gone` and `unexplained` add up
    to `closing`, and `note` names the terms that changed. A contract that cannot be valued raises InputError. The
    other arguments are as for `income_value`.
    """
    then = _valuation(old_date, old_curve, basis, old_cpi, "exact")
    now = _valuation(new_date, new_curve, basis, new_cpi, "exact")
    _warn(_doubts([then, now], basis, strict))
    before = FrameFeed("the old frame", old, then.on, strict=strict)
    after = FrameFeed("the new frame", new, now.on, strict=strict)
    _warn([*before.warnings, *after.warnings])
    table, rejects = change_table(_as_book(before, "old"), _as_book(after, "new"), then, now)
    for side, feed, found in zip(("old", "new"), (before, after), rejects, strict=True):
        if found.height:
            raise InputError("\n".join([f"{found.height:,} {side} contracts cannot be valued:", *feed.describe(found)]))
    return table


def _as_book(feed: FrameFeed, side: str) -> Sifted:
    if not feed.has_every_id:
        raise InputError(f"each of the {side} contracts needs a contract_id")
    book = feed.labelled(Sifted(feed.rows, feed.rejects))
    return whole_feed(side, [book]) if book.rows.height else book


def _valuation(on: date, curve: Curve, basis: Basis | None, cpi: float | None, age: AgeRule) -> Valuation:
    return Valuation(on.date() if isinstance(on, datetime) else on, curve, basis or basis_of(curve), cpi, age)


def _doubts(valuations: list[Valuation], given: Basis | None, strict: bool) -> list[str]:
    doubts = [doubt for valuation in valuations for doubt in valuation.doubts()]
    if given is None:
        curves = [valuation.curve for valuation in valuations]
        doubts += check_basis_named(curves, "basis=load_basis(...)", strict=strict)
    return doubts


def _warn(notes: Iterable[str]) -> None:
    """Raise Python warnings that point at the caller of the public function."""
    for note in notes:
        warnings.warn(note, stacklevel=3)
