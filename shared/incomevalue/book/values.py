"""A feed to its contracts' values."""

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contract_rules import set_aside
from incomevalue.actuarial.valuation import RESULTS, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import (
    contract_key,
    count_contracts,
    for_closing,
    has_streams,
    over_streams,
    whole_feed,
)
from incomevalue.files.parallel import ahead
from incomevalue.rejects import Sifted, describe, gather

c = pl.col


def value_feed(feed: OpenFeed, valuation: Valuation) -> Sifted:
    """A row for each contract, with its streams added up. Only results are kept, so a feed need not fit in memory."""

    def results(chunk: Sifted) -> Sifted:
        valued, rejects = value_contracts(chunk.rows, valuation)
        return Sifted(for_closing(valued, *RESULTS), gather([chunk.rejects, rejects]))

    valued, rejects = whole_feed(feed.name, map(results, ahead(feed.chunks)))
    return Sifted(_added_up(valued) if has_streams(valued) else valued, rejects)


def _added_up(streams: pl.DataFrame) -> pl.DataFrame:
    """Each stream's value is in whole cents first. A contract is in force if any of its streams is."""
    value, amounts = c("income_value"), c("income_value", "cumulative_payments", "guaranteed_value")
    duration = pl.when(value.sum() > 0).then((value * c("duration_years")).sum() / value.sum())
    return streams.group_by(contract_key(streams), maintain_order=True).agg(
        c("line").first(),
        c("status").min(),
        over_streams(amounts).round(2),
        duration_years=duration.fill_null(c("duration_years").max()),
    )


def values_table(valued: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """With what they were valued on."""
    labels = valuation.labels()
    return valued.select(
        "contract_id",
        "income_value",
        labels.pop("valuation_date").alias("valuation_date"),
        "status",
        "cumulative_payments",
        "guaranteed_value",
        pl.col("duration_years").round(4),
        *(["carrier"] if "carrier" in valued.columns else []),
        **labels,
    )


def pick_contract(feed: OpenFeed, contract_id: str, stream: str | None) -> pl.DataFrame:
    """Its streams that are to be valued, or just the one."""
    contracts = whole_feed(feed.name, feed.chunks)
    if (rejected := contracts.rejects.filter(contract_id=contract_id)).height:
        raise InputError(describe(rejected)[0])
    if (count := count_contracts(found := contracts.rows.filter(contract_id=contract_id))) != 1:
        raise InputError(f"the feed has {count or 'no'} contracts with the id {contract_id!r}")
    if stream is not None and (not has_streams(found) or (found := found.filter(stream=stream)).is_empty()):
        raise InputError(f"{contract_id} has no stream {stream!r}")
    if (live := found.filter(set_aside(found).is_null())).is_empty():
        raise InputError(f"{contract_id} is not valued: {found.select(set_aside(found)).item(0, 0)}")
    return live


def one_stream(streams: pl.DataFrame) -> pl.DataFrame:
    if streams.height > 1:
        raise InputError(f"this contract has the streams {', '.join(streams['stream'])}; choose one with --stream")
    return streams
