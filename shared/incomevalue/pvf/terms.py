"""What a received payout's fields mean in our own terms, and which of them cannot be valued."""

from functools import lru_cache

import polars as pl

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.pvf.profile import Profile
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule

c = pl.col
#: A date of death under a qualifier that does not say whose.
A_DEATH = "a death"


def _kept(who: str) -> pl.Expr:
    """The share of the payment that goes on after this life's death."""
    adjustment, share = c(f"{who}_adjustment"), c(f"{who}_share")
    kept = (
        pl.when(adjustment == "share cut").then(1 - share).when(adjustment == "share kept").then(share).otherwise(1.0)
    )
    return (100 * kept).round(7)


_JOINT = (c("lives") == "joint") & (c("payout_option") != "certain")
_REFUND = c("payout_option").str.extract("cash|installment", 0)
_TWO_LIVES = c("joint_birth_date").is_not_null()
#: With several payouts, what the contract gives once may belong to any of them.
_SEVERAL = c("stream").is_not_null()
_RULES = (
    Rule(RejectCode.MISSING, "payout_option", c("payout_option").is_null(), "is blank"),
    Rule(
        RejectCode.MISSING,
        "status",
        (c("status") == "death") & pl.all_horizontal(c(*DEATHS, A_DEATH).is_null()),
        "reports a death, but record 13-06 gives no date of death",
    ),
    Rule(
        RejectCode.UNKNOWN_CODE,
        A_DEATH,
        c(A_DEATH).is_not_null()
        & pl.all_horizontal(c(*DEATHS).ne_missing(c(A_DEATH)))
        & (_TWO_LIVES | c("death_date").is_not_null()),
        "does not say whose it is; list its qualifier as death_date or joint_death_date in the profile",
    ),
    Rule(
        RejectCode.MISSING,
        "certain_period",
        (c("payout_option") == "life certain") & (c("certain_period").fill_null(0) == 0),
        "is blank",
    ),
    Rule(
        RejectCode.MISSING,
        "premium_returned",
        _SEVERAL & _REFUND.is_not_null() & (c("premium_returned").fill_null(0) == 0),
        "must say this payout's share of the contract's premium",
    ),
    Rule(
        RejectCode.MISSING,
        "paid_to_date",
        _SEVERAL & _REFUND.is_not_null() & c("paid_to_date").is_not_null(),
        "is for all the contract's payouts, and this one's refund needs its own",
    ),
    Rule(
        RejectCode.MISSING,
        "deferral_death_benefit",
        _SEVERAL & (c("deferral_death_benefit") > 0) & (c("first_payment_date") > c("valuation_date")),
        "is for all the contract's payouts, and this one, which has not begun, needs its own",
    ),
    Rule(
        RejectCode.MISSING,
        "certain_unit",
        (c("certain_period") > 0) & c("certain_unit").is_null(),
        "is blank, beside a certain period",
    ),
    Rule(
        RejectCode.MISSING,
        "assumed_interest",
        (c("payout_type") == "variable") & c("assumed_interest").is_null(),
        "is blank",
    ),
    Rule(
        RejectCode.MISSING,
        "payout_type",
        (c("assumed_interest") > 0) & c("payout_type").is_null(),
        "is blank, beside an assumed rate",
    ),
    *(
        Rule(
            RejectCode.MISSING,
            f"{who}_adjustment",
            _JOINT
            & pl.when(c(f"{who}_adjustment").is_null())
            .then(c(f"{who}_share") > 0)
            .otherwise(c(f"{who}_share").is_null()),
            "and its percentage must be given together",
        )
        for who in ("primary", "joint")
    ),
    Rule(
        RejectCode.UNSUPPORTED_TERM,
        "joint_share",
        _JOINT & (_kept("joint") != 100) & (_kept("joint") != _kept("primary")),
        "must leave the full payment, or the same share as the primary's death does",
    ),
    Rule(
        RejectCode.CONTRADICTORY,
        "premium_returned",
        (c("premium_returned") > 0) & _REFUND.is_null(),
        "is given, but the payout option has no refund",
    ),
    Rule(
        RejectCode.UNSUPPORTED_TERM,
        "change_date",
        (c("change_date").dt.month() != c("first_payment_date").dt.month())
        | (c("change_date") > pl.max_horizontal("valuation_date", "as_of", "first_payment_date").dt.offset_by("1y")),
        "only increases on each anniversary of the first payment can be valued",
    ),
    Rule(
        RejectCode.UNSUPPORTED_TERM,
        "change_amount",
        c("change_amount") > 0,
        "a change by a fixed amount cannot be valued",
    ),
)


_END = c("last_payment_date").fill_null(
    pl.when(form="certain").then(c("first_payment_date").dt.offset_by(pl.format("{}mo", "certain_months")))
)
#: Of `terms`: a contract that is said to have run out, and whose payout has not, has ended in some other way.
NOT_RUN_OUT = pl.when(
    c("status") == "run out",
    ~(c("valuation_date").dt.offset_by(pl.format("{}mo", 12 // c("frequency").cast(pl.Int32))) >= _END)
    .fill_null(False)
    .all()
    .over("contract"),
).then(pl.lit("terminated"))


@lru_cache(maxsize=4)
def rules(profile: Profile) -> list[Rule]:
    life_only = (
        (c("payout_option") == "life") & (c("certain_period") > 0) & profile.has("payout_option", "life certain")
    )
    return [
        *_RULES,
        Rule(RejectCode.CONTRADICTORY, "certain_period", life_only, "is given, but the payout option is life only"),
    ]


def _own(name: str, belongs: pl.Expr) -> pl.Expr:
    return pl.when(~_SEVERAL | belongs).then(name)


@lru_cache(maxsize=4)
def terms(profile: Profile) -> dict[str, pl.Expr]:
    months = {"years": c("certain_period") * 12, "payments": c("certain_period") * 12 // c("frequency").cast(pl.Int64)}
    rise = (100 * c("increase")).round(7) * pl.when(c("change_direction") == "down").then(-1).otherwise(1)
    return {
        "form": pl.when(_JOINT).then(pl.lit("joint")).otherwise(c("payout_option").str.extract("[a-z]+", 0)),
        "refund": _REFUND,
        "refund_pct": pl.when(c("premium_returned") > 0).then((100 * c("premium_returned")).round(7)),
        "certain_months": pl.coalesce(
            *(pl.when(certain_unit=unit).then(n) for unit, n in months.items()), "certain_period"
        ),
        "death_date": pl.coalesce("death_date", pl.when(~_TWO_LIVES).then(A_DEATH)),
        **{name: _own(name, _JOINT) for name in ("joint_sex", "joint_birth_date", "joint_death_date")},
        **{name: _own(name, pl.lit(False)) for name in ("paid_to_date", "deferral_death_benefit")},
        "issue_date": _own("issue_date", c("starts_first")),
        "as_of": c("as_of").fill_null(c("valuation_date")),
        "deferred": profile.decode("product_type", c("product_type")).replace("other", None) == "deferred",
        "survivor_pct": pl.when(_JOINT).then(_kept("primary")),
        "reduces_on": pl.when(_JOINT).then(
            pl.when(_kept("joint") < 100).then(pl.lit("either")).otherwise(pl.lit("primary"))
        ),
        "cola_type": c("change_type"),
        "cola_pct": rise,
        "air_pct": pl.when(c("payout_type") == "variable").then((100 * c("assumed_interest")).round(7)),
    }
