"""A run's files are built from its values in a staging folder, where no participant can collect them."""

from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import add_absent_columns
from incomevalue.book.arrow_files import keep_arrow
from incomevalue.book.fill_files import SYNCS, fill_files
from incomevalue.files.atomic import sync_folder, write_atomically
from incomevalue.files.output import for_csv
from incomevalue.files.parallel import in_parallel
from incomevalue.messaging.events import pack
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.write import OutFile
from incomevalue.rejects import Sifted, gather
from incomevalue_gateway.delivery.acknowledgements import as_json
from incomevalue_gateway.delivery.extras import add_extras
from incomevalue_gateway.delivery.triggers import triggered
from incomevalue_gateway.delivery.values import ValuesDigest, valued_part
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import sha256_of
from incomevalue_gateway.store.participants import Trigger
from incomevalue_gateway.store.records import Carrier, now
from incomevalue_gateway.store.runs import DeliveredFile, Run
from incomevalue_gateway.store.sent import KNOWN
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

c = pl.col
#: The number of a carrier's latest runs that are searched for a distributor's last PFF.
_RECENT_RUNS = 40


class Additions(NamedTuple):
    """Holds what the checks on a run have found that its files need, besides its values."""

    #: The carried and terminated contracts, with the columns of `sent.EXTRAS`.
    extras: pl.DataFrame
    #: The list of changes that the carrier is sent.
    changes: pl.DataFrame
    #: The ids of the contracts that are new to the book.
    added: pl.Series
    #: The contracts that each distributor was sent before this run, with the columns of `sent.KNOWN`.
    known: pl.DataFrame


class _WrittenBook(NamedTuple):
    rejects: pl.DataFrame
    #: The contracts that each distributor will have been sent after this run.
    known: pl.DataFrame


def staged_sha256(path: Path) -> str:
    """Hash a staged file. It is read again only if it has been touched, or the gateway has been restarted."""
    status = path.stat()
    return _cached_sha256(path, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=8192)
def _cached_sha256(path: Path, size: int, changed_ns: int) -> str:
    """Hash a file. `size` and `changed_ns` serve only as part of the cache's key."""
    return sha256_of(path)


def stage_files(home: Home, run: Run, config: Config, staging: Path, additions: Additions) -> None:
    """Write all of a run's files into `staging`, and seal `run`.

    Everything is on disk when this returns. The seal counts only once the caller has stored the run.
    """
    run.assembling = now()
    run.named_for = _time_for_names(home, run)
    feed = home.ledger.get(Feed, run.feed)
    distributors = _recipients(home, run, feed, additions.extras, config)
    files = _open_files(home, run, distributors, config, staging, additions.added)
    written = _write_book(home, run, feed, files, config.load_profile(), additions.known)
    extras = add_extras(files, additions.extras, run, config)
    run.seal(list(in_parallel(_finish, files, SYNCS)))

    keep_arrow(home.known_after(run.id), pack(written.known))
    home.extras(run.id).parent.mkdir(exist_ok=True)
    keep_arrow(home.extras(run.id), pack(extras))
    run.extras = extras.height

    for name, table in (("rejects", written.rejects), ("changes", additions.changes)):
        if table.height:
            write_atomically(staging / f"{run.id}.{name}.csv.part", for_csv(table).write_csv().encode())
    write_atomically(staging / f"{run.id}.json.part", as_json(run.report()))
    sync_folder(staging.parent)  # the run's own folder is new too


def _time_for_names(home: Home, run: Run) -> datetime:
    """Return the time to put in a run's file names.

    It is the time at which the run started, except that a correction must sort after what it corrects, whatever the
    clock says.
    """
    assert run.started
    same_date = home.ledger.all(Run, "sealed", "delivered", carrier=run.carrier, date=str(run.date))
    just_after_others = (other.named_for + timedelta(seconds=1) for other in same_date if other.named_for)
    return max([run.started, *just_after_others])


def _recipients(home: Home, run: Run, feed: Feed, extras: pl.DataFrame, config: Config) -> list[str]:
    """List the allowed distributors that have contracts in this run, or had some in their last file."""
    holders = home.ledger.get(Carrier, run.carrier).holders
    with_extras = extras.filter(c("why") != "expired")["distributor"]
    distributors = sorted({*feed.accepted, *holders, *with_extras})
    return [number for number in distributors if config.allows(run.carrier, number)]


