"""Valued contracts into their 13-xx records."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, IMMEDIATE_MONTHS, complete
from incomevalue.files.feeds.whole_feed import contract_key, has_streams, over_streams
from incomevalue.pvf.assembly import OWNER, Lines, RecordLines, assemble
from incomevalue.pvf.payouts import payout_fields
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import (
    AGENT,
    CONTRACT,
    DATE_SLOTS,
    DATES,
    PARTY,
    PAYOUT,
    VALUE_SLOTS,
    VALUES,
    Field,
    RecordLayout,
)
from incomevalue.pvf.spelling import AlteredText, spell_all
from incomevalue.pvf.statuses import ended_status, status_meaning

c = pl.col
AMOUNTS = (
    "premium",
    "actuarial_value",
    "commuted_value",
    "compensation_value",
    "paid_to_date",
    "deferral_death_benefit",
)
EVENTS = ("issue_date", "as_of", "death_date", "joint_death_date")

ROLES = {"": "annuitant", "joint_": "joint annuitant", "owner_": "owner"}
_NAMES = {whose + name: PARTY[name] for whose in ROLES for name in ("last_name", "first_name")}
_NAMES["advisor_name"] = AGENT["advisor_name"]
_KNOWN_SINCE = c("issue_date").fill_null(pl.min_horizontal("as_of", "death_date", "joint_death_date"))
#: Where a feed does not say, no value depends on it: the engine has rejected any contract where one would.
_DEFERRED = c("deferred").fill_null(
    (c("first_payment_date") > _KNOWN_SINCE.dt.offset_by(f"{IMMEDIATE_MONTHS}mo"))
    | (c("deferral_death_benefit").fill_null(0) > 0)
)


def contract_records(
    valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool
) -> tuple[pl.DataFrame, Lines]:
    """A row for each contract, with its `income_value` among other columns; and their records. They need `as_of`."""
    payouts = complete(valued, COLUMNS).with_columns(deferred=_DEFERRED)
    contracts, payouts = _with_streams_joined(payouts) if has_streams(payouts) else [payouts.with_row_index(OWNER)] * 2
    contracts = contracts.with_columns(
        _ascii(contracts[name], field) for name, field in _NAMES.items() if contracts[name].count()
    )
    kinds = [_contract(contracts, profile, on), *_slotted(contracts, profile, VALUES, ("income_value", *AMOUNTS))]
    if not values_only:
        kinds += _if_any(contracts, AGENT, {field.name: c(field.name) for field in AGENT.fields[1:]})
        kinds += _slotted(contracts, profile, DATES, EVENTS)
        for prefix, role in ROLES.items():
            kinds += _party(contracts, profile, prefix, role) if profile.has("role", role) else []
        kinds.append(RecordLines(PAYOUT, payouts.lazy(), payout_fields(profile)))
    return contracts, assemble(kinds, contracts.height)


def _contract(contracts: pl.DataFrame, profile: Profile, on: date) -> RecordLines:
    kind = pl.when(c("deferred")).then(pl.lit("deferred")).when(~c("deferred")).then(pl.lit("immediate"))
    ended, going_on = ended_status(profile, on), profile.encode("status", status_meaning(profile))
    fields = {name: c(name) for name in ("contract_id", "cusip", "account_id")} | {
        "status": pl.when(c("status") == "terminated").then(ended).otherwise(pl.coalesce(ended, going_on)),
        "product_type": profile.encode("product_type", kind),
        "tax_status": profile.encode("tax_status", c("tax_status")),
    }
    return RecordLines(CONTRACT, contracts.lazy(), fields)


def _with_streams_joined(streams: pl.DataFrame) -> list[pl.DataFrame]:
    """The contracts, and their payouts. A contract's premium is its streams' together, so each refund is given as a
    share of that."""
    key = contract_key(streams)
    share = c("refund_pct").fill_null(100) * c("premium") / c("premium").sum().over(key)
    streams = streams.with_row_index(OWNER).with_columns(
        c(OWNER).min().over(key).rank("dense") - 1,
        refund_pct=pl.when(pl.len().over(key) > 1).then(share).otherwise("refund_pct"),
    )
    together = {name: over_streams(c(name)) for name in ("income_value", *AMOUNTS)} | {
        "issue_date": c("issue_date").min(),
        "deferred": pl.when(c("deferred").n_unique() == 1).then(c("deferred").first()),
    }
    others = pl.exclude(OWNER, *together).drop_nulls().first()
    contracts = streams.group_by(OWNER, maintain_order=True).agg(others, **together)
    return [contracts, streams.sort(OWNER, maintain_order=True)]


def _if_any(
    contracts: pl.DataFrame, layout: RecordLayout, fields: dict[str, pl.Expr], **fixed: pl.Expr
) -> list[RecordLines]:
    """An optional record, for the contracts that have a value in any column that `fields` are made from."""
    sources = {name for field in fields.values() for name in field.meta.root_names() if contracts[name].count()}
    if not sources:
        return []
    having = contracts.lazy().filter(pl.any_horizontal(c(sources).is_not_null()))
    return [RecordLines(layout, having, {"contract_id": c("contract_id"), **fields, **fixed})]


def _slotted(
    contracts: pl.DataFrame, profile: Profile, layout: RecordLayout, names: Sequence[str]
) -> list[RecordLines]:
    """The values that a contract has, each with its qualifier, one after another in as many records as they need."""
    slots, qualifiers = (VALUE_SLOTS, "value_qualifier") if layout is VALUES else (DATE_SLOTS, "date_qualifier")
    names = [name for name in names if contracts[name].count() and profile.has(qualifiers, name)]
    given = [c(name).is_not_null() for name in names]
    records: list[RecordLines] = []
    for number in range(len(names)):
        if number % len(slots) == 0:
            fields = {"contract_id": c("contract_id")}
            records.append(RecordLines(layout, contracts.lazy().filter(pl.sum_horizontal(given) > number), fields))
        here = {
            name: pl.when(given[n] & (pl.sum_horizontal(0, *given[:n]) == number))
            for n, name in enumerate(names)
            if n >= number
        }
        value, qualifier = slots[number % len(slots)]
        fields[value.name] = pl.coalesce(when.then(name) for name, when in here.items())
        fields[qualifier.name] = pl.coalesce(when.then(pl.lit(profile.code(qualifiers, n))) for n, when in here.items())
    return records


def _ascii(names: pl.Series, field: Field) -> pl.Series:
    """A name loses its accents, and is cut to its field. `note_altered_names` tells of any greater loss."""
    names = spell_all(names)
    return names.str.head(field.width) if (names.str.len_bytes() > field.width).any() else names


def note_altered_names(contracts: pl.DataFrame, profile: Profile, altered: AlteredText) -> None:
    """Note the names that these contracts' records would not hold whole."""
    left_out = tuple(prefix for prefix, role in ROLES.items() if prefix and not profile.has("role", role))
    for name, field in _NAMES.items():
        if name in contracts.columns and contracts[name].count() and not name.startswith(left_out):
            altered.add_names(contracts["line"], contracts[name], field.width)


def _party(contracts: pl.DataFrame, profile: Profile, prefix: str, role: str) -> list[RecordLines]:
    given = [name for name in ("last_name", "first_name", "sex", "birth_date") if prefix + name in contracts.columns]
    fields = {name: profile.encode(name, c(prefix + name)) if name == "sex" else c(prefix + name) for name in given}
    return _if_any(contracts, PARTY, fields, role=pl.lit(profile.code("role", role)))
