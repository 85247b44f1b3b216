"""Carriers' quotes: what one is, which of them stand, and how a cell's are averaged."""

import re
from collections.abc import Callable

import polars as pl

from incomevalue.actuarial.contracts import IMMEDIATE_MONTHS, REFUNDS
from incomevalue.columns import Column, sex_column
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule

MARKETS = ("US", "CA")
AVERAGE = "market average"
#: A quote this far from the middle of its cell is held back. Real quotes spread by about 15% from best to worst.
MAX_OFF_PEERS = 0.25

_STRONG = r"^(A\+{0,2}|AA[+-]?|AAA|AA[123]|A[12])$"
_RATING = r"^((A{1,3}|B{1,3}|C{1,3}|[DEFRS]|BAA|BA|CAA|CA)([+-]{0,2}|[123])|NR|NOT RATED|UNRATED)$"
_REGISTERED: dict[str, str | None] = {
    **dict.fromkeys(("qualified", "rrsp", "tax sheltered", "ira"), "registered"),
    **dict.fromkeys(
        ("non registered", "nonregistered", "non qualified", "nonqualified", "prescribed"), "non-registered"
    ),
}
_A_MONTH = r"(?:/ ?m[a-z.]*|(?:per|a) month|monthly)\*?|\*"
_COUNTRIES: dict[str, str | None] = {"usa": "US", "united states": "US", "canada": "CA", "can": "CA"}

COLUMNS = (
    Column("date", "date", "The day of the quote", years=(90, 1), aliases=("quote_date",)),
    Column("market", "choice", "The country", MARKETS, _COUNTRIES),
    Column("carrier", "text", f"`{AVERAGE}` marks a row that is already averaged", aliases=("company", "insurer")),
    Column("rating", "text", "A.M. Best, S&P or Moody's; if empty, it excludes nothing"),
    sex_column("sex", "The annuitant's; or `joint`, for a man and a woman"),
    Column("age", "whole", "The annuitant's"),
    sex_column("joint_sex", "For a joint quote, paying in full until the last death"),
    Column("joint_age", "whole", "For a joint quote"),
    Column("certain_years", "whole", "0 for life only; or in words", aliases=("guarantee_years",)),
    Column("premium", "money", "What the income costs"),
    Column("monthly_income", "money", "Empty, `-` or `N.A.` where there is no quote", unit=_A_MONTH, stands_alone=True),
    Column("first_payment_months", "whole", "Months to the first payment; 1 if empty"),
    Column("tax_status", "choice", "If empty, it excludes nothing", ("registered", "non-registered"), _REGISTERED),
    Column("region", "text", "Province or state; if empty, it excludes nothing"),
    Column("made_up", "flag", "`yes` labels everything that is published from this quote as made up"),
    Column("cola_pct", "percent", "A compound yearly increase; empty or 0 if level", doubtful=(1e-9, 0.1)),
    Column("refund", "choice", "How the premium is refunded, if it is", REFUNDS, {"none": None}),
)
REQUIRED = ("date", "market", "carrier", "sex", "age", "certain_years", "premium")

#: `received` and then `line` say which of two quotes is the later.
QUOTES = pl.Schema({c.name: c.dtype for c in COLUMNS} | {"received": pl.Int64(), "line": pl.Int64()})
DAY = ["date", "market"]
CELL = [*DAY, "sex", "age", "joint_sex", "joint_age", "certain_years", "cola_pct", "refund"]
_OFFER = [*CELL, "first_payment_months"]
ONE_QUOTE = [*_OFFER, "carrier", "tax_status", "region"]
#: One file may quote a carrier at several premiums, which are then averaged. A later file replaces them all.
ONE_OFFER = [*ONE_QUOTE, "premium"]

