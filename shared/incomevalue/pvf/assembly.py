"""These functions lay contracts' records out as the lines of a file, which are the rows of one array of bytes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.files.fixed_width import Bytes, Integers, write_records
from incomevalue.pvf.fields import LENGTH, Field, RecordLayout

#: The column with the number, counted from 0, of the contract that a row belongs to.
CONTRACT_NUMBER = "_contract_number"


class RecordsToWrite(NamedTuple):
    """These are records of one kind: one for each of `rows`, which are in the order of their contracts."""

    layout: RecordLayout
    rows: pl.LazyFrame
    #: The value of each field, by its name. Any other field is left blank.
    fields: Mapping[str, pl.Expr]


class Lines(NamedTuple):
    """These are the finished records of some contracts."""

    #: A row for each record, with its line end.
    text: Bytes
    #: For each contract, the number of its records.
    counts: Integers


def assemble(kinds: Sequence[RecordsToWrite], contract_count: int) -> Lines:
    """Write the records a kind at a time, so that each contract has its own together, in the order of `kinds`."""
    queries = []
    for layout, rows, fields in kinds:
        cells = {name: layout[name].written(value) for name, value in fields.items()}
        queries.append(rows.select(CONTRACT_NUMBER, **cells))
    frames = pl.collect_all(queries, engine="in-memory")  # This engine starts more quickly.

    contract_numbers = [frame[CONTRACT_NUMBER].to_numpy() for frame in frames]
    counts_by_kind = np.array([np.bincount(numbers, minlength=contract_count) for numbers in contract_numbers])
    total_counts = counts_by_kind.sum(axis=0)
    text = np.empty((total_counts.sum(), LENGTH + 1), np.uint8)

    next_free_line = _starts(total_counts)
    for kind, frame, numbers, counts in zip(kinds, frames, contract_numbers, counts_by_kind, strict=True):
        # A contract's records of this kind move together, from their rows in the frame to its next free lines.
        shift = next_free_line - _starts(counts)
        lines = np.arange(len(numbers)) + shift[numbers]
        places = {field.name: (field.start - 1, field.width) for field in kind.layout.fields}
        write_records(text, lines, kind.layout.line().encode(), frame.drop(CONTRACT_NUMBER), places)
        next_free_line += counts
    return Lines(text, total_counts)


def _starts(counts: Integers) -> Integers:
    """Return where each run starts, when runs of these lengths follow one another."""
    return np.asarray(counts.cumsum() - counts)


def split_into_lines(records: pl.Series) -> Lines:
    """Return the lines of contracts that each have their records as one text, with line ends between them."""
    sizes = records.str.len_bytes().fill_null(0).to_numpy().astype(np.int64) + 1
    counts, left_over = np.divmod(sizes, LENGTH + 1)
    if left_over.any():
        raise AssertionError("a record is not 300 bytes long")
    text = bytearray(b"\n").join([*records.cast(pl.Binary).to_list(), b""])
    return Lines(np.frombuffer(text, np.uint8).reshape(-1, LENGTH + 1), counts)


def overwrite(text: Bytes, rows: Integers | slice, start: int, letters: str) -> None:
    """Write the same letters in each of these rows, from a position that counts from 1."""
    text[rows, start - 1 : start - 1 + len(letters)] = np.frombuffer(letters.encode(), np.uint8)


def fill_in(text: Bytes, rows: Integers, field: Field, values: pl.Series) -> None:
    """Write a value in the field of each of these rows. An empty value leaves its field as it is."""
    cells = pl.select(field.written(pl.lit(values)).alias(field.name))
    write_records(text, rows, b"", cells, {field.name: (field.start - 1, field.width)})


def is_of_kind(text: Bytes, layout: RecordLayout) -> NDArray[np.bool_]:
    """Return whether each row is a record of this layout."""
    kinds = text[:, 1:5].view("S4")[:, 0]
    return np.asarray(kinds == layout.kind_bytes)
