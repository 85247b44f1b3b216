"""Defines a table of text cells under a header, whatever kind of file it came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.columns import Column, Kind
from incomevalue.errors import FormatError
from incomevalue.files.rows import Row, Widths, as_columns, sift_rows
from incomevalue.files.size_limits import check_columns
from incomevalue.rejects import REJECTS, Sifted

#: A function that tells whether a row of cells is the header being looked for.
IsHeader = Callable[[list[str]], bool]
#: The day from which a spreadsheet counts its dates, unless its workbook uses the calendar of 1904.
EXCEL_DAY_ZERO = date(1899, 12, 30)

_CHUNK_ROWS = 100_000


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """Return a header without its case, spaces and punctuation, so that `COLA (%)` and `cola_pct` have one key."""
    text = unicodedata.normalize("NFKC", header).lower()
    text = re.sub(r"percent(age)?|%", "pct", text)
    return re.sub("[^a-z0-9]", "", text).replace("pctpct", "pct")


@dataclass(frozen=True)
class Table:
    """Holds a table's header, and reads its rows afresh whenever they are asked for.

    Rows come in chunks. A chunk's columns are named by their positions, as "0", "1" and so on, since a header may be
    empty or repeated. Wherever a table takes or gives a position, it is that text.
    """

    name: str
    headers: list[str]
    #: The separator of delimited text. It is empty for a sheet, and None for typed columns.
    separator: str | None
    #: A function that reads the rows afresh: `line`, and the cells as text.
    chunks: Callable[[], Iterator[Sifted]]
    #: The rows above the header that are not empty.
    titles: list[Row] = field(default_factory=list)
    #: A function that reads the rows as they stand, where a person may have laid them out. None for typed columns.
    loose_rows: Callable[[], Iterator[Row]] | None = None
    #: The line on which the header ends.
    line: int = 0
    #: The day from which a spreadsheet's day numbers count.
    day_zero: date = EXCEL_DAY_ZERO
    #: The names of the workbook's other sheets that hold something.
    other_sheets: list[str] = field(default_factory=list)
    #: A function that gives a sheet's merged ranges, each as its first line and column and its last line and column.
    merges: Callable[[], list[tuple[int, int, int, int]]] = list
    #: The positions of the columns that a layout has used or set aside.
    accounted_for: frozenset[str] = frozenset()
    #: The position of the column that also takes whatever stands beyond it.
    beyond: str | None = None
    #: The number of cells in the header of delimited text, with the empty ones that are not kept.
    written_width: int = 0
    #: A function that makes a sheet's table afresh, for `showing`. None for other files, whose cells have no formats.
    reread: Callable[["Table", Mapping[str, Kind]], "Table"] | None = None

    @property
    def is_a_sheet(self) -> bool:
        """Tell whether the table is from a workbook, whose numbers may be stored as text."""
        return self.separator == ""

    @property
    def has_typed_columns(self) -> bool:
        """Tell whether the table is from a frame, Parquet, JSON or XML, where the decimal mark is not in doubt."""
        return self.separator is None

    @property
    def keys(self) -> list[str]:
        return [key(header) for header in self.headers]

    @property
    def title(self) -> str:
        """Return all the text that stands above the header."""
        return " ".join(cell for row in self.titles for cell in row.cells)

    def part(self, headers: list[str], rows: Sequence[Row]) -> "Table":
        """Return some of `loose_rows` as a table of their own, under these headers."""
        widths = Widths.of(headers, self.written_width if self.beyond else 0)
        check_columns(self.name, widths.named)

        def chunks() -> Iterator[Sifted]:
            if self.separator:
                yield sift_rows(rows, self.separator, widths)
            else:
                yield _sheet_chunk(rows, widths.kept)

        return replace(self, headers=headers[: widths.kept], chunks=chunks, reread=None)

    def showing(self, kinds: Mapping[str, Kind]) -> "Table":
        """Return the table with its ids and other text as a spreadsheet shows them, by their cells' formats.

        `kinds` says what the column at each position holds. Call this before the chunks are changed.
        """
        return self.reread(self, kinds) if self.reread else self

    def kinds(self, columns: Iterable[Column]) -> dict[str, Kind]:
        """Return the kind of each of the columns that is present, by its position."""
        kinds_by_key: dict[str, Kind] = {}
        for column in columns:
            kinds_by_key |= dict.fromkeys(names_by_key([column]), column.kind)
        return {str(index): kinds_by_key[name] for index, name in enumerate(self.keys) if name in kinds_by_key}

    def unused(self, used: Iterable[str]) -> list[str]:
        """Return a note that names the columns at any other positions than these, or no note if there are none."""
        used = set(used)
        names = [repr(header) for index, header in enumerate(self.headers) if header and str(index) not in used]
        if not names:
            return []
        return [f"{self.name}: columns that are not used: {', '.join(names)}"]

    def positions(self, columns: Iterable[Column]) -> dict[str, str]:
        """Return the position of each of the columns that is present, by its name.

        Headers that a layout has accounted for are passed over. Two headers that mean one column refuse the table.
        """
        keys = ["" if str(index) in self.accounted_for else name for index, name in enumerate(self.keys)]
        positions = {}
        for column in columns:
            wanted = names_by_key([column])
            indexes = [index for index, name in enumerate(keys) if name in wanted]
            if len(indexes) > 1:
                twins = " and ".join(repr(self.headers[index]) for index in indexes)
                raise FormatError(f"{self.name}: the columns {twins} both mean {column.name}; remove one")
            if indexes:
                positions[column.name] = str(indexes[0])
        return positions

    def require(self, columns: Sequence[Column], names: Iterable[str]) -> None:
        """Refuse the table unless it has each of the columns that are named."""
        positions = self.positions(columns)
        if absent := [name for name in names if name not in positions]:
            raise FormatError(f"{self.name}: has no column {', '.join(absent)}")


def names_by_key(columns: Iterable[Column]) -> dict[str, str]:
    """Return each column's name, by the key of every header that means it."""
    names = {}
    for column in columns:
        for header in (column.name, *column.aliases):
            names[key(header)] = column.name
    return names


