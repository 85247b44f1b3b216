"""What a broker-dealer wants from a received file: each contract's values, and whether the file is sound."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl

from incomevalue.files.ahead import ahead
from incomevalue.files.source import Source
from incomevalue_gateway.pvf.layout import CONTRACT, CONTRACT_ID, LAYOUTS, VALUE_SLOTS, VALUES, Field
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.scan import Chunk, Group, Problem, Scan, refuse_if_damaged

c = pl.col
_VALUES = ("income_value", "premium", "actuarial_value", "commuted_value", "compensation_value")
_SCHEMA = pl.Schema(
    dict.fromkeys(("contract_id", "carrier", "distributor"), pl.String())
    | {"income_value": pl.Float64(), "valuation_date": pl.Date()}
    | dict.fromkeys(("cusip", "account_id"), pl.String())
    | dict.fromkeys(_VALUES[1:], pl.Float64())
)


class Positions(NamedTuple):
    contracts: pl.DataFrame
    problems: list[Problem]
    groups: set[Group]


def read_positions(source: Source, profile: Profile) -> Positions:
    """A row for each contract. One with no `INV` has no `income_value`."""
    scan = Scan(source)
    parts = [_positions(scan, chunk, profile) for chunk in ahead(scan.chunks())]
    return Positions(pl.concat([_SCHEMA.to_frame(), *parts]), sorted(scan.problems), scan.groups)


def sound_positions(source: Source, profile: Profile) -> Positions:
    """For a use where a missing contract would go unseen: a damaged file is refused."""
    positions = read_positions(source, profile)
    refuse_if_damaged(source.name, positions.problems)
    return positions


def check_file(source: Source, profile: Profile) -> Positions:
    """As `read_positions`, looking also at every field whose picture we know, and for a contract sent twice."""
    scan, parts = Scan(source, strict_ascii=True), []
    for chunk in ahead(scan.chunks()):
        parts.append(_positions(scan, chunk, profile).with_columns(chunk.contracts["line"]))
        scan.report(chunk.contracts.filter(CONTRACT_ID.raw().is_null()), CONTRACT_ID.place, "contract_id is blank")
        for layout in (layout for layout in LAYOUTS if CONTRACT_ID in layout.fields):
            rows = chunk.of(layout)
            for field in _in_use(rows, (field for field in layout.fields if field.picture != "text")):
                scan.report_bad(rows, field)
    contracts = pl.concat([_SCHEMA.to_frame().with_columns(line=pl.lit(0, pl.Int64)), *parts])
    again = ~pl.struct("contract_id", "carrier", "distributor", "valuation_date").is_first_distinct()
    scan.report(contracts.filter(again), CONTRACT_ID.place, "this contract is in the file twice")
    return Positions(contracts.drop("line"), sorted(set(scan.problems)), scan.groups)


def _in_use(rows: pl.DataFrame, fields: Iterable[Field]) -> list[Field]:
    """The fields that are not blank in every row. Most slots are, and looking is much quicker than reading."""
    fields = list(fields)
    used = rows.select((field.bytes() != b" " * field.width).any() for field in fields)
    return [field for field in fields if used[field.name].item()]


def qualified(rows: pl.DataFrame, slots: Sequence[tuple[Field, Field]], meanings: dict[str, str]) -> pl.DataFrame:
    """A row for each slot whose qualifier we know, with its `meaning`, its `value`, and `bad` if that is unreadable."""
    used, found = _in_use(rows, (qualifier for _, qualifier in slots)), []
    codes = {code.ljust(slots[0][1].width): meaning for code, meaning in meanings.items()}
    for value, qualifier in (slot for slot in slots if slot[1] in used or slot == slots[0]):
        meaning = qualifier.bytes().cast(pl.String).replace_strict(codes, default=None, return_dtype=pl.String)
        slot = rows.select(
            "contract", "line", meaning=meaning, value=value.read(), start=value.start, blank=value.is_blank()
        )
        found.append(slot.drop_nulls("meaning"))
    return pl.concat(found).with_columns(bad=c("value").is_null() & ~c("blank"))


def spread(contracts: pl.DataFrame, found: pl.DataFrame, names: Iterable[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add a column for each meaning; and list the slots that contradict another, whose column is left empty."""
    conflicts = [found.clear()]
    by_meaning = found.drop_nulls("value").partition_by("meaning", as_dict=True)
    for name in names:
        slots = by_meaning.get((name,), found.clear())
        if slots["contract"].n_unique() < slots.height:
            differs = c("value").n_unique().over("contract") > 1
            conflicts.append(slots.filter(differs))
            slots = slots.filter(~differs).unique("contract")
        values = slots.select(c("contract"), c("value").alias(name))
        contracts = contracts.join(values, on="contract", how="left", maintain_order="left")
    return contracts, pl.concat(conflicts)


def _positions(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    found = qualified(chunk.of(VALUES), VALUE_SLOTS, profile.codes["value_qualifier"])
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
