"""A carrier or a distributor is known by its NSCC participant number."""

from incomevalue.errors import ArgumentError


def parse_participant(text: str) -> str:
    """Return a participant number with its leading zeros, or raise ArgumentError if the text is not one."""
    if not (text.isascii() and text.isdigit() and len(text) <= 4):
        raise ArgumentError(f"a participant number has up to four digits, not {text!r}")
    return text.zfill(4)
