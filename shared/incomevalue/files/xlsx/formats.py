"""Works out what a number format makes of an id or a name: 101 under `"AN-"000000` is shown as AN-000101.

Amounts never come here. A format that only dresses a number as an amount, such as `$#,##0.00`, is no part of an id.
"""

import operator
import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

#: The longest format that a spreadsheet allows.
_MAX_CHARACTERS = 255
_TOKEN = re.compile(
    r"""
    "[^"]*"?             # quoted text
    | [\\_*].            # an escaped character, a space as wide as one, or one that is repeated as padding
    | \[[^]]*\]          # a colour, a locale or a condition
    | general
    | (?<=[0#?.])e[+-]   # an exponent
    | .
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
#: A condition such as `[<1000]`.
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
#: The placeholders for a digit, each with what it shows when the number has no digit for it.
_UNFILLED = {"0": "0", "#": "", "?": " "}
_DIGITS = tuple(_UNFILLED)
#: A number that has no exponent, and no more whole digits than a spreadsheet keeps.
_PLAIN_NUMBER = r"-?[0-9]{1,15}(\.[0-9]+)?"


class CannotShow(Exception):
    """The format adds text to the cell, and we cannot tell what the whole would be without losing digits."""


class _Piece(NamedTuple):
    """Stands for either a placeholder or some literal text in a format. The other field is empty."""

    #: One of `0#?` for a digit, `.` for the decimal point, or `@` for the cell's whole content, as `General` is too.
    placeholder: str = ""
    literal: str = ""


@dataclass
class _Section:
    """Describes one of the parts of a format that semicolons set apart."""

    pieces: list[_Piece] = field(default_factory=list)
    #: The comparison and the number of a condition such as `[<1000]`.
    condition: tuple[str, Decimal] | None = None
    is_for_text: bool = False
    has_thousands: bool = False
    #: Whether it shows another figure than the cell's: a percentage, an exponent, a fraction, or a number of thousands.
    is_scaled: bool = False
    is_a_date: bool = False
    #: The characters that may stand around the figure without being part of an id.
    amount_symbols: str = " \N{NO-BREAK SPACE}$€£¥"

    def indexes_of(self, *placeholders: str) -> list[int]:
        return [index for index, piece in enumerate(self.pieces) if piece.placeholder in placeholders]

    def adds_text(self) -> bool:
        """Tell whether the section puts any text between the digits, or more than an amount's symbols around them."""
        digits = self.indexes_of(*_DIGITS)
        if digits and not self.is_scaled:
            between_digits = self.pieces[digits[0] : digits[-1]]
            if any(piece.literal for piece in between_digits):
                return True
        return any(piece.literal.strip(self.amount_symbols) for piece in self.pieces)

    def adds_zeros(self) -> bool:
        """Tell whether the section pads a whole number with leading zeros."""
        is_an_amount = self.has_thousands or self.is_scaled or self.indexes_of(".")
        return not is_an_amount and len(self.indexes_of("0")) > 1

    def applies_to(self, number: Decimal) -> bool:
        if self.condition is None:
            return True
        comparison, bound = self.condition
        return bool(_COMPARISONS[comparison](number, bound))


@lru_cache(maxsize=256)
def may_add_to_a_cell(code: str) -> bool:
    """Tell whether the format can show more than a cell holds, other than the zeros of a plain `000000`."""
    if len(code) > _MAX_CHARACTERS:
        return True
    if re.fullmatch("0*", code):
        return False
    sections = [section for section in _parse_format(code) if not section.is_a_date]
    return any(section.adds_text() or section.adds_zeros() for section in sections)


def shown_text(code: str, text: str) -> str:
    """Return the text as it is shown. Only a format's last section can be for text."""
    section = _parse_format(code)[-1]
    if section.is_for_text and section.adds_text():
        return _fill_in_content(section, text)
    return text


def shown_number(code: str, written: str) -> str:
    """Return the number as it is shown, or as it is written if the format adds nothing to it."""
    if not re.fullmatch(_PLAIN_NUMBER, written):
        return written  # it has lost digits already, and is refused as an id
    number = Decimal(written)
    section, sign = _section_for(_parse_format(code), number)
    is_padded = section.adds_zeros() and number % 1 == 0
    if section.is_a_date or not (section.adds_text() or is_padded):
        return written
    if section.indexes_of("@"):
        return sign + _fill_in_content(section, f"{abs(number).normalize():f}")
    if section.is_scaled:
        raise CannotShow
    return sign + _fill_in_digits(section, abs(number))


def _section_for(sections: list[_Section], number: Decimal) -> tuple[_Section, str]:
    """Choose the section that shows the number, and give the minus sign if that section does not stand for it.

    Unless they have conditions, the first three sections are for numbers above zero, below zero and at zero.
    """
    sections = [section for section in sections[:3] if not section.is_for_text] or sections[:1]
    if any(section.condition for section in sections):
        chosen = next((section for section in sections if section.applies_to(number)), None)
        if chosen is None or number < 0:
            raise CannotShow  # spreadsheets differ on these
        return chosen, ""
    if number < 0 and len(sections) > 1:
        return sections[1], ""
    if number == 0 and len(sections) > 2:
        return sections[2], ""
    return sections[0], "-" if number < 0 else ""


def _fill_in_content(section: _Section, content: str) -> str:
    """Put a cell's whole content in the place of the section's `@`."""
    if len(section.indexes_of("@")) > 1:
        raise CannotShow
    return "".join(content if piece.placeholder == "@" else piece.literal for piece in section.pieces).strip()


def _fill_in_digits(section: _Section, number: Decimal) -> str:
    """Fill the placeholders before the point from the right, and those after it from the left."""
    shown = [piece.literal or piece.placeholder for piece in section.pieces]
    digit_indexes = section.indexes_of(*_DIGITS)
    if not digit_indexes:
        return "".join(shown).strip()
    point_index = min(section.indexes_of("."), default=len(shown))
    before_point = [index for index in digit_indexes if index < point_index]
    after_point = [index for index in digit_indexes if index > point_index]

    whole, _, decimals = f"{number:f}".partition(".")
    whole = whole.lstrip("0")
    decimals = decimals.rstrip("0")
    if len(decimals) > len(after_point) or not before_point:
        raise CannotShow

    for count, index in enumerate(after_point):
        shown[index] = decimals[count] if count < len(decimals) else _UNFILLED[shown[index]]

    unfilled_count = max(len(before_point) - len(whole), 0)
    digits = [_UNFILLED[shown[index]] for index in before_point[:unfilled_count]] + list(whole)
    if section.has_thousands:
        _add_thousands_commas(digits)
    first_index, *other_indexes = before_point
    for index in reversed(other_indexes):
        shown[index] = digits.pop()
    shown[first_index] = "".join(digits)  # the first placeholder takes all the digits that are left
    return "".join(shown).strip()


def _add_thousands_commas(digits: list[str]) -> None:
    """Put a comma after the fourth digit from the right, the seventh, and so on."""
    for index in range(len(digits) - 4, -1, -3):
        if digits[index].strip():
            digits[index] += ","


@lru_cache(maxsize=256)
def _parse_format(code: str) -> list[_Section]:
    if len(code) > _MAX_CHARACTERS:
        raise CannotShow
    token_groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            token_groups.append([])
        else:
            token_groups[-1].append(token)
    sections = [_parse_section(tokens) for tokens in token_groups]
    if not any(section.condition for section in sections):
        for section in sections[1:3]:  # those for an amount below zero, and for zero
            section.amount_symbols += "-()"
    if len(sections) == 4:
        sections[3].is_for_text = True
    return sections


def _parse_section(tokens: list[str]) -> _Section:
    section = _Section(is_for_text="@" in tokens, is_a_date=_is_a_date(tokens))
    for token, next_token in zip(tokens, [*tokens[1:], ""], strict=False):
        if token in (*_DIGITS, "@") or (token == "." and not section.is_for_text):
            section.pieces.append(_Piece(placeholder=token))
        elif token.lower() == "general":
            section.pieces.append(_Piece(placeholder="@"))
        elif token == "," and section.indexes_of(*_DIGITS):
            section.has_thousands = True
            if next_token not in _DIGITS:  # `0,` shows a number of thousands
                section.is_scaled = True
        elif token.lower() in ("%", "e+", "e-") or (token == "/" and section.indexes_of(*_DIGITS)):
            section.is_scaled = True
        elif condition := _CONDITION.fullmatch(token):
            section.condition = (condition[1], Decimal(condition[2]))
        else:
            section.pieces.append(_Piece(literal=_literal(token)))
    return section


def _is_a_date(tokens: list[str]) -> bool:
    """Tell whether a section has the letters of a date or a time, and no placeholder but for a part of a second."""
    characters = "".join(token for token in tokens if len(token) == 1)
    has_date_letters = re.search("(?i)[dmyhs]", characters)
    has_placeholders = re.search("[0#?@]", re.sub(r"s\.0+", "", characters))
    return bool(has_date_letters) and not has_placeholders


def _literal(token: str) -> str:
    """Return the text that a token shows. A colour, a locale and padding show none."""
    if token.startswith('"'):
        return token.strip('"')
    if token.startswith("\\"):
        return token[1:]
    if token.startswith("[$"):  # a currency's symbol and its locale, as in [$AN-409]
        return token[2:-1].partition("-")[0]
    return token if len(token) == 1 else ""
