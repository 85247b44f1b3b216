"""The 300-byte records, as tables of fields. Reading, writing, checking and the docs all follow from these.

Only the fields that we write, read or check are listed. All else is filler to us: blank when we write, and passed on
untouched when we read.
"""

from dataclasses import dataclass
from typing import Literal

import polars as pl

LENGTH = 300
Picture = Literal["text", "digits", "amount", "fraction", "date"]
_SCALE = {"digits": 1, "amount": 100, "fraction": 10**9}


@dataclass(frozen=True)
class Field:
    """`start` counts from 1. An amount has two implied decimals, and a fraction nine."""

    name: str
    start: int
    width: int
    picture: Picture = "text"

    def bytes(self) -> pl.Expr:
        """From the binary column `record`, which has been padded to its full length."""
        return pl.col("record").bin.slice(self.start - 1, self.width).alias(self.name)

    def raw(self, cut: pl.Expr | None = None) -> pl.Expr:
        """As text; null if blank. `cut` is its `bytes`, for a caller that needs them more than once."""
        return (self.bytes() if cut is None else cut).cast(pl.String).str.strip_chars(" ").replace("", None)

    def read(self, cut: pl.Expr | None = None) -> pl.Expr:
        """The typed value; null if it is blank or unreadable."""
        if self.picture == "text":
            return self.raw(cut)
        digits = (self.bytes() if cut is None else cut).cast(pl.String).cast(pl.UInt64, strict=False)
        if self.picture == "date":
            whole = digits.clip(10**7).cast(pl.String)  # which makes no date of one that is too short
            return whole.str.to_date("%Y%m%d", strict=False, cache=False)
        return digits.cast(pl.Int64) if self.picture == "digits" else (digits / _SCALE[self.picture]).round(9)

    def is_blank(self, cut: pl.Expr | None = None) -> pl.Expr:
        """A date of all zeros is a mainframe's way to leave it empty."""
        blanks = [b" " * self.width, *([b"0" * self.width] if self.picture == "date" else [])]
        return (self.bytes() if cut is None else cut).is_in(blanks)

    def is_bad(self) -> pl.Expr:
        return self.read().is_null() & ~self.is_blank()

    def written(self, value: pl.Expr) -> pl.Expr:
        """As the text, or the whole number, that is to stand in the field."""
        if self.picture == "text":
            return value.cast(pl.String)
        if self.picture == "date":
            return value.dt.year() * 10_000 + value.dt.month().cast(pl.Int32) * 100 + value.dt.day()
        return (value if self.picture == "digits" else (value * _SCALE[self.picture]).round()).cast(pl.Int64)

    @property
    def place(self) -> str:
        return f"{self.start}-{self.start + self.width - 1}" if self.width > 1 else str(self.start)


@dataclass(frozen=True)
class RecordLayout:
    kind: str
    title: str
    prefix: str
    fields: tuple[Field, ...]

    def __getitem__(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def line(self, **values: str | int) -> str:
        """One record from plain values; a date is given as its digits."""
        line = self.prefix.ljust(LENGTH)
        for name, value in values.items():
            field = self[name]
            text = str(value).ljust(field.width) if field.picture == "text" else str(value).zfill(field.width)
            if len(text) > field.width:
                raise OverflowError(f"{value} does not fit in {name} of record {self.kind}")
            line = line[: field.start - 1] + text + line[field.start - 1 + field.width :]
        return line + "\n"


CONTRACT_ID = Field("contract_id", 6, 30)
#: NSCC sets it, in any record, on what it has turned down.
REJECT_CODE = Field("reject_code", 289, 12)
#: The amount or date, and its qualifier.
VALUE_SLOTS = tuple(
    (Field(f"value_{n + 1}", 36 + 20 * n, 16, "amount"), Field(f"value_{n + 1}_qualifier", 52 + 20 * n, 3))
    for n in range(5)
)
DATE_SLOTS = tuple(
    (Field(f"date_{n + 1}", 36 + 12 * n, 8, "date"), Field(f"date_{n + 1}_qualifier", 44 + 12 * n, 3))
    for n in range(20)
)


def _detail(number: str, title: str, *fields: Field) -> RecordLayout:
    return RecordLayout(f"13-{number}", title, f"C13{number}", (CONTRACT_ID, *fields))


SUBMITTER = RecordLayout(
    "10",
    "Submitting header",
    "C10",
    (
        Field("carrier", 4, 4, "digits"),
        Field("business_code", 8, 3),
        Field("transmission_id", 11, 30),
        Field("total_count", 41, 12, "digits"),
        Field("valuation_date", 53, 8, "date"),
        Field("test_indicator", 61, 1),
    ),
)
CONTRA = RecordLayout(
    "12",
    "Contra record",
    "C12",
    (
        Field("distributor", 4, 4, "digits"),
        Field("associated_firm", 8, 4),
        Field("submitted_count", 12, 10, "digits"),
        Field("delivered_count", 22, 10, "digits"),
        Field("event", 32, 3),
    ),
)
CONTRACT = _detail(
    "01",
    "Contract",
    Field("cusip", 36, 9),
    Field("status", 45, 2),
    Field("account_id", 129, 30),
    Field("tax_status", 159, 4),
    Field("product_type", 163, 3),
)
VALUES = _detail("02", "Contract valuation", *(field for slot in VALUE_SLOTS for field in slot))
AGENT = _detail("05", "Contract agent", Field("advisor_id", 36, 20), Field("advisor_name", 60, 105))
DATES = _detail("06", "Contract dates", *(field for slot in DATE_SLOTS for field in slot))
PARTY = _detail(
    "09",
    "Contract party",
    Field("last_name", 36, 35),
    Field("first_name", 71, 25),
    Field("entity_name", 36, 105),
    Field("role", 141, 2),
    Field("birth_date", 165, 8, "date"),
    Field("is_entity", 176, 1),
    Field("sex", 180, 1),
)
PAYOUT = _detail(
    "11",
    "Contract annuitization",
    Field("payment", 36, 16, "amount"),
    Field("frequency", 55, 3),
    Field("payout_option", 58, 2),
    Field("lives", 60, 1),
    Field("payout_type", 61, 1),
    Field("certain_period", 62, 4, "digits"),
    Field("increase", 66, 10, "fraction"),
    Field("assumed_interest", 76, 10, "fraction"),
    Field("primary_adjustment", 87, 1),
    Field("primary_share", 88, 10, "fraction"),
    Field("joint_adjustment", 98, 1),
    Field("joint_share", 99, 10, "fraction"),
    Field("certain_unit", 127, 3),
    Field("first_payment_date", 137, 8, "date"),
    Field("last_payment_date", 145, 8, "date"),
    Field("premium_returned", 153, 10, "fraction"),
    Field("change_date", 163, 8, "date"),
    Field("change_amount", 171, 16, "amount"),
    Field("change_type", 187, 2),
    Field("change_direction", 189, 1),
    Field("change_frequency", 190, 2),
)
_ROUTING = (Field("system_id", 6, 5), Field("routing", 11, 16))
ENVELOPE = RecordLayout(
    "HDR",
    "Datatrak header",
    "HDR.S",
    (*_ROUTING, Field("date_mmddccyy", 27, 8), Field("description", 35, 25), Field("batch", 61, 3)),
)
TRAILER = RecordLayout("END", "Datatrak trailer", "END.S", (*_ROUTING, Field("record_count", 27, 7, "digits")))
LAYOUTS = (SUBMITTER, CONTRA, CONTRACT, VALUES, AGENT, DATES, PARTY, PAYOUT, ENVELOPE, TRAILER)
