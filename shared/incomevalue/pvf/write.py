"""This module writes PVF, PFF and PNF files: one for each carrier, distributor and kind, a batch at a time."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from incomevalue.errors import ArgumentError
from incomevalue.files.atomic import append_to
from incomevalue.files.fixed_width import Bytes
from incomevalue.pvf.encode import contract_records
from incomevalue.pvf.fields import LENGTH
from incomevalue.pvf.passthrough import passed_on_records
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRA, ENVELOPE, SUBMITTER, TRAILER

FileKind = Literal["pvf", "pff", "pnf"]
#: The columns that say which file a contract goes in.
PARTIES = ["carrier", "distributor"]
_LINE_BYTES = LENGTH + 1
#: The number of headers in a group, which are a record 10 and a record 12.
_GROUP_HEADERS = 2


def _in_cents(amounts: pl.Expr) -> pl.Expr:
    return (100 * amounts).round().cast(pl.Int128)


def sum_in_cents(amounts: pl.Series) -> int:
    """Return the exact sum of these amounts, in cents, as a control total."""
    return int(pl.select(_in_cents(pl.lit(amounts)).sum()).item())


class Encoded(NamedTuple):
    """These are the finished records of some contracts that all go in one file."""

    #: A row for each record, with its line end.
    text: Bytes
    contracts: int
    total_cents: int


def encode(valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool) -> dict[tuple[str, str], Encoded]:
    """Return the records of valued contracts, by carrier and distributor.

    They are all encoded together, so that the time does not grow with the number of files.
    """
    if valued.is_empty():
        return {}
    in_order = valued.sort(PARTIES, maintain_order=True)
    if "records" in valued.columns:
        contracts, lines = passed_on_records(in_order, profile, on, values_only=values_only)
    else:
        contracts, lines = contract_records(in_order, profile, on, values_only=values_only)

    by_contract = contracts.select(*PARTIES, cents=_in_cents(pl.col("income_value")), records=lines.counts)
    by_file = by_contract.group_by(PARTIES, maintain_order=True).agg(pl.len(), pl.col("cents", "records").sum())
    encoded = {}
    start = 0
    for carrier, distributor, contract_count, total_cents, record_count in by_file.rows():
        encoded[carrier, distributor] = Encoded(lines.text[start : start + record_count], contract_count, total_cents)
        start += record_count
    return encoded


@dataclass
class OutFile:
    """This is a file that is being written. The caller renames it once `finish` has made it whole."""

    #: A name that no distributor collects.
    path: Path
    kind: FileKind
    carrier: str
    distributor: str
    on: date
    profile: Profile
    test: bool
    envelope: bool
    contracts: int = 0
    total_cents: int = 0
    #: For a file that has only some of the contracts, the condition that picks them.
    only: pl.Expr | None = None
    #: Whether the file will be read as soon as it is finished.
    read_again: bool = False
    #: The headers and records of the groups that have their own dates, which `finish` writes last.
    _later_groups: list[bytes] = field(default_factory=list)
    _contracts_in_later_groups: int = 0

    def __post_init__(self) -> None:
        # The headers need the final counts, so for the time being they are only given room.
        header_count = _GROUP_HEADERS + 1 if self.envelope else _GROUP_HEADERS
        self.path.write_bytes(b" " * _LINE_BYTES * header_count)

    @property
    def stem(self) -> str:
        """Return the name that the finished file takes, without its ending."""
        return f"{self.carrier}-{self.distributor}-{self.on:%Y%m%d}"

    def append(self, encoded: Encoded) -> None:
        """Add contracts that were valued on the file's own date."""
        append_to(self.path, encoded.text.data, read_again=self.read_again)
        self.contracts += encoded.contracts
        self.total_cents += encoded.total_cents

    def add_group(self, on: date, encoded: Sequence[Encoded]) -> None:
        """Add contracts that were valued on another date. They follow the rest, under headers of their own."""
        contract_count = sum(part.contracts for part in encoded)
        record_count = _GROUP_HEADERS + sum(len(part.text) for part in encoded)
        self._later_groups.append(self._headers(on, record_count, contract_count).encode())
        self._later_groups += [part.text.tobytes() for part in encoded]
        self._contracts_in_later_groups += contract_count
        self.contracts += contract_count
        self.total_cents += sum(part.total_cents for part in encoded)

    def finish(self) -> None:
        """Fill in the headers, add any later groups, and sync the file to the disk."""
        first_group_records = self.path.stat().st_size // _LINE_BYTES
        if self.envelope:
            first_group_records -= 1
        opening = self._headers(self.on, first_group_records, self.contracts - self._contracts_in_later_groups)
        closing = ""
        if self.envelope:
            later_records = sum(map(len, self._later_groups)) // _LINE_BYTES
            opening = self._envelope_header() + opening
            closing = self._envelope_trailer(first_group_records + later_records)
        with self.path.open("r+b") as stream:
            stream.write(opening.encode())
            stream.seek(0, os.SEEK_END)
            stream.writelines([*self._later_groups, closing.encode()])
            stream.flush()
            os.fsync(stream.fileno())

    def _headers(self, on: date, record_count: int, contract_count: int) -> str:
        """Return a group's records 10 and 12. The count of records includes those two."""
        # With 72 random bits, neither a restore from a backup nor a second installation can repeat an id.
        transmission_id = f"{self.carrier}{on:%Y%m%d}{secrets.token_hex(9).upper()}"
        submitter = SUBMITTER.line(
            carrier=self.carrier,
            business_code="POV",
            transmission_id=transmission_id,
            total_count=record_count,
            valuation_date=f"{on:%Y%m%d}",
            test_indicator="T" if self.test else "P",
        )
        contra = CONTRA.line(
            distributor=self.distributor,
            associated_firm=self.distributor,
            submitted_count=contract_count,
            delivered_count=contract_count,
            event=self.kind.upper(),
        )
        return submitter + contra

    def _routing(self) -> dict[str, str]:
        return {"system_id": self.profile.system_id, "routing": f".E00.C{self.carrier}.S{self.carrier}"}

    def _envelope_header(self) -> str:
        today = f"{date.today():%m%d%Y}"
        return ENVELOPE.line(
            **self._routing(), date_mmddccyy=today, description="POSITIONS AND VALUATIONS", batch="000"
        )

    def _envelope_trailer(self, records_inside: int) -> str:
        count = records_inside + 2 if self.profile.count_includes_envelope else records_inside
        try:
            return TRAILER.line(**self._routing(), record_count=count)
        except OverflowError:
            raise ArgumentError(
                f"{self.stem}: {records_inside:,} records are more than an envelope can count"
            ) from None
