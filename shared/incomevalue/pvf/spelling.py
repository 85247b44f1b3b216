"""Names in the ASCII that a PVF holds, and warnings for those that lose more than an accent."""

import re
import threading
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

import polars as pl

from incomevalue.errors import refuse_if_strict

NOT_ASCII = "[^ -~]"
_MOST_LISTED = 20
#: Those that Unicode does not describe as a plain letter with a mark.
_SPELLINGS = {
    **{"ß": "ss", "ẞ": "SS", "Æ": "AE", "æ": "ae", "Œ": "OE", "œ": "oe", "Ð": "D", "ð": "d", "Þ": "Th", "þ": "th"},
    **{"\u0131": "i", "Ŋ": "Ng", "ŋ": "ng", "ĸ": "q", "Ə": "A", "ə": "a", "Ɛ": "E", "ɛ": "e", "Ɔ": "O", "ɔ": "o"},
    **dict.fromkeys("\u2018\u2019\u201a\u201b\u02b9\u02bb\u02bc\u02be\u02bf\u00b4\u2032", "'"),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    "\u00b7": ".",
}
_MARKED_LETTER = re.compile(r"LATIN (CAPITAL|SMALL) LETTER ([A-Z]) WITH .*")


@lru_cache(maxsize=4096)
def _spelling(character: str) -> str | None:
    """The ordinary way to write a character in printable ASCII, if it has one."""
    if " " <= character <= "~":
        return character
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if character.isspace():
        return " "
    category = unicodedata.category(character)
    if category in ("Mn", "Cf"):  # an accent, or something unseen such as a soft hyphen
        return ""
    if category == "Pd":
        return "-"
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        spellings = [_spelling(part) for part in parts]
        return None if None in spellings else "".join(filter(None, spellings))
    if letter := _MARKED_LETTER.fullmatch(unicodedata.name(character, "")):
        return letter[2] if letter[1] == "CAPITAL" else letter[2].lower()
    return None


def spell(text: str) -> str:
    """Write text in ASCII, with `?` for each character that has no ordinary spelling."""
    return "".join("?" if spelling is None else spelling for spelling in map(_spelling, text))


def spell_all(names: pl.Series) -> pl.Series:
    """Do what `spell` does, for a whole column."""
    odd = names.filter(names.str.contains(NOT_ASCII)).str.extract_all(NOT_ASCII).explode().drop_nulls().unique()
    if odd.is_empty():
        return names
    return names.str.replace_many({character: spell(character) for character in odd})


@dataclass
class AlteredText:
    """Text of a feed that a PVF cannot hold as it was given. All of it is counted, and the earliest is listed."""

    count: int = 0
    #: Whether any of it has a character replaced, and is not merely cut to fit.
    has_lost_letters: bool = False
    _listed: list[tuple[int, str, str, str]] = field(default_factory=list)
    _turn: threading.Lock = field(default_factory=threading.Lock)

    def add(self, line: int, place: str, given: str, written: str, *, only_cut: bool = False) -> None:
        with self._turn:  # the parts of a feed are read side by side
            self.count += 1
            self.has_lost_letters |= not only_cut
            self._listed = sorted([*self._listed, (line, place, given, written)])[:_MOST_LISTED]

    def add_names(self, lines: pl.Series, names: pl.Series, width: int) -> None:
        """Add those of a column that would lose a letter, or be cut to the field's width."""
        spelled = spell_all(names)
        altered = spelled.str.len_bytes() > width
        if spelled is not names:
            lost = spelled.str.count_matches("?", literal=True) > names.str.count_matches("?", literal=True)
            self.has_lost_letters |= lost.any()
            altered |= lost
        cases = pl.DataFrame({"line": lines, "given": names, "written": spelled}).filter(altered)
        for line, given, written in cases.head(_MOST_LISTED).rows():
            self.add(line, names.name, given, written[:width], only_cut=True)
        self.count += max(cases.height - _MOST_LISTED, 0)

    def warnings(self, feed_name: str, *, strict: bool) -> list[str]:
        """If `strict`, raise InputError for a lost letter. Long names are ordinary, so cutting one only ever warns."""
        found = [
            f"{feed_name}, line {line}, {place}: a PVF cannot hold {given[:200]!r}, and would show {written!r}"
            for line, place, given, written in self._listed
        ]
        if self.count > len(found):
            found.append(f"{feed_name}: and {self.count - len(found):,} more that a PVF cannot hold")
        if found:
            found[-1] += "; send such text in Latin letters, and short enough for its field"
        return refuse_if_strict(found, strict and self.has_lost_letters)
