"""These rules say what a contract needs, besides a value, to go in a PVF. Only a name is ever cut to fit."""

from collections.abc import Iterator

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS, TERMS, add_absent_columns
from incomevalue.files.feeds.whole_feed import contract_key, has_streams, keep_whole_contracts
from incomevalue.pvf.carried import CARRIED, CARRYING_RECORDS, CONTRACT_AMOUNTS, SLOTTED_RECORDS, to_field
from incomevalue.pvf.encode import is_written
from incomevalue.pvf.fields import SCALES, Field
from incomevalue.pvf.profile import Profile, shipped_codes
from incomevalue.pvf.record_layouts import CONTRACT_RECORDS
from incomevalue.pvf.spelling import NOT_ASCII
from incomevalue.pvf.statuses import continuing_status
from incomevalue.pvf.terms import BLANK_MEANS, all_terms
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, sift, without

c = pl.col
#: The largest amount that is written in any field. A double holds every cent below it.
_LARGEST_AMOUNT = 9e13
#: The field that holds each column. For a column that goes in a slot, this is the first slot, as all are alike.
_FIELD_OF = CARRIED | {column: layout.slots[0].value for layout in SLOTTED_RECORDS for column in layout.slot_columns}


def _does_not_fit(column: str, broken: pl.Expr, reason: str) -> Rule:
    return Rule(RejectCode.DOES_NOT_FIT_PVF, column, broken, reason)


def _largest(field: Field) -> float:
    """Return the largest value of its column that a numeric field holds. A fraction's column is a percentage."""
    all_nines: int = 10**field.width - 1
    if field.picture == "amount":
        return min(all_nines / SCALES["amount"], _LARGEST_AMOUNT)
    if field.picture == "fraction":
        return 100 * all_nines / SCALES["fraction"]
    return all_nines


def _range_rule(column: str) -> Rule:
    in_range = c(column).is_between(0, _largest(_FIELD_OF[column]))
    return _does_not_fit(column, ~in_range, "is negative or too large for a PVF")


def _rules_to_fit(column: str, field: Field) -> Iterator[Rule]:
    """Yield the rules that a column must pass to go in its field unchanged."""
    value = c(column)
    if field.codes or field.is_name:
        return
    if field.picture == "text":
        yield _does_not_fit(column, value.str.contains(NOT_ASCII), "has a character that a PVF cannot hold")
        yield _does_not_fit(column, value.str.len_bytes() > field.width, f"is longer than {field.width} characters")
    elif field.picture == "date":
        if BY_NAME[column] not in TERMS:  # The contract rules keep a term's dates within narrower limits.
            yield _does_not_fit(column, ~value.dt.year().is_between(1000, 9999), "has a year that a PVF cannot hold")
    else:
        yield _range_rule(column)
    if field.picture == "amount":
        rounding_error = 1e-7 + 1e-15 * value
        has_part_of_a_cent = (value - value.round(2)).abs() > rounding_error
        yield _does_not_fit(column, has_part_of_a_cent, "has a part of a cent, which a PVF cannot hold")


def _feed_rules() -> Iterator[Rule]:
    for party in ("carrier", "distributor"):
        yield Rule(RejectCode.MISSING, party, c(party).is_null(), "is empty or a filler, and a PVF needs it")
    for column, field in _FIELD_OF.items():
        if column != "income_value":  # It is not known yet, so `deliverable` checks it.
            yield from _rules_to_fit(column, field)
    yield _does_not_fit("air_pct", c("air_pct") < 0, "is negative, which a PVF cannot hold")


#: The rules that a feed's row must pass to go in a PVF, whatever the profile.
PVF_LIMITS = tuple(_feed_rules())


def reject_uncoded(contracts: pl.DataFrame, profile: Profile) -> Sifted:
    """Split off the contracts that need a code which the profile lacks.

    Contracts that came in a PVF keep their own records, and so need no codes. The profile that we ship has every code,
    as `require_shipped_codes` makes sure.
    """
    if "records" in contracts.columns or profile.codes == shipped_codes():
        return Sifted(contracts, gather([]))
    meanings = {}
    rules = []
    for name, field, meaning in _required_codes(profile):
        meanings[name] = meaning
        lacks_code = c(name).is_not_null() & profile.encode(field.codes, c(name)).is_null()
        if name in BLANK_MEANS:
            lacks_code &= c(name) != BLANK_MEANS[name]
        rules.append(_does_not_fit(name, lacks_code, f"has no code under [{field.codes}] in the profile"))
    to_encode = add_absent_columns(contracts, COLUMNS).select("line", "contract_id", **meanings)
    rejects = sift(to_encode, rules).rejects
    return Sifted(without(contracts, rejects), rejects)


def _required_codes(profile: Profile) -> Iterator[tuple[str, Field, pl.Expr]]:
    """Yield each coded field that cannot be left empty, with the name that a reject gives it and its meaning."""
    for column, field in CARRIED.items():
        if field.codes and not field.optional:
            yield column, field, to_field(column)
    worked_out = all_terms(profile).written | {"status": continuing_status(profile)}
    for layout in CONTRACT_RECORDS:
        for field in layout.fields:
            if field.codes and not field.optional and field.name in worked_out:
                yield field.name, field, worked_out[field.name]


def omission_warnings(contracts: pl.DataFrame, profile: Profile) -> list[str]:
    """Return a warning for each thing that these contracts have, and that their files omit for want of a code."""
    if "records" in contracts.columns:
        return []
    given = {column.name for column in contracts if column.count()}
    needed = []
    for layout in SLOTTED_RECORDS:
        needed += [(layout.qualifiers, column) for column in layout.slot_columns if column in given]
    for record in CARRYING_RECORDS:
        if record.role and not is_written(record, profile) and given & record.fields.keys():
            needed.append(("role", record.role))
    for column, field in CARRIED.items():
        if field.optional and column in given:
            meanings = contracts.select(c(column).drop_nulls().unique()).select(to_field(column)).to_series()
            needed += [(field.codes, meaning) for meaning in meanings]
    return [
        f"the profile has no code for {meaning!r} under [{list_name}], so the files leave it out"
        for list_name, meaning in needed
        if not profile.has(list_name, meaning)
    ]


def deliverable(valued: Sifted, profile: Profile) -> Sifted:
    """Keep the valued contracts that a file can hold. If one of a contract's streams is rejected, so are the rest."""
    rows, uncoded = reject_uncoded(valued.rows, profile)
    rules = [_range_rule("income_value")]
    if has_streams(rows):
        for column in CONTRACT_AMOUNTS:
            if column in rows.columns:
                total = c(column).sum().over(contract_key(rows))
                rules.append(
                    _does_not_fit(column, total > _largest(_FIELD_OF[column]), "adds up to too much for a PVF")
                )
    rows, too_large = sift(rows, rules)
    return keep_whole_contracts(rows, gather([valued.rejects, uncoded, too_large]))
