"""States the rules that reject an impossible or contradictory contract. faults.py has those that need its schedule.

A row is rejected under the first rule that it breaks, so the order of the rules matters.
"""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.actuarial.contracts import (
    BY_NAME,
    COLUMNS,
    DEATHS,
    EARLIEST,
    LATEST,
    REDUCTIONS,
    REFUNDS,
    REQUIRED,
    TERMS,
    add_absent_columns,
)
from incomevalue.arguments import argument, worded
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, filler_column, gather, sift, without

c = pl.col
#: The most days that there can be in IMMEDIATE_MONTHS.
_IMMEDIATE_DAYS = 397
_ON_ONE_LIFE = (c("form") == "life") | (c("form") == "temporary")


def rules(on: date, *, cpi_known: bool, dates_compared: bool = True) -> Sequence[Rule]:
    """Return the rules for a valuation date. `Valuation` explains `dates_compared`."""
    term_rules = _term_rules(on, dates_compared)
    if cpi_known:
        return term_rules
    # This rule is not cached, since its wording depends on who is calling.
    return [*term_rules, Rule(RejectCode.NO_CPI_RATE, "cola_type", c("cola_type") == "cpi", no_cpi_reason("cpi"))]


def no_cpi_reason(argument_name: str) -> str:
    """Word the reason for rejecting a CPI contract. A Python caller gives the rate in the named argument."""
    advice = worded(python=f"give {argument(argument_name)}", command_line="submit a US CPI file, or give --cpi-pct")
    return f"no current CPI rate is known: {advice}"


@lru_cache(maxsize=8)
def _term_rules(on: date, dates_compared: bool) -> Sequence[Rule]:
    checks = [*_basic_rules(), *_life_rules(on)]
    if dates_compared:
        checks += _date_order_rules(on)
    return (*checks, *_period_rules(), *_survivor_rules(), *_increase_rules(), *_refund_rules())


def _basic_rules() -> list[Rule]:
    """Return the rules that the required terms are given, and that dates, amounts and the frequency are in range."""
    checks = []
    for name in REQUIRED:
        checks.append(Rule(RejectCode.MISSING, name, c(name).is_null(), "is empty, and every contract needs it"))
    for name in _terms_of_kind("date"):
        outside = ~c(name).is_between(EARLIEST, LATEST)
        checks.append(Rule(RejectCode.OUT_OF_RANGE, name, outside, "is not between the years 1850 and 2250"))
    checks.append(Rule(RejectCode.OUT_OF_RANGE, "payment", c("payment") <= 0, "must be above zero"))
    for name in _terms_of_kind("money"):
        outside = ~c(name).is_between(0, 1e12)
        checks.append(Rule(RejectCode.OUT_OF_RANGE, name, outside, "must be between zero and a trillion"))
    other_frequency = pl.all_horizontal(c("frequency") != allowed for allowed in (12, 4, 2, 1))
    checks.append(Rule(RejectCode.OUT_OF_RANGE, "frequency", other_frequency, "must be 12, 4, 2 or 1"))
    return checks


def _terms_of_kind(kind: str) -> list[str]:
    return [term.name for term in TERMS if term.kind == kind]


def _life_rules(on: date) -> list[Rule]:
    """Return the rules that a contract names the lives that its form needs, and that their dates are possible."""
    on_a_life = c("form") != "certain"
    checks = [
        *_annuitant_rules("", on_a_life, "a contract on a life needs it", on),
        *_annuitant_rules("joint_", c("form") == "joint", "a joint contract needs two lives", on),
    ]
    for name in ("joint_sex", "joint_birth_date", "joint_death_date"):
        unwanted = _ON_ONE_LIFE & c(name).is_not_null()
        checks.append(Rule(RejectCode.CONTRADICTORY, name, unwanted, "names a second life, but the form is not joint"))
    paid_before_birth = on_a_life & (c("first_payment_date") < c("birth_date"))
    checks.append(Rule(RejectCode.DATES_OUT_OF_ORDER, "first_payment_date", paid_before_birth, "is before birth"))
    return checks


