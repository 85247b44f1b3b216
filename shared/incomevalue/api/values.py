"""These public functions value a frame of contracts."""

from datetime import date

import polars as pl

from incomevalue.actuarial.assumptions import AgeRule
from incomevalue.actuarial.change import change_table
from incomevalue.actuarial.contract_rules import why_set_aside
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import OUTCOMES, RESULTS, value_contracts
from incomevalue.api.calls import Frame, as_frame, warn
from incomevalue.api.valuations import as_valuation, curve_warnings
from incomevalue.book.values import explain_contract
from incomevalue.errors import ArgumentError, FormatError
from incomevalue.files.feeds.frames import FrameFeed
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.rejects import Sifted, gather, without


def income_value(
    contracts: Frame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | str | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    keep_rejects: bool = False,
    strict: bool = False,
) -> pl.DataFrame:
    """Value a polars or pandas frame that has the feed's columns. Return a row for each row, in the same order.

    A contract's streams each have a row, and add up to its value. A terminated contract has that status and no value.

    The frame is checked as a file is. Anything doubtful draws an InputWarning or, with `strict`, raises StrictError.

    `basis` defaults to the curve's. If the curve names none, it is the standard's, with a warning. Another basis than
    the curve's draws a warning too, as does a curve that is later than `on` or over 7 days older. `cpi` is the current
    yearly rate as a fraction; only CPI contracts need it.

    A contract that cannot be valued raises RejectedError. With `keep_rejects`, its row instead has the status
    `rejected`, no value, and the cause in `reason` and `code`.
    """
    valuation = as_valuation(on, curve, basis, cpi, age)
    warn(curve_warnings([valuation], basis, strict))
    feed = FrameFeed("the frame", as_frame("contracts", contracts), valuation.on, strict=strict)
    valued, unsound = value_contracts(feed.rows, valuation)
    valued, rejects = feed.check_across_rows(Sifted(valued, gather([feed.rejects, unsound])))
    warn(feed.warnings)
    if rejects.height and not keep_rejects:
        raise feed.rejected_error(rejects, f"{rejects.height:,} contracts cannot be valued:")

    no_text = pl.lit(None, pl.String)
    results = valued.select("line", *RESULTS, "status", reason=no_text, code=no_text)
    if rejects.height:
        refused = rejects.select(
            "line", "code", status=pl.lit("rejected", OUTCOMES), reason=pl.format("{} {}", "column", "reason")
        )
        results = pl.concat([results, refused], how="diagonal").sort("line")
    table = pl.DataFrame([*feed.ids, *results.drop("line", "code")])
    return table.with_columns(**valuation.labels(), code=results["code"])


def explain(
    contract: Frame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | str | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    strict: bool = False,
) -> pl.DataFrame:
    """List the payments of a frame of one contract. `present_value` adds up to its Income Value before rounding.

    A contract with several payouts has a row for each, and each payment then names its `stream`. The other arguments
    are as for `income_value`.
    """
    frame = as_frame("contract", contract)
    valuation = as_valuation(on, curve, basis, cpi, age)
    if frame.is_empty():
        raise ArgumentError("explain takes one contract, and was given 0")
    warn(curve_warnings([valuation], basis, strict))
    feed = FrameFeed("the frame", frame, valuation.on, strict=strict)
    if not feed.is_one_contract:
        raise ArgumentError(f"explain takes one contract, and was given {frame.height}")
    unsound = value_contracts(feed.rows, valuation).rejects
    rows, rejects = feed.check_across_rows(Sifted(without(feed.rows, unsound), gather([feed.rejects, unsound])))
    warn(feed.warnings)
    if rejects.height:
        raise feed.rejected_error(rejects)

    to_value = rows.filter(why_set_aside(rows).is_null())
    if to_value.is_empty():
        why = rows.select(why_set_aside(rows)).item(0, 0)
        if why == "no payout":
            raise ArgumentError("this contract has no payout record, and so no value")
        raise ArgumentError(f"this contract is {why}, and has no value")
    return explain_contract(feed.labelled(Sifted(to_value, rejects)).rows, valuation).payments


def change_in_value(
    old: Frame,
    new: Frame,
    *,
    old_date: date,
    new_date: date,
    old_curve: Curve,
    new_curve: Curve,
    basis: Basis | str | None = None,
    old_cpi: float | None = None,
    new_cpi: float | None = None,
    strict: bool = False,
) -> pl.DataFrame:
    """Say why each contract's value moved between two frames with the feed's columns, `contract_id` among them.

    On each row, `opening` and the steps `payments`, `time`, `rates`, `terms`, `new`, `gone` and `unexplained` add up
    to `closing`, and `note` names the terms that changed. A contract that cannot be valued raises RejectedError. The
    other arguments are as for `income_value`.
    """
    then = as_valuation(old_date, old_curve, basis, old_cpi, side="old")
    now = as_valuation(new_date, new_curve, basis, new_cpi, side="new")
    warn(curve_warnings([then, now], basis, strict))
    before = FrameFeed("the old frame", as_frame("old", old), then.on, strict=strict)
    after = FrameFeed("the new frame", as_frame("new", new), now.on, strict=strict)
    warn([*before.warnings, *after.warnings])
    warn([*_no_payout_warnings(before, "old"), *_no_payout_warnings(after, "new")])
    table, (old_rejects, new_rejects) = change_table(_as_book(before, "old"), _as_book(after, "new"), then, now)
    if old_rejects.height:
        raise before.rejected_error(old_rejects, f"{old_rejects.height:,} old contracts cannot be valued:")
    if new_rejects.height:
        raise after.rejected_error(new_rejects, f"{new_rejects.height:,} new contracts cannot be valued:")
    return table


def _no_payout_warnings(feed: FrameFeed, side: str) -> list[str]:
    count = feed.rows["passes"].sum() if "passes" in feed.rows.columns else 0
    if not count:
        return []
    return [f"{count:,} contracts have no payout record in the {side} frame, so count as not in it"]


def _as_book(feed: FrameFeed, side: str) -> Sifted:
    """Give the rows their ids, by which the two sides are matched, and reject any id that is repeated."""
    if not feed.has_every_id:
        raise FormatError(f"each of the {side} contracts needs a contract_id")
    book = feed.labelled(Sifted(feed.rows, feed.rejects))
    if book.rows.is_empty():
        return book
    return whole_feed(side, [book])
