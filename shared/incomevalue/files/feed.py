"""A carrier's in-force feed, as CSV, xlsx or Parquet."""

from collections.abc import Iterable, Iterator
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, REQUIRED
from incomevalue.errors import InputError
from incomevalue.files.cells import read_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, find_table, holding
from incomevalue.rejects import REJECTS, Rule, Sifted, gather, reject, sift, without

MAX_ID_LENGTH = 30


def find_feed(source: Source, options: ReadOptions) -> Table | None:
    telling = [column for column in COLUMNS if column.name in ("contract_id", "birth_date", *REQUIRED)]
    return find_table(source, holding(telling, 3), options)


def open_feed(source: Source, options: ReadOptions) -> Table:
    needed = ("contract_id", *REQUIRED)
    table = find_feed(source, options)
    if table is None:
        raise InputError(f"{source.name}: not an in-force feed: found no header with {', '.join(needed)}")
    table.require(COLUMNS, needed)
    return table


def feed_chunks(table: Table, options: ReadOptions, on: date, *, names: bool = True) -> Iterator[Sifted]:
    """Typed contracts, a part of the file at a time. Repeated ids are not yet looked for."""
    wanted = [column for column in COLUMNS if names or column.kind != "text"]
    for rows, unreadable in read_cells(table, wanted, options, on):
        rows = restore_zeros(rows, "cusip", 9)
        rows, unnamed = sift(restore_zeros(rows, "contract_id", options.id_width), ID_RULES)
        yield Sifted(rows, gather([unreadable, unnamed]))


ID_RULES = (
    Rule("contract_id", pl.col("contract_id").is_null(), "is empty, and every contract needs it"),
    Rule(
        "contract_id",
        pl.col("contract_id").str.len_chars() > MAX_ID_LENGTH,
        f"is longer than {MAX_ID_LENGTH} characters",
    ),
)


def restore_zeros(rows: pl.DataFrame, name: str, width: int | None) -> pl.DataFrame:
    if not width or name not in rows.columns or not (rows[name].str.len_bytes() < width).any():
        return rows
    text = pl.col(name)
    return rows.with_columns(pl.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(width)).otherwise(text))


def _repeated_ids(accepted: pl.DataFrame, rejects: pl.DataFrame) -> pl.DataFrame:
    """Rejects for the accepted rows whose id stands on another line too: we cannot know which line is right.

    Two carriers may use one id. A rejected line's carrier is not known, so its id counts against every carrier.
    """
    seen = pl.concat([frame.select("line", "contract_id") for frame in (accepted, rejects)]).drop_nulls()
    if seen["contract_id"].hash().n_unique() == seen.height:
        return REJECTS.to_frame()
    within = ["contract_id", *(["carrier"] if "carrier" in accepted.columns else [])]
    lines = seen.group_by("contract_id").agg(lines=pl.col("line").sort().head(5).cast(pl.String).str.join(", "))
    twice = (pl.len().over(within) > 1) | pl.col("contract_id").is_in(rejects["contract_id"].implode())
    rows = accepted.filter(twice).join(lines, on="contract_id")
    return reject(rows, "contract_id", pl.format("is on lines {}; keep one row for each contract", "lines"))


def whole_feed(name: str, chunks: Iterable[Sifted]) -> Sifted:
    """The closing check on a feed, for what only all of it together can show."""
    parts = list(chunks)
    if not any(part.rows.height or part.rejects.height for part in parts):
        raise InputError(f"{name}: has no contracts")
    rows, rejects = pl.concat(part.rows for part in parts), gather(part.rejects for part in parts)
    repeated = _repeated_ids(rows, rejects)
    return Sifted(without(rows, repeated), gather([rejects, repeated]))
