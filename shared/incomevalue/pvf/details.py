"""A received contract's details say whose it is, what it pays and whether it goes on.

`DETAIL_COLUMNS` lists them. Unlike a feed's terms they reject nothing: what cannot be read is left empty.
"""

from collections.abc import Callable, Iterator

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, DEATHS
from incomevalue.pvf.carried import CARRIED, SLOTTED_RECORDS, CarryingRecord, from_field, read_name, received_records
from incomevalue.pvf.fields import Field, RecordLayout
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, DATES, DETAIL_COLUMNS, PAYOUT
from incomevalue.pvf.scan import Chunk, Problem
from incomevalue.pvf.slots import add_slot_columns, read_slots
from incomevalue.pvf.terms import A_DEATH

c = pl.col


def _dtype(column: str) -> pl.DataType:
    """Return a detail's type. A choice is text, so that a code which the profile lacks can be shown."""
    if column not in BY_NAME or BY_NAME[column].kind == "choice":
        return pl.String()
    if BY_NAME[column].kind == "whole":
        return pl.Int64()
    return BY_NAME[column].dtype


DETAILS_SCHEMA = pl.Schema({column: _dtype(column) for column in DETAIL_COLUMNS})
#: A function that reads details, as `details_of` does.
DetailsReader = Callable[[Chunk, Profile], tuple[pl.DataFrame, list[Problem]]]


def details_of(chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, list[Problem]]:
    """Return the details of the chunk's contracts, in order, and the first case of each thing that is left empty."""
    problems: list[Problem] = []
    by_record = []
    for record, records in received_records(chunk, profile):
        if record.role == "joint annuitant":
            with_two_lives = records["contract"]
        if _detail_fields(record):
            given, unread = _read_record(record, records, profile)
            by_record.append(given)
            problems += unread

    details, *from_later_records = by_record  # The first is from record 13-01, which every contract has once.
    for given in from_later_records:
        details = details.join(given.unique("contract", keep="first"), on="contract", how="left", maintain_order="left")

    for layout in SLOTTED_RECORDS:
        columns = [column for column in layout.slot_columns if column in DETAILS_SCHEMA]
        if not columns:
            continue
        slots = read_slots(chunk, layout, profile)
        if layout is DATES:
            details, unread = _add_deaths(details, slots, with_two_lives)
            problems += unread
        for column in columns:
            if column not in DEATHS:
                details, faulty = _add_from_slots(details, slots, [column])
                problems += _left_empty(faulty, _place_of_slots(layout), f"the {column} is unreadable, or given twice")
    return details.select(DETAILS_SCHEMA.names()), problems


def status_of(chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, list[Problem]]:
    """Return what `details_of` does, but quickly, with every detail empty except the status."""
    status = chunk.contracts.select(status=_read_detail(CONTRACT, "status", CONTRACT["status"], profile))
    return pl.concat([DETAILS_SCHEMA.to_frame(), status], how="diagonal"), []


def _detail_fields(record: CarryingRecord) -> dict[str, Field]:
    """Return the field of each detail that this record has."""
    fields = record.fields
    if record.layout is CONTRACT:
        fields = {field.name: field for field in CONTRACT.fields}
    return {column: field for column, field in fields.items() if column in DETAILS_SCHEMA}


def _read_record(record: CarryingRecord, records: pl.DataFrame, profile: Profile) -> tuple[pl.DataFrame, list[Problem]]:
    """Return `contract` and the details in these records, and the first case of each that is left empty."""
    fields = _detail_fields(record)
    values = {column: _read_detail(record.layout, column, field, profile) for column, field in fields.items()}
    given = records.select("contract", **values)
    problems = list(_unreadable_fields(records, given, fields))
    if record.layout is PAYOUT:
        given = _combine_payouts(given)
    return given, problems


