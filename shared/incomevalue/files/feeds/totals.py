"""Finds a feed's totals rows and checks them against its other rows, which catches a file that has lost some."""

import re
from collections import Counter
from typing import Any, NamedTuple

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.cells import TypedChunk
from incomevalue.files.feeds.whole_feed import is_live
from incomevalue.files.table import Table

c = pl.col
#: A cell that begins with the label of a totals row.
TOTAL_CELL = r"(?i)^((sub|grand)[- ]?)?totals?\b"
#: The label of a totals row, within the text of the whole row.
_TOTAL_LABEL = re.compile(r"(?i)\b(?:(?:sub|grand)[- ]?)?totals?\b|^\W*(?:sum|trailer)\b")
#: The label of a row that only counts: "Record count", "Number of contracts".
_COUNT_LABEL = re.compile(r"(?i)^\W*(?:(?:record|row|contract|policy) )?count\b|^\W*number of\b")
#: Words in a title or in a row of units which say that amounts are not in dollars: "($000)", "in thousands".
_NOT_IN_DOLLARS = re.compile(r"(?i)\(\$? ?'?000'?s?\)|\$'?000'?s?\b|\bin (?:\$ ?)?(?:thousands|millions|cents)\b")
#: A quick test for the three patterns above. Any row that one of them matches has one of these words in a cell.
_KEYWORDS = "(?i)total|sum|trailer|count|number|000|thousands|millions|cents"
_SUBTOTAL = re.compile("(?i)sub[- ]?total")
_COUNT_IN_WORDS = re.compile(
    r"(?i)([0-9][0-9,]*) *(?:rows?|records?|contracts?|policies)"  # 1,200 contracts
    r"|(?:count|rows|records|contracts|policies)\W+([0-9][0-9,]*)"  # Count: 1,200
)
_WHOLE_NUMBER = re.compile(" *[1-9][0-9,]{0,9} *")
_ANY_NUMBER = re.compile(r"[0-9][0-9,.]*")

#: The columns whose totals are checked.
_AMOUNTS = ("payment", "premium", "paid_to_date", "actuarial_value", "commuted_value", "compensation_value")
#: The columns that have no sum, so that a whole number under one of them is a count.
_NOT_SUMMED = ("contract_id", "form", "sex", "last_name", "birth_date", "first_payment_date")
#: A contract has at least one of these dates, and a totals row has neither.
_CONTRACT_DATES = ("first_payment_date", "birth_date")


class _TotalsRow(NamedTuple):
    """Holds what a row that may be a totals row says."""

    line: int
    #: Its totals in cents, by the names of our columns, and any count as `rows`.
    figures: dict[str, int]
    #: Whether it calls itself a total or a count. One that does not is taken for a totals row only if it adds up.
    is_labelled: bool
    is_subtotal: bool


