"""These functions turn valued contracts into their records 13, as the table of layouts describes them."""

from datetime import date
from functools import lru_cache

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, add_absent_columns
from incomevalue.pvf.assembly import Lines, RecordsToWrite, assemble
from incomevalue.pvf.carried import CARRIED, CARRYING_RECORDS, CarryingRecord, to_field
from incomevalue.pvf.fields import RecordLayout
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_RECORDS, PAYOUT
from incomevalue.pvf.spelling import AlteredText, spell_all
from incomevalue.pvf.statuses import status_code
from incomevalue.pvf.streams import contracts_and_payouts
from incomevalue.pvf.terms import all_terms, is_deferred

c = pl.col


def contract_records(
    valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool
) -> tuple[pl.DataFrame, Lines]:
    """Return a row for each contract, with its `income_value` among other columns, and the contracts' records.

    The valued rows must have their `as_of` filled in, and must have passed the rules in `limits.py`.
    """
    rows = add_absent_columns(valued, COLUMNS).with_columns(deferred=is_deferred())
    contracts, payouts = contracts_and_payouts(_with_names_to_fit(rows))
    records: list[RecordsToWrite] = []
    for layout in CONTRACT_RECORDS:
        if values_only and not layout.in_pff:
            continue
        if layout.slots:
            records += _slotted_records(layout, contracts, profile)
            continue
        for record, fields in _fields_to_write(layout, profile):
            if layout is CONTRACT:
                records.append(RecordsToWrite(layout, contracts.lazy(), fields | {"status": status_code(profile, on)}))
            elif layout is PAYOUT:
                records.append(RecordsToWrite(layout, payouts.lazy(), fields | {"contract_id": c("contract_id")}))
            else:
                records += _optional_record(record, fields, contracts, profile)
    return contracts, assemble(records, contracts.height)


def is_written(record: CarryingRecord, profile: Profile) -> bool:
    """Return whether the profile lets this record be written. A party needs a code for its role."""
    return record.role is None or profile.has("role", record.role)


def _field_values(record: CarryingRecord, profile: Profile) -> dict[str, pl.Expr]:
    """Return the value of each field that comes from a feed's columns. For a coded field, that is its meaning."""
    values = {field.name: to_field(column) for column, field in record.fields.items()}
    from_terms = all_terms(profile).written
    for field in record.layout.fields:
        if field.name in from_terms:
            values[field.name] = from_terms[field.name]
    return values


@lru_cache(maxsize=64)
def _fields_to_write(layout: RecordLayout, profile: Profile) -> list[tuple[CarryingRecord, dict[str, pl.Expr]]]:
    """Return each record of this layout that can be written, with its fields' values and codes."""
    records = []
    for record in CARRYING_RECORDS:
        if record.layout is layout and is_written(record, profile):
            fields = _field_values(record, profile)
            for name, value in fields.items():
                if layout[name].codes:
                    fields[name] = profile.encode(layout[name].codes, value)
            records.append((record, fields))
    return records


def _optional_record(
    record: CarryingRecord, fields: dict[str, pl.Expr], contracts: pl.DataFrame, profile: Profile
) -> list[RecordsToWrite]:
    """Return a record for each contract that has a value in any of the columns that the fields are made from."""
    sources: set[str] = set()
    for value in fields.values():
        sources.update(column for column in value.meta.root_names() if contracts[column].count())
    if not sources:
        return []
    fields = fields | {"contract_id": c("contract_id")}
    if record.role:
        fields["role"] = pl.lit(profile.code("role", record.role))
    rows = contracts.lazy().filter(pl.any_horizontal(c(sources).is_not_null()))
    return [RecordsToWrite(record.layout, rows, fields)]


def _slotted_records(layout: RecordLayout, contracts: pl.DataFrame, profile: Profile) -> list[RecordsToWrite]:
    """Return the values that each contract has, one after another with their qualifiers, in as many records as needed.

    A contract leaves no slot empty between two values. So a value's slot is the number of values before it that the
    contract has.
    """
    columns = [name for name in layout.slot_columns if contracts[name].count() and profile.has(layout.qualifiers, name)]
    is_given = [c(column).is_not_null() for column in columns]
    records: list[RecordsToWrite] = []
    for slot_number in range(len(columns)):
        slot = layout.slots[slot_number % len(layout.slots)]
        if slot is layout.slots[0]:
            fields = {"contract_id": c("contract_id")}
            needs_this_record = pl.sum_horizontal(is_given) > slot_number
            records.append(RecordsToWrite(layout, contracts.lazy().filter(needs_this_record), fields))
        values = []
        codes = []
        for index in range(slot_number, len(columns)):
            goes_here = is_given[index] & (pl.sum_horizontal(0, *is_given[:index]) == slot_number)
            values.append(pl.when(goes_here).then(columns[index]))
            codes.append(pl.when(goes_here).then(pl.lit(profile.code(layout.qualifiers, columns[index]))))
        fields[slot.value.name] = pl.coalesce(values)
        fields[slot.qualifier.name] = pl.coalesce(codes)
    return records


def _with_names_to_fit(rows: pl.DataFrame) -> pl.DataFrame:
    """Spell each name in ASCII, and cut it to its field. `note_altered_names` tells of any loss beyond an accent."""
    fitted = []
    for column, field in CARRIED.items():
        if field.is_name and rows[column].count():
            names = spell_all(rows[column])
            if (names.str.len_bytes() > field.width).any():
                names = names.str.head(field.width)
            fitted.append(names)
    return rows.with_columns(fitted)


def note_altered_names(contracts: pl.DataFrame, profile: Profile, altered: AlteredText) -> None:
    """Add to `altered` the names that these contracts' records would not hold whole."""
    for record in CARRYING_RECORDS:
        if not is_written(record, profile):
            continue
        for column, field in record.fields.items():
            if field.is_name and column in contracts.columns and contracts[column].count():
                altered.add_names(contracts["line"], contracts[column], field.width)
