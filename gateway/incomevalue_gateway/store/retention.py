"""Removing what is past its retention, and what a crash left behind."""

import datetime as dt
import shutil

from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.sent import sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

#: A file this new may belong to work whose record is about to be stored.
_GRACE = dt.timedelta(hours=6)


def sweep(home: Home, config: Config, at: dt.datetime) -> None:
    """A carrier's current book, the one last sent, a held feed and anything an unfinished run needs are always
    kept. So are market files, from which an empty server is refilled."""
    books_from, records_from = (at - dt.timedelta(days) for days in (config.keep_books_days, config.keep_records_days))
    with home.ledger.reading() as records:
        runs, feeds = records.all(Run), records.all(Feed)
        live_runs = {run.id for run in runs if run.state in UNFINISHED}
        needed = {carrier.feed for carrier in records.all(Carrier)} | {m.id for m in records.all(MarketSubmission)}
        last = [run for carrier in records.all(Carrier) for run in sent_runs(home, records, carrier.id)[-1:]]
        in_use = [*last, *(run for run in runs if run.id in live_runs or run.created > books_from)]
        needed |= {name for run in in_use for name in (run.id, run.feed)}
        needed |= {feed.id for feed in feeds if feed.state in ("queued", "held") or feed.created > books_from}
    with home.ledger.changing() as records:
        for record in (*runs, *feeds):
            if record.created < records_from and record.id not in needed:
                records.delete(record)
    recorded = {record.id for record in (*runs, *feeds)}
    for folder, kept in (
        (home.state / "submissions", needed),
        (home.state / "extras", {run.id for run in runs if run.feed in needed}),
        (home.state / "runs", live_runs),
        (home.staging, live_runs),
    ):
        for path in folder.glob("*"):
            if path.name not in kept and (path.name in recorded or path.lstat().st_mtime < (at - _GRACE).timestamp()):
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
