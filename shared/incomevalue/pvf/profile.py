"""The replaceable list of codes."""

import re
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.source import Source
from incomevalue.files.toml import read_toml

SHIPPED = files(__package__).joinpath("profile.toml")
#: Meanings that a firm's list may have besides those in ours, and the few that it must have.
FURTHER_MEANINGS = {
    **dict.fromkeys(("value_qualifier", "date_qualifier", "role", "product_type"), ("other",)),
    "payout_option": ("life certain",),
    "certain_unit": ("payments",),
}
_NEEDED = {"value_qualifier": ["income_value"], "status": ["in force"], "role": ["annuitant"], "sex": ["M", "F"]}
_QUALIFIERS = ("value_qualifier", "date_qualifier")


@dataclass(frozen=True, eq=False)
class Profile:
    """Hashed by identity, so that what is built from one can be cached."""

    #: For each list, what each code means.
    codes: dict[str, dict[str, str]]
    system_id: str
    count_includes_envelope: bool

    def has(self, name: str, meaning: str) -> bool:
        return meaning in self.codes[name].values()

    def code(self, name: str, meaning: str) -> str:
        return next(code for code, means in self.codes[name].items() if means == meaning)

    def meanings(self, name: str) -> dict[str, str]:
        """By code, in either case unless the list tells them apart."""
        codes = self.codes[name]
        return {code.swapcase(): means for code, means in codes.items()} | codes

    def encode(self, name: str, meaning: pl.Expr) -> pl.Expr:
        """Null for a meaning that has no code."""
        first_codes = {means: code for code, means in reversed(self.codes[name].items())}
        return meaning.cast(pl.String).replace_strict(first_codes, default=None, return_dtype=pl.String)

    def decode(self, name: str, code: pl.Expr) -> pl.Expr:
        """Null for a code that is not listed."""
        code = code.fill_null("") if "" in self.codes[name] else code
        return code.replace_strict(self.meanings(name), default=None, return_dtype=pl.String)


def load_profile(path: Path | None = None) -> Profile:
    """A list in the firm's file replaces ours whole; a list that it leaves out stays ours."""
    ours = tomllib.loads(SHIPPED.read_text("utf-8"))
    theirs = read_toml(Source.at(path)) if path else {}
    if theirs.pop("format_version", 1) != ours.pop("format_version"):
        raise InputError(f"{path}: has a format_version that this release cannot read")
    for name, entries in theirs.items():
        if name not in ours or not isinstance(entries, dict):
            raise InputError(f"{path}: there is no list [{name}]; there are {', '.join(ours)}")
        if name != "envelope":
            _check_list(f"{path}: [{name}]", name, entries, ours[name])
    envelope = ours.pop("envelope") | theirs.pop("envelope", {})
    system_id, inclusive = envelope.pop("system_id"), envelope.pop("count_includes_envelope")
    if envelope or not re.fullmatch("[0-9A-Z]{5}", str(system_id)) or not isinstance(inclusive, bool):
        raise InputError(f"{path}: [envelope] takes a system_id of five characters, and count_includes_envelope")
    return Profile(ours | theirs, str(system_id), inclusive)


def _check_list(place: str, name: str, entries: dict[str, Any], ours: dict[str, str]) -> None:
    width, meanings = max(map(len, ours)), sorted({*ours.values(), *FURTHER_MEANINGS.get(name, ())})
    for code, meaning in entries.items():
        if not re.fullmatch(f"[!-~]{{{int(name in _QUALIFIERS)},{width}}}", code):
            raise InputError(f"{place} {code}: a code here is 1 to {width} ASCII characters")
        if meaning not in meanings:
            raise InputError(f"{place} {code}: the meaning must be one of {meanings}, not {meaning!r}")
    if missing := [meaning for meaning in _NEEDED.get(name, ()) if meaning not in entries.values()]:
        raise InputError(f"{place} has no code for {missing[0]!r}")
    if not entries:
        raise InputError(f"{place} has no codes")
