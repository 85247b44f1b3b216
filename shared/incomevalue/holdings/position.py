"""A position is the contracts held on a day: each carrier's last PVF, brought up to date by its later PFFs and PNFs."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contract_rules import why_set_aside
from incomevalue.actuarial.contracts import BY_NAME, TERMS, add_absent_columns
from incomevalue.holdings.deliveries import KEY, Delivery, Parties, Received
from incomevalue.holdings.rejections import Rejection
from incomevalue.pvf.details import DETAILS_SCHEMA
from incomevalue.pvf.read import VALUES_SCHEMA

c = pl.col
#: The columns that describe the last delivery to give a contract in full, which a PFF does not: that delivery's index
#: among its carrier's, and the date and the account that it gave.
LAST_IN_FULL = pl.Schema({"full_index": pl.Int32(), "full_date": pl.Date(), "full_account": pl.String()})
_HELD = pl.Schema({**VALUES_SCHEMA, **DETAILS_SCHEMA, "test": pl.Boolean(), **LAST_IN_FULL})
#: Whether a PFF has moved a contract to another account. A PFF does not say who owns that account.
REASSIGNED = (c("account_id") != c("full_account")).fill_null(False)
_PAYOUT_COLUMNS = (*TERMS, BY_NAME["stream"])
_OLDER_VALUE = "older value"
_DAYS_IN_WEEK = 7
_DAYS_IN_SHORTEST_MONTH = 28
_DAYS_IN_LONGEST_MONTH = 31


class PayoutTerms(NamedTuple):
    """Holds the terms of a position's contracts. Both frames have the KEY columns."""

    #: A row for each payout, with a feed's typed columns.
    payouts: pl.DataFrame
    #: A row for each contract whose payouts cannot be read, with the cause in `why`.
    unreadable: pl.DataFrame


@dataclass(frozen=True)
class Position:
    """Describes what a broker-dealer held on one day."""

    #: The deliveries of each carrier and distributor, up to the day.
    deliveries: Mapping[Parties, Sequence[Delivery]]
    on: date

    @cached_property
    def contracts(self) -> pl.DataFrame:
        """Return a row for each contract, with a `flag` on each whose value is not of the newest date."""
        frames = [_HELD.to_frame()]
        for parties, first in self._last_pvf_indices.items():
            history = holdings_after_each(self.deliveries[parties], first)
            _, latest = deque(history, maxlen=1).pop()
            frames.append(latest)
        newest = max((deliveries[-1].date for deliveries in self.deliveries.values()), default=self.on)
        flag = pl.when(_belongs_to(self._overdue())).then(pl.lit("overdue")).otherwise(flag_if_older_than(newest))
        people_of_the_account = c("owner_last_name", "owner_first_name", "advisor_id", "advisor_name")
        return pl.concat(frames).with_columns(pl.when(~REASSIGNED).then(people_of_the_account), flag=flag)

    @cached_property
    def terms(self) -> PayoutTerms:
        """Read each contract's payouts from the last delivery that gave it in full."""
        no_contracts = self.contracts.select(KEY).clear()
        payouts = [add_absent_columns(no_contracts, _PAYOUT_COLUMNS)]
        unreadable = [no_contracts.with_columns(why=pl.lit(""))]
        given_in_full = self.contracts.select(*KEY, "full_index").drop_nulls("full_index")
        by_delivery = given_in_full.partition_by("carrier", "distributor", "full_index", as_dict=True)
        for (carrier, distributor, index), held in by_delivery.items():
            terms = _terms_in(self.deliveries[Parties(carrier, distributor)][index], held)
            payouts.append(terms.payouts.select(payouts[0].columns))
            unreadable.append(terms.unreadable)
        return PayoutTerms(pl.concat(payouts), pl.concat(unreadable))

    @property
    def covers(self) -> pl.Expr:
        """Tell whether a row is of a carrier and distributor that this position has files for."""
        return _belongs_to(self.deliveries)

    @property
    def rejections(self) -> list[Rejection]:
        """List once each contract that NSCC has rejected in the files that make up this position."""
        return list(dict.fromkeys(rejection for delivery in self._in_effect() for rejection in delivery.rejections))

    @cached_property
    def lacks_as_rejected(self) -> pl.Expr:
        """Tell whether a row is of a contract that this position would have, had NSCC not rejected it."""
        rejected = set()
        for delivery in self._in_effect():
            for rejection in delivery.rejections:
                if rejection.contract_id and (rejection.carrier, rejection.distributor) == delivery.parties:
                    rejected.add("".join((*delivery.parties, rejection.contract_id)))
        key = pl.concat_str(KEY)
        held_anyway = self.contracts.filter(key.is_in(list(rejected))).select(key).to_series()
        return key.is_in(list(rejected.difference(held_anyway))).fill_null(False)

    def warnings(self) -> list[str]:
        """Describe any files that are overdue, values that are older than the rest, and files marked as tests."""
        warnings = [
            f"the file of carrier {parties.carrier} for {parties.distributor} is overdue on {self.on}: "
            f"its last is of {book_dates(self.deliveries[parties])[-1]}"
            for parties in self._overdue()
        ]
        older = self.contracts.filter(flag=_OLDER_VALUE)
        if older.height:
            oldest = older["valuation_date"].min()
            warnings.append(f"{older.height:,} contracts have an older value, from as early as {oldest!s}")
        if tests := self.contracts["test"].sum():
            warnings.append(f"{tests:,} contracts come from files that are marked as tests")
        return warnings

    @cached_property
    def _last_pvf_indices(self) -> dict[Parties, int]:
        """Find each carrier's last PVF among its deliveries. Nothing before that one counts."""
        return {
            parties: max((index for index, delivery in enumerate(deliveries) if delivery.event == "PVF"), default=0)
            for parties, deliveries in self.deliveries.items()
        }

    def _in_effect(self) -> Iterator[Delivery]:
        for parties, first in self._last_pvf_indices.items():
            yield from self.deliveries[parties][first:]

    def _overdue(self) -> list[Parties]:
        return [parties for parties, deliveries in self.deliveries.items() if _is_overdue(deliveries, self.on)]


