"""What a received contract's records say besides its values: whose it is, what it pays, and whether it goes on."""

from collections.abc import Callable

import polars as pl

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.pvf.encode import ROLES
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import AGENT, CONTRACT, DATE_SLOTS, DATES, PARTY, PAYOUT, Field
from incomevalue.pvf.scan import Chunk, Problem
from incomevalue.pvf.slots import qualified, spread
from incomevalue.pvf.terms import A_DEATH

c = pl.col
DETAILS = pl.Schema(
    dict.fromkeys((f"{whose}{part}_name" for whose in ROLES for part in ("last", "first")), pl.String())
    | dict.fromkeys(("advisor_id", "advisor_name", "tax_status", "product_type"), pl.String())
    | {"payment": pl.Float64(), "frequency": pl.Int64(), "status": pl.String()}
    | dict.fromkeys(DEATHS, pl.Date())
)
Details = Callable[[Chunk, Profile], tuple[pl.DataFrame, list[Problem]]]


def details_of(chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, list[Problem]]:
    """As in DETAILS, in the order of the chunk's contracts; and the first of each kind of thing that is left empty."""
    rows = chunk.contracts.select(
        "contract", *(_meaning(CONTRACT[name], profile) for name in ("tax_status", "product_type", "status"))
    )
    parties = chunk.of(PARTY).with_columns(role=profile.decode("role", PARTY["role"].raw()))
    entity = PARTY["is_entity"].raw().eq_missing("X")
    last = pl.when(entity).then(PARTY["entity_name"].raw()).otherwise(PARTY["last_name"].raw())
    names = {"last_name": last, "first_name": pl.when(~entity).then(PARTY["first_name"].raw())}
    found = [
        parties.filter(role=role).select("contract", **{whose + name: cell for name, cell in names.items()})
        for whose, role in ROLES.items()
    ]
    advisor = AGENT["advisor_name"].raw().str.replace_all(" +", " ")
    found.append(chunk.of(AGENT).select("contract", AGENT["advisor_id"].raw(), advisor))
    frequency = profile.decode("frequency", PAYOUT["frequency"].raw()).cast(pl.Int64)
    payouts = chunk.of(PAYOUT).select("contract", "line", PAYOUT["payment"].read(), frequency=frequency)
    for more in (*found, _added_up(payouts.drop("line"))):
        rows = rows.join(more.unique("contract", keep="first"), on="contract", how="left", maintain_order="left")

    dates = qualified(chunk.of(DATES), DATE_SLOTS, profile.meanings("date_qualifier"))
    deaths = dates.filter(c("meaning").is_in([*DEATHS, A_DEATH]))
    rows, conflicts = spread(rows, deaths, (*DEATHS, A_DEATH))
    two_lives = c("contract").is_in(found[1]["contract"].implode())
    rows = rows.with_columns(c("death_date").fill_null(pl.when(~two_lives).then(A_DEATH)))
    whose = rows.filter(c(A_DEATH).is_not_null(), *(c(name).ne_missing(c(A_DEATH)) for name in DEATHS))
    empty = (
        (payouts.filter(c("payment").is_null()), PAYOUT["payment"].place, "the payment cannot be read"),
        (payouts.filter(c("frequency").is_null()), PAYOUT["frequency"].place, "the frequency is not in the profile"),
        (pl.concat([deaths.filter("bad"), conflicts]), "36-274", "a date of death is unreadable, or given twice"),
        (deaths.join(whose, on="contract", how="semi"), "36-274", "a date of death does not say whose it is"),
    )
    problems = [Problem(line, place, f"{why}, so is left empty") for at, place, why in empty for line in at["line"][:1]]
    return rows.select(DETAILS.names()), problems


def status_of(chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, list[Problem]]:
    """A quick `details_of`, which leaves all but the status empty."""
    status = chunk.contracts.select(_meaning(CONTRACT["status"], profile))
    return pl.concat([DETAILS.to_frame(), status], how="diagonal"), []


def _meaning(field: Field, profile: Profile) -> pl.Expr:
    """A code that the profile lacks is shown as it is."""
    return profile.decode(field.name, field.raw()).fill_null("code " + field.raw()).alias(field.name)


def _added_up(payouts: pl.DataFrame) -> pl.DataFrame:
    """Several payouts have one payment only if they have one frequency."""
    if payouts["contract"].n_unique() == payouts.height:
        return payouts
    alike = (c("frequency").n_unique() == 1) & ~c("payment").has_nulls()
    return payouts.group_by("contract").agg(
        pl.when(alike).then(c("payment").sum().round(2)).alias("payment"),
        pl.when(alike).then(c("frequency").first()).alias("frequency"),
    )
