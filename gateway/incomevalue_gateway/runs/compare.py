"""Comparing a run's contracts with those of the carrier's last run."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.change import RISES, ROLLING, Change, analyse_change
from incomevalue.actuarial.contracts import BY_NAME, DEATHS, TERMS, complete
from incomevalue.actuarial.income import INDEXED
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.parallel import in_parallel
from incomevalue.pvf.limits import deliverable
from incomevalue.pvf.profile import Profile
from incomevalue.rejects import Sifted, gather
from incomevalue_gateway.delivery.staging import valued_part
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import extras_of

c = pl.col
#: `kind` is finer than `change`, and is what the checks go by. `shift` is the contract's, on each of its rows.
CHANGES = pl.Schema(
    dict.fromkeys(("contract_id", "distributor", "change", "stream", "column", "old", "new", "kind"), pl.String())
    | {"shift": pl.Float64()}
)
_COMPARED = ("line", "contract_id", "distributor", "stream", "passes", *(term.name for term in TERMS))
_FIXED = ["contract_id", "distributor", "stream", *(term.name for term in TERMS if term.name not in ROLLING)]
#: Only these contracts' values depend on the date that their row was true for.
_ROLLS = RISES | c("paid_to_date").is_not_null()
#: A feed may bring a new contract this long after its issue.
_NEW_BUSINESS = dt.timedelta(days=92)
#: The most that a variable or CPI contract's payment moves by in the ordinary way.
_INDEXED_STEP = 0.25
_AT_A_TIME, _PARTS_AT_A_TIME = 200_000, 4


def valuation_of(run: Run) -> Valuation:
    assert run.assumptions
    return Valuation(**dict(run.assumptions))


def depends_on_row_dates(home: Home, run: Run) -> bool:
    """Tell whether any value in a run depends on the date that its row was true for."""
    parts = (complete(home.book(run.feed).read(part, _COMPARED)) for part in range(run.batches))
    return any(rows.select(_ROLLS.any()).item() for rows in parts)


def values_of(home: Home, run: Run, profile: Profile) -> Sifted:
    """Of each row that the run can send, its id, `distributor`, `income_value` and `fingerprint`; and its rejects."""

    def brief(part: int) -> Sifted:
        rows, rejects = deliverable(valued_part(home, run, part), profile)
        return Sifted(_in_brief(rows), rejects)

    parts = list(in_parallel(brief, range(run.batches)))
    return Sifted(pl.concat(part.rows for part in parts), gather(part.rejects for part in parts))


def _in_brief(valued: pl.DataFrame) -> pl.DataFrame:
    """Two rows have one `fingerprint` if they have the same terms, as they roll on."""
    rows = complete(valued, (*TERMS, BY_NAME["stream"]))
    terms = rows.select(*_FIXED, pl.when(_ROLLS).then("income_value"))
    return rows.select("contract_id", "distributor", "income_value", fingerprint=terms.hash_rows())


def last_rows(home: Home, last: Run, ids: pl.Series, only: tuple[str, ...] | None = None) -> pl.DataFrame:
    """These contracts as they last went out: from that run's book, or as it carried them."""
    wanted = c("contract_id").is_in(ids.implode())
    carried = extras_of(home, last).filter(wanted, c("why") != "terminated")
    booked = home.book(last.feed).rows_of(ids, only).filter(~c("distributor").is_in(last.barred))
    carried = carried.select(name for name in carried.columns if only is None or name in only)
    rows = pl.concat([booked.join(carried, on="contract_id", how="anti"), carried], how="diagonal")
    return rows.with_columns(line=pl.int_range(pl.len()))


def changes_since(home: Home, last: Run, run: Run, values: Sifted) -> pl.DataFrame:
    """As in CHANGES. Whatever is in the last run and not in this one is `dropped`, for whatever reason."""
    found, rejected = [CHANGES.to_frame()], values.rejects.select("line")
    for ids in _that_may_differ(home, last, run, values):
        before = last_rows(home, last, ids, _COMPARED)
        after = home.book(run.feed).rows_of(ids, _COMPARED).join(rejected, on="line", how="anti")
        change = analyse_change(before, after, valuation_of(last), valuation_of(run))
        found += _listed(change, complete(before), complete(after), last.date)
    return pl.concat(found, how="diagonal").sort("contract_id", maintain_order=True)


