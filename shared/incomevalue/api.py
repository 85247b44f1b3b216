"""The public functions. Everything here is re-exported by `incomevalue`."""

import warnings
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import AgeRule, Valuation
from incomevalue.actuarial.change import change_table
from incomevalue.actuarial.contract_rules import set_aside, settle_terms
from incomevalue.actuarial.contracts import CERTAIN_YEARS, REQUIRED, STATUS, TERMS
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import OUTCOMES, RESULTS, cash_flows, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.files.cells import read_all_cells
from incomevalue.files.feeds.closing import has_streams, whole_contracts, whole_feed
from incomevalue.files.feeds.reading import open_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import frame_table
from incomevalue.rejects import Sifted, describe, gather, without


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

    `on`, the date it is for, places two-digit years. With `strict`, a column that is not used raises InputError.
    """
    feed = open_feed(
        Source.at(Path(path)), ReadOptions(layout=layout, strict=strict).over(options or ReadOptions()), on
    )
    return Feed(*whole_feed(feed.name, feed.chunks), feed.warnings)


def income_value(
    contracts: pl.DataFrame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    keep_rejects: bool = False,
) -> pl.DataFrame:
    """Value a frame with the feed's columns: one row out for each row in, in the same order.

    A contract's streams each have a row, and add up to its value. One that is terminated has that status and no value.

    `basis` is the curve's or, if it names none, the standard's. Another basis than the curve's, or a curve that is
    later than `on` or over 7 days older, draws a warning. `cpi` is the current yearly rate as a fraction; only CPI
    contracts need it. A contract that cannot be valued raises InputError. With `keep_rejects` its row has the status
    `rejected`, no value, and the cause in `reason`.
    """
    valuation = _valuation(on, curve, basis, cpi, age)
    typed, unreadable = _typed(contracts, on)
    valued, unsound = value_contracts(typed, valuation)
    valued, rejects = _whole(contracts, valued, gather([unreadable, unsound]))
    result = valued.select(*RESULTS, "status", reason=pl.lit(None, pl.String))
    if rejects.height and not keep_rejects:
        raise InputError(
            "\n".join([f"{rejects.height:,} contracts cannot be valued:", *_described(contracts, rejects)])
        )
    if rejects.height:
        refused = rejects.select(
            "line", status=pl.lit("rejected", OUTCOMES), reason=pl.format("{} {}", "column", "reason")
        )
        result = pl.concat([result.with_columns(valued["line"]), refused], how="diagonal").sort("line").drop("line")
    ids = [contracts[name] for name in ("contract_id", "stream") if name in contracts.columns]
    return pl.DataFrame([*ids, *result]).with_columns(**valuation.labels())


def explain(
    contract: pl.DataFrame,
    *,
    on: date,
    curve: Curve,
    basis: Basis | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
) -> pl.DataFrame:
    """A frame of one contract, payment by payment. `present_value` adds up to its Income Value before rounding."""
    if contract.height != 1:
        raise InputError(f"explain takes one contract, and was given {contract.height}")
    valuation = _valuation(on, curve, basis, cpi, age)
    typed, unreadable = _typed(contract, on)
    if unreadable.height:
        raise InputError(describe(unreadable)[0])
    if why := typed.select(set_aside(typed)).item():
        raise InputError(f"this contract is {why}, and has no value")
    return cash_flows(typed, valuation).with_columns(**valuation.labels())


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
) -> pl.DataFrame:
    """Why each contract's value moved between two frames with the feed's columns, `contract_id` among them.

    On each row, `opening` and the steps `payments`, `time`, `rates`, `terms`, `new`, `gone` and `unexplained` add up
    to `closing`, and `note` names the terms that changed. A contract that cannot be valued raises InputError. The
    other arguments are as for `income_value`.
    """
    then, now = (
        _valuation(old_date, old_curve, basis, old_cpi, "exact"),
        _valuation(new_date, new_curve, basis, new_cpi, "exact"),
    )
    table, rejects = change_table(_as_book(old, "old", then.on), _as_book(new, "new", now.on), then, now)
    for side, contracts, found in zip(("old", "new"), (old, new), rejects, strict=True):
        if found.height:
            raise InputError(
                "\n".join([f"{found.height:,} {side} contracts cannot be valued:", *_described(contracts, found)])
            )
    return table


def _as_book(contracts: pl.DataFrame, side: str, on: date) -> Sifted:
    if "contract_id" not in contracts.columns or contracts["contract_id"].has_nulls():
        raise InputError(f"each of the {side} contracts needs a contract_id")
    typed, unreadable = _typed(contracts, on)
    ids = contracts.select(pl.col("^(contract_id|carrier|stream)$").cast(pl.String))
    book = Sifted(typed.hstack(ids[typed["line"] - 1]), unreadable)
    return whole_feed(side, [book]) if contracts.height else book


def _valuation(on: date, curve: Curve, basis: Basis | None, cpi: float | None, age: AgeRule) -> Valuation:
    valuation = Valuation(on.date() if isinstance(on, datetime) else on, curve, basis or basis_of(curve), cpi, age)
    for doubt in valuation.doubts():
        warnings.warn(doubt, stacklevel=3)
    return valuation


def _typed(contracts: pl.DataFrame, on: date) -> Sifted:
    """The terms in the engine's types, with row numbers. A column of another type is read as a file's would be."""
    if absent := [name for name in REQUIRED if name not in contracts.columns]:
        raise InputError(f"the contracts have no column {', '.join(absent)}")
    present = [term for term in (*TERMS, CERTAIN_YEARS, STATUS) if term.name in contracts.columns]
    ready, rest = [], []
    for term in present:
        given = contracts[term.name]
        plain = given.dtype in (term.dtype, pl.Null, *[pl.String] * (term.kind == "choice"))
        plain = plain or (given.dtype.is_integer() and term.dtype.is_numeric())
        cast = given.cast(term.dtype, strict=False) if plain else None
        if cast is not None and cast.null_count() == given.null_count():
            ready.append(cast)
        else:
            rest.append(term)
    typed = contracts.select(line=pl.int_range(1, contracts.height + 1)).with_columns(ready)
    if not rest:
        return settle_terms(typed)
    cells = contracts.select(*(term.name for term in rest), _row=pl.lit("never empty"))
    read, rejects = read_all_cells(frame_table("the contracts", cells), rest, ReadOptions(), on)
    for word in rejects.filter(column="status")["value"].unique(maintain_order=True)[:5]:
        warnings.warn(f"the status {word!r} is not one that we know, so it is taken to be in force", stacklevel=3)
    rejects = rejects.filter(pl.col("column") != "status")
    rows, unsettled = settle_terms(without(typed, rejects).hstack(read.drop("line")))
    return Sifted(rows, gather([rejects, unsettled]))


def _whole(contracts: pl.DataFrame, valued: pl.DataFrame, rejects: pl.DataFrame) -> Sifted:
    if not (rejects.height and has_streams(contracts) and "contract_id" in contracts.columns):
        return Sifted(valued, rejects)
    ids = contracts.select(pl.col("contract_id", "stream").cast(pl.String))
    named = rejects.with_columns(ids["contract_id"].gather(rejects["line"] - 1))
    return whole_contracts(valued.hstack(ids[valued["line"] - 1]), named)


def _described(contracts: pl.DataFrame, rejects: pl.DataFrame) -> list[str]:
    if "contract_id" in contracts.columns:
        rejects = rejects.with_columns(contracts["contract_id"].cast(pl.String).gather(rejects["line"] - 1))
    return [text.replace("line", "row", 1) for text in describe(rejects)]
