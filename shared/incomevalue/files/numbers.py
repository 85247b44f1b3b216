"""Numbers as people and their programs write them."""

from typing import Literal

import polars as pl

Mark = Literal["point", "comma"]

_DIGITS = {
    "point": r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE][+-]?\d+)?$",
    "comma": r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][+-]?\d+)?$",
}


def bare(text: pl.Expr, *, percent: bool) -> pl.Expr:
    """Without currency signs, spaces between thousands or an accountant's ways to write minus."""
    text = text.str.replace_all(r"(?i)(?:US|CA?)?\$|USD|CAD|^'", "").str.replace("\u2212", "-", literal=True)
    if percent:
        text = text.str.replace(r"%\s*$", "")
    return (
        text.str.replace_all(r"[\s'\u2019](\d{3})", "$1")
        .str.strip_chars()
        .str.replace(r"^\(\s*(.*?)\s*\)$|^(.*\d)-$", "-$1$2")
    )


def read_number(text: pl.Expr, mark: Mark) -> pl.Expr:
    """Null where bare text is not a number written with this decimal mark."""
    plain = text.str.replace_all("," if mark == "point" else ".", "", literal=True).str.replace(",", ".", literal=True)
    number = pl.when(text.str.contains(_DIGITS[mark])).then(plain.cast(pl.Float64, strict=False))
    return pl.when(number.is_finite()).then(number)


def read_share(text: pl.Expr) -> pl.Expr:
    """In percent, from `66 2/3`, `66\u2154%` or `2/3`; otherwise null."""
    text = text.str.replace_all(r"([\x{bc}-\x{be}\x{2153}\x{2154}])", " $1").str.normalize("NFKC")
    parts = text.str.extract_groups(r"^\s*(?:([0-9]+)[\s-]+)?([1-9])[/\x{2044}]([2-9])\s*(%?)$").struct
    whole, above, below = (parts[place].cast(pl.Float64) for place in range(3))
    share = pl.when(whole.is_not_null()).then(whole + above / below).when(parts[3] == "").then(100 * above / below)
    return pl.when(above < below).then(share)
