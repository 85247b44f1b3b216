"""A received file's structure: which records make up each contract, under which headers, and whether all are there."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.parallel import ahead
from incomevalue.files.source import Source
from incomevalue.pvf.lines import as_ascii, line_blocks
from incomevalue.pvf.record_layouts import (
    CONTRA,
    CONTRACT,
    CONTRACT_ID,
    LENGTH,
    REJECT_CODE,
    SUBMITTER,
    TRAILER,
    Field,
    RecordLayout,
)
from incomevalue.pvf.spelling import AlteredText

c = pl.col
MOST_PROBLEMS = 1000
_MOST_RECORDS_A_CONTRACT = 100_000
#: Bytes 2 to 5 of a record tell its kind; these are all the kinds that are not part of a contract.
_FRAMING = {b"DR.S": "HDR", b"ND.S": "END", b"TRAN": "1TRANS"}
_PARTIES = pl.Schema(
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


class Problem(NamedTuple):
    line: int
    position: str
    problem: str

    def __str__(self) -> str:
        return f"line {self.line}, position {self.position}: {self.problem}"


class Section(NamedTuple):
    """What one record 12 heads, even if that is no contracts. `event` is PVF, PFF or PNF."""

    carrier: str | None
    distributor: str | None
    valuation_date: date | None
    event: str | None


def refuse_if_damaged(name: str, problems: list[Problem]) -> None:
    if problems:
        raise InputError("\n".join(f"{name}, {problem}" for problem in sorted(problems)[:10]))


@dataclass
class Chunk:
    """Whole contracts. In `records`, `contract` is the line of the record's 13-01, or null outside a contract."""

    records: pl.DataFrame
    contracts: pl.DataFrame

    def of(self, layout: RecordLayout) -> pl.DataFrame:
        return self._by_kind.get((layout.prefix[1:].encode(),), self.records[:0])

    @cached_property
    def _by_kind(self) -> dict[tuple[bytes, ...], pl.DataFrame]:
        return self.records.partition_by("kind", as_dict=True)


def is_a(layout: RecordLayout) -> pl.Expr:
    return c("kind") == layout.prefix[1:].encode()


@dataclass
class _Open:
    """A header whose count has yet to be checked."""

    line: int
    seen: int
    fields: dict[str, Any]


