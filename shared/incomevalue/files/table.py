"""Finding a table in a file, whatever its format and whatever stands above its header."""

import difflib
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import islice

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files import delimited, workbook
from incomevalue.files.delimited import Row
from incomevalue.files.options import ReadOptions, option
from incomevalue.files.source import MAX_TABLE_BYTES, MAX_XML_BYTES, Source
from incomevalue.rejects import REJECTS, Sifted

#: Says whether a row of cells is the header being looked for.
IsHeader = Callable[[list[str]], bool]

MAX_ROWS = 10_000_000
_HEADER_WITHIN = 200
_CHUNK_ROWS = 100_000
_SOUNDS_LIKE_A_TERM = re.compile(
    "certain|guarant|dea[dt]|deceas|increas|cola|index|refund|surviv|joint|spouse|defer|status"
)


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

    def part(self, headers: list[str], rows: Sequence[Row]) -> "Table":
        """Some of `loose_rows`, as a table of their own."""
        sift = partial(delimited.sift_rows, separator=self.separator) if self.separator else _sheet_chunk
        return replace(self, headers=headers, chunks=lambda: iter([sift(rows, width=len(headers))]))

    def unused(self, used: Iterable[str]) -> list[str]:
        """A note that names the columns other than these, which are given by their names in a chunk."""
        places = set(used)
        names = [repr(header) for place, header in enumerate(self.headers) if header and str(place) not in places]
        return [f"{self.name}: columns that are not used: {', '.join(names)}"] if names else []

    @property
    def keys(self) -> list[str]:
        return [key(header) for header in self.headers]

    def positions(self, columns: Iterable[Column]) -> dict[str, str]:
        """For each of the columns that is present, its name in a chunk."""
        found, keys = {}, self.keys
        for column in columns:
            wanted = {key(name) for name in (column.name, *column.aliases)}
            places = [place for place, header in enumerate(keys) if header in wanted]
            if len(places) > 1:
                twins = " and ".join(repr(self.headers[place]) for place in places)
                raise InputError(f"{self.name}: the columns {twins} both mean {column.name}; remove one")
            if places:
                found[column.name] = str(places[0])
        return found

    def misspellings(self, columns: Sequence[Column]) -> list[str]:
        """Warnings for the ignored columns that look like one of ours, or like something that a value depends on."""
        found, warnings = self.positions(columns), []
        absent = {key(column.name): column.name for column in columns if column.name not in found}
        for header in (header for place, header in enumerate(self.headers) if str(place) not in found.values()):
            close = difflib.get_close_matches(key(header).replace("rate", "pct"), absent, 1, 0.72)
            if close or _SOUNDS_LIKE_A_TERM.search(key(header)):
                advice = f"did you mean {absent[close[0]]}?" if close else "if it bears on the value, see docs/files.md"
                warnings.append(f"{self.name}: the column {header!r} is ignored; {advice}")
        return warnings

    def require(self, columns: Sequence[Column], names: Iterable[str]) -> None:
        found = self.positions(columns)
        if absent := [name for name in names if name not in found]:
            raise InputError(
                "\n".join([f"{self.name}: has no column {', '.join(absent)}", *self.misspellings(columns)])
            )


def holding(columns: Iterable[Column], at_least: int) -> IsHeader:
    known = {key(name) for column in columns for name in (column.name, *column.aliases)}
    return lambda cells: len(known.intersection(map(key, cells))) >= at_least


