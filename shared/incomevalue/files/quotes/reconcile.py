"""Applies a table's remarks to its typed quotes, and refuses a table that contradicts itself."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes.remarks import Remark, describe_facts
from incomevalue.files.quotes.wording import MIXED, Facts
from incomevalue.files.table import frame_table
from incomevalue.rejects import Sifted

c = pl.col
#: The facts that say whose quotes a sentence is about. The others state terms of those quotes.
_SUBJECT = ("sex", "age", "lives", "joint_age")


@dataclass
class Reconciler:
    """Gives quotes the facts that their remarks state.

    A remark fills in what its quotes leave empty. It may have exceptions, but it must be true of at least one quote.
    """

    file_name: str
    columns: Sequence[Column]
    options: ReadOptions
    today: date
    #: The date that the user gave. It holds over a remark's, which may be only the day of printing.
    given_date: date | None
    #: The facts that a column or a header may give too. For any other fact, a title is already true of its block.
    contested: Container[str]
    notes: list[str] = field(default_factory=list)
    #: The first remark to state each fact, which a message names if a later one contradicts it.
    _first_stated_in: dict[str, Remark] = field(default_factory=dict)

    def apply(self, quotes: pl.DataFrame, remarks: Sequence[Remark]) -> pl.DataFrame:
        """Return the quotes with the remarks applied in order."""
        as_written = quotes
        for remark in remarks:
            for facts, _ in remark.sentences:
                if remark.is_title and not any(name in self.contested for name in facts):
                    for name in facts:
                        self._first_stated_in.setdefault(name, remark)
                else:
                    quotes = self._apply_sentence(quotes, as_written, remark, facts)
        return quotes

    def _apply_sentence(
        self, quotes: pl.DataFrame, as_written: pl.DataFrame, remark: Remark, facts: Facts
    ) -> pl.DataFrame:
        """Apply the facts of one sentence. `as_written` has the quotes as they were before any remark."""
        in_scope = c("line").is_between(remark.first_line, remark.last_line)
        dates = quotes.filter(in_scope)["date"]
        if dates.is_empty():
            return quotes
        terms = {name: value for name, value in facts.items() if name not in _SUBJECT and value != "none"}
        month = terms.pop("month", None)
        if self.given_date and not dates.count():
            self._note_another_date(remark, self.given_date, terms.pop("date", None), month)
        elif month:
            self._check_month(dates, remark, month)
        if terms and not remark.is_title:
            self._refuse_if_about_some_carriers(quotes, remark)

        subject = _subject_of(facts, remark)
        for name, value in subject.items():
            if name in ("sex", "age") and not quotes.filter(in_scope)[name].count():
                terms[name] = value  # the table does not say whose quotes these are, so the remark does
            elif name in ("lives", "sex") or (name == "age" and not remark.is_title):
                in_scope &= _quotes_for(name, value, remark)
        if quotes.filter(in_scope).is_empty():
            if "age" in subject and not remark.is_title:  # a note may give an example, at any age
                return quotes
            raise FormatError(
                f"{self.file_name}: {remark} speaks of {describe_facts(subject)}, and no quote there is of that kind"
            )
        for name, value in terms.items():
            if not _table_marks_this_kind(as_written.filter(in_scope), name, value):
                quotes = self._fill_in(quotes, in_scope, remark, name, value)
        return quotes

    def _note_another_date(self, remark: Remark, given: date, day: str | None, month: str | None) -> None:
        """Add a note if the remark's day, or else its month, is not that of the date that the user gave."""
        if day is not None:
            agrees = self._can_be_read_as(day, given)
        else:
            agrees = month is None or _is_in_month(given, month)
        if not agrees:
            self.notes.append(
                f"{self.file_name}: {remark} has another date, but the {given} given holds; is that right?"
            )

    def _can_be_read_as(self, text: str, day: date) -> bool:
        """Say whether the text is this day, with either the month or the day first."""
        for order in ("mdy", "dmy"):
            rows, _ = self._read_cell("date", text, replace(self.options, dates=order))
            if rows["date"].to_list() == [day]:
                return True
        return False

    def _check_month(self, dates: pl.Series, remark: Remark, month: str) -> None:
        """Refuse a remark whose month is not that of its quotes, if they are all of one day."""
        days = dates.drop_nulls().unique()
        if days.len() == 1 and not _is_in_month(days[0], month):
            raise FormatError(
                f"{self.file_name}: {remark} gives another month than the quotes' date, {days[0]}; correct one"
            )

    def _refuse_if_about_some_carriers(self, quotes: pl.DataFrame, remark: Remark) -> None:
        """Refuse a note that names one of several carriers, or has a mark that only some of the quotes have."""
        carriers = quotes["carrier"].drop_nulls().unique()
        names_a_carrier = carriers.len() > 1 and any(
            re.search(rf"\b{re.escape(carrier)}\b", remark.text) for carrier in carriers if len(carrier) > 2
        )
        if remark.is_marked or names_a_carrier:
            raise FormatError(
                f"{self.file_name}: {remark} is about only some of the quotes; "
                "give what it says in a column, or put those quotes under a title of their own"
            )

    def _fill_in(self, quotes: pl.DataFrame, in_scope: pl.Expr, remark: Remark, name: str, text: str) -> pl.DataFrame:
        """Give one fact to the quotes in scope that lack it. Refuse it if they all have another value."""
        current = quotes.filter(in_scope)[name]
        if name == "date":
            if current.drop_nulls().n_unique() > 1:  # a history may be headed with the day on which it was drawn up
                return quotes
        elif remark.is_title and (current.has_nulls() or text == MIXED):  # its block has what applies already
            self._first_stated_in.setdefault(name, remark)
            return quotes
        if text == MIXED and not current.has_nulls():
            return quotes
        value = self._typed_value(remark, name, text)
        if not current.has_nulls() and not (current == value).any():
            elsewhere = self._first_stated_in.get(name, "the table")
            raise FormatError(
                f"{self.file_name}: {remark} gives {name} = {text}, but {elsewhere} gives {_format(current[0])}; "
                "correct one of them"
            )
        self._first_stated_in.setdefault(name, remark)
        return quotes.with_columns(c(name).fill_null(pl.when(in_scope).then(pl.lit(value, current.dtype))))

    def _typed_value(self, remark: Remark, name: str, text: str) -> object:
        rows, rejects = self._read_cell(name, text, self.options)
        if rejects.height:
            raise FormatError(f"{self.file_name}: {remark} gives {name} = {text}, which {rejects['reason'][0]}")
        return rows[name][0]

    def _read_cell(self, name: str, text: str, options: ReadOptions) -> Sifted:
        table = frame_table(self.file_name, pl.DataFrame({name: [text]}))
        return read_all_cells(table, self.columns, options, self.today)


