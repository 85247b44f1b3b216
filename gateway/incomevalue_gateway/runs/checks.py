"""The checks on a run before anything leaves."""

from typing import NamedTuple

import polars as pl

from incomevalue.book.arrow_files import DamagedError
from incomevalue.files.output import for_csv
from incomevalue.pvf.write import cents
from incomevalue.rejects import Sifted
from incomevalue_gateway.delivery.acknowledgements import write_to_outbox
from incomevalue_gateway.delivery.staging import Additions
from incomevalue_gateway.runs.carry_forward import extras_for, reminders, why_missing
from incomevalue_gateway.runs.compare import CHANGES, changes_since, depends_on_row_dates, values_of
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


class _Comparison(NamedTuple):
    changes: pl.DataFrame
    extras: pl.DataFrame


def check_run(home: Home, run: Run, config: Config) -> Additions | None:
    """Note on a valued run what has changed, and give what is to go out with it; or hold it, and give None."""
    run.checking = now()
    with home.ledger.reading() as records:
        feed, sent = records.get(Feed, run.feed), sent_runs(records, run.carrier)
        doubt = doubt_about_date(records, feed, run.checking)
    run.barred = [number for number in feed.accepted if not config.allows(run.carrier, number)]
    values = values_of(home, run, config.codes())
    whys, lacks = _too_many_rejects(*values, config), list[str]()
    if doubt and depends_on_row_dates(home, run):
        whys.append(doubt)
    changes, extras = CHANGES.to_frame(), EXTRAS.to_frame()
    last = last_sent(sent, run.date)
    if last and (comparison := _compare_as_far_as_possible(home, last, run, values, config, lacks)):
        changes, extras = comparison
        if all(other.feed != run.feed for other in sent):  # else its changes have been let through before
            seen = ("dropped", "terminated", "rejected") if feed.released else ()
            whys += unusual_shifts(changes.filter(~c("kind").is_in(seen)), values.rows, last, config)
    known = _known(home, run, lacks)
    listed = changes.drop("kind").rename({"shift": "value_change"})
    if (whys and not run.released) or not set(lacks) <= set(run.lacks):
        _hold(home, run, config, whys, lacks, listed, values.rejects.height)
        return None
    run.warnings = [*dict.fromkeys([*run.warnings, *lacks])]
    if run.compared_with and not run.released:
        with home.ledger.changing() as records:
            if records.get(Run, run.id).can("seal"):
                replace_held_runs(records, run)
    return Additions(extras, listed, changes.filter(change="added")["contract_id"], known)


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
    changes = changes_since(home, last, run, values)
    missing = why_missing(home, last, run, changes.filter(kind="dropped")["contract_id"], values.rejects)
    extras = extras_for(home, last, run, missing, values.rows["contract_id"], config)
    changes = _with_causes(changes, missing, extras)
    run.compared_with, run.changes = last.id, _summary(changes)
    run.reminders = reminders(extras.filter(c("why") != "terminated"), run.date, config.carry_days)
    return _Comparison(changes, extras)


def _known(home: Home, run: Run, lacks: list[str]) -> pl.DataFrame:
    try:
        return known_to_distributors(home, run.carrier)
    except DamagedError as error:
        lacks.append(f"{error}, so any PNF has every contract as new")
        return KNOWN.to_frame()


def _too_many_rejects(rows: pl.DataFrame, rejects: pl.DataFrame, config: Config) -> list[str]:
    """A book that was sound when it came can still lose much of itself in a run, as when the CPI rate is missing."""
    if not config.is_unusual(rejects.height, total := rows.height + rejects.height):
        return []
    return [f"it rejects {rejects.height:,} of {total:,} contracts ({rejects['reason'].mode()[0]})"]


def _with_causes(changes: pl.DataFrame, missing: pl.DataFrame, extras: pl.DataFrame) -> pl.DataFrame:
    """A contract that is carried has not left the files, so it shifts nothing."""
    carried = c("contract_id").is_in(extras.filter(why="carried")["contract_id"].implode())
    why = pl.when(carried).then(pl.lit("carried")).otherwise("why")
    causes = missing.select("contract_id", change=why, kind=why, shift=pl.when(carried).then(0.0))
    return changes.update(causes, on="contract_id")


def _summary(changes: pl.DataFrame) -> dict[str, Tally]:
    by_change = changes.unique(["contract_id", "change"]).partition_by("change", as_dict=True)
    return {
        change: Tally(contracts=rows.height, cents=cents(rows["shift"].abs()))
        for (change,), rows in sorted(by_change.items())
    }


def _hold(
    home: Home, run: Run, config: Config, whys: list[str], lacks: list[str], listed: pl.DataFrame, rejected: int
) -> None:
    if lacks:
        advice = "put that back from a backup and `revalue`; or `release` it as it is"
    else:
        advice = "mend that and `revalue`, or have the carrier send a corrected feed; or `release` it as it is"
    if listed.height and config.admits("carrier", run.carrier):
        write_to_outbox(home, run.carrier, name := f"{run.id}.held.csv", for_csv(listed).write_csv().encode())
        advice = f"outbox/{run.carrier}/{name} lists the changes; {advice}"
    with home.ledger.changing() as records:
        if (stored := records.get(Run, run.id)).can("hold"):
            stored.rejected, stored.compared_with, stored.changes = rejected, run.compared_with, run.changes
            stored.lacks = lacks
            stored.hold("; ".join([*whys, *lacks, advice]))
            records.put(stored)
            replace_if_corrected(records, stored)
