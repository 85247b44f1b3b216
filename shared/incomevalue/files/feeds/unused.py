"""What a feed holds that we do not use. All of it is named, and what is plainly a term of a contract stops its row."""

import difflib
from collections.abc import Iterable

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.arguments import worded
from incomevalue.files.cells import Typed, refuse_unsaved
from incomevalue.files.feeds.guess_headers import guess
from incomevalue.files.table import Table, key
from incomevalue.files.xlsx.sheet_xml import column_letters
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import gather, reject

_GUARANTEES = ["certain_years", "certain_months", "refund"]
#: Terms that more than one of our columns can give.
_SAYING_IT = {"certain_years": _GUARANTEES, "certain_months": _GUARANTEES, "cola_pct": ["cola_pct", "cola_type"]}


def layout_advice() -> str:
    """Return the advice for a file whose columns are not ours."""
    command = worded(python="the command `incomevalue layout FEED`", command_line="`incomevalue layout FEED`")
    return f"describe the file in a layout, which can also ignore a column; {command} drafts one"


class Unused:
    def __init__(self, table: Table, also_used: Iterable[str], advice: str | None = None) -> None:
        """`advice` tells the user what to do about a column that is not used."""
        self._advice = advice or layout_advice()
        found, others = table.positions(COLUMNS), {*map(key, also_used)}
        unused = {
            str(place): header
            for place, header in enumerate(table.headers)
            if str(place) not in (*found.values(), *table.accounted_for) and key(header) not in others
        }
        self._table, self._named = table, {place: header for place, header in unused.items() if header}
        self._nameless = [place for place in unused if place not in self._named]
        self._present = {*found, *(name for name, others in _SAYING_IT.items() if found.keys() & others)}

    def searched(self) -> list[str]:
        """Give the columns whose text `nameless` and `terms` look at, by their names in a chunk."""
        like_terms = [place for place, header in self._named.items() if (found := guess(header)) and found.cells]
        return [*self._nameless, *like_terms]

    def columns(self) -> list[str]:
        """A note on those that have a header."""
        if not self._named:
            return []
        absent = {key(column.name): column.name for column in COLUMNS if column.name not in self._present}

        def described(header: str) -> str:
            close = [
                absent[name] for name in difflib.get_close_matches(key(header).replace("rate", "pct"), absent, 1, 0.8)
            ]
            like = close or [
                found.column for found in filter(None, [guess(header)]) if found.column not in self._present
            ]
            return repr(header) + "".join(f" (is it {name}?)" for name in like)

        names = ", ".join(map(described, self._named.values()))
        return [f"{self._table.name}: columns that are not used: {names}; {self._advice}"]

    def surroundings(self) -> list[str]:
        """Notes on what stands outside the table."""
        table = self._table
        lines = ", ".join(str(title.line) for title in table.titles[:10]) + " and more" * (len(table.titles) > 10)
        notes = {
            f"{table.name}: what stands above the header, on line {lines}, is not used": table.titles,
            f"{table.name}: sheets that are not used: {', '.join(table.other_sheets)}": table.other_sheets,
        }
        return [note for note, applies in notes.items() if applies]

    def nameless(self, chunk: Typed) -> list[str]:
        """A note on each column with no header, the first time that it holds something."""
        notes = []
        for place in list(self._nameless):
            if not chunk.text[place].count():
                continue
            for line in chunk.text["line"].filter(chunk.text[place].str.contains(r"\S"))[:1]:
                self._nameless.remove(place)
                last = place == self._table.beyond
                where = f"column {column_letters(int(place))}{' or beyond' * last}"
                notes.append(f"{self._table.name}, line {line}: {where} has no header, and is not used")
        return notes

    def terms(self, chunk: Typed) -> pl.DataFrame:
        """Rejects for the rows in which one of them plainly states a term that our own columns do not."""
        rejects = []
        for place, header in self._named.items():
            if (found := guess(header)) and found.cells:
                refuse_unsaved(self._table, chunk.text.select("line", place))
                cell = pl.col(place).str.strip_chars()
                states = cell.str.contains(f"(?i)^(?:{found.cells})$") & ~cell.str.contains(found.unless)
                ours = [name for name in _SAYING_IT.get(found.column, [found.column]) if name in chunk.rows.columns]
                said = [pl.col(n) != "in force" if n == "status" else pl.col(n).is_not_null() for n in ours]
                rows = chunk.rows.with_columns(chunk.text.select(cell=cell, states=states))
                why = f"looks like {found.column}, which the value depends on, but is not one of our columns"
                why = f"{why}: {self._advice}"
                stated = reject(
                    rows.filter("states", ~pl.any_horizontal(False, *said).fill_null(False)),
                    RejectCode.UNUSED_TERM,
                    "cell",
                    why,
                )
                rejects.append(stated.with_columns(column=pl.lit(header)))
        return gather(rejects)
