"""Values a typed frame of contracts: checks the rows, encodes them for the compiled engine, and names the results."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.actuarial.assumptions import AGE_RULES, NO_INTEREST, Valuation
from incomevalue.actuarial.choices import SURVIVOR_TABLE
from incomevalue.actuarial.contract_rules import rules, why_set_aside
from incomevalue.actuarial.contracts import BY_NAME, add_absent_columns
from incomevalue.actuarial.engine import PresentValue, Results, Trace, trace_contract, value_book
from incomevalue.actuarial.faults import REASONS
from incomevalue.actuarial.inputs import MONTH_FRACTIONS, Contract, EngineInputs
from incomevalue.actuarial.lives import END_OF_LIFE
from incomevalue.actuarial.months import MISSING
from incomevalue.actuarial.mortality import SEXES, Basis, survivors
from incomevalue.actuarial.outlook import DATES, Outlook, describe_book
from incomevalue.actuarial.projection import MAX_ROWS, aligned_columns, blank_projection
from incomevalue.errors import RejectedError
from incomevalue.rejects import Rule, Sifted, describe, gather, sift

#: The values of a result's `status`.
OUTCOMES = pl.Enum(["in force", "run out", "rejected", "terminated", "no payout"])
#: The names of the engine's result columns.
RESULTS = Results._fields

#: Terms as the engine reads them, by name. A term that is empty in every row is left out.
_EncodedTerms = dict[str, NDArray[Any]]
#: How many contracts a thread takes at a time.
_CHUNK = 16384
_EMPTY_FLOATS = np.full(_CHUNK, np.nan)
_EMPTY_INTEGERS = np.full(_CHUNK, MISSING, np.int32)
#: A chunk of empty cells for each term, which stands in for a term that is left out.
_EMPTY = {name: _EMPTY_FLOATS if kind is float else _EMPTY_INTEGERS for name, kind in Contract.__annotations__.items()}


def value_contracts(contracts: pl.DataFrame, valuation: Valuation) -> Sifted:
    """Add the engine's results and a `status` to each contract, and reject those that cannot be valued.

    A contract that is set aside, such as a terminated one, is kept with its status and no results.
    """
    to_value, aside = _split_set_aside(contracts)
    valued, rejects = _run_engine(to_value, valuation, check_only=False)
    has_run_out = pl.col("income_value") == 0
    # False and true become the first two OUTCOMES, without the cost of making a string for each row.
    valued = valued.with_columns(status=has_run_out.cast(pl.UInt8).cat.to(OUTCOMES))
    aside = aside.with_columns(status=why_set_aside(aside).cast(OUTCOMES))
    return Sifted(_rejoin(valued, aside), rejects)


def check_contracts(contracts: pl.DataFrame, on: date, basis: Basis) -> Sifted:
    """Reject the contracts that could not be valued on any curve or CPI rate."""
    to_value, aside = _split_set_aside(contracts)
    valid, rejects = _run_engine(to_value, _without_market(on, basis), check_only=True)
    return Sifted(_rejoin(valid.drop(RESULTS), aside), rejects)


def outlook_of(contracts: pl.DataFrame, on: date, basis: Basis, period_start: date) -> pl.DataFrame:
    """Return the columns of `Outlook` for each typed row, in order. They are empty for a row that cannot be valued.

    Payments that follow prices are taken to stay as they are.
    """
    valuation = _without_market(on, basis)
    numbered = add_absent_columns(contracts).with_columns(pl.col("as_of").fill_null(on), line=pl.int_range(pl.len()))
    to_value, _ = _split_set_aside(numbered)
    valid = _run_engine(to_value, valuation, check_only=True).rows

    terms = _encode_terms(valid)
    outlook = Outlook(*np.full((len(Outlook._fields), valid.height), np.nan))
    for start in range(0, valid.height, _CHUNK):
        book = _chunk(terms, start, valid.height)
        describe_book(book, _engine_inputs(valuation), _day_number(period_start), outlook, start)

    figures = pl.DataFrame(outlook._asdict(), nan_to_null=True).with_columns(
        valid["line"], pl.col(DATES).cast(pl.Int32).cast(pl.Date), pl.col("next_number").cast(pl.Int32)
    )
    if valid.height < numbered.height:
        figures = numbered.select("line").join(figures, on="line", how="left", maintain_order="left")
    return figures.drop("line")


def cash_flows(contract: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """List one contract's payments and death benefits. `present_value` adds up to its Income Value before rounding."""
    rejects = _run_engine(contract, valuation, check_only=True).rejects
    if rejects.height:
        raise RejectedError(describe(rejects)[0], rejects)
    trace = _trace(_encode_terms(add_absent_columns(contract)), valuation)
    expected = pl.col("amount") * pl.col("probability") + pl.col("death_benefit") * pl.col("death_probability")
    return (
        pl.DataFrame(trace._asdict())
        .filter(expected > 0)
        .with_columns(pl.col("date").cast(pl.Int32).cast(pl.Date), present_value=expected * pl.col("discount"))
    )


def trace_terms(terms: Mapping[str, date | str | float | None], valuation: Valuation) -> Trace:
    """Trace one contract from its terms as plain values, which is far quicker than from a frame.

    Nothing is checked, so the contract must be known to be valid.
    """
    encoded = {}
    for name, value in terms.items():
        if value is None:
            continue
        if isinstance(value, date):
            value = _day_number(value)
        elif isinstance(value, str):
            value = BY_NAME[name].choices.index(value)
        encoded[name] = np.array([value], _EMPTY[name].dtype)
    return _trace(encoded, valuation)


