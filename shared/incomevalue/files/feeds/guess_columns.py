"""Guesses which of our columns each column of an export is, from its header and from a sample of its cells."""

import re
from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY, guess_header, names_another_person
from incomevalue.files.feeds.totals import TOTAL_CELL
from incomevalue.files.table import Table, key

#: A column with more different values than this does not hold codes, and its sample stops growing.
MOST_CODES = 500
#: Our columns that a carrier usually gives as codes.
CODED_COLUMNS = {column.name for column in COLUMNS if column.kind == "choice"} | {"frequency"}
#: A cell that says nothing.
EMPTY_CELL = re.compile(r"(?i)\W*|n/?a|null|none")

_DATE = (
    r"[0-9]{1,4}[-/. ]\w{1,9}[-/. ][0-9]{2,4}.*|"  # 2020-03-15 or 15 Mar 20, perhaps with a time
    r"[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}|"  # March 15, 2020
    r"[0-9]{4,9}(\.0+)?|-[0-9]{1,5}|0+"  # a date that is only a number, or a filler of zeros
)
#: A number such as ($1,000.00), 66 2/3% or 10 yrs.
_NUMBER = r"[-($ ]*[0-9.][0-9,. /]*[%)-]?( ?(y|m)[a-z]*)?"
#: A number that is likelier to be an amount or a code than a date.
_SHORT_NUMBER_OR_DECIMAL = "-?[0-9]{1,7}|[0-9,]+[.][0-9]+"
#: What the cells of a column look like, by its kind. Those of any other kind may hold anything.
_CELL_SHAPES = {
    "date": _DATE,
    "participant": r"0*[0-9]{1,4}(\.0)?",
    "money": _NUMBER,
    "number": _NUMBER,
    "whole": _NUMBER,
    "percent": _NUMBER,
}
_REMAINING_GUARANTEE = r"remain|\brem\b|left|unexpired|payments|pmts"
#: For some of our columns, the words in a header which show that it holds something similar, but not the same.
_NEAR_MISSES = {
    "payment": "orig|initial|base|first|annual|year|month|net|prior",
    "premium": "annual|year|month|modal|net|remain|last",
    "certain_years": _REMAINING_GUARANTEE,
    "certain_months": _REMAINING_GUARANTEE,
    "survivor_pct": "reduc|cut|amount|amt",
}
#: The headers of columns that we have no use for, and that say nothing of a contract's terms.
_HARMLESS_HEADER = re.compile(
    r"(?i)name|addr|street|city|state|zip|postal|country|phone|email|ssn|\btin\b|product|branch|region"
)
_GRAND_TOTAL = r"(?i)^(grand[- ]?)?totals?\b"


@dataclass(eq=False)
class ColumnSample:
    """Holds a column's header, and counts of the values in it."""

    header: str
    values: Counter[str] = field(default_factory=Counter)
    #: Whether the column has more than `MOST_CODES` different values, so that `values` has only some of them.
    has_many_values: bool = False

    def add(self, cells: pl.Series) -> None:
        if self.has_many_values:
            return
        counts = cells.drop_nulls().value_counts(name="count").head(MOST_CODES + 1)
        self.values.update(dict(counts.iter_rows()))
        self.has_many_values = len(self.values) > MOST_CODES

    def mostly(self, pattern: str) -> bool:
        """Say whether at least 80% of the cells that say something match the pattern, as is true if none does."""
        filled = {value: count for value, count in self.values.items() if not EMPTY_CELL.fullmatch(value)}
        matching = sum(count for value, count in filled.items() if re.fullmatch(pattern, value, re.IGNORECASE))
        return 10 * matching >= 8 * sum(filled.values())


