"""Rows whose cells can each be read, and that are hard to believe as a whole. A first feed has no other check.

A date in the wrong format is often still a date: 20075, day 75 of 2020, is 17 December 1954 to a spreadsheet. What
gives it away is the rest of its row. Odd dates can also be true, so none rejects its row here (the
impossible ones are in `contract_rules`), and there are two grades:

- What is far likelier to be a wrong format draws a warning, and stops a feed that is read strictly. The whole feed is
  stopped, since the same column is then wrong in the rows that look right too.
- What real contracts often enough have draws a warning, strictly read or not.
"""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, complete
from incomevalue.errors import refuse_if_strict
from incomevalue.rejects import without

c = pl.col
#: An income for life must be deferred for some forty years to pay so many premiums in a year.
_MOST_PREMIUMS = 3
#: This century's dates as YYDDD, taken for a spreadsheet's day numbers, fall before this. Few who were then young are
#: still paid by an annuity of that time, since structured settlements had hardly begun.
_LONG_AGO = date(1975, 1, 1)
#: The columns that the tests of dates look at, besides those that every feed has.
_CONSULTED = tuple(
    BY_NAME[name]
    for name in (
        *("birth_date", "joint_birth_date", "death_date", "joint_death_date", "issue_date", "as_of"),
        *("last_payment_date", "certain_months", "deferred", "tax_status"),
    )
)
_WRONG_FORMAT = "a date in another format, such as YYDDD or MMDDYY, or in the wrong century"
_IF_A_SETTLEMENT = "If it is a structured settlement, say so in tax_status"
_IF_TAKEN_OVER = "If the contract took over an older income, leave issue_date empty"


class _Sign(NamedTuple):
    """A sign of misread dates. It is looked for only where the first of the dates to be shown is filled."""

    shown: tuple[str, ...]
    seen: pl.Expr
    what: str
    #: What to do if the dates are right.
    otherwise: str = ""
    stops_strict: bool = True


@dataclass
class _Found:
    """The rows that show a sign: how many, and the first of them."""

    count: int
    first: dict[str, object]


def _apart(earlier: pl.Expr, later: pl.Expr, years: float) -> pl.Expr:
    """Say whether `later` is at least so many years after `earlier`. It can turn true a day early, and never late."""
    return later.cast(pl.Int32) - earlier.cast(pl.Int32) >= int(365.25 * years)


def _youngest_is(age: int) -> pl.Expr:
    """Say whether every life of the contract has reached this age by the first payment."""
    first = c("first_payment_date")
    joint_too = _apart(c("joint_birth_date"), first, age).fill_null(True)
    return _apart(c("birth_date"), first, age) & joint_too & (c("form") != "certain")


@lru_cache(maxsize=8)
def _signs(on: date) -> list[_Sign]:
    """List the signs. A row is counted under the first that it shows.

    Only the annuitant's youth counts: a joint annuitant, or the payee of a period certain, may be born at any time.
    """
    first, born, issued, as_of = c("first_payment_date"), c("birth_date"), c("issue_date"), c("as_of")
    today = as_of.fill_null(on)
    certain = c("form") == "certain"
    no_settlement = c("tax_status").ne_missing("structured settlement")
    guarantee_ends = first.cast(pl.Int32) + c("certain_months") * (365.25 / 12)
    ends = pl.coalesce(c("last_payment_date").cast(pl.Int32), pl.when(certain).then(guarantee_ends))

    def under(age: int, day: pl.Expr) -> pl.Expr:
        return ~certain & (day >= born) & ~_apart(born, day, age)

    def long_ago(day: pl.Expr) -> pl.Expr:
        return (day < _LONG_AGO) & _apart(day, today, 45)

    life_dates = ("birth_date", "first_payment_date")
    return [
        _Sign(
            ("as_of", "first_payment_date"),
            _apart(as_of, pl.min_horizontal(first, on), 40) | _apart(pl.lit(on), as_of, 40),
            f"as_of is 40 years or more from {on}",
        ),
        _Sign(
            life_dates,
            long_ago(first) & under(18, first) & no_settlement,
            "the first payment is in the annuitant's childhood, before 1975",
            _IF_A_SETTLEMENT,
        ),
        _Sign(
            life_dates,
            long_ago(first) & under(35, first) & no_settlement,
            "the first payment is before 1975, when the annuitant was under 35",
            _IF_A_SETTLEMENT,
        ),
        _Sign(
            life_dates,
            _youngest_is(101) & (first > today),
            "the first payment is still to come, at an age over 100",
        ),
        _Sign(
            ("first_payment_date",),
            certain & _apart(today, first, 60) & no_settlement,
            "a period certain has 60 years or more to wait for its first payment",
            _IF_A_SETTLEMENT,
        ),
        *(
            _Sign(
                (end, "first_payment_date"),
                _apart(ends, today, 25),
                "the payments ended 25 years ago or more",
                "If they did, give the row the status terminated",
            )
            for end in ("last_payment_date", "certain_months")
        ),
        _Sign(
            ("issue_date", "first_payment_date"),
            _apart(first, issued, 20) & ~_youngest_is(50).fill_null(False) & no_settlement,
            "the first payment is 20 years or more before the issue",
            _IF_TAKEN_OVER,
        ),
        _Sign(
            ("issue_date", "first_payment_date"),
            long_ago(issued) & _apart(issued, first, 55) & c("deferred").is_null(),
            "the issue is before 1975, and 55 years or more before the first payment",
            "If the dates are right, fill in deferred",
        ),
        *(
            _Sign(
                (died, "first_payment_date"),
                _apart(c(died), pl.min_horizontal(first, today), 40) | _apart(today, c(died), 40),
                "a death is 40 years or more before the first payment, or as far in the future",
            )
            for died in ("death_date", "joint_death_date")
        ),
        _Sign(
            ("issue_date", "first_payment_date"),
            _apart(first, issued, 20) & no_settlement,
            "the first payment is 20 years or more before the issue",
            _IF_TAKEN_OVER,
            stops_strict=False,
        ),
        _Sign(
            life_dates,
            under(18, first) & no_settlement,
            "the first payment is in the annuitant's childhood",
            _IF_A_SETTLEMENT,
            stops_strict=False,
        ),
    ]