def load_engine() -> None:
    """Load the compiled engine ahead of its first use. Only the types of these arguments matter."""
    book = _chunk({}, 0, 0)
    table = np.zeros((1, 1))
    inputs = EngineInputs(0, 0.0, 0, SURVIVOR_TABLE, table, table, commutation=np.zeros((1, 1, 1, 1)))
    projection = blank_projection()
    faults = np.zeros(0, np.int8)
    value_book.load(book, inputs, projection, faults, Results(*np.zeros((len(RESULTS), 0))), 0, 0)
    trace_contract.load(book, inputs, projection, Trace(*np.zeros((len(Trace._fields), 0))))
    describe_book.load(book, inputs, 0, Outlook(*np.zeros((len(Outlook._fields), 0))), 0)


def _without_market(on: date, basis: Basis) -> Valuation:
    """Return a valuation with no interest and no inflation, for work that depends on neither."""
    return Valuation(on, NO_INTEREST, basis, cpi=0.0)


def _split_set_aside(contracts: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the contracts that are to be valued, and those that are only counted."""
    is_set_aside = why_set_aside(contracts).is_not_null()
    if not contracts.select(is_set_aside.any()).item():
        return contracts, contracts.clear()
    return contracts.filter(~is_set_aside), contracts.filter(is_set_aside)


def _rejoin(valued: pl.DataFrame, aside: pl.DataFrame) -> pl.DataFrame:
    """Put the contracts that were set aside back among the others, in the order of their lines."""
    if aside.is_empty():
        return valued
    return pl.concat([valued, aside], how="diagonal").sort("line")


def _run_engine(contracts: pl.DataFrame, valuation: Valuation, *, check_only: bool) -> Sifted:
    """Reject the contracts that break a rule or have a fault, and add the RESULTS to the rest.

    With `check_only`, the results are all zero.
    """
    checks = rules(valuation.on, cpi_known=valuation.cpi is not None, dates_compared=valuation.dates_compared)
    valid, invalid = sift(add_absent_columns(contracts), checks)
    faults, results = _value_in_threads(valid, _engine_inputs(valuation), check_only=check_only)
    valued = valid.select(contracts.columns).with_columns(map(pl.Series, RESULTS, results))
    if not faults.any():
        return Sifted(valued, invalid)
    fault_rules = [
        Rule(code, column, pl.col("_fault") == fault.value, reason) for fault, (code, column, reason) in REASONS.items()
    ]
    valued, faulty = sift(valued.with_columns(_fault=faults), fault_rules)
    return Sifted(valued.drop("_fault"), gather([invalid, faulty]))


def _value_in_threads(
    contracts: pl.DataFrame, inputs: EngineInputs, *, check_only: bool
) -> tuple[NDArray[np.int8], Results]:
    """Return each contract's fault and results. The threads take chunks from one queue until it is empty."""
    terms = _encode_terms(contracts)
    faults = np.zeros(contracts.height, np.int8)
    results = Results(*np.zeros((len(RESULTS), contracts.height)))
    chunk_starts = iter(range(0, contracts.height, _CHUNK))

    def value_chunks() -> None:
        projection = blank_projection()
        for start in chunk_starts:
            book = _chunk(terms, start, contracts.height)
            value_book(book, inputs, projection, faults, results, start, int(check_only))

    threads = min(pl.thread_pool_size(), 1 + contracts.height // (2 * _CHUNK))
    with ThreadPoolExecutor(threads) as pool:
        tasks = [pool.submit(value_chunks) for _ in range(threads)]
    for task in tasks:
        task.result()  # This raises what the thread raised.
    return faults, results


def _trace(terms: _EncodedTerms, valuation: Valuation) -> Trace:
    """Trace the first contract of the terms."""
    trace = Trace(*np.zeros((len(Trace._fields), MAX_ROWS)))
    trace_contract(_chunk(terms, 0, 1), _engine_inputs(valuation), blank_projection(), trace)
    return trace


def _day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _encode_terms(contracts: pl.DataFrame) -> _EncodedTerms:
    """Turn the terms of a complete frame into arrays of numbers, as `Contract` describes."""
    encodings = []
    for name, kind in Contract.__annotations__.items():
        if contracts[name].null_count() == contracts.height:
            continue
        if kind is float:
            encodings.append(pl.col(name).fill_null(np.nan))
        else:
            encodings.append(pl.col(name).to_physical().cast(pl.Int32).fill_null(MISSING))
    return {column.name: column.to_numpy() for column in contracts.select(encodings)}


def _chunk(terms: _EncodedTerms, start: int, total: int) -> Contract:
    """Return as a book the chunk that starts at row `start`, of `total` rows in all."""
    size = min(_CHUNK, total - start)
    columns = (terms[name][start : start + size] if name in terms else _EMPTY[name][:size] for name in Contract._fields)
    return Contract._make(columns)


@lru_cache(maxsize=8)
def _engine_inputs(valuation: Valuation) -> EngineInputs:
    """Build a valuation's tables. They are cached, so later calls reuse the commutation sums that the engine stores."""
    years = (MONTH_FRACTIONS[:, None] + np.arange(MAX_ROWS)) / 12
    discount_factors = aligned_columns(len(MONTH_FRACTIONS))
    discount_factors[:] = valuation.curve.discount(years)
    ages = END_OF_LIFE + 2  # A life can be END_OF_LIFE at month 0 of its grid, and is blended with the month above.
    return EngineInputs(
        valuation_date=_day_number(valuation.on),
        cpi=np.nan if valuation.cpi is None else float(valuation.cpi),
        age_rule=AGE_RULES.index(valuation.age),
        survivor_table=SURVIVOR_TABLE,
        survivors=survivors(valuation.basis, valuation.on.year),
        discount_factors=discount_factors,
        commutation=np.full((len(MONTH_FRACTIONS), len(SEXES), ages, len(PresentValue._fields)), np.nan),
    )
