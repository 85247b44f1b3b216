"""What makes a contract impossible or contradictory, as far as that needs no calendar."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, DEATHS, EARLIEST, LATEST, REQUIRED, TERMS, complete
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, filler_column, gather, sift, without

#: The most days that there can be in IMMEDIATE_MONTHS.
_IMMEDIATE_DAYS = 397


@lru_cache(maxsize=8)
def rules(on: date, *, cpi_known: bool, dates_compared: bool = True) -> Sequence[Rule]:
    """What makes a contract impossible or contradictory on a valuation date."""
    c = pl.col
    form, refund = c("form"), c("refund").is_not_null()
    increases = (c("cola_pct") != 0) | (c("cola_type") == "cpi")
    one_life = (form == "life") | (form == "temporary")
    return [
        *(
            Rule(RejectCode.MISSING, name, c(name).is_null(), "is empty, and every contract needs it")
            for name in REQUIRED
        ),
        *(
            Rule(
                RejectCode.OUT_OF_RANGE,
                t.name,
                ~c(t.name).is_between(EARLIEST, LATEST),
                "is not between the years 1850 and 2250",
            )
            for t in TERMS
            if t.kind == "date"
        ),
        Rule(RejectCode.OUT_OF_RANGE, "payment", c("payment") <= 0, "must be above zero"),
        *(
            Rule(RejectCode.OUT_OF_RANGE, t.name, ~c(t.name).is_between(0, 1e12), "must be between zero and a trillion")
            for t in TERMS
            if t.kind == "money"
        ),
        Rule(
            RejectCode.OUT_OF_RANGE,
            "frequency",
            pl.all_horizontal(c("frequency") != n for n in (12, 4, 2, 1)),
            "must be 12, 4, 2 or 1",
        ),
        *_life_rules("", form != "certain", "a contract on a life needs it", on),
        *_life_rules("joint_", form == "joint", "a joint contract needs two lives", on),
        *(
            Rule(
                RejectCode.CONTRADICTORY,
                name,
                one_life & c(name).is_not_null(),
                "names a second life, but the form is not joint",
            )
            for name in ("joint_sex", "joint_birth_date", "joint_death_date")
        ),
        Rule(
            RejectCode.DATES_OUT_OF_ORDER,
            "first_payment_date",
            (form != "certain") & (c("first_payment_date") < c("birth_date")),
            "is before birth",
        ),
        *(_dates_compared(on) if dates_compared else ()),
        Rule(
            RejectCode.DATES_OUT_OF_ORDER,
            "last_payment_date",
            c("last_payment_date") < c("first_payment_date"),
            "is before the first payment",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "last_payment_date",
            (form == "life") & c("last_payment_date").is_not_null(),
            "a life annuity has no last payment: use the form temporary, or certain_months for a guarantee",
        ),
        Rule(
            RejectCode.MISSING,
            "last_payment_date",
            (form == "temporary") & c("last_payment_date").is_null(),
            "is empty, and a temporary annuity needs it",
        ),
        Rule(
            RejectCode.OUT_OF_RANGE,
            "certain_months",
            ~c("certain_months").is_between(0, 1200),
            "must be between 0 and 1200",
        ),
        Rule(
            RejectCode.MISSING,
            "certain_months",
            (form == "certain") & (c("certain_months").fill_null(0) == 0) & c("last_payment_date").is_null(),
            "a period certain needs certain_months or last_payment_date",
            instead=("certain_years", "last_payment_date"),
        ),
        Rule(
            RejectCode.OUT_OF_RANGE, "survivor_pct", ~c("survivor_pct").is_between(0, 100), "must be between 0 and 100"
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "survivor_pct",
            one_life & c("survivor_pct").is_between(0, 100, closed="none"),
            "gives a survivor's share, but the form is not joint",
        ),
        Rule(
            RejectCode.MISSING,
            "reduces_on",
            (form == "joint") & (c("survivor_pct") < 100) & c("reduces_on").is_null(),
            "is empty: below 100%, say whose death reduces the payment (primary or either)",
        ),
        Rule(RejectCode.OUT_OF_RANGE, "cola_pct", ~c("cola_pct").is_between(-25, 25), "must be between -25 and 25"),
        Rule(
            RejectCode.MISSING,
            "cola_pct",
            (c("cola_type") != "cpi") & (c("cola_type") != "none") & c("cola_pct").is_null(),
            "is empty, and this cola_type needs it",
        ),
        Rule(
            RejectCode.OUT_OF_RANGE,
            "cola_pct",
            (c("cola_type") == "simple") & (c("cola_pct") < 0),
            "a simple increase cannot be negative",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "cola_pct",
            (c("cola_type") == "cpi") & (c("cola_pct") != 0),
            "a CPI contract has no rate of its own",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "cola_pct",
            (c("cola_type") == "none") & (c("cola_pct") != 0),
            "is given, but cola_type is none",
        ),
        Rule(RejectCode.OUT_OF_RANGE, "air_pct", ~c("air_pct").is_between(-10, 25), "must be between -10 and 25"),
        Rule(
            RejectCode.CONTRADICTORY,
            "air_pct",
            c("air_pct").is_not_null() & increases,
            "a variable contract cannot also have increases",
        ),
        Rule(
            RejectCode.OUT_OF_RANGE,
            "refund_pct",
            refund & ~c("refund_pct").is_between(0, 200, closed="right"),
            "must be above 0, up to 200",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "refund_pct",
            ~refund & (c("refund_pct") > 0),
            "is given, but refund does not say cash or installment",
            instead=("refund",),
        ),
        Rule(RejectCode.MISSING, "premium", refund & (c("premium").fill_null(0) == 0), "a refund needs the premium"),
        Rule(
            RejectCode.CONTRADICTORY,
            "refund",
            refund & ((c("certain_months") > 0) | (form == "certain")),
            "a refund cannot go together with a certain period",
        ),
        Rule(
            RejectCode.NO_CPI_RATE,
            "cola_type",
            (c("cola_type") == "cpi") & (not cpi_known),
            "no current CPI rate is known: submit a US CPI file, or give --cpi-pct",
        ),
    ]


def _dates_compared(on: date) -> list[Rule]:
    c = pl.col
    issued, immediate = c("issue_date"), c("issue_date").is_null() & ~c("deferred").fill_null(True)
    found = [
        Rule(
            RejectCode.IN_THE_FUTURE,
            "issue_date",
            issued > on,
            "is after the valuation date: the contract is not yet issued",
        ),
        Rule(
            RejectCode.DATES_OUT_OF_ORDER,
            "issue_date",
            (c("form") != "certain") & (issued < c("birth_date")),
            "is before birth",
        ),
        Rule(
            RejectCode.IMPLAUSIBLE,
            "paid_to_date",
            c("paid_to_date").is_between(19500101, 21001231) & (c("paid_to_date") > 2000 * c("payment")),
            "looks like a date; it is the amount that has been paid",
        ),
        Rule(RejectCode.DATES_OUT_OF_ORDER, "as_of", c("as_of") < issued, "is before the contract was issued"),
    ]
    for born, died in (("birth_date", "death_date"), ("joint_birth_date", "joint_death_date")):
        long_before = c(died).cast(pl.Int32) < c("first_payment_date").cast(pl.Int32) - _IMMEDIATE_DAYS
        found += [
            Rule(RejectCode.DATES_OUT_OF_ORDER, "as_of", c("as_of") < c(born), "is before birth"),
            Rule(RejectCode.DATES_OUT_OF_ORDER, died, c(died) < issued, "is before the contract was issued"),
            Rule(
                RejectCode.DATES_OUT_OF_ORDER,
                died,
                immediate & long_before,
                "is before an immediate annuity with this first payment was issued",
            ),
            Rule(
                RejectCode.IMPLAUSIBLE,
                died,
                long_before & (c(died) == date(1970, 1, 1)),
                "is what a program writes for no date",
            ),
        ]
    return found


def settle_terms(contracts: pl.DataFrame) -> Sifted:
    """Of rows as they were read: a guarantee in years becomes one in months, and a death must have its date.

    The fillers that the reader kept are dropped here, so a row that needs a value where it has one is rejected first.
    """
    c, checks = pl.col, []
    if "certain_years" in contracts.columns:
        months = (12 * c("certain_years")).round(1)
        contracts = complete(contracts, tuple(term for term in TERMS if term.name == "certain_months"))
        checks += [
            Rule(
                RejectCode.OUT_OF_RANGE,
                "certain_years",
                ~months.is_between(0, 1200),
                "must be between 0 and 100; is it in months?",
            ),
            Rule(RejectCode.OUT_OF_RANGE, "certain_years", months != months.round(), "is not a whole number of months"),
            Rule(
                RejectCode.CONTRADICTORY,
                "certain_years",
                (months != c("certain_months")) & (months * c("certain_months") > 0),
                "disagrees with certain_months",
            ),
        ]
    if "status" in contracts.columns:
        undated = [c(name).is_null() for name in DEATHS if name in contracts.columns]
        no_date = pl.all_horizontal(c("status") == "deceased", *undated)
        checks.append(Rule(RejectCode.MISSING, "status", no_date, "needs a date of death", instead=DEATHS))
    rows, rejects = sift(contracts, checks)
    if "certain_years" in rows.columns:
        in_months = pl.max_horizontal("certain_months", months.cast(pl.Int32))
        rows = rows.with_columns(certain_months=in_months).drop("certain_years")
    if fillers := [filler_column(column.name) for column in COLUMNS if filler_column(column.name) in rows.columns]:
        unfilled = _fillers_where_needed(rows)
        rows, rejects = without(rows, unfilled).drop(fillers), gather([rejects, unfilled])
    return Sifted(rows, rejects)


def _fillers_where_needed(contracts: pl.DataFrame) -> pl.DataFrame:
    """Reject the rows that break a rule because a filler was taken as empty. No such rule depends on the date."""
    needs = []
    for rule in rules(LATEST, cpi_known=True):
        fillers = [name for name in map(filler_column, (rule.column, *rule.instead)) if name in contracts.columns]
        if fillers:
            has_a_filler = pl.any_horizontal(pl.col(fillers).is_not_null())
            needs.append(rule._replace(broken=rule.broken & has_a_filler & set_aside(contracts).is_null()))
    return sift(complete(contracts), needs).rejects


def set_aside(contracts: pl.DataFrame) -> pl.Expr:
    """Why a contract is counted and not valued; null if it is to be valued. `passes` marks one with no payout."""
    reasons = {"status": (pl.col("status") == "terminated", "terminated"), "passes": (pl.col("passes"), "no payout")}
    found = [pl.when(which).then(pl.lit(why)) for name, (which, why) in reasons.items() if name in contracts.columns]
    return pl.coalesce(*found, pl.lit(None, pl.String))


def _life_rules(prefix: str, needed: pl.Expr, why: str, on: date) -> list[Rule]:
    sex, born, died = (f"{prefix}{name}" for name in ("sex", "birth_date", "death_date"))
    return [
        *(
            Rule(RejectCode.MISSING, name, needed & pl.col(name).is_null(), f"is empty, and {why}")
            for name in (sex, born)
        ),
        Rule(RejectCode.IN_THE_FUTURE, born, pl.col(born) > on, "is after the valuation date"),
        Rule(RejectCode.DATES_OUT_OF_ORDER, died, pl.col(died) < pl.col(born), "is before birth"),
    ]
