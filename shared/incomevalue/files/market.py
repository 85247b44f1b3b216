"""Market files of every kind, told apart by their content."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files import cpi, quotes, yields
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table, find_table
from incomevalue.market.cpi import CPI, CPI_KEY
from incomevalue.market.quotes import QUOTES, describe_held, settle
from incomevalue.market.yields import YIELD_KEY, YIELDS, latest_versions
from incomevalue.rejects import Sifted, describe

Kind = Literal["yields", "cpi", "quotes"]
_SCHEMAS = {"yields": YIELDS, "cpi": CPI, "quotes": QUOTES}


@dataclass(frozen=True)
class MarketFile:
    kind: Kind
    rows: pl.DataFrame
    rejected: int
    notes: list[str]


@dataclass
class Market:
    """Several files together. Where two disagree, the later one holds."""

    quotes: pl.DataFrame
    yields: pl.DataFrame
    cpi: pl.DataFrame
    #: Rows that were rejected or held back, which the notes describe.
    left_out: int = 0
    notes: list[str] = field(default_factory=list)


def recognise(source: Source, options: ReadOptions) -> tuple[Kind, Table] | None:
    """What kind of market file this is, if any, from its first lines."""
    if source.is_xml():
        return "yields", yields.feed_as_table(source)
    tests: dict[Kind, IsHeader] = {"quotes": quotes.is_header, "yields": yields.is_header, "cpi": cpi.is_header}
    table = find_table(source, lambda keys: any(test(keys) for test in tests.values()), options)
    return None if table is None else (next(kind for kind, test in tests.items() if test(table.keys)), table)


def not_market_data(source: Source) -> InputError:
    return InputError(
        f"{source.name}: not a market file that we know: found no header of a quote table "
        "(carrier, age, monthly_income), of government yields or of a consumer price index"
    )


def read_market_file(source: Source, options: ReadOptions, facts: Mapping[str, str], received: int) -> MarketFile:
    """`facts` fills columns that the file lacks, and `received` orders it among other files."""
    if (found := recognise(source, options)) is None:
        raise not_market_data(source)
    kind, table = found
    read: Sifted
    notes: list[str] = []
    if kind == "quotes":
        read, notes = quotes.read_quotes(table, options, facts)
    elif kind == "cpi":
        read = cpi.read_cpi(table, options, facts.get("market"))
    else:
        read = yields.read_yields(table, options)
    notes += [f"{source.name}, {text}" for text in describe(read.rejects)]
    if read.rows.is_empty():
        raise InputError("\n".join([f"{source.name}: has no {kind} that can be used", *notes]))
    schema = _SCHEMAS[kind]
    rows = read.rows.with_columns(received=received).select(pl.col(name).cast(dtype) for name, dtype in schema.items())
    return MarketFile(kind, rows, read.rejects.height, notes)


def read_market(sources: Iterable[Source], options: ReadOptions, facts: Mapping[str, str]) -> Market:
    files = [read_market_file(source, options, facts, place) for place, source in enumerate(sources)]
    rows = {kind: pl.concat([s.to_frame(), *(f.rows for f in files if f.kind == kind)]) for kind, s in _SCHEMAS.items()}
    standing, held = settle(rows["quotes"])
    return Market(
        standing,
        latest_versions(rows["yields"], YIELD_KEY),
        latest_versions(rows["cpi"], CPI_KEY),
        held.height + sum(file.rejected for file in files),
        [*(note for file in files for note in file.notes), *describe_held(held)],
    )
