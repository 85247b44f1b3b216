"""The services log one JSON object a line, with no password and nothing that could be a date of birth."""

import json
import logging
import re
import time
import traceback
from datetime import UTC, datetime

from incomevalue.errors import without_password

log = logging.getLogger("incomevalue")

_LOG_EVERY_SECONDS = 30


def safe_description(error: BaseException) -> str:
    """Describe an error by its first lines, without dates or passwords. It may quote the data that it met."""
    text = " ".join(line.strip() for line in str(error).splitlines()[:3])[:400]
    text = re.sub(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", "(a date)", text)
    return f"{type(error).__name__}: {without_password(text)}"


class Throttled:
    """This logs an error that keeps coming back, but not at every try."""

    def __init__(self) -> None:
        self._last_logged = -float("inf")

    def log(self, what: str, error: str) -> None:
        if time.monotonic() - self._last_logged > _LOG_EVERY_SECONDS:
            self._last_logged = time.monotonic()
            log.error("%s, and will keep trying: %s", what, error)


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self.service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self.service,
            "message": without_password(record.getMessage()),
        }
        if subject := getattr(record, "subject", None):
            kind = "run" if subject.startswith("run-") else "submission"
            line[kind] = subject
        error = record.exc_info[1] if record.exc_info else None
        if error:
            frames = reversed(traceback.extract_tb(error.__traceback__))
            line["error"] = safe_description(error)
            line["at"] = " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames)
        return json.dumps(line)


def start_logging(service: str, level: str) -> None:
    """Log to standard error: our own messages from `level` up, and other libraries' from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    log.setLevel(level)
