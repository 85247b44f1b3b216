"""A carrier's in-force feed as typed contracts, a part at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contract_rules import settle_terms
from incomevalue.actuarial.contracts import COLUMNS, REQUIRED
from incomevalue.errors import FormatError, refuse_if_strict
from incomevalue.files.cells import Typed, read_every_row
from incomevalue.files.feeds.apply_layout import translated
from incomevalue.files.feeds.guess_headers import OURS
from incomevalue.files.feeds.headers import with_whole_header
from incomevalue.files.feeds.layout import Layout, layout_text, parse_layout
from incomevalue.files.feeds.plausibility import Doubts
from incomevalue.files.feeds.totals import Totals
from incomevalue.files.feeds.unused import Unused, layout_advice
from incomevalue.files.find_table import find_table
from incomevalue.files.mainframe.extract import extract_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, holding, key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, first_of_each_line, gather, reject, sift, without

MAX_ID_LENGTH, MAX_ADVISOR_ID_LENGTH = 30, 20
_TELLING = [column for column in COLUMNS if column.name in ("contract_id", "birth_date", *REQUIRED)]
ID_RULES = (
    Rule(RejectCode.MISSING, "contract_id", pl.col("contract_id").is_null(), "is empty, and every contract needs it"),
    Rule(
        RejectCode.DOES_NOT_FIT_PVF,
        "contract_id",
        pl.col("contract_id").str.len_chars() > MAX_ID_LENGTH,
        f"is longer than {MAX_ID_LENGTH} characters",
    ),
)


@dataclass
class OpenFeed:
    """`warnings` and `has_totals` are complete only once the chunks have all been read."""

    name: str
    chunks: Iterator[Sifted] = field(default_factory=lambda: iter(()))
    warnings: list[str] = field(default_factory=list)
    has_totals: bool = False


class Checks:
    """What a feed goes through once its cells are typed, whether it came from a file or from a frame."""

    def __init__(self, name: str, unused: Unused, options: ReadOptions, on: date) -> None:
        self._name, self._unused, self._options = name, unused, options
        self._doubts, self._lost = Doubts(name, on), list[pl.DataFrame]()
        #: Complete only after `finish`.
        self.warnings = [*refuse_if_strict(unused.columns(), options.strict), *unused.surroundings()]

    def contracts(self, chunk: Typed, totals: Sequence[int] = ()) -> Sifted:
        """Split a chunk into contracts and rejects. `totals` are the lines that are neither."""
        self.warnings += refuse_if_strict(self._unused.nameless(chunk), self._options.strict)
        contracts, lost = _contracts(chunk, totals, self._unused, self._options)
        self._lost.append(lost)
        self._doubts.add(contracts.rows)
        return contracts

    def finish(self) -> None:
        """Add the warnings that speak of all the rows together."""
        self.warnings += _describe_lost(self._name, gather(self._lost))
        self.warnings += self._doubts.warnings(strict=self._options.strict)


def load_layout(options: ReadOptions) -> Layout | None:
    return parse_layout(layout_text(Path(options.layout))) if options.layout else None


def find_feed(source: Source, options: ReadOptions, layout: Layout | None = None) -> Table | None:
    """Under our own headers, whatever the file's are."""
    if layout is None:
        table = find_table(source, holding(_TELLING, 3), options)
        return table and with_whole_header(table, lambda header: key(header) in OURS)
    source, theirs = replace(source, encoding=layout.encoding), {key(header) for header in layout.headers}
    known = {*theirs, *OURS, *map(key, layout.ignore)}
    if layout.copybook:
        return translated(extract_table(source, layout.copybook, known), layout)

    def is_header(cells: list[str]) -> bool:
        """Or half of one that has two rows."""
        keys = {key(cell) for cell in cells} - {""}
        return sum(k in known or (len(k) > 2 and any(name.endswith(k) for name in theirs)) for k in keys) >= 3

    table = find_table(source, is_header, options.over(layout.options))
    return table and translated(with_whole_header(table, lambda header: key(header) in known, layout.columns), layout)


