"""Acknowledgements and reject files, into the sender's outbox."""

import json
import re
import secrets
from pathlib import PurePath
from typing import Any

from incomevalue.files.output import write_whole
from incomevalue_gateway.store.home import MARKET, Home
from incomevalue_gateway.store.records import Fit
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import MOST_NOTES, Feed, MarketSubmission, Submission


def as_json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=2).encode() + b"\n"


def _stem(submission: Submission) -> str:
    """The sender's own name for the file, made harmless, and our id."""
    return f"{re.sub('[^A-Za-z0-9_-]+', '_', PurePath(submission.name).stem)[:60]}.{submission.id}"


def _sender(submission: Feed | MarketSubmission, config: Config) -> str | None:
    """No folder is made for anyone that a register lacks."""
    if isinstance(submission, MarketSubmission):
        return submission.sender or MARKET
    return submission.carrier if config.admits("carrier", submission.carrier or "") else None


def acknowledge(home: Home, config: Config, submission: Feed | MarketSubmission) -> None:
    if sender := _sender(submission, config):
        if (rejects := home.rejects_of(submission.id)).exists():
            write_to_outbox(home, sender, f"{_stem(submission)}.rejects.csv", rejects.read_bytes())
        notes = all_notes(home, submission) if isinstance(submission, MarketSubmission) else submission.notes
        write_to_outbox(
            home,
            sender,
            f"{_stem(submission)}.ack.json",
            as_json(submission.acknowledgement() | {"notes": notes}),
        )
    with home.ledger.edit(type(submission), submission.id) as stored:
        stored.answered = stored.state == submission.state


def write_to_outbox(home: Home, participant: str, name: str, content: bytes) -> None:
    home.staging.mkdir(mode=0o700, exist_ok=True)
    staged = home.staging / f"{secrets.token_hex(8)}.part"
    try:
        write_whole(staged, content)
        home.move_to_outbox(staged, participant, name)
    finally:
        staged.unlink(missing_ok=True)


def all_notes(home: Home, submission: MarketSubmission) -> list[str]:
    """From reading it, and then on the last few curves and fits that it led to."""
    fits = home.ledger.all(Fit, "published", "refused", subject=submission.id)
    problems = [f"not published: the {fit.id}: {fit.problem}" for fit in fits if fit.problem]
    remarks = [f"the {fit.id}: {note}" for fit in fits for note in fit.notes]
    return [*submission.notes, *problems[-MOST_NOTES:], *remarks[-MOST_NOTES:], *submission.findings]
