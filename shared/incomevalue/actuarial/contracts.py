"""Defines a contract by the columns of a feed: their kinds, their choices and the other ways to spell them."""

from dataclasses import replace
from datetime import date
from itertools import product

import polars as pl

from incomevalue.actuarial.two_lives import SURVIVOR_RULES
from incomevalue.columns import Column, sex_column

# The choices of `form`, `cola_type`, `refund` and `reduces_on`. choices.py says how to add one.
FORMS = ("life", "joint", "certain", "temporary")
COLA_TYPES = ("compound", "simple", "cpi", "none")
REFUNDS = ("cash", "installment")
REDUCTIONS = tuple(SURVIVOR_RULES)
#: The columns that hold a date of death.
DEATHS = ("death_date", "joint_death_date")
#: An immediate annuity starts to pay within so many months of its issue.
IMMEDIATE_MONTHS = 13
#: The largest yearly CPI rate that is accepted, up or down, as a fraction.
MAX_CPI = 0.25
#: The first and last dates that are accepted.
EARLIEST, LATEST = date(1850, 1, 1), date(2250, 1, 1)

_EMPTY_SPELLINGS: dict[str, str | None] = {"none": None, "no": None}
_FORM_SPELLINGS: dict[str, str | None] = {
    "period certain": "certain",
    "temporary life": "temporary",
    **dict.fromkeys(("single life", "life only"), "life"),
    **dict.fromkeys(("joint life", "joint & survivor", "joint and survivor"), "joint"),
}
_FREQUENCY_SPELLINGS: dict[str, str | None] = {
    **dict.fromkeys(("monthly", "m", "mo", "mon", "mth"), "12"),
    **dict.fromkeys(("quarterly", "q", "qtr"), "4"),
    **dict.fromkeys(("semiannual", "semiannually", "semi annual", "semi annually", "half yearly", "s", "sa"), "2"),
    **dict.fromkeys(("annual", "annually", "yearly", "a", "ann"), "1"),
}
_STATUS_SPELLINGS: dict[str, str | None] = {
    **dict.fromkeys(
        ("active", "inforce", "in payout", "in pay", "paying", "annuitized", "deferred", "run out"), "in force"
    ),
    **dict.fromkeys(("not in force", "surrendered", "cancelled", "canceled", "lapsed", "commuted"), "terminated"),
    **dict.fromkeys(("not taken", "free look", "rescinded", "termed"), "terminated"),
    **dict.fromkeys(("dead", "died", "death", "death claim"), "deceased"),
}
TAX_STATUSES = (
    "non-qualified",
    "ira",
    "roth ira",
    "sep",
    "spousal ira",
    "401k",
    "403b",
    "457",
    "structured settlement",
)
_TAX_STATUS_SPELLINGS: dict[str, str | None] = {
    **dict.fromkeys(("non qualified", "nonqualified", "nq", "non qual"), "non-qualified"),
    "traditional ira": "ira",
    "roth": "roth ira",
    "sep ira": "sep",
    "401(k)": "401k",
    "403(b)": "403b",
}


def _life_columns(prefix: str, who: str) -> tuple[Column, ...]:
    """Return the columns for one annuitant's sex, birth and death."""

    def aliases(*names: str) -> tuple[str, ...]:
        return tuple(start + name for start, name in product((prefix, f"{who}_"), names))

    birth_aliases = aliases("birth_date", "dob", "date_of_birth")
    return (
        replace(sex_column(f"{prefix}sex", f"The {who}'s sex"), aliases=aliases("sex", "gender")),
        Column(f"{prefix}birth_date", "date", f"The {who}'s date of birth", years=(116, 0), aliases=birth_aliases),
        Column(
            f"{prefix}death_date",
            "date",
            f"If the {who} has died",
            years=(90, 1),
            aliases=aliases("death_date", "dod", "date_of_death"),
            empty_matters_with=(f"{prefix}birth_date",),
            empty_means=f"that the {who} is alive",
        ),
    )