def find_table(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    head = source.head()
    if not head.strip():
        raise InputError(f"{source.name}: is empty")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: is an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if head.startswith(b"PK\x03\x04"):
        return _in_workbook(source, is_header, options)
    if head.startswith(b"PAR1") or re.match(rb"\s*\[\s*\{", next(source.narrow_blocks(MAX_TABLE_BYTES, 4096), b"")):
        table = frame_table(source.name, _typed_file(source, head))
        return table if is_header(table.headers) else None
    lines = next(source.text(256 * 1024), b"").decode().split("\n")[:_HEADER_WITHIN]
    for number, line in enumerate(lines, 1):
        for separator in delimited.SEPARATORS:
            if separator in line and is_header(headers := [c.strip() for c in delimited.split(line, separator)]):
                place = (source, separator, number, len(headers))
                above = _filled(delimited.split(title, separator) for title in lines[: number - 1])
                chunks, loose = partial(delimited.read_rows, *place), partial(delimited.loose_rows, *place)
                return Table(source.name, headers, separator, chunks, list(above), loose)
    return None


def frame_table(name: str, frame: pl.DataFrame) -> Table:
    """A frame as a table whose lines are its row numbers, from 1."""
    flat = [column for column in frame if not column.dtype.is_nested()]

    def chunks() -> Iterator[Sifted]:
        numbered = pl.DataFrame({str(place): column for place, column in enumerate(flat)}).with_row_index("line", 1)
        for rows in numbered.iter_slices(_CHUNK_ROWS):
            text = rows.select(pl.exclude("line").cast(pl.String, strict=False), pl.col("line").cast(pl.Int64))
            yield Sifted(text, REJECTS.to_frame())

    return Table(name, [column.name for column in flat], None, chunks)


def _typed_file(source: Source, head: bytes) -> pl.DataFrame:
    try:
        if not head.startswith(b"PAR1"):
            return pl.read_json(io.BytesIO(b"".join(source.narrow_blocks(MAX_XML_BYTES))), infer_schema_length=None)
        content = b"".join(source.blocks(MAX_TABLE_BYTES))
        if pl.scan_parquet(content).select(pl.len()).collect().item() > MAX_ROWS:
            raise InputError(f"{source.name}: has more than the limit of {MAX_ROWS:,} rows")
        return pl.read_parquet(content)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{source.name}: the Parquet or JSON data is damaged or cut short") from None


def _in_workbook(source: Source, is_header: IsHeader, options: ReadOptions) -> Table | None:
    names = workbook.sheet_names(source)
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f"{source.name}: has no sheet {options.sheet!r}, only {', '.join(names)}")
    tables = {}
    for name in names if options.sheet is None else [options.sheet]:
        above: list[Row] = []
        for row in _filled(islice(workbook.sheet_rows(source, name), _HEADER_WITHIN)):
            if is_header(headers := [cell.strip() for cell in row.cells]):
                loose = partial(_sheet_rows, source, name, row.line)
                tables[name] = Table(
                    source.name, headers, "", partial(_sheet_chunks, loose, len(headers)), above, loose
                )
                break
            above.append(row)
    if len(tables) > 1:
        sheets = " and ".join(tables)
        raise InputError(f"{source.name}: the sheets {sheets} each hold a table; choose with {option('sheet', 'NAME')}")
    return next(iter(tables.values()), None)


def _filled(rows: Iterable[list[str]]) -> Iterator[Row]:
    return (Row(line, cells) for line, cells in enumerate(rows, 1) if "".join(cells).strip())


def _sheet_rows(source: Source, name: str, header_line: int) -> Iterator[Row]:
    workbook.refuse_uncalculated(source)
    return (row for row in _filled(workbook.sheet_rows(source, name)) if row.line > header_line)


def _sheet_chunks(loose_rows: Callable[[], Iterator[Row]], width: int) -> Iterator[Sifted]:
    rows = loose_rows()
    while some := list(islice(rows, _CHUNK_ROWS)):
        yield _sheet_chunk(some, width)


def _sheet_chunk(rows: Sequence[Row], width: int) -> Sifted:
    schema = {str(place): pl.String() for place in range(width)} | {"line": pl.Int64()}
    cells = [[*delimited.fitted(row.cells, width), row.line] for row in rows]
    return Sifted(pl.DataFrame(cells, schema=schema, orient="row"), REJECTS.to_frame())