#: What the curve and the indices are made from: no increases and no refund.
LEVEL = pl.col("cola_pct").is_null() & pl.col("refund").is_null()
NOT_DEFERRED = pl.col("first_payment_months") <= IMMEDIATE_MONTHS
RATED_A_OR_BETTER = pl.col("rating").str.contains(_STRONG).fill_null(True)
#: What an index asks of its quotes.
INDEX_TERMS = {
    "are level, with no increases or refund": LEVEL,
    "start paying within a month": pl.col("first_payment_months") <= 1,
    "are for registered money": (pl.col("tax_status") == "registered").fill_null(True),
}
FOR_INDICES = pl.all_horizontal(INDEX_TERMS.values())

#: A year's income for each dollar of premium. Its reciprocal is the annuity factor.
PAYOUT = 12 * pl.col("monthly_income") / pl.col("premium")
IS_AVERAGE = pl.col("carrier") == AVERAGE

RULES = (
    *(
        Rule(RejectCode.MISSING, name, pl.col(name).is_null(), "is empty, and every quote needs it")
        for name in REQUIRED
    ),
    *(
        Rule(RejectCode.OUT_OF_RANGE, name, pl.col(name) <= 0, "must be above zero")
        for name in ("premium", "monthly_income")
    ),
    *(
        Rule(RejectCode.OUT_OF_RANGE, name, ~pl.col(name).is_between(18, 110), "must be between 18 and 110")
        for name in ("age", "joint_age")
    ),
    Rule(
        RejectCode.MISSING,
        "joint_age",
        pl.col("joint_age").is_null() != pl.col("joint_sex").is_null(),
        "and joint_sex go together",
    ),
    Rule(
        RejectCode.OUT_OF_RANGE,
        "certain_years",
        ~pl.col("certain_years").is_between(0, 50),
        "must be between 0 and 50; is it in months?",
    ),
    Rule(
        RejectCode.OUT_OF_RANGE,
        "first_payment_months",
        ~pl.col("first_payment_months").is_between(0, 600),
        "must be between 0 and 600",
    ),
    Rule(RejectCode.OUT_OF_RANGE, "cola_pct", ~pl.col("cola_pct").is_between(0, 25), "must be between 0 and 25"),
    Rule(
        RejectCode.CONTRADICTORY,
        "refund",
        pl.col("refund").is_not_null() & (pl.col("certain_years") > 0),
        "cannot go with a guarantee",
    ),
    Rule(
        RejectCode.UNREADABLE,
        "rating",
        ~pl.col("rating").str.to_uppercase().str.contains(_RATING),
        "is not a rating such as A+ or Aa2",
    ),
)


def market_named(text: str) -> str:
    """`US` or `CA`, however a quote table may spell it; any other text as it is."""
    spellings = {market.lower(): market for market in MARKETS} | _COUNTRIES
    return spellings.get(re.sub(r"[-_\s]+", " ", text.strip().lower())) or text


def standardise(quotes: pl.DataFrame) -> pl.DataFrame:
    """One spelling for each thing, so that a later quote is seen to replace an earlier one."""
    c = pl.col
    swap = (c("sex") == "F") & (c("joint_sex") == "M")
    region = c("region").str.to_uppercase()
    return quotes.with_columns(
        *(pl.when(swap).then(c(b)).otherwise(c(a)).alias(a) for n in ("sex", "age") for a, b in _both_ways(n)),
        c("carrier").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\W_]+", " ").str.strip_chars(),
        c("rating").str.to_uppercase(),
        c("first_payment_months").fill_null(1),
        c("made_up").fill_null(False),
        c("cola_pct").replace(0, None),
        region=region.replace({"ONTARIO": "ON", "ONT": "ON", "CA-ON": "ON"}),
    )


def _both_ways(name: str) -> list[tuple[str, str]]:
    return [(name, f"joint_{name}"), (f"joint_{name}", name)]


