"""Each submission is answered in its sender's outbox, with an acknowledgement and a list of any rejected rows."""

import json
import re
import secrets
from pathlib import PurePath
from typing import Any

from incomevalue.files.atomic import write_atomically
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import Fit
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import MOST_NOTES, Feed, MarketSubmission, Submission


def as_json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=2).encode() + b"\n"


def _stem(submission: Submission) -> str:
    """Return the start of an answer's file name: the sender's own name for the file, made harmless, and our id."""
    harmless = re.sub("[^A-Za-z0-9_-]+", "_", PurePath(submission.name).stem)
    return f"{harmless[:60]}.{submission.id}"


def _sender(submission: Feed | MarketSubmission, config: Config) -> str | None:
    """Return the name of the outbox to answer in. A carrier that is not admitted has none, so gets no folder.

    Another gateway's market file is answered there. Quotes that came as JSON are answered at every gateway.
    """
    if isinstance(submission, MarketSubmission):
        if not (submission.is_ours or submission.came_as_json):
            return None
        return submission.sender or MARKET
    return submission.carrier if config.admits("carrier", submission.carrier or "") else None


def acknowledge(home: Home, config: Config, submission: Feed | MarketSubmission) -> None:
    """Answer a submission, and then record that it is answered. After a crash in between, it is answered again."""
    if sender := _sender(submission, config):
        stem = _stem(submission)
        # The rejects go first, so that they are there when the sender sees the acknowledgement.
        rejects = home.rejects_of(submission.id)
        if rejects.exists():
            write_to_outbox(home, sender, f"{stem}.rejects.csv", rejects.read_bytes())
        acknowledgement = submission.acknowledgement()
        if isinstance(submission, MarketSubmission):
            acknowledgement["notes"] = all_notes(home, submission)
        write_to_outbox(home, sender, f"{stem}.ack.json", as_json(acknowledgement))
    with home.ledger.edit(type(submission), submission.id) as stored:
        stored.answered = stored.state == submission.state  # if the state has changed meanwhile, another is owed


def write_to_outbox(home: Home, participant: str, name: str, content: bytes) -> None:
    """Put a small file in a participant's outbox. It is staged first, so that no one can collect half of it."""
    home.staging.mkdir(mode=0o700, exist_ok=True)
    staged = home.staging / f"{secrets.token_hex(8)}.part"
    try:
        write_atomically(staged, content)
        home.move_to_outbox(staged, participant, name)
    finally:
        staged.unlink(missing_ok=True)


def all_notes(home: Home, submission: MarketSubmission) -> list[str]:
    """Return the notes from reading a market file, and then those on the last few curves and fits that it led to."""
    problems = []
    remarks = []
    for fit in home.ledger.all(Fit, "published", "refused", subject=submission.id):
        if fit.problem:
            problems.append(f"not published: the {fit.id}: {fit.problem}")
        remarks += [f"the {fit.id}: {note}" for note in fit.notes]
    return [*submission.notes, *problems[-MOST_NOTES:], *remarks[-MOST_NOTES:], *submission.findings]
