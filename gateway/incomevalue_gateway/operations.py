"""What an operator can ask of a gateway, through its home folder."""

import datetime as dt
import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from incomevalue.errors import InputError
from incomevalue.messaging.connection import all_entries, connect
from incomevalue.messaging.delivery import ORIGINAL
from incomevalue.messaging.events import DEAD_LETTERS, MAIN, MarketFileReceived
from incomevalue.messaging.settings import PREFIX
from incomevalue.pvf.participants import participant
from incomevalue_gateway.runs.order import accept, corrects, later_feeds, order_run, replace_if_corrected
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

Letter = dict[bytes, bytes]


def operator_client(home: Home | None, url: str | None) -> Any:
    saved = home.state / "operator.url" if home else None
    url = url or (saved.read_text().strip() if saved and saved.exists() else os.environ.get(f"{PREFIX}REDIS_URL"))
    if not url:
        raise InputError(
            f"no server is known: give --redis URL, set {PREFIX}REDIS_URL, or name a home that has been up"
        )
    return connect(url)


def release(home: Home, name: str) -> str:
    """Let a held feed or run go on. Says what will happen."""
    with home.ledger.changing() as records:
        held = records.find(Feed, name) or records.find(Run, name)
        if held is None:
            raise InputError(f"{name} is not a feed or a run; see `incomevalue status`")
        if held.state != "held":
            raise InputError(f"{name} is {held.state}, not held")
        if isinstance(held, Run):
            if waits := _possible_correction(records, held):
                raise InputError(f"{name} is not released, since {waits}")
            if replaced := replace_if_corrected(records, held):
                return f"will not go out: {replaced}"
            held.release()
            outcome = "will be sent as it is, without any contracts that it rejects"
        elif run := accept(records, held):
            outcome = f"is accepted, and will be valued as of {run.date}"
        elif records.get(Carrier, held.carrier or "").feed == held.id and not held.run_now:
            outcome = "is accepted, and will be valued on the schedule"
        else:
            outcome = f"is {held.state}: {held.notes[-1]}"
        records.put(held)
    return outcome


def _possible_correction(records: Records, stopped: Run) -> str | None:
    """Name a feed that may correct a run, and that has come but has yet to be accepted."""
    valued = records.get(Feed, stopped.feed)
    for later in later_feeds(records, valued, "queued", "held"):
        if corrects(later, stopped, valued):
            advice = "`release` or `discard` that first" if later.state == "held" else "wait until that has been read"
            return f"{later.name} ({later.id}) came later and may correct it; {advice}"
    return None


def revalue(home: Home, carrier: str, date: dt.date) -> Run:
    home.config().require_carrier(participant(carrier))
    with home.ledger.changing() as records:
        return order_run(records, records.get(Feed, records.get(Carrier, participant(carrier)).feed), date)


def dead_letters(redis: Any) -> Iterator[tuple[str, Letter]]:
    return all_entries(redis, DEAD_LETTERS, page_size=20)


def _subject(letter: Letter) -> str:
    return letter.get(b"subject", b"").decode()


def _is_of_a_run(letter: Letter) -> bool:
    return _subject(letter).startswith("run-")


def retry(home: Home, redis: Any, name: str | None) -> list[str]:
    """Try a failed run or submission, or one dead letter, again; or with no name, all of them. Says what it did."""
    letters = {
        entry_id: fields for entry_id, fields in dead_letters(redis) if name in (None, entry_id, _subject(fields))
    }
    keeps_market = home.config().gateway == MAIN
    with home.ledger.changing() as records:
        letters = {  # another gateway's are its own to retry
            entry_id: fields
            for entry_id, fields in letters.items()
            if (records.find(Run, _subject(fields)) if _is_of_a_run(fields) else keeps_market)
        }
        done = [*_retry_runs(records, name, letters), *_retry_market_files(records, name, letters)]
    for entry_id, fields in letters.items():
        original = {key.removeprefix(ORIGINAL): value for key, value in fields.items() if key.startswith(ORIGINAL)}
        moving = redis.pipeline().xdel(DEAD_LETTERS, entry_id)
        if original and _subject(fields) not in done and not _is_of_a_run(fields):
            moving.xadd(fields[b"stream"], original)
        moving.execute()
        done.append(f"dead letter {entry_id}")
    if name and not done:
        raise InputError(
            f"{name} is not a failed run or submission, or a dead letter. If it was refused, send it again"
        )
    return done


def _retry_runs(records: Records, name: str | None, letters: dict[str, Letter]) -> Iterator[str]:
    for run in records.all(Run, "failed"):
        if name in (None, run.id) or run.id in map(_subject, letters.values()):
            if waits := _possible_correction(records, run):
                raise InputError(f"{run.id} is not tried again, since {waits}")
            if replaced := replace_if_corrected(records, run):
                yield f"not {run.id}, since {replaced}"
            elif (run := records.get(Run, run.id)).can("retry"):  # the replacement of another may have superseded it
                run.retry()
                records.put(run)
                yield run.id


def _retry_market_files(records: Records, name: str | None, letters: dict[str, Letter]) -> Iterator[str]:
    """Gives those that go again whole, in a new place. Any other goes on from the work in its dead letters."""
    died_in = defaultdict[str, list[bytes | None]](list)
    for letter in letters.values():
        died_in[_subject(letter)].append(letter.get(b"stream"))
    for market in records.all(MarketSubmission, "failed", "published"):
        streams = died_in[market.id]
        unread = MarketFileReceived.stream.encode() in streams
        if unread or (not streams and market.state == "failed" and name in (None, market.id) and market.place):
            market.send_again()
            records.put(market)
            yield market.id
        elif streams and market.can("retry"):
            market.retry()
            records.put(market)


def discard(home: Home, name: str) -> bool:
    """Give up on something unfinished. False if there is no feed, market file or run of that name."""
    with home.ledger.changing() as records:
        record = records.find(Feed, name) or records.find(MarketSubmission, name) or records.find(Run, name)
        if record is None:
            return False
        if not record.can("discard"):
            advice = "; `withdraw` takes it back" * (record.state == "published")
            raise InputError(f"{name} is {record.state}, and cannot be discarded{advice}")
        record.discard()
        records.put(record)
    return True
