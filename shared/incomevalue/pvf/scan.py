"""A scan divides a received file into chunks of whole contracts, and finds whatever is wrong with its structure."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.parallel import prefetch
from incomevalue.files.source import Source
from incomevalue.pvf.fields import LENGTH, Field, RecordLayout
from incomevalue.pvf.framing import HEADING_SCHEMA, WRAPPERS, Framing, Heading
from incomevalue.pvf.lines import line_blocks
from incomevalue.pvf.non_ascii import as_ascii
from incomevalue.pvf.record_layouts import CONTRA, CONTRACT, CONTRACT_ID, REJECT_CODE, SUBMITTER, TRAILER
from incomevalue.pvf.spelling import AlteredText

c = pl.col
#: The most problems that are kept for one file.
MAX_PROBLEMS = 1000
_MAX_RECORDS_IN_A_CONTRACT = 100_000
#: Bytes 2 to 5 of a record, which tell its kind.
_KIND = c("record").bin.slice(1, 4)
_IS_WRAPPER = c("kind").is_in(list(WRAPPERS))
_IS_FRAMING = _IS_WRAPPER | c("kind").bin.starts_with(b"10") | c("kind").bin.starts_with(b"12")
#: NSCC's reject code. It is null if the field has only zeros and spaces.
_REJECT_CODE = pl.when(REJECT_CODE.text().str.contains("[^0 ]")).then(REJECT_CODE.text())
_REQUIRED_HEADER_FIELDS = {
    SUBMITTER: ("carrier", "total_count", "valuation_date"),
    CONTRA: ("distributor", "submitted_count"),
}


class Problem(NamedTuple):
    """A problem is something wrong at one place in a received file."""

    line: int
    position: str
    problem: str

    def __str__(self) -> str:
        return f"line {self.line}, position {self.position}: {self.problem}"


class Section(NamedTuple):
    """A section is what one record 12 heads, even if that is no contracts."""

    carrier: str | None
    distributor: str | None
    valuation_date: date | None
    #: The kind of file: PVF, PFF or PNF.
    event: str | None


def refuse_if_damaged(name: str, problems: list[Problem]) -> None:
    """Raise FormatError with a file's first ten problems, if it has any."""
    if problems:
        raise FormatError("\n".join(f"{name}, {problem}" for problem in sorted(problems)[:10]))


@dataclass
class Chunk:
    """A chunk is a part of a file that has only whole contracts."""

    #: Every record, with its `line`, its bytes as `record`, its `kind`, whether it is `framing` and whether it `opens`
    #: a contract. `contract` is the line of the record's 13-01, and is null outside a contract.
    records: pl.DataFrame
    #: The records 13-01, with the columns of their `Heading`. `reject_code` may come from any of a contract's records.
    contracts: pl.DataFrame

    def of(self, layout: RecordLayout) -> pl.DataFrame:
        """Return the records of one kind."""
        return self._by_kind.get((layout.kind_bytes,), self.records[:0])

    @cached_property
    def _by_kind(self) -> dict[tuple[bytes, ...], pl.DataFrame]:
        return self.records.partition_by("kind", as_dict=True)


def is_a(layout: RecordLayout) -> pl.Expr:
    """Return whether each of a chunk's records is of this kind."""
    return c("kind") == layout.kind_bytes


