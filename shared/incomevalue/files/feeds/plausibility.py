"""Warns of rows whose cells can each be read, but that are hard to believe as a whole.

A carrier's first feed has no other such check, since there is no earlier one to compare it with.

A date in the wrong format is often still a date: 20075, day 75 of 2020, is 17 December 1954 to a spreadsheet. What
gives it away is the rest of its row. Odd dates can also be true, so no row is rejected here. Only impossible dates
reject a row, in `contract_rules`. Odd ones come in two grades:

- What is far likelier to be a wrong format draws a warning, and stops a feed that is read strictly. The whole feed is
  stopped, since the same column is then wrong in the rows that look right too.
- What real contracts often enough have draws only a warning, even if the feed is read strictly.
"""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, add_absent_columns
from incomevalue.errors import refuse_if_strict
from incomevalue.rejects import without

c = pl.col
#: An income for life must be deferred for some forty years to pay so many premiums in a year.
_MOST_PREMIUMS_A_YEAR = 3
#: This century's dates as YYDDD, taken for a spreadsheet's day numbers, fall before this. Few who were then young are
#: still paid by an annuity of that time, since structured settlements had hardly begun.
_LONG_AGO = date(1975, 1, 1)
#: The columns that the symptoms look at, besides those that every feed has.
_OPTIONAL_COLUMNS = (
    "birth_date",
    "joint_birth_date",
    "death_date",
    "joint_death_date",
    "issue_date",
    "as_of",
    "last_payment_date",
    "certain_months",
    "deferred",
    "tax_status",
)
_WRONG_FORMAT = "a date in another format, such as YYDDD or MMDDYY, or in the wrong century"
_IF_A_SETTLEMENT = "If it is a structured settlement, say so in tax_status"
_IF_TAKEN_OVER = "If the contract took over an older income, leave issue_date empty"


class _Symptom(NamedTuple):
    """Describes one sign that a row's dates have been misread."""

    #: The columns that the warning shows. The symptom is looked for only in the rows that fill the first of them.
    columns: tuple[str, ...]
    test: pl.Expr
    description: str
    #: What to do if the dates are right.
    advice: str = ""
    stops_strict_reading: bool = True


@dataclass
class _Sightings:
    """Holds the number of rows that show a symptom, and the first of them."""

    count: int
    first_row: dict[str, object]


def _years_apart(earlier: pl.Expr, later: pl.Expr, years: float) -> pl.Expr:
    """Say whether `later` is at least so many years after `earlier`. It can turn true a day early, and never late."""
    return later.cast(pl.Int32) - earlier.cast(pl.Int32) >= int(365.25 * years)


def _all_have_reached(age: int) -> pl.Expr:
    """Say whether every life of the contract has reached this age by the first payment."""
    first_payment = c("first_payment_date")
    joint_has_too = _years_apart(c("joint_birth_date"), first_payment, age).fill_null(True)
    return _years_apart(c("birth_date"), first_payment, age) & joint_has_too & (c("form") != "certain")


@lru_cache(maxsize=8)
def _symptoms(on: date) -> list[_Symptom]:
    """List the symptoms. A row is counted under the first that it shows.

    Only the annuitant's youth counts: a joint annuitant, or the payee of a period certain, may be born at any time.
    """
    first_payment = c("first_payment_date")
    born = c("birth_date")
    issued = c("issue_date")
    as_of = c("as_of")
    today = as_of.fill_null(on)
    is_certain = c("form") == "certain"
    not_a_settlement = c("tax_status").ne_missing("structured settlement")
    # These two are counted in days, as a date is stored.
    guarantee_ends = first_payment.cast(pl.Int32) + c("certain_months") * (365.25 / 12)
    payments_end = pl.coalesce(c("last_payment_date").cast(pl.Int32), pl.when(is_certain).then(guarantee_ends))

    def is_under(age: int, day: pl.Expr) -> pl.Expr:
        return ~is_certain & (day >= born) & ~_years_apart(born, day, age)

    def is_long_ago(day: pl.Expr) -> pl.Expr:
        return (day < _LONG_AGO) & _years_apart(day, today, 45)

    life_dates = ("birth_date", "first_payment_date")
    return [
        _Symptom(
            ("as_of", "first_payment_date"),
            _years_apart(as_of, pl.min_horizontal(first_payment, on), 40) | _years_apart(pl.lit(on), as_of, 40),
            f"as_of is 40 years or more from {on}",
        ),
        _Symptom(
            life_dates,
            is_long_ago(first_payment) & is_under(18, first_payment) & not_a_settlement,
            "the first payment is in the annuitant's childhood, before 1975",
            _IF_A_SETTLEMENT,
        ),
        _Symptom(
            life_dates,
            is_long_ago(first_payment) & is_under(35, first_payment) & not_a_settlement,
            "the first payment is before 1975, when the annuitant was under 35",
            _IF_A_SETTLEMENT,
        ),
        _Symptom(
            life_dates,
            _all_have_reached(101) & (first_payment > today),
            "the first payment is still to come, at an age over 100",
        ),
        _Symptom(
            ("first_payment_date",),
            is_certain & _years_apart(today, first_payment, 60) & not_a_settlement,
            "a period certain has 60 years or more to wait for its first payment",
            _IF_A_SETTLEMENT,
        ),
        *(
            _Symptom(
                (end, "first_payment_date"),
                _years_apart(payments_end, today, 25),
                "the payments ended 25 years ago or more",
                "If they did, give the row the status terminated",
            )
            for end in ("last_payment_date", "certain_months")
        ),
        _Symptom(
            ("issue_date", "first_payment_date"),
            _years_apart(first_payment, issued, 20) & ~_all_have_reached(50).fill_null(False) & not_a_settlement,
            "the first payment is 20 years or more before the issue",
            _IF_TAKEN_OVER,
        ),
        _Symptom(
            ("issue_date", "first_payment_date"),
            is_long_ago(issued) & _years_apart(issued, first_payment, 55) & c("deferred").is_null(),
            "the issue is before 1975, and 55 years or more before the first payment",
            "If the dates are right, fill in deferred",
        ),
        *(
            _Symptom(
                (died, "first_payment_date"),
                _years_apart(c(died), pl.min_horizontal(first_payment, today), 40) | _years_apart(today, c(died), 40),
                "a death is 40 years or more before the first payment, or as far in the future",
            )
            for died in ("death_date", "joint_death_date")
        ),
        _Symptom(
            ("issue_date", "first_payment_date"),
            _years_apart(first_payment, issued, 20) & not_a_settlement,
            "the first payment is 20 years or more before the issue",
            _IF_TAKEN_OVER,
            stops_strict_reading=False,
        ),
        _Symptom(
            life_dates,
            is_under(18, first_payment) & not_a_settlement,
            "the first payment is in the annuitant's childhood",
            _IF_A_SETTLEMENT,
            stops_strict_reading=False,
        ),
    ]