def _subject_of(facts: Facts, remark: Remark) -> Facts:
    """Return the facts that say whose quotes a sentence is about. A note on joint quotes is about all of them."""
    if facts.get("lives") == "joint" and not remark.is_title:
        return {"lives": "joint"}
    return {name: facts[name] for name in _SUBJECT if name in facts}


def _quotes_for(name: str, value: str, remark: Remark) -> pl.Expr:
    """Select the quotes that are for these lives, this sex or this age. A title's sex may be that of either life."""
    if name == "lives":
        return c("joint_sex").is_not_null() if value == "joint" else c("joint_sex").is_null()
    if name == "sex" and remark.is_title:
        return (c("sex") == value) | c("joint_sex").eq_missing(value)
    return (c(name).cast(pl.String) == value).fill_null(False)


def _table_marks_this_kind(quotes: pl.DataFrame, name: str, value: str) -> bool:
    """Say whether a fact is about a kind of contract that the table itself tells apart from the rest.

    Where the table marks some quotes as rising, refunded or deferred, a note on that is about those alone.
    """
    other = value if name == "other" else ""

    def other_has(word: str) -> pl.Expr:
        return c("other").str.contains(word).fill_null(False)

    if name == "cola_pct" or "increase" in other:
        marked = other_has("increase") | (c("cola_pct") != 0).fill_null(False)
    elif name == "refund" or "refund" in other:
        marked = other_has("refund") | c("refund").is_not_null()
    elif "deferred" in other:
        marked = other_has("deferred") | (c("first_payment_months") > 1).fill_null(False)
    else:
        return name == "other" and value in quotes["other"]
    return quotes.select(marked).to_series().n_unique() > 1


def _is_in_month(day: date, month: str) -> bool:
    """Say whether a day is in a month that is written like "june, 2025"."""
    return f"{day:%b %Y}".lower() == f"{month[:3]} {month[-4:]}"


def _format(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
