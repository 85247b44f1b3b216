"""PVF, PFF and PNF files: one for each carrier, distributor and kind, built up a batch at a time."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.fixed_width import Bytes
from incomevalue.files.output import append_to
from incomevalue.pvf.encode import contract_records
from incomevalue.pvf.passthrough import passed_on
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRA, ENVELOPE, LENGTH, SUBMITTER, TRAILER

Kind = Literal["pvf", "pff", "pnf"]
PARTIES = ["carrier", "distributor"]


def _in_cents(amounts: pl.Expr) -> pl.Expr:
    return (100 * amounts).round().cast(pl.Int128)


def cents(amounts: pl.Series) -> int:
    """A control total, added exactly."""
    return int(pl.select(_in_cents(pl.lit(amounts)).sum()).item())


@dataclass
class OutFile:
    """A file under construction. `path` is a name that no distributor collects; the caller renames it when whole."""

    path: Path
    kind: Kind
    carrier: str
    distributor: str
    on: date
    profile: Profile
    test: bool
    envelope: bool
    contracts: int = 0
    total_cents: int = 0
    #: For a file that has only some of the contracts, which.
    only: pl.Expr | None = None
    #: Whether it is to be read as soon as it is finished.
    read_again: bool = False
    _groups: list[bytes] = field(default_factory=list)
    _in_groups: int = 0

    def __post_init__(self) -> None:
        self.path.write_bytes(b" " * (LENGTH + 1) * (2 + self.envelope))  # room for the headers, which need the counts

    @property
    def stem(self) -> str:
        return f"{self.carrier}-{self.distributor}-{self.on:%Y%m%d}"

    def append(self, encoded: "Encoded") -> None:
        append_to(self.path, encoded.text.data, read_again=self.read_again)
        self.contracts += encoded.contracts
        self.total_cents += encoded.total_cents

    def add_group(self, on: date, encoded: Sequence["Encoded"]) -> None:
        """Contracts with a valuation date of their own, which follow the rest under their own headers."""
        count, records = sum(some.contracts for some in encoded), sum(len(some.text) for some in encoded)
        self._groups += [self._headers(on, 2 + records, count).encode(), *(some.text.tobytes() for some in encoded)]
        self._in_groups += count
        self.contracts += count
        self.total_cents += sum(some.total_cents for some in encoded)

    def finish(self) -> None:
        """Fill in the headers, and see the file onto the disk."""
        records = self.path.stat().st_size // (LENGTH + 1) - self.envelope
        headers = self._headers(self.on, records, self.contracts - self._in_groups)
        records += sum(map(len, self._groups)) // (LENGTH + 1)
        opening, closing = self._envelope(records) if self.envelope else ("", "")
        with self.path.open("r+b") as stream:
            stream.write((opening + headers).encode())
            stream.seek(0, os.SEEK_END)
            stream.writelines([*self._groups, closing.encode()])
            stream.flush()
            os.fsync(stream.fileno())

    def _headers(self, on: date, records: int, contracts: int) -> str:
        return SUBMITTER.line(
            carrier=self.carrier,
            business_code="POV",
            # 72 random bits, so that no restore from a backup and no second installation can repeat an id
            transmission_id=f"{self.carrier}{on:%Y%m%d}{secrets.token_hex(9).upper()}",
            total_count=records,
            valuation_date=f"{on:%Y%m%d}",
            test_indicator="T" if self.test else "P",
        ) + CONTRA.line(
            distributor=self.distributor,
            associated_firm=self.distributor,
            submitted_count=contracts,
            delivered_count=contracts,
            event=self.kind.upper(),
        )

    def _envelope(self, records: int) -> tuple[str, str]:
        route = {"system_id": self.profile.system_id, "routing": f".E00.C{self.carrier}.S{self.carrier}"}
        try:
            closing = TRAILER.line(**route, record_count=records + 2 * self.profile.count_includes_envelope)
        except OverflowError:
            raise InputError(f"{self.stem}: {records:,} records are more than an envelope can count") from None
        today = f"{date.today():%m%d%Y}"
        return ENVELOPE.line(**route, date_mmddccyy=today, description="POSITIONS AND VALUATIONS", batch="000"), closing


class Encoded(NamedTuple):
    """Some contracts of one file. `text` has a row for each record."""

    text: Bytes
    contracts: int
    total_cents: int


def encode(valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool) -> dict[tuple[str, str], Encoded]:
    """By carrier and distributor. They are all encoded together, so that the time does not grow with their number."""
    if valued.is_empty():
        return {}
    in_order = valued.sort(PARTIES, maintain_order=True)
    records = passed_on if "records" in valued.columns else contract_records
    contracts, (text, counts) = records(in_order, profile, on, values_only=values_only)
    each = contracts.select(*PARTIES, cents=_in_cents(pl.col("income_value")), lines=counts)
    files = each.group_by(PARTIES, maintain_order=True).agg(pl.len(), pl.col("cents", "lines").sum())
    return {
        (carrier, distributor): Encoded(text[end - lines : end], count, total)
        for carrier, distributor, count, total, lines, end in files.with_columns(end=pl.col("lines").cum_sum()).rows()
    }
