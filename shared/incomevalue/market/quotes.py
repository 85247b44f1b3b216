"""Defines a carrier's quote: its columns, the rules that it must pass, and which of its versions stands."""

import re
from typing import Literal, get_args

import polars as pl

from incomevalue.actuarial.contracts import IMMEDIATE_MONTHS, REFUNDS
from incomevalue.columns import Column, sex_column
from incomevalue.market.ages import OLDEST_QUOTED, YOUNGEST_QUOTED
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule

c = pl.col
MarketName = Literal["US", "CA"]
MARKETS: tuple[MarketName, ...] = get_args(MarketName)
#: The carrier's name on a row that is already averaged.
AVERAGE = "market average"
#: A quote this far from the middle of its cell is held back. Real quotes spread by about 15% from best to worst.
MAX_OFF_PEERS = 0.25
_FEWEST_PEERS = 3
_MOST_HELD_TO_NAME = 20

#: Patterns for the ratings of A.M. Best, S&P and Moody's, in capitals.
_A_OR_BETTER = r"^(A\+{0,2}|AA[+-]?|AAA|AA[123]|A[12])$"
_ANY_RATING = r"^((A{1,3}|B{1,3}|C{1,3}|[DEFRS]|BAA|BA|CAA|CA)([+-]{0,2}|[123])|NR|NOT RATED|UNRATED)$"
#: A pattern for what people write after a monthly income, such as `/mo` or a footnote's star.
_PER_MONTH = r"(?:/ ?m[a-z.]*|(?:per|a) month|monthly)\*?|\*"
_TAX_SPELLINGS: dict[str, str | None] = {
    "qualified": "registered",
    "rrsp": "registered",
    "tax sheltered": "registered",
    "ira": "registered",
    "non registered": "non-registered",
    "nonregistered": "non-registered",
    "non qualified": "non-registered",
    "nonqualified": "non-registered",
    "prescribed": "non-registered",
}
_MARKET_SPELLINGS: dict[str, str | None] = {"usa": "US", "united states": "US", "canada": "CA", "can": "CA"}

COLUMNS = (
    Column("date", "date", "The day of the quote", years=(90, 1), aliases=("quote_date",)),
    Column("market", "choice", "The country", MARKETS, _MARKET_SPELLINGS),
    Column("carrier", "text", f"`{AVERAGE}` marks a row that is already averaged", aliases=("company", "insurer")),
    Column("rating", "text", "A.M. Best, S&P or Moody's; if empty, it excludes nothing"),
    sex_column("sex", "The annuitant's; or `joint`, for a man and a woman"),
    Column("age", "whole", "The annuitant's"),
    sex_column("joint_sex", "For a joint quote, paying in full until the last death"),
    Column("joint_age", "whole", "For a joint quote"),
    Column("certain_years", "whole", "0 for life only; or in words", aliases=("guarantee_years",)),
    Column("premium", "money", "What the income costs"),
    Column(
        "monthly_income", "money", "Empty, `-` or `N.A.` where there is no quote", unit=_PER_MONTH, stands_alone=True
    ),
    Column("first_payment_months", "whole", "Months to the first payment; 1 if empty"),
    Column("tax_status", "choice", "If empty, it excludes nothing", ("registered", "non-registered"), _TAX_SPELLINGS),
    Column("region", "text", "Province or state; if empty, it excludes nothing"),
    Column("made_up", "flag", "`yes` labels everything that is published from this quote as made up"),
    Column("cola_pct", "percent", "A compound yearly increase; empty or 0 if level", doubtful=(1e-9, 0.1)),
    Column("refund", "choice", "How the premium is refunded, if it is", REFUNDS, {"none": None}),
)
REQUIRED = ("date", "market", "carrier", "sex", "age", "certain_years", "premium")

#: The schema of a table of quotes. `received` and then `line` say which of two quotes is the later.
QUOTES = pl.Schema({column.name: column.dtype for column in COLUMNS} | {"received": pl.Int64(), "line": pl.Int64()})