def open_feed(
    source: Source,
    options: ReadOptions,
    on: date,
    layout: Layout | None = None,
    *,
    names: bool = True,
    needs: Sequence[str] = (),
    also_used: Sequence[str] = (),
) -> OpenFeed:
    """Repeated ids are not yet looked for. Without `names`, what only a PVF needs is not read.

    `needs` are columns that it must have besides a contract's own, and `also_used` headers that the caller reads.
    """
    layout, needed = layout or load_layout(options), ("contract_id", *REQUIRED, *needs)
    options = options.over(layout.options) if layout else options
    if (table := find_feed(source, options, layout)) is None:
        wanted, advice = (
            (layout.headers[:5], f", as {layout.name} says") if layout else (needed[:5], f"; {layout_advice()}")
        )
        raise FormatError(f"{source.name}: not an in-force feed: found no header with {', '.join(wanted)}{advice}")
    unused, places = Unused(table, also_used), table.positions(COLUMNS)
    if absent := [name for name in needed if name not in places]:
        advice = f"; in {layout.name}, name it under [columns], or give it under [constants]" if layout else ""
        raise FormatError("\n".join([f"{table.name}: has no column {', '.join(absent)}{advice}", *unused.columns()]))
    if "stream" in places:
        _refuse_merged_amounts(table, layout)
    checks = Checks(table.name, unused, options, on)
    feed, totals = OpenFeed(table.name, warnings=checks.warnings), Totals(table, places)
    wanted_columns = [column for column in COLUMNS if names or column.kind != "text"]

    def chunks() -> Iterator[Sifted]:
        for chunk in read_every_row(table, wanted_columns, options, on):
            yield checks.contracts(chunk, totals.take(chunk))
        totals.finish()
        if layout and layout.totals and not totals.closed:
            raise FormatError(
                f"{table.name}: has no totals row at its end, and {layout.name} says that it has; is it cut short?"
            )
        feed.warnings += refuse_if_strict(totals.notes, options.strict)
        checks.finish()
        feed.has_totals = totals.closed

    feed.chunks = chunks()
    return feed


def _refuse_merged_amounts(table: Table, layout: Layout | None) -> None:
    """Streams are added up, so one amount that is shown for several would count several times."""
    ours = OURS | {key(header): name for name, header in (layout.columns if layout else {}).items()}
    amounts = {column.name for column in COLUMNS if column.kind == "money"}
    meant = [ours.get(name) for name in table.keys]
    for top, left, bottom, _ in table.merges():
        if table.line < top < bottom and amounts & {*meant[left : left + 1]}:
            place = f"{table.name}, lines {top} to {bottom}"
            raise FormatError(f"{place}: one {meant[left]} is merged over them; give each stream its own")


def _contracts(
    chunk: Typed, totals: Sequence[int], unused: Unused, options: ReadOptions
) -> tuple[Sifted, pl.DataFrame]:
    """The chunk's contracts; and the cells that could not be read, and that no value depends on."""
    rows, lost, c = chunk.rows, chunk.lost, pl.col
    if "advisor_id" in rows.columns:
        unfit = (c("advisor_id").str.len_bytes() > MAX_ADVISOR_ID_LENGTH) | c("advisor_id").str.contains("[^ -~]")
        lost = gather(
            [
                lost,
                reject(
                    rows.filter(unfit),
                    RejectCode.DOES_NOT_FIT_PVF,
                    "advisor_id",
                    f"is over {MAX_ADVISOR_ID_LENGTH} characters, or not ASCII",
                ),
            ]
        )
        rows = rows.with_columns(advisor_id=pl.when(~unfit).then("advisor_id"))
    faults = gather([chunk.rejects, unused.terms(chunk), *([lost] if options.strict else [])])
    if "status" in rows.columns:  # of a contract that has ended, only the id matters
        ended = c("line").is_in(rows.filter(status="terminated")["line"].implode())
        faults = faults.filter(~ended | c("column").is_in(["contract_id", "stream", "row"]))
        kept = ("line", "contract_id", "stream", "status", "carrier", "distributor")
        rows = rows.with_columns(pl.when(~ended).then(c(name)).alias(name) for name in rows.columns if name not in kept)
    if totals:
        rows, faults, lost = (frame.filter(~c("line").is_in(totals)) for frame in (rows, faults, lost))
    rows = restore_zeros(restore_zeros(rows, "cusip", 9), "contract_id", options.id_width)
    faults = first_of_each_line([faults])
    if "contract_id" in rows.columns:  # a frame's rows are checked without their ids
        if faults.height:  # by the id that the contract goes by, so that its other rows can be found
            faults = faults.update(rows.select("line", "contract_id"), on="line")
        rows, unnamed = sift(without(rows, faults), ID_RULES)
    else:
        rows, unnamed = without(rows, faults), faults.clear()
    rows, unsettled = settle_terms(rows)
    return Sifted(rows, gather([faults, unnamed, unsettled])), without(lost, faults)


def _describe_lost(name: str, lost: pl.DataFrame) -> list[str]:
    found = lost.group_by("column", "value", "reason", maintain_order=True).agg(pl.len(), pl.col("line").min())
    outcome = {"status": "those rows are valued as in force, unless a layout says what it means"}
    return [
        f"{name}: {column} = {value!r}, in {count:,} rows from line {line}: {reason}; "
        f"{outcome.get(column, 'it is left out')}"
        for column, value, reason, count, line in found.head(20).iter_rows()
    ] + [f"{name}: and {found.height - 20:,} more such values"] * (found.height > 20)


def restore_zeros(rows: pl.DataFrame, name: str, width: int | None) -> pl.DataFrame:
    if not width or name not in rows.columns or not (rows[name].str.len_bytes() < width).any():
        return rows
    text = pl.col(name)
    return rows.with_columns(pl.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(width)).otherwise(text))
