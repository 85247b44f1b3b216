"""Income Value for a typed frame of contracts: check the rows, run the engine, name the results."""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numba import typeof
from numpy.typing import NDArray

from incomevalue.actuarial.assumptions import AGE_RULES, NO_INTEREST, Valuation
from incomevalue.actuarial.compiled import compiles
from incomevalue.actuarial.contract_rules import rules, set_aside
from incomevalue.actuarial.contracts import TERMS, complete
from incomevalue.actuarial.engine import Results, Trace, trace_contract, value_book
from incomevalue.actuarial.faults import REASONS
from incomevalue.actuarial.months import NEVER
from incomevalue.actuarial.mortality import Basis, survivors
from incomevalue.actuarial.projection import ROWS, aligned_columns, blank_sheet
from incomevalue.actuarial.schedule import CONTRACT, END_OF_LIFE, PARTS, Assumptions
from incomevalue.defaults import COMPILING_THE_ENGINE
from incomevalue.errors import InputError
from incomevalue.rejects import Rule, Sifted, describe, gather, sift

OUTCOMES = pl.Enum(["in force", "run out", "rejected", "terminated", "no payout"])
RESULTS = Results._fields
_CHUNK = 8192  # contracts packed for the engine at a time: few enough to stay in the processor's cache


def value_contracts(contracts: pl.DataFrame, valuation: Valuation) -> Sifted:
    """The contracts that can be valued or are set aside, with `status` and the engine's results; and the rest."""
    live, aside = _split(contracts)
    valued, rejects = _run(live, valuation, check_only=False)
    valued = valued.with_columns(status=(pl.col("income_value") == 0).cast(pl.UInt8).cat.to(OUTCOMES))
    return Sifted(_together(valued, aside.with_columns(status=set_aside(aside).cast(OUTCOMES))), rejects)


def check_contracts(contracts: pl.DataFrame, on: date, basis: Basis) -> Sifted:
    """Split off the contracts that no curve or CPI rate would let us value."""
    live, aside = _split(contracts)
    rows, rejects = _run(live, Valuation(on, NO_INTEREST, basis, cpi=0.0), check_only=True)
    return Sifted(_together(rows.drop(RESULTS), aside), rejects)


