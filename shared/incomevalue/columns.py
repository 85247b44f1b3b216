"""A table's columns are described once, and reading, checking and the docs all follow from that list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeVar

import polars as pl

T = TypeVar("T")
Kind = Literal["text", "id", "participant", "choice", "flag", "whole", "number", "money", "percent", "date"]

_DTYPES: dict[Kind, pl.DataType] = {
    "flag": pl.Boolean(),
    "whole": pl.Int32(),
    "number": pl.Float64(),
    "money": pl.Float64(),
    "percent": pl.Float64(),
    "date": pl.Date(),
}


@dataclass(frozen=True)
class Column:
    """This describes one column of a table that people give us."""

    name: str
    kind: Kind
    meaning: str = ""
    choices: tuple[str, ...] = ()
    #: Other ways to write a value, in lower case with spaces between words; None stands for an empty cell.
    spellings: dict[str, str | None] = field(default_factory=dict)
    #: Other headers that mean this column.
    aliases: tuple[str, ...] = ()
    #: A pattern for the unit that people write after the number.
    unit: str = ""
    #: How far back and ahead a date may lie, which settles the century of a two-digit year.
    years: tuple[int, int] = (60, 60)
    #: A percentage in this range, written with no % sign, was probably meant as something else.
    doubtful: tuple[float, float] | None = None
    #: Each cell is an observation of its own, so one that cannot be read is lost alone, and its row is kept.
    stands_alone: bool = False
    #: Where this other column is filled, an empty cell here is not zero; so a dash, which could be either, is refused.
    defaults_with: str = ""
    #: Where any of these other columns says something, a filler here draws a warning, which gives `empty_means`.
    empty_matters_with: tuple[str, ...] = ()
    empty_means: str = ""

    @cached_property
    def dtype(self) -> pl.DataType:
        if self.kind == "choice":
            return pl.Enum(self.choices)
        return _DTYPES.get(self.kind, pl.String())


def for_every_choice(choices: Sequence[str], table: Mapping[str, T]) -> Mapping[str, T]:
    """Return a table that has an entry for each of a column's choices, and for nothing else.

    Code that treats each choice in its own way makes its table with this, as its module loads. A choice that is added
    to the column then stops that code from loading, and is never treated as one of the others.
    """
    unhandled = set(choices) ^ set(table)
    if unhandled:
        raise NotImplementedError(f"a table and its column's choices differ in: {', '.join(sorted(unhandled))}")
    return table


def sex_column(name: str, meaning: str) -> Column:
    spellings: dict[str, str | None] = {"male": "M", "female": "F"}
    return Column(name, "choice", meaning, ("M", "F"), spellings, aliases=(name.replace("sex", "gender"),))
