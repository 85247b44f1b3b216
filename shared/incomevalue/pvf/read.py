"""What a broker-dealer wants from a received file: each contract's values, and whether the file is sound."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.details import DETAILS, Details
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_ID, LAYOUTS, REJECT_CODE, VALUE_SLOTS, VALUES
from incomevalue.pvf.scan import Chunk, Problem, Scan, Section, refuse_if_damaged
from incomevalue.pvf.slots import UnknownCodes, in_use, qualified, spread, unknown_codes

c = pl.col
_VALUES = ("income_value", "premium", "actuarial_value", "commuted_value", "compensation_value")
VALUED = pl.Schema(
    dict.fromkeys(("contract_id", "carrier", "distributor"), pl.String())
    | {"income_value": pl.Float64(), "valuation_date": pl.Date()}
    | dict.fromkeys(("cusip", "account_id"), pl.String())
    | dict.fromkeys(_VALUES[1:], pl.Float64())
)
#: Of the headers that a contract stands under.
HEADED = pl.Schema({"event": pl.String(), "test": pl.Boolean()})
#: Is shown each chunk, in any order, so that the file need not be read again.
Also = Callable[[Chunk], None]


class Positions(NamedTuple):
    """A contract that NSCC has turned down is in `rejected`, and not in `contracts`."""

    contracts: pl.DataFrame
    problems: list[Problem]
    groups: set[Section]
    rejected: list[Problem]
    #: What stands under codes that the profile lacks, and details that cannot be read.
    unknown: list[Problem]


def read_positions(
    source: Source, profile: Profile, *, details: Details | None = None, also: Also | None = None
) -> Positions:
    """A row for each contract, as in VALUED and, if asked, DETAILS and HEADED. One with no `INV` has no value."""
    return _read(Scan(source), profile, details=details, also=also)


def sound_positions(source: Source, profile: Profile) -> Positions:
    """For a use where a missing contract would go unseen: a damaged file is refused."""
    positions = read_positions(source, profile)
    refuse_if_damaged(source.name, positions.problems)
    return positions


def check_file(source: Source, profile: Profile) -> Positions:
    """As `read_positions`, looking also at every field whose picture we know, and for a contract sent twice."""
    return _read(Scan(source, strict_ascii=True), profile, thoroughly=True)


def _read(
    scan: Scan, profile: Profile, *, thoroughly: bool = False, details: Details | None = None, also: Also | None = None
) -> Positions:
    def read(chunk: Chunk) -> tuple[pl.DataFrame, pl.DataFrame, list[Problem]]:
        rows = _positions(scan, chunk, profile).hstack(chunk.contracts.select("line", "reject_code", *HEADED))
        if thoroughly:
            _check_fields(scan, chunk)
        if also:
            also(chunk)
        more, unread = details(chunk, profile) if details else (pl.DataFrame(), [])
        return rows.with_columns(more), unknown_codes(chunk, profile), unread

    schema = {**VALUED, **DETAILS, **HEADED} if details else VALUED
    parts = [pl.DataFrame(schema={**schema, "line": pl.Int64(), "reject_code": pl.String()})]
    unknown, first_unread = UnknownCodes(), dict[str, Problem]()
    for rows, codes, unread in in_parallel(read, scan.chunks()):
        parts.append(_compact(rows.select(parts[0].columns)))
        unknown.add(codes)
        first_unread = {problem.problem: problem for problem in unread} | first_unread
    contracts = pl.concat(parts, how="diagonal")
    rejected = [
        Problem(line, REJECT_CODE.place, f"NSCC has rejected the contract {contract}, with the code {code}")
        for line, contract, code in contracts.drop_nulls("reject_code")
        .select("line", "contract_id", "reject_code")
        .rows()
    ]
    contracts = contracts.filter(c("reject_code").is_null()) if rejected else contracts
    if thoroughly:
        again = ~pl.struct("contract_id", "carrier", "distributor", "valuation_date").is_first_distinct()
        scan.report(contracts.filter(again), CONTRACT_ID.place, "this contract is in the file twice")
    unused = sorted([*unknown.problems(), *first_unread.values()])
    return Positions(contracts.select(*schema), sorted(set(scan.problems)), scan.groups, rejected, unused)


def _compact(rows: pl.DataFrame) -> pl.DataFrame:
    """Without its empty columns, and in one piece, so that joining it to others copies nothing."""
    return rows.select(column.name for column in rows if column.count() or column.name == "line").rechunk()


def _check_fields(scan: Scan, chunk: Chunk) -> None:
    scan.report(chunk.contracts.filter(CONTRACT_ID.raw().is_null()), CONTRACT_ID.place, "contract_id is blank")
    for layout in (layout for layout in LAYOUTS if CONTRACT_ID in layout.fields):
        rows = chunk.of(layout)
        for field in in_use(rows, (field for field in layout.fields if field.picture != "text")):
            scan.report_bad(rows, field)


def _positions(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    found = qualified(chunk.of(VALUES), VALUE_SLOTS, profile.meanings("value_qualifier"))
    named = chunk.contracts.select(
        *(CONTRACT[name].read() for name in ("contract_id", "cusip", "account_id")),
        c("contract", "carrier", "distributor", "valuation_date"),
    )
    contracts, conflicts = spread(named, found, _VALUES)
    if conflicts.height or found["bad"].any():
        for value, _ in VALUE_SLOTS:
            scan.report_bad(chunk.records.join(found.filter("bad", start=value.start), on="line", how="semi"), value)
            scan.report(
                conflicts.filter(start=value.start), value.place, pl.format("{} is given twice, differently", "meaning")
            )
    return contracts.select(VALUED.names())
