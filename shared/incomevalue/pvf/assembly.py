"""Contracts' records as the lines of a file, made a kind of record at a time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.files.fixed_width import Bytes, Wholes, put
from incomevalue.pvf.record_layouts import LENGTH, Field, RecordLayout

#: A column with the number, from 0, of the contract that a row belongs to.
OWNER = "_owner"


class RecordLines(NamedTuple):
    """One for each of `rows`, which are in the order of their contracts. A field that is not given is blank."""

    layout: RecordLayout
    rows: pl.LazyFrame
    fields: Mapping[str, pl.Expr]


class Lines(NamedTuple):
    """A row of `text` for each record, with its line end; and for each contract, how many of them are its own."""

    text: Bytes
    counts: Wholes


def assemble(kinds: Sequence[RecordLines], contracts: int) -> Lines:
    """Each contract has its records in the order of `kinds`."""
    queries = [
        rows.select(OWNER, **{name: layout[name].written(value) for name, value in fields.items()})
        for layout, rows, fields in kinds
    ]
    frames = pl.collect_all(queries, engine="in-memory")  # which starts more quickly
    owners = [frame[OWNER].to_numpy() for frame in frames]
    counts = np.array([np.bincount(owner, minlength=contracts) for owner in owners])
    in_all = counts.sum(axis=0)
    text, free = np.empty((in_all.sum(), LENGTH + 1), np.uint8), in_all.cumsum() - in_all
    for (layout, _, _), frame, owner, count in zip(kinds, frames, owners, counts, strict=True):
        of_others = count.cumsum() - count
        lines = (free - of_others)[owner] + np.arange(len(owner))
        places = {field.name: (field.start - 1, field.width) for field in layout.fields}
        put(text, lines, layout.line().encode(), frame.drop(OWNER), places)
        free += count
    return Lines(text, in_all)


def as_lines(records: pl.Series) -> Lines:
    """From each contract's records as one text, with line ends between them."""
    counts, rest = np.divmod(records.str.len_bytes().fill_null(0).to_numpy().astype(np.int64) + 1, LENGTH + 1)
    if rest.any():
        raise AssertionError("a record is not 300 bytes long")
    text = bytearray(b"\n").join([*records.cast(pl.Binary).to_list(), b""])
    return Lines(np.frombuffer(text, np.uint8).reshape(-1, LENGTH + 1), counts)


def overwrite(text: Bytes, rows: Wholes | slice, start: int, letters: str) -> None:
    """In each of these rows, from a position that counts from 1."""
    text[rows, start - 1 : start - 1 + len(letters)] = np.frombuffer(letters.encode(), np.uint8)


def fill_in(text: Bytes, rows: Wholes, field: Field, values: pl.Series) -> None:
    """A value for each of these rows. An empty one leaves its field as it is."""
    cells = pl.select(field.written(pl.lit(values)).alias(field.name))
    put(text, rows, b"", cells, {field.name: (field.start - 1, field.width)})


def are_of(text: Bytes, layout: RecordLayout) -> NDArray[np.bool_]:
    """Which of the rows are records of this kind."""
    return np.asarray(text[:, 1:5].view("S4")[:, 0] == layout.prefix[1:].encode())
