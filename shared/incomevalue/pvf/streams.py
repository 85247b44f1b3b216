"""A contract may have several payouts. Each is a row of a feed, called a stream, and a record 13-11 in a PVF."""

import polars as pl

from incomevalue.files.feeds.whole_feed import contract_key, has_streams, sum_over_streams
from incomevalue.pvf.assembly import CONTRACT_NUMBER
from incomevalue.pvf.carried import CONTRACT_AMOUNTS

c = pl.col


def contracts_and_payouts(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a feed's rows as a row for each contract, and a row for each payout. Both have `CONTRACT_NUMBER`.

    A contract's amounts are the sums over its payouts. So where it has several, each refund becomes a share of the
    whole premium.
    """
    payouts = rows.with_row_index(CONTRACT_NUMBER)
    if not has_streams(rows):
        return payouts, payouts

    key = contract_key(rows)
    first_row_of_contract = c(CONTRACT_NUMBER).min().over(key)
    share_of_whole_premium = c("refund_pct").fill_null(100) * c("premium") / c("premium").sum().over(key)
    payouts = payouts.with_columns(
        first_row_of_contract.rank("dense") - 1,
        refund_pct=pl.when(pl.len().over(key) > 1).then(share_of_whole_premium).otherwise("refund_pct"),
    )
    combined = {name: sum_over_streams(c(name)) for name in CONTRACT_AMOUNTS}
    combined["issue_date"] = c("issue_date").min()
    combined["deferred"] = pl.when(c("deferred").n_unique() == 1).then(c("deferred").first())
    first_given = pl.exclude(CONTRACT_NUMBER, *combined).drop_nulls().first()
    contracts = payouts.group_by(CONTRACT_NUMBER, maintain_order=True).agg(first_given, **combined)
    return contracts, payouts.sort(CONTRACT_NUMBER, maintain_order=True)


def number_payouts(payouts: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """Add `line`, `stream`, `twin` and `starts_first` to the fields of received payouts, which are on these lines.

    A contract's first payout goes by the line of its 13-01, and any other by its own line. An only payout has no
    `stream`. A `twin` has the same fields as another payout of its contract.
    """
    if payouts["contract"].n_unique() == payouts.height:
        return payouts.with_columns(line="contract", stream=pl.lit(None, pl.String), twin=False, starts_first=True)
    number = pl.int_range(1, pl.len() + 1).over("contract")
    return payouts.with_columns(
        line=pl.when(number == 1).then("contract").otherwise(lines),
        stream=pl.when(c("contract").is_duplicated()).then(number.cast(pl.String)),
        twin=payouts.is_duplicated(),
        starts_first=c("first_payment_date") == c("first_payment_date").min().over("contract"),
    )