class Scan:
    """Iterate `chunks()` to its end; `problems` then holds whatever is wrong with the file's structure."""

    def __init__(self, source: Source, *, strict_ascii: bool = False) -> None:
        self.source, self._strict_ascii = source, strict_ascii
        self.problems: list[Problem] = []
        self.groups: set[Section] = set()
        self.altered = AlteredText()
        self._envelope: _Open | None = None
        self._group: _Open | None = None
        self._contra: _Open | None = None
        self._records = self._contracts = self._headers = 0
        self._parties: tuple[Any, ...] = (0, *[None] * (len(_PARTIES) - 1))

    def report(self, rows: pl.DataFrame, position: str, problem: str | pl.Expr) -> None:
        text = pl.lit(problem) if isinstance(problem, str) else problem
        for line, message in (
            rows.head(max(MOST_PROBLEMS - len(self.problems), 0)).select("line", _text=text).iter_rows()
        ):
            self.problems.append(Problem(line, position, message))

    def report_bad(self, rows: pl.DataFrame, field: Field, *, needed: bool = False) -> None:
        expected = "a date as YYYYMMDD" if field.picture == "date" else f"{field.width} digits"
        bad = rows.filter(field.read().is_null() if needed else field.is_bad())
        self.report(bad, field.place, pl.format(f"{field.name} is '{{}}', not {expected}", field.raw().fill_null("")))

    def chunks(self) -> Iterator[Chunk]:
        waiting = None
        for records in ahead(self._lines()):
            records = records if waiting is None else pl.concat([waiting, records])
            # The last contract may go on in the next block, and waits for it, with any header just before it.
            opening = pl.when(c("framing") | is_a(CONTRACT)).then("framing").forward_fill()
            starts = c("framing") | (is_a(CONTRACT) & ~opening.shift().fill_null(False))
            cut = records.select(starts.arg_true().last()).item() or 0
            waiting = records[cut:]
            if waiting.height > _MOST_RECORDS_A_CONTRACT:
                raise InputError(
                    f"{self.source.name}, line {waiting['line'][0]}: one contract has over 100,000 records"
                )
            if cut:
                yield self._chunk(records[:cut])
        if waiting is not None and waiting.height:
            yield self._chunk(waiting)
        self._close(self._records, self._contracts, "10")
        if self._envelope:
            self._note(self._envelope.line, "1-5", "this HDR has no END: the file is cut short")
        if not self._headers:
            self._note(1, "2-3", "the file has no record 10")

    def _note(self, line: int, position: str, problem: str) -> None:
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(Problem(line, position, problem))

    def _lines(self) -> Iterator[pl.DataFrame]:
        line, trimmed = 1, False
        for block in line_blocks(self.source):
            if not block.isascii():
                if self._strict_ascii:
                    self._report_non_ascii(block, line)
                block = as_ascii(block, line, self.altered)
            block = block.replace(b"\0", b" ")  # a mainframe's low values
            lines = pl.read_lines(block, name="record", row_index_name="line", row_index_offset=line)
            line += lines.height
            kind, size = c("record").bin.slice(1, 4), c("size")
            records = lines.select(c("line").cast(pl.Int64), c("record").cast(pl.Binary)).with_columns(
                kind=kind, size=c("record").bin.size()
            )
            if records.select(((size != LENGTH) | (c("kind") == b"    ")).any()).item():
                records = records.filter(c("record").cast(pl.String).str.strip_chars(" \x1a\r") != "")
                beyond = c("record").bin.slice(LENGTH).cast(pl.String).str.strip_chars(" ") != ""
                self.report(records.filter(beyond), "301", pl.format("the record has {} bytes, not 300", size))
                short = records.filter(size < LENGTH, c("kind") != b"TRAN", ~c("kind").is_in([b"DR.S", b"ND.S"]))
                if not block.endswith(b"\n") and not trimmed:
                    self.report(short, "1-300", pl.format("the file is cut short: its last record has {} bytes", size))
                trimmed = trimmed or short.height > 0
                records = records.with_columns(
                    c("record").cast(pl.String).str.head(LENGTH).str.pad_end(LENGTH).cast(pl.Binary), kind=kind
                )
            framing = (
                c("kind").is_in(list(_FRAMING)) | c("kind").bin.starts_with(b"10") | c("kind").bin.starts_with(b"12")
            )
            yield records.drop("size").with_columns(framing=framing)

    def _report_non_ascii(self, block: bytes, first_line: int) -> None:
        lines = pl.read_lines(
            block.decode("latin-1").encode(), name="record", row_index_name="line", row_index_offset=first_line
        )
        for line, at in (
            lines.select("line", c("record").str.find(r"[^\x00-\x7f]")).drop_nulls().head(MOST_PROBLEMS).iter_rows()
        ):
            self._note(line, str(at + 1), "this byte is not ASCII")

    def _chunk(self, records: pl.DataFrame) -> Chunk:
        opens = is_a(CONTRACT)
        start = pl.when(opens).then("line").when("framing").then(0).forward_fill()
        records = records.with_columns(contract=pl.when(start > 0).then(start), opens=opens)
        parties = pl.DataFrame([self._parties, *self._follow_headers(records)], _PARTIES, orient="row")
        self._records, self._contracts = self._records + records.height, self._contracts + int(records["opens"].sum())

        number, detail = CONTRACT_ID.bytes(), c("kind").bin.starts_with(b"13") & ~c("opens")
        if records.select((detail & ((number != number.shift()) | c("contract").is_null())).any()).item():
            astray = c("contract").is_null() | (number != pl.when("opens").then(number).forward_fill())
            self.report(
                records.filter(detail & astray),
                CONTRACT_ID.place,
                "this record does not follow its own contract's 13-01",
            )

        contracts = records.filter("opens").join_asof(
            parties, left_on="line", right_on="from_line", check_sortedness=False
        )
        self.report(
            contracts.filter(c("from_line").is_null() | c("distributor").is_null()),
            "2-5",
            "this contract is under no record 12",
        )
        if (marked := records.filter(REJECT_CODE.bytes() != b" " * REJECT_CODE.width)).height:
            codes = marked.select("contract", _reject_code()).drop_nulls().unique("contract", keep="first")
            contracts = contracts.update(codes, on="contract")
        return Chunk(records, contracts)

    def _follow_headers(self, records: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
        """Check each header's count as it closes, and yield the parties in force from each header on."""
        if not records["framing"].any():
            return
        counted = records.with_columns(
            records=pl.int_range(pl.len()) + self._records, contracts=c("opens").cum_sum() + self._contracts
        )
        headers = counted.filter("framing")
        for layout, names in (
            (SUBMITTER, ("carrier", "total_count", "valuation_date")),
            (CONTRA, ("distributor", "submitted_count")),
        ):
            for name in names:
                self.report_bad(
                    headers.filter(c("kind").bin.starts_with(layout.kind.encode())), layout[name], needed=True
                )
        fields = (field.read() for field in (*SUBMITTER.fields, *CONTRA.fields, TRAILER["record_count"]))
        for row in headers.select("line", "kind", "records", "contracts", _reject_code(), *fields).iter_rows(
            named=True
        ):
            kind, line = _FRAMING.get(row["kind"], row["kind"][:2].decode()), row["line"]
            self._close(row["records"], row["contracts"], kind)
            if kind == "10":
                self._group, self._headers = _Open(line, row["records"], row), self._headers + 1
            elif kind == "12":
                self._contra = _Open(line, row["contracts"], row)
                self.groups.add(Section(*self._current_parties()[:4]))
                if not self._group:
                    self._note(line, "2-3", "this record 12 is under no record 10")
            elif kind == "END":
                self._close_envelope(row)
            elif kind == "HDR":
                if self._envelope:
                    self._note(self._envelope.line, "1-5", "this HDR has no END")
                self._envelope = _Open(line, row["records"], row)
            self._parties = (line, *self._current_parties())
            yield self._parties

    def _current_parties(self) -> tuple[str | None, str | None, date | None, str | None, bool, str | None]:
        group, contra = (header.fields if header else {} for header in (self._group, self._contra))
        carrier, distributor = (
            None if n is None else f"{n:04}" for n in (group.get("carrier"), contra.get("distributor"))
        )
        rejected = contra.get("reject_code") or group.get("reject_code")
        test = group.get("test_indicator") == "T"
        return carrier, distributor, group.get("valuation_date"), contra.get("event"), test, rejected

    def _close(self, records: int, contracts: int, next_kind: str) -> None:
        if contra := self._contra:
            found, said = contracts - contra.seen, contra.fields["submitted_count"]
            # NSCC leaves out the contracts that it rejects, and then the delivered count is the one that holds.
            if said is not None and found != said and not (found and found == contra.fields["delivered_count"]):
                self._note(contra.line, CONTRA["submitted_count"].place, _miscount(said, found, "contracts"))
        self._contra = None
        if (group := self._group) and next_kind != "12":
            found, said = records - group.seen, group.fields["total_count"]
            if said is not None and found != said:
                self._note(group.line, SUBMITTER["total_count"].place, _miscount(said, found, "records"))
            self._group = None

    def _close_envelope(self, row: dict[str, Any]) -> None:
        if not self._envelope:
            self._note(row["line"], "1-5", "this END has no HDR")
        elif row["record_count"] not in (found := row["records"] - self._envelope.seen - 1, found + 2):
            self._note(
                row["line"], TRAILER["record_count"].place, _miscount(row["record_count"] or 0, found, "records")
            )
        self._envelope = None


def _reject_code() -> pl.Expr:
    return pl.when(REJECT_CODE.raw().str.contains("[^0 ]")).then(REJECT_CODE.raw())


def _miscount(said: int, found: int, things: str) -> str:
    return f"the count says {said:,} {things}, and there are {found:,}" + (
        "; is the file cut short?" if found < said else ""
    )
