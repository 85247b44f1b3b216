"""A broker-dealer's assets under management, from the PVFs that it has received."""

from collections.abc import Sequence
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import polars as pl
from jinja2 import Environment

from incomevalue.disclosure import DISCLOSURE
from incomevalue.errors import InputError
from incomevalue.files.output import add_sheet, new_sheet, new_workbook, whole_file
from incomevalue.files.source import Source
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.read import sound_positions

c = pl.col
_KEY = ["carrier", "distributor", "contract_id"]


class Assets(NamedTuple):
    carriers: pl.DataFrame  # the last row is the total
    contracts: pl.DataFrame
    #: A sentence for each contract that NSCC has turned down.
    rejected: list[str]


def assets(sources: Sequence[Source], since: Sequence[Source], profile: Profile) -> Assets:
    """Of a carrier's files the latest counts and, unless `since` is given, the one before is the earlier."""
    given, rejected = _by_date(sources, profile)
    current = pl.concat(files[-1] for files in given)
    last = [files[-1] for files in _by_date(since, profile)[0]] if since else [f[-2] for f in given if len(f) > 1]
    earlier = pl.concat([current.clear(), *last])
    if current.is_empty() and earlier.is_empty():
        raise InputError("\n".join(["these files have no contracts that can be counted", *rejected[:10]]))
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
    return Assets(pl.concat(totals), contracts.sort(_KEY), rejected)


def _by_date(sources: Sequence[Source], profile: Profile) -> tuple[list[list[pl.DataFrame]], list[str]]:
    """For each carrier and distributor, its contracts in each file, oldest file first; and those that NSCC rejected."""
    rejected = []
    found: dict[tuple[str | None, str | None], dict[date, tuple[str, pl.DataFrame]]] = {}
    for source in sources:
        contracts, _, groups, turned_down, _ = sound_positions(source, profile)
        rejected += [f"{source.name}, {problem}" for problem in turned_down]
        if any(group.event == "PNF" for group in groups):
            raise InputError(f"{source.name}: is a PNF, which has only new contracts; a report needs PVF or PFF files")
        if (twice := contracts.filter(pl.struct(_KEY).is_duplicated())).height:
            raise InputError(f"{source.name}: has the contract {twice['contract_id'][0]} twice")
        for parties in {group[:2] for group in groups}:
            day = max(group.valuation_date or date.min for group in groups if group[:2] == parties)
            rows = contracts.filter(carrier=parties[0], distributor=parties[1]).sort("contract_id")
            name, other = found.setdefault(parties, {}).setdefault(day, (source.name, rows))
            if not other.select("contract_id", "income_value").equals(rows.select("contract_id", "income_value")):
                raise InputError(
                    f"{name} and {source.name} disagree about carrier {parties[0]} on {day}. If one corrects the "
                    "other, give only the correction: of two from our gateway, the name that sorts last"
                )
    if not found:
        raise InputError("these files have no contracts")
    return [[files[day][1] for day in sorted(files)] for files in found.values()], rejected


def write_report(report: Assets, path: Path) -> None:
    dates = report.contracts["valuation_date"].drop_nulls().unique().sort()
    heading = f"Valuation date {dates[0]}" if dates.len() else "No contracts remain"
    if dates.len() > 1:
        heading = f"Valuation dates {dates[0]} to {dates[-1]}"
    heading += f". Not counted: {len(report.rejected):,} that NSCC rejected" * bool(report.rejected)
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
