"""This module spells names in the ASCII that a PVF holds, and warns of those that lose more than an accent."""

import re
import threading
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from incomevalue.errors import refuse_if_strict

#: A pattern for any character that is not printable ASCII.
NOT_ASCII = "[^ -~]"
_MAX_LISTED = 20
#: The spellings of the characters that Unicode does not describe as a plain letter with a mark.
_SPELLINGS = {
    **{"ß": "ss", "ẞ": "SS", "Æ": "AE", "æ": "ae", "Œ": "OE", "œ": "oe", "Ð": "D", "ð": "d", "Þ": "Th", "þ": "th"},
    **{"\u0131": "i", "Ŋ": "Ng", "ŋ": "ng", "ĸ": "q", "Ə": "A", "ə": "a", "Ɛ": "E", "ɛ": "e", "Ɔ": "O", "ɔ": "o"},
    **dict.fromkeys("\u2018\u2019\u201a\u201b\u02b9\u02bb\u02bc\u02be\u02bf\u00b4\u2032", "'"),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    "\u00b7": ".",
}
#: Unicode's name for a letter with a mark that cannot be split off, such as the stroke in Ł.
_MARKED_LETTER = re.compile(r"LATIN (?P<case>CAPITAL|SMALL) LETTER (?P<letter>[A-Z]) WITH .*")


@lru_cache(maxsize=4096)
def _spell_character(character: str) -> str | None:
    """Return the ordinary way to write a character in printable ASCII, or None if there is none."""
    if " " <= character <= "~":
        return character
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if character.isspace():
        return " "
    category = unicodedata.category(character)
    if category in ("Mn", "Cf"):  # It is an accent, or something unseen such as a soft hyphen.
        return ""
    if category == "Pd":  # It is a dash.
        return "-"
    parts = unicodedata.normalize("NFKD", character)
    if parts != character:
        spellings = [_spell_character(part) for part in parts]
        if None in spellings:
            return None
        return "".join(spelling for spelling in spellings if spelling)
    marked = _MARKED_LETTER.fullmatch(unicodedata.name(character, ""))
    if marked:
        return marked["letter"] if marked["case"] == "CAPITAL" else marked["letter"].lower()
    return None


def spell(text: str) -> str:
    """Write text in ASCII, with `?` for each character that has no ordinary spelling."""
    return "".join("?" if spelling is None else spelling for spelling in map(_spell_character, text))


def spell_all(names: pl.Series) -> pl.Series:
    """Do what `spell` does, for a whole column. If that changes nothing, return the very same column."""
    to_respell = names.filter(names.str.contains(NOT_ASCII))
    characters = to_respell.str.extract_all(NOT_ASCII).explode().drop_nulls().unique()
    if characters.is_empty():
        return names
    return names.str.replace_many({character: spell(character) for character in characters})


class _Alteration(NamedTuple):
    line: int
    #: The column, or the position in a record.
    place: str
    given: str
    written: str


@dataclass
class AlteredText:
    """This counts the text in a feed that a PVF cannot hold as it was given, and lists the earliest cases."""

    count: int = 0
    #: Whether any of the text has a character replaced, and is not merely cut to fit.
    has_lost_letters: bool = False
    _earliest: list[_Alteration] = field(default_factory=list)
    #: The parts of a feed are read in several threads.
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def add(self, line: int, place: str, given: str, written: str, *, only_cut: bool = False) -> None:
        """Note one piece of text that would be written otherwise than it was given."""
        self._add([_Alteration(line, place, given, written)], count=1, has_lost_letters=not only_cut)

    def add_names(self, lines: pl.Series, names: pl.Series, width: int) -> None:
        """Note the names in a column that would lose a letter, or be cut to this width."""
        spelled = spell_all(names)
        is_altered = spelled.str.len_bytes() > width
        has_lost_letters = False
        if spelled is not names:
            loses_a_letter = spelled.str.count_matches("?", literal=True) > names.str.count_matches("?", literal=True)
            has_lost_letters = loses_a_letter.any()
            is_altered |= loses_a_letter
        cases = pl.DataFrame({"line": lines, "given": names, "written": spelled}).filter(is_altered)
        earliest = [
            _Alteration(line, names.name, given, written[:width])
            for line, given, written in cases.head(_MAX_LISTED).rows()
        ]
        self._add(earliest, count=cases.height, has_lost_letters=has_lost_letters)

    def _add(self, alterations: list[_Alteration], *, count: int, has_lost_letters: bool) -> None:
        with self._lock:
            self.count += count
            self.has_lost_letters |= has_lost_letters
            self._earliest = sorted(self._earliest + alterations)[:_MAX_LISTED]

    def warnings(self, feed_name: str, *, strict: bool) -> list[str]:
        """Return the warnings or, if `strict` and a letter is lost, raise StrictError.

        Long names are ordinary, so cutting one only ever draws a warning.
        """
        warnings = [
            f"{feed_name}, line {line}, {place}: a PVF cannot hold {given[:200]!r}, and would show {written!r}"
            for line, place, given, written in self._earliest
        ]
        if self.count > len(warnings):
            warnings.append(f"{feed_name}: and {self.count - len(warnings):,} more that a PVF cannot hold")
        if warnings:
            warnings[-1] += "; send such text in Latin letters, and short enough for its field"
        return refuse_if_strict(warnings, strict and self.has_lost_letters)
