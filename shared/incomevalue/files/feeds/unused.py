"""Reports all that a feed holds and we do not use, and rejects the rows in which that is plainly a contract's term."""

import difflib
from collections.abc import Iterable

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.arguments import worded
from incomevalue.files.cells import TypedChunk, refuse_unsaved_formulas
from incomevalue.files.feeds.guess_headers import HeaderGuess, guess_header
from incomevalue.files.table import Table, key
from incomevalue.files.xlsx.sheet_xml import column_letters
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import gather, reject

c = pl.col
_GUARANTEES = ["certain_years", "certain_months", "refund"]
#: For a term that more than one of our columns can give, all those columns.
_GIVEN_BY = {"certain_years": _GUARANTEES, "certain_months": _GUARANTEES, "cola_pct": ["cola_pct", "cola_type"]}
_MOST_LINES_LISTED = 10


def layout_advice() -> str:
    """Return the advice for a file whose columns are not ours."""
    command = worded(python="the command `incomevalue layout FEED`", command_line="`incomevalue layout FEED`")
    return f"describe the file in a layout, which can also ignore a column; {command} drafts one"


class UnusedParts:
    """Keeps track of the parts of one table that are not used."""

    def __init__(self, table: Table, also_used: Iterable[str], advice: str | None = None) -> None:
        """`also_used` are headers that the caller reads itself. `advice` says what to do about an unused column."""
        self._table = table
        self._advice = advice or layout_advice()
        our_places = table.positions(COLUMNS)
        used_places = {*our_places.values(), *table.accounted_for}
        used_keys = {key(header) for header in also_used}
        #: The header of each unused column that has one, by its place.
        self._headers: dict[str, str] = {}
        #: The places of the columns that have no header, and have not yet been seen to hold anything.
        self._headerless: list[str] = []
        for position, header in enumerate(table.headers):
            place = str(position)
            if place in used_places or key(header) in used_keys:
                continue
            if header:
                self._headers[place] = header
            else:
                self._headerless.append(place)
        #: The term that each unused column seems to give, if it seems to give one, by its place.
        self._suspected_terms: dict[str, HeaderGuess] = {}
        for place, header in self._headers.items():
            guess = guess_header(header)
            if guess and guess.cells:
                self._suspected_terms[place] = guess
        #: Our columns that the table has, or whose term it gives in another of ours.
        self._present = {*our_places, *(name for name, givers in _GIVEN_BY.items() if our_places.keys() & givers)}

    def searched_places(self) -> list[str]:
        """Return the places of the columns whose text `describe_headerless` and `reject_terms` look at."""
        return [*self._headerless, *self._suspected_terms]

    def describe_columns(self) -> list[str]:
        """Return a warning that names the unused columns that have a header, if there are any."""
        if not self._headers:
            return []
        absent = {key(column.name): column.name for column in COLUMNS if column.name not in self._present}
        descriptions = []
        for header in self._headers.values():
            name = self._probably_meant(header, absent)
            descriptions.append(f"{header!r} (is it {name}?)" if name else repr(header))
        return [f"{self._table.name}: columns that are not used: {', '.join(descriptions)}; {self._advice}"]

    def describe_surroundings(self) -> list[str]:
        """Return warnings about what stands above the header, and about other sheets."""
        table = self._table
        warnings = []
        if table.titles:
            lines = ", ".join(str(title.line) for title in table.titles[:_MOST_LINES_LISTED])
            if len(table.titles) > _MOST_LINES_LISTED:
                lines += " and more"
            warnings.append(f"{table.name}: what stands above the header, on line {lines}, is not used")
        if table.other_sheets:
            warnings.append(f"{table.name}: sheets that are not used: {', '.join(table.other_sheets)}")
        return warnings

    def describe_headerless(self, chunk: TypedChunk) -> list[str]:
        """Return a warning for each column with no header, the first time that it holds something."""
        warnings = []
        for place in list(self._headerless):
            cells = chunk.text[place]
            if not cells.count():
                continue
            filled_lines = chunk.text["line"].filter(cells.str.contains(r"\S"))
            if filled_lines.is_empty():
                continue
            self._headerless.remove(place)
            where = f"column {column_letters(int(place))}"
            if place == self._table.beyond:
                where += " or beyond"
            warnings.append(f"{self._table.name}, line {filled_lines[0]}: {where} has no header, and is not used")
        return warnings

    def reject_terms(self, chunk: TypedChunk) -> pl.DataFrame:
        """Reject the rows in which an unused column plainly states a term that our own columns do not."""
        rejects = []
        for place, guess in self._suspected_terms.items():
            refuse_unsaved_formulas(self._table, chunk.text.select("line", place))
            cell = c(place).str.strip_chars()
            states_term = cell.str.contains(f"(?i)^(?:{guess.cells})$") & ~cell.str.contains(guess.unless)
            rows = chunk.rows.with_columns(chunk.text.select(cell=cell, states_term=states_term))
            rows = rows.filter("states_term", ~_is_given(guess.column, chunk.rows))
            reason = (
                f"looks like {guess.column}, which the value depends on, but is not one of our columns: {self._advice}"
            )
            rejected = reject(rows, RejectCode.UNUSED_TERM, "cell", reason)
            rejects.append(rejected.with_columns(column=pl.lit(self._headers[place])))
        return gather(rejects)

    def _probably_meant(self, header: str, absent: dict[str, str]) -> str | None:
        """Return the absent column that a header misspells, or else suggests. `absent` has those names by key."""
        closest = difflib.get_close_matches(key(header).replace("rate", "pct"), absent, n=1, cutoff=0.8)
        if closest:
            return absent[closest[0]]
        guess = guess_header(header)
        if guess and guess.column not in self._present:
            return guess.column
        return None


def _is_given(term: str, rows: pl.DataFrame) -> pl.Expr:
    """Select the rows in which our own columns give a term. The status "in force" is the default, and gives none."""
    names = [name for name in _GIVEN_BY.get(term, [term]) if name in rows.columns]
    given = [c(name) != "in force" if name == "status" else c(name).is_not_null() for name in names]
    return pl.any_horizontal(False, *given).fill_null(False)
