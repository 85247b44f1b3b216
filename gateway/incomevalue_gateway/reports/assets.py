"""A broker-dealer's assets under management, from the PVFs that it has received."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import polars as pl
from jinja2 import Environment

from incomevalue.errors import InputError
from incomevalue.files.output import add_sheet, new_sheet, new_workbook, whole_file
from incomevalue.files.source import Source
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.read import sound_positions
from incomevalue_gateway.reports.disclosure import DISCLOSURE

c = pl.col
_KEY = ["carrier", "distributor", "contract_id"]


class Assets(NamedTuple):
    carriers: pl.DataFrame  # the last row is the total
    contracts: pl.DataFrame


def assets(sources: Sequence[Source], since: Sequence[Source], profile: Profile) -> Assets:
    """Of a carrier's files the latest counts and, unless `since` is given, the one before is the earlier."""
    given = _positions(sources, profile)
    given = given.with_columns(age=c("file_date").rank("dense", descending=True).over("carrier", "distributor"))
    current, earlier = _once(given.filter(age=1)), _once(_positions(since, profile) if since else given.filter(age=2))
    if current.is_empty():
        raise InputError("these files have no contracts")
    contracts = current.select(*_KEY, "account_id", "valuation_date", "income_value")
    sums = [c("valuation_date").is_not_null().sum().alias("contracts"), c("valuation_date").max()]
    sums += [(c("valuation_date").is_not_null() & c("income_value").is_null()).sum().alias("without_a_value")]
    money = ["income_value"]
    if earlier.height:
        before = earlier.select(*_KEY, earlier_date="valuation_date", earlier_value="income_value")
        compared = c("earlier_date").is_not_null().any().over("carrier")
        contracts = contracts.join(before, on=_KEY, how="full", coalesce=True).with_columns(
            change=pl.when(compared).then(c("income_value").fill_null(0) - c("earlier_value").fill_null(0)).round(2),
            note=pl.when(c("valuation_date").is_null())
            .then(pl.lit("gone"))
            .when(compared & c("earlier_date").is_null())
            .then(pl.lit("new")),
        )
        sums += [c("earlier_date").max()]
        money += ["earlier_value", "change"]
    sums += [pl.when(c(money).count() > 0).then(c(money).cast(pl.Decimal(38, 2)).sum().cast(pl.Float64))]
    totals = [
        contracts.group_by("carrier").agg(sums).sort("carrier"),
        contracts.select(pl.lit("Total").alias("carrier"), *sums),
    ]
    return Assets(pl.concat(totals), contracts.sort(_KEY))


def _positions(sources: Sequence[Source], profile: Profile) -> pl.DataFrame:
    parts = []
    for source in sources:
        positions = sound_positions(source, profile)
        if "PNF" in positions.events:
            raise InputError(f"{source.name}: is a PNF, which has only new contracts; a report needs PVF or PFF files")
        parts.append(
            positions.contracts.with_columns(file_date=c("valuation_date").max().over("carrier", "distributor"))
        )
    return pl.concat(parts)


def _once(positions: pl.DataFrame) -> pl.DataFrame:
    positions = positions.unique([*_KEY, "valuation_date", "income_value"])
    if (twice := positions.filter(pl.struct(_KEY).is_duplicated())).height:
        carrier, _, contract = twice.select(_KEY).row(0)
        raise InputError(
            f"carrier {carrier}'s contract {contract} has two different values; leave out the corrected file"
        )
    return positions


def write_report(report: Assets, path: Path) -> None:
    dates = report.contracts["valuation_date"].drop_nulls().sort()
    heading = f"Valuation date {dates[0]}" if dates[0] == dates[-1] else f"Valuation dates {dates[0]} to {dates[-1]}"
    with whole_file(path) as stream:
        if path.suffix.lower() == ".xlsx":
            with new_workbook(stream) as workbook:
                about = new_sheet(workbook, "About")
                about.set_column(0, 0, 100, workbook.add_format({"text_wrap": True, "valign": "top"}))
                about.write_column(0, 0, ["Income annuities under management", heading, DISCLOSURE])
                add_sheet(workbook, "Carriers", report.carriers)
                add_sheet(workbook, "Contracts", report.contracts)
        else:
            page = Environment(autoescape=True).from_string(
                files(__package__).joinpath("assets.html").read_text("utf-8")
            )
            page.stream(report=report, heading=heading, disclosure=DISCLOSURE).dump(stream, "utf-8")