def _annuitant_rules(prefix: str, needed: pl.Expr, why_needed: str, on: date) -> list[Rule]:
    """Return the rules for the annuitant whose columns start with `prefix`."""
    sex = f"{prefix}sex"
    born = f"{prefix}birth_date"
    died = f"{prefix}death_date"
    return [
        Rule(RejectCode.MISSING, sex, needed & c(sex).is_null(), f"is empty, and {why_needed}"),
        Rule(RejectCode.MISSING, born, needed & c(born).is_null(), f"is empty, and {why_needed}"),
        Rule(RejectCode.IN_THE_FUTURE, born, c(born) > on, "is after the valuation date"),
        Rule(RejectCode.DATES_OUT_OF_ORDER, died, c(died) < c(born), "is before birth"),
    ]


def _date_order_rules(on: date) -> list[Rule]:
    """Return the rules that compare the issue, `as_of` and the deaths with other dates, or catch a misplaced date."""
    issued = c("issue_date")
    said_to_be_immediate = issued.is_null() & ~c("deferred").fill_null(True)
    checks = [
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
        died_long_before_payments = c(died).cast(pl.Int32) < c("first_payment_date").cast(pl.Int32) - _IMMEDIATE_DAYS
        checks += [
            Rule(RejectCode.DATES_OUT_OF_ORDER, "as_of", c("as_of") < c(born), "is before birth"),
            Rule(RejectCode.DATES_OUT_OF_ORDER, died, c(died) < issued, "is before the contract was issued"),
            Rule(
                RejectCode.DATES_OUT_OF_ORDER,
                died,
                said_to_be_immediate & died_long_before_payments,
                "is before an immediate annuity with this first payment was issued",
            ),
            Rule(
                RejectCode.IMPLAUSIBLE,
                died,
                died_long_before_payments & (c(died) == date(1970, 1, 1)),
                "is what a program writes for no date",
            ),
        ]
    return checks


def _period_rules() -> list[Rule]:
    """Return the rules for the last payment and the certain period."""
    form = c("form")
    last_payment = c("last_payment_date")
    return [
        Rule(
            RejectCode.DATES_OUT_OF_ORDER,
            "last_payment_date",
            last_payment < c("first_payment_date"),
            "is before the first payment",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "last_payment_date",
            (form == "life") & last_payment.is_not_null(),
            "a life annuity has no last payment: use the form temporary, or certain_months for a guarantee",
        ),
        Rule(
            RejectCode.MISSING,
            "last_payment_date",
            (form == "temporary") & last_payment.is_null(),
            "is empty, and a temporary annuity needs it",
        ),
        _between("certain_months", 0, 1200),
        Rule(
            RejectCode.MISSING,
            "certain_months",
            (form == "certain") & (c("certain_months").fill_null(0) == 0) & last_payment.is_null(),
            "a period certain needs certain_months or last_payment_date",
            instead=("certain_years", "last_payment_date"),
        ),
    ]


def _survivor_rules() -> list[Rule]:
    return [
        _between("survivor_pct", 0, 100),
        Rule(
            RejectCode.CONTRADICTORY,
            "survivor_pct",
            _ON_ONE_LIFE & c("survivor_pct").is_between(0, 100, closed="none"),
            "gives a survivor's share, but the form is not joint",
        ),
        Rule(
            RejectCode.MISSING,
            "reduces_on",
            (c("form") == "joint") & (c("survivor_pct") < 100) & c("reduces_on").is_null(),
            f"is empty: below 100%, say whose death reduces the payment ({' or '.join(REDUCTIONS)})",
        ),
    ]


def _increase_rules() -> list[Rule]:
    """Return the rules for payments that change: by a fixed rate, with prices, or with investments."""
    cola_type = c("cola_type")
    has_rate = c("cola_pct") != 0
    return [
        _between("cola_pct", -25, 25),
        Rule(
            RejectCode.MISSING,
            "cola_pct",
            (cola_type != "cpi") & (cola_type != "none") & c("cola_pct").is_null(),
            "is empty, and this cola_type needs it",
        ),
        Rule(
            RejectCode.OUT_OF_RANGE,
            "cola_pct",
            (cola_type == "simple") & (c("cola_pct") < 0),
            "a simple increase cannot be negative",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "cola_pct",
            (cola_type == "cpi") & has_rate,
            "a CPI contract has no rate of its own",
        ),
        Rule(RejectCode.CONTRADICTORY, "cola_pct", (cola_type == "none") & has_rate, "is given, but cola_type is none"),
        _between("air_pct", -10, 25),
        Rule(
            RejectCode.CONTRADICTORY,
            "air_pct",
            c("air_pct").is_not_null() & (has_rate | (cola_type == "cpi")),
            "a variable contract cannot also have increases",
        ),
    ]


def _refund_rules() -> list[Rule]:
    has_refund = c("refund").is_not_null()
    return [
        Rule(
            RejectCode.OUT_OF_RANGE,
            "refund_pct",
            has_refund & ~c("refund_pct").is_between(0, 200, closed="right"),
            "must be above 0, up to 200",
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "refund_pct",
            ~has_refund & (c("refund_pct") > 0),
            f"is given, but refund does not say {' or '.join(REFUNDS)}",
            instead=("refund",),
        ),
        Rule(
            RejectCode.MISSING, "premium", has_refund & (c("premium").fill_null(0) == 0), "a refund needs the premium"
        ),
        Rule(
            RejectCode.CONTRADICTORY,
            "refund",
            has_refund & ((c("certain_months") > 0) | (c("form") == "certain")),
            "a refund cannot go together with a certain period",
        ),
    ]


def _between(name: str, low: int, high: int) -> Rule:
    return Rule(RejectCode.OUT_OF_RANGE, name, ~c(name).is_between(low, high), f"must be between {low} and {high}")


def settle_terms(contracts: pl.DataFrame) -> Sifted:
    """Finish rows that have just been read: turn `certain_years` into months, and check that a death has its date.

    The columns in which the reader kept fillers are dropped here. So a row that has a filler where it needs a value is
    rejected first, while its reason can still show the filler.
    """
    years_in_months = (12 * c("certain_years")).round(1)
    checks = []
    if "certain_years" in contracts.columns:
        contracts = add_absent_columns(contracts, (BY_NAME["certain_months"],))
        checks += _certain_years_rules(years_in_months)
    if "status" in contracts.columns:
        undated = [c(name).is_null() for name in DEATHS if name in contracts.columns]
        dead_with_no_date = pl.all_horizontal(c("status") == "deceased", *undated)
        checks.append(Rule(RejectCode.MISSING, "status", dead_with_no_date, "needs a date of death", instead=DEATHS))
    rows, rejects = sift(contracts, checks)

    if "certain_years" in rows.columns:
        months = pl.max_horizontal("certain_months", years_in_months.cast(pl.Int32))
        rows = rows.with_columns(certain_months=months).drop("certain_years")
    filler_columns = _filler_columns(rows, [column.name for column in COLUMNS])
    if filler_columns:
        filler_rejects = _reject_fillers_where_needed(rows)
        rows = without(rows, filler_rejects).drop(filler_columns)
        rejects = gather([rejects, filler_rejects])
    return Sifted(rows, rejects)


def _certain_years_rules(months: pl.Expr) -> list[Rule]:
    """Return the rules for `certain_years`, given as `months`. A zero in either column gives way to the other."""
    return [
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


def _filler_columns(contracts: pl.DataFrame, names: Sequence[str]) -> list[str]:
    """List the columns of the frame that hold the fillers of any of the named columns."""
    return [filler_column(name) for name in names if filler_column(name) in contracts.columns]


def _reject_fillers_where_needed(contracts: pl.DataFrame) -> pl.DataFrame:
    """Reject the rows that break a rule because a filler was taken as empty. No such rule depends on the date."""
    is_to_be_valued = why_set_aside(contracts).is_null()
    checks = []
    for rule in rules(LATEST, cpi_known=True):
        filler_columns = _filler_columns(contracts, (rule.column, *rule.instead))
        if filler_columns:
            has_a_filler = pl.any_horizontal(c(filler_columns).is_not_null())
            checks.append(rule._replace(broken=rule.broken & has_a_filler & is_to_be_valued))
    return sift(add_absent_columns(contracts), checks).rejects


def why_set_aside(contracts: pl.DataFrame) -> pl.Expr:
    """Return why each contract is counted but not valued: `terminated` or `no payout`. It is null for the rest.

    A column named `passes` marks the contracts that have no payout.
    """
    reasons = []
    if "status" in contracts.columns:
        reasons.append(pl.when(c("status") == "terminated").then(pl.lit("terminated")))
    if "passes" in contracts.columns:
        reasons.append(pl.when(c("passes")).then(pl.lit("no payout")))
    return pl.coalesce(*reasons, pl.lit(None, pl.String))
