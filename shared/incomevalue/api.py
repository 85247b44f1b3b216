"""The public functions. Everything here is re-exported by `incomevalue`."""

import warnings
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import AgeRule, Valuation
from incomevalue.actuarial.contracts import COLUMNS, REQUIRED, TERMS
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import RESULTS, STATUS, cash_flows, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.files.cells import read_all_cells
from incomevalue.files.feed import feed_chunks, open_feed, whole_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import frame_table
from incomevalue.rejects import REJECTS, Sifted, describe, gather, without


class Feed(NamedTuple):
    """What `read_feed` returns. Every row of the file is in `contracts` or in `rejects`."""

    contracts: pl.DataFrame
    rejects: pl.DataFrame
    warnings: list[str]


def read_feed(path: str | Path, *, on: date, options: ReadOptions | None = None) -> Feed:
    """Read an in-force feed from CSV, xlsx or Parquet. `on`, the date it is for, places two-digit years."""
    options = options or ReadOptions()
    table = open_feed(Source.at(Path(path)), options)
    return Feed(*whole_feed(table.name, feed_chunks(table, options, on)), table.misspellings(COLUMNS))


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

    `basis` is the curve's or, if it names none, the standard's. Another basis than the curve's, or a curve that is
    later than `on` or over 7 days older, draws a warning. `cpi` is the current yearly rate as a fraction; only CPI
    contracts need it. A contract that cannot be valued raises InputError. With `keep_rejects` its row has the status
    `rejected`, no value, and the cause in `reason`.
    """
    valuation = _valuation(on, curve, basis, cpi, age)
    typed, unreadable = _typed(contracts, on)
    valued, unsound = value_contracts(typed, valuation)
    rejects = gather([unreadable, unsound])
    result = valued.select(*RESULTS, "status", reason=pl.lit(None, pl.String))
    if rejects.height and not keep_rejects:
        raise InputError(
            "\n".join([f"{rejects.height:,} contracts cannot be valued:", *_described(contracts, rejects)])
        )
    if rejects.height:
        refused = rejects.select(
            "line", status=pl.lit("rejected", STATUS), reason=pl.format("{} {}", "column", "reason")
        )
        result = pl.concat([result.with_columns(valued["line"]), refused], how="diagonal").sort("line").drop("line")
    ids = [contracts["contract_id"]] if "contract_id" in contracts.columns else []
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
    return cash_flows(typed, valuation).with_columns(**valuation.labels())


def _valuation(on: date, curve: Curve, basis: Basis | None, cpi: float | None, age: AgeRule) -> Valuation:
    valuation = Valuation(on.date() if isinstance(on, datetime) else on, curve, basis or basis_of(curve), cpi, age)
    for doubt in valuation.doubts():
        warnings.warn(doubt, stacklevel=3)
    return valuation


def _typed(contracts: pl.DataFrame, on: date) -> Sifted:
    """The terms in the engine's types, with row numbers. A column of another type is read as a file's would be."""
    if absent := [name for name in REQUIRED if name not in contracts.columns]:
        raise InputError(f"the contracts have no column {', '.join(absent)}")
    present = [term for term in TERMS if term.name in contracts.columns]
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
        return Sifted(typed, REJECTS.to_frame())
    cells = contracts.select(*(term.name for term in rest), _row=pl.lit("never empty"))
    read, rejects = read_all_cells(frame_table("the contracts", cells), rest, ReadOptions(), on)
    return Sifted(without(typed, rejects).hstack(read.drop("line")), rejects)


def _described(contracts: pl.DataFrame, rejects: pl.DataFrame) -> list[str]:
    if "contract_id" in contracts.columns:
        rejects = rejects.with_columns(contracts["contract_id"].cast(pl.String).gather(rejects["line"] - 1))
    return [text.replace("line", "row", 1) for text in describe(rejects)]
