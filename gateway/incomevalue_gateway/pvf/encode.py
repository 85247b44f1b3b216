"""Valued contracts into their 13-xx records."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.files.feeds.closing import contract_key, has_streams, over_streams
from incomevalue_gateway.pvf.layout import (
    AGENT,
    CONTRACT,
    CONTRACT_ID,
    DATE_SLOTS,
    DATES,
    LENGTH,
    PARTY,
    VALUE_SLOTS,
    VALUES,
    Field,
    Layout,
)
from incomevalue_gateway.pvf.payouts import payout_record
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

_LETTERS = dict(zip("ßÆæŒœØøÐðĐđŁłÞþ\u0131\u2019", "ss AE ae OE oe O o D d D d L l Th th i '".split(), strict=True))  # noqa: SIM905
NOT_ASCII = "[^ -~]"
_STATUS = f"(?m)^(.1301.{{{CONTRACT['status'].start - 6}}})(..)"
ROLES = {"": "annuitant", "joint_": "joint annuitant", "owner_": "owner"}
_KNOWN_SINCE = c("issue_date").fill_null(pl.min_horizontal("as_of", "death_date", "joint_death_date"))
#: Where a feed does not say, no value depends on it: the engine has rejected any contract where one would.
_DEFERRED = c("deferred").fill_null(
    (c("first_payment_date") > _KNOWN_SINCE.dt.offset_by("13mo")) | (c("deferral_death_benefit").fill_null(0) > 0)
)


def contract_records(valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool) -> pl.DataFrame:
    """A row for each contract: its `income_value`, and its `records` with line ends between. It must have `as_of`."""
    if "records" in valued.columns:
        return _passed_on(valued, profile, on, values_only)
    rows = complete(valued, COLUMNS).with_columns(deferred=_DEFERRED)
    payouts = ["\n", *payout_record(profile)]
    if has_streams(rows):
        rows, payouts = _with_streams_joined(rows, _joined(payouts)), [c("payouts")]
    rows = rows.with_columns(
        *(_ascii(rows[prefix + name], PARTY[name]) for prefix in ROLES for name in ("last_name", "first_name")),
        _ascii(rows["advisor_name"], AGENT["advisor_name"]),
        amounts=_slots(rows, profile, "value_qualifier", ("income_value", *AMOUNTS), VALUE_SLOTS[0]),
    )
    contract_id, full = c("contract_id"), 20 * len(VALUE_SLOTS)
    kind = pl.when(c("deferred")).then(pl.lit("deferred")).when(~c("deferred")).then(pl.lit("immediate"))
    pieces = [
        *CONTRACT.parts(
            contract_id=contract_id,
            cusip=c("cusip"),
            status=pl.when(c("status") == "terminated")
            .then(_ended(profile, on))
            .otherwise(pl.coalesce(_ended(profile, on), profile.encode("status", status_meaning(profile)))),
            account_id=c("account_id"),
            product_type=profile.encode("product_type", kind),
            **{"tax_status": profile.encode("tax_status", c("tax_status"))} if rows["tax_status"].count() else {},
        ),
        *_slotted(VALUES, c("amounts").str.head(full), full),
        *_only_if(rows, c("amounts").str.len_bytes() > full, _slotted(VALUES, c("amounts").str.slice(full), full)),
    ]
    if not values_only:
        agent = AGENT.parts(**{field.name: c(field.name) for field in AGENT.fields})
        pieces += _only_if(rows, c("advisor_id").is_not_null() | c("advisor_name").is_not_null(), ["\n", *agent])
        dates = _slots(rows, profile, "date_qualifier", EVENTS, DATE_SLOTS[0])
        dated = pl.any_horizontal(
            False, *(c(name).is_not_null() for name in EVENTS if profile.has("date_qualifier", name))
        )
        pieces += _only_if(rows, dated, _slotted(DATES, dates, 12 * len(EVENTS)))
        for prefix, role in ROLES.items():
            pieces += _party(rows, profile, prefix, role) if profile.has("role", role) else []
        pieces += payouts
    return rows.select("income_value", records=_joined(pieces))


def status_meaning(profile: Profile) -> pl.Expr:
    """A death whose date the profile cannot give shows in the status, so that no reader takes the life to go on."""
    undated = [c(name).is_not_null() for name in EVENTS if "death" in name and not profile.has("date_qualifier", name)]
    return pl.when(pl.any_horizontal(False, *undated)).then(pl.lit("death")).otherwise(pl.lit("in force"))


def _ended(profile: Profile, on: date) -> pl.Expr:
    """The status of a contract that has nothing left to pay; null for any other, or if the profile has no code."""
    died = (c("form") != "certain") & (pl.min_horizontal("death_date", "joint_death_date") <= on)
    run_out = "run out" if profile.has("status", "run out") else "not in force"
    how = pl.when(c("status") == "terminated").then(pl.lit("not in force")).when(died).then(pl.lit("death"))
    return pl.when(c("income_value") == 0).then(profile.encode("status", how.otherwise(pl.lit(run_out))))


def _passed_on(valued: pl.DataFrame, profile: Profile, on: date, values_only: bool) -> pl.DataFrame:
    """A contract with no payout keeps any Income Value that it came with, but only under that value's own date."""
    if has_streams(valued):
        valued = valued.with_columns(c("income_value").sum().over(contract_key(valued))).drop_nulls("records")
    if "passes" in valued.columns:
        own = pl.when(c("own_value_date") == on).then("own_value")
        valued = valued.with_columns(income_value=pl.when("passes").then(own).otherwise("income_value"))
        blanked = c("records").str.replace_all(f"{VALUE_GOES_HERE}...", " " * (len(VALUE_GOES_HERE) + 3))
        valued = valued.with_columns(records=pl.when(c("income_value").is_null()).then(blanked).otherwise("records"))
    if (valued["income_value"] == 0).any():
        code = _ended(profile, on).str.pad_end(CONTRACT["status"].width)
        said = profile.decode("status", c("records").str.extract(_STATUS, 2).str.strip_chars(" "))
        mended = c("records").str.replace(_STATUS, "${1}" + code.str.replace_all("$", "$$", literal=True))
        wrong = code.is_not_null() & (said == "in force")
        valued = complete(valued, COLUMNS).with_columns(records=pl.when(wrong).then(mended).otherwise("records"))
    records = c("records").str.split(VALUE_GOES_HERE).list.join(VALUE_SLOTS[0][0].write(c("income_value").fill_null(0)))
    if values_only:
        records = records.str.extract_all(r"(?m)^.130[12].*$").list.join("\n")
    return valued.select("income_value", records)


