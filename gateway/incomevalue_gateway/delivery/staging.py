"""From a run's values to its files, in a staging folder."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from incomevalue.files.ahead import two_at_a_time
from incomevalue.files.feeds.closing import count_contracts
from incomevalue.files.output import for_csv, sync_folder, whole_file, write_whole
from incomevalue.rejects import REJECTS, Sifted, gather, without
from incomevalue_gateway.delivery.acknowledgements import as_json
from incomevalue_gateway.delivery.files import fill_files
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.write import OutFile, cents
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier, Tally, now
from incomevalue_gateway.store.runs import Delivered, Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

_KNOWN = pl.Schema({"distributor": pl.String, "contract_id": pl.String})


class Fingerprint:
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


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def stage_files(home: Home, run: Run, config: Config, staging: Path) -> None:
    """This seals `run`, which counts only once the caller has stored it."""
    run.assembling = now()
    feed, profile = home.ledger.get(Feed, run.feed), config.codes()
    known = pl.read_ipc(home.known(run.carrier).read_bytes()) if home.known(run.carrier).exists() else _KNOWN.to_frame()
    distributors = sorted({*feed.accepted, *home.ledger.get(Carrier, run.carrier).holders})
    files = {(run.carrier, number): _open_files(run, number, config, profile, staging) for number in distributors}

    told_in_full = [number for (_, number), theirs in files.items() if any(file.kind != "pff" for file in theirs)]
    fingerprint, rejects, introduced, rows = Fingerprint(), [], [known], 0
    valued_part = partial(_valued_part, home, run, _new_lines(home, run, known))
    for valued, rejected in fill_files(files, profile, valued_part, range(run.batches)):
        fingerprint.add(valued)
        rows += valued.height + rejected.height
        rejects.append(rejected)
        introduced.append(
            valued.select("new", *_KNOWN).filter("new", pl.col("distributor").is_in(told_in_full)).drop("new")
        )
    all_rejects = gather(rejects)
    run.valued, run.rejected, run.values_sha256 = fingerprint.tally, all_rejects.height, fingerprint.sha256
    run.passed = feed.passed
    if rows != feed.total.contracts + feed.further_streams:
        raise AssertionError(f"{feed.total.contracts + feed.further_streams} rows were stored, and {rows} came back")

    run.seal(list(two_at_a_time(_finish, (file for theirs in files.values() for file in theirs))))
    with whole_file(home.values(run.id).folder / "known") as stream:
        pl.concat(introduced).write_ipc(stream, compression="zstd")
    if run.rejected:
        write_whole(staging / f"{run.id}.rejects.csv.part", for_csv(all_rejects).write_csv().encode())
    write_whole(staging / f"{run.id}.json.part", as_json(run.report()))
    sync_folder(staging.parent)


def _open_files(run: Run, distributor: str, config: Config, profile: Profile, staging: Path) -> list[OutFile]:
    wants, test = config.distributor(distributor), config.test or run.made_up
    stem = f"{run.carrier}-{distributor}-{run.date:%Y%m%d}-{run.turn:%Y%m%dT%H%M%S}-{run.id.rpartition('-')[2]}"
    return [
        OutFile(
            staging / f"{stem}.{kind}.part", kind, run.carrier, distributor, run.date, profile, test, wants.envelope
        )
        for kind in wants.kinds(run.cadence)
    ]


def _new_lines(home: Home, run: Run, known: pl.DataFrame) -> pl.Series:
    """By line number, whether the contract is one that its distributor has not been sent."""
    book = home.book(run.feed)
    ids = pl.concat(book.read(part, ["line", *_KNOWN]) for part in range(run.batches))
    new = np.zeros(ids["line"].to_numpy().max(initial=0) + 1, bool)
    new[ids.join(known, on=_KNOWN.names(), how="anti")["line"].to_numpy()] = True
    return pl.Series(new)


def _valued_part(home: Home, run: Run, new: pl.Series, part: int) -> Sifted:
    contracts, values = home.book(run.feed).read(part), home.values(run.id).read(part)
    rejected = values.with_columns(contracts["contract_id"]).drop_nulls("reason").select(REJECTS.names())
    valued = contracts.with_columns(values["income_value"], new=new.gather(contracts["line"]))
    return Sifted(without(valued, rejected), rejected)


def _finish(file: OutFile) -> Delivered:
    file.finish()
    return Delivered(
        distributor=file.distributor,
        name=file.path.stem,
        contracts=file.contracts,
        cents=file.total_cents,
        sha256=sha256_of(file.path),
    )
