"""A caller's frame is read as a feed, by the code that matches a file's headers, reads its cells and checks its rows.

`FrameFeed` reads only what a value depends on, and is quick. `open_frame` reads every column, for writing PVFs.
"""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, CERTAIN_YEARS, COLUMNS, REQUIRED, STATUS, TERMS
from incomevalue.errors import FormatError, InputError, RejectedError
from incomevalue.files.cells import read_every_row
from incomevalue.files.feeds.frame_cells import type_columns
from incomevalue.files.feeds.frame_columns import (
    ADDED_COLUMNS,
    NO_PAYOUT,
    has_no_payout,
    refuse_rows_from_pvf,
    with_percent_signs,
)
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY
from incomevalue.files.feeds.read import FeedChecks, OpenFeed
from incomevalue.files.feeds.unused import UnusedParts
from incomevalue.files.feeds.whole_feed import may_repeat, rejects_across_rows
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import Table, floats_as_text, frame_table, key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, describe, gather, without

_ADVICE = "rename a column to one of the feed's, or drop it"
#: The columns that a value, or a check on it, depends on.
_VALUED_COLUMNS = (*TERMS, CERTAIN_YEARS, STATUS, BY_NAME["tax_status"])
#: The columns that only tell rows apart. They are taken as they are, since a frame's need not fit a PVF.
_LABELS = ("contract_id", "carrier", "stream", "distributor", "account_id")


class FrameFeed:
    """This is a frame that has been read and checked. `line` in `rows` and `rejects` counts its rows from 1."""

    def __init__(self, name: str, frame: pl.DataFrame, on: date, *, strict: bool) -> None:
        self._name = name
        self._given = frame
        self._strict = strict
        frame = _flattened(frame)
        table = replace(frame_table(name, pl.DataFrame()), headers=_headers(frame, on))
        unused = _check_columns(table, REQUIRED)
        ours = _our_columns(frame, table)
        self._labels = ours.select(label for label in _LABELS if label in ours)
        background = ThreadPoolExecutor(1)  # the checks below leave a core idle
        self._ids_may_repeat = background.submit(may_repeat, ours.get_column("contract_id", default=pl.Series()))
        background.shutdown(wait=False)

        checks = FeedChecks(name, unused, ReadOptions(strict=strict), on)
        to_type = [with_percent_signs(ours[column.name], frame) for column in _VALUED_COLUMNS if column.name in ours]
        chunk = type_columns(name, to_type, on)
        searched = [frame.to_series(int(place)).cast(pl.String).alias(place) for place in unused.searched_places()]
        chunk = chunk._replace(text=chunk.text.with_columns(searched))
        if NO_PAYOUT in frame.columns:
            chunk = chunk._replace(rows=chunk.rows.with_columns(passes=has_no_payout(frame) & ours["form"].is_null()))
        with _errors_in_rows():
            self.rows, self.rejects = checks.contracts(chunk)
            checks.finish()
        self.warnings = [in_rows(warning) for warning in checks.warnings]

    @property
    def ids(self) -> list[pl.Series]:
        """Give whichever of `contract_id` and `stream` the frame has, just as they were given."""
        ids = []
        for name in ("contract_id", "stream"):
            if name in self._given:
                ids.append(self._given[name])
            elif name in self._labels:
                ids.append(self._labels[name])
        return ids

    @property
    def has_every_id(self) -> bool:
        return "contract_id" in self._labels and not self._label("contract_id").has_nulls()

    @property
    def is_one_contract(self) -> bool:
        """Say whether the frame has one row, or only different streams of one contract."""
        if self._given.height == 1:
            return True
        if "stream" not in self._labels or self._label("stream").drop_nulls().n_unique() < self._given.height:
            return False
        return all(self._label(name).n_unique() == 1 for name in ("contract_id", "carrier") if name in self._labels)

    def labelled(self, contracts: Sifted) -> Sifted:
        """Give rows and rejects the ids and parties of their lines."""
        rows, rejects = contracts
        rows = rows.with_columns(self._label(name).gather(rows["line"] - 1) for name in self._labels.columns)
        return Sifted(rows, self._with_ids(rejects))

    def check_across_rows(self, valued: Sifted) -> Sifted:
        """Reject what only the rows together can show to be wrong, such as streams that disagree.

        Rows that repeat an id each get their own value, as for several cases of one contract. So they draw a warning,
        and are rejected as a file's are only if the frame is read strictly.
        """
        if not self._ids_may_repeat.result():
            return valued
        rows, rejects = self.labelled(valued)
        further_rejects = rejects_across_rows(rows, rejects)
        repeated = further_rejects.filter(code=RejectCode.DUPLICATE.value)
        if repeated.height and not self._strict:
            self.warnings.append(
                f"{self._name}: {repeated.height:,} rows share a contract_id with another, such as row "
                f"{repeated['line'][0]} ({repeated['contract_id'][0]}); each is valued, though a feed's are rejected"
            )
            further_rejects = rejects_across_rows(rows, rejects, allow_repeats=True)
        return Sifted(without(valued.rows, further_rejects), gather([rejects, further_rejects]))

    def rejected_error(self, rejects: pl.DataFrame, heading: str | None = None) -> RejectedError:
        """Make the error that holds all these rejects, and names the first few."""
        rejects = self._with_ids(rejects)
        lines = [in_rows(sentence) for sentence in describe(rejects)]
        if heading:
            lines.insert(0, heading)
        return RejectedError("\n".join(lines), rejects)

    def _label(self, name: str) -> pl.Series:
        """Return ids or parties as text, spelt alike whether the frame holds them as text, integers or floats."""
        text = _without_zero_decimals(self._labels[name]).cast(pl.String).str.strip_chars().replace("", None)
        if BY_NAME[name].kind == "participant":
            return text.str.zfill(4).zip_with(text.str.contains("^[0-9]+$").fill_null(False), text)
        return text

    def _with_ids(self, rejects: pl.DataFrame) -> pl.DataFrame:
        if rejects.is_empty() or "contract_id" not in self._labels:
            return rejects
        return rejects.with_columns(self._label("contract_id").gather(rejects["line"] - 1))


