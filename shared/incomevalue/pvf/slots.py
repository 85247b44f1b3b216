"""These functions read the amounts and dates that stand in slots, where a qualifier says what each one is."""

from collections.abc import Iterable, Sequence

import polars as pl

from incomevalue.pvf.fields import Field, RecordLayout, Slot
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.scan import Chunk

c = pl.col
#: The number of records that are looked at first. If a slot is used, that mostly shows it, and saves a look at all.
_SAMPLE_SIZE = 100


def fields_in_use(records: pl.DataFrame, fields: Sequence[Field]) -> list[Field]:
    """Return the fields that are not blank in every record. Most are, and looking is much quicker than reading."""
    is_used = records.select((field.bytes() != b" " * field.width).any() for field in fields)
    return [field for field in fields if is_used[field.name].item()]


def slots_in_use(records: pl.DataFrame, layout: RecordLayout) -> Sequence[Slot]:
    """Return the first slot, and the others up to where the rest of every record is blank."""
    last_qualifier = layout.slots[-1].qualifier
    end = last_qualifier.start + last_qualifier.width
    for number, slot in enumerate(layout.slots[1:], 1):
        rest = Field("the rest", slot.value.start, end - slot.value.start)
        if not fields_in_use(records[:_SAMPLE_SIZE], [slot.value]) and not fields_in_use(records, [rest]):
            return layout.slots[:number]
    return layout.slots


def read_slots(chunk: Chunk, layout: RecordLayout, profile: Profile) -> pl.DataFrame:
    """Return a row for each slot whose qualifier is in the profile.

    The columns are `contract`, `line`, the slot's `start`, the qualifier's `meaning`, the `value`, and whether that is
    `unreadable`.
    """
    records = chunk.of(layout)
    width = layout.slots[0].qualifier.width
    meanings = {code.ljust(width): meaning for code, meaning in profile.meanings(layout.qualifiers).items()}
    parts = []
    for value, qualifier in slots_in_use(records, layout):
        meaning = qualifier.bytes().cast(pl.String).replace_strict(meanings, default=None, return_dtype=pl.String)
        slots = records.select(
            "contract", "line", start=value.start, meaning=meaning, value=value.read(), blank=value.is_blank()
        )
        parts.append(slots.drop_nulls("meaning"))
    return pl.concat(parts).with_columns(unreadable=c("value").is_null() & ~c("blank")).drop("blank")


def add_slot_columns(
    contracts: pl.DataFrame, slots: pl.DataFrame, meanings: Iterable[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the contracts with a column for each of these meanings, and the slots that contradict one another.

    Where a contract has two different values for a meaning, its column is left empty.
    """
    conflicts = [slots.clear()]
    by_meaning = slots.drop_nulls("value").partition_by("meaning", as_dict=True)
    for meaning in meanings:
        given = by_meaning.get((meaning,))
        if given is None:
            contracts = contracts.with_columns(pl.lit(None, slots["value"].dtype).alias(meaning))
            continue
        if given["contract"].n_unique() < given.height:
            differs = c("value").n_unique().over("contract") > 1
            conflicts.append(given.filter(differs))
            given = given.filter(~differs).unique("contract")
        values = given.select("contract", c("value").alias(meaning))
        contracts = contracts.join(values, on="contract", how="left", maintain_order="left")
    return contracts, pl.concat(conflicts)
