"""Reads market files of every kind, which are told apart by their content."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Literal

import polars as pl

from incomevalue.arguments import worded
from incomevalue.errors import ArgumentError, FormatError, MarketDataError
from incomevalue.files import cpi, curve, yields
from incomevalue.files.facts import FileInstructions
from incomevalue.files.find_table import find_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes import headers as quote_headers
from incomevalue.files.quotes.read import read_quotes
from incomevalue.files.quotes.remarks import remarks_in_workbook
from incomevalue.files.rows import Row
from incomevalue.files.size_limits import SizeBudget
from incomevalue.files.source import Source
from incomevalue.files.table import IsHeader, Table
from incomevalue.market.cpi import CPI, CPI_KEY
from incomevalue.market.quotes import QUOTES, describe_held, market_named, standing_and_held
from incomevalue.market.supplied import SUPPLIED
from incomevalue.market.yields import YIELD_KEY, YIELDS, latest_versions
from incomevalue.rejects import Sifted, describe

MarketFileKind = Literal["yields", "cpi", "curve", "quotes"]
_SCHEMAS = {"yields": YIELDS, "cpi": CPI, "curve": SUPPLIED, "quotes": QUOTES}
#: The test for each kind's header, in the order in which they are tried.
_HEADER_TESTS: dict[MarketFileKind, IsHeader] = {
    "curve": curve.is_header,
    "yields": yields.is_header,
    "cpi": cpi.is_header,
    "quotes": quote_headers.is_header,
}
#: What a command or a service says when a basis is given for another kind of file.
ONLY_CURVES_TAKE_A_BASIS = (
    "only a curve file is given a basis. Quotes are fitted on that of `curve --basis` or, in a running system, of "
    'incomevalue.toml: under [basis_from], a line such as 2025-01-01 = "iam2012-basic"'
)


@dataclass(frozen=True)
class MarketFile:
    """Holds what was read from one market file."""

    kind: MarketFileKind
    #: The rows that can be used, in the schema of the file's kind.
    rows: pl.DataFrame
    #: The number of rows and cells that were rejected, which the notes describe.
    rejected: int
    notes: list[str]

    @property
    def date_column(self) -> str:
        return "month" if self.kind == "cpi" else "date"

    def digest(self) -> str:
        """Return a hash of what the file says, however it is written.

        By this a repeat is known, since the same quotes sent again must not undo a correction made since. An empty
        `cola_pct` or `refund` is left out, so that the digests in a store of format 1 still match.
        """
        content = self.rows.drop("received", "line", strict=False)
        for name in ("cola_pct", "refund"):
            if name in content.columns and not content[name].count():
                content = content.drop(name)
        return hashlib.sha256(content.write_csv().encode()).hexdigest()


@dataclass
class Market:
    """Holds several market files together. Where two disagree, the later holds, unless it only repeats an earlier."""

    quotes: pl.DataFrame
    yields: pl.DataFrame
    cpi: pl.DataFrame
    #: The points of the curves that were supplied as files.
    supplied: pl.DataFrame
    #: The number of rows that were rejected or held back, which the notes describe.
    left_out: int = 0
    notes: list[str] = field(default_factory=list)


def latest_market_date(moment: datetime) -> date:
    """Return the latest date that a market figure can have at this moment.

    That is the date here or, if it is later, the date in UTC, which is ahead of both markets.
    """
    return max(moment.astimezone().date(), moment.astimezone(UTC).date())


def recognise(source: Source, options: ReadOptions) -> tuple[MarketFileKind, Table] | None:
    """Return a market file's kind and its table, judging by its first lines. Return None for any other file."""
    if source.is_xml():
        return "yields", yields.feed_as_table(source)
    table = find_table(source, lambda cells: _kind_of_header(cells) is not None, options)
    if table is None:
        return None
    kind = _kind_of_header(table.headers)
    if kind is None or (kind == "quotes" and quote_headers.is_under_feed_header(table)):
        return None
    return kind, table


def _kind_of_header(cells: list[str]) -> MarketFileKind | None:
    for kind, is_header in _HEADER_TESTS.items():
        if is_header(cells):
            return kind
    return None


def not_market_data(source: Source) -> FormatError:
    """Return the error for a file that `recognise` does not know."""
    return FormatError(
        f"{source.name}: not a market file that we know: found no header of a quote table (carrier, age, "
        "monthly_income), of government yields, of a consumer price index or of a curve (term_years, rate_pct)"
    )


def read_market(sources: Iterable[Source], options: ReadOptions, facts: Mapping[str, str]) -> Market:
    """Read several market files, and combine them in the order given.

    `options` and `facts` are for every file. Facts in a source's name are for it alone, and outrank these.
    """
    files = list(_read_each(sources, FileInstructions(options, facts)))

    def rows_of(kind: MarketFileKind) -> pl.DataFrame:
        return pl.concat([_SCHEMAS[kind].to_frame(), *(file.rows for file in files if file.kind == kind)])

    quotes, held_quotes = standing_and_held(rows_of("quotes"))
    file_notes = [note for file in files for note in file.notes]
    return Market(
        quotes=quotes,
        yields=latest_versions(rows_of("yields"), YIELD_KEY),
        cpi=latest_versions(rows_of("cpi"), CPI_KEY),
        supplied=rows_of("curve"),
        left_out=held_quotes.height + sum(file.rejected for file in files),
        notes=[*file_notes, *describe_held(held_quotes)],
    )