def sample_columns(table: Table) -> tuple[list[ColumnSample], bool]:
    """Return a sample of each column that has a header, and whether there is a row of totals for the whole file."""
    samples = {str(place): ColumnSample(header) for place, header in enumerate(table.headers) if header}
    has_totals = False
    for rows, _ in table.chunks():
        cells = rows.select(pl.col(samples).str.strip_chars().replace("", None))
        is_half_empty = 2 * pl.sum_horizontal(pl.all().is_null()) >= cells.width
        is_total = cells.select(_any_cell_matches(TOTAL_CELL).fill_null(False) & is_half_empty).to_series()
        if cells.filter(is_total).select(_any_cell_matches(_GRAND_TOTAL).any()).item():
            has_totals = True
        for column in cells.filter(~is_total):
            samples[column.name].add(column)
    return list(samples.values()), has_totals


def match_columns(samples: list[ColumnSample]) -> dict[str, ColumnSample]:
    """Return the carrier's column for each of ours that it seems to have, in the order of the file.

    If several could be the same column of ours, one that has our own name for it is taken, or else the first.
    """
    with_our_names_first = sorted(samples, key=lambda sample: key(sample.header) not in NAMES_BY_KEY)
    matches: dict[str, ColumnSample] = {}
    for sample in with_our_names_first:
        if name := _guess_column(sample):
            matches.setdefault(name, sample)
    return dict(sorted(matches.items(), key=lambda match: samples.index(match[1])))


def is_harmless(sample: ColumnSample) -> bool:
    """Say whether a column can be ignored without asking, as an address can."""
    guess = guess_header(sample.header)
    may_state_a_term = guess is not None and bool(guess.cells)
    return bool(_HARMLESS_HEADER.search(sample.header)) and not may_state_a_term


def is_in_fractions(name: str, sample: ColumnSample) -> bool:
    """Say whether a column of percentages seems to be written as fractions."""
    if BY_NAME[name].kind != "percent" or sample.mostly(r"[0.]+"):
        return False
    if name in ("survivor_pct", "refund_pct"):
        return sample.mostly(r"0*[01]?\.[0-9]+|0*[01]")  # a share, such as 0.5 or 1
    return sample.mostly(r"0*\.0[0-9]+|0+(\.0+)?")  # a rate under 0.1


def _any_cell_matches(pattern: str) -> pl.Expr:
    return pl.any_horizontal(pl.all().str.contains(pattern))


def _guess_column(sample: ColumnSample) -> str | None:
    """Return the column that the header suggests, if the cells agree. If it suggests none, go by the cells alone."""
    name = NAMES_BY_KEY.get(key(sample.header))
    if name is None:
        guess = guess_header(sample.header)
        if guess is None:
            return _guess_from_cells(sample)
        name = guess.column
    return name if _could_be(sample, name) else None


def _guess_from_cells(sample: ColumnSample) -> str | None:
    """Recognise a sex, a frequency or a form by its codes. A column that has only M could be male or monthly."""
    if sample.has_many_values or not sample.values or names_another_person(sample.header):
        return None
    if sample.mostly("m|f|male|female") and not sample.mostly("m"):
        return "sex"
    if sample.mostly("monthly|quarterly|semi.?annual(ly)?|annual(ly)?|[mqsa]") and not sample.mostly("[sam]"):
        return "frequency"
    if sample.mostly(r".*\b(life|certain|j ?& ?s|joint|refund)\b.*") and not _HARMLESS_HEADER.search(sample.header):
        return "form"
    return None


def _could_be(sample: ColumnSample, name: str) -> bool:
    """Say whether a column's cells, and the rest of its header, fit the column of ours that the header suggests."""
    header = sample.header.lower()
    kind = BY_NAME[name].kind
    if name in _NEAR_MISSES and re.search(_NEAR_MISSES[name], header):
        return False
    if name == "last_payment_date" and "last" in header:  # which as often means the latest payment that was made
        return not sample.values
    holds_dates = bool(sample.values) and sample.mostly(_DATE) and not sample.mostly(_SHORT_NUMBER_OR_DECIMAL)
    if holds_dates and (name in CODED_COLUMNS or kind == "money"):
        return False
    return name in CODED_COLUMNS or sample.mostly(_CELL_SHAPES.get(kind, ".*"))
