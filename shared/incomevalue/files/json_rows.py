"""Reads JSON as a table. The file holds a list of objects, or one object on each line."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, SizeBudget, check_cell, check_columns
from incomevalue.files.source import MAX_TABLE_BYTES, MAX_XML_BYTES, Source
from incomevalue.files.table import Table, frame_table

#: About how much memory a value takes once it is parsed.
_VALUE_BYTES = 32
#: About how much memory a cell takes in a column, even if it is empty.
_CELL_BYTES = 16
#: The start of a list of objects, `[{`, or of an object, `{"`.
_START_OF_JSON = rb'\s*(\[\s*\{|\{\s*")'
#: The end of one object and, on a later line, the start of the next.
_BETWEEN_OBJECTS = r"\}\s*\n\s*\{"
_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, json.JSONDecodeError, RecursionError)


class _JsonObject(list[tuple[str, Any]]):
    """Holds an object as its pairs of key and value, so that a key which stands twice is seen."""


def json_table(source: Source) -> Table | None:
    """Return the file as a table whose lines are the objects' numbers, or None if it is not JSON."""
    try:
        start = next(source.narrow_blocks(MAX_TABLE_BYTES, 4096), b"")
        if not re.match(_START_OF_JSON, start):
            return None
        return frame_table(source.name, _as_frame(source, _parse(source)))
    except _DAMAGE:
        raise FormatError(f"{source.name}: the JSON data is damaged or cut short") from None


def _parse(source: Source) -> list[object]:
    """Return the file's items. Numbers are kept as they are written, so that a long id loses no digit."""
    text = b"".join(source.narrow_blocks(MAX_XML_BYTES)).decode(errors="windows-1252").strip()
    if not text.startswith("["):
        text = "[" + re.sub(_BETWEEN_OBJECTS, "},{", text) + "]"
    growth = SizeBudget(source.size)
    growth.add_rows(source.name, text.count("{") + text.count("["), "objects and lists")
    growth.add_cells(source.name, _VALUE_BYTES * text.count(","))
    items: list[object] = json.loads(text, object_pairs_hook=_JsonObject, parse_float=str, parse_int=str)
    return items


def _as_frame(source: Source, items: list[object]) -> pl.DataFrame:
    """Make a row of each object, with a column of text for each key that any of them has."""
    rows = []
    names: dict[str, str] = {}  # each maps to itself, so that all rows share one copy of it
    for number, item in enumerate(items, 1):
        if not isinstance(item, _JsonObject):
            raise FormatError(f"{source.name}: item {number} is not an object")
        row: dict[str, str | None] = {}
        for name, cell in _cells(item):
            if name not in names:
                check_columns(f"{source.name}, by item {number}", len(names) + 1)
                check_cell(f"{source.name}, a key of item {number}", len(name))
                names[name] = name
            if cell and len(cell) > MAX_CELL_CHARACTERS:
                check_cell(f"{source.name}, item {number}, key {name[:80]!r}", len(cell))
            if row.setdefault(names[name], cell) != cell:
                raise FormatError(f"{source.name}: item {number} has {name!r} twice, with different values")
        rows.append(row)
    items.clear()  # the columns need their memory

    SizeBudget(source.size).add_cells(source.name, _CELL_BYTES * len(rows) * len(names))
    columns = (pl.Series(name, [row.get(name) for row in rows], pl.String) for name in names)
    # A key that holds an object in some items, and null in the rest, is no column of its own.
    parents = {name.rpartition(".")[0] for name in names}
    return pl.DataFrame([column for column in columns if column.count() or column.name not in parents])


def _cells(item: _JsonObject, prefix: str = "") -> Iterator[tuple[str, str | None]]:
    """Yield each key of an object with its value as text. The key `pct` within `cola` is named `cola.pct`."""
    for key, value in item:
        name = prefix + key
        if isinstance(value, _JsonObject):
            yield from _cells(value, f"{name}.")
        elif isinstance(value, str):
            yield name, value
        elif value in (None, []):
            yield name, None
        else:
            yield name, json.dumps(value)
