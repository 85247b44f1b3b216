"""Valued contracts into their 13-xx records."""

from collections.abc import Sequence

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.rejects import Rule
from incomevalue_gateway.pvf.layout import (
    CONTRACT,
    CONTRACT_ID,
    DATE_SLOTS,
    DATES,
    LENGTH,
    PARTY,
    PAYOUT,
    VALUE_SLOTS,
    VALUES,
    Field,
    Layout,
)
from incomevalue_gateway.pvf.profile import Profile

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
#: In the `records` of a contract that came as a PVF, where its Income Value is to go.
VALUE_GOES_HERE = "\x01" * 16

#: A double holds every cent below this, and the field every digit.
_LARGEST = 9e13
_LETTERS = dict(zip("ßÆæŒœØøÐðĐđŁłÞþ\u0131\u2019", "ss AE ae OE oe O o D d D d L l Th th i '".split(), strict=True))  # noqa: SIM905
_NOT_ASCII = "[^ -~]"


def _amount_rules(*names: str) -> list[Rule]:
    return [
        rule
        for name in names
        for rule in (
            Rule(name, ~c(name).is_between(0, _LARGEST), "is negative or too large for a PVF"),
            Rule(
                name,
                (c(name) - c(name).round(2)).abs() > 1e-7 + 1e-15 * c(name),
                "has a part of a cent, which a PVF cannot hold",
            ),
        )
    ]


#: What a contract needs besides a value, to go in a PVF. Nothing is cut or rounded to fit.
FITS = (
    *(Rule(name, c(name).is_null(), "is empty, and a PVF needs it") for name in ("carrier", "distributor")),
    *(
        rule
        for field in (CONTRACT_ID, CONTRACT["cusip"], CONTRACT["account_id"])
        for rule in (
            Rule(field.name, c(field.name).str.contains(_NOT_ASCII), "has a character that a PVF cannot hold"),
            Rule(field.name, c(field.name).str.len_bytes() > field.width, f"is longer than {field.width} characters"),
        )
    ),
    *_amount_rules("payment", *AMOUNTS),
    Rule("air_pct", c("air_pct") < 0, "is negative, which a PVF cannot hold"),
)
VALUE_FITS = _amount_rules("income_value")[:1]


def contract_records(valued: pl.DataFrame, profile: Profile, *, values_only: bool) -> pl.Series:
    """Each contract's records as one string, with a line end between them. `as_of` must be filled in."""
    if "records" in valued.columns:
        records = c("records").str.split(VALUE_GOES_HERE).list.join(VALUE_SLOTS[0][0].write(c("income_value")))
        if values_only:
            records = records.str.extract_all(r"(?m)^.130[12].*$").list.join("\n")
        return valued.select(records).to_series()

    rows = complete(valued, COLUMNS)
    rows = rows.with_columns(
        *(
            _ascii(rows[prefix + name], PARTY[name])
            for prefix in ("", "joint_")
            for name in ("last_name", "first_name")
        ),
        amounts=_slots(rows, profile, "value_qualifier", ("income_value", *AMOUNTS), VALUE_SLOTS[0]),
    )
    contract_id, full = c("contract_id"), 20 * len(VALUE_SLOTS)
    kind = pl.when(c("deferred")).then(pl.lit("deferred")).when(~c("deferred")).then(pl.lit("immediate"))
    pieces = [
        *CONTRACT.parts(
            contract_id=contract_id,
            cusip=c("cusip"),
            status=pl.lit(profile.code("status", "in force")),
            account_id=c("account_id"),
            product_type=profile.encode("product_type", kind),
        ),
        *_slotted(VALUES, c("amounts").str.head(full), full),
        *_only_if(rows, c("amounts").str.len_bytes() > full, _slotted(VALUES, c("amounts").str.slice(full), full)),
    ]
    if not values_only:
        pieces += _slotted(DATES, _slots(rows, profile, "date_qualifier", EVENTS, DATE_SLOTS[0]), 12 * len(EVENTS))
        for prefix, role in (("", "annuitant"), ("joint_", "joint annuitant")):
            known = pl.any_horizontal(
                c(prefix + n).is_not_null() for n in ("last_name", "first_name", "sex", "birth_date")
            )
            pieces += _only_if(rows, known, ["\n", *_party(profile, prefix, role)])
        pieces += ["\n", *_payout(profile)]
    return rows.select(_joined(pieces)).to_series()