def _read_each(sources: Iterable[Source], told: FileInstructions) -> Iterator[MarketFile]:
    """Yield each file as it is read. One that only repeats an earlier file has no rows, and a note that says so."""
    today = latest_market_date(datetime.now(UTC))
    names_by_digest: dict[str, str] = {}
    for received, source in enumerate(sources):
        file = read_market_file(source, told.with_name(source.name), received, today)
        digest = file.digest()
        if digest in names_by_digest:
            note = f"{source.name}: says the same as {names_by_digest[digest]}, and changes nothing"
            yield replace(file, rows=file.rows.clear(), notes=[note, *file.notes])
        else:
            names_by_digest[digest] = source.name
            yield file


def read_market_file(source: Source, told: FileInstructions, received: int, today: date) -> MarketFile:
    """Read one market file of any kind, and refuse it if none of its rows can be used.

    `received` orders it among other files. Nothing in it may be dated after `today`.
    """
    options, facts = told
    recognised = recognise(source, options)
    if recognised is None:
        raise not_market_data(source)
    kind, table = recognised
    if kind == "quotes":
        table = _with_labels_as_shown(table)
    table = _with_size_limits(table, source.size)
    if "basis" in facts and kind != "curve":
        cause = worded(
            python="only a curve file is given a basis after its name", command_line=ONLY_CURVES_TAKE_A_BASIS
        )
        raise ArgumentError(f"{source.name}: {cause}")
    if "market" in facts:
        facts = {**facts, "market": market_named(facts["market"])}

    if kind == "quotes":
        sifted, notes = read_quotes(table, options, facts, today, remarks_in_workbook(source, table, options.sheet))
    elif kind == "curve":
        sifted, notes = curve.read_supplied(table, options, facts, today)
    elif kind == "cpi":
        sifted, notes = cpi.read_cpi(table, options, facts.get("market"), today)
    else:
        sifted, notes = yields.read_yields(table, options, facts.get("market"), today)

    notes = [f"{source.name}, {sentence}" for sentence in describe(sifted.rejects)] + notes
    if sifted.rows.is_empty():
        raise MarketDataError("\n".join([f"{source.name}: has no {kind} that can be used", *notes]))
    columns = [pl.col(name).cast(dtype) for name, dtype in _SCHEMAS[kind].items()]
    rows = sifted.rows.with_columns(received=received).select(columns)
    return MarketFile(kind, rows, sifted.rejects.height, notes)


def _with_labels_as_shown(table: Table) -> Table:
    """Return a sheet of quotes with its carriers, ratings and regions as their cells' formats show them."""
    if not table.reread:
        return table
    positions = quote_headers.read_headers(table).down
    return table.showing({positions[name]: "text" for name in ("carrier", "rating", "region") if name in positions})


def _with_size_limits(table: Table, file_bytes: int) -> Table:
    """Return a table that refuses the file once it has come to too much for its size.

    A row is counted once for each income, term or month across it, since each becomes a row with the row's labels.
    """
    incomes_or_terms = [
        header for header in table.headers if quote_headers.income_header_facts(header) or yields.tenor(header)
    ]
    figures_in_a_row = max(len(incomes_or_terms), len(cpi.months_across(table.headers)), 1)

    def chunks() -> Iterator[Sifted]:
        growth = SizeBudget(file_bytes)
        longest_cell = pl.max_horizontal(pl.exclude("line").str.len_bytes()).cast(pl.Int64)
        for chunk in table.chunks():
            place = f"{table.name}, by line {chunk.rows['line'].max()!r}"
            growth.add_rows(place, chunk.rows.height * figures_in_a_row, "figures")
            label_bytes = chunk.rows.select(longest_cell.sum()).item()
            growth.add_cells(place, 0, label_bytes * figures_in_a_row)
            yield chunk

    def loose_rows() -> Iterator[Row]:
        # Any row may be the header of those below it, or a title that labels them all. So each is counted with the
        # most cells, and the longest cell, that have been seen so far.
        assert table.loose_rows is not None
        growth = SizeBudget(file_bytes)
        most_cells = figures_in_a_row
        longest_cell = max((len(cell) for title in table.titles for cell in title.cells), default=0)
        for row in table.loose_rows():
            place = f"{table.name}, by line {row.line}"
            most_cells = max(most_cells, len(row.cells) - row.cells.count(""))
            longest_cell = max(longest_cell, *map(len, row.cells))
            growth.add_rows(place, max(most_cells, len(row.cells)), "cells")
            growth.add_cells(place, 0, longest_cell * most_cells)
            yield row

    return replace(table, chunks=chunks, loose_rows=loose_rows if table.loose_rows else None)
