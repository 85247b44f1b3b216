"""The contracts held on a day: each carrier's last PVF, brought up to date by its later PFFs and PNFs."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from incomevalue.actuarial.contract_rules import set_aside
from incomevalue.actuarial.contracts import BY_NAME, TERMS, complete
from incomevalue.errors import InputError
from incomevalue.holdings.deliveries import KEY, Delivery, Parties, Received
from incomevalue.pvf.details import DETAILS
from incomevalue.pvf.read import VALUED

c = pl.col
#: Of the delivery that last gave a contract in full: its place among its carrier's, and the date and account there.
IN_FULL = pl.Schema({"full": pl.Int32(), "full_date": pl.Date(), "full_account": pl.String()})
_HELD = pl.Schema({**VALUED, **DETAILS, "test": pl.Boolean(), **IN_FULL})
#: A PFF has moved it to another account, and has not said whose that is.
REASSIGNED = (c("account_id") != c("full_account")).fill_null(False)
_TERMS = (*TERMS, BY_NAME["stream"])
_WEEK, _SHORTEST_MONTH, _LONGEST_MONTH = 7, 28, 31


def holdings(deliveries: Sequence[Delivery], first: int = 0) -> Iterator[tuple[date, pl.DataFrame]]:
    """After each of one carrier's deliveries, from the one at `first`. Until a PVF comes, a PFF is the whole book."""
    held, has_pvf = _HELD.to_frame(), False
    for place, delivery in list(enumerate(deliveries))[first:]:
        rows = delivery.contracts().with_columns(
            full=pl.lit(place, pl.Int32), full_date="valuation_date", full_account="account_id"
        )
        rows = rows.with_columns(pl.when(delivery.event != "PFF").then(c(IN_FULL.names())))
        if delivery.event == "PVF":
            held, has_pvf = rows, True
        else:
            if delivery.event == "PFF" and not has_pvf:
                held = held.join(rows, on="contract_id", how="semi")
            held = _updated(held, rows)
        yield delivery.date, held