def header_with(columns: Iterable[Column], at_least: int) -> IsHeader:
    """Return a test for a header that has at least so many different names of these columns."""
    known = set(names_by_key(columns))
    return lambda cells: len(known.intersection(map(key, cells))) >= at_least


def frame_table(name: str, frame: pl.DataFrame) -> Table:
    """Return a frame as a table whose lines are its row numbers, from 1."""
    columns = list(_flattened(frame))

    def chunks() -> Iterator[Sifted]:
        by_position = pl.DataFrame({str(index): column for index, column in enumerate(columns)})
        for rows in by_position.with_row_index("line", 1).iter_slices(_CHUNK_ROWS):
            text = rows.select(pl.exclude("line").cast(pl.String, strict=False), pl.col("line").cast(pl.Int64))
            yield Sifted(text, REJECTS.to_frame())

    return Table(name, headers=[column.name for column in columns], separator=None, chunks=chunks)


def _flattened(columns: Iterable[pl.Series]) -> Iterator[pl.Series]:
    """Yield the columns in forms that can be cast to text.

    A struct `cola` with the field `pct` gives the column `cola.pct`. Lists, bytes and the like become text here, so
    that they can be named as unused, or refused.
    """
    for column in columns:
        if column.dtype == pl.Struct:
            yield from _flattened(part.alias(f"{column.name}.{part.name}") for part in column.struct.unnest())
        elif column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            yield pl.Series(column.name, [_as_text(cell) for cell in column.to_list()], pl.String)
        elif column.dtype == pl.Float32:
            yield floats_as_text(column)
        else:
            yield column


def floats_as_text(column: pl.Series) -> pl.Series:
    """Write floats as text.

    A 32-bit float may have lost digits from 2^24 on. There it gets an exponent, which marks an id as rounded.
    """
    text = column.cast(pl.String)
    if column.dtype != pl.Float32:
        return text
    places = (column.is_finite() & (column.abs() >= 2**24)).arg_true()
    return text.scatter(places, pl.Series([f"{number:.8e}" for number in column[places]], dtype=pl.String))


def _as_text(cell: object) -> str | None:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return None if cell in (None, []) else str(cell)


def _sheet_chunk(rows: Sequence[Row], width: int) -> Sifted:
    """Lay out a sheet's rows. None is rejected, since a sheet's cells cannot shift."""
    lines = pl.Series("line", [row.line for row in rows], pl.Int64)
    return Sifted(as_columns([row.cells for row in rows], width).with_columns(lines), REJECTS.to_frame())
