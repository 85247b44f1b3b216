"""JSON as a list of objects, or one to a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.size_limits import MAX_CELL_CHARACTERS, Growth, check_cell, check_columns
from incomevalue.files.source import MAX_TABLE_BYTES, MAX_XML_BYTES, Source
from incomevalue.files.table import Table, frame_table

#: About what a value takes in memory once it is parsed, and what a cell takes in a column, even if it is empty.
_VALUE_BYTES, _CELL_BYTES = 32, 16


class _Pairs(list[tuple[str, Any]]):
    """An object, with any key that it has twice."""


def typed_table(source: Source) -> Table | None:
    """None if it is not JSON."""
    try:
        if re.match(rb'\s*(\[\s*\{|\{\s*")', next(source.narrow_blocks(MAX_TABLE_BYTES, 4096), b"")):
            return frame_table(source.name, _json(source))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, json.JSONDecodeError, RecursionError):
        raise FormatError(f"{source.name}: the JSON data is damaged or cut short") from None
    return None


def _json(source: Source) -> pl.DataFrame:
    """Numbers are kept as they are written, so that a long id loses no digit."""
    text = b"".join(source.narrow_blocks(MAX_XML_BYTES)).decode(errors="windows-1252").strip()
    text = text if text.startswith("[") else "[" + re.sub(r"\}\s*\n\s*\{", "},{", text) + "]"
    growth = Growth(source.size)
    growth.add_rows(source.name, text.count("{") + text.count("["), "objects and lists")
    growth.add_cells(source.name, _VALUE_BYTES * text.count(","))
    rows, names = [], dict[str, str]()
    for line, item in enumerate(json.loads(text, object_pairs_hook=_Pairs, parse_float=str, parse_int=str), 1):
        if not isinstance(item, _Pairs):
            raise FormatError(f"{source.name}: item {line} is not an object")
        rows.append(row := dict[str, str | None]())
        for name, cell in _cells(item):
            if name not in names:
                check_columns(f"{source.name}, by item {line}", len(names) + 1)
                check_cell(f"{source.name}, a key of item {line}", len(name))
                names[name] = name  # so that all rows share one copy
            if cell and len(cell) > MAX_CELL_CHARACTERS:
                check_cell(f"{source.name}, item {line}, key {name[:80]!r}", len(cell))
            if row.setdefault(names[name], cell) != cell:
                raise FormatError(f"{source.name}: item {line} has {name!r} twice, with different values")
    Growth(source.size).add_cells(source.name, _CELL_BYTES * len(rows) * len(names))
    parents = {name.rpartition(".")[0] for name in names}
    columns = (pl.Series(name, [row.get(name) for row in rows], pl.String) for name in names)
    return pl.DataFrame([column for column in columns if column.count() or column.name not in parents])


def _cells(pairs: _Pairs, prefix: str = "") -> Iterator[tuple[str, str | None]]:
    for name, value in pairs:
        if isinstance(value, _Pairs):
            yield from _cells(value, f"{prefix}{name}.")
        else:
            yield prefix + name, None if value in (None, []) else value if isinstance(value, str) else json.dumps(value)
