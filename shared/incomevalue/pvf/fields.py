"""These classes describe a fixed-width record and its fields. The records themselves are in `record_layouts.py`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import polars as pl

#: The number of bytes in a record, without its line end.
LENGTH = 300
#: How a field holds its value. An amount has two implied decimals, a fraction has nine, and a date is YYYYMMDD.
Picture = Literal["text", "digits", "amount", "fraction", "date"]
#: For each picture with implied decimals, the whole number that stands for 1.
SCALES = {"amount": 100, "fraction": 10**9}


@dataclass(frozen=True)
class Field:
    """A field has a place in its record, and may carry a feed's column or hold a code.

    The methods that read it return expressions on the binary column `record`, which is padded to its full length.
    A caller that has already cut out the field's bytes can pass them as `cut`, so that they are cut only once.
    """

    name: str
    #: The position of its first byte, counted from 1.
    start: int
    width: int
    picture: Picture = "text"
    _: KW_ONLY
    #: Whether it carries the feed's column of the same name. In a party's record, that name takes the role's prefix.
    from_feed: bool = False
    #: The name of the profile's list that has its codes, if it holds a code.
    codes: str = ""
    #: Whether it is left empty when the profile lacks its code. Otherwise the contract is rejected.
    optional: bool = False
    #: Whether it holds a name, which is spelled in ASCII and cut to fit. Other text must fit as it is.
    is_name: bool = False

    @property
    def span(self) -> slice:
        """Return the slice of a record that the field takes up."""
        return slice(self.start - 1, self.start - 1 + self.width)

    @property
    def place(self) -> str:
        """Return its positions as a message shows them, such as `36-51`."""
        if self.width == 1:
            return str(self.start)
        return f"{self.start}-{self.start + self.width - 1}"

    def bytes(self) -> pl.Expr:
        return pl.col("record").bin.slice(self.start - 1, self.width).alias(self.name)

    def text(self, cut: pl.Expr | None = None) -> pl.Expr:
        """Return the field's characters without their padding, or null if it is blank."""
        content = self.bytes() if cut is None else cut
        return content.cast(pl.String).str.strip_chars(" ").replace("", None)

    def read(self, cut: pl.Expr | None = None) -> pl.Expr:
        """Return the typed value, or null if the field is blank or unreadable. A code is not decoded."""
        if self.picture == "text":
            return self.text(cut)
        content = self.bytes() if cut is None else cut
        number = content.cast(pl.String).cast(pl.UInt64, strict=False)
        if self.picture == "digits":
            return number.cast(pl.Int64)
        if self.picture == "date":
            # A number with under eight digits might be parsed as a date. It becomes 10000000, which is not one.
            eight_digits = number.clip(10**7).cast(pl.String)
            return eight_digits.str.to_date("%Y%m%d", strict=False, cache=False)
        return (number / SCALES[self.picture]).round(9)

    def is_blank(self, cut: pl.Expr | None = None) -> pl.Expr:
        """Return whether the field is empty. Mainframes leave a date empty by filling it with zeros."""
        content = self.bytes() if cut is None else cut
        blanks = [b" " * self.width]
        if self.picture == "date":
            blanks.append(b"0" * self.width)
        return content.is_in(blanks)

    def is_unreadable(self) -> pl.Expr:
        return self.read().is_null() & ~self.is_blank()

    def written(self, value: pl.Expr) -> pl.Expr:
        """Return a value as the text, or the whole number, that is to stand in the field."""
        if self.picture == "text":
            return value.cast(pl.String)
        if self.picture == "date":
            return value.dt.year() * 10_000 + value.dt.month().cast(pl.Int32) * 100 + value.dt.day()
        if self.picture == "digits":
            return value.cast(pl.Int64)
        return (value * SCALES[self.picture]).round().cast(pl.Int64)


class Slot(NamedTuple):
    """A slot holds any amount or any date. The code in its qualifier says which one that is."""

    value: Field
    qualifier: Field


@dataclass(frozen=True, eq=False)
class RecordLayout:
    """A layout lists the fields of one kind of record."""

    #: The record's number, such as `13-01`.
    kind: str
    title: str
    #: The characters that every such record starts with.
    prefix: str
    fields: tuple[Field, ...]
    _: KW_ONLY
    #: The record's slots, whose fields are also in `fields`.
    slots: tuple[Slot, ...] = ()
    #: The columns that go in the slots, in order. Each is a meaning in the profile's list of qualifiers.
    slot_columns: tuple[str, ...] = ()
    #: For a record that is written once for each party, the role that goes with each prefix of the feed's columns.
    roles: Mapping[str, str] = dataclasses.field(default_factory=dict)
    #: Whether a PFF, which has values only, has this record.
    in_pff: bool = False

    def __getitem__(self, name: str) -> Field:
        for field in self.fields:
            if field.name == name:
                return field
        raise KeyError(f"record {self.kind} has no field {name}")

    @property
    def kind_bytes(self) -> bytes:
        """Return bytes 2 to 5 of a contract's record, which tell its kind. Byte 1 depends on the sender."""
        return self.prefix[1:].encode()

    @property
    def qualifiers(self) -> str:
        """Return the name of the profile's list that has the qualifiers of this record's slots."""
        return self.slots[0].qualifier.codes

    def line(self, **values: str | int) -> str:
        """Return one record, with its line end, from plain values. A date is given as its digits."""
        line = self.prefix.ljust(LENGTH)
        for name, value in values.items():
            field = self[name]
            text = str(value).ljust(field.width) if field.picture == "text" else str(value).zfill(field.width)
            if len(text) > field.width:
                raise OverflowError(f"{value} does not fit in {name} of record {self.kind}")
            line = line[: field.span.start] + text + line[field.span.stop :]
        return line + "\n"
