"""Reads indexation formulas as people write them, such as `75% CPI - 1%`. They are parsed, and never run as code."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from lark import Lark, Token, Tree, UnexpectedInput

from incomevalue.actuarial.arrays import Floats
from incomevalue.errors import ArgumentError

#: The fifteen formulas that the slides price.
SLIDES = (
    "0% CPI",
    "25% CPI",
    "50% CPI",
    "75% CPI",
    "100% CPI",
    "CPI - 1%",
    "CPI - 2%",
    "CPI - 3%",
    "75% CPI - 1%",
    "75% CPI - 2%",
    "75% CPI - 3%",
    "50% min(CPI, 3%) + 100% max(CPI - 3%, 0%)",
    "min(CPI, 6%)",
    "min(CPI, 4%)",
    "min(CPI, 3%)",
)
_MAX_LENGTH = 200
#: A multiplier above this, with no % sign, was surely meant as a percentage, as in `75 CPI`.
_MAX_BARE_MULTIPLIER = 2
_PARSER = Lark(
    r"""
    ?sum: term | sum "+" term -> add | sum "-" term -> subtract | "-" term -> negate
    ?term: atom | NUMBER -> constant | NUMBER ("*" | "x"i | "of"i)? atom -> scale
        | atom "*" NUMBER -> scale_after | atom "/" NUMBER -> divide
    ?atom: "cpi"i -> cpi | "(" sum ")" | "min"i "(" sum ("," sum)+ ")" -> least | "max"i "(" sum ("," sum)+ ")" -> most
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)(\s*%)?/
    %ignore /\s+/
    """,
    start="sum",
    parser="lalr",
)
#: The operation for each rule of the grammar that has several operands.
_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "least": np.minimum,
    "most": np.maximum,
    "scale": np.multiply,
    "scale_after": np.multiply,
    "divide": np.divide,
}


@dataclass(frozen=True)
class Formula:
    """Holds a formula as it was written, and as it was parsed."""

    text: str
    tree: Tree[Token]

    def increase(self, inflation: Floats) -> Floats:
        """Return the year's rise in the payment at each rate of inflation. It is a fraction, and is never negative."""
        return np.asarray(np.maximum(_evaluate(self.tree, inflation), np.zeros_like(inflation)))


def parse_formula(text: str) -> Formula:
    """Parse a formula, or raise an ArgumentError that points at the mistake in it."""
    if len(text) > _MAX_LENGTH:
        raise ArgumentError(f"a formula may have at most {_MAX_LENGTH} characters")
    # A word processor's minus, dashes and times sign become the plain ones.
    plain = re.sub("[\u2212\u2013\u2014]", "-", text).replace("\u00d7", "*")
    try:
        tree = _PARSER.parse(plain)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if isinstance(token, Token) and token.type == "$END":
            raise _mistake(text, len(text), "it ends too soon") from None
        raise _mistake(text, error.pos_in_stream, "use CPI, percentages, + and -, min(a, b) and max(a, b)") from None
    for node in tree.iter_subtrees():
        for child in node.children:
            if isinstance(child, Token):
                _check_number(text, child, rule=node.data)
    return Formula(text, tree)


def _check_number(text: str, token: Token, rule: str) -> None:
    """Refuse a divisor of zero, and a number that has plainly lost its % sign. `rule` is the grammar's."""
    if rule == "divide":
        if _number(token) == 0:
            raise _mistake(text, token.start_pos, "this divides by zero")
        return
    most_without_a_sign = 0 if rule == "constant" else _MAX_BARE_MULTIPLIER
    if "%" not in token and _number(token) > most_without_a_sign:
        raise _mistake(text, token.start_pos, f"{token} needs a % sign")


def _mistake(text: str, position: int | None, problem: str) -> ArgumentError:
    pointer = " " * (position or 0) + "^"
    return ArgumentError(f"cannot read this formula: {problem}\n  {text}\n  {pointer}")


def _number(token: Token) -> float:
    if "%" in token:
        return float(token.rstrip("%")) / 100
    return float(token)


def _evaluate(node: Tree[Token] | Token, inflation: Floats) -> Any:
    if isinstance(node, Token):
        return _number(node)
    if node.data == "cpi":
        return inflation
    operands = [_evaluate(child, inflation) for child in node.children]
    if node.data == "constant":
        return operands[0]
    if node.data == "negate":
        return -operands[0]
    return reduce(_OPERATIONS[node.data], operands)
