"""A caller's frame as a feed.

Its headers are matched, its cells read and its rows checked by the code that does so for a file. A column that the
reader of cells would hand back unchanged skips that step, which keeps a typed frame quick.
"""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, CERTAIN_YEARS, COLUMNS, REQUIRED, STATUS, TERMS
from incomevalue.columns import Column
from incomevalue.errors import InputError
from incomevalue.files.cells import Typed, read_every_row
from incomevalue.files.feeds.guess_headers import OURS
from incomevalue.files.feeds.read import Checks
from incomevalue.files.feeds.unused import Unused
from incomevalue.files.feeds.whole_feed import across_rows, may_repeat
from incomevalue.files.fillers import may_hold_filler_dates
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import frame_table, key
from incomevalue.rejects import Sifted, describe, first_of_each_line, gather, without

_ADVICE = "rename a column to one of the feed's, or drop it"
#: The columns that a value, or a check on it, depends on.
_READ = (*TERMS, CERTAIN_YEARS, STATUS, BY_NAME["tax_status"])
#: These only tell rows apart. They are taken as they are, since a frame's need not fit a PVF.
_LABELS = ("contract_id", "carrier", "stream", "distributor", "account_id")
#: By each column that is in percent, the one in which `read_feed` says which of its small values are meant.
_CONFIRMING = {column.name: f"{column.name}_confirmed" for column in COLUMNS if column.doubtful}


class FrameFeed:
    """A frame, read and checked. `line` in `rows` and `rejects` is the number of the frame's row, from 1."""

    def __init__(self, name: str, frame: pl.DataFrame, on: date, *, strict: bool) -> None:
        if not isinstance(frame, pl.DataFrame):
            kind = f"{type(frame).__module__.partition('.')[0]} {type(frame).__name__}"
            raise InputError(f"{name}: must be a polars DataFrame, and is a {kind}")
        self._name, self._given, self._strict = name, frame, strict
        frame = _flattened(frame)
        table = replace(frame_table(name, pl.DataFrame()), headers=_headers(frame, on))
        unused = Unused(table, ["line", *_CONFIRMING.values()], _ADVICE)
        ours = frame.select(pl.nth(int(place)).alias(column) for column, place in table.positions(COLUMNS).items())
        if absent := [column for column in REQUIRED if column not in ours]:
            raise InputError("\n".join([f"{name}: has no column {', '.join(absent)}", *unused.columns()]))
        self._labels = ours.select(label for label in _LABELS if label in ours)
        background = ThreadPoolExecutor(1)  # the checks below leave a core idle
        self._ids_may_repeat = background.submit(may_repeat, ours.get_column("contract_id", default=pl.Series()))
        background.shutdown(wait=False)

        checks = Checks(name, unused, ReadOptions(strict=strict), on)
        chunk = _typed(name, [_with_percent_signs(ours[one.name], frame) for one in _READ if one.name in ours], on)
        searched = (frame.to_series(int(place)).cast(pl.String).alias(place) for place in unused.searched())
        text = chunk.text.with_columns(searched)
        try:
            self.rows, self.rejects = checks.contracts(chunk._replace(text=text))
            checks.finish()
        except InputError as error:
            raise InputError(_in_rows(str(error))) from None
        self.warnings = [_in_rows(warning) for warning in checks.warnings]

    @property
    def ids(self) -> list[pl.Series]:
        """Whichever of `contract_id` and `stream` the frame has, just as they were given."""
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

    def labelled(self, contracts: Sifted) -> Sifted:
        """Give rows and rejects the ids and parties of their lines."""
        rows, rejects = contracts
        rows = rows.with_columns(self._label(name).gather(rows["line"] - 1) for name in self._labels.columns)
        return Sifted(rows, self._with_ids(rejects))

    def closed(self, valued: Sifted) -> Sifted:
        """Make the closing check on what has been valued.

        Rows that repeat an id each get their own value, as for several cases of one contract. So they draw a warning,
        and are rejected as a file's are only if the frame is read strictly.
        """
        if not self._ids_may_repeat.result():
            return valued
        rows, rejects = self.labelled(valued)
        late = across_rows(rows, rejects)
        if not self._strict and (repeated := late.filter(column="contract_id")).height:
            self.warnings.append(
                f"{self._name}: {repeated.height:,} rows share a contract_id with another, such as row "
                f"{repeated['line'][0]} ({repeated['contract_id'][0]}); each is valued, though a feed's are rejected"
            )
            late = across_rows(rows, rejects, allow_repeats=True)
        return Sifted(without(valued.rows, late), gather([rejects, late]))

    def describe(self, rejects: pl.DataFrame) -> list[str]:
        """Give the first few rejects as sentences."""
        return [_in_rows(text) for text in describe(self._with_ids(rejects))]

    def _label(self, name: str) -> pl.Series:
        return self._labels[name].cast(pl.String).str.strip_chars().replace("", None)

    def _with_ids(self, rejects: pl.DataFrame) -> pl.DataFrame:
        if rejects.is_empty() or "contract_id" not in self._labels:
            return rejects
        return rejects.with_columns(self._label("contract_id").gather(rejects["line"] - 1))


