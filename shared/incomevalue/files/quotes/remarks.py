"""What a table says of its quotes outside their own cells: it is applied to them, and checked against the rest."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import islice

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes.prose import read_prose
from incomevalue.files.quotes.wording import MIXED, Facts, Wording
from incomevalue.files.source import Source
from incomevalue.files.table import Table, frame_table
from incomevalue.files.xlsx.sheet import Sheet
from incomevalue.files.xlsx.workbook import Workbook
from incomevalue.rejects import Sifted

c = pl.col
_LAST_LINE = 2**62
_NOTES_SHEET = re.compile(r"(?i)note|about|read ?me|assum|info|cover|basis|method|terms|discl")
_MOST_NOTES = 200
#: These say which quotes a sentence is about.
_WHOSE = ("sex", "age", "lives", "joint_age")
#: Other kinds of contract, by the word for them in `other`, with the column that also tells them apart.
_KINDS = {"increase": "cola_pct", "refund": "refund", "deferred": "first_payment_months"}


@dataclass(frozen=True)
class Remark:
    """A title, a note or a sheet's name, with the lines of the quotes that it may speak of."""

    place: str
    text: str
    first_line: int = 0
    last_line: int = _LAST_LINE
    #: A title's facts are given to its block as that is read, so here they are only checked.
    is_title: bool = False
    #: It has a footnote's mark that only some of the quotes have.
    is_marked: bool = False

    @property
    def sentences(self) -> tuple[Wording, ...]:
        return read_prose(self.text)

    def __str__(self) -> str:
        return f"{self.place} ({self.text[:200]!r})"


def remarks_in_workbook(source: Source, table: Table, chosen: str | None) -> list[Remark]:
    """The name of the table's own sheet, and the lines of any sheet of notes."""
    if table.separator != "":
        return []
    workbook, found = Workbook(source), []
    for name, part in workbook.sheets.items():
        is_other = name != chosen if chosen else name in table.other_sheets
        if is_other and not _NOTES_SHEET.search(name):
            continue
        rows = list(islice(Sheet(workbook, part).rows(merged=False), _MOST_NOTES if is_other else 1))
        if is_other:
            found += [Remark(f"line {row.line} of sheet {name}", ", ".join(filter(None, row.cells))) for row in rows]
        elif rows and name.strip().lower() != "life":  # which names the product, and not its guarantee
            found.append(Remark("the sheet's name", name))
    return [remark for remark in found if remark.sentences]


def describe_workbook(table: Table, remarks: Sequence[Remark]) -> list[str]:
    """Notes on what was taken from the rest of a table's workbook, and on the sheets that were not read."""
    meanings = ((remark, meaning_of(sentence.facts)) for remark in remarks for sentence in remark.sentences)
    notes = [f"{table.name}: {remark} is read as {meaning}" for remark, meaning in meanings if meaning]
    if unread := [name for name in table.other_sheets if not _NOTES_SHEET.search(name)]:
        notes.append(f"{table.name}: sheets that are not used: {', '.join(unread)}")
    return notes


def meaning_of(facts: Facts) -> str:
    return ", ".join(f"{name} = {value}" for name, value in facts.items() if value != "none")