# Each of these keys adds columns to the one before it.
#: The key of one market's day.
DAY = ["date", "market"]
#: The key of a cell, which is one kind of contract on one day.
CELL = [*DAY, "sex", "age", "joint_sex", "joint_age", "certain_years", "cola_pct", "refund"]
#: The key of the quotes in a cell that start paying at the same time, and so can be compared.
TIMED_CELL = [*CELL, "first_payment_months"]
#: The key of one carrier's quote. A later file's rows with this key replace all of an earlier file's.
QUOTE_KEY = [*TIMED_CELL, "carrier", "tax_status", "region"]
#: The key of one row. One file may quote a carrier at several premiums, which are then averaged.
OFFER_KEY = [*QUOTE_KEY, "premium"]

#: A year's income for each dollar of premium. Its reciprocal is the annuity factor.
PAYOUT = 12 * c("monthly_income") / c("premium")
IS_AVERAGE = c("carrier") == AVERAGE
#: The curve and the indices are made from quotes with no increases and no refund.
IS_LEVEL = c("cola_pct").is_null() & c("refund").is_null()
NOT_DEFERRED = c("first_payment_months") <= IMMEDIATE_MONTHS
RATED_A_OR_BETTER = c("rating").str.contains(_A_OR_BETTER).fill_null(True)
#: What an index asks of its quotes, by the words that complete "an index takes quotes that".
INDEX_CONDITIONS = {
    "are level, with no increases or refund": IS_LEVEL,
    "start paying within a month": c("first_payment_months") <= 1,
    "are for registered money": (c("tax_status") == "registered").fill_null(True),
}
FOR_INDICES = pl.all_horizontal(INDEX_CONDITIONS.values())


def _above_zero(name: str) -> Rule:
    return Rule(RejectCode.OUT_OF_RANGE, name, c(name) <= 0, "must be above zero")


def _between(name: str, lowest: int, highest: int, hint: str = "") -> Rule:
    reason = f"must be between {lowest} and {highest}{hint}"
    return Rule(RejectCode.OUT_OF_RANGE, name, ~c(name).is_between(lowest, highest), reason)


RULES = (
    *(Rule(RejectCode.MISSING, name, c(name).is_null(), "is empty, and every quote needs it") for name in REQUIRED),
    _above_zero("premium"),
    _above_zero("monthly_income"),
    _between("age", YOUNGEST_QUOTED, OLDEST_QUOTED),
    _between("joint_age", YOUNGEST_QUOTED, OLDEST_QUOTED),
    Rule(
        RejectCode.MISSING,
        "joint_age",
        c("joint_age").is_null() != c("joint_sex").is_null(),
        "and joint_sex go together",
    ),
    _between("certain_years", 0, 50, hint="; is it in months?"),
    _between("first_payment_months", 0, 600),
    _between("cola_pct", 0, 25),
    Rule(
        RejectCode.CONTRADICTORY,
        "refund",
        c("refund").is_not_null() & (c("certain_years") > 0),
        "cannot go with a guarantee",
    ),
    Rule(
        RejectCode.UNREADABLE,
        "rating",
        ~c("rating").str.to_uppercase().str.contains(_ANY_RATING),
        "is not a rating such as A+ or Aa2",
    ),
)


def market_named(text: str) -> str:
    """Return `US` or `CA` for any spelling that a quote table may use, and any other text as it is."""
    spellings = {market.lower(): market for market in MARKETS} | _MARKET_SPELLINGS
    words = re.sub(r"[-_\s]+", " ", text.strip().lower())
    return spellings.get(words) or text


