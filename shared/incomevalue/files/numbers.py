"""Reads numbers as people and their programs write them."""

import polars as pl

from incomevalue.files.options import DecimalMark

#: A number that has each decimal mark. The other mark may set its thousands apart.
_NUMBER = {
    "point": r"""(?x)
        ^[+-]?
        (?: \d* | [1-9]\d{0,2} (?:,\d{3})+ )  # 1234 or 1,234
        (?: \.\d* )?                          # .5
        (?: [eE][+-]?\d+ )?$                  # e+3
    """,
    "comma": r"""(?x)
        ^[+-]?
        (?: \d* | [1-9]\d{0,2} (?:\.\d{3})+ )  # 1234 or 1.234
        (?: ,\d* )?                            # ,5
        (?: [eE][+-]?\d+ )?$                   # e+3
    """,
}
#: $, US$, C$, CA$, USD or CAD; or the apostrophe with which a spreadsheet keeps digits as text.
_CURRENCY_OR_APOSTROPHE = r"(?i)(?:US|CA?)?\$|USD|CAD|^'"
#: Three digits that a space or an apostrophe sets apart, as in 1 234 and 1'234.
_SPACED_THOUSANDS = r"[\s'\u2019](\d{3})"
#: An accountant's ways to write minus: (500) and 500-.
_ACCOUNTANTS_MINUS = r"^\(\s*(.*?)\s*\)$|^(.*\d)-$"
#: The single characters for a quarter, a half, three quarters, a third and two thirds.
_FRACTION_CHARACTER = r"([\x{bc}-\x{be}\x{2153}\x{2154}])"
_SHARE = r"""(?x)
    ^\s*
    (?: (?P<whole>[0-9]+) [\s-]+ )?                            # 66
    (?P<numerator>[1-9]) [/\x{2044}] (?P<denominator>[2-9])    # 2/3
    \s* (?P<percent_sign>%?)$
"""


def without_symbols(text: pl.Expr, *, percent: bool) -> pl.Expr:
    """Remove currency signs and the spaces between thousands, and write any minus as a leading hyphen.

    With `percent`, a percent sign at the end is removed too.
    """
    text = text.str.replace_all(_CURRENCY_OR_APOSTROPHE, "").str.replace("\N{MINUS SIGN}", "-", literal=True)
    if percent:
        text = text.str.replace(r"%\s*$", "")
    text = text.str.replace_all(_SPACED_THOUSANDS, "$1").str.strip_chars()
    return text.str.replace(_ACCOUNTANTS_MINUS, "-$1$2")


def read_number(text: pl.Expr, mark: DecimalMark) -> pl.Expr:
    """Read text that has no symbols. The result is null unless it is a finite number with this decimal mark."""
    thousands_mark = "," if mark == "point" else "."
    plain = text.str.replace_all(thousands_mark, "", literal=True).str.replace(",", ".", literal=True)
    number = pl.when(text.str.contains(_NUMBER[mark])).then(plain.cast(pl.Float64, strict=False))
    return pl.when(number.is_finite()).then(number)


def read_share(text: pl.Expr) -> pl.Expr:
    """Read a share such as `66 2/3`, `66\u2154%` or `2/3`, in percent. The result is null for any other text."""
    spelled_out = text.str.replace_all(_FRACTION_CHARACTER, " $1").str.normalize("NFKC")
    parts = spelled_out.str.extract_groups(_SHARE).struct
    whole = parts["whole"].cast(pl.Float64)
    numerator = parts["numerator"].cast(pl.Float64)
    denominator = parts["denominator"].cast(pl.Float64)
    share = (
        pl.when(whole.is_not_null())
        .then(whole + numerator / denominator)
        .when(parts["percent_sign"] == "")
        .then(100 * numerator / denominator)
    )
    return pl.when(numerator < denominator).then(share)
