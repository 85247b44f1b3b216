"""Indexation formulas as people write them, such as `75% CPI - 1%`. They are parsed, never run as code."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from lark import Lark, Token, Tree, UnexpectedInput

from incomevalue.actuarial.arrays import Floats
from incomevalue.errors import InputError

#: The fifteen that the slides price.
SLIDES = (
    *(f"{share}% CPI" for share in (0, 25, 50, 75, 100)),
    *(f"{share}CPI - {deductible}%" for share in ("", "75% ") for deductible in (1, 2, 3)),
    "50% min(CPI, 3%) + 100% max(CPI - 3%, 0%)",
    *(f"min(CPI, {cap}%)" for cap in (6, 4, 3)),
)
_LONGEST = 200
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
_COMBINE: dict[str, Callable[[Any, Any], Any]] = {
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
    text: str
    tree: Tree[Token]

    def increase(self, inflation: Floats) -> Floats:
        """The year's rise in the payment, which is never negative."""
        return np.asarray(np.maximum(_evaluate(self.tree, inflation), np.zeros_like(inflation)))


def parse_formula(text: str) -> Formula:
    def refuse(position: int, problem: str) -> InputError:
        return InputError(f"cannot read this formula: {problem}\n  {text}\n  {' ' * position}^")

    if len(text) > _LONGEST:
        raise InputError(f"a formula may have at most {_LONGEST} characters")
    try:
        tree = _PARSER.parse(re.sub("[\u2212\u2013\u2014]", "-", text).replace("\u00d7", "*"))
    except UnexpectedInput as error:
        if isinstance(token := getattr(error, "token", None), Token) and token.type == "$END":
            raise refuse(len(text), "it ends too soon") from None
        raise refuse(error.pos_in_stream or 0, "use CPI, percentages, + and -, min(a, b) and max(a, b)") from None
    for node in tree.iter_subtrees():
        for token in (child for child in node.children if isinstance(child, Token)):
            if node.data == "divide" and not _number(token):
                raise refuse(token.start_pos or 0, "this divides by zero")
            if "%" not in token and _number(token) > {"constant": 0, "divide": np.inf}.get(node.data, 2):
                raise refuse(token.start_pos or 0, f"{token} needs a % sign")
    return Formula(text, tree)


def _number(token: Token) -> float:
    return float(token.rstrip("%")) / (100 if "%" in token else 1)


def _evaluate(node: Tree[Token] | Token, inflation: Floats) -> Any:
    if isinstance(node, Token):
        return _number(node)
    if node.data == "cpi":
        return inflation
    operands = [_evaluate(child, inflation) for child in node.children]
    if node.data in _COMBINE:
        return reduce(_COMBINE[node.data], operands)
    return -operands[0] if node.data == "negate" else operands[0]