class TotalsCheck:
    """Checks the totals rows of one feed, a chunk at a time.

    A total may be of all the rows above it, or of those since the last totals row. One at the top of the file is of all
    the rows below it. Any of them may include or leave out the contracts that are terminated.
    """

    def __init__(self, table: Table, places: dict[str, str]) -> None:
        """`places` gives the place of each of our columns that the table has."""
        self._name = table.name
        self._places = places
        self._amounts = [name for name in _AMOUNTS if name in places]
        # Each sum is kept under a column's name, `rows` or `contracts`, and with `live ` before that for the contracts
        # that are not terminated. Counts of what cannot be read are under `malformed`, and `unread ` with a name.
        self._sums: Counter[str] = Counter()
        self._sums_since_last_total: Counter[str] = Counter()
        self._at_the_top: list[_TotalsRow] = []
        self._has_seen_a_total = False
        #: Whether a totals row covers every row so far.
        self.covers_all_rows = False
        self.warnings: list[str] = []
        for title in table.titles:
            self._refuse_if_not_in_dollars(title.line, " ".join(title.cells))

    def add(self, chunk: TypedChunk) -> list[int]:
        """Add up a chunk's rows, check its totals rows, and return the lines of those."""
        rows = chunk.rows
        if chunk.rejects.height:
            rows = rows.with_columns(self._is_unread(chunk, name) for name in self._amounts)
            self._count({"malformed": chunk.rejects.join(rows, on="line", how="anti").height})
        lines = []
        next_to_add = 0
        for index in self._candidates(chunk):
            total = self._read_totals_row(chunk, index)
            if total is None:
                continue
            self._add_rows(rows[next_to_add:index])
            next_to_add = index
            if total.is_labelled and not self._sums["rows"]:
                self._at_the_top.append(total)
            elif not self._check(total):
                continue  # it is an ordinary row after all, and is added up with the next
            self.covers_all_rows = not total.is_subtotal
            lines.append(total.line)
            next_to_add = index + 1
        self._add_rows(rows[next_to_add:])
        return lines

    def finish(self) -> None:
        """Check any totals at the top of the file, and warn if there are totals but rows follow the last of them."""
        for total in self._at_the_top:
            self._check(total)
            self.covers_all_rows = True
        if self._has_seen_a_total and not self.covers_all_rows:
            self.warnings.append(f"{self._name}: has totals, but none at its end; is it cut short?")

    def _is_unread(self, chunk: TypedChunk, name: str) -> pl.Series:
        is_written = chunk.text[self._places[name]].is_not_null()
        return (is_written & chunk.rows[name].is_null()).alias(f"unread {name}")

    def _candidates(self, chunk: TypedChunk) -> pl.Series:
        """Return the indices of the rows that are not contracts and may be totals.

        This is a quick test, since each candidate is slow to judge and there may be millions of rows with no dates.
        """
        is_undated = pl.all_horizontal(c(name).is_null() for name in _CONTRACT_DATES if name in chunk.rows.columns)
        undated = chunk.rows.select(is_undated.arg_true()).to_series()
        if undated.is_empty():
            return undated
        has_an_amount = pl.any_horizontal(False, *(c(name).is_not_null() for name in self._amounts))
        is_bare_amount = chunk.rows[undated].select(c("contract_id").is_null() & has_an_amount).to_series()
        filled_columns = [column.name for column in chunk.text.drop("line") if column.count()]
        text = chunk.text.select(filled_columns)[undated]
        has_keyword = text.select(pl.any_horizontal(pl.all().str.contains(_KEYWORDS))).to_series().fill_null(False)
        return undated.filter(is_bare_amount | has_keyword)

    def _read_totals_row(self, chunk: TypedChunk, index: int) -> _TotalsRow | None:
        """Return what a candidate says, or None if it has neither a label nor amounts without an id."""
        row = chunk.rows.row(index, named=True)
        words = " ".join(cell for cell in chunk.text.drop("line").row(index) if cell)
        self._refuse_if_not_in_dollars(row["line"], words)
        is_labelled = _has_label(words) and not _has_real_id(row)
        cents = {name: round(100 * row[name]) for name in self._amounts if row[name] is not None}
        possible_counts = [chunk.text[place][index] for name, place in self._places.items() if name in _NOT_SUMMED]
        if _COUNT_LABEL.search(words) and len(cents) == 1 and len(_ANY_NUMBER.findall(words)) == 1:
            _, count_as_cents = cents.popitem()  # the row's only number is its count, though it is under an amount
            possible_counts = [str(count_as_cents // 100)]
        if not is_labelled and (row["contract_id"] or not any(cents.values())):
            return None
        figures = cents | _stated_count(words, possible_counts)
        return _TotalsRow(row["line"], figures, is_labelled, is_subtotal=bool(_SUBTOTAL.search(words)))

    def _refuse_if_not_in_dollars(self, line: int, words: str) -> None:
        if unit := _NOT_IN_DOLLARS.search(words):
            raise FormatError(f"{self._name}, line {line}: says {unit[0]!r}, and amounts must be in dollars")

    def _count(self, counts: dict[str, int]) -> None:
        self._sums.update(counts)
        self._sums_since_last_total.update(counts)

    def _add_rows(self, rows: pl.DataFrame) -> None:
        if rows.height:
            self.covers_all_rows = False
        figures = {name: (100 * c(name)).round().cast(pl.Int64, strict=False) for name in self._amounts}
        figures["rows"] = c("line").is_not_null().cast(pl.Int64)
        if "stream" in rows.columns:
            figures["contracts"] = c("contract_id").is_first_distinct().cast(pl.Int64)
        one_if_live = is_live(rows).cast(pl.Int64)
        sums = rows.select(
            *(figure.sum().alias(name) for name, figure in figures.items()),
            *((figure * one_if_live).sum().alias(f"live {name}") for name, figure in figures.items()),
            c("^unread .*$").sum(),
        )
        self._count(sums.row(0, named=True))

    def _check(self, total: _TotalsRow) -> bool:
        """Check a row's figures, and say whether it is a totals row. One that is labelled and wrong stops the feed."""
        unverifiable = [name for name in total.figures if self._sums["malformed"] or self._sums[f"unread {name}"]]
        for name, figure in total.figures.items():
            if name in unverifiable or figure in self._acceptable_totals(name):
                continue
            if not total.is_labelled:
                return False
            raise FormatError(
                f"{self._name}, line {total.line}: the totals row has {_format(name, figure)} for {name}, and the rows "
                f"come to {_format(name, self._sums[name])}; have some been lost, or is the file cut short?"
            )
        if unverifiable or not total.figures:
            cause = "some rows cannot be read" if unverifiable else "it has no amount or count that we use"
            self.warnings.append(f"{self._name}, line {total.line}: the totals row cannot be checked, since {cause}")
        self._has_seen_a_total = True
        self._sums_since_last_total = Counter()
        return True

    def _acceptable_totals(self, name: str) -> set[int]:
        """Return each sum that a figure may rightly be. A count may be of rows or of contracts."""
        names = [name, f"live {name}"]
        if name == "rows":
            names += ["contracts", "live contracts"]
        return {self._sums[name] for name in names} | {self._sums_since_last_total[name] for name in names}


def _has_label(text: str) -> bool:
    return bool(_TOTAL_LABEL.search(text) or _COUNT_LABEL.search(text))


def _has_real_id(row: dict[str, Any]) -> bool:
    """Say whether the cell for the contract's id holds something other than a label or a count."""
    cell = row["contract_id"]
    return bool(cell) and not _has_label(cell) and not cell.isdigit()


def _stated_count(words: str, cells: list[str | None]) -> dict[str, int]:
    """Return the count of rows that stands in a row's words, or else alone in one of these cells, if there is one."""
    if in_words := _COUNT_IN_WORDS.search(words):
        counts = [in_words[1] or in_words[2]]
    else:
        counts = [cell for cell in cells if cell and _WHOLE_NUMBER.fullmatch(cell)]
    return {"rows": int(counts[0].replace(",", ""))} if counts else {}


def _format(name: str, figure: int) -> str:
    return f"{figure:,}" if name == "rows" else f"{figure / 100:,.2f}"
