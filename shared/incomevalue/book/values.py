"""A feed becomes its contracts' values, or the payments of one of them."""

from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contract_rules import why_set_aside
from incomevalue.actuarial.valuation import RESULTS, cash_flows, value_contracts
from incomevalue.arguments import argument
from incomevalue.errors import ArgumentError, RejectedError
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import (
    columns_for_whole_feed,
    contract_key,
    count_contracts,
    has_streams,
    sum_over_streams,
    whole_feed,
)
from incomevalue.files.parallel import prefetch
from incomevalue.rejects import Sifted, describe, gather

c = pl.col


class Explanation(NamedTuple):
    """This is one contract's value, with the payments that make it up."""

    payments: pl.DataFrame
    income_value: float
    status: str


def value_feed(feed: OpenFeed, valuation: Valuation) -> Sifted:
    """Value each contract, with its streams added up. Only results are kept, so a feed need not fit in memory."""

    def value_chunk(chunk: Sifted) -> Sifted:
        valued, rejects = value_contracts(chunk.rows, valuation)
        return Sifted(columns_for_whole_feed(valued, *RESULTS), gather([chunk.rejects, rejects]))

    valued, rejects = whole_feed(feed.name, map(value_chunk, prefetch(feed.chunks)))
    if has_streams(valued):
        valued = _add_up_streams(valued)
    return Sifted(valued, rejects)


def _add_up_streams(streams: pl.DataFrame) -> pl.DataFrame:
    """Add the streams' values, each already in whole cents. A contract is in force if any of its streams is."""
    value = c("income_value")
    amounts = c("income_value", "cumulative_payments", "guaranteed_value")
    weighted_duration = pl.when(value.sum() > 0).then((value * c("duration_years")).sum() / value.sum())
    return streams.group_by(contract_key(streams), maintain_order=True).agg(
        c("line").first(),
        c("status").min(),
        sum_over_streams(amounts).round(2),
        duration_years=weighted_duration.fill_null(c("duration_years").max()),
    )


def values_table(valued: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """Lay out the values as the `value` command writes them, with what they were valued on."""
    labels = valuation.labels()
    columns: list[str | pl.Expr] = [
        "contract_id",
        "income_value",
        labels.pop("valuation_date").alias("valuation_date"),
        "status",
        "cumulative_payments",
        "guaranteed_value",
        c("duration_years").round(4),
    ]
    if "carrier" in valued.columns:
        columns.append("carrier")
    return valued.select(*columns, **labels)


def pick_contract(feed: OpenFeed, contract_id: str, stream: str | None) -> pl.DataFrame:
    """Find one contract in a feed. Return its streams that are to be valued, or only the one that is named."""
    contracts = whole_feed(feed.name, feed.chunks)
    rejects = contracts.rejects.filter(contract_id=contract_id)
    if rejects.height:
        raise RejectedError(describe(rejects)[0], rejects)

    rows = contracts.rows.filter(contract_id=contract_id)
    count = count_contracts(rows)
    if count != 1:
        raise ArgumentError(f"the feed has {count or 'no'} contracts with the id {contract_id!r}")
    if stream is not None:
        if not has_streams(rows) or stream not in rows["stream"]:
            raise ArgumentError(f"{contract_id} has no stream {stream!r}")
        rows = rows.filter(stream=stream)

    to_value = rows.filter(why_set_aside(rows).is_null())
    if to_value.is_empty():
        raise ArgumentError(f"{contract_id} is not valued: {rows.select(why_set_aside(rows)).item(0, 0)}")
    return to_value


def one_stream(streams: pl.DataFrame) -> pl.DataFrame:
    """Return a contract's only stream, or ask the user to choose one."""
    if streams.height > 1:
        names = ", ".join(streams["stream"])
        raise ArgumentError(f"this contract has the streams {names}; choose one with {argument('stream')}")
    return streams


def explain_contract(streams: pl.DataFrame, valuation: Valuation) -> Explanation:
    """List the payments of a contract's streams. If it has several, each payment names its own."""
    schedules = []
    for stream in streams.iter_slices(1):
        payments = cash_flows(stream, valuation)
        if streams.height > 1:
            payments = payments.with_columns(stream=pl.lit(stream["stream"].item()))
        schedules.append(payments)
    valued = value_contracts(streams, valuation).rows
    total, status = valued.select(pl.sum("income_value"), pl.min("status")).row(0)
    return Explanation(pl.concat(schedules).with_columns(**valuation.labels()), total, status)
