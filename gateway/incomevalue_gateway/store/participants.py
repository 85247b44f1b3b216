"""Carriers and distributors go by a participant number."""

from incomevalue.errors import InputError


def participant(text: str) -> str:
    if not (text.isascii() and text.isdigit() and len(text) <= 4):
        raise InputError(f"a participant number has up to four digits, not {text!r}")
    return text.zfill(4)