class Scan:
    """A scan reads one file, once. `problems` and `sections` are complete when `chunks` has run to its end.

    With `strict_ascii`, a byte that is not ASCII is a problem. In any case it is replaced, and noted in `altered`.
    """

    def __init__(self, source: Source, *, strict_ascii: bool = False) -> None:
        self.source = source
        self.problems: list[Problem] = []
        self.altered = AlteredText()
        self._strict_ascii = strict_ascii
        self._framing = Framing(self._report_line)
        self._record_count = 0
        self._contract_count = 0
        self._has_seen_short_record = False

    @property
    def sections(self) -> set[Section]:
        return {
            Section(heading.carrier, heading.distributor, heading.valuation_date, heading.event)
            for heading in self._framing.section_headings
        }

    def report(self, rows: pl.DataFrame, position: str, problem: str | pl.Expr) -> None:
        """Add a problem at this position for the `line` of each of these rows."""
        message = pl.lit(problem) if isinstance(problem, str) else problem
        room = max(MAX_PROBLEMS - len(self.problems), 0)
        for line, text in rows.head(room).select("line", message=message).iter_rows():
            self.problems.append(Problem(line, position, text))

    def report_unreadable(self, records: pl.DataFrame, field: Field, *, required: bool = False) -> None:
        """Add a problem for each record whose number or date cannot be read or, if it is `required`, is blank."""
        is_wrong = field.read().is_null() if required else field.is_unreadable()
        expected = "a date as YYYYMMDD" if field.picture == "date" else f"{field.width} digits"
        message = pl.format(f"{field.name} is '{{}}', not {expected}", field.text().fill_null(""))
        self.report(records.filter(is_wrong), field.place, message)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the file in chunks. A block's last contract may go on in the next block, so it is held back."""
        held_back = None
        for records in prefetch(self._blocks_of_records()):
            if held_back is not None:
                records = pl.concat([held_back, records])
            cut = _start_of_last_contract(records)
            held_back = records[cut:]
            if held_back.height > _MAX_RECORDS_IN_A_CONTRACT:
                line = held_back["line"][0]
                raise FormatError(
                    f"{self.source.name}, line {line}: one contract has over {_MAX_RECORDS_IN_A_CONTRACT:,} records"
                )
            if cut:
                yield self._make_chunk(records[:cut])
        if held_back is not None and held_back.height:
            yield self._make_chunk(held_back)
        self._framing.finish(self._record_count, self._contract_count)

    def _report_line(self, line: int, position: str, problem: str) -> None:
        if len(self.problems) < MAX_PROBLEMS:
            self.problems.append(Problem(line, position, problem))

    def _blocks_of_records(self) -> Iterator[pl.DataFrame]:
        """Yield the file's records a block at a time, each in ASCII and of full length, without any blank lines."""
        first_line = 1
        for block in line_blocks(self.source):
            if not block.isascii():
                if self._strict_ascii:
                    self._report_non_ascii(block, first_line)
                block = as_ascii(block, first_line, self.altered)
            block = block.replace(b"\0", b" ")  # A mainframe may leave zero bytes for spaces.
            lines = pl.read_lines(block, name="record", row_index_name="line", row_index_offset=first_line)
            first_line += lines.height

            records = lines.select(c("line").cast(pl.Int64), c("record").cast(pl.Binary))
            records = records.with_columns(kind=_KIND, size=c("record").bin.size())
            is_irregular = (c("size") != LENGTH) | (c("kind") == b"    ")
            if records.select(is_irregular.any()).item():
                records = self._to_full_length(records, has_line_end=block.endswith(b"\n"))
            yield records.drop("size").with_columns(framing=_IS_FRAMING)

    def _to_full_length(self, records: pl.DataFrame, *, has_line_end: bool) -> pl.DataFrame:
        """Drop blank lines, pad short records and cut long ones. Report those that may have lost something."""
        text = c("record").cast(pl.String)
        records = records.filter(text.str.strip_chars(" \x1a\r") != "")
        runs_past_the_end = c("record").bin.slice(LENGTH).cast(pl.String).str.strip_chars(" ") != ""
        self.report(records.filter(runs_past_the_end), "301", pl.format("the record has {} bytes, not 300", "size"))

        # Some senders strip trailing spaces. So a short last record shows a cut only if no earlier one was short.
        short = records.filter(c("size") < LENGTH, ~_IS_WRAPPER)
        if not has_line_end and not self._has_seen_short_record:
            self.report(short, "1-300", pl.format("the file is cut short: its last record has {} bytes", "size"))
        if short.height:
            self._has_seen_short_record = True
        return records.with_columns(text.str.head(LENGTH).str.pad_end(LENGTH).cast(pl.Binary))

    def _report_non_ascii(self, block: bytes, first_line: int) -> None:
        """Report the first byte in each line that is not ASCII."""
        as_utf8 = block.decode("latin-1").encode()
        lines = pl.read_lines(as_utf8, name="record", row_index_name="line", row_index_offset=first_line)
        offsets = lines.select("line", c("record").str.find(r"[^\x00-\x7f]")).drop_nulls()
        for line, offset in offsets.head(MAX_PROBLEMS).iter_rows():
            self._report_line(line, str(offset + 1), "this byte is not ASCII")

    def _make_chunk(self, records: pl.DataFrame) -> Chunk:
        """Give each record its contract, and each contract what its headers say."""
        opens = is_a(CONTRACT)
        line_of_contract = pl.when(opens).then("line").when("framing").then(0).forward_fill()
        records = records.with_columns(contract=pl.when(line_of_contract > 0).then(line_of_contract), opens=opens)

        headings = [self._framing.heading]
        if records["framing"].any():
            headings += self._follow_framing(records)
        self._record_count += records.height
        self._contract_count += int(records["opens"].sum())
        self._report_strays(records)

        contracts = records.filter("opens").join_asof(
            pl.DataFrame(headings, HEADING_SCHEMA, orient="row"),
            left_on="line",
            right_on="from_line",
            check_sortedness=False,
        )
        self.report(contracts.filter(c("distributor").is_null()), "2-5", "this contract is under no record 12")

        marked = records.filter(REJECT_CODE.bytes() != b" " * REJECT_CODE.width)
        if marked.height:
            reject_codes = marked.select("contract", _REJECT_CODE).drop_nulls().unique("contract", keep="first")
            contracts = contracts.update(reject_codes, on="contract")
        return Chunk(records, contracts)

    def _follow_framing(self, records: pl.DataFrame) -> list[Heading]:
        """Check the framing records among these, and return the heading that each of them starts."""
        framing = records.with_columns(
            records_before=pl.int_range(pl.len()) + self._record_count,
            contracts_before=c("opens").cum_sum() + self._contract_count,
        ).filter("framing")
        for layout, names in _REQUIRED_HEADER_FIELDS.items():
            headers = framing.filter(c("kind").bin.starts_with(layout.kind.encode()))
            for name in names:
                self.report_unreadable(headers, layout[name], required=True)

        # Every record is read with the fields of every kind. `Framing` uses only those of the record's own kind.
        fields = [field.read() for field in (*SUBMITTER.fields, *CONTRA.fields, TRAILER["record_count"])]
        parsed = framing.select("line", "kind", "records_before", "contracts_before", _REJECT_CODE, *fields)
        return [self._framing.follow(record) for record in parsed.iter_rows(named=True)]

    def _report_strays(self, records: pl.DataFrame) -> None:
        """Report each record 13 that does not have the id of the 13-01 before it."""
        contract_id = CONTRACT_ID.bytes()
        is_later_record = c("kind").bin.starts_with(b"13") & ~c("opens")
        is_outside_contracts = c("contract").is_null()
        # Comparing each record with the one before is quick, and in a sound file it is enough.
        may_be_stray = is_outside_contracts | (contract_id != contract_id.shift())
        if records.select((is_later_record & may_be_stray).any()).item():
            is_stray = is_outside_contracts | (contract_id != pl.when("opens").then(contract_id).forward_fill())
            strays = records.filter(is_later_record & is_stray)
            self.report(strays, CONTRACT_ID.place, "this record does not follow its own contract's 13-01")


def _start_of_last_contract(records: pl.DataFrame) -> int:
    """Return the row of the last 13-01 or framing record. A section's first contract starts with its header."""
    is_boundary = c("framing") | is_a(CONTRACT)
    last_boundary_was_framing = pl.when(is_boundary).then("framing").forward_fill().shift().fill_null(False)
    is_start = c("framing") | (is_a(CONTRACT) & ~last_boundary_was_framing)
    return int(records.select(is_start.arg_true().last()).item() or 0)
