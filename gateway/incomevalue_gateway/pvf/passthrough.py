"""Keeping a received contract's records, so that they go out again unchanged but for `INV`."""

import polars as pl

from incomevalue_gateway.pvf.encode import NOT_ASCII, VALUE_GOES_HERE
from incomevalue_gateway.pvf.layout import CONTRACT_ID, LENGTH, PAYOUT, VALUE_SLOTS, VALUES
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.scan import Chunk, Scan, is_a

c = pl.col
_SLOT = 19  # an amount and its qualifier


def with_room_for_value(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """`records` by the `line` of each contract's 13-01, with a mark where the Income Value goes.

    The mark replaces every `INV` there is. Failing that, in a contract with a payout, it takes the first free slot or
    else a new 13-02.
    """
    records = _in_contracts(scan, chunk).with_columns(text=c("record").cast(pl.String))
    if records["text"].str.contains(NOT_ASCII).any():
        records = records.with_columns(c("text").str.replace_all(NOT_ASCII, " "))
    mark = VALUE_GOES_HERE + profile.code("value_qualifier", "income_value").ljust(3)
    ours = [code for code, meaning in profile.meanings("value_qualifier").items() if meaning == "income_value"]

    values = records.filter(is_a(VALUES))
    slots = pl.concat(
        values.select(
            "contract",
            "line",
            start=pl.lit(amount.start),
            taken=qualifier.raw().is_in(ours).fill_null(False),
            free=qualifier.raw().is_null() & (amount.raw().is_null() | (amount.read() == 0)).fill_null(False),
        ).filter(c("taken") | c("free"))
        for amount, qualifier in VALUE_SLOTS
    ).sort("line", "start")
    taken, pays = slots.filter("taken"), c("contract").is_in(chunk.of(PAYOUT)["contract"].implode())
    free = slots.filter(pays).join(taken, on="contract", how="anti").unique("contract", keep="first")
    chosen = pl.concat([taken, free])
    for (start,), lines in chosen.partition_by("start", as_dict=True).items():
        marked = c("text").str.head(start - 1) + mark + c("text").str.slice(start - 1 + _SLOT)
        values = values.with_columns(
            text=pl.when(c("line").is_in(lines["line"].implode())).then(marked).otherwise("text")
        )

    blank = VALUES.prefix + c("text").str.slice(CONTRACT_ID.start - 1, CONTRACT_ID.width) + mark
    added = (
        records.filter(c("opens") | is_a(VALUES), pays)
        .join(chosen, on="contract", how="anti")
        .unique("contract", keep="last")
        .with_columns(text=blank.str.pad_end(LENGTH))
    )
    whole = pl.concat([records.filter(~is_a(VALUES)), values, added]).sort("line", maintain_order=True)
    return whole.group_by("contract").agg(records="text").select(c("records").list.join("\n"), line="contract")


def _in_contracts(scan: Scan, chunk: Chunk) -> pl.DataFrame:
    """A record of unknown kind between a header and a contract travels with that contract."""
    records = chunk.records
    if records.select((c("contract").is_null() & ~c("framing")).any()).item():
        following = pl.when("framing").then(0).otherwise("contract").backward_fill()
        records = records.with_columns(contract=pl.when(following > 0).then(following))
        homeless = records.filter(c("contract").is_null(), ~c("framing"))
        scan.report(homeless, "2-3", "this record is in no contract, so we cannot tell which distributor it is for")
    return records.drop_nulls("contract")
