"""A table of text cells under a header, whatever file it came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.columns import Column, Kind
from incomevalue.errors import (
    FormatError,
)
from incomevalue.files import delimited
from incomevalue.files.delimited import Row, Widths
from incomevalue.files.size_limits import check_columns
from incomevalue.rejects import REJECTS, Sifted

#: Says whether a row of cells is the header being looked for.
IsHeader = Callable[[list[str]], bool]

_CHUNK_ROWS = 100_000


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header with its case, spaces and punctuation set aside: `COLA (%)` and `cola_pct` have one key."""
    text = re.sub(r"percent(age)?|%", "pct", unicodedata.normalize("NFKC", header).lower())
    return re.sub("[^a-z0-9]", "", text).replace("pctpct", "pct")


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    #: Empty for a workbook, whose numbers may be text. None for typed columns, whose decimal mark is not in doubt.
    separator: str | None
    #: Reads the rows afresh: `line`, and the cells as text in columns named "0", "1" and so on.
    chunks: Callable[[], Iterator[Sifted]]
    #: The rows above the header that are not empty.
    titles: list[Row] = field(default_factory=list)
    #: Reads the rows below it as they stand, where a person may have laid them out. None for typed columns.
    loose_rows: Callable[[], Iterator[Row]] | None = None
    #: Where the header ends.
    line: int = 0
    #: What a spreadsheet's day numbers count from.
    day_zero: date = date(1899, 12, 30)
    #: Sheets beside it that hold something else.
    other_sheets: list[str] = field(default_factory=list)
    #: A sheet's merged ranges, each as its first line and column and its last.
    merges: Callable[[], list[tuple[int, int, int, int]]] = list
    #: The columns that a layout has used or set aside, by their names in a chunk.
    accounted_for: frozenset[str] = frozenset()
    #: The column that also takes whatever stands beyond it, by its name in a chunk.
    beyond: str | None = None
    #: How many cells a line of delimited text has in its header, with the empty ones that are not kept.
    written_width: int = 0
    #: Gives a sheet's table afresh, for `showing`. None for other files, whose cells have no formats.
    reread: Callable[["Table", Mapping[str, Kind]], "Table"] | None = None

    def part(self, headers: list[str], rows: Sequence[Row]) -> "Table":
        """Some of `loose_rows`, as a table of their own."""
        widths = Widths.of(headers, self.written_width if self.beyond else 0)
        check_columns(self.name, widths.named)

        def chunks() -> Iterator[Sifted]:
            if self.separator:
                yield delimited.sift_rows(rows, self.separator, widths)
            else:
                yield _sheet_chunk(rows, widths.kept)

        return replace(self, headers=headers[: widths.kept], chunks=chunks, reread=None)

    def showing(self, kinds: Mapping[str, Kind]) -> "Table":
        """Return the table with its ids and other text as a spreadsheet shows them, by their cells' formats.

        `kinds` says what the columns hold, by their names in a chunk. Call it before the chunks are changed.
        """
        return self.reread(self, kinds) if self.reread else self

    def kinds(self, columns: Iterable[Column]) -> dict[str, Kind]:
        """Return what each of the columns that is present holds, by its name in a chunk."""
        by_key = {name: column.kind for column in columns for name in names_by_key([column])}
        return {str(place): by_key[name] for place, name in enumerate(self.keys) if name in by_key}

    def unused(self, used: Iterable[str]) -> list[str]:
        """A note that names the columns other than these, which are given by their names in a chunk."""
        places = set(used)
        names = [repr(header) for place, header in enumerate(self.headers) if header and str(place) not in places]
        return [f"{self.name}: columns that are not used: {', '.join(names)}"] if names else []

    @property
    def keys(self) -> list[str]:
        return [key(header) for header in self.headers]

    @property
    def title(self) -> str:
        """All that stands above the header."""
        return " ".join(cell for row in self.titles for cell in row.cells)

    def positions(self, columns: Iterable[Column]) -> dict[str, str]:
        """For each of the columns that is present, its name in a chunk."""
        found, keys = {}, ["" if str(n) in self.accounted_for else name for n, name in enumerate(self.keys)]
        for column in columns:
            wanted = names_by_key([column])
            places = [place for place, header in enumerate(keys) if header in wanted]
            if len(places) > 1:
                twins = " and ".join(repr(self.headers[place]) for place in places)
                raise FormatError(f"{self.name}: the columns {twins} both mean {column.name}; remove one")
            if places:
                found[column.name] = str(places[0])
        return found

    def require(self, columns: Sequence[Column], names: Iterable[str]) -> None:
        found = self.positions(columns)
        if absent := [name for name in names if name not in found]:
            raise FormatError(f"{self.name}: has no column {', '.join(absent)}")


def names_by_key(columns: Iterable[Column]) -> dict[str, str]:
    """Each column's name, by the key of every header that means it."""
    return {key(name): column.name for column in columns for name in (column.name, *column.aliases)}


def holding(columns: Iterable[Column], at_least: int) -> IsHeader:
    known = set(names_by_key(columns))
    return lambda cells: len(known.intersection(map(key, cells))) >= at_least


def frame_table(name: str, frame: pl.DataFrame) -> Table:
    """A frame as a table whose lines are its row numbers, from 1."""
    flat = [one for column in frame for one in _flattened(column)]

    def chunks() -> Iterator[Sifted]:
        numbered = pl.DataFrame({str(place): column for place, column in enumerate(flat)}).with_row_index("line", 1)
        for rows in numbered.iter_slices(_CHUNK_ROWS):
            text = rows.select(pl.exclude("line").cast(pl.String, strict=False), pl.col("line").cast(pl.Int64))
            yield Sifted(text, REJECTS.to_frame())

    return Table(name, [column.name for column in flat], None, chunks)


def _flattened(column: pl.Series) -> list[pl.Series]:
    """`cola` with the field `pct` gives `cola.pct`. A list or bytes become text, to be named or refused."""
    if column.dtype == pl.Struct:
        return [one for part in column.struct.unnest() for one in _flattened(part.alias(f"{column.name}.{part.name}"))]
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in column.to_list()]
        return [pl.Series(column.name, [None if cell in (None, []) else str(cell) for cell in texts], pl.String)]
    return [column]


def _sheet_chunk(rows: Sequence[Row], width: int) -> Sifted:
    lines = pl.Series("line", [row.line for row in rows], pl.Int64)
    return Sifted(delimited.as_columns([row.cells for row in rows], width).with_columns(lines), REJECTS.to_frame())