def _read_detail(layout: RecordLayout, column: str, field: Field, profile: Profile) -> pl.Expr:
    """Return a detail from its field. If the detail is text, a code that the profile lacks is shown as `code XY`."""
    if field.is_name:
        return read_name(layout, field)
    value = field.read()
    if field.codes:
        value = profile.decode(field.codes, value)
        if DETAILS_SCHEMA[column] == pl.String:
            return value.fill_null("code " + field.text())
    if column in CARRIED:
        value = from_field(column, value)
    return value.cast(DETAILS_SCHEMA[column])


def _unreadable_fields(records: pl.DataFrame, given: pl.DataFrame, fields: dict[str, Field]) -> Iterator[Problem]:
    """Yield the first case of each detail that is empty in `given`, though its record should have had it."""
    for column, field in fields.items():
        if DETAILS_SCHEMA[column] == pl.String or not given[column].has_nulls():
            continue
        unread = records.filter(given[column].is_null())
        if column not in ("payment", "frequency"):  # Every payout should have those two. Any other may be blank.
            unread = unread.filter(~field.is_blank())
        why = "is not in the profile" if field.codes else "cannot be read"
        yield from _left_empty(unread, field.place, f"the {column} {why}")


def _left_empty(rows: pl.DataFrame, place: str, why: str) -> list[Problem]:
    """Return a problem for the first of these rows, if there are any."""
    if rows.is_empty():
        return []
    return [Problem(rows["line"][0], place, f"{why}, so is left empty")]


def _combine_payouts(payouts: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each contract, from its payouts' details.

    Amounts are added up, if every payout has one. Anything else is given only if the payouts agree on it. Payments
    can be added only if they have one frequency.
    """
    if payouts["contract"].n_unique() == payouts.height:
        return payouts
    payments_add_up = (c("frequency").n_unique() == 1) & ~c("payment").has_nulls()
    combined = {}
    for column in payouts.drop("contract").columns:
        if CARRIED[column].picture == "amount":
            value = pl.when(~c(column).has_nulls()).then(c(column).sum().round(2))
        else:
            value = pl.when(c(column).n_unique() == 1).then(c(column).first())
        if column in ("payment", "frequency"):
            value = pl.when(payments_add_up).then(value)
        combined[column] = value
    return payouts.group_by("contract").agg(**combined)


def _add_from_slots(
    details: pl.DataFrame, slots: pl.DataFrame, meanings: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the details with a column for each meaning, and the slots that are unreadable or contradict another."""
    slots = slots.filter(c("meaning").is_in(meanings))
    details, conflicts = add_slot_columns(details, slots, meanings)
    return details, pl.concat([slots.filter("unreadable"), conflicts])


def _add_deaths(
    details: pl.DataFrame, dates: pl.DataFrame, with_two_lives: pl.Series
) -> tuple[pl.DataFrame, list[Problem]]:
    """Add the dates of death. One that does not say whose it is counts as the annuitant's, if there is one life."""
    meanings = [*DEATHS, A_DEATH]
    deaths = dates.filter(c("meaning").is_in(meanings))
    details, unread = _add_from_slots(details, deaths, meanings)
    has_one_life = ~c("contract").is_in(with_two_lives.implode())
    details = details.with_columns(c("death_date").fill_null(pl.when(has_one_life).then(A_DEATH)))

    repeats_no_named_death = [c(name).ne_missing(c(A_DEATH)) for name in DEATHS]
    in_doubt = details.filter(c(A_DEATH).is_not_null(), *repeats_no_named_death)
    unassigned = deaths.join(in_doubt, on="contract", how="semi")
    place = _place_of_slots(DATES)
    problems = _left_empty(unread, place, "a date of death is unreadable, or given twice")
    problems += _left_empty(unassigned, place, "a date of death does not say whose it is")
    return details, problems


def _place_of_slots(layout: RecordLayout) -> str:
    return f"{layout.slots[0].value.start}-{layout.slots[-1].qualifier.span.stop}"
