"""Market files of every kind, told apart by their content."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Literal

import polars as pl

from incomevalue.arguments import worded
from incomevalue.errors import (
    ArgumentError,
    FormatError,
    MarketDataError,
)
from incomevalue.files import cpi, curve, yields
from incomevalue.files.delimited import Row
from incomevalue.files.facts import Told
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes import headers as quote_headers
from incomevalue.files.quotes.read import read_quotes
from incomevalue.files.quotes.remarks import remarks_in_workbook
from incomevalue.files.size_limits import Growth
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table
from incomevalue.market.cpi import CPI, CPI_KEY
from incomevalue.market.quotes import QUOTES, describe_held, market_named, settle
from incomevalue.market.supplied import SUPPLIED
from incomevalue.market.yields import YIELD_KEY, YIELDS, latest_versions
from incomevalue.rejects import Sifted, describe

Kind = Literal["yields", "cpi", "curve", "quotes"]
_SCHEMAS = {"yields": YIELDS, "cpi": CPI, "curve": SUPPLIED, "quotes": QUOTES}
_HEADERS: dict[Kind, IsHeader] = {
    "curve": curve.is_header,
    "yields": yields.is_header,
    "cpi": cpi.is_header,
    "quotes": quote_headers.is_header,
}
BASIS_IS_NO_FACT = (
    "only a curve file is given a basis. Quotes are fitted on that of `curve --basis` or, in a running system, of "
    'incomevalue.toml: under [basis_from], a line such as 2025-01-01 = "iam2012-basic"'
)


@dataclass(frozen=True)
class MarketFile:
    kind: Kind
    rows: pl.DataFrame
    rejected: int
    notes: list[str]

    def digest(self) -> str:
        """Of what it says, not how it is written: the same quotes sent again must not undo a correction made since.

        An empty `cola_pct` or `refund` is left out, so that the digests in a store of format 1 still match.
        """
        empty = [name for name in ("cola_pct", "refund") if name in self.rows.columns and not self.rows[name].count()]
        return hashlib.sha256(self.rows.drop("received", "line", *empty, strict=False).write_csv().encode()).hexdigest()


@dataclass
class Market:
    """Several files together. Where two disagree, the later one holds, unless it only repeats an earlier."""

    quotes: pl.DataFrame
    yields: pl.DataFrame
    cpi: pl.DataFrame
    supplied: pl.DataFrame
    #: Rows that were rejected or held back, which the notes describe.
    left_out: int = 0
    notes: list[str] = field(default_factory=list)


def day_of(moment: datetime) -> date:
    """The latest date that a market figure can have at this moment: here, or in UTC, which is ahead of both markets."""
    return max(moment.astimezone().date(), moment.astimezone(UTC).date())


def recognise(source: Source, options: ReadOptions) -> tuple[Kind, Table] | None:
    """What kind of market file this is, if any, from its first lines."""
    if source.is_xml():
        return "yields", yields.feed_as_table(source)
    table = find_table(source, lambda cells: any(test(cells) for test in _HEADERS.values()), options)
    if table is None:
        return None
    kind = next(kind for kind, test in _HEADERS.items() if test(table.headers))
    return None if kind == "quotes" and quote_headers.is_under_people(table) else (kind, table)


def not_market_data(source: Source) -> FormatError:
    return FormatError(
        f"{source.name}: not a market file that we know: found no header of a quote table (carrier, age, "
        "monthly_income), of government yields, of a consumer price index or of a curve (term_years, rate_pct)"
    )


def read_market_file(source: Source, told: Told, received: int, today: date) -> MarketFile:
    """`received` orders it among other files, and nothing in it may be dated after `today`."""
    options, facts = told
    if (found := recognise(source, options)) is None:
        raise not_market_data(source)
    kind, table = found
    if kind == "quotes":
        table = table.showing(_names_in_quotes(table))
    table = _within_limits(table, source.size)
    if "basis" in facts and kind != "curve":
        why = worded(python="only a curve file is given a basis after its name", command_line=BASIS_IS_NO_FACT)
        raise ArgumentError(f"{source.name}: {why}")
    if "market" in facts:
        facts = {**facts, "market": market_named(facts["market"])}
    if kind == "quotes":
        read, notes = read_quotes(table, options, facts, today, remarks_in_workbook(source, table, options.sheet))
    elif kind == "curve":
        read, notes = curve.read_supplied(table, options, facts, today)
    elif kind == "cpi":
        read, notes = cpi.read_cpi(table, options, facts.get("market"), today)
    else:
        read, notes = yields.read_yields(table, options, facts.get("market"), today)
    notes = [*(f"{source.name}, {text}" for text in describe(read.rejects)), *notes]
    if read.rows.is_empty():
        raise MarketDataError("\n".join([f"{source.name}: has no {kind} that can be used", *notes]))
    schema = _SCHEMAS[kind]
    rows = read.rows.with_columns(received=received).select(pl.col(name).cast(dtype) for name, dtype in schema.items())
    return MarketFile(kind, rows, read.rejects.height, notes)


def _names_in_quotes(table: Table) -> dict[str, Literal["text"]]:
    down = quote_headers.read_headers(table).down if table.reread else {}
    return {down[name]: "text" for name in ("carrier", "rating", "region") if name in down}


def _within_limits(table: Table, file_bytes: int) -> Table:
    """Count a row once for each income, term or month across it, since each becomes a row with the row's labels."""
    across = [header for header in table.headers if quote_headers.across(header) or yields.tenor(header)]
    figures_in_a_row = max(len(across), len(cpi.months_across(table.headers)), 1)

    def chunks() -> Iterator[Sifted]:
        growth = Growth(file_bytes)
        for chunk in table.chunks():
            place = f"{table.name}, by line {chunk.rows['line'].max()!r}"
            growth.add_rows(place, chunk.rows.height * figures_in_a_row, "figures")
            longest = chunk.rows.select(pl.max_horizontal(pl.exclude("line").str.len_bytes()).cast(pl.Int64).sum())
            growth.add_cells(place, 0, longest.item() * figures_in_a_row)
            yield chunk

    def loose_rows() -> Iterator[Row]:
        """Any of these may be the header of those below it, or a title that labels them all."""
        growth, widest = Growth(file_bytes), figures_in_a_row
        longest = max((len(cell) for title in table.titles for cell in title.cells), default=0)
        for row in table.loose_rows() if table.loose_rows else ():
            place = f"{table.name}, by line {row.line}"
            widest = max(widest, len(row.cells) - row.cells.count(""))
            longest = max(longest, *map(len, row.cells))
            growth.add_rows(place, max(widest, len(row.cells)), "cells")
            growth.add_cells(place, 0, longest * widest)
            yield row

    return replace(table, chunks=chunks, loose_rows=loose_rows if table.loose_rows else None)


def read_market(sources: Iterable[Source], options: ReadOptions, facts: Mapping[str, str]) -> Market:
    """`options` and `facts` are for every file. Facts in a source's name are for it alone, and come first."""
    told, today = Told(options, facts), day_of(datetime.now(UTC))
    files, first_names = [], dict[str, tuple[int, str]]()
    for place, source in enumerate(sources):
        file = read_market_file(source, told.with_name(source.name), place, today)
        first, name = first_names.setdefault(file.digest(), (place, source.name))
        repeated = [f"{source.name}: says the same as {name}, and changes nothing", *file.notes]
        files.append(file if first == place else replace(file, rows=file.rows.clear(), notes=repeated))
    rows = {kind: pl.concat([s.to_frame(), *(f.rows for f in files if f.kind == kind)]) for kind, s in _SCHEMAS.items()}
    standing, held = settle(rows["quotes"])
    return Market(
        standing,
        latest_versions(rows["yields"], YIELD_KEY),
        latest_versions(rows["cpi"], CPI_KEY),
        rows["curve"],
        held.height + sum(file.rejected for file in files),
        [*(note for file in files for note in file.notes), *describe_held(held)],
    )
