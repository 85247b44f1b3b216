"""A run is checked when all its values are back, and is held for the operator if anything looks wrong."""

from typing import NamedTuple

import polars as pl

from incomevalue.book.arrow_files import DamagedError
from incomevalue.files.output import for_csv
from incomevalue.pvf.write import sum_in_cents
from incomevalue.rejects import Sifted
from incomevalue_gateway.delivery.acknowledgements import write_to_outbox
from incomevalue_gateway.delivery.staging import Additions
from incomevalue_gateway.runs.carry_forward import extras_for, reminders, why_missing
from incomevalue_gateway.runs.changes import CHANGES
from incomevalue_gateway.runs.compare import changes_since, depends_on_row_dates, values_of
from incomevalue_gateway.runs.order import replace_held_runs, replace_if_corrected
from incomevalue_gateway.runs.unusual import unusual_shifts
from incomevalue_gateway.runs.wrong_clock import doubt_about_date
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import require_book
from incomevalue_gateway.store.records import Tally, now
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import EXTRAS, KNOWN, extras_of, known_to_distributors, last_sent, sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

c = pl.col
#: The kinds of change that an operator has already accepted by releasing a held feed.
_RELEASED_WITH_A_FEED = ("dropped", "terminated", "rejected")


class _Comparison(NamedTuple):
    changes: pl.DataFrame
    extras: pl.DataFrame


def check_run(home: Home, run: Run, config: Config) -> Additions | None:
    """Check a valued run, and return what is to go out with it. If it must be held, hold it and return None.

    What the checks find is set on `run`, which the caller stores when it seals the run.
    """
    run.checking = now()
    with home.ledger.reading() as records:
        feed = records.get(Feed, run.feed)
        sent = sent_runs(records, run.carrier)
        doubt = doubt_about_date(records, feed, run.checking)
    run.barred = [number for number in feed.accepted if not config.allows(run.carrier, number)]
    values = values_of(home, run, config.load_profile())

    reasons = _too_many_rejects(values, config)
    if doubt and depends_on_row_dates(home, run):
        reasons.append(doubt)
    lacks: list[str] = []
    changes, extras = CHANGES.to_frame(), EXTRAS.to_frame()
    last = last_sent(sent, run.date)
    if last and (comparison := _compare_as_far_as_possible(home, last, run, values, config, lacks)):
        changes, extras = comparison
        # If this book has gone out before, its changes have already been let through.
        if all(other.feed != run.feed for other in sent):
            already_accepted = _RELEASED_WITH_A_FEED if feed.released else ()
            reasons += unusual_shifts(changes.filter(~c("kind").is_in(already_accepted)), values.rows, last, config)
    known = _known_contracts(home, run, lacks)
    changes_for_carrier = changes.drop("kind").rename({"shift": "value_change"})

    # A release waives every reason to hold the run, but only the damage that the operator was told of.
    has_new_damage = not set(lacks) <= set(run.lacks)
    if (reasons and not run.released) or has_new_damage:
        _hold(home, run, config, reasons, lacks, changes_for_carrier, values.rejects.height)
        return None
    run.warnings = list(dict.fromkeys([*run.warnings, *lacks]))
    if run.compared_with and not run.released:
        with home.ledger.changing() as records:
            if records.get(Run, run.id).can("seal"):
                replace_held_runs(records, run)
    added = changes.filter(change="added")["contract_id"]
    return Additions(extras, changes_for_carrier, added, known)


def _compare_as_far_as_possible(
    home: Home, last: Run, run: Run, values: Sifted, config: Config, lacks: list[str]
) -> _Comparison | None:
    """Compare a run with the last, and add to `lacks` a sentence for whatever is missing or damaged."""
    try:
        extras_of(home, last)
    except DamagedError as error:
        lacks.append(f"{error}, so it lacks any contracts that {last.id} carried, or had yet to report as ended")
        last = last.model_copy(update={"extras": 0})
    try:
        require_book(home, home.ledger.get(Feed, last.feed))
        return _compare(home, last, run, values, config)
    except DamagedError as error:
        lacks.append(
            f"{error}, so it is not compared with {last.id}, and lacks any contracts that it should carry or report "
            "as ended"
        )
        return None


