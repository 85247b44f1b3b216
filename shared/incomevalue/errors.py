"""The one error that a user is meant to see, and what no message may show."""

import re


class InputError(ValueError):
    """Something the caller supplied cannot be used. The message names the place and the cause."""


def without_password(text: str) -> str:
    return re.sub(r"(://[^:/@\s]*):\S*@", r"\1@", re.sub(r"(password=)[^&\s]*", r"\1...", text))
