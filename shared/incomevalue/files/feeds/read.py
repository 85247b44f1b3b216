"""Reads a carrier's in-force feed into typed contracts, a chunk at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contract_rules import settle_terms
from incomevalue.actuarial.contracts import BY_NAME, COLUMNS, REQUIRED
from incomevalue.errors import FormatError, refuse_if_strict
from incomevalue.files.cells import TypedChunk, read_every_row
from incomevalue.files.feeds.apply_layout import apply_layout
from incomevalue.files.feeds.frame_columns import refuse_rows_from_pvf
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY
from incomevalue.files.feeds.headers import with_whole_header
from incomevalue.files.feeds.layout import Layout, parse_layout, read_layout_text
from incomevalue.files.feeds.plausibility import PlausibilityCheck
from incomevalue.files.feeds.totals import TotalsCheck
from incomevalue.files.feeds.unused import UnusedParts, layout_advice
from incomevalue.files.find_table import find_table
from incomevalue.files.mainframe.extract import extract_table
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, header_with, key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, first_of_each_line, gather, reject, sift, without

c = pl.col
MAX_ID_LENGTH = 30
MAX_ADVISOR_ID_LENGTH = 20
_CUSIP_LENGTH = 9
ID_RULES = (
    Rule(RejectCode.MISSING, "contract_id", c("contract_id").is_null(), "is empty, and every contract needs it"),
    Rule(
        RejectCode.DOES_NOT_FIT_PVF,
        "contract_id",
        c("contract_id").str.len_chars() > MAX_ID_LENGTH,
        f"is longer than {MAX_ID_LENGTH} characters",
    ),
)
#: A row is taken for a feed's header if it has `_FEWEST_HEADERS` of these columns, or of those that a layout knows.
_TYPICAL_COLUMNS = [BY_NAME[name] for name in ("contract_id", "birth_date", *REQUIRED)]
_FEWEST_HEADERS = 3
#: The columns that still matter once a contract is terminated.
_KEPT_IF_TERMINATED = ("line", "contract_id", "stream", "status", "carrier", "distributor")
_MOST_LOST_VALUES_LISTED = 20


@dataclass
class OpenFeed:
    """Holds a feed that is being read. `warnings` and `has_totals` are complete only once `chunks` is exhausted."""

    name: str
    chunks: Iterator[Sifted] = field(default_factory=lambda: iter(()))
    warnings: list[str] = field(default_factory=list)
    has_totals: bool = False


class FeedChecks:
    """Checks a feed's rows once its cells are typed, whether it came from a file or from a frame."""

    def __init__(self, name: str, unused: UnusedParts, options: ReadOptions, on: date) -> None:
        self._name = name
        self._unused = unused
        self._options = options
        self._plausibility = PlausibilityCheck(name, on)
        #: The cells that could not be used, in rows that are kept without them.
        self._lost_cells: list[pl.DataFrame] = []
        #: The warnings so far. They are complete only after `finish`.
        self.warnings = [*refuse_if_strict(unused.describe_columns(), options.strict), *unused.describe_surroundings()]

    def contracts(self, chunk: TypedChunk, totals: Sequence[int] = ()) -> Sifted:
        """Split a chunk into contracts and rejects. `totals` are the lines of its totals rows, which are neither."""
        strict = self._options.strict
        self.warnings += refuse_if_strict(self._unused.describe_headerless(chunk), strict)
        rows, lost = _without_unfit_advisor_ids(chunk.rows, chunk.lost)
        rejects = gather([chunk.rejects, self._unused.reject_terms(chunk)])
        if strict:
            rejects = gather([rejects, lost])
        rows, rejects = _blank_out_terminated(rows, rejects)
        if totals:
            is_contract = ~c("line").is_in(totals)
            rows = rows.filter(is_contract)
            rejects = rejects.filter(is_contract)
            lost = lost.filter(is_contract)
        rows = restore_zeros(rows, "cusip", _CUSIP_LENGTH)
        rows = restore_zeros(rows, "contract_id", self._options.id_width)
        rejects = first_of_each_line([rejects])
        self._lost_cells.append(without(lost, rejects))

        contracts = _check_ids_and_terms(rows, rejects)
        self._plausibility.add(contracts.rows)
        return contracts

    def finish(self) -> None:
        """Add the warnings that speak of all the rows together."""
        self.warnings += _describe_lost_cells(self._name, gather(self._lost_cells))
        self.warnings += self._plausibility.warnings(strict=self._options.strict)


