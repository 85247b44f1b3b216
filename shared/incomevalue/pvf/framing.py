"""The framing records stand around a file's contracts: the envelope, and the headers 10 and 12.

This module follows them through a received file, and checks the counts that they state.
"""

from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from incomevalue.pvf.record_layouts import CONTRA, SUBMITTER, TRAILER

#: The names of the records that wrap a whole file, by their bytes 2 to 5.
WRAPPERS = {b"DR.S": "HDR", b"ND.S": "END", b"TRAN": "1TRANS"}
#: A framing record, as its `line`, its `kind`, its fields, and the counts `records_before` and `contracts_before`.
FramingRecord = dict[str, Any]


class Heading(NamedTuple):
    """A heading is what the headers say of every contract from one line until the next framing record."""

    from_line: int
    carrier: str | None = None
    distributor: str | None = None
    valuation_date: date | None = None
    event: str | None = None
    test: bool | None = None
    reject_code: str | None = None


HEADING_SCHEMA = pl.Schema(
    {
        "from_line": pl.Int64,
        "carrier": pl.String,
        "distributor": pl.String,
        "valuation_date": pl.Date,
        "event": pl.String,
        "test": pl.Boolean,
        "reject_code": pl.String,
    }
)


class Framing:
    """This takes a file's framing records in order. It calls `report` with each problem's line, position and text."""

    def __init__(self, report: Callable[[int, str, str], None]) -> None:
        self._report = report
        #: The different headings that records 12 have started, without their lines.
        self.section_headings: set[Heading] = set()
        #: The heading since the latest framing record.
        self.heading = Heading(from_line=0)
        # These are the records HDR, 10 and 12 that are open, so that their counts have yet to be checked.
        self._envelope: FramingRecord | None = None
        self._submitter: FramingRecord | None = None
        self._contra: FramingRecord | None = None
        self._has_seen_submitter = False

    def follow(self, record: FramingRecord) -> Heading:
        """Close the headers that this record ends, open it if it is a header, and return the new heading."""
        kind = WRAPPERS.get(record["kind"], record["kind"][:2].decode())
        self._close_contra(record["contracts_before"])
        if kind != "12":
            self._close_submitter(record["records_before"])

        if kind == "10":
            self._submitter = record
            self._has_seen_submitter = True
        elif kind == "12":
            self._contra = record
            if not self._submitter:
                self._report(record["line"], "2-3", "this record 12 is under no record 10")
        elif kind == "HDR":
            if self._envelope:
                self._report(self._envelope["line"], "1-5", "this HDR has no END")
            self._envelope = record
        elif kind == "END":
            self._close_envelope(record)

        self.heading = self._heading_from(record["line"])
        if kind == "12":
            self.section_headings.add(self.heading._replace(from_line=0))
        return self.heading

    def finish(self, record_count: int, contract_count: int) -> None:
        """Close whatever is still open at the end of a file that had so many records and contracts."""
        self._close_contra(contract_count)
        self._close_submitter(record_count)
        if self._envelope:
            self._report(self._envelope["line"], "1-5", "this HDR has no END: the file is cut short")
        if not self._has_seen_submitter:
            self._report(1, "2-3", "the file has no record 10")

    def _heading_from(self, line: int) -> Heading:
        submitter = self._submitter or {}
        contra = self._contra or {}
        return Heading(
            from_line=line,
            carrier=_four_digits(submitter.get("carrier")),
            distributor=_four_digits(contra.get("distributor")),
            valuation_date=submitter.get("valuation_date"),
            event=contra.get("event"),
            test=submitter.get("test_indicator") == "T",
            reject_code=contra.get("reject_code") or submitter.get("reject_code"),
        )

    def _close_contra(self, contracts_so_far: int) -> None:
        contra = self._contra
        if contra is None:
            return
        self._contra = None
        stated = contra["submitted_count"]
        counted = contracts_so_far - contra["contracts_before"]
        # NSCC leaves out the contracts that it rejects, and then the delivered count is the one that holds.
        matches_delivered = counted > 0 and counted == contra["delivered_count"]
        if stated is not None and counted != stated and not matches_delivered:
            self._report(contra["line"], CONTRA["submitted_count"].place, _wrong_count(stated, counted, "contracts"))

    def _close_submitter(self, records_so_far: int) -> None:
        submitter = self._submitter
        if submitter is None:
            return
        self._submitter = None
        stated = submitter["total_count"]
        counted = records_so_far - submitter["records_before"]
        if stated is not None and counted != stated:
            self._report(submitter["line"], SUBMITTER["total_count"].place, _wrong_count(stated, counted, "records"))

    def _close_envelope(self, trailer: FramingRecord) -> None:
        """Check the trailer's count, which may or may not include the envelope's own two records."""
        envelope = self._envelope
        if envelope is None:
            self._report(trailer["line"], "1-5", "this END has no HDR")
            return
        self._envelope = None
        stated = trailer["record_count"]
        counted = trailer["records_before"] - envelope["records_before"] - 1
        if stated not in (counted, counted + 2):
            self._report(trailer["line"], TRAILER["record_count"].place, _wrong_count(stated or 0, counted, "records"))


def _four_digits(participant_number: int | None) -> str | None:
    return None if participant_number is None else f"{participant_number:04}"


def _wrong_count(stated: int, counted: int, things: str) -> str:
    message = f"the count says {stated:,} {things}, and there are {counted:,}"
    if counted < stated:
        message += "; is the file cut short?"
    return message
