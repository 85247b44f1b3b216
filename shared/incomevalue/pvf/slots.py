"""Dates and amounts, each of which is told by the qualifier beside it; and whatever has a code that we do not know."""

from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import (
    DATE_SLOTS,
    DATES,
    PARTY,
    VALUE_SLOTS,
    VALUES,
    Field,
)
from incomevalue.pvf.scan import MOST_PROBLEMS, Chunk, Problem

c = pl.col
#: A look at so many rows mostly shows that a slot is used, and spares one at them all.
_SAMPLE = 100
_UNKNOWN = {"contract": pl.Int64, "line": pl.Int64, "position": pl.String, "list": pl.String, "code": pl.String}


def in_use(rows: pl.DataFrame, fields: Iterable[Field]) -> list[Field]:
    """The fields that are not blank in every row. Most slots are, and looking is much quicker than reading."""
    fields = list(fields)
    used = rows.select((field.bytes() != b" " * field.width).any() for field in fields)
    return [field for field in fields if used[field.name].item()]


def filled(rows: pl.DataFrame, slots: Sequence[tuple[Field, Field]]) -> Sequence[tuple[Field, Field]]:
    """The first slot, and the others up to where the rest of every row is blank."""
    end = slots[-1][1].start + slots[-1][1].width
    for number, (value, _) in enumerate(slots[1:], 1):
        rest = Field("the rest", value.start, end - value.start)
        if not in_use(rows[:_SAMPLE], [value]) and not in_use(rows, [rest]):
            return slots[:number]
    return slots


def qualified(rows: pl.DataFrame, slots: Sequence[tuple[Field, Field]], meanings: dict[str, str]) -> pl.DataFrame:
    """A row for each slot whose qualifier we know, with its `meaning`, its `value`, and `bad` if that is unreadable."""
    found = []
    codes = {code.ljust(slots[0][1].width): meaning for code, meaning in meanings.items()}
    for value, qualifier in filled(rows, slots):
        meaning = qualifier.bytes().cast(pl.String).replace_strict(codes, default=None, return_dtype=pl.String)
        slot = rows.select(
            "contract", "line", meaning=meaning, value=value.read(), start=value.start, blank=value.is_blank()
        )
        found.append(slot.drop_nulls("meaning"))
    return pl.concat(found).with_columns(bad=c("value").is_null() & ~c("blank"))


def spread(contracts: pl.DataFrame, found: pl.DataFrame, names: Iterable[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add a column for each meaning; and list the slots that contradict another, whose column is left empty."""
    conflicts = [found.clear()]
    by_meaning = found.drop_nulls("value").partition_by("meaning", as_dict=True)
    for name in names:
        if (slots := by_meaning.get((name,))) is None:
            contracts = contracts.with_columns(pl.lit(None, found["value"].dtype).alias(name))
            continue
        if slots["contract"].n_unique() < slots.height:
            differs = c("value").n_unique().over("contract") > 1
            conflicts.append(slots.filter(differs))
            slots = slots.filter(~differs).unique("contract")
        values = slots.select(c("contract"), c("value").alias(name))
        contracts = contracts.join(values, on="contract", how="left", maintain_order="left")
    return contracts, pl.concat(conflicts)


def unknown_codes(chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """A row for each date, amount or party under one: `contract`, `line`, `position`, the profile's `list`, `code`."""
    found = [pl.DataFrame(schema=_UNKNOWN)]
    for layout, slots, name in ((VALUES, VALUE_SLOTS, "value_qualifier"), (DATES, DATE_SLOTS, "date_qualifier")):
        rows = chunk.of(layout)
        holding = {
            code: ~value.bytes().is_in([b" " * value.width, b"0" * value.width]) for value, code in filled(rows, slots)
        }
        found += _unlisted(rows, holding, name, profile)
    found += _unlisted(chunk.of(PARTY), {PARTY["role"]: pl.lit(True)}, "role", profile)
    return pl.concat(found).drop_nulls("contract")


def _unlisted(rows: pl.DataFrame, holding: dict[Field, pl.Expr], name: str, profile: Profile) -> list[pl.DataFrame]:
    """`holding` has each field with a code, and says in which rows something stands under it."""
    known = [code.ljust(next(iter(holding)).width).encode() for code in profile.meanings(name)]
    unlisted = rows.select(
        holds.and_(~field.bytes().is_in(known)).alias(field.name) for field, holds in holding.items()
    )
    return [
        rows.filter(unlisted[field.name]).select(
            "contract", "line", position=pl.lit(field.place), list=pl.lit(name), code=field.raw().fill_null("")
        )
        for field in holding
        if unlisted[field.name].any()
    ]


class UnknownCodes:
    """Counts them through a file."""

    def __init__(self) -> None:
        self._counts, self._first = Counter[tuple[str, str]](), dict[tuple[str, str], tuple[int, str]]()

    def add(self, found: pl.DataFrame) -> None:
        each = found.sort("line").group_by("list", "code").agg(pl.len(), c("line", "position").first())
        for name, code, count, line, position in each.iter_rows():
            self._counts[name, code] += count
            self._first.setdefault((name, code), (line, position))

    def problems(self) -> list[Problem]:
        things = {"role": "a party", "value_qualifier": "an amount", "date_qualifier": "a date"}
        return sorted(
            Problem(
                *self._first[name, code],
                f"{things[name]} under the code {code!r}, which is not in the profile, is not used ({count:,} in all); "
                f'add it under [{name}], with its meaning or "other"',
            )
            for (name, code), count in self._counts.items()
        )[:MOST_PROBLEMS]