def _with_streams_joined(rows: pl.DataFrame, payout: pl.Expr) -> pl.DataFrame:
    """A row for each contract. Its premium is its streams' together, so each refund is given as a share of that."""
    key = contract_key(rows)
    share = c("refund_pct").fill_null(100) * c("premium") / c("premium").sum().over(key)
    rows = rows.with_columns(refund_pct=pl.when(pl.len().over(key) > 1).then(share).otherwise("refund_pct"))
    together = {name: over_streams(c(name)) for name in ("income_value", *AMOUNTS)} | {
        "issue_date": c("issue_date").min(),
        "deferred": pl.when(c("deferred").n_unique() == 1).then(c("deferred").first()),
        "payouts": c("payouts").str.join(""),
    }
    others = pl.exclude(*key, *together).drop_nulls().first()
    return rows.with_columns(payouts=payout).group_by(key, maintain_order=True).agg(others, **together)


def _joined(pieces: Sequence[pl.Expr | str]) -> pl.Expr:
    merged: list[pl.Expr | str] = [] if pieces else [""]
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
    present = [name for name in names if rows[name].count() and profile.has(qualifiers, name)]
    return _joined(
        [value.write(c(name)) + profile.code(qualifiers, name).ljust(qualifier.width + 1) for name in present]
    )


def _slotted(layout: Layout, slots: pl.Expr, width: int) -> list[pl.Expr | str]:
    rest = LENGTH - len(layout.prefix) - CONTRACT_ID.width - width
    return ["\n" + layout.prefix, CONTRACT_ID.write(c("contract_id")), slots.str.pad_end(width), " " * rest]


def _ascii(names: pl.Series, field: Field) -> pl.Series:
    """A name loses its accents, and is cut to its field."""
    if names.str.contains(NOT_ASCII).any():
        plain = names.str.replace_many(_LETTERS).str.normalize("NFKD").str.replace_all(r"\p{M}", "")
        names = plain.str.replace_all(r"\s", " ").str.replace_all(NOT_ASCII, "?")
    return names.str.head(field.width)


def _party(rows: pl.DataFrame, profile: Profile, prefix: str, role: str) -> list[pl.Expr | str]:
    given = [name for name in ("last_name", "first_name", "sex", "birth_date") if prefix + name in rows.columns]
    fields = {name: profile.encode(name, c(prefix + name)) if name == "sex" else c(prefix + name) for name in given}
    record = PARTY.parts(contract_id=c("contract_id"), role=pl.lit(profile.code("role", role)), **fields)
    return _only_if(rows, pl.any_horizontal(c(prefix + name).is_not_null() for name in given), ["\n", *record])
