"""From a run's values to its files, in a staging folder."""

import hashlib
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import complete
from incomevalue.book.arrow_files import keep_arrow
from incomevalue.book.fill_files import SYNCS, fill_files
from incomevalue.files.feeds.whole_feed import count_contracts
from incomevalue.files.output import for_csv, sync_folder, write_whole
from incomevalue.files.parallel import in_parallel
from incomevalue.messaging.events import pack
from incomevalue.pvf.write import OutFile, cents
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import REJECTS, Rule, Sifted, gather, sift, without
from incomevalue_gateway.delivery.acknowledgements import as_json
from incomevalue_gateway.delivery.extras import add_extras
from incomevalue_gateway.delivery.triggers import triggered
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import sha256_of
from incomevalue_gateway.store.records import Carrier, Tally, now
from incomevalue_gateway.store.runs import DeliveredFile, Run
from incomevalue_gateway.store.sent import KNOWN
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

c = pl.col


class ValuesDigest:
    """The count, total and hash of a run's values, in the order of its book."""

    def __init__(self) -> None:
        self.tally, self._digest = Tally(), hashlib.sha256()

    def add(self, valued: pl.DataFrame) -> None:
        valued = valued.drop_nulls("income_value")
        self.tally.contracts += count_contracts(valued)
        self.tally.cents += cents(valued["income_value"])
        pairs = valued.select("line", (100 * pl.col("income_value")).round().cast(pl.Int64))
        self._digest.update(pairs.to_numpy().astype("<i8").tobytes(order="C"))

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()


def staged_sha256(path: Path) -> str:
    """Hash a staged file. It is read again only if it has been touched, or the gateway has been restarted."""
    found = path.stat()
    return _sha256_as_at(path, found.st_size, found.st_ctime_ns)


@lru_cache(maxsize=8192)
def _sha256_as_at(path: Path, size: int, changed_ns: int) -> str:
    return sha256_of(path)


class Additions(NamedTuple):
    """What the checks on a run have found to go out with it."""

    #: As in `sent.EXTRAS`.
    extras: pl.DataFrame
    #: The list for the carrier, and the ids that are new to its book.
    changes: pl.DataFrame
    added: pl.Series
    #: As in `sent.KNOWN`, before this run.
    known: pl.DataFrame


def stage_files(home: Home, run: Run, config: Config, staging: Path, additions: Additions) -> None:
    """This seals `run`, which counts only once the caller has stored it."""
    run.assembling, run.named_for = now(), _time_for_names(home, run)
    feed, profile, extras, known = home.ledger.get(Feed, run.feed), config.codes(), additions.extras, additions.known
    going = extras.filter(c("why") != "expired")
    distributors = sorted({*feed.accepted, *home.ledger.get(Carrier, run.carrier).holders, *going["distributor"]})
    allowed = [number for number in distributors if config.allows(run.carrier, number)]
    files = _open_files(home, run, allowed, config, staging, additions.added)

    told_in_full = pl.Series([file.distributor for file in files if file.kind != "pff"], dtype=pl.String).implode()
    fingerprint, rejects, introduced, rows = ValuesDigest(), [], [known], 0
    new = _new_lines(home, run, known)

    def marked_part(part: int) -> Sifted:
        valued, rejected = valued_part(home, run, part)
        return Sifted(complete(valued).with_columns(new=new.gather(valued["line"])), rejected)

    for valued, rejected in fill_files(files, profile, marked_part, range(run.batches)):
        fingerprint.add(valued)
        rows += valued.height + rejected.height
        rejects.append(rejected)
        introduced.append(valued.select("new", *KNOWN).filter("new", c("distributor").is_in(told_in_full)).drop("new"))
    all_rejects = gather(rejects)
    run.valued, run.rejected, run.values_sha256 = fingerprint.tally, all_rejects.height, fingerprint.sha256
    run.passed = feed.passed
    if rows != feed.total.contracts + feed.further_streams:
        raise AssertionError(f"{feed.total.contracts + feed.further_streams} rows were stored, and {rows} came back")

    extras = add_extras(files, extras, run, config)
    run.seal(list(in_parallel(_finish, files, SYNCS)))
    keep_arrow(home.values(run.id).folder / "known", pack(pl.concat(introduced)))
    home.extras(run.id).parent.mkdir(exist_ok=True)
    keep_arrow(home.extras(run.id), pack(extras))
    run.extras = extras.height
    for name, listed in (("rejects", all_rejects), ("changes", additions.changes)):
        if listed.height:
            write_whole(staging / f"{run.id}.{name}.csv.part", for_csv(listed).write_csv().encode())
    write_whole(staging / f"{run.id}.json.part", as_json(run.report()))
    sync_folder(staging.parent)


