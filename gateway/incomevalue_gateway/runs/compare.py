"""A run's contracts are compared with those of its carrier's last run.

A full analysis of change is slow, and most contracts do not change. So each row gets a hash of its terms, and only the
contracts whose hashes differ between the two runs are analysed.
"""

from functools import partial
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.change import RISES, ROLLING, analyse_change
from incomevalue.actuarial.contracts import BY_NAME, TERMS, add_absent_columns
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.book.stored import Book
from incomevalue.files.parallel import in_parallel
from incomevalue.pvf.limits import deliverable
from incomevalue.pvf.profile import Profile
from incomevalue.rejects import Sifted, gather
from incomevalue_gateway.delivery.values import valued_part
from incomevalue_gateway.runs.changes import CHANGES, list_changes
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import extras_of

c = pl.col
#: The columns of a book that a comparison reads.
_COMPARED = ("line", "contract_id", "distributor", "stream", "passes", *(term.name for term in TERMS))
#: The columns that should be the same from one feed to the next.
_FIXED = ["contract_id", "distributor", "stream", *(term.name for term in TERMS if term.name not in ROLLING)]
#: True for the contracts whose values depend on the date that their row was true for.
_DEPENDS_ON_ROW_DATE = RISES | c("paid_to_date").is_not_null()
#: These limit how much of a book is in memory at once.
_CONTRACTS_AT_A_TIME = 200_000
_PARTS_AT_A_TIME = 4


class _HashedParts(NamedTuple):
    rows: pl.DataFrame
    #: The ids of the contracts that could not be valued, and so have no hash.
    rejected_ids: pl.Series


def valuation_of(run: Run) -> Valuation:
    """Return the date, curve, basis and CPI rate of a run that has started."""
    assert run.assumptions
    return Valuation(**dict(run.assumptions))


def depends_on_row_dates(home: Home, run: Run) -> bool:
    """Tell whether any value in a run depends on the date that its row was true for."""
    parts = (add_absent_columns(home.book(run.feed).read(part, _COMPARED)) for part in range(run.batches))
    return any(rows.select(_DEPENDS_ON_ROW_DATE.any()).item() for rows in parts)


def values_of(home: Home, run: Run, profile: Profile) -> Sifted:
    """Return the rows that a run can send, as `_hashed` gives them, and the run's rejects."""

    def hash_part(part: int) -> Sifted:
        rows, rejects = deliverable(valued_part(home, run, part), profile)
        return Sifted(_hashed(rows), rejects)

    parts = list(in_parallel(hash_part, range(run.batches)))
    return Sifted(pl.concat(part.rows for part in parts), gather(part.rejects for part in parts))


def _hashed(valued: pl.DataFrame) -> pl.DataFrame:
    """Reduce valued rows to their `contract_id`, `distributor`, `income_value` and `terms_hash`.

    Some terms, such as `paid_to_date`, move on by themselves. The hash has the value in place of those, so two rows
    have the same hash if they have the same fixed terms and, on the same assumptions, the same value.
    """
    rows = add_absent_columns(valued, (*TERMS, BY_NAME["stream"]))
    terms = rows.select(*_FIXED, pl.when(_DEPENDS_ON_ROW_DATE).then("income_value"))
    return rows.select("contract_id", "distributor", "income_value", terms_hash=terms.hash_rows())


def last_rows(home: Home, last: Run, ids: pl.Series, only: tuple[str, ...] | None = None) -> pl.DataFrame:
    """Return these contracts as they were in the last run: from its book, or as it carried them.

    `only` names the columns that are wanted, if not all are. The lines are numbered afresh.
    """
    is_wanted = c("contract_id").is_in(ids.implode())
    carried = extras_of(home, last).filter(is_wanted, c("why") != "terminated")
    if only is not None:
        carried = carried.select(name for name in carried.columns if name in only)
    from_book = home.book(last.feed).rows_of(ids, only).filter(~c("distributor").is_in(last.barred))
    rows = pl.concat([from_book.join(carried, on="contract_id", how="anti"), carried], how="diagonal")
    return rows.with_columns(line=pl.int_range(pl.len()))


def changes_since(home: Home, last: Run, run: Run, values: Sifted) -> pl.DataFrame:
    """List the changes since the last run, with the columns of CHANGES. `values` comes from `values_of`.

    Whatever is in the last run and not in this one is listed as `dropped`, whatever the reason.
    """
    changes = [CHANGES.to_frame()]
    rejected_lines = values.rejects.select("line")
    all_ids = _ids_that_may_differ(home, last, run, values)
    for start in range(0, all_ids.len(), _CONTRACTS_AT_A_TIME):
        ids = all_ids[start : start + _CONTRACTS_AT_A_TIME]
        before = last_rows(home, last, ids, _COMPARED)
        after = home.book(run.feed).rows_of(ids, _COMPARED).join(rejected_lines, on="line", how="anti")
        analysis = analyse_change(before, after, valuation_of(last), valuation_of(run))
        changes += list_changes(analysis, add_absent_columns(before), add_absent_columns(after), last.date)
    return pl.concat(changes, how="diagonal").sort("contract_id", maintain_order=True)


def _ids_that_may_differ(home: Home, last: Run, run: Run, values: Sifted) -> pl.Series:
    """Return the ids of the contracts that are rejected, were carried, or have a hash that only one run has."""
    was_carried = extras_of(home, last).filter(c("why") != "terminated")
    ids = [values.rejects["contract_id"], was_carried["contract_id"]]
    if last.feed != run.feed or last.barred:
        book = home.book(last.feed)
        hash_parts = partial(_hash_old_parts, book, last.barred, valuation_of(run))
        parts = list(in_parallel(hash_parts, range(0, book.parts, _PARTS_AT_A_TIME)))
        ids += [part.rejected_ids for part in parts]
        before = pl.concat(part.rows for part in parts)
        ids.append(_ids_without_a_match(values.rows, before))
        ids.append(_ids_without_a_match(before, values.rows))
    return pl.concat(ids).unique(maintain_order=True)


def _hash_old_parts(book: Book, barred: list[str], valuation: Valuation, first: int) -> _HashedParts:
    """Hash a few parts of the last run's book, from part `first` on, with the new run's assumptions."""
    numbers = range(first, min(first + _PARTS_AT_A_TIME, book.parts))
    rows = add_absent_columns(pl.concat((book.read(number, _COMPARED) for number in numbers), how="diagonal"))
    rows = rows.filter(~c("distributor").is_in(barred))
    # Only the rows whose hash includes their value have to be valued.
    valued, rejects = value_contracts(rows.filter(_DEPENDS_ON_ROW_DATE), valuation)
    others = rows.filter(~_DEPENDS_ON_ROW_DATE).with_columns(income_value=pl.lit(None, pl.Float64))
    return _HashedParts(pl.concat([_hashed(valued), _hashed(others)]), rejects["contract_id"])


def _ids_without_a_match(rows: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
    return rows.filter(~c("terms_hash").is_in(others["terms_hash"].implode()))["contract_id"]
