"""One JSON object a line, with no password and nothing that could be a date of birth."""

import json
import logging
import re
import traceback
from datetime import UTC, datetime

from incomevalue.errors import without_password

log = logging.getLogger("incomevalue")


def safe_description(error: BaseException) -> str:
    """An unexpected error can quote the data it met, so only its first lines are kept, and no date in them."""
    text = " ".join(line.strip() for line in str(error).splitlines()[:3])[:400]
    return f"{type(error).__name__}: {without_password(re.sub(r'[0-9]{4}-[0-9]{2}-[0-9]{2}', '(a date)', text))}"


class _Json(logging.Formatter):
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
            line["run" if subject.startswith("run-") else "submission"] = subject
        if record.exc_info and (error := record.exc_info[1]):
            line["error"] = safe_description(error)
            line["at"] = " < ".join(f"{f.name}:{f.lineno}" for f in reversed(traceback.extract_tb(error.__traceback__)))
        return json.dumps(line)


def start_logging(service: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    log.setLevel(level)