def open_frame(name: str, frame: pl.DataFrame, options: ReadOptions, on: date, needs: Sequence[str]) -> OpenFeed:
    """Open a frame as a feed whose every cell is read, ids, parties and names too. `needs` is as for `open_feed`."""
    frame = _flattened(frame)
    cells = [_without_zero_decimals(with_percent_signs(column, frame)) for column in frame]
    table = replace(frame_table(name, pl.DataFrame(cells)), headers=_headers(frame, on))
    refuse_rows_from_pvf(table)
    checks = FeedChecks(name, _check_columns(table, ("contract_id", *REQUIRED, *needs)), options, on)
    feed = OpenFeed(name, warnings=checks.warnings)

    def chunks() -> Iterator[Sifted]:
        with _errors_in_rows():
            for chunk in read_every_row(table, COLUMNS, options, on):
                yield checks.contracts(chunk)
            checks.finish()

    feed.chunks = chunks()
    return feed


def in_rows(message: str) -> str:
    """Reword a message about a file's lines for a frame, which has rows."""
    return re.sub(r"\bline(?=s? [0-9])", "row", message)


@contextmanager
def _errors_in_rows() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (in_rows(str(error)),)
        raise


def _check_columns(table: Table, needed: Sequence[str]) -> UnusedParts:
    """Refuse a frame that lacks a needed column, and find the columns that are not used."""
    unused = UnusedParts(table, ADDED_COLUMNS, _ADVICE)
    present = table.positions(COLUMNS)
    absent = [name for name in needed if name not in present]
    if absent:
        raise FormatError("\n".join([f"{table.name}: has no column {', '.join(absent)}", *unused.describe_columns()]))
    return unused


def _without_zero_decimals(cells: pl.Series) -> pl.Series:
    """Turn floats into text, with 77.0 as 77. One empty cell makes pandas hold a column of numeric ids as floats."""
    if not cells.dtype.is_float():
        return cells
    return floats_as_text(cells.fill_nan(None)).str.replace(r"^([0-9]{1,15})\.0$", "$1")


def _our_columns(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Select the frame's columns that mean one of the feed's, under the feed's names."""
    return frame.select(pl.nth(int(place)).alias(name) for name, place in table.positions(COLUMNS).items())


def _flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """Take a frame's columns as a Parquet file's are taken: a struct's fields apart, and lists or bytes as text."""
    for name, dtype in frame.schema.items():
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
            table = frame_table(name, frame[name].to_frame())
            headers = {str(place): header for place, header in enumerate(table.headers)}
            no_rows = pl.DataFrame(schema=dict.fromkeys(headers, pl.String))
            text = pl.concat([no_rows, *(chunk.rows.drop("line") for chunk in table.chunks())]).rename(headers)
            place = frame.get_column_index(name)
            frame = pl.DataFrame([*frame.get_columns()[:place], *text, *frame.get_columns()[place + 1 :]])
    return frame


def _headers(frame: pl.DataFrame, on: date) -> list[str]:
    """List the headers. One that means a column of ours, and adds nothing to it, is marked so that it goes unused.

    A caller often makes `sex` from `gender`, and keeps both. Twins that differ are left, to be refused as a file's are.
    """
    headers = []
    for header in frame.columns:
        name = NAMES_BY_KEY.get(key(header), header)
        if name != header and name in frame and not _adds_to(frame[name], frame[header].alias(name), on):
            headers.append(f"{header} (repeated)")
        else:
            headers.append(header)
    return headers


def _adds_to(ours: pl.Series, twin: pl.Series, on: date) -> bool:
    """Say whether a twin states, in any row, something that our column does not."""
    if BY_NAME[ours.name] not in _VALUED_COLUMNS:
        return False
    with suppress(InputError):  # as for dates whose order is in doubt, which the caller has settled in our column
        our_values = type_columns("", [ours], on).rows[ours.name]
        twin_values = type_columns("", [twin], on).rows[ours.name]
        return (twin_values.is_not_null() & twin_values.ne_missing(our_values)).any()
    return (twin.is_not_null() & ours.is_null()).any()