def with_percents_confirmed(contracts: pl.DataFrame) -> pl.DataFrame:
    """Record the percentages that look like fractions and were read from a file, where they had a % sign.

    A number has no such sign, so these contracts would otherwise be rejected when they come back as a frame.
    """
    for name, confirming in _CONFIRMING.items():
        if name in contracts.columns and (small := _is_doubtful(BY_NAME[name], contracts[name])).any():
            contracts = contracts.with_columns(pl.when(small).then(name).alias(confirming))
    return contracts


def _with_percent_signs(cells: pl.Series, frame: pl.DataFrame) -> pl.Series:
    """Write a % sign after the values that `with_percents_confirmed` recorded, unless they have been changed since."""
    confirming = _CONFIRMING.get(cells.name)
    if confirming is None or confirming not in frame.columns or not cells.dtype.is_numeric():
        return cells
    text = cells.cast(pl.String)
    confirmed = cells.eq_missing(frame[confirming].cast(pl.Float64, strict=False))
    return (text + "%").zip_with(confirmed, text)


def _is_doubtful(column: Column, numbers: pl.Series) -> pl.Series:
    if column.doubtful is None:
        return pl.Series(dtype=pl.Boolean)
    return numbers.is_between(*column.doubtful)


def _in_rows(message: str) -> str:
    """A frame has rows where a file has lines."""
    return re.sub(r"\bline(?=s? [0-9])", "row", message)


def _flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """Take a frame's columns as a Parquet file's are taken: a struct's fields apart, and lists or bytes as text."""
    for name, dtype in frame.schema.items():
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
            table = frame_table(name, frame[name].to_frame())
            headers = {str(place): header for place, header in enumerate(table.headers)}
            none = pl.DataFrame(schema=dict.fromkeys(headers, pl.String))
            text = pl.concat([none, *(chunk.rows.drop("line") for chunk in table.chunks())]).rename(headers)
            place = frame.get_column_index(name)
            frame = pl.DataFrame([*frame.get_columns()[:place], *text, *frame.get_columns()[place + 1 :]])
    return frame


def _headers(frame: pl.DataFrame, on: date) -> list[str]:
    """List the headers. One that means a column of ours, and adds nothing to it, is marked so that it goes unused.

    A caller often makes `sex` from `gender`, and keeps both. Twins that differ are left, to be refused as a file's are.
    """
    headers = []
    for header in frame.columns:
        name = OURS.get(key(header), header)
        if name != header and name in frame and not _adds_to(frame[name], frame[header].alias(name), on):
            headers.append(f"{header} (repeated)")
        else:
            headers.append(header)
    return headers


def _adds_to(ours: pl.Series, twin: pl.Series, on: date) -> bool:
    """Say whether a twin states, in any row, something that our column does not."""
    if BY_NAME[ours.name] not in _READ:
        return False
    with suppress(InputError):  # as for dates whose order is in doubt, which the caller has settled in our column
        one, other = (_typed("", [cells], on).rows[ours.name] for cells in (ours, twin))
        return (other.is_not_null() & other.ne_missing(one)).any()
    return (twin.is_not_null() & ours.is_null()).any()


def _typed(name: str, cells: Sequence[pl.Series], on: date) -> Typed:
    """Type the columns, which go by our names, as one chunk. Its `text` has only `line`."""
    ready = {given.name: typed for given in cells if (typed := _as_it_is(BY_NAME[given.name], given)) is not None}
    unread = [BY_NAME[given.name] for given in cells if given.name not in ready]
    lines = pl.select(line=pl.int_range(1, cells[0].len() + 1))
    if not unread:
        return Typed(lines, lines.with_columns(ready.values()), gather([]), gather([]))

    names = {column.name for column in unread} | {column.defaults_with for column in unread}
    names |= {name for column in unread for name in column.empty_matters_with}
    columns = [BY_NAME[given.name] for given in cells if given.name in names]
    # The reader passes over an empty row, and here every row must come back.
    table = frame_table(name, pl.DataFrame([given for given in cells if given.name in names]).with_columns(_row=True))
    chunks = list(read_every_row(table, columns, ReadOptions(), on))
    read = pl.concat((chunk.rows for chunk in chunks), how="diagonal").drop("line").to_dict()
    rejects = first_of_each_line(chunk.rejects for chunk in chunks)
    rows = lines.with_columns((ready | read).values())
    return Typed(lines, rows, rejects, gather(chunk.lost for chunk in chunks))


def _as_it_is(column: Column, given: pl.Series) -> pl.Series | None:
    """Give the column in our type, if the reader of cells would find nothing in it to change or to reject."""
    if not given.count():
        return pl.Series(given.name, dtype=column.dtype).extend_constant(None, given.len())
    is_words = column.kind == "choice" and given.dtype == pl.String
    is_whole = given.dtype.is_integer() and column.dtype.is_numeric()
    if not (given.dtype == column.dtype or is_words or is_whole):
        return None
    typed = given.cast(column.dtype, strict=False)
    if typed.null_count() > given.null_count():
        return None
    if column.kind == "date" and may_hold_filler_dates(typed):
        return None
    if typed.dtype.is_float() and (not typed.is_finite().all() or _is_doubtful(column, typed).any()):
        return None
    if column.kind == "percent" and not (typed.round(7) == typed).all():
        return None
    return typed
