"""This module sorts received files into each carrier's deliveries, and puts corrections in place of what they correct.

A PVF has every contract in full. A PFF has values only. A PNF has, in full, the contracts that were not sent before.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, partial
from itertools import combinations, groupby
from typing import NamedTuple

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.holdings.rejections import Rejection, read_with_rejections
from incomevalue.pvf.details import DetailsReader, details_of, status_of
from incomevalue.pvf.feed import payouts_of
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.scan import Chunk, Scan, Section, refuse_if_damaged
from incomevalue.rejects import Sifted, gather

c = pl.col
#: The columns that identify a contract among all that a broker-dealer holds.
KEY = ["carrier", "distributor", "contract_id"]
#: The kinds of delivery, in the order in which they apply on one day. Any other event is taken to be a PVF.
_EVENTS = ("PNF", "PVF", "PFF")
_EVENT = pl.when(c("event").is_in(_EVENTS)).then("event").otherwise(pl.lit("PVF"))
#: The name of a file from our gateway. The group is the time at which its run began.
_GATEWAY_NAME = re.compile(r"\d{4}-\d{4}-\d{8}-(\d{8}T\d{6})-[0-9a-f]{8}")


class Parties(NamedTuple):
    """Holds the participant numbers of a delivery's sender and its receiver."""

    carrier: str
    distributor: str


@dataclass(frozen=True)
class Delivery:
    """Holds what one file has from one carrier for one distributor. Some values may be older than its `date`."""

    #: The file's name.
    name: str
    parties: Parties
    date: date
    #: PVF, PFF or PNF.
    event: str
    #: The time at which the run that wrote the file began, or "" if the file's name does not tell.
    run_began: str
    #: The contracts that NSCC has rejected in the whole file, whatever their parties.
    rejections: list[Rejection]
    #: The contracts, as an Arrow file. They are kept packed so that years of deliveries fit in memory.
    packed: bytes
    #: A function that reads the whole file as a feed, once.
    payouts: Callable[[], Sifted]

    def contracts(self, *columns: str) -> pl.DataFrame:
        """Unpack these columns of the contracts, or all of them."""
        return pl.read_ipc(self.packed, columns=list(columns) or None)

    def is_known_to_follow(self, other: "Delivery") -> bool:
        """Tell whether the two files' names show that this one is from a later run."""
        return bool(other.run_began) and self.run_began > other.run_began

    def is_alternative_to(self, other: "Delivery") -> bool:
        """Tell whether two deliveries of one day are versions of the same thing.

        Two PNFs never are, since each has only what was not sent before.
        """
        return self.event == other.event and self.event != "PNF"


