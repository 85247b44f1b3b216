"""What a broker-dealer wants from a received file: each contract's values, and whether the file is sound."""

from typing import NamedTuple

import polars as pl

from incomevalue.files.ahead import ahead
from incomevalue.files.source import Source
from incomevalue_gateway.pvf.layout import CONTRACT, CONTRACT_ID, LAYOUTS, REJECT_CODE, VALUE_SLOTS, VALUES
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.scan import Chunk, Group, Problem, Scan, refuse_if_damaged
from incomevalue_gateway.pvf.slots import UnknownCodes, in_use, qualified, spread, unknown_codes

c = pl.col
_VALUES = ("income_value", "premium", "actuarial_value", "commuted_value", "compensation_value")
_SCHEMA = pl.Schema(
    dict.fromkeys(("contract_id", "carrier", "distributor"), pl.String())
    | {"income_value": pl.Float64(), "valuation_date": pl.Date()}
    | dict.fromkeys(("cusip", "account_id"), pl.String())
    | dict.fromkeys(_VALUES[1:], pl.Float64())
)


class Positions(NamedTuple):
    """A contract that NSCC has turned down is in `rejected`, and not in `contracts`."""

    contracts: pl.DataFrame
    problems: list[Problem]
    groups: set[Group]
    rejected: list[Problem]
    #: What stands under codes that the profile lacks.
    unknown: list[Problem]


def read_positions(source: Source, profile: Profile) -> Positions:
    """A row for each contract. One with no `INV` has no `income_value`."""
    return _read(Scan(source), profile, thoroughly=False)


def sound_positions(source: Source, profile: Profile) -> Positions:
    """For a use where a missing contract would go unseen: a damaged file is refused."""
    positions = read_positions(source, profile)
    refuse_if_damaged(source.name, positions.problems)
    return positions


def check_file(source: Source, profile: Profile) -> Positions:
    """As `read_positions`, looking also at every field whose picture we know, and for a contract sent twice."""
    return _read(Scan(source, strict_ascii=True), profile, thoroughly=True)


def _read(scan: Scan, profile: Profile, *, thoroughly: bool) -> Positions:
    parts, unknown = [pl.Schema({**_SCHEMA, "line": pl.Int64(), "reject_code": pl.String()}).to_frame()], UnknownCodes()
    for chunk in ahead(scan.chunks()):
        parts.append(_positions(scan, chunk, profile).hstack(chunk.contracts.select("line", "reject_code")))
        unknown.add(unknown_codes(chunk, profile))
        if thoroughly:
            _check_fields(scan, chunk)
    contracts = pl.concat(parts)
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
    return Positions(contracts.select(*_SCHEMA), sorted(set(scan.problems)), scan.groups, rejected, unknown.problems())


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
    return contracts.select(_SCHEMA.names())