def standardise(quotes: pl.DataFrame) -> pl.DataFrame:
    """Give each thing one spelling, so that a later quote is seen to replace an earlier one.

    In a couple of a man and a woman, the man is put first.
    """
    is_woman_first = (c("sex") == "F") & (c("joint_sex") == "M")

    def swapped_with(name: str, other: str) -> pl.Expr:
        return pl.when(is_woman_first).then(c(other)).otherwise(c(name))

    return quotes.with_columns(
        sex=swapped_with("sex", "joint_sex"),
        joint_sex=swapped_with("joint_sex", "sex"),
        age=swapped_with("age", "joint_age"),
        joint_age=swapped_with("joint_age", "age"),
        carrier=c("carrier").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\W_]+", " ").str.strip_chars(),
        rating=c("rating").str.to_uppercase(),
        first_payment_months=c("first_payment_months").fill_null(1),
        made_up=c("made_up").fill_null(False),
        cola_pct=c("cola_pct").replace(0, None),
        region=c("region").str.to_uppercase().replace({"ONTARIO": "ON", "ONT": "ON", "CA-ON": "ON"}),
    )


def standing_and_held(quotes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Take every version ever received, and return the quotes that stand and those that are held back.

    A quote is held back, with a `reason`, if its payout is impossible or is far from its peers'. It then does not
    displace the same carrier's earlier quote. One that a later version has replaced is in neither table.
    """
    if quotes["received"].n_unique() > 1:
        is_latest = c("received") == c("received").max().over(QUOTE_KEY)
    else:
        is_latest = c("received").is_not_null()  # a single file's quotes need no slow grouping
    quotes = quotes.sort("received", "line", maintain_order=True).with_columns(latest=is_latest)

    is_impossible = (PAYOUT < 0.01) | ((PAYOUT > 0.35) & (c("age") <= 90) & NOT_DEFERRED)
    peers = pl.when(c("latest") & ~is_impossible).then(PAYOUT)
    has_peers = peers.count().over(TIMED_CELL) >= _FEWEST_PEERS
    off_peers = pl.when(has_peers).then(PAYOUT / peers.median().over(TIMED_CELL) - 1)
    judged = quotes.with_columns(off_peers=off_peers, impossible=is_impossible)

    is_held = c("impossible") | (c("off_peers").abs() > MAX_OFF_PEERS).fill_null(False)
    reason = (
        pl.when(c("impossible"))
        .then(pl.format("pays {}% of the premium a year; is the income monthly?", (100 * PAYOUT).round(1)))
        .otherwise(pl.format("is {}% off the middle of its peers", (100 * c("off_peers")).round(1)))
    )
    standing = judged.filter(~is_held).filter(is_latest)  # the latest of those that are left
    held = judged.filter(is_held, "latest")
    return standing.select(QUOTES.names()), held.select(*QUOTES, reason=reason)


def describe_held(held: pl.DataFrame) -> list[str]:
    """Return a note on each of the first quotes that `standing_and_held` held back, and a count of the rest."""
    notes = [
        f"held back: {quote['carrier']}, {quote['market']} {quote['date']}, {quote['sex']} {quote['age']}, "
        f"{quote['certain_years']} years certain (line {quote['line']}): {quote['reason']}"
        for quote in held.head(_MOST_HELD_TO_NAME).iter_rows(named=True)
    ]
    if held.height > _MOST_HELD_TO_NAME:
        notes.append(f"held back: {held.height - _MOST_HELD_TO_NAME:,} more quotes")
    return notes


def describe_other_kinds(quotes: pl.DataFrame) -> list[str]:
    """Return notes on the quotes for other kinds of contract than the curve and the indices are made from."""
    kinds = {
        "have increases": c("cola_pct").is_not_null(),
        "have a refund": c("refund").is_not_null(),
        "are deferred": ~NOT_DEFERRED,
    }
    notes = []
    for description, is_of_kind in kinds.items():
        rows = quotes.filter(is_of_kind)
        if rows.height:
            first_line = rows["line"].min()
            notes.append(
                f"{rows.height:,} quotes from line {first_line!r} on {description}, and stay out of the level cells"
            )
    return notes
