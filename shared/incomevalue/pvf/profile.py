"""A profile says what each code in a PVF means. A firm can replace any of the lists that we ship."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.source import Source
from incomevalue.files.toml import read_toml
from incomevalue.pvf.record_layouts import CONTRACT_RECORDS

SHIPPED_PROFILE = files(__package__).joinpath("profile.toml")
_QUALIFIER_LISTS = [layout.qualifiers for layout in CONTRACT_RECORDS if layout.slots]
#: For each list, the meanings that a firm's own may have besides those in ours.
_FURTHER_MEANINGS = {
    **dict.fromkeys((*_QUALIFIER_LISTS, "role", "product_type"), ("other",)),
    "payout_option": ("life certain",),
    "certain_unit": ("payments",),
}
#: For each list, the meanings that a firm's own must have.
_REQUIRED_MEANINGS = {
    "value_qualifier": ["income_value"],
    "status": ["in force"],
    "role": ["annuitant"],
    "sex": ["M", "F"],
}


@dataclass(frozen=True, eq=False)
class Profile:
    """A profile holds the lists of codes and the envelope's settings.

    It is hashed by identity, so that expressions which are built from it can be cached.
    """

    #: For each list, what each code means.
    codes: dict[str, dict[str, str]]
    system_id: str
    count_includes_envelope: bool

    def has(self, list_name: str, meaning: str) -> bool:
        """Return whether the list has a code for this meaning."""
        return meaning in self.codes[list_name].values()

    def code(self, list_name: str, meaning: str) -> str:
        """Return the code that is written for a meaning, which is the first that the list has for it."""
        return self._codes_to_write(list_name)[meaning]

    def meanings(self, list_name: str) -> dict[str, str]:
        """Return the meaning of each code, in upper and in lower case unless the list tells those apart."""
        listed = self.codes[list_name]
        in_other_case = {code.swapcase(): meaning for code, meaning in listed.items()}
        return in_other_case | listed

    def encode(self, list_name: str, meaning: pl.Expr) -> pl.Expr:
        """Return the code for each meaning, or null if the list has none."""
        codes = self._codes_to_write(list_name)
        return meaning.cast(pl.String).replace_strict(codes, default=None, return_dtype=pl.String)

    def decode(self, list_name: str, code: pl.Expr) -> pl.Expr:
        """Return the meaning of each code, or null if it is not listed. A list may give a blank field a meaning."""
        if "" in self.codes[list_name]:
            code = code.fill_null("")
        return code.replace_strict(self.meanings(list_name), default=None, return_dtype=pl.String)

    def _codes_to_write(self, list_name: str) -> dict[str, str]:
        codes: dict[str, str] = {}
        for code, meaning in self.codes[list_name].items():
            codes.setdefault(meaning, code)
        return codes


@cache
def _shipped_file() -> dict[str, Any]:
    return tomllib.loads(SHIPPED_PROFILE.read_text("utf-8"))


def shipped_codes() -> dict[str, dict[str, str]]:
    """Return the lists that we ship, by name."""
    return {name: entries for name, entries in _shipped_file().items() if name not in ("format_version", "envelope")}


def require_shipped_codes(list_name: str, meanings: Iterable[str]) -> None:
    """Raise NotImplementedError unless the list that we ship has a code for each of these meanings.

    Modules call this as they load. So a choice that is added to a column, and given no code, is never written blank.
    """
    listed = shipped_codes().get(list_name, {}).values()
    lacking = [meaning for meaning in meanings if meaning not in listed]
    if lacking:
        raise NotImplementedError(f"profile.toml has no code under [{list_name}] for: {', '.join(lacking)}")


def load_profile(path: Path | None = None) -> Profile:
    """Return our profile or, given a firm's file, ours with each list that the file has replaced whole."""
    shipped = _shipped_file()
    firms = read_toml(Source.at(path)) if path else {}
    if firms.pop("format_version", 1) != shipped["format_version"]:
        raise FormatError(f"{path}: has a format_version that this release cannot read")
    list_names = ["envelope", *shipped_codes()]
    for name, entries in firms.items():
        if name not in list_names or not isinstance(entries, dict):
            raise FormatError(f"{path}: there is no list [{name}]; there are {', '.join(list_names)}")
        if name != "envelope":
            _validate_list(f"{path}: [{name}]", name, entries)

    envelope = shipped["envelope"] | firms.pop("envelope", {})
    system_id = str(envelope.pop("system_id"))
    count_includes_envelope = envelope.pop("count_includes_envelope")
    if envelope or not re.fullmatch("[0-9A-Z]{5}", system_id) or not isinstance(count_includes_envelope, bool):
        raise FormatError(f"{path}: [envelope] takes a system_id of five characters, and count_includes_envelope")
    return Profile(shipped_codes() | firms, system_id, count_includes_envelope)


def _validate_list(place: str, list_name: str, entries: dict[str, Any]) -> None:
    """Raise FormatError unless a firm's list has codes that fit their field, and meanings that we know."""
    width = _width_of_codes(list_name)
    shortest = 1 if list_name in _QUALIFIER_LISTS else 0  # A blank qualifier marks a slot that is not used.
    known_meanings = sorted({*shipped_codes()[list_name].values(), *_FURTHER_MEANINGS.get(list_name, ())})
    for code, meaning in entries.items():
        if not (shortest <= len(code) <= width and re.fullmatch("[!-~]*", code)):
            raise FormatError(f"{place} {code}: a code here is 1 to {width} ASCII characters")
        if meaning not in known_meanings:
            raise FormatError(f"{place} {code}: the meaning must be one of {known_meanings}, not {meaning!r}")
    for meaning in _REQUIRED_MEANINGS.get(list_name, ()):
        if meaning not in entries.values():
            raise FormatError(f"{place} has no code for {meaning!r}")
    if not entries:
        raise FormatError(f"{place} has no codes")


def _width_of_codes(list_name: str) -> int:
    """Return the width of the narrowest field that holds this list's codes."""
    widths: list[int] = []
    for layout in CONTRACT_RECORDS:
        widths += [field.width for field in layout.fields if field.codes == list_name]
    return min(widths)
