"""These are the operator's actions. Each changes the ledger, and a running gateway then acts on the change."""

import datetime as dt
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from incomevalue.errors import InputError
from incomevalue.messaging.connection import all_entries, connect
from incomevalue.messaging.dead_letters import ORIGINAL
from incomevalue.messaging.events import DEAD_LETTERS, MarketFileReceived
from incomevalue.messaging.settings import PREFIX
from incomevalue.pvf.participants import parse_participant
from incomevalue_gateway.runs.order import accept, corrects, later_feeds, order_run, replace_if_corrected
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

#: The fields of an entry in the stream of dead letters.
DeadLetter = dict[bytes, bytes]


def operator_client(home: Home | None, url: str | None) -> Any:
    """Connect to Redis: at `url`, or at the address that `up` saved in the home, or at the environment's."""
    if not url:
        saved = home.state / "operator.url" if home else None
        if saved and saved.exists():
            url = saved.read_text().strip()
        else:
            url = os.environ.get(f"{PREFIX}REDIS_URL")
    if not url:
        raise InputError(
            f"no server is known: give --redis URL, set {PREFIX}REDIS_URL, or name a home that has been up"
        )
    return connect(url)


def release(home: Home, name: str) -> str:
    """Release the held feed or run with this id. Return the rest of a sentence about it, which says what follows."""
    with home.ledger.changing() as records:
        held = records.find(Feed, name) or records.find(Run, name)
        if held is None:
            raise InputError(f"{name} is not a feed or a run; see `incomevalue status`")
        if held.state != "held":
            raise InputError(f"{name} is {held.state}, not held")
        if isinstance(held, Run):
            return _release_run(records, held)
        return _release_feed(records, held)


def _release_run(records: Records, run: Run) -> str:
    if correction := _pending_correction(records, run):
        raise InputError(f"{run.id} is not released, since {correction}")
    if replacement := replace_if_corrected(records, run):
        return f"will not go out: {replacement}"
    run.release()
    records.put(run)
    return "will be sent as it is, without any contracts that it rejects"


def _release_feed(records: Records, feed: Feed) -> str:
    run = accept(records, feed)
    records.put(feed)
    if run:
        return f"is accepted, and will be valued as of {run.date}"
    is_the_book = records.get(Carrier, feed.carrier or "").feed == feed.id
    if is_the_book and not feed.run_now:
        return "is accepted, and will be valued on the schedule"
    return f"is {feed.state}: {feed.notes[-1]}"


def _pending_correction(records: Records, run: Run) -> str | None:
    """Describe a queued or held feed that may correct a held or failed run, if there is one."""
    valued = records.get(Feed, run.feed)
    for later in later_feeds(records, valued, "queued", "held"):
        if corrects(later, run, valued):
            advice = "`release` or `discard` that first" if later.state == "held" else "wait until that has been read"
            return f"{later.name} ({later.id}) came later and may correct it; {advice}"
    return None


def revalue(home: Home, carrier: str, date: dt.date) -> Run:
    """Order a run of a carrier's current book, as of this date."""
    config = home.config()
    number = parse_participant(carrier)
    config.require_carrier(number)
    with home.ledger.changing() as records:
        book = records.get(Feed, records.get(Carrier, number).feed)
        return order_run(records, book, date)


def dead_letters(redis: Any) -> Iterator[tuple[str, DeadLetter]]:
    """Yield the id and the fields of each dead letter."""
    return all_entries(redis, DEAD_LETTERS, page_size=20)


def _subject(letter: DeadLetter) -> str:
    return letter.get(b"subject", b"").decode()


def _is_of_a_run(letter: DeadLetter) -> bool:
    return _subject(letter).startswith("run-")