def load_layout(options: ReadOptions) -> Layout | None:
    """Read the layout that the options name, if they name one."""
    return parse_layout(read_layout_text(Path(options.layout))) if options.layout else None


def find_feed(source: Source, options: ReadOptions, layout: Layout | None = None) -> Table | None:
    """Return a file's table of contracts, with our own columns in it, or None if no header is found."""
    if layout is None:
        table = find_table(source, header_with(_TYPICAL_COLUMNS, _FEWEST_HEADERS), options)
        if table is None:
            return None
        return with_whole_header(table, lambda header: key(header) in NAMES_BY_KEY)

    source = replace(source, encoding=layout.encoding)
    layout_keys = {key(header) for header in layout.headers}
    known_keys = {*layout_keys, *NAMES_BY_KEY, *(key(header) for header in layout.ignore)}
    if layout.copybook:
        return apply_layout(extract_table(source, layout.copybook, known_keys), layout)

    def is_lower_half(cell_key: str) -> bool:
        """Say whether a cell could be the end of one of the layout's headers, in a header of two rows."""
        return len(cell_key) > 2 and any(layout_key.endswith(cell_key) for layout_key in layout_keys)

    def is_header(cells: list[str]) -> bool:
        cell_keys = {key(cell) for cell in cells} - {""}
        return sum(cell_key in known_keys or is_lower_half(cell_key) for cell_key in cell_keys) >= _FEWEST_HEADERS

    table = find_table(source, is_header, options.over(layout.options))
    if table is None:
        return None
    table = with_whole_header(table, lambda header: key(header) in known_keys, layout.columns)
    return apply_layout(table, layout)


def open_feed(
    source: Source,
    options: ReadOptions,
    on: date,
    layout: Layout | None = None,
    *,
    names: bool = True,
    for_files: bool = False,
    needs: Sequence[str] = (),
    also_used: Sequence[str] = (),
) -> OpenFeed:
    """Check a feed's header, and return the feed with its rows still to be read. `whole_feed` finds repeated ids.

    If `names` is false, the columns of text, which only a PVF needs, are not read. `needs` are the columns that the
    feed must have besides a contract's own. `also_used` are headers that the caller reads itself. `for_files` says that
    PVFs will be written from it.
    """
    layout = layout or load_layout(options)
    if layout:
        options = options.over(layout.options)
    required = ("contract_id", *REQUIRED, *needs)
    table = find_feed(source, options, layout)
    if table is None:
        raise _not_a_feed(source, required, layout)
    if for_files:
        refuse_rows_from_pvf(table)
    unused = UnusedParts(table, also_used)
    places = table.positions(COLUMNS)
    if absent := [name for name in required if name not in places]:
        message = f"{table.name}: has no column {', '.join(absent)}"
        if layout:
            message += f"; in {layout.name}, name it under [columns], or give it under [constants]"
        raise FormatError("\n".join([message, *unused.describe_columns()]))
    if "stream" in places:
        _refuse_merged_amounts(table, layout)
    checks = FeedChecks(table.name, unused, options, on)
    totals = TotalsCheck(table, places)
    feed = OpenFeed(table.name, warnings=checks.warnings)  # one list, to which the checks go on adding
    columns = [column for column in COLUMNS if names or column.kind != "text"]

    def chunks() -> Iterator[Sifted]:
        for chunk in read_every_row(table, columns, options, on):
            yield checks.contracts(chunk, totals.add(chunk))
        totals.finish()
        if layout and layout.totals and not totals.covers_all_rows:
            raise FormatError(
                f"{table.name}: has no totals row at its end, and {layout.name} says that it has; is it cut short?"
            )
        feed.warnings += refuse_if_strict(totals.warnings, options.strict)
        checks.finish()
        feed.has_totals = totals.covers_all_rows

    feed.chunks = chunks()
    return feed


def restore_zeros(rows: pl.DataFrame, name: str, width: int | None) -> pl.DataFrame:
    """Pad the cells of a column that are all digits with zeros to this width, as a spreadsheet may have lost them."""
    if not width or name not in rows.columns or not (rows[name].str.len_bytes() < width).any():
        return rows
    text = c(name)
    return rows.with_columns(pl.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(width)).otherwise(text))


