"""What someone at the command line can ask of a gateway, through its home folder."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from incomevalue.errors import InputError
from incomevalue.files.facts import without_facts
from incomevalue.files.feed import find_feed
from incomevalue.files.market import BASIS_IS_NO_FACT, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.messaging.connection import all_entries, connect
from incomevalue.messaging.delivery import ORIGINAL
from incomevalue.messaging.events import DEAD_LETTERS
from incomevalue.messaging.settings import PREFIX
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.inbox import keep, printable
from incomevalue_gateway.office.records import Carrier, Feed, MarketSubmission, Run, Submission, new_id, now
from incomevalue_gateway.office.runs import accept, order_run
from incomevalue_gateway.participants import participant
from incomevalue_gateway.pvf.lines import MAX_PVF_BYTES, is_pvf

#: Yields go before the quotes that need them, so that nothing is published and at once revised.
_ORDER = ("yields", "cpi", "curve", "quotes", "feed")


def operator_client(home: Home | None, url: str | None) -> Any:
    saved = home.state / "operator.url" if home else None
    url = url or (saved.read_text().strip() if saved and saved.exists() else os.environ.get(f"{PREFIX}REDIS_URL"))
    if not url:
        raise InputError(
            f"no server is known: give --redis URL, set {PREFIX}REDIS_URL, or name a home that has been up"
        )
    return connect(url)


def kind_of(source: Source, options: ReadOptions) -> str:
    if is_pvf(source):
        source.check_size(MAX_PVF_BYTES)
        return "feed"
    source.check_size(MAX_TABLE_BYTES)
    if not source.is_xml() and find_feed(source, options):
        return "feed"
    if found := recognise(source, options):
        return found[0]
    raise InputError(f"{source.name}: is neither an in-force feed nor a market file that we know; see docs/files.md")


def hand_in(
    home: Home,
    paths: Sequence[Path],
    date: dt.date | None,
    carrier: str | None,
    options: ReadOptions,
    facts: Mapping[str, str],
) -> list[Submission]:
    """Queue all the files, or none of them. A market file's own facts may follow its name."""
    config, submissions = home.config(), list[Submission]()
    given = {name: value for name in ("dates", "decimal", "sheet") if (value := getattr(options, name))} | dict(facts)
    told = {path: config.told_of(path.name, given) for path in paths}
    kinds = {path: kind_of(Source.at(without_facts(path)), told[path].options) for path in paths}
    if "basis" in facts and "curve" not in kinds.values():
        raise InputError(f"--basis: {BASIS_IS_NO_FACT}")
    if carrier and "quotes" in kinds.values() and not carrier.isdigit():  # it names whose quotes they are
        carrier = None
    if carrier and "feed" in kinds.values():
        carrier = participant(carrier)
    today = now().astimezone(config.timezone).date()
    for path in sorted(kinds, key=lambda path: _ORDER.index(kinds[path])):
        submission: Submission
        if kinds[path] != "feed":
            own = {
                n: fact
                for n, fact in told[path].facts.items()
                if (n, fact) != ("basis", facts.get(n)) or kinds[path] == "curve"
            }
            submission = MarketSubmission(
                id=new_id("market"), name=printable(path.name), options=told[path].options, facts=own
            )
        elif path.exists():
            submission = Feed(
                id=new_id("feed"), name=printable(path.name), carrier=carrier, as_of=date or today, run_now=bool(date)
            )
            submission.options = None if options == ReadOptions() else options
        else:
            raise InputError(f"{path}: is a feed, and only a market file takes facts after its name")
        with without_facts(path).open("rb") as content:
            keep(home, content, submission)
        submissions.append(submission)
    with home.ledger.changing() as records:
        for submission in submissions:
            records.put(submission)
    return submissions


def release(home: Home, name: str) -> str:
    """Let a held feed or run go on. Says what will happen."""
    with home.ledger.changing() as records:
        held = records.find(Feed, name) or records.find(Run, name)
        if held is None or held.state != "held":
            raise InputError(f"{name} is {held.state if held else 'no feed or run that we know'}, not held")
        if isinstance(held, Run):
            held.state, held.released, held.note, held.started = "valuing", True, "", now()
            outcome = "will be sent without the contracts that it rejects"
        else:
            held.notes = [
                note.replace("held until an operator releases it", "released by an operator") for note in held.notes
            ]
            accept(records, held)
            outcome = f"is accepted, and will be valued {f'as of {held.as_of}' if held.run_now else 'on the schedule'}"
        records.put(held)
    return outcome


def revalue(home: Home, carrier: str, date: dt.date) -> Run:
    with home.ledger.changing() as records:
        return order_run(records, records.get(Feed, records.get(Carrier, participant(carrier)).feed), date)


def dead_letters(redis: Any) -> Iterator[tuple[str, dict[bytes, bytes]]]:
    return all_entries(redis, DEAD_LETTERS, page_size=20)


def retry(home: Home, redis: Any, name: str | None) -> list[str]:
    """Try a failed run or submission, or one dead letter, again; or with no name, all of them. Says what it did."""
    letters = [
        letter for letter in dead_letters(redis) if name in (None, letter[0], letter[1].get(b"subject", b"").decode())
    ]
    subjects = {name, *(fields.get(b"subject", b"").decode() for _, fields in letters)}
    done = []
    with home.ledger.changing() as records:
        for run in records.all(Run, "failed"):
            if name is None or run.id in subjects:
                records.put(run.model_copy(update={"state": "valuing", "note": "", "started": now()}))
                done.append(run.id)
        for market in records.all(MarketSubmission, "failed"):
            if market.id in subjects and letters:
                records.put(market.model_copy(update={"state": "sent" if market.parts is None else "publishing"}))
    for entry_id, fields in letters:
        original = {key.removeprefix(ORIGINAL): value for key, value in fields.items() if key.startswith(ORIGINAL)}
        moving = redis.pipeline().xdel(DEAD_LETTERS, entry_id)
        if original and not fields[b"subject"].startswith(b"run-"):  # a run's batches are sent afresh from its book
            moving.xadd(fields[b"stream"], original)
        moving.execute()
        done.append(f"dead letter {entry_id}")
    if name and not done:
        raise InputError(
            f"{name} is not a failed run or submission, or a dead letter. If it was refused, send it again"
        )
    return done


def discard(home: Home, name: str) -> bool:
    """Give up on something unfinished. False if there is no feed, market file or run of that name."""
    with home.ledger.changing() as records:
        record = records.find(Feed, name) or records.find(MarketSubmission, name) or records.find(Run, name)
        if record is None:
            return False
        if record.state not in ("held", "waiting", "valuing", "sent", "publishing", "failed"):
            advice = "; `withdraw` takes it back" * (record.state == "published")
            raise InputError(f"{name} is {record.state}, and cannot be discarded{advice}")
        record.state = "discarded"
        if isinstance(record, Submission):
            record.answered = False
        records.put(record)
    return True