class Doubts:
    """Counts the doubtful rows of a feed, a chunk at a time."""

    def __init__(self, name: str, on: date) -> None:
        self._name, self._signs = name, _signs(on)
        self._dates: dict[int, _Found] = {}
        self._overpaid: list[int] = []

    def add(self, rows: pl.DataFrame) -> None:
        self._overpaid.extend(_overpaid(rows))
        filled = {name for name, empty in rows.null_count().row(0, named=True).items() if empty < rows.height}
        tests = {
            number: (sign.seen & c(sign.shown[0]).is_not_null()).alias(str(number))
            for number, sign in enumerate(self._signs)
            if sign.shown[0] in filled
        }
        rows = complete(rows, _CONSULTED)
        anywhere = rows.lazy().select(test.any() for test in tests.values()).collect()
        for number, test in tests.items():
            if anywhere[str(number)].item() and (showing := rows.filter(test)).height:
                found = self._dates.setdefault(number, _Found(0, showing.row(0, named=True)))
                found.count += showing.height
                rows = without(rows, showing)

    def warnings(self, *, strict: bool) -> list[str]:
        """Describe what was found. If `strict`, raise StrictError for dates that are probably misread."""
        notes = {number: self._describe(self._signs[number], found) for number, found in sorted(self._dates.items())}
        refuse_if_strict([note for number, note in notes.items() if self._signs[number].stops_strict], strict)
        warnings = list(notes.values())
        if self._overpaid:
            warnings.append(
                f"{self._name}: in {len(self._overpaid):,} rows from line {self._overpaid[0]}, a year's payments are "
                f"over {_MOST_PREMIUMS} times the premium; is payment in cents, or for more than one payment?"
            )
        return warnings

    def _describe(self, sign: _Sign, found: _Found) -> str:
        cells = " and ".join(f"{name} {found.first[name]}" for name in sign.shown)
        where = f"{self._name}, line {found.first['line']}"
        if found.count > 1:
            where += f" (the first of {found.count:,} such rows)"
        cause = "The likely cause is" if sign.stops_strict else "That can be true, or can come from"
        sentences = [f"{where}: {sign.what}: it has {cells}", f"{cause} {_WRONG_FORMAT}"]
        if sign.otherwise:
            sentences.append(sign.otherwise)
        return ". ".join(sentences)


def _overpaid(rows: pl.DataFrame) -> pl.Series:
    """The lines of those whose payment is hard to believe."""
    if "premium" not in rows.columns:
        return rows["line"].clear()
    too_much = (c("premium") > 0) & (c("payment") * c("frequency") > _MOST_PREMIUMS * c("premium"))
    return rows.select(c("line").filter(too_much, c("form") != "certain")).to_series()