def settle(quotes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of all versions ever received: the quotes that stand, and the latest ones that are held back, with `reason`.

    A quote that is held back does not displace the same carrier's earlier one.
    """
    c = pl.col
    is_latest = c("received") == (
        c("received").max().over(ONE_QUOTE) if quotes["received"].n_unique() > 1 else c("received")
    )
    quotes = quotes.sort("received", "line", maintain_order=True).with_columns(latest=is_latest)
    impossible = (PAYOUT < 0.01) | ((PAYOUT > 0.35) & (c("age") <= 90) & NOT_DEFERRED)
    peers = pl.when(c("latest") & ~impossible).then(PAYOUT)
    off = pl.when(peers.count().over(_OFFER) >= 3).then(PAYOUT / peers.median().over(_OFFER) - 1)
    judged = quotes.with_columns(off=off, impossible=impossible)
    is_held = c("impossible") | (c("off").abs() > MAX_OFF_PEERS).fill_null(False)
    reason = (
        pl.when(c("impossible"))
        .then(pl.format("pays {}% of the premium a year; is the income monthly?", (100 * PAYOUT).round(1)))
        .otherwise(pl.format("is {}% off the middle of its peers", (100 * c("off")).round(1)))
    )
    standing = judged.filter(~is_held).filter(is_latest)
    return standing.select(QUOTES.names()), judged.filter(is_held, "latest").select(*QUOTES, reason=reason)


def describe_held(held: pl.DataFrame) -> list[str]:
    most = 20
    notes = [
        f"held back: {q['carrier']}, {q['market']} {q['date']}, {q['sex']} {q['age']}, "
        f"{q['certain_years']} years certain (line {q['line']}): {q['reason']}"
        for q in held.head(most).iter_rows(named=True)
    ]
    return [*notes, f"held back: {held.height - most:,} more quotes"] if held.height > most else notes


def describe_other_kinds(quotes: pl.DataFrame) -> list[str]:
    """Notes on the quotes that are for another kind of contract than the curve and the indices are made from."""
    kinds = {
        "have increases": pl.col("cola_pct").is_not_null(),
        "have a refund": pl.col("refund").is_not_null(),
        "are deferred": ~NOT_DEFERRED,
    }
    return [
        f"{rows.height:,} quotes from line {rows['line'].min()!r} on {kind}, and stay out of the level cells"
        for kind, which in kinds.items()
        if (rows := quotes.filter(which)).height
    ]


def average_cells(
    quotes: pl.DataFrame, keep: Callable[[pl.Expr, pl.Expr], pl.Expr], *, of_prices: bool = False
) -> pl.DataFrame:
    """A row a cell, with its average `payout`, the `carriers` averaged and how many `quoted`.

    `keep(rank, count)` chooses among a cell's carriers, ranked from 1 for the best income; each carrier counts once.
    A market average is used as it is, and has no counts. Only the cell's most usual first payment date is used.
    """
    c = pl.col
    timing = c("first_payment_months")
    usual = quotes.filter(IS_AVERAGE | ~IS_AVERAGE.any().over(CELL)).with_columns(votes=pl.len().over(_OFFER))
    usual = usual.filter(c("votes") == c("votes").max().over(CELL)).filter(timing == timing.min().over(CELL))
    offers = (
        usual.filter(c("received") == c("received").max().over(*CELL, "carrier"))
        .group_by(*_OFFER, "carrier")
        .agg(payout=PAYOUT.sort().mean(), made_up=c("made_up").any())
        .sort("payout", descending=True)
        .with_columns(rank=pl.int_range(1, pl.len() + 1).over(CELL), quoted=pl.len().over(CELL).cast(pl.Int32))
    )
    counted = ~IS_AVERAGE.any()
    return (
        offers.filter(IS_AVERAGE | keep(c("rank"), c("quoted")))
        .group_by(_OFFER)
        .agg(
            payout=1 / (1 / c("payout")).mean() if of_prices else c("payout").mean(),
            carriers=pl.when(counted).then(pl.len().cast(pl.Int32)),
            quoted=pl.when(counted).then(c("quoted").first()),
            made_up=c("made_up").any(),
        )
        .sort(CELL)
    )


def without_extremes(rank: pl.Expr, count: pl.Expr) -> pl.Expr:
    return (rank > 1) & (rank < count)
