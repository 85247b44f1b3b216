"""This module finds the amounts, dates and parties of a received file whose codes are not in the profile."""

from collections import Counter

import polars as pl

from incomevalue.pvf.carried import SLOTTED_RECORDS
from incomevalue.pvf.fields import Field
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import PARTY
from incomevalue.pvf.scan import MAX_PROBLEMS, Chunk, Problem
from incomevalue.pvf.slots import slots_in_use

c = pl.col
_SCHEMA = {"contract": pl.Int64, "line": pl.Int64, "position": pl.String, "list": pl.String, "code": pl.String}


def find_unknown_codes(chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """Return the `contract`, `line`, `position` and `code` of each, and the profile's `list` that lacks the code.

    A slot that is blank or zero holds nothing, so its qualifier does not matter.
    """
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for layout in SLOTTED_RECORDS:
        records = chunk.of(layout)
        matters = {}
        for value, qualifier in slots_in_use(records, layout):
            matters[qualifier] = ~value.bytes().is_in([b" " * value.width, b"0" * value.width])
        parts += _unlisted_codes(records, matters, profile)
    parts += _unlisted_codes(chunk.of(PARTY), {PARTY["role"]: pl.lit(True)}, profile)
    return pl.concat(parts).drop_nulls("contract")


def _unlisted_codes(records: pl.DataFrame, matters: dict[Field, pl.Expr], profile: Profile) -> list[pl.DataFrame]:
    """Look in each coded field of `matters`, in the records where its condition holds."""
    conditions = {}
    for field, condition in matters.items():
        listed = [code.ljust(field.width).encode() for code in profile.meanings(field.codes)]
        conditions[field.name] = condition & ~field.bytes().is_in(listed)
    is_unlisted = records.select(**conditions)

    parts = []
    for field in matters:
        if is_unlisted[field.name].any():
            unlisted = records.filter(is_unlisted[field.name])
            code = field.text().fill_null("")
            parts.append(
                unlisted.select("contract", "line", position=pl.lit(field.place), list=pl.lit(field.codes), code=code)
            )
    return parts


def _thing_coded_by(list_name: str) -> str:
    for layout in SLOTTED_RECORDS:
        if layout.qualifiers == list_name:
            return "a date" if layout.slots[0].value.picture == "date" else "an amount"
    return "a party"


class UnknownCodeCounts:
    """This counts each unknown code through a file, and remembers where it was first seen."""

    def __init__(self) -> None:
        # Both are keyed by the list's name and the code.
        self._counts: Counter[tuple[str, str]] = Counter()
        self._first_places: dict[tuple[str, str], tuple[int, str]] = {}

    def add(self, unknown: pl.DataFrame) -> None:
        """Count what `find_unknown_codes` gave for the file's next chunk."""
        by_code = unknown.sort("line").group_by("list", "code").agg(pl.len(), c("line", "position").first())
        for list_name, code, count, line, position in by_code.iter_rows():
            self._counts[list_name, code] += count
            self._first_places.setdefault((list_name, code), (line, position))

    def problems(self) -> list[Problem]:
        """Return a problem for each code, in the order of the file."""
        problems = []
        for (list_name, code), count in self._counts.items():
            line, position = self._first_places[list_name, code]
            message = (
                f"{_thing_coded_by(list_name)} under the code {code!r}, which is not in the profile, is not used "
                f'({count:,} in all); add it under [{list_name}], with its meaning or "other"'
            )
            problems.append(Problem(line, position, message))
        return sorted(problems)[:MAX_PROBLEMS]