def _split(contracts: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    if not contracts.select(set_aside(contracts).is_not_null().any()).item():
        return contracts, contracts.clear()
    return contracts.filter(set_aside(contracts).is_null()), contracts.filter(set_aside(contracts).is_not_null())


def _together(live: pl.DataFrame, aside: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([live, aside], how="diagonal").sort("line") if aside.height else live


def cash_flows(contract: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """One contract, payment by payment. `present_value` adds up to its Income Value before rounding."""
    rejects = _run(contract, valuation, check_only=True).rejects
    if rejects.height:
        raise InputError(describe(rejects)[0])
    trace = _trace(_pack(_columns(complete(contract)), _blank_book(1), 0), valuation)
    expected = pl.col("amount") * pl.col("probability") + pl.col("death_benefit") * pl.col("death_probability")
    return (
        pl.DataFrame(trace._asdict())
        .filter(expected > 0)
        .with_columns(pl.col("date").cast(pl.Int32).cast(pl.Date), present_value=expected * pl.col("discount"))
    )


def trace_terms(terms: Mapping[str, date | str | float | None], valuation: Valuation) -> Trace:
    """Of a contract that is known to be sound, from its terms as plain values, which is far quicker than a frame."""
    book, choices = _blank_book(1), {term.name: term.choices for term in TERMS}
    for name, value in terms.items():
        if value is not None:
            day = _day(value) if isinstance(value, date) else value
            book[name] = choices[name].index(value) if isinstance(value, str) else day
    return _trace(book, valuation)


def _trace(book: NDArray[Any], valuation: Valuation) -> Trace:
    load_engine()
    trace = Trace(*np.zeros((len(Trace._fields), ROWS)))
    trace_contract(book, _assumptions(valuation), blank_sheet(), trace)
    return trace


def _day(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def load_engine(say: Callable[[str], None] = lambda _: None) -> None:
    """From its cache or, failing that, by compiling all of it, with a word to say why there is a wait."""
    if value_book.signatures:  # type: ignore[attr-defined]
        return

    def announce() -> None:
        say(COMPILING_THE_ENGINE)
        logging.getLogger("incomevalue").warning(COMPILING_THE_ENGINE)

    table, cube, column = np.zeros((1, 1)), np.zeros((1, 1, 1)), np.zeros(0)
    inputs = (_blank_book(0), Assumptions(0, 0.0, 0, table, table, cube, cube), blank_sheet())
    results, trace = Results(*[column] * len(RESULTS)), Trace(*[column] * len(Trace._fields))
    if compiles(lambda: value_book(*inputs, np.zeros(0, np.int8), results, 0, True), announce):
        trace_contract.compile(tuple(map(typeof, (*inputs, trace))))  # type: ignore[attr-defined]


def _run(contracts: pl.DataFrame, valuation: Valuation, *, check_only: bool) -> Sifted:
    sound, unsound = sift(
        complete(contracts),
        rules(valuation.on, cpi_known=valuation.cpi is not None, dates_compared=valuation.dates_compared),
    )
    columns, assumptions = _columns(sound), _assumptions(valuation)
    faults, results = np.zeros(sound.height, np.int8), Results(*np.zeros((len(RESULTS), sound.height)))
    load_engine()
    starts = iter(range(0, sound.height, _CHUNK))

    def work(_: int) -> None:
        book, sheet = _blank_book(min(_CHUNK, sound.height)), blank_sheet()
        for start in starts:
            chunk = _pack(columns, book[: sound.height - start], start)
            value_book(chunk, assumptions, sheet, faults, results, start, check_only)

    threads = min(pl.thread_pool_size(), 1 + sound.height // (2 * _CHUNK))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads)))

    valued = sound.select(contracts.columns).with_columns(map(pl.Series, RESULTS, results))
    if not faults.any():
        return Sifted(valued, unsound)
    by_code = [Rule(column, pl.col("_fault") == code.value, reason) for code, (column, reason) in REASONS.items()]
    valued, faulty = sift(valued.with_columns(_fault=faults), by_code)
    return Sifted(valued.drop("_fault"), gather([unsound, faulty]))


def _columns(contracts: pl.DataFrame) -> dict[str, NDArray[Any]]:
    """The terms that are not wholly empty, as the engine encodes them."""
    encoded = contracts.select(
        pl.col(name).fill_null(np.nan)
        if CONTRACT[name].kind == "f"
        else pl.col(name).to_physical().cast(pl.Int32).fill_null(NEVER)
        for name in CONTRACT.names or ()
        if contracts[name].null_count() < contracts.height
    )
    return {column.name: column.to_numpy() for column in encoded}


def _blank_book(size: int) -> NDArray[Any]:
    book = np.empty(size, CONTRACT)
    book[:] = tuple(np.nan if CONTRACT[name].kind == "f" else NEVER for name in CONTRACT.names or ())
    return book


def _pack(columns: dict[str, NDArray[Any]], book: NDArray[Any], start: int) -> NDArray[Any]:
    for name, column in columns.items():
        book[name] = column[start : start + len(book)]
    return book


@lru_cache(maxsize=8)
def _assumptions(v: Valuation) -> Assumptions:
    day, cpi = _day(v.on), np.nan if v.cpi is None else float(v.cpi)
    discounts = aligned_columns(len(PARTS))
    discounts[:] = v.curve.discount((PARTS[:, None] + np.arange(ROWS)) / 12)
    annuities = np.full((2, len(PARTS), 2, END_OF_LIFE + 2), np.nan)
    return Assumptions(day, cpi, AGE_RULES.index(v.age), survivors(v.basis, v.on.year), discounts, *annuities)
