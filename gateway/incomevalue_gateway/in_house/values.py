"""A feed to its contracts' values."""

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.errors import InputError
from incomevalue.files.ahead import ahead
from incomevalue.files.feed import whole_feed
from incomevalue.rejects import Sifted, describe, gather
from incomevalue_gateway.intake.formats import OpenFeed


def value_feed(feed: OpenFeed, valuation: Valuation) -> Sifted:
    """Only each contract's results are kept, so a feed need not fit in memory."""
    chunks = ahead(feed.chunks, by=8)
    from incomevalue.actuarial.valuation import RESULTS, value_contracts  # noqa: PLC0415  (it loads while they are read)

    def results(chunk: Sifted) -> Sifted:
        valued, rejects = value_contracts(chunk.rows, valuation)
        kept = [name for name in ("line", "contract_id", "carrier", "status", *RESULTS) if name in valued.columns]
        return Sifted(valued.select(kept), gather([chunk.rejects, rejects]))

    return whole_feed(feed.name, map(results, chunks))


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


def pick_contract(feed: OpenFeed, contract_id: str) -> pl.DataFrame:
    contracts = whole_feed(feed.name, feed.chunks)

    if (rejected := contracts.rejects.filter(contract_id=contract_id)).height:
        raise InputError(describe(rejected)[0])
    if (found := contracts.rows.filter(contract_id=contract_id)).height != 1:
        raise InputError(f"the feed has {found.height or 'no'} contracts with the id {contract_id!r}")
    return found