def retry(home: Home, redis: Any, name: str | None) -> list[str]:
    """Retry the failed run, submission or dead letter with this id or, if there is no id, all of them.

    Return a phrase for each thing that was done.
    """
    letters = {
        entry_id: letter for entry_id, letter in dead_letters(redis) if name in (None, entry_id, _subject(letter))
    }
    # The ledger changes before Redis does, so that work which is put back finds its record ready for the result.
    with home.ledger.changing() as records:
        letters = {entry_id: letter for entry_id, letter in letters.items() if _is_ours(records, letter)}
        done = [*_retry_runs(records, name, letters), *_retry_market_files(records, name, letters)]
    for entry_id, letter in letters.items():
        # A run sends its missing batches again by itself, and a market file in `done` is sent again whole.
        needs_its_message = not _is_of_a_run(letter) and _subject(letter) not in done
        _remove_dead_letter(redis, entry_id, letter, put_back=needs_its_message)
        done.append(f"dead letter {entry_id}")
    if name and not done:
        raise InputError(
            f"{name} is not a failed run or submission, or a dead letter. If it was refused, send it again"
        )
    return done


def _is_ours(records: Records, letter: DeadLetter) -> bool:
    """Tell whether a dead letter is this gateway's to retry. Any gateway may retry one that is not of a run."""
    return not _is_of_a_run(letter) or records.find(Run, _subject(letter)) is not None


def _remove_dead_letter(redis: Any, entry_id: str, letter: DeadLetter, *, put_back: bool) -> None:
    """Delete a dead letter. With `put_back`, the same transaction returns its message to the stream it came from."""
    message = {key.removeprefix(ORIGINAL): value for key, value in letter.items() if key.startswith(ORIGINAL)}
    transaction = redis.pipeline()
    transaction.xdel(DEAD_LETTERS, entry_id)
    if put_back and message:
        transaction.xadd(letter[b"stream"], message)
    transaction.execute()


def _retry_runs(records: Records, name: str | None, letters: dict[str, DeadLetter]) -> Iterator[str]:
    """Retry each failed run that is named or has one of these dead letters, and yield what became of it."""
    subjects = {_subject(letter) for letter in letters.values()}
    for run in records.all(Run, "failed"):
        if name not in (None, run.id) and run.id not in subjects:
            continue
        if correction := _pending_correction(records, run):
            raise InputError(f"{run.id} is not tried again, since {correction}")
        if replacement := replace_if_corrected(records, run):
            yield f"not {run.id}, since {replacement}"
            continue
        stored = records.get(Run, run.id)  # the replacement of another run may have superseded it
        if stored.can("retry"):
            stored.retry()
            records.put(stored)
            yield stored.id


def _retry_market_files(records: Records, name: str | None, letters: dict[str, DeadLetter]) -> Iterator[str]:
    """Retry market files, and yield the ids of those that are to be sent again whole, in a new place.

    Any other file continues from the work in its dead letters.
    """
    streams_by_subject = defaultdict[str, list[bytes | None]](list)
    for letter in letters.values():
        streams_by_subject[_subject(letter)].append(letter.get(b"stream"))
    for file in records.all(MarketSubmission, "failed"):
        dead_streams = streams_by_subject[file.id]
        was_never_read = MarketFileReceived.stream.encode() in dead_streams
        is_named_and_has_no_letter = not dead_streams and name in (None, file.id)
        if file.is_ours and (was_never_read or is_named_and_has_no_letter):
            file.send_again()
            records.put(file)
            yield file.id
        elif dead_streams and not was_never_read:
            file.retry()
            records.put(file)


def discard(home: Home, name: str, redis_url: str | None = None) -> bool:
    """Give up on the unfinished feed, market file, run or dead letter with this id. Return False if there is none."""
    if re.fullmatch(r"\d+-\d+", name):  # a dead letter is named by its stream entry's id
        return bool(operator_client(home, redis_url).xdel(DEAD_LETTERS, name))
    with home.ledger.changing() as records:
        record = records.find(Feed, name) or records.find(MarketSubmission, name) or records.find(Run, name)
        if record is None:
            return False
        if not record.can("discard"):
            message = f"{name} is {record.state}, and cannot be discarded"
            if record.state == "published":
                message += "; `withdraw` takes it back"
            raise InputError(message)
        record.discard()
        records.put(record)
    return True
