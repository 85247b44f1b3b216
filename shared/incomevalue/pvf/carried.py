"""This module works out from the table which field carries each feed column, and converts between the two.

As it loads, it checks that the table agrees with the feed's columns and with the profile that we ship.
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.columns import Column
from incomevalue.pvf.fields import Field, RecordLayout
from incomevalue.pvf.profile import Profile, require_shipped_codes
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_ID, CONTRACT_RECORDS, ENTITY_MARK, PARTY, PAYOUT
from incomevalue.pvf.scan import Chunk

c = pl.col
#: For each picture, the kinds of column that a field with no codes can carry.
_KINDS_FOR_PICTURE = {
    "text": ("text", "id"),
    "digits": ("whole",),
    "amount": ("money",),
    "fraction": ("percent",),
    "date": ("date",),
}
_FLAG_MEANINGS = {"yes": True, "no": False}
#: A fraction's nine decimals are a percentage's seven.
_PERCENT_DECIMALS = 7


class CarryingRecord(NamedTuple):
    """This is one of a contract's records that has fixed fields. Record 13-09 counts once for each role."""

    layout: RecordLayout
    #: The party's role, or None in any other record.
    role: str | None
    #: The field that carries each feed column. Only record 13-01 lists the contract's id.
    fields: dict[str, Field]


def _carrying_record(layout: RecordLayout, prefix: str = "", role: str | None = None) -> CarryingRecord:
    fields = {}
    for field in layout.fields:
        if not field.from_feed or (field is CONTRACT_ID and layout is not CONTRACT):
            continue
        column = prefix + field.name
        if prefix and column not in BY_NAME:
            continue  # A feed does not give every party's every field. It has no owner's sex, for example.
        _check_can_carry(field, BY_NAME[column])
        fields[column] = field
    return CarryingRecord(layout, role, fields)


def _check_can_carry(field: Field, column: Column) -> None:
    if field.codes:
        require_shipped_codes(field.codes, _meanings_of(column))
    elif column.kind not in _KINDS_FOR_PICTURE[field.picture]:
        raise NotImplementedError(f"{column.name} is a {column.kind} column, and its field is plain {field.picture}")


def _meanings_of(column: Column) -> list[str]:
    """Return every value that a column can have, as the profile's meanings. A frequency's are its numbers."""
    if column.kind == "flag":
        return list(_FLAG_MEANINGS)
    if column.choices:
        return list(column.choices)
    return sorted({value for value in column.spellings.values() if value is not None})


def _carrying_records() -> Iterator[CarryingRecord]:
    for layout in CONTRACT_RECORDS:
        if layout.slots:
            require_shipped_codes(layout.qualifiers, layout.slot_columns)
        elif layout.roles:
            for prefix, role in layout.roles.items():
                yield _carrying_record(layout, prefix, role)
        else:
            yield _carrying_record(layout)


CARRYING_RECORDS = tuple(_carrying_records())
SLOTTED_RECORDS = tuple(layout for layout in CONTRACT_RECORDS if layout.slots)
#: The field that carries each feed column, but for the columns that go in slots.
CARRIED = {column: field for record in CARRYING_RECORDS for column, field in record.fields.items()}


def _contract_amounts() -> Iterator[str]:
    for layout in SLOTTED_RECORDS:
        if layout.slots[0].value.picture == "amount":
            yield from layout.slot_columns
    for record in CARRYING_RECORDS:
        if record.layout is not PAYOUT:
            yield from (column for column, field in record.fields.items() if field.picture == "amount")


#: The amounts that a PVF gives once for a contract, as the sums over its payouts. `income_value` is one of them.
CONTRACT_AMOUNTS = tuple(_contract_amounts())


def as_percent(fraction: pl.Expr) -> pl.Expr:
    return (100 * fraction).round(_PERCENT_DECIMALS)


def to_field(column: str) -> pl.Expr:
    """Return a carried column as its field's value. For a coded field that is the meaning, and not yet the code."""
    kind = BY_NAME[column].kind
    if kind == "flag":
        meanings = {flag: meaning for meaning, flag in _FLAG_MEANINGS.items()}
        return c(column).replace_strict(meanings, return_dtype=pl.String)
    if CARRIED[column].codes:
        return c(column).cast(pl.String)
    if kind == "percent":
        return c(column) / 100
    return c(column)


def from_field(column: str, value: pl.Expr) -> pl.Expr:
    """Return a field's value, or its code's meaning, as the column that it carries. This undoes `to_field`."""
    kind = BY_NAME[column].kind
    if kind == "flag":
        return value.replace_strict(_FLAG_MEANINGS, return_dtype=pl.Boolean)
    if kind == "percent":
        return as_percent(value)
    return value.cast(BY_NAME[column].dtype)


def read_name(layout: RecordLayout, field: Field) -> pl.Expr:
    """Return the name in a field. A trust or a firm has its whole name as its last name, and no other part."""
    if layout is not PARTY:
        return field.text().str.replace_all(" +", " ")  # Some senders pad each part of a person's name.
    is_entity = PARTY["is_entity"].text().eq_missing(ENTITY_MARK)
    if field.name == "last_name":
        return pl.when(is_entity).then(PARTY["entity_name"].text()).otherwise(field.text())
    return pl.when(~is_entity).then(field.text())


def received_records(chunk: Chunk, profile: Profile) -> Iterator[tuple[CarryingRecord, pl.DataFrame]]:
    """Yield each kind of record that has fixed fields, with the chunk's records of that kind and role."""
    parties = chunk.of(PARTY).with_columns(role=profile.decode("role", PARTY["role"].text()))
    for record in CARRYING_RECORDS:
        if record.role:
            yield record, parties.filter(role=record.role)
        else:
            yield record, chunk.of(record.layout)