@dataclass
class Reconciler:
    """Gives typed quotes the facts of their remarks, and refuses a table that contradicts itself."""

    name: str
    columns: Sequence[Column]
    options: ReadOptions
    today: date
    #: The date that was given as an option. It holds over a remark's, which may be only the day of printing.
    given_date: date | None
    #: The facts that a column or a header may give too. In any other, a title is true of its block already.
    contested: Container[str]
    notes: list[str] = field(default_factory=list)
    _stated_in: dict[str, Remark] = field(default_factory=dict)

    def apply(self, quotes: pl.DataFrame, remarks: Sequence[Remark]) -> pl.DataFrame:
        """A remark fills in what its quotes leave empty. It may have exceptions, but must be true of at least one."""
        own = quotes
        for remark in remarks:
            for sentence in remark.sentences:
                if remark.is_title and not any(name in self.contested for name in sentence.facts):
                    self._stated_in = dict.fromkeys(sentence.facts, remark) | self._stated_in
                else:
                    quotes = self._apply(quotes, own, remark, sentence)
        return quotes

    def _apply(self, quotes: pl.DataFrame, own: pl.DataFrame, remark: Remark, sentence: Wording) -> pl.DataFrame:
        facts, about = dict(sentence.facts), c("line").is_between(remark.first_line, remark.last_line)
        whose = {name: facts.pop(name) for name in _WHOSE if name in facts}
        facts = {name: value for name, value in facts.items() if value != "none"}
        if quotes.filter(about).is_empty():
            return quotes
        if self.given_date and not quotes.filter(about)["date"].count():
            self._note_other_date(remark, self.given_date, facts.pop("date", None), facts.pop("month", None))
        if month := facts.pop("month", None):
            self._check_month(quotes.filter(about)["date"], remark, month)
        if facts and not remark.is_title:
            self._refuse_if_for_some_carriers(quotes, remark)
        if whose.get("lives") == "joint" and not remark.is_title:
            whose = {"lives": "joint"}
        for name, value in whose.items():
            if name in ("sex", "age") and not quotes.filter(about)[name].count():
                facts[name] = value
            elif name in ("lives", "sex") or (name == "age" and not remark.is_title):
                about &= self._those_of(name, value, remark)
        if quotes.filter(about).is_empty():
            if "age" in whose and not remark.is_title:
                return quotes
            raise FormatError(
                f"{self.name}: {remark} speaks of {meaning_of(whose)}, and no quote there is of that kind"
            )
        for name, value in facts.items():
            if not _tells_kinds_apart(own.filter(about), name, value):
                quotes = self._give(quotes, about, remark, name, value)
        return quotes

    def _note_other_date(self, remark: Remark, given: date, day: str | None, month: str | None) -> None:
        differs = month is not None and not _is_in_month(given, month)
        if day is not None:
            readings = (self._cells("date", day, replace(self.options, dates=order)).rows for order in ("mdy", "dmy"))
            differs = not any(rows["date"].to_list() == [given] for rows in readings)
        if differs:
            self.notes.append(f"{self.name}: {remark} has another date, but the {given} given holds; is that right?")

    def _check_month(self, dates: pl.Series, remark: Remark, month: str) -> None:
        days = dates.drop_nulls().unique()
        if days.len() == 1 and not _is_in_month(days[0], month):
            raise FormatError(
                f"{self.name}: {remark} gives another month than the quotes' date, {days[0]}; correct one"
            )

    def _those_of(self, name: str, value: str, remark: Remark) -> pl.Expr:
        if name == "lives":
            return c("joint_sex").is_not_null() if value == "joint" else c("joint_sex").is_null()
        if name == "sex" and remark.is_title:
            return (c("sex") == value) | c("joint_sex").eq_missing(value)
        return (c(name).cast(pl.String) == value).fill_null(False)

    def _give(self, quotes: pl.DataFrame, about: pl.Expr, remark: Remark, name: str, text: str) -> pl.DataFrame:
        said = quotes.filter(about)[name]
        if name == "date" and said.drop_nulls().n_unique() > 1:  # a history may be headed with the day it was drawn up
            return quotes
        if remark.is_title and name != "date" and (said.has_nulls() or text == MIXED):
            self._stated_in.setdefault(name, remark)
            return quotes
        if text == MIXED and not said.has_nulls():
            return quotes
        value = self._typed(remark, name, text)
        if not said.has_nulls() and not (said == value).any():
            elsewhere = self._stated_in.get(name, "the table")
            raise FormatError(
                f"{self.name}: {remark} gives {name} = {text}, but {elsewhere} gives {_shown(said[0])}; "
                "correct one of them"
            )
        self._stated_in.setdefault(name, remark)
        return quotes.with_columns(c(name).fill_null(pl.when(about).then(pl.lit(value, said.dtype))))

    def _typed(self, remark: Remark, name: str, text: str) -> object:
        rows, rejects = self._cells(name, text, self.options)
        if rejects.height:
            raise FormatError(f"{self.name}: {remark} gives {name} = {text}, which {rejects['reason'][0]}")
        return rows[name][0]

    def _cells(self, name: str, text: str, options: ReadOptions) -> Sifted:
        return read_all_cells(frame_table(self.name, pl.DataFrame({name: [text]})), self.columns, options, self.today)

    def _refuse_if_for_some_carriers(self, quotes: pl.DataFrame, remark: Remark) -> None:
        carriers = quotes["carrier"].drop_nulls().unique()
        names = [name for name in carriers if len(name) > 2 and carriers.len() > 1]
        if remark.is_marked or any(re.search(rf"\b{re.escape(name)}\b", remark.text) for name in names):
            raise FormatError(
                f"{self.name}: {remark} is about only some of the quotes; "
                "give what it says in a column, or put those quotes under a title of their own"
            )


def _is_in_month(day: date, month: str) -> bool:
    return f"{day:%b %Y}".lower() == f"{month[:3]} {month[-4:]}"


def _tells_kinds_apart(quotes: pl.DataFrame, name: str, value: str) -> bool:
    """Where the table itself marks some quotes as rising, refunded or deferred, a note on that is about those."""
    for word, column in _KINDS.items():
        if (name == "other" and word in value) or (name == column and word != "deferred"):
            plain = {"cola_pct": c(column) == 0, "first_payment_months": c(column) <= 1}.get(column, pl.lit(False))
            marked = quotes.select(c("other").str.contains(word).fill_null(False) | (c(column).is_not_null() & ~plain))
            return marked.to_series().n_unique() > 1
    return name == "other" and value in quotes["other"]


def _shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
