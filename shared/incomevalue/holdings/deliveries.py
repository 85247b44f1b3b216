"""A folder of received files, sorted into each carrier's deliveries, with corrections in place of what they correct."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, partial
from itertools import combinations, groupby
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.defaults import UNFINISHED_ENDINGS
from incomevalue.errors import InputError
from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.details import Details, details_of, status_of
from incomevalue.pvf.feed import payouts_of
from incomevalue.pvf.lines import is_pvf
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.read import read_positions
from incomevalue.pvf.record_layouts import CONTRACT_ID
from incomevalue.pvf.scan import Chunk, Scan, refuse_if_damaged
from incomevalue.rejects import Sifted, gather

c = pl.col
KEY = ["carrier", "distributor", "contract_id"]
#: In this order on one day. Any other event is taken to be a PVF.
_EVENTS = ("PNF", "PVF", "PFF")
_EVENT = pl.when(c("event").is_in(_EVENTS)).then("event").otherwise(pl.lit("PVF"))
#: The name of a file from our gateway has the time at which its run began.
_BEGUN = re.compile(r"\d{4}-\d{4}-\d{8}-(\d{8}T\d{6})-[0-9a-f]{8}")
_ENDINGS = (".pvf", ".pff", ".pnf")


class Parties(NamedTuple):
    carrier: str
    distributor: str


@dataclass(frozen=True)
class Delivery:
    """What one file has from one carrier for one distributor. Some of its values may be older than its `date`."""

    name: str
    parties: Parties
    date: date
    event: str
    begun: str
    #: A sentence for each contract in the file that NSCC has turned down.
    rejected: list[str]
    #: Those of them that are of these parties.
    rejected_ids: list[str]
    packed: bytes
    #: The whole file as a feed, read when first asked for.
    payouts: Callable[[], Sifted]

    def contracts(self, *columns: str) -> pl.DataFrame:
        return pl.read_ipc(self.packed, columns=list(columns) or None)


@dataclass
class Received:
    #: In the order in which they apply.
    deliveries: dict[Parties, list[Delivery]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def files_in(paths: Iterable[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was found in a folder. A folder's hidden files are still being written."""
    for path in paths:
        if not path.is_dir():
            yield path, False
        for found in sorted(path.rglob("*")) if path.is_dir() else ():
            hidden = any(part.startswith(".") for part in found.relative_to(path).parts)
            if not hidden and (found.is_symlink() or not found.is_dir()):  # a link to a folder is not followed
                yield found, True


