"""A run's files reach the distributors' outboxes exactly once.

The files are built in a staging folder, and the run is then sealed in the ledger. After that, a file that is still
staged has yet to be moved, and one that is not staged has been moved, whatever the distributor has since done with it.
"""

import shutil
from pathlib import Path

from incomevalue.files.atomic import sync_folder
from incomevalue.messaging.logs import log
from incomevalue_gateway.delivery.staging import Additions, stage_files, staged_sha256
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config

#: The endings of the files that a run sends its carrier. Its record comes last, so the lists are there by then.
_FOR_THE_CARRIER = ("rejects.csv", "changes.csv", "json")


def seal(home: Home, run: Run, config: Config, additions: Additions) -> bool:
    """Build a run's files, and then store it as sealed. Return False if it was superseded or discarded meanwhile."""
    staging = home.staging / run.id
    shutil.rmtree(staging, ignore_errors=True)  # an earlier attempt may have left some files
    try:
        home.staging.mkdir(mode=0o700, exist_ok=True)
        staging.mkdir()
        stage_files(home, run, config, staging, additions)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    with home.ledger.changing() as records:
        if not records.get(Run, run.id).can("seal"):
            return False
        records.put(run)
        carrier = records.get(Carrier, run.carrier)
        _update_holders(carrier, run)
        records.put(carrier)
    return True


def _update_holders(carrier: Carrier, run: Run) -> None:
    """Record which distributors hold any of the carrier's contracts, as the files that have a whole book show."""
    for file in run.files:
        if file.partial or file.name.endswith(".pnf"):
            continue
        if file.contracts:
            carrier.holders.add(file.distributor)
        else:
            carrier.holders.discard(file.distributor)


def deliver(home: Home, run: Run) -> None:
    """Move a sealed run's files into the outboxes. After a crash or an OSError, this can simply be called again."""
    if loss := _loss_in_staging(home, run):
        _record_loss(home, run, loss)
        return
    # This comes first, so that a later run's PNF does not repeat contracts while this run waits for an outbox.
    if home.known_after(run.id).exists():
        known = home.known(run.carrier)
        known.parent.mkdir(exist_ok=True)
        home.known_after(run.id).replace(known)
        sync_folder(known.parent)
    _move_files(home, run)
    with home.ledger.edit(Run, run.id) as stored:
        stored.deliver()
    # Staging is removed only now, since a run that is still sealed and has none is taken to have lost its files.
    for folder in (home.staging / run.id, home.values(run.id).folder):
        shutil.rmtree(folder, ignore_errors=True)
    log.info("delivered %d contracts in %d files", run.valued.contracts, len(run.files), extra={"subject": run.id})


def _staged_path(home: Home, run: Run, name: str) -> Path:
    return home.staging / run.id / f"{name}.part"


def _loss_in_staging(home: Home, run: Run) -> str | None:
    """Say what is missing or damaged among a sealed run's staged files, if anything is."""
    if not (home.staging / run.id).is_dir():
        return f"outbox/.staging/{run.id} is missing"
    for file in run.files:
        staged = _staged_path(home, run, file.name)
        if staged.exists() and staged_sha256(staged) != file.sha256:
            return f"outbox/.staging/{run.id}/{staged.name} is damaged"
    return None


def _record_loss(home: Home, run: Run, loss: str) -> None:
    """Fail a run that has lost its staged files, or supersede it if a later run has made the same files."""
    reason = f"{loss}, so its files may not have gone out; `retry` makes them again"
    if any(file.name.endswith(".pnf") for file in run.files):
        reason += ", though its PNFs may then lack new contracts"
    with home.ledger.changing() as records:
        carrier = records.get(Carrier, run.carrier)
        carrier.holders |= {file.distributor for file in run.files}  # so that a last, empty file is made again too
        run.lose_files(reason)
        for other in records.all(Run, "sealed", "delivered", carrier=run.carrier, date=str(run.date)):
            replaces_it = other.turn > run.turn and other.cadence in (None, run.cadence)
            if replaces_it and run.can("supersede"):
                run.supersede(other)
        records.put(carrier)
        records.put(run)
    log.error(reason, extra={"subject": run.id})


def _move_files(home: Home, run: Run) -> None:
    """Move each of a run's files that is still staged. If any cannot be moved, raise OSError after trying the rest.

    So a broken outbox keeps no other distributor waiting, and gets its files in order once it is fixed.
    """
    owed_earlier_files = _distributors_owed_earlier_files(home, run)
    moves = [(file.distributor, file.name) for file in run.files]
    moves += [(run.carrier, f"{run.id}.{ending}") for ending in _FOR_THE_CARRIER]
    failure = None
    for participant, name in moves:
        staged = _staged_path(home, run, name)
        try:
            if not staged.exists():
                continue
            if participant in owed_earlier_files:
                raise BlockingIOError("an earlier file has yet to go there")
            home.move_to_outbox(staged, participant, name)
        except OSError as error:
            failure = OSError(f"outbox/{participant}: {error.strerror or error}")
    if failure:
        raise failure


def _distributors_owed_earlier_files(home: Home, run: Run) -> set[str]:
    """Return the distributors for which an earlier run of the same carrier still has a file staged."""
    distributors = set()
    for other in home.ledger.all(Run, "sealed", carrier=run.carrier):
        if other.turn < run.turn:
            distributors |= {file.distributor for file in other.files if _staged_path(home, other, file.name).exists()}
    return distributors