#: The columns that a value depends on. Only these travel to a valuator.
TERMS = (
    Column("form", "choice", "The kind of annuity", FORMS, _FORM_SPELLINGS),
    Column("payment", "money", "One payment as it stands on `as_of`, before any survivor reduction"),
    Column("frequency", "whole", "Payments a year: 12, 4, 2 or 1, or the word for it", spellings=_FREQUENCY_SPELLINGS),
    Column("first_payment_date", "date", "Every later payment is counted from this date"),
    Column("last_payment_date", "date", "`temporary` needs it; `joint` and `certain` may have it", years=(30, 69)),
    Column("certain_months", "whole", "The guarantee, counted from the first payment"),
    Column("issue_date", "date", "A first payment over 13 months later makes the contract deferred", years=(90, 1)),
    Column("deferred", "flag", "`yes` or `no`; overrides `issue_date`"),
    Column(
        "as_of",
        "date",
        "When the row was true; by default, the date the feed is submitted for",
        years=(90, 1),
        empty_matters_with=("cola_type", "cola_pct", "paid_to_date"),
        empty_means="the date that the feed is for",
    ),
    *_life_columns("", "annuitant"),
    *_life_columns("joint_", "joint annuitant"),
    Column(
        "survivor_pct",
        "percent",
        "The share kept after a death; 100 if empty",
        doubtful=(1e-9, 1),
        defaults_with="joint_birth_date",
        empty_matters_with=("joint_birth_date",),
        empty_means="100%",
    ),
    Column("reduces_on", "choice", "Whose death reduces the payment; needed below 100%", REDUCTIONS, _EMPTY_SPELLINGS),
    Column(
        "cola_type",
        "choice",
        "How payments rise; `compound` if only a rate is given",
        COLA_TYPES,
        {"no": "none"},
        empty_matters_with=("cola_pct",),
        empty_means="compound",
    ),
    Column("cola_pct", "percent", "The yearly increase", doubtful=(1e-9, 0.1)),
    Column("air_pct", "percent", "Assumed investment return; makes the contract variable", doubtful=(0, 0.1)),
    Column("premium", "money", "What was paid for the contract; a refund needs it"),
    Column(
        "refund", "choice", "How the premium is refunded", REFUNDS, {"instalment": "installment", **_EMPTY_SPELLINGS}
    ),
    Column(
        "refund_pct",
        "percent",
        "How much of the premium is refunded; 100 if empty",
        doubtful=(1e-9, 1),
        empty_matters_with=("refund",),
        empty_means="100%",
    ),
    Column(
        "paid_to_date",
        "money",
        "What fell due before `as_of`; from the schedule if empty",
        defaults_with="refund",
        empty_matters_with=("refund",),
        empty_means="all that the schedule says was due",
    ),
    Column(
        "deferral_death_benefit",
        "money",
        "If empty, the refund on a refund contract and otherwise 0",
        defaults_with="refund",
        empty_matters_with=("refund",),
        empty_means="the refund, if the contract is deferred",
    ),
)

CERTAIN_YEARS = Column("certain_years", "number", "The guarantee in years, for `certain_months`", unit="yrs?|years?")
STATUS = Column(
    "status",
    "choice",
    "One that is terminated is counted and not valued. `deceased` needs a date of death",
    ("in force", "terminated", "deceased"),
    _STATUS_SPELLINGS,
    stands_alone=True,
)
#: Every column that a feed can have.
COLUMNS = (
    Column("contract_id", "id", "Up to 30 characters; leading zeros are kept", aliases=("contract_number",)),
    Column("carrier", "participant", "Four-digit participant number; `15` is `0015`"),
    Column("distributor", "participant", "Four-digit participant number; only PVF files need it"),
    Column("stream", "id", "Tells apart the rows of a contract that has several payouts, which are added up"),
    STATUS,
    *TERMS,
    CERTAIN_YEARS,
    Column("cusip", "id", "Passed on to the PVF"),
    Column("account_id", "id", "Passed on to the PVF"),
    Column("last_name", "text", "Passed on to the PVF"),
    Column("first_name", "text", "Passed on to the PVF"),
    Column("joint_last_name", "text", "Passed on to the PVF"),
    Column("joint_first_name", "text", "Passed on to the PVF"),
    Column("owner_last_name", "text", "Passed on to the PVF"),
    Column("owner_first_name", "text", "Passed on to the PVF"),
    Column("advisor_id", "text", "Passed on to the PVF"),
    Column("advisor_name", "text", "Passed on to the PVF"),
    Column("tax_status", "choice", "Passed on to the PVF", TAX_STATUSES, _TAX_STATUS_SPELLINGS, stands_alone=True),
    Column("actuarial_value", "money", "The carrier's own; passed on as `AV`", aliases=("av",)),
    Column("commuted_value", "money", "The carrier's own; passed on as `CV`", aliases=("cv",)),
    Column("compensation_value", "money", "The carrier's own; passed on as `CMP`", aliases=("cmp",)),
)
BY_NAME = {column.name: column for column in COLUMNS}
#: The terms that every contract must give.
REQUIRED = ("form", "payment", "frequency", "first_payment_date")


def add_absent_columns(contracts: pl.DataFrame, columns: tuple[Column, ...] = TERMS) -> pl.DataFrame:
    """Add an empty column for each of `columns` that the frame lacks."""
    present = set(contracts.columns)
    absent = [column for column in columns if column.name not in present]
    return contracts.with_columns(pl.lit(None, column.dtype).alias(column.name) for column in absent)
