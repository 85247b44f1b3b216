"""A carrier or a distributor is known by its NSCC participant number."""

from incomevalue.errors import InputError


def participant(text: str) -> str:
    """Return the number with its leading zeros, or raise InputError if it is not one."""
    if not (text.isascii() and text.isdigit() and len(text) <= 4):
        raise InputError(f"a participant number has up to four digits, not {text!r}")
    return text.zfill(4)