def _not_a_feed(source: Source, required: Sequence[str], layout: Layout | None) -> FormatError:
    message = f"{source.name}: not an in-force feed: found no header with"
    if layout:
        return FormatError(f"{message} {', '.join(layout.headers[:5])}, as {layout.name} says")
    return FormatError(f"{message} {', '.join(required[:5])}; {layout_advice()}")


def _refuse_merged_amounts(table: Table, layout: Layout | None) -> None:
    """Refuse an amount in a cell that is merged over several rows. Streams are added up, so each would count it."""
    name_by_key = dict(NAMES_BY_KEY)
    if layout:
        name_by_key |= {key(header): name for name, header in layout.columns.items()}
    amounts = {}
    for position, header_key in enumerate(table.keys):
        name = name_by_key.get(header_key)
        if name and BY_NAME[name].kind == "money":
            amounts[position] = name
    for top, left, bottom, _ in table.merges():
        if table.line < top < bottom and left in amounts:
            place = f"{table.name}, lines {top} to {bottom}"
            raise FormatError(f"{place}: one {amounts[left]} is merged over them; give each stream its own")


def _without_unfit_advisor_ids(rows: pl.DataFrame, lost: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Empty each advisor's id that a PVF cannot hold. Return the rows, and the lost cells with those ids added."""
    if "advisor_id" not in rows.columns:
        return rows, lost
    is_too_long = c("advisor_id").str.len_bytes() > MAX_ADVISOR_ID_LENGTH
    is_unfit = is_too_long | c("advisor_id").str.contains("[^ -~]")  # anything but printable ASCII
    reason = f"is over {MAX_ADVISOR_ID_LENGTH} characters, or not ASCII"
    unfit = reject(rows.filter(is_unfit), RejectCode.DOES_NOT_FIT_PVF, "advisor_id", reason)
    return rows.with_columns(advisor_id=pl.when(~is_unfit).then("advisor_id")), gather([lost, unfit])


def _blank_out_terminated(rows: pl.DataFrame, rejects: pl.DataFrame) -> Sifted:
    """Empty the terms of each terminated contract and forgive their faults, since only its identity matters."""
    if "status" not in rows.columns:
        return Sifted(rows, rejects)
    is_terminated = c("line").is_in(rows.filter(status="terminated")["line"].implode())
    terms = [name for name in rows.columns if name not in _KEPT_IF_TERMINATED]
    return Sifted(
        rows.with_columns(pl.when(~is_terminated).then(c(name)).alias(name) for name in terms),
        rejects.filter(~is_terminated | c("column").is_in(["contract_id", "stream", "row"])),
    )


def _check_ids_and_terms(rows: pl.DataFrame, rejects: pl.DataFrame) -> Sifted:
    """Remove the rows that are already rejected, and check the ids and the terms of the rest."""
    contracts = without(rows, rejects)
    bad_ids = rejects.clear()
    if "contract_id" in rows.columns:  # a frame's rows are checked without their ids
        if rejects.height:  # each reject gets the id as it was read, so that the contract's other rows can be found
            rejects = rejects.update(rows.select("line", "contract_id"), on="line")
        contracts, bad_ids = sift(contracts, ID_RULES)
    contracts, bad_terms = settle_terms(contracts)
    return Sifted(contracts, gather([rejects, bad_ids, bad_terms]))


def _describe_lost_cells(file_name: str, lost: pl.DataFrame) -> list[str]:
    """Return a warning for each different value that was left out of rows that were kept."""
    values = lost.group_by("column", "value", "reason", maintain_order=True).agg(pl.len(), c("line").min())
    warnings = []
    for column, value, reason, count, line in values.head(_MOST_LOST_VALUES_LISTED).iter_rows():
        if column == "status":
            outcome = "those rows are valued as in force, unless a layout says what it means"
        else:
            outcome = "it is left out"
        warnings.append(f"{file_name}: {column} = {value!r}, in {count:,} rows from line {line}: {reason}; {outcome}")
    if values.height > _MOST_LOST_VALUES_LISTED:
        warnings.append(f"{file_name}: and {values.height - _MOST_LOST_VALUES_LISTED:,} more such values")
    return warnings