def _open_files(
    home: Home, run: Run, distributors: list[str], config: Config, staging: Path, added: pl.Series
) -> list[OutFile]:
    """Create each file that these distributors get from this run."""
    profile = config.load_profile()
    last_pff_dates = _last_pff_dates(home, run)
    short_id = run.id.rpartition("-")[2]

    # Files that have the very same expression as their filter are encoded together, which is much quicker.
    is_new = c("new")

    @cache
    def is_triggered(triggers: tuple[Trigger, ...], since: date) -> pl.Expr:
        return triggered(triggers, since, run.date, added)

    files = []
    for distributor in distributors:
        wants = config.distributor(distributor)
        row_filters = {"pnf": is_new}
        if triggers := wants.triggers(run.cadence):
            since = last_pff_dates.get(distributor, _weekday_before(run.date))
            row_filters["pff"] = is_triggered(tuple(triggers), since)
        stem = f"{run.carrier}-{distributor}-{run.date:%Y%m%d}-{run.named_for:%Y%m%dT%H%M%S}-{short_id}"
        for kind in wants.kinds(run.cadence):
            file = OutFile(
                path=staging / f"{stem}.{kind}.part",
                kind=kind,
                carrier=run.carrier,
                distributor=distributor,
                on=run.date,
                profile=profile,
                test=config.test or run.made_up,
                envelope=wants.envelope,
                only=row_filters.get(kind),
                read_again=True,  # to be hashed
            )
            files.append(file)
    return files


def _weekday_before(day: date) -> date:
    day -= timedelta(days=1)
    while day.isoweekday() > 5:
        day -= timedelta(days=1)
    return day


def _last_pff_dates(home: Home, run: Run) -> dict[str, date]:
    """Return the date of each distributor's last PFF before this run's, so that its next passes over no day."""
    with home.ledger.reading() as records:
        runs = records.all(Run, "sealed", "delivered", carrier=run.carrier, last=_RECENT_RUNS)
    earlier_runs = [other for other in runs if other.date < run.date]
    dates = {}
    for earlier in sorted(earlier_runs, key=lambda other: other.date):
        for file in earlier.files:
            if file.name.endswith(".pff"):
                dates[file.distributor] = earlier.date
    return dates


def _write_book(
    home: Home, run: Run, feed: Feed, files: list[OutFile], profile: Profile, known: pl.DataFrame
) -> _WrittenBook:
    """Write the contracts of a run's book into its files, and set the counts and the hash of its values on `run`."""
    is_new = _new_lines(home, run, known)

    def read_part(part: int) -> Sifted:
        valued, rejects = valued_part(home, run, part)
        return Sifted(add_absent_columns(valued).with_columns(new=is_new.gather(valued["line"])), rejects)

    # A PFF has values only, so it does not make a contract known to its distributor.
    with_full_records = pl.Series([file.distributor for file in files if file.kind != "pff"], dtype=pl.String)
    becomes_known = c("new") & c("distributor").is_in(with_full_records.implode())
    digest = ValuesDigest()
    reject_parts = []
    known_parts = [known]
    rows_seen = 0
    for valued, rejects in fill_files(files, profile, read_part, range(run.batches)):
        digest.add(valued)
        rows_seen += valued.height + rejects.height
        reject_parts.append(rejects)
        known_parts.append(valued.select("new", *KNOWN).filter(becomes_known).drop("new"))
    all_rejects = gather(reject_parts)

    run.valued = digest.tally
    run.values_sha256 = digest.sha256
    run.rejected = all_rejects.height
    run.passed = feed.passed
    rows_stored = feed.total.contracts + feed.further_streams
    if rows_seen != rows_stored:
        raise AssertionError(f"{rows_stored} rows were stored, and {rows_seen} came back")
    return _WrittenBook(all_rejects, pl.concat(known_parts))


def _new_lines(home: Home, run: Run, known: pl.DataFrame) -> pl.Series:
    """Return a series that says, for each line number, whether its distributor has yet to be sent that contract."""
    book = home.book(run.feed)
    contracts = pl.concat(book.read(part, ["line", *KNOWN]) for part in range(run.batches))
    new_contracts = contracts.join(known, on=KNOWN.names(), how="anti")
    last_line = contracts["line"].to_numpy().max(initial=0)
    is_new = np.zeros(last_line + 1, bool)
    is_new[new_contracts["line"].to_numpy()] = True
    return pl.Series(is_new)


def _finish(file: OutFile) -> DeliveredFile:
    file.finish()
    return DeliveredFile(
        distributor=file.distributor,
        name=file.path.stem,  # without ".part"
        contracts=file.contracts,
        cents=file.total_cents,
        sha256=staged_sha256(file.path),
        partial=file.kind == "pff" and file.only is not None,
    )