def _time_for_names(home: Home, run: Run) -> datetime:
    """Return the time at which it started; but a correction must sort after what it corrects, whatever the clock."""
    assert run.started
    same_date = home.ledger.all(Run, "sealed", "delivered", carrier=run.carrier, date=str(run.date))
    earlier = (other.named_for + timedelta(seconds=1) for other in same_date if other.named_for)
    return max([run.started, *earlier])


def _open_files(
    home: Home, run: Run, distributors: list[str], config: Config, staging: Path, added: pl.Series
) -> list[OutFile]:
    files, profile, test, last_pffs = [], config.codes(), config.test or run.made_up, _last_pffs(home, run)
    weekday_before = run.date - timedelta({1: 3, 7: 2}.get(run.date.isoweekday(), 1))
    ending = f"{run.named_for:%Y%m%dT%H%M%S}-{run.id.rpartition('-')[2]}"
    new, due = c("new"), cache(lambda triggers, since: triggered(triggers, since, run.date, added))
    for distributor in distributors:
        wants, only = config.distributor(distributor), {"pnf": new}
        if triggers := wants.triggers(run.cadence):
            only["pff"] = due(tuple(triggers), last_pffs.get(distributor, weekday_before))
        stem = f"{run.carrier}-{distributor}-{run.date:%Y%m%d}-{ending}"
        about = (run.carrier, distributor, run.date, profile, test, wants.envelope)
        for kind in wants.kinds(run.cadence):
            files.append(OutFile(staging / f"{stem}.{kind}.part", kind, *about, only=only.get(kind), read_again=True))
    return files


def _last_pffs(home: Home, run: Run) -> dict[str, date]:
    """By distributor, the date of the one before this run's, so that no day is passed over."""
    with home.ledger.reading() as records:
        runs = records.all(Run, "sealed", "delivered", carrier=run.carrier, last=40)
    earlier = sorted((other for other in runs if other.date < run.date), key=lambda other: other.date)
    return {file.distributor: other.date for other in earlier for file in other.files if file.name.endswith(".pff")}


def _new_lines(home: Home, run: Run, known: pl.DataFrame) -> pl.Series:
    """By line number, whether the contract is one that its distributor has not been sent."""
    book = home.book(run.feed)
    ids = pl.concat(book.read(part, ["line", *KNOWN]) for part in range(run.batches))
    new = np.zeros(ids["line"].to_numpy().max(initial=0) + 1, bool)
    new[ids.join(known, on=KNOWN.names(), how="anti")["line"].to_numpy()] = True
    return pl.Series(new)


def valued_part(home: Home, run: Run, part: int) -> Sifted:
    """A part of the run's book with its values, and without the contracts that it may not send."""
    contracts, values = home.book(run.feed).read(part), home.values(run.id).read(part)
    if "code" not in values.columns:  # an earlier release valued this part
        values = values.with_columns(code=pl.lit(RejectCode.UNSPECIFIED.value))
    rejected = values.with_columns(contracts["contract_id"]).drop_nulls("reason").select(REJECTS.names())
    valued = without(contracts.with_columns(values["income_value"]), rejected)
    return without_barred(Sifted(valued, rejected), run)


def without_barred(valued: Sifted, run: Run) -> Sifted:
    """The register may have changed since the book came."""
    if not run.barred:
        return valued
    rule = Rule(
        RejectCode.PARTY_NOT_ALLOWED,
        "distributor",
        c("distributor").is_in(run.barred),
        "is not one that the register lets this carrier send to",
    )
    rows, barred = sift(valued.rows, [rule])
    return Sifted(rows, gather([valued.rejects, barred]))


def _finish(file: OutFile) -> DeliveredFile:
    file.finish()
    return DeliveredFile(
        distributor=file.distributor,
        name=file.path.stem,
        contracts=file.contracts,
        cents=file.total_cents,
        sha256=staged_sha256(file.path),
        partial=file.kind == "pff" and file.only is not None,
    )
