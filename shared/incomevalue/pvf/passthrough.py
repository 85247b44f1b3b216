"""Keeping a received contract's records, so that they go out again unchanged but for `INV`."""

from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.files.feeds.whole_feed import contract_key, has_streams
from incomevalue.files.fixed_width import Bytes
from incomevalue.pvf.assembly import Lines, are_of, as_lines, fill_in, overwrite
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, LENGTH, PAYOUT, VALUE_SLOTS, VALUES
from incomevalue.pvf.scan import Chunk, Scan, is_a
from incomevalue.pvf.slots import filled
from incomevalue.pvf.spelling import AlteredText
from incomevalue.pvf.statuses import ended_status

c = pl.col
_SPACE, _TILDE, _LINE_END = b" ~\n"
#: In a contract's `records`, where its Income Value is to go.
_VALUE_GOES_HERE = "\x01" * 16


def with_room_for_value(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """`records` by the `line` of each contract's 13-01, with a mark where the Income Value goes.

    The mark replaces every `INV` there is. Failing that, in a contract with a payout, it takes the first free slot or
    else a new 13-02.
    """
    records = _in_contracts(scan, chunk).with_row_index("row")
    values, pays = records.filter(is_a(VALUES)), c("contract").is_in(chunk.of(PAYOUT)["contract"].implode())
    taken = _slots_of_ours(values, profile)
    chosen = pl.concat([taken, _first_free_slots(values.filter(pays).join(taken, on="contract", how="anti"))])
    full = records.filter(c("opens") | is_a(VALUES), pays).join(chosen, on="contract", how="anti")

    text, contracts = _printable(records, scan.altered), records["contract"].to_numpy()
    mark = _VALUE_GOES_HERE + profile.code("value_qualifier", "income_value").ljust(3)
    for (start,), slots in chosen.partition_by("start", as_dict=True).items():
        overwrite(text, slots["row"].to_numpy(), start, mark)
    if full.height:
        last = full.group_by("contract").agg(c("row").max().cast(pl.Int64))["row"].to_numpy()
        added, first_slot = text[last], VALUE_SLOTS[0][0].start
        overwrite(added, slice(None), 1, VALUES.prefix)
        overwrite(added, slice(None), first_slot, mark.ljust(LENGTH + 1 - first_slot))
        text, contracts = np.insert(text, last + 1, added, axis=0), np.insert(contracts, last + 1, contracts[last])

    firsts, whole = np.flatnonzero(np.diff(contracts, prepend=0)), text.reshape(-1).data
    edges = ((LENGTH + 1) * np.append(firsts, len(text))).tolist()
    each = pl.Series([bytes(whole[start : end - 1]) for start, end in pairwise(edges)], dtype=pl.Binary)
    return pl.DataFrame({"records": each.cast(pl.String), "line": contracts[firsts]})


def passed_on(valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool) -> tuple[pl.DataFrame, Lines]:
    """A row for each contract, and their records with the values filled in.

    A contract with no payout keeps any Income Value that it came with, but only under that value's own date.
    """
    if has_streams(valued):
        valued = valued.with_columns(c("income_value").sum().over(contract_key(valued))).drop_nulls("records")
    if "passes" in valued.columns:
        own = pl.when(c("own_value_date") == on).then("own_value")
        valued = valued.with_columns(income_value=pl.when("passes").then(own).otherwise("income_value"))
    text, counts = as_lines(valued["records"])
    owners = np.repeat(np.arange(valued.height), counts)
    for amount, qualifier in VALUE_SLOTS:
        if len(marked := np.flatnonzero(text[:, amount.start - 1] == ord(_VALUE_GOES_HERE[0]))):
            fill_in(text, marked, amount, values := valued["income_value"].gather(owners[marked]))
            overwrite(text, marked[values.is_null().to_numpy()], amount.start, " " * (amount.width + qualifier.width))
    if (valued["income_value"] == 0).any():
        _mend_statuses(text, complete(valued, COLUMNS), profile, on)
    if values_only:
        kept = are_of(text, CONTRACT) | are_of(text, VALUES)
        text, counts = text[kept], np.bincount(owners[kept], minlength=valued.height)
    return valued, Lines(text, counts)


def _mend_statuses(text: Bytes, contracts: pl.DataFrame, profile: Profile, on: date) -> None:
    """Of those that say that they are in force, and have nothing left to pay."""
    status, rows = CONTRACT["status"], np.flatnonzero(are_of(text, CONTRACT))
    said = pl.Series("said", text[rows, status.start - 1 :][:, : status.width].view(f"S{status.width}")[:, 0])
    code = pl.when(profile.decode("status", status.raw(c("said"))) == "in force").then(ended_status(profile, on))
    fill_in(text, rows, status, contracts.with_columns(said).select(code.str.pad_end(status.width)).to_series())


def _slots_of_ours(values: pl.DataFrame, profile: Profile) -> pl.DataFrame:
    ours = [code for code, meaning in profile.meanings("value_qualifier").items() if meaning == "income_value"]
    return pl.concat(
        values.filter(qualifier.raw().is_in(ours)).select("contract", "row", start=amount.start)
        for amount, qualifier in filled(values, VALUE_SLOTS)
    )


def _first_free_slots(values: pl.DataFrame) -> pl.DataFrame:
    found = []
    for amount, qualifier in VALUE_SLOTS:
        free = qualifier.is_blank() & (amount.is_blank() | (amount.read() == 0)).fill_null(False)
        values = values.with_columns(free=free)
        found.append(values.filter("free").select("contract", "row", start=amount.start))
        if (values := values.filter(~c("free"))).is_empty():
            break
    return pl.concat(found).sort("row").unique("contract", keep="first")


def _printable(records: pl.DataFrame, altered: AlteredText) -> Bytes:
    """A row for each, with its line end, and a space for any control character, which is noted."""
    given = records["record"].bin.reinterpret(dtype=pl.Array(pl.UInt8, LENGTH)).to_numpy().reshape(-1, LENGTH)
    text = np.empty((len(given), LENGTH + 1), np.uint8)
    if given.min(initial=_SPACE) < _SPACE or given.max(initial=_SPACE) > _TILDE:
        controls = (given < _SPACE) | (given > _TILDE)
        for row in np.flatnonzero(controls.any(axis=1)).tolist():
            at = int(controls[row].argmax())
            altered.add(records["line"][row], f"position {at + 1}", chr(given[row, at]), " ")
        given = np.where(controls, _SPACE, given)
    text[:, :LENGTH], text[:, LENGTH] = given, _LINE_END
    return text


def _in_contracts(scan: Scan, chunk: Chunk) -> pl.DataFrame:
    """A record of unknown kind between a header and a contract travels with that contract."""
    records = chunk.records
    if records.select((c("contract").is_null() & ~c("framing")).any()).item():
        following = pl.when("framing").then(0).otherwise("contract").backward_fill()
        records = records.with_columns(contract=pl.when(following > 0).then(following))
        homeless = records.filter(c("contract").is_null(), ~c("framing"))
        scan.report(homeless, "2-3", "this record is in no contract, so we cannot tell which distributor it is for")
    return records.drop_nulls("contract")
