"""This module gives a broker-dealer each contract's values from a received file, and checks that the file is sound."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.details import DETAILS_SCHEMA, DetailsReader
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_ID, CONTRACT_RECORDS, REJECT_CODE, VALUES
from incomevalue.pvf.scan import Chunk, Problem, Scan, Section, refuse_if_damaged
from incomevalue.pvf.slots import add_slot_columns, fields_in_use, read_slots
from incomevalue.pvf.unknown_codes import UnknownCodeCounts, find_unknown_codes

c = pl.col
#: The columns that every reading of a file gives.
VALUES_SCHEMA = pl.Schema(
    {
        "contract_id": pl.String(),
        "carrier": pl.String(),
        "distributor": pl.String(),
        "income_value": pl.Float64(),
        "valuation_date": pl.Date(),
        "cusip": pl.String(),
        "account_id": pl.String(),
        "premium": pl.Float64(),
        "actuarial_value": pl.Float64(),
        "commuted_value": pl.Float64(),
        "compensation_value": pl.Float64(),
    }
)
#: The columns from a contract's headers that come with its details.
_FROM_HEADERS = pl.Schema({"event": pl.String(), "test": pl.Boolean()})
#: The columns that are needed to report on a contract, and are then dropped.
_FOR_REPORTS = pl.Schema({"line": pl.Int64(), "reject_code": pl.String()})
#: A function that is called with each chunk, in any order, so that its caller need not read the file again.
ChunkHandler = Callable[[Chunk], None]


class Positions(NamedTuple):
    """This is what a received file holds, and what is wrong with it."""

    #: A row for each contract, but for those that NSCC has rejected.
    contracts: pl.DataFrame
    #: The damage to the file, such as a wrong count or a value that cannot be read.
    problems: list[Problem]
    #: The parties, date and kind of each of the file's records 12.
    sections: set[Section]
    #: A note on each contract that NSCC has rejected.
    rejected: list[Problem]
    #: Notes on the codes that the profile lacks, and on the details that cannot be read.
    unknown: list[Problem]


class _ChunkRead(NamedTuple):
    contracts: pl.DataFrame
    unknown_codes: pl.DataFrame
    unread_details: list[Problem]


def read_positions(
    source: Source, profile: Profile, *, details: DetailsReader | None = None, also: ChunkHandler | None = None
) -> Positions:
    """Read a file as far as it can be read. A contract with no `INV` has an empty value.

    The contracts have the columns of `VALUES_SCHEMA`. Given a function for `details`, they also have those of
    `DETAILS_SCHEMA`, and `event` and `test`.
    """
    return _read(Scan(source), profile, details=details, also=also)


def sound_positions(source: Source, profile: Profile) -> Positions:
    """Read a file, and raise FormatError if it is damaged. Use this where a missing contract would go unseen."""
    positions = read_positions(source, profile)
    refuse_if_damaged(source.name, positions.problems)
    return positions


def check_file(source: Source, profile: Profile) -> Positions:
    """Read a file, and also check every field whose picture we know, every byte, and for a contract sent twice."""
    return _read(Scan(source, strict_ascii=True), profile, thoroughly=True)


def _read(
    scan: Scan,
    profile: Profile,
    *,
    thoroughly: bool = False,
    details: DetailsReader | None = None,
    also: ChunkHandler | None = None,
) -> Positions:
    def read_chunk(chunk: Chunk) -> _ChunkRead:
        contracts = _read_values(scan, chunk, profile).hstack(chunk.contracts.select(*_FOR_REPORTS, *_FROM_HEADERS))
        if thoroughly:
            _check_fields(scan, chunk)
        if also:
            also(chunk)
        unread_details: list[Problem] = []
        if details:
            detail_columns, unread_details = details(chunk, profile)
            contracts = contracts.with_columns(detail_columns)
        return _ChunkRead(contracts, find_unknown_codes(chunk, profile), unread_details)

    schema = {**VALUES_SCHEMA, **DETAILS_SCHEMA, **_FROM_HEADERS} if details else VALUES_SCHEMA
    empty = pl.DataFrame(schema={**schema, **_FOR_REPORTS})
    parts = [empty]
    unknown_codes = UnknownCodeCounts()
    first_of_each_message: dict[str, Problem] = {}
    for part in in_parallel(read_chunk, scan.chunks()):
        parts.append(_compact(part.contracts.select(empty.columns)))
        unknown_codes.add(part.unknown_codes)
        for problem in part.unread_details:
            first_of_each_message.setdefault(problem.problem, problem)

    contracts = pl.concat(parts, how="diagonal")
    rejected = _rejected_by_nscc(contracts)
    if rejected:
        contracts = contracts.filter(c("reject_code").is_null())
    if thoroughly:
        is_repeat = ~pl.struct("contract_id", "carrier", "distributor", "valuation_date").is_first_distinct()
        scan.report(contracts.filter(is_repeat), CONTRACT_ID.place, "this contract is in the file twice")
    unknown = sorted([*unknown_codes.problems(), *first_of_each_message.values()])
    return Positions(contracts.select(*schema), sorted(set(scan.problems)), scan.sections, rejected, unknown)


def _compact(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows without their empty columns and in one piece, so that joining them to others copies nothing."""
    return rows.select(column.name for column in rows if column.count() or column.name == "line").rechunk()


def _rejected_by_nscc(contracts: pl.DataFrame) -> list[Problem]:
    rejected = contracts.drop_nulls("reject_code").select("line", "contract_id", "reject_code")
    return [
        Problem(line, REJECT_CODE.place, f"NSCC has rejected the contract {contract_id}, with the code {code}")
        for line, contract_id, code in rejected.rows()
    ]


def _check_fields(scan: Scan, chunk: Chunk) -> None:
    """Report each blank contract id, and each number or date that cannot be read."""
    scan.report(chunk.contracts.filter(CONTRACT_ID.text().is_null()), CONTRACT_ID.place, "contract_id is blank")
    for layout in CONTRACT_RECORDS:
        records = chunk.of(layout)
        typed_fields = [field for field in layout.fields if field.picture != "text"]
        for field in fields_in_use(records, typed_fields):
            scan.report_unreadable(records, field)


def _read_values(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """Return the columns of `VALUES_SCHEMA` for a chunk, and report each amount that is unreadable or given twice."""
    own_fields = [field.read() for field in CONTRACT.fields if field.name in VALUES_SCHEMA]
    contracts = chunk.contracts.select(*own_fields, "contract", "carrier", "distributor", "valuation_date")
    slots = read_slots(chunk, VALUES, profile)
    amounts = [column for column in VALUES.slot_columns if column in VALUES_SCHEMA]
    contracts, conflicts = add_slot_columns(contracts, slots, amounts)
    if conflicts.height or slots["unreadable"].any():
        given_twice = pl.format("{} is given twice, differently", "meaning")
        for amount, _ in VALUES.slots:
            unreadable = slots.filter("unreadable", start=amount.start)
            scan.report_unreadable(chunk.records.join(unreadable, on="line", how="semi"), amount)
            scan.report(conflicts.filter(start=amount.start), amount.place, given_twice)
    return contracts.select(VALUES_SCHEMA.names())