def _that_may_differ(home: Home, last: Run, run: Run, values: Sifted) -> Iterator[pl.Series]:
    """Most contracts have the terms that they had, and the value that those give now. Only the rest are analysed."""
    ids = [values.rejects["contract_id"], extras_of(home, last).filter(c("why") != "terminated")["contract_id"]]
    if last.feed != run.feed or last.barred:
        book, valuation = home.book(last.feed), valuation_of(run)

        def rolled(first: int) -> pl.DataFrame:
            parts = (book.read(part, _COMPARED) for part in range(first, min(first + _PARTS_AT_A_TIME, book.parts)))
            rows = complete(pl.concat(parts, how="diagonal")).filter(~c("distributor").is_in(last.barred))
            valued, rejects = value_contracts(rows.filter(_ROLLS), valuation)
            ids.append(rejects["contract_id"])
            level = rows.filter(~_ROLLS).with_columns(income_value=pl.lit(None, pl.Float64))
            return pl.concat(map(_in_brief, (valued, level)))

        before = pl.concat(in_parallel(rolled, range(0, book.parts, _PARTS_AT_A_TIME)))
        for these, those in ((values.rows, before), (before, values.rows)):
            ids.append(these.filter(~c("fingerprint").is_in(those["fingerprint"].implode()))["contract_id"])
    odd = pl.concat(ids).unique(maintain_order=True)
    return (odd[start : start + _AT_A_TIME] for start in range(0, odd.len(), _AT_A_TIME))


def _listed(change: Change, before: pl.DataFrame, after: pl.DataFrame, since: dt.date) -> list[pl.DataFrame]:
    old = before.group_by("contract_id").agg(was_with=c("distributor").first(), indexed=INDEXED.all())
    new = after.group_by("contract_id").agg(
        c("distributor").first(), issued=c("issue_date").fill_null(c("first_payment_date")).min()
    )
    steps = change.steps.select("contract_id", "opening", "terms", "closing")
    unsent = change.old_rejects.select("contract_id")  # the last run could not value these
    contracts = (
        old.join(unsent, on="contract_id", how="anti")
        .join(new, on="contract_id", how="full", coalesce=True)
        .join(steps, on="contract_id", how="left")
    )

    def rows(frame: pl.DataFrame, change: str | pl.Expr, kind: str | pl.Expr, shift: pl.Expr) -> pl.DataFrame:
        said = {name: pl.lit(it) if isinstance(it, str) else it for name, it in (("change", change), ("kind", kind))}
        listed = frame.with_columns(**said, shift=shift.fill_null(0))
        return listed.select(name for name in CHANGES if name in listed.columns)

    named = change.terms.join(contracts, on="contract_id")
    died = (c("column").is_in(DEATHS) & c("old").is_null()).any().over("contract_id") & (c("terms") <= 0)
    indexed = c("indexed") & (c("column") == "payment").all().over("contract_id")
    indexed &= c("terms").abs() <= _INDEXED_STEP * (c("closing") - c("terms"))
    how = pl.when(died).then(pl.lit("death")).otherwise(pl.lit("terms"))
    recent = (c("issued") > since - _NEW_BUSINESS) | c("contract_id").is_in(unsent["contract_id"].implode())
    moved = contracts.filter(c("distributor") != c("was_with"))
    return [
        rows(named, how, pl.when(indexed).then(pl.lit("indexed")).otherwise(how), c("terms")),
        rows(
            moved.with_columns(column=pl.lit("distributor"), old="was_with", new="distributor"),
            "moved",
            "moved",
            c("closing"),
        ),
        rows(
            contracts.filter(c("was_with").is_null()),
            "added",
            pl.when(recent).then(pl.lit("new business")).otherwise(pl.lit("added")),
            c("closing"),
        ),
        rows(
            contracts.filter(c("distributor").is_null()).with_columns(distributor="was_with"),
            "dropped",
            "dropped",
            -c("opening"),
        ),
    ]
