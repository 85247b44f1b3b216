"""A payout's terms into its record 13-11, in whichever way the profile can say them."""

from functools import lru_cache

import polars as pl

from incomevalue.pvf.profile import Profile

c = pl.col
#: What a blank field is read as, so that a profile needs no code for it.
BLANK_MEANS = ["single", "fixed", "compound"]
_JOINT = c("form") == "joint"
_PERIODS = {"months": c("certain_months"), "years": c("certain_months") / 12}
_PERIODS["payments"] = c("certain_months").cast(pl.Int64) * c("frequency") / 12


def _whole_periods(profile: Profile) -> dict[str, pl.Expr]:
    """The certain period in each unit that the profile has; null where that is not a whole number."""
    return {
        unit: pl.when(count.round(6) % 1 == 0).then(count.round())
        for unit, count in _PERIODS.items()
        if profile.has("certain_unit", unit)
    }


def payout_meanings(profile: Profile) -> dict[str, tuple[str, pl.Expr]]:
    """For each coded field, its list in the profile and what it is to say."""

    def means(meaning: str, when: pl.Expr) -> pl.Expr:
        return pl.when(when).then(pl.lit(meaning))

    form = pl.when(_JOINT).then(pl.lit("life")).otherwise(c("form").cast(pl.String))
    option = pl.concat_str(form, "refund", separator=" ", ignore_nulls=True)
    if profile.has("payout_option", "life certain"):
        option = means("life certain", (option == "life") & (c("certain_months") > 0)).fill_null(option)
    units = [means(unit, count.is_not_null()) for unit, count in _whole_periods(profile).items()]
    change = pl.when(c("cola_pct").is_not_null()).then(c("cola_type").fill_null("compound")).otherwise("cola_type")
    adjustment = means("share kept" if profile.has("survivor_adjustment", "share kept") else "share cut", _JOINT)
    said = {
        "frequency": c("frequency").cast(pl.String),
        "payout_option": option,
        "lives": means("joint", _JOINT).fill_null("single"),
        "payout_type": means("fixed", c("air_pct").is_null()).fill_null("variable"),
        "certain_unit": pl.coalesce(*units, means("months", c("certain_months").is_not_null())),
        "change_type": change.cast(pl.String),
        "change_direction": means("down", c("cola_pct") < 0),
    }
    adjustments = dict.fromkeys(("primary_adjustment", "joint_adjustment"), ("survivor_adjustment", adjustment))
    return {name: (name, meaning) for name, meaning in said.items()} | adjustments


@lru_cache(maxsize=4)
def payout_fields(profile: Profile) -> dict[str, pl.Expr]:
    def share(kept: pl.Expr) -> pl.Expr:
        return pl.when(_JOINT).then(kept if profile.has("survivor_adjustment", "share kept") else 1 - kept)

    meanings, kept = payout_meanings(profile), c("survivor_pct").fill_null(100) / 100
    return dict(
        **{name: c(name) for name in ("contract_id", "payment", "first_payment_date", "last_payment_date")},
        **{field: profile.encode(name, meaning) for field, (name, meaning) in meanings.items()},
        certain_period=pl.coalesce(_whole_periods(profile).values()),
        increase=c("cola_pct").abs() / 100,
        assumed_interest=c("air_pct") / 100,
        primary_share=share(kept),
        joint_share=share(pl.when(c("reduces_on") == "either").then(kept).otherwise(1.0)),
        premium_returned=pl.when(c("refund").is_not_null()).then(c("refund_pct") / 100),
    )
