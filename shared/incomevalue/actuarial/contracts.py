"""What a contract is: the feed's columns, and the rules that need no calendar."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.columns import Column, sex_column
from incomevalue.rejects import Rule

FORMS = ("life", "joint", "certain", "temporary")
COLA_TYPES = ("compound", "simple", "cpi", "none")
REFUNDS = ("cash", "installment")
REDUCTIONS = ("primary", "either")
MAX_CPI = 0.25
EARLIEST, LATEST = date(1850, 1, 1), date(2250, 1, 1)

_NONE: dict[str, str | None] = {"none": None, "no": None}
_FORMS: dict[str, str | None] = {
    **{"period certain": "certain", "temporary life": "temporary"},
    **dict.fromkeys(("single life", "life only"), "life"),
    **dict.fromkeys(("joint life", "joint & survivor", "joint and survivor"), "joint"),
}
_FREQUENCIES: dict[str, str | None] = {
    **{"monthly": "12", "quarterly": "4"},
    **dict.fromkeys(("semiannual", "semiannually", "semi annual", "semi annually", "half yearly"), "2"),
    **dict.fromkeys(("annual", "annually", "yearly"), "1"),
}


def _life(prefix: str, who: str) -> tuple[Column, ...]:
    born = (f"{prefix}dob", f"{prefix}date_of_birth")
    return (
        sex_column(f"{prefix}sex", f"The {who}'s sex"),
        Column(f"{prefix}birth_date", "date", f"The {who}'s date of birth", years=(116, 0), aliases=born),
        Column(
            f"{prefix}death_date",
            "date",
            f"If the {who} has died",
            years=(90, 1),
            aliases=(f"{prefix}dod", f"{prefix}date_of_death"),
        ),
    )


#: The columns that a value depends on. Only these travel to a valuator.
TERMS = (
    Column("form", "choice", "The kind of annuity", FORMS, _FORMS),
    Column("payment", "money", "One payment as it stands on `as_of`, before any survivor reduction"),
    Column("frequency", "whole", "Payments a year: 12, 4, 2 or 1, or the word for it", spellings=_FREQUENCIES),
    Column("first_payment_date", "date", "Every later payment is counted from this date"),
    Column("last_payment_date", "date", "`temporary` needs it; `joint` and `certain` may have it", years=(30, 69)),
    Column("certain_months", "whole", "The guarantee, counted from the first payment"),
    Column("issue_date", "date", "A first payment over 13 months later makes the contract deferred", years=(90, 1)),
    Column("deferred", "flag", "`yes` or `no`; overrides `issue_date`"),
    Column("as_of", "date", "When the row was true; by default, the date the feed is handed in for", years=(90, 1)),
    *_life("", "annuitant"),
    *_life("joint_", "joint annuitant"),
    Column(
        "survivor_pct",
        "percent",
        "The share kept after a death; 100 if empty",
        doubtful=(1e-9, 1),
        defaults_with="joint_birth_date",
    ),
    Column("reduces_on", "choice", "Whose death reduces the payment; needed below 100%", REDUCTIONS, _NONE),
    Column("cola_type", "choice", "How payments rise; `compound` if only a rate is given", COLA_TYPES, {"no": "none"}),
    Column("cola_pct", "percent", "The yearly increase", doubtful=(1e-9, 0.1)),
    Column("air_pct", "percent", "Assumed investment return; makes the contract variable", doubtful=(0, 0.1)),
    Column("premium", "money", "What was paid for the contract; a refund needs it"),
    Column("refund", "choice", "How the premium is refunded", REFUNDS, {"instalment": "installment", **_NONE}),
    Column("paid_to_date", "money", "What fell due before `as_of`; from the schedule if empty", defaults_with="refund"),
    Column(
        "deferral_death_benefit",
        "money",
        "If empty, the premium on a refund contract and otherwise 0",
        defaults_with="refund",
    ),
)

COLUMNS = (
    Column("contract_id", "id", "Up to 30 characters; leading zeros are kept", aliases=("contract_number",)),
    Column("carrier", "participant", "Four-digit participant number; `15` is `0015`"),
    Column("distributor", "participant", "Four-digit participant number; only PVF files need it"),
    *TERMS,
    Column("cusip", "id", "Passed on to the PVF"),
    Column("account_id", "id", "Passed on to the PVF"),
    *(
        Column(name, "text", "Passed on to the PVF")
        for name in ("last_name", "first_name", "joint_last_name", "joint_first_name")
    ),
    Column("actuarial_value", "money", "The carrier's own; passed on as `AV`", aliases=("av",)),
    Column("commuted_value", "money", "The carrier's own; passed on as `CV`", aliases=("cv",)),
    Column("compensation_value", "money", "The carrier's own; passed on as `CMP`", aliases=("cmp",)),
)
REQUIRED = ("form", "payment", "frequency", "first_payment_date")


def complete(contracts: pl.DataFrame, columns: tuple[Column, ...] = TERMS) -> pl.DataFrame:
    """Add, empty, whichever of the columns are absent."""
    present = set(contracts.columns)
    return contracts.with_columns(pl.lit(None, c.dtype).alias(c.name) for c in columns if c.name not in present)


@lru_cache(maxsize=8)
def rules(on: date, *, cpi_known: bool) -> Sequence[Rule]:
    """What makes a contract impossible or contradictory on a valuation date."""
    c = pl.col
    form, refund = c("form"), c("refund").is_not_null()
    increases = (c("cola_pct") != 0) | (c("cola_type") == "cpi")
    one_life = (form == "life") | (form == "temporary")
    return [
        *(Rule(name, c(name).is_null(), "is empty, and every contract needs it") for name in REQUIRED),
        *(
            Rule(t.name, ~c(t.name).is_between(EARLIEST, LATEST), "is not between the years 1850 and 2250")
            for t in TERMS
            if t.kind == "date"
        ),
        Rule("payment", c("payment") <= 0, "must be above zero"),
        *(
            Rule(t.name, ~c(t.name).is_between(0, 1e12), "must be between zero and a trillion")
            for t in TERMS
            if t.kind == "money"
        ),
        Rule("frequency", pl.all_horizontal(c("frequency") != n for n in (12, 4, 2, 1)), "must be 12, 4, 2 or 1"),
        *_life_rules("", form != "certain", "a contract on a life needs it", on),
        *_life_rules("joint_", form == "joint", "a joint contract needs two lives", on),
        *(
            Rule(name, one_life & c(name).is_not_null(), "names a second life, but the form is not joint")
            for name in ("joint_sex", "joint_birth_date", "joint_death_date")
        ),
        Rule(
            "first_payment_date", (form != "certain") & (c("first_payment_date") < c("birth_date")), "is before birth"
        ),
        Rule("last_payment_date", c("last_payment_date") < c("first_payment_date"), "is before the first payment"),
        Rule(
            "last_payment_date",
            (form == "life") & c("last_payment_date").is_not_null(),
            "a life annuity has no last payment: use the form temporary, or certain_months for a guarantee",
        ),
        Rule(
            "last_payment_date",
            (form == "temporary") & c("last_payment_date").is_null(),
            "is empty, and a temporary annuity needs it",
        ),
        Rule("certain_months", ~c("certain_months").is_between(0, 1200), "must be between 0 and 1200"),
        Rule(
            "certain_months",
            (form == "certain") & (c("certain_months").fill_null(0) == 0) & c("last_payment_date").is_null(),
            "a period certain needs certain_months or last_payment_date",
        ),
        Rule("survivor_pct", ~c("survivor_pct").is_between(0, 100), "must be between 0 and 100"),
        Rule(
            "survivor_pct",
            one_life & c("survivor_pct").is_between(0, 100, closed="none"),
            "gives a survivor's share, but the form is not joint",
        ),
        Rule(
            "reduces_on",
            (form == "joint") & (c("survivor_pct") < 100) & c("reduces_on").is_null(),
            "is empty: below 100%, say whose death reduces the payment (primary or either)",
        ),
        Rule("cola_pct", ~c("cola_pct").is_between(-25, 25), "must be between -25 and 25"),
        Rule(
            "cola_pct",
            (c("cola_type") != "cpi") & (c("cola_type") != "none") & c("cola_pct").is_null(),
            "is empty, and this cola_type needs it",
        ),
        Rule("cola_pct", (c("cola_type") == "simple") & (c("cola_pct") < 0), "a simple increase cannot be negative"),
        Rule("cola_pct", (c("cola_type") == "cpi") & (c("cola_pct") != 0), "a CPI contract has no rate of its own"),
        Rule("cola_pct", (c("cola_type") == "none") & (c("cola_pct") != 0), "is given, but cola_type is none"),
        Rule("air_pct", ~c("air_pct").is_between(-10, 25), "must be between -10 and 25"),
        Rule("air_pct", c("air_pct").is_not_null() & increases, "a variable contract cannot also have increases"),
        Rule("premium", refund & (c("premium").fill_null(0) == 0), "a refund needs the premium"),
        Rule(
            "refund",
            refund & ((c("certain_months") > 0) | (form == "certain")),
            "a refund cannot go together with a certain period",
        ),
        Rule(
            "cola_type",
            (c("cola_type") == "cpi") & (not cpi_known),
            "no current CPI rate is known: submit a US CPI file, or give --cpi-pct",
        ),
    ]


def _life_rules(prefix: str, needed: pl.Expr, why: str, on: date) -> list[Rule]:
    sex, born, died = (f"{prefix}{name}" for name in ("sex", "birth_date", "death_date"))
    return [
        *(Rule(name, needed & pl.col(name).is_null(), f"is empty, and {why}") for name in (sex, born)),
        Rule(born, pl.col(born) > on, "is after the valuation date"),
        Rule(died, pl.col(died) < pl.col(born), "is before birth"),
    ]