class PlausibilityCheck:
    """Counts the rows of a feed that are hard to believe, a chunk at a time."""

    def __init__(self, name: str, on: date) -> None:
        self._name = name
        self._symptoms = _symptoms(on)
        #: The rows that show each symptom, by its index in `_symptoms`.
        self._sightings: dict[int, _Sightings] = {}
        self._overpaid_lines: list[int] = []

    def add(self, rows: pl.DataFrame) -> None:
        """Look through a chunk of contracts."""
        self._overpaid_lines.extend(_overpaid_lines(rows))
        filled_columns = {column.name for column in rows if column.null_count() < rows.height}
        tests = {}
        for index, symptom in enumerate(self._symptoms):
            if symptom.columns[0] in filled_columns:
                tests[index] = (symptom.test & c(symptom.columns[0]).is_not_null()).alias(str(index))
        rows = add_absent_columns(rows, tuple(BY_NAME[name] for name in _OPTIONAL_COLUMNS))
        # Most chunks show no symptom, which one pass over all the tests finds quickly.
        is_seen = rows.lazy().select(test.any() for test in tests.values()).collect()
        for index, test in tests.items():
            if not is_seen[str(index)].item():
                continue
            showing = rows.filter(test)
            if showing.height:
                sightings = self._sightings.setdefault(index, _Sightings(0, showing.row(0, named=True)))
                sightings.count += showing.height
                rows = without(rows, showing)

    def warnings(self, *, strict: bool) -> list[str]:
        """Describe what was found. If `strict`, raise StrictError for dates that are probably misread."""
        warnings = []
        probably_misread = []
        for index, sightings in sorted(self._sightings.items()):
            symptom = self._symptoms[index]
            warning = self._describe(symptom, sightings)
            warnings.append(warning)
            if symptom.stops_strict_reading:
                probably_misread.append(warning)
        refuse_if_strict(probably_misread, strict)
        if lines := self._overpaid_lines:
            warnings.append(
                f"{self._name}: in {len(lines):,} rows from line {lines[0]}, a year's payments are over "
                f"{_MOST_PREMIUMS_A_YEAR} times the premium; is payment in cents, or for more than one payment?"
            )
        return warnings

    def _describe(self, symptom: _Symptom, sightings: _Sightings) -> str:
        row = sightings.first_row
        cells = " and ".join(f"{name} {row[name]}" for name in symptom.columns)
        where = f"{self._name}, line {row['line']}"
        if sightings.count > 1:
            where += f" (the first of {sightings.count:,} such rows)"
        cause = "The likely cause is" if symptom.stops_strict_reading else "That can be true, or can come from"
        sentences = [f"{where}: {symptom.description}: it has {cells}", f"{cause} {_WRONG_FORMAT}"]
        if symptom.advice:
            sentences.append(symptom.advice)
        return ". ".join(sentences)


def _overpaid_lines(rows: pl.DataFrame) -> pl.Series:
    """Return the lines of the incomes for life whose payment is too large for their premium."""
    if "premium" not in rows.columns:
        return rows["line"].clear()
    yearly_income = c("payment") * c("frequency")
    is_overpaid = (c("premium") > 0) & (yearly_income > _MOST_PREMIUMS_A_YEAR * c("premium"))
    return rows.select(c("line").filter(is_overpaid, c("form") != "certain")).to_series()