def pvf_files(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """And a note of what else the folders hold. A file that is named like a PVF is taken to be one."""
    files, others = {}, []
    for path, in_folder in files_in(paths):
        unfinished = path.suffix.lower() in UNFINISHED_ENDINGS
        if not in_folder or (
            not unfinished and (path.suffix.lower() in _ENDINGS or (path.is_file() and is_pvf(Source.at(path))))
        ):
            files[path.resolve()] = path
        else:
            others.append(path.name)
    if not files:
        raise InputError(f"{', '.join(map(str, paths))}: has no PVF, PFF or PNF")
    listed = ", ".join(others[:5]) + f" and {len(others) - 5:,} more" * (len(others) > 5)
    return list(files.values()), [f"not read, being unfinished, a link to a folder or no PVF: {listed}"] * bool(others)


def receive(
    sources: Sequence[Source], profile: Profile, *, for_payouts: bool = True, for_names: bool = True
) -> Received:
    """A damaged file is refused, and so are two that disagree unless one is known to be the later."""
    received, found = Received(), list[Delivery]()
    at_once = for_payouts and len(sources) <= 2  # of many files, only the last few will be asked for theirs
    details = details_of if for_names or len(sources) > 1 else status_of  # two files may disagree in any detail
    for source in sources:
        found += _deliveries(source, profile, received.notes, at_once, details)
    found.sort(key=lambda one: (one.parties, one.date, one.begun, _EVENTS.index(one.event)))
    for (parties, _), same_day in groupby(found, lambda one: (one.parties, one.date)):
        received.deliveries.setdefault(parties, []).extend(_standing(list(same_day), received.notes))
    if not found:
        raise InputError("these files have no contracts")
    return received


def _deliveries(
    source: Source, profile: Profile, notes: list[str], at_once: bool, details: Details
) -> Iterator[Delivery]:
    parts, rejected_ids = list[Sifted](), dict[Parties, list[str]]()

    @cache
    def payouts() -> Sifted:
        found = parts or list(in_parallel(partial(payouts_of, profile=profile), Scan(source).chunks()))
        return Sifted(pl.concat((part.rows for part in found), how="diagonal"), gather(part.rejects for part in found))

    def also(chunk: Chunk) -> None:
        theirs = chunk.contracts.drop_nulls("reject_code").select(*Parties._fields, CONTRACT_ID.read())
        for carrier, distributor, contract in theirs.drop_nulls().rows():
            rejected_ids.setdefault(Parties(carrier, distributor), []).append(contract)
        if at_once:
            parts.append(payouts_of(chunk, profile))

    contracts, damage, groups, turned_down, unused = read_positions(source, profile, details=details, also=also)
    refuse_if_damaged(source.name, damage)
    notes += [f"{source.name}, {problem}" for problem in unused]
    contracts = contracts.with_columns(event=_EVENT)
    if (twice := contracts.filter(pl.struct(*KEY, "event").is_duplicated())).height:
        raise InputError(f"{source.name}: has the contract {twice['contract_id'][0]} twice")
    dates: dict[tuple[Parties, str], date] = {}
    for carrier, distributor, day, event in groups:
        assert carrier and distributor and day, "a sound file has them all"
        kind = Parties(carrier, distributor), event if event in _EVENTS else "PVF"
        dates[kind] = max(dates.get(kind, day), day)
    rejected = [f"{source.name}, {one}" for one in turned_down]
    begun = found[1] if (found := _BEGUN.search(source.name)) else ""
    by_kind = contracts.partition_by("carrier", "distributor", "event", as_dict=True)
    for (parties, event), day in dates.items():
        packed = by_kind.get((*parties, event), contracts.clear()).drop("event").write_ipc(None, compression="lz4")
        ids = rejected_ids.get(parties, [])
        yield Delivery(source.name, parties, day, event, begun, rejected, ids, packed.getvalue(), payouts)


def _standing(same_day: list[Delivery], notes: list[str]) -> list[Delivery]:
    """A PNF has only what was not sent before, so it corrects nothing."""
    standing = []
    for one in same_day:
        later = [other for other in same_day if other.event == one.event != "PNF" and other.begun > one.begun > ""]
        if later:
            notes.append(f"{later[-1].name} replaces {one.name}")
        else:
            standing.append(_less_what_was_corrected(one, same_day) if one.event == "PNF" else one)
    for one, other in combinations(standing, 2):
        if not (other.begun > one.begun > "") and _disagree(one, other):
            raise InputError(
                f"{one.name} and {other.name} disagree about carrier {one.parties.carrier} on {one.date}, and their "
                "names do not tell which is the later. If one corrects the other, give only the correction"
            )
    return standing


def _less_what_was_corrected(pnf: Delivery, same_day: list[Delivery]) -> Delivery:
    """Without the contracts that its own run's PFF had, and that the correction of that PFF has not."""
    pffs = [one for one in same_day if one.event == "PFF" and one.begun >= pnf.begun > ""]
    if len(pffs) < 2 or pffs[0].begun != pnf.begun:
        return pnf
    wrong = pffs[0].contracts("contract_id").join(pffs[-1].contracts("contract_id"), on="contract_id", how="anti")
    return replace(pnf, packed=pnf.contracts().join(wrong, on="contract_id", how="anti").write_ipc(None).getvalue())


def _disagree(one: Delivery, other: Delivery) -> bool:
    if one.event == other.event != "PNF":
        return not one.contracts().sort("contract_id").equals(other.contracts().sort("contract_id"))
    these, those = (delivery.contracts("contract_id", "income_value").drop_nulls() for delivery in (one, other))
    return these.join(those, on="contract_id").filter(c("income_value") != c("income_value_right")).height > 0