def _compare(home: Home, last: Run, run: Run, values: Sifted, config: Config) -> _Comparison:
    """Find a run's changes since the last and the extras that it must send, and summarise both on `run`."""
    changes = changes_since(home, last, run, values)
    missing = why_missing(home, last, run, changes.filter(kind="dropped")["contract_id"], values.rejects)
    extras = extras_for(home, last, run, missing, values.rows["contract_id"], config)
    changes = _with_causes(changes, missing, extras)
    run.compared_with = last.id
    run.changes = _summary(changes)
    run.reminders = reminders(extras.filter(c("why") != "terminated"), run.date, config.carry_days)
    return _Comparison(changes, extras)


def _known_contracts(home: Home, run: Run, lacks: list[str]) -> pl.DataFrame:
    """Read the contracts that distributors have been sent. If that list is damaged, say so in `lacks`."""
    try:
        return known_to_distributors(home, run.carrier)
    except DamagedError as error:
        lacks.append(f"{error}, so any PNF has every contract as new")
        return KNOWN.to_frame()


def _too_many_rejects(values: Sifted, config: Config) -> list[str]:
    """Return a reason to hold a run that rejects much of its book, as it can when the CPI rate is missing."""
    rejected = values.rejects.height
    total = values.rows.height + rejected
    if not config.is_unusual(rejected, total):
        return []
    commonest_reason = values.rejects["reason"].mode()[0]
    return [f"it rejects {rejected:,} of {total:,} contracts ({commonest_reason})"]


def _with_causes(changes: pl.DataFrame, missing: pl.DataFrame, extras: pl.DataFrame) -> pl.DataFrame:
    """Replace `dropped` with the reason for which each contract is missing.

    A contract that is carried has not left the files, so it shifts no value.
    """
    is_carried = c("contract_id").is_in(extras.filter(why="carried")["contract_id"].implode())
    cause = pl.when(is_carried).then(pl.lit("carried")).otherwise("why")
    # The other contracts' `shift` is null here, which `update` takes to mean that it stays as it is.
    causes = missing.select("contract_id", change=cause, kind=cause, shift=pl.when(is_carried).then(0.0))
    return changes.update(causes, on="contract_id")


def _summary(changes: pl.DataFrame) -> dict[str, Tally]:
    by_change = changes.unique(["contract_id", "change"]).partition_by("change", as_dict=True)
    return {
        change: Tally(contracts=rows.height, cents=sum_in_cents(rows["shift"].abs()))
        for (change,), rows in sorted(by_change.items())
    }


def _hold(
    home: Home, run: Run, config: Config, reasons: list[str], lacks: list[str], changes: pl.DataFrame, rejected: int
) -> None:
    """Send the carrier the list of changes, and then hold the run with a note that names that list."""
    if lacks:
        advice = "put that back from a backup and `revalue`; or `release` it as it is"
    else:
        advice = "fix that and `revalue`, or have the carrier send a corrected feed; or `release` it as it is"
    if changes.height and config.admits("carrier", run.carrier):
        name = f"{run.id}.held.csv"
        write_to_outbox(home, run.carrier, name, for_csv(changes).write_csv().encode())
        advice = f"outbox/{run.carrier}/{name} lists the changes; {advice}"
    with home.ledger.changing() as records:
        stored = records.get(Run, run.id)
        if not stored.can("hold"):  # it was superseded or discarded during the checks
            return
        stored.rejected = rejected
        stored.compared_with = run.compared_with
        stored.changes = run.changes
        stored.lacks = lacks
        stored.hold("; ".join([*reasons, *lacks, advice]))
        records.put(stored)
        replace_if_corrected(records, stored)
