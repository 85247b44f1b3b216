"""From a run's values to files in the distributors' outboxes, each exactly once.

The files are built in a staging folder, and the run is then sealed in the ledger. After that, a file that is still
staged has to be moved and one that is not has been, whatever the distributor has since done with it.
"""

import shutil

import polars as pl

from incomevalue.files.output import sync_folder
from incomevalue.messaging.logs import log
from incomevalue_gateway.office.assembly import assemble
from incomevalue_gateway.office.config import Config
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.records import Carrier, Run, now


def deliver(home: Home, run: Run, config: Config) -> None:
    if run.state == "valuing" and (_hold(home, run, config) or not _seal(home, run, config)):
        return
    if (known := home.values(run.id).folder / "known").exists():
        home.known(run.carrier).parent.mkdir(exist_ok=True)
        sync_folder(known.replace(home.known(run.carrier)).parent)
    _move(home, run)
    with home.ledger.edit(Run, run.id) as stored:
        stored.state, stored.note, stored.finished = "delivered", "", now()
    for folder in (home.staging / run.id, home.values(run.id).folder):
        shutil.rmtree(folder, ignore_errors=True)
    log.info("delivered %d contracts in %d files", run.valued.contracts, len(run.files), extra={"subject": run.id})


def _hold(home: Home, run: Run, config: Config) -> bool:
    """A book that was sound when it came can still lose much of itself in a run, as when the CPI rate is missing."""
    reasons = pl.concat(home.values(run.id).read(part, ["reason"]) for part in range(run.batches)).to_series()
    if run.released or not config.is_unusual(reasons.count(), reasons.len()):
        return False
    with home.ledger.edit(Run, run.id) as stored:
        if stored.state == "valuing":
            stored.state, stored.rejected = "held", reasons.count()
            stored.note = (
                f"it rejects {reasons.count():,} of {reasons.len():,} contracts ({reasons.drop_nulls().mode()[0]}); "
                "mend that and `revalue`, or `release` it as it is"
            )
    return True


def _seal(home: Home, run: Run, config: Config) -> bool:
    """False if the run was superseded or discarded meanwhile."""
    staging = home.staging / run.id
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir(parents=True)
        assemble(home, run, config, staging)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    with home.ledger.changing() as records:
        if records.get(Run, run.id).state == "valuing":
            run.state = "sealed"
            records.put(run)
            carrier = records.get(Carrier, run.carrier)
            for file in (file for file in run.files if not file.name.endswith(".pnf")):
                (carrier.holders.add if file.contracts else carrier.holders.discard)(file.distributor)
            records.put(carrier)
    return run.state == "sealed"


def _move(home: Home, run: Run) -> None:
    """A broken outbox keeps no other distributor waiting, and gets its files in order once it is mended."""
    behind = {
        file.distributor
        for other in home.ledger.all(Run, "sealed", carrier=run.carrier)
        for file in other.files
        if other.turn < run.turn and (home.staging / other.id / f"{file.name}.part").exists()
    }
    moves = [(file.distributor, file.name) for file in run.files]
    failure = None
    for participant, name in (*moves, (run.carrier, f"{run.id}.rejects.csv"), (run.carrier, f"{run.id}.json")):
        try:
            if (staged := home.staging / run.id / f"{name}.part").exists():
                if participant in behind:
                    raise BlockingIOError("an earlier file has yet to go there")
                home.move_to_outbox(staged, participant, name)
        except OSError as error:
            failure = OSError(f"outbox/{participant}: {error.strerror or error}")
    if failure:
        raise failure
