"""Income Value for a typed frame of contracts: check the rows, run the engine, name the results."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.actuarial.assumptions import AGE_RULES, NO_INTEREST, Valuation
from incomevalue.actuarial.contract_rules import rules, set_aside
from incomevalue.actuarial.contracts import TERMS, complete
from incomevalue.actuarial.engine import Results, Trace, trace_contract, value_book
from incomevalue.actuarial.faults import REASONS
from incomevalue.actuarial.months import MISSING
from incomevalue.actuarial.mortality import Basis, survivors
from incomevalue.actuarial.outlook import DATES, Outlook, describe_book
from incomevalue.actuarial.projection import ROWS, aligned_columns, blank_sheet
from incomevalue.actuarial.schedule import END_OF_LIFE, PARTS, Contract, EngineInputs
from incomevalue.errors import InputError
from incomevalue.rejects import Rule, Sifted, describe, gather, sift

OUTCOMES = pl.Enum(["in force", "run out", "rejected", "terminated", "no payout"])
RESULTS = Results._fields
_CHUNK = 16384  # contracts that a thread takes at a time
_NO_AMOUNTS, _NO_OTHERS = np.full(_CHUNK, np.nan), np.full(_CHUNK, MISSING, np.int32)
_EMPTY = {name: _NO_AMOUNTS if kind is float else _NO_OTHERS for name, kind in Contract.__annotations__.items()}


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


def outlook_of(contracts: pl.DataFrame, on: date, basis: Basis, period_start: date) -> pl.DataFrame:
    """The columns of `Outlook` for each typed row, in order. They are empty for a row that cannot be valued.

    Payments that follow prices are taken to stay as they are.
    """
    level = Valuation(on, NO_INTEREST, basis, cpi=0.0)
    numbered = complete(contracts).with_columns(pl.col("as_of").fill_null(on), line=pl.int_range(pl.len()))
    sound = _run(_split(numbered)[0], level, check_only=True).rows
    columns, outlook = _columns(sound), Outlook(*np.full((len(Outlook._fields), sound.height), np.nan))
    for start in range(0, sound.height, _CHUNK):
        chunk = _book(columns, start, min(_CHUNK, sound.height - start))
        describe_book(chunk, _assumptions(level), _day(period_start), outlook, start)
    figures = pl.DataFrame(outlook._asdict(), nan_to_null=True).with_columns(
        sound["line"], pl.col(DATES).cast(pl.Int32).cast(pl.Date), pl.col("next_number").cast(pl.Int32)
    )
    if sound.height < numbered.height:
        figures = numbered.select("line").join(figures, on="line", how="left", maintain_order="left")
    return figures.drop("line")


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
    trace = _trace(_book(_columns(complete(contract)), 0, 1), valuation)
    expected = pl.col("amount") * pl.col("probability") + pl.col("death_benefit") * pl.col("death_probability")
    return (
        pl.DataFrame(trace._asdict())
        .filter(expected > 0)
        .with_columns(pl.col("date").cast(pl.Int32).cast(pl.Date), present_value=expected * pl.col("discount"))
    )


def trace_terms(terms: Mapping[str, date | str | float | None], valuation: Valuation) -> Trace:
    """Of a contract that is known to be sound, from its terms as plain values, which is far quicker than a frame."""
    columns, choices = {}, {term.name: term.choices for term in TERMS}
    for name, value in terms.items():
        if value is not None:
            day = _day(value) if isinstance(value, date) else value
            number = choices[name].index(value) if isinstance(value, str) else day
            columns[name] = np.array([number], _EMPTY[name].dtype)
    return _trace(_book(columns, 0, 1), valuation)


def _trace(book: Contract, valuation: Valuation) -> Trace:
    trace = Trace(*np.zeros((len(Trace._fields), ROWS)))
    trace_contract(book, _assumptions(valuation), blank_sheet(), trace)
    return trace


def _day(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def load_engine() -> None:
    """Now, and not at its first use."""
    table, cube, column = np.zeros((1, 1)), np.zeros((1, 1, 1, 2)), np.zeros(0)
    inputs = (_book({}, 0, 0), EngineInputs(0, 0.0, 0, table, table, cube), blank_sheet())
    value_book.load(*inputs, np.zeros(0, np.int8), Results(*[column] * len(RESULTS)), 0, 0)
    trace_contract.load(*inputs, Trace(*[column] * len(Trace._fields)))
    describe_book.load(*inputs[:2], 0, Outlook(*[column] * len(Outlook._fields)), 0)


def _run(contracts: pl.DataFrame, valuation: Valuation, *, check_only: bool) -> Sifted:
    sound, unsound = sift(
        complete(contracts),
        rules(valuation.on, cpi_known=valuation.cpi is not None, dates_compared=valuation.dates_compared),
    )
    columns, assumptions = _columns(sound), _assumptions(valuation)
    faults, results = np.zeros(sound.height, np.int8), Results(*np.zeros((len(RESULTS), sound.height)))
    starts = iter(range(0, sound.height, _CHUNK))

    def work(_: int) -> None:
        sheet = blank_sheet()
        for start in starts:
            chunk = _book(columns, start, min(_CHUNK, sound.height - start))
            value_book(chunk, assumptions, sheet, faults, results, start, int(check_only))

    threads = min(pl.thread_pool_size(), 1 + sound.height // (2 * _CHUNK))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads)))

    valued = sound.select(contracts.columns).with_columns(map(pl.Series, RESULTS, results))
    if not faults.any():
        return Sifted(valued, unsound)
    by_code = [
        Rule(code, column, pl.col("_fault") == fault.value, reason) for fault, (code, column, reason) in REASONS.items()
    ]
    valued, faulty = sift(valued.with_columns(_fault=faults), by_code)
    return Sifted(valued.drop("_fault"), gather([unsound, faulty]))


def _columns(contracts: pl.DataFrame) -> dict[str, NDArray[Any]]:
    """The terms that are not wholly empty, as the engine encodes them."""
    encoded = contracts.select(
        pl.col(name).fill_null(np.nan)
        if _EMPTY[name].dtype.kind == "f"
        else pl.col(name).to_physical().cast(pl.Int32).fill_null(MISSING)
        for name in Contract._fields
        if contracts[name].null_count() < contracts.height
    )
    return {column.name: column.to_numpy() for column in encoded}


def _book(columns: dict[str, NDArray[Any]], start: int, size: int) -> Contract:
    return Contract._make(columns[name][start:][:size] if name in columns else _EMPTY[name][:size] for name in _EMPTY)


@lru_cache(maxsize=8)
def _assumptions(v: Valuation) -> EngineInputs:
    day, cpi = _day(v.on), np.nan if v.cpi is None else float(v.cpi)
    discounts = aligned_columns(len(PARTS))
    discounts[:] = v.curve.discount((PARTS[:, None] + np.arange(ROWS)) / 12)
    annuities = np.full((len(PARTS), 2, END_OF_LIFE + 2, 2), np.nan)
    return EngineInputs(day, cpi, AGE_RULES.index(v.age), survivors(v.basis, v.on.year), discounts, annuities)