def _joined(pieces: Sequence[pl.Expr | str]) -> pl.Expr:
    merged: list[pl.Expr | str] = []
    for piece in pieces:
        if isinstance(piece, str) and merged and isinstance(merged[-1], str):
            merged[-1] += piece
        elif not isinstance(piece, str) or piece:
            merged.append(piece)
    return pl.concat_str((pl.lit(piece) if isinstance(piece, str) else piece for piece in merged), ignore_nulls=True)


def _only_if(rows: pl.DataFrame, wanted: pl.Expr, pieces: list[pl.Expr | str]) -> list[pl.Expr | str]:
    """An optional record, built for just the contracts that have it."""
    has = rows.select(wanted).to_series()
    if has.all() or not has.any():
        return pieces if has.any() else []
    records = rows.filter(has).select(_joined(pieces)).to_series()
    return [pl.lit(records).gather(pl.when(wanted).then(wanted.cum_sum().cast(pl.Int64) - 1))]


def _slots(
    rows: pl.DataFrame, profile: Profile, qualifiers: str, names: Sequence[str], slot: tuple[Field, Field]
) -> pl.Expr:
    """The values that a contract has, each with its qualifier, one after another."""
    value, qualifier = slot
    present = [name for name in names if rows[name].null_count() < rows.height]
    return _joined(
        [value.write(c(name)) + profile.code(qualifiers, name).ljust(qualifier.width + 1) for name in present]
    )


def _slotted(layout: Layout, slots: pl.Expr, width: int) -> list[pl.Expr | str]:
    rest = LENGTH - len(layout.prefix) - CONTRACT_ID.width - width
    return ["\n" + layout.prefix, CONTRACT_ID.write(c("contract_id")), slots.str.pad_end(width), " " * rest]


def _ascii(names: pl.Series, field: Field) -> pl.Series:
    """A name loses its accents, and is cut to its field."""
    if names.str.contains(_NOT_ASCII).any():
        plain = names.str.replace_many(_LETTERS).str.normalize("NFKD").str.replace_all(r"\p{M}", "")
        names = plain.str.replace_all(r"\s", " ").str.replace_all(_NOT_ASCII, "?")
    return names.str.head(field.width)


def _party(profile: Profile, prefix: str, role: str) -> list[pl.Expr | str]:
    return PARTY.parts(
        contract_id=c("contract_id"),
        role=pl.lit(profile.code("role", role)),
        sex=profile.encode("sex", c(prefix + "sex")),
        **{name: c(prefix + name) for name in ("last_name", "first_name", "birth_date")},
    )


def _payout(profile: Profile) -> list[pl.Expr | str]:
    def code(name: str, meaning: str, when: pl.Expr) -> pl.Expr:
        return pl.when(when).then(pl.lit(profile.code(name, meaning)))

    def either(name: str, when: pl.Expr, yes: str, no: str) -> pl.Expr:
        return code(name, yes, when).fill_null(profile.code(name, no))

    joint, kept = c("form") == "joint", c("survivor_pct").fill_null(100) / 100
    form = pl.when(joint).then(pl.lit("life")).otherwise(c("form").cast(pl.String))
    change = pl.when(c("cola_pct").is_not_null()).then(c("cola_type").fill_null("compound")).otherwise("cola_type")
    return PAYOUT.parts(
        **{name: c(name) for name in ("contract_id", "payment", "first_payment_date", "last_payment_date")},
        frequency=profile.encode("frequency", c("frequency")),
        payout_option=profile.encode("payout_option", pl.concat_str(form, "refund", separator=" ", ignore_nulls=True)),
        lives=either("lives", joint, "joint", "single"),
        payout_type=either("payout_type", c("air_pct").is_null(), "fixed", "variable"),
        certain_period=c("certain_months"),
        certain_unit=code("certain_unit", "months", c("certain_months").is_not_null()),
        increase=c("cola_pct").abs() / 100,
        change_type=profile.encode("change_type", change),
        change_direction=code("change_direction", "down", c("cola_pct") < 0),
        assumed_interest=c("air_pct") / 100,
        primary_adjustment=code("survivor_adjustment", "share kept", joint),
        primary_share=pl.when(joint).then(kept),
        joint_adjustment=code("survivor_adjustment", "share kept", joint),
        joint_share=pl.when(joint).then(pl.when(c("reduces_on") == "either").then(kept).otherwise(1.0)),
    )
