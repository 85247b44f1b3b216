"""What a contract needs, besides a value, to go in a PVF. Nothing is cut or rounded to fit."""

from functools import cache

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.files.feeds.whole_feed import contract_key, has_streams, whole_contracts
from incomevalue.pvf.encode import AMOUNTS, EVENTS
from incomevalue.pvf.payouts import BLANK_MEANS, payout_meanings
from incomevalue.pvf.profile import Profile, load_profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_ID
from incomevalue.pvf.spelling import NOT_ASCII
from incomevalue.pvf.statuses import status_meaning
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, sift, without

c = pl.col
#: A double holds every cent below this, and the field every digit.
_LARGEST = 9e13


def _amount_rules(*names: str) -> list[Rule]:
    return [
        rule
        for name in names
        for rule in (
            Rule(
                RejectCode.DOES_NOT_FIT_PVF,
                name,
                ~c(name).is_between(0, _LARGEST),
                "is negative or too large for a PVF",
            ),
            Rule(
                RejectCode.DOES_NOT_FIT_PVF,
                name,
                (c(name) - c(name).round(2)).abs() > 1e-7 + 1e-15 * c(name),
                "has a part of a cent, which a PVF cannot hold",
            ),
        )
    ]


FITS = (
    *(
        Rule(RejectCode.MISSING, name, c(name).is_null(), "is empty or a filler, and a PVF needs it")
        for name in ("carrier", "distributor")
    ),
    *(
        rule
        for field in (CONTRACT_ID, CONTRACT["cusip"], CONTRACT["account_id"])
        for rule in (
            Rule(
                RejectCode.DOES_NOT_FIT_PVF,
                field.name,
                c(field.name).str.contains(NOT_ASCII),
                "has a character that a PVF cannot hold",
            ),
            Rule(
                RejectCode.DOES_NOT_FIT_PVF,
                field.name,
                c(field.name).str.len_bytes() > field.width,
                f"is longer than {field.width} characters",
            ),
        )
    ),
    *_amount_rules("payment", *AMOUNTS),
    Rule(RejectCode.DOES_NOT_FIT_PVF, "air_pct", c("air_pct") < 0, "is negative, which a PVF cannot hold"),
)

#: For each list, what of ours is left out of a file if the list has no code for it, with the column that holds it.
_OPTIONAL = {
    "value_qualifier": {name: name for name in AMOUNTS},
    "date_qualifier": {name: name for name in EVENTS},
    "role": {"owner": "owner_last_name", "joint annuitant": "joint_birth_date"},
}


@cache
def _shipped_codes() -> dict[str, dict[str, str]]:
    return load_profile().codes


def without_codes(contracts: pl.DataFrame, profile: Profile) -> Sifted:
    """Split off those whose payout the profile cannot describe. What came as a PVF needs no codes."""
    if "records" in contracts.columns or profile.codes == _shipped_codes():
        return Sifted(contracts, gather([]))
    meanings = payout_meanings(profile) | {"status": ("status", status_meaning(profile))}
    rules = [
        Rule(
            RejectCode.DOES_NOT_FIT_PVF,
            field,
            ~c(field).is_in(BLANK_MEANS) & profile.encode(name, c(field)).is_null(),
            f"has no code under [{name}] in the profile",
        )
        for field, (name, _) in meanings.items()
    ]
    said = complete(contracts, COLUMNS).select(
        "line", "contract_id", **{field: means for field, (_, means) in meanings.items()}
    )
    rejects = sift(said, rules).rejects
    return Sifted(without(contracts, rejects), rejects)


def left_out(contracts: pl.DataFrame, profile: Profile) -> list[str]:
    """Notes on what these contracts have, and the profile has no code for."""
    has = {column.name for column in contracts if column.count() and "records" not in contracts.columns}
    lacking = [(name, meaning) for name, said in _OPTIONAL.items() for meaning, column in said.items() if column in has]
    lacking += (
        [("tax_status", status) for status in contracts["tax_status"].drop_nulls().unique()]
        if "tax_status" in has
        else []
    )
    return [
        f"the profile has no code for {meaning!r} under [{name}], so the files leave it out"
        for name, meaning in lacking
        if not profile.has(name, meaning)
    ]


def deliverable(valued: Sifted, profile: Profile) -> Sifted:
    """The whole contracts that a file can hold."""
    rows, uncoded = without_codes(valued.rows, profile)
    amounts = [name for name in ("income_value", *AMOUNTS) if name in rows.columns] if has_streams(rows) else []
    sums = [
        Rule(
            RejectCode.DOES_NOT_FIT_PVF,
            name,
            c(name).sum().over(contract_key(rows)) > _LARGEST,
            "adds up to too much for a PVF",
        )
        for name in amounts
    ]
    rows, too_large = sift(rows, [*_amount_rules("income_value")[:1], *sums])
    return whole_contracts(rows, gather([valued.rejects, uncoded, too_large]))