def holdings_after_each(deliveries: Sequence[Delivery], first: int = 0) -> Iterator[tuple[date, pl.DataFrame]]:
    """Yield the date of each of one carrier's deliveries, from the index `first`, and the contracts held after it.

    Until a PVF comes, a PFF is taken to be the whole book.
    """
    held = _HELD.to_frame()
    has_pvf = False
    for index in range(first, len(deliveries)):
        delivery = deliveries[index]
        delivered = delivery.contracts().with_columns(
            full_index=pl.lit(index, pl.Int32), full_date="valuation_date", full_account="account_id"
        )
        is_in_full = delivery.event != "PFF"
        delivered = delivered.with_columns(pl.when(is_in_full).then(c(LAST_IN_FULL.names())))
        if delivery.event == "PVF":
            held = delivered
            has_pvf = True
        else:
            if delivery.event == "PFF" and not has_pvf:
                held = held.join(delivered, on="contract_id", how="semi")
            held = _update(held, delivered)
        yield delivery.date, held


def _update(held: pl.DataFrame, delivered: pl.DataFrame) -> pl.DataFrame:
    """Apply a PFF or a PNF. A value keeps its own date, and gives way only to a value that is no older."""
    held_dates = held.drop_nulls("income_value").select("contract_id", held_date="valuation_date")
    is_stale = c("held_date").is_not_null() & (c("income_value").is_null() | (c("valuation_date") < c("held_date")))
    updates = delivered.join(held_dates, on="contract_id", how="left").with_columns(
        pl.when(~is_stale).then(c("income_value", "valuation_date"))
    )
    return held.update(updates.drop("held_date"), on="contract_id", how="full")


def _terms_in(delivery: Delivery, held: pl.DataFrame) -> PayoutTerms:
    """Read the terms of the `held` contracts from one delivery."""
    payouts, rejects = delivery.payouts()
    causes = rejects.select("contract_id", why=pl.format("{} {}", "column", "reason")).unique("contract_id")
    readable = held.join(causes, on="contract_id", how="anti")
    payouts = payouts.filter(why_set_aside(payouts).is_null()).join(readable, on=KEY, how="semi")
    return PayoutTerms(add_absent_columns(payouts, _PAYOUT_COLUMNS), held.select(KEY).join(causes, on="contract_id"))


def _is_overdue(deliveries: Sequence[Delivery], on: date) -> bool:
    """Tell whether a carrier's next file is due: after a week or, if its last two came a month apart, after a month."""
    *earlier, last = book_dates(deliveries)
    is_monthly = bool(earlier) and (last - earlier[-1]).days >= _DAYS_IN_SHORTEST_MONTH
    days_allowed = _DAYS_IN_LONGEST_MONTH if is_monthly else _DAYS_IN_WEEK
    # A carrier sends one empty PVF when the last contract has gone, and then no more files.
    has_left = deliveries[-1].event == "PVF" and deliveries[-1].contracts("contract_id").is_empty()
    return (on - last).days >= days_allowed and not has_left


def _belongs_to(chosen: Iterable[Parties]) -> pl.Expr:
    return (c("carrier") + c("distributor")).is_in(["".join(parties) for parties in chosen])


def flag_if_older_than(newest: date) -> pl.Expr:
    return pl.when(c("valuation_date") < newest).then(pl.lit(_OLDER_VALUE))


def book_dates(deliveries: Sequence[Delivery]) -> list[date]:
    """List in order the dates that have a PVF or a PFF. A PNF has only new contracts, so it does not date the book."""
    return sorted({delivery.date for delivery in deliveries if delivery.event != "PNF"})


def position_on(received: Received, on: date | None = None) -> Position:
    """Return the position on a day, by default the newest. A carrier that has sent only PNFs by then is left out."""
    day = on or max(deliveries[-1].date for deliveries in received.deliveries.values())
    by_parties = {}
    for parties, deliveries in received.deliveries.items():
        so_far = [delivery for delivery in deliveries if delivery.date <= day]
        if book_dates(so_far):
            by_parties[parties] = so_far
    return Position(by_parties, day)


def position_before(position: Position) -> Position:
    """Return the position with each carrier as it was on its last date but one. A carrier with one date is left out."""
    by_parties = {}
    for parties, deliveries in position.deliveries.items():
        dates = book_dates(deliveries)
        if len(dates) > 1:
            by_parties[parties] = [delivery for delivery in deliveries if delivery.date <= dates[-2]]
    day = max((deliveries[-1].date for deliveries in by_parties.values()), default=position.on)
    return Position(by_parties, day)


def unmatched_carriers(now: Position, before: Position) -> list[str]:
    """Return a warning for each carrier that only one of two positions has, unless the earlier is empty."""
    if not before.deliveries:
        return []
    warnings = []
    for carrier, distributor in sorted(now.deliveries.keys() - before.deliveries.keys()):
        warnings.append(f"carrier {carrier} has no earlier file for {distributor}, so its change is not known")
    for carrier, distributor in sorted(before.deliveries.keys() - now.deliveries.keys()):
        warnings.append(
            f"carrier {carrier} has only an earlier file for {distributor}, so all its contracts count as gone"
        )
    return warnings