@dataclass
class Received:
    """Holds all the deliveries in a set of files, and notes on what was done with the files."""

    #: The deliveries of each carrier and distributor, in the order in which they apply.
    deliveries: dict[Parties, list[Delivery]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_deliveries(
    sources: Sequence[Source], profile: Profile, *, for_payouts: bool = True, for_names: bool = True
) -> Received:
    """Read files into deliveries. Refuse a damaged file, and two that disagree unless one is known to be the later.

    A caller that needs no payouts, or no names and other details, saves time by saying so.
    """
    # Of many files, only the last few will be asked for their payouts, so those are read again when needed.
    read_payouts_now = for_payouts and len(sources) <= 2
    # Two files may disagree in any detail, so all details are needed to compare them.
    details = details_of if for_names or len(sources) > 1 else status_of

    received = Received()
    deliveries: list[Delivery] = []
    for source in sources:
        deliveries += _deliveries_in(source, profile, details, received.notes, read_payouts_now=read_payouts_now)
    if not deliveries:
        raise FormatError("these files have no contracts")

    deliveries.sort(key=_order_of_application)
    for (parties, _), same_day in groupby(deliveries, lambda delivery: (delivery.parties, delivery.date)):
        corrected = _apply_corrections(list(same_day), received.notes)
        _refuse_disagreement(corrected)
        received.deliveries.setdefault(parties, []).extend(corrected)
    return received


def _order_of_application(delivery: Delivery) -> tuple[Parties, date, str, int]:
    return delivery.parties, delivery.date, delivery.run_began, _EVENTS.index(delivery.event)


def _deliveries_in(
    source: Source, profile: Profile, details: DetailsReader, notes: list[str], *, read_payouts_now: bool
) -> Iterator[Delivery]:
    """Yield the deliveries in one file, and add to `notes` whatever in it is not used."""
    payouts_read: list[Sifted] = []

    def read_payouts(chunk: Chunk) -> None:
        payouts_read.append(payouts_of(chunk, profile))

    @cache
    def payouts() -> Sifted:
        parts = payouts_read or list(in_parallel(partial(payouts_of, profile=profile), Scan(source).chunks()))
        return Sifted(pl.concat((part.rows for part in parts), how="diagonal"), gather(part.rejects for part in parts))

    file, rejections = read_with_rejections(source, profile, details, read_payouts if read_payouts_now else None)
    refuse_if_damaged(source.name, file.problems)
    notes += [f"{source.name}, {problem}" for problem in file.unknown]
    contracts = file.contracts.with_columns(event=_EVENT)
    duplicates = contracts.filter(pl.struct(*KEY, "event").is_duplicated())
    if duplicates.height:
        raise FormatError(f"{source.name}: has the contract {duplicates['contract_id'][0]} twice")

    gateway_name = _GATEWAY_NAME.search(source.name)
    run_began = gateway_name[1] if gateway_name else ""
    by_delivery = contracts.partition_by("carrier", "distributor", "event", as_dict=True)
    for (parties, event), day in _newest_dates(file.sections).items():
        delivered = by_delivery.get((*parties, event), contracts.clear()).drop("event")
        packed = delivered.write_ipc(None, compression="lz4").getvalue()
        yield Delivery(source.name, parties, day, event, run_began, rejections, packed, payouts)


def _newest_dates(sections: Iterable[Section]) -> dict[tuple[Parties, str], date]:
    """Return the date of each delivery in a file, by its parties and event. It is the newest of its sections'."""
    dates: dict[tuple[Parties, str], date] = {}
    for carrier, distributor, day, event in sections:
        assert carrier and distributor and day, "a sound file has them all"
        delivery = (Parties(carrier, distributor), event if event in _EVENTS else "PVF")
        dates[delivery] = max(dates.get(delivery, day), day)
    return dates


def _apply_corrections(same_day: list[Delivery], notes: list[str]) -> list[Delivery]:
    """Drop each of a day's deliveries that a later run has replaced, and add a note of it to `notes`."""
    kept = []
    for delivery in same_day:
        corrections = [
            other for other in same_day if other.is_alternative_to(delivery) and other.is_known_to_follow(delivery)
        ]
        if corrections:
            notes.append(f"{corrections[-1].name} replaces {delivery.name}")
        elif delivery.event == "PNF":
            kept.append(_without_withdrawn_contracts(delivery, same_day))
        else:
            kept.append(delivery)
    return kept


def _without_withdrawn_contracts(pnf: Delivery, same_day: list[Delivery]) -> Delivery:
    """Remove from a PNF the contracts that its own run's PFF had, and that the correction of that PFF lacks."""
    if not pnf.run_began:
        return pnf
    pffs = [other for other in same_day if other.event == "PFF" and other.run_began >= pnf.run_began]
    if len(pffs) < 2 or pffs[0].run_began != pnf.run_began:
        return pnf
    original = pffs[0].contracts("contract_id")
    correction = pffs[-1].contracts("contract_id")
    withdrawn = original.join(correction, on="contract_id", how="anti")
    remaining = pnf.contracts().join(withdrawn, on="contract_id", how="anti")
    return replace(pnf, packed=remaining.write_ipc(None).getvalue())


def _refuse_disagreement(same_day: list[Delivery]) -> None:
    for first, second in combinations(same_day, 2):
        if not second.is_known_to_follow(first) and _disagree(first, second):
            raise FormatError(
                f"{first.name} and {second.name} disagree about carrier {first.parties.carrier} on {first.date}, and "
                "their names do not tell which is the later. If one corrects the other, give only the correction"
            )


def _disagree(first: Delivery, second: Delivery) -> bool:
    """Compare two versions of one delivery in full, and any other two only in the values that both give."""
    if first.is_alternative_to(second):
        return not first.contracts().sort("contract_id").equals(second.contracts().sort("contract_id"))
    first_values = first.contracts("contract_id", "income_value").drop_nulls()
    second_values = second.contracts("contract_id", "income_value").drop_nulls()
    in_both = first_values.join(second_values, on="contract_id", suffix="_second")
    return in_both.filter(c("income_value") != c("income_value_second")).height > 0