def _updated(held: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """A value keeps its own date, and gives way only to one that is no older."""
    valued = held.drop_nulls("income_value").select("contract_id", had="valuation_date")
    stale = c("had").is_not_null() & (c("income_value").is_null() | (c("valuation_date") < c("had")))
    fresh = rows.join(valued, on="contract_id", how="left").with_columns(
        pl.when(~stale).then(c("income_value", "valuation_date"))
    )
    return held.update(fresh.drop("had"), on="contract_id", how="full")


@dataclass(frozen=True)
class Position:
    #: Each carrier's, up to the day.
    deliveries: Mapping[Parties, Sequence[Delivery]]
    on: date

    @cached_property
    def _counted(self) -> dict[Parties, int]:
        """The place of each carrier's last PVF, before which nothing counts."""
        return {
            parties: max((place for place, one in enumerate(theirs) if one.event == "PVF"), default=0)
            for parties, theirs in self.deliveries.items()
        }

    @cached_property
    def contracts(self) -> pl.DataFrame:
        """As `pvf read` gives them, with a `flag` on each whose value is not of the newest date."""
        found = [_HELD.to_frame()]
        for parties, first in self._counted.items():
            found.append(deque(holdings(self.deliveries[parties], first), maxlen=1)[0][1])
        newest = max((theirs[-1].date for theirs in self.deliveries.values()), default=self.on)
        flag = pl.when(_is_of(self._overdue())).then(pl.lit("overdue")).otherwise(older(newest))
        whose = c("owner_last_name", "owner_first_name", "advisor_id", "advisor_name")
        return pl.concat(found).with_columns(pl.when(~REASSIGNED).then(whose), flag=flag)

    def _overdue(self) -> list[Parties]:
        """Those whose next file is due: after a week or, if their last two came a month apart, after a month."""
        found = []
        for parties, theirs in self.deliveries.items():
            *earlier, last = _book_dates(theirs)
            monthly = earlier and (last - earlier[-1]).days >= _SHORTEST_MONTH
            has_left = theirs[-1].event == "PVF" and theirs[-1].contracts("contract_id").is_empty()
            if (self.on - last).days >= (_LONGEST_MONTH if monthly else _WEEK) and not has_left:
                found.append(parties)
        return found

    @property
    def covers(self) -> pl.Expr:
        """Whether a row is of a carrier and distributor that it has files for."""
        return _is_of(self.deliveries)

    def _in_effect(self) -> Iterator[Delivery]:
        return (one for parties, first in self._counted.items() for one in self.deliveries[parties][first:])

    @property
    def rejected(self) -> list[str]:
        return list(dict.fromkeys(sentence for one in self._in_effect() for sentence in one.rejected))

    @cached_property
    def lacks_as_rejected(self) -> pl.Expr:
        """Whether a row is of a contract that it would have, had NSCC not rejected it."""
        key = pl.concat_str(KEY)
        rejected = {"".join((*one.parties, contract)) for one in self._in_effect() for contract in one.rejected_ids}
        held = self.contracts.filter(key.is_in(list(rejected))).select(key).to_series()
        return key.is_in(list(rejected.difference(held))).fill_null(False)

    def warnings(self) -> list[str]:
        found = [
            f"the file of carrier {parties.carrier} for {parties.distributor} is overdue on {self.on}: "
            f"its last is of {_book_dates(self.deliveries[parties])[-1]}"
            for parties in self._overdue()
        ]
        if (old := self.contracts.filter(flag="older value")).height:
            found.append(
                f"{old.height:,} contracts have an older value, from as early as {old['valuation_date'].min()!s}"
            )
        if tests := self.contracts["test"].sum():
            found.append(f"{tests:,} contracts come from files that are marked as tests")
        return found

    @cached_property
    def terms(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """By KEY: a row for each payout, typed as a feed's; and why a contract's payouts cannot be read."""
        empty = self.contracts.select(KEY).clear()
        rows, whys = [complete(empty, _TERMS)], [empty.with_columns(why=pl.lit(""))]
        sources = self.contracts.select(*KEY, "full").drop_nulls("full")
        for (*parties, place), held in sources.partition_by("carrier", "distributor", "full", as_dict=True).items():
            payouts, rejects = self.deliveries[Parties(*parties)][place].payouts()
            why = rejects.select("contract_id", why=pl.format("{} {}", "column", "reason")).unique("contract_id")
            whys.append(held.select(KEY).join(why, on="contract_id"))
            payouts = payouts.filter(set_aside(payouts).is_null()).join(
                held.join(why, on="contract_id", how="anti"), on=KEY, how="semi"
            )
            rows.append(complete(payouts, _TERMS).select(rows[0].columns))
        return pl.concat(rows), pl.concat(whys)


def _is_of(chosen: Iterable[Parties]) -> pl.Expr:
    return (c("carrier") + c("distributor")).is_in(["".join(parties) for parties in chosen])


def older(newest: date) -> pl.Expr:
    return pl.when(c("valuation_date") < newest).then(pl.lit("older value"))


def position_on(received: Received, on: date | None = None) -> Position:
    """By default, on the newest date that there is. A carrier with only PNFs so far has no position."""
    day = on or max(theirs[-1].date for theirs in received.deliveries.values())
    found = {parties: [one for one in theirs if one.date <= day] for parties, theirs in received.deliveries.items()}
    return Position({parties: theirs for parties, theirs in found.items() if _book_dates(theirs)}, day)


def _book_dates(deliveries: Sequence[Delivery]) -> list[date]:
    """In order, of those that are not only of new contracts."""
    return sorted({one.date for one in deliveries if one.event != "PNF"})


def current_position(received: Received, on: date | None) -> Position:
    """As `position_on`, with a note of each carrier that is left out."""
    position = position_on(received, on)
    for parties, theirs in received.deliveries.items():
        if not (dates := _book_dates(theirs)):
            raise InputError(f"{theirs[0].name}: is a PNF, which has only new contracts; give a PVF or a PFF with it")
        if parties not in position.deliveries:
            received.notes.append(f"carrier {parties.carrier} is left out: its first file is of {dates[0]}")
    if not position.deliveries:
        raise InputError(f"no file is dated {on} or earlier")
    return position


def mismatches(now: Position, before: Position) -> list[str]:
    """A sentence for each carrier that only one of the two has."""
    if not before.deliveries:
        return []
    return [
        f"carrier {carrier} {what} for {distributor}, so {outcome}"
        for these, those, what, outcome in (
            (now, before, "has no earlier file", "its change is not known"),
            (before, now, "has only an earlier file", "all its contracts count as gone"),
        )
        for carrier, distributor in sorted(these.deliveries.keys() - those.deliveries.keys())
    ]


def position_before(position: Position) -> Position:
    """Each carrier's, on the last of its dates but one."""
    found = {}
    for parties, theirs in position.deliveries.items():
        if len(dates := _book_dates(theirs)) > 1:
            found[parties] = [one for one in theirs if one.date <= dates[-2]]
    return Position(found, max((theirs[-1].date for theirs in found.values()), default=position.on))
