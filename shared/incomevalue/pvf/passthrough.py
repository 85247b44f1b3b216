"""A contract that came in a PVF keeps its own records, which go out again unchanged but for the Income Value."""

from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, add_absent_columns
from incomevalue.files.feeds.whole_feed import contract_key, has_streams
from incomevalue.files.fixed_width import Bytes, Integers
from incomevalue.pvf.assembly import Lines, fill_in, is_of_kind, overwrite, split_into_lines
from incomevalue.pvf.fields import LENGTH
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_RECORDS, PAYOUT, VALUES
from incomevalue.pvf.scan import Chunk, Scan, is_a
from incomevalue.pvf.slots import slots_in_use
from incomevalue.pvf.spelling import AlteredText
from incomevalue.pvf.statuses import ended_status_code

c = pl.col
_SPACE, _TILDE, _LINE_END = b" ~\n"
#: What stands in a contract's `records` where its Income Value is to go. No kept record has this control character.
_PLACEHOLDER = "\x01" * 16


def records_to_keep(scan: Scan, chunk: Chunk, profile: Profile) -> pl.DataFrame:
    """Return each contract's `records` as one text, by the `line` of its 13-01, with a placeholder for its value.

    The placeholder replaces every `INV` that there is. If a contract with a payout has none, the placeholder takes
    the first free slot, or else a new 13-02.
    """
    records = _records_in_contracts(scan, chunk).with_row_index("row")
    has_payout = c("contract").is_in(chunk.of(PAYOUT)["contract"].implode())
    value_records = records.filter(is_a(VALUES))
    income_value_slots = _income_value_slots(value_records, profile)
    lacking_income_value = value_records.filter(has_payout).join(income_value_slots, on="contract", how="anti")
    chosen_slots = pl.concat([income_value_slots, _first_free_slots(lacking_income_value)])

    text = _as_printable_text(records, scan.altered)
    contracts = records["contract"].to_numpy()
    slot_content = _PLACEHOLDER + profile.code(VALUES.qualifiers, "income_value").ljust(3)
    for (start,), slots in chosen_slots.partition_by("start", as_dict=True).items():
        overwrite(text, slots["row"].to_numpy(), start, slot_content)

    # A new 13-02 follows the contract's last one or, if it has none, its 13-01.
    may_precede_new = records.filter(c("opens") | is_a(VALUES), has_payout)
    without_room = may_precede_new.join(chosen_slots, on="contract", how="anti")
    if without_room.height:
        preceding = without_room.group_by("contract").agg(c("row").max().cast(pl.Int64))["row"].to_numpy()
        text = np.insert(text, preceding + 1, _new_value_records(text[preceding], slot_content), axis=0)
        contracts = np.insert(contracts, preceding + 1, contracts[preceding])
    return _joined_by_contract(text, contracts)


def _records_in_contracts(scan: Scan, chunk: Chunk) -> pl.DataFrame:
    """Return the contracts' records. A record of unknown kind between a header and a contract joins that contract."""
    records = chunk.records
    is_stray = c("contract").is_null() & ~c("framing")
    if records.select(is_stray.any()).item():
        next_contract = pl.when("framing").then(0).otherwise("contract").backward_fill()
        records = records.with_columns(contract=pl.when(next_contract > 0).then(next_contract))
        problem = "this record is in no contract, so we cannot tell which distributor it is for"
        scan.report(records.filter(is_stray), "2-3", problem)
    return records.drop_nulls("contract")


def _income_value_slots(value_records: pl.DataFrame, profile: Profile) -> pl.DataFrame:
    """Return the `contract`, `row` and `start` of every slot that has an Income Value's qualifier."""
    codes = [code for code, meaning in profile.meanings(VALUES.qualifiers).items() if meaning == "income_value"]
    return pl.concat(
        value_records.filter(qualifier.text().is_in(codes)).select("contract", "row", start=amount.start)
        for amount, qualifier in slots_in_use(value_records, VALUES)
    )


def _first_free_slots(value_records: pl.DataFrame) -> pl.DataFrame:
    """Return the `contract`, `row` and `start` of each contract's first slot that has no qualifier and no amount."""
    free_slots = []
    remaining = value_records
    for amount, qualifier in VALUES.slots:
        has_no_amount = (amount.is_blank() | (amount.read() == 0)).fill_null(False)
        remaining = remaining.with_columns(is_free=qualifier.is_blank() & has_no_amount)
        free_slots.append(remaining.filter("is_free").select("contract", "row", start=amount.start))
        remaining = remaining.filter(~c("is_free"))
        if remaining.is_empty():
            break
    return pl.concat(free_slots).sort("row").unique("contract", keep="first")


def _as_printable_text(records: pl.DataFrame, altered: AlteredText) -> Bytes:
    """Return a row of bytes for each record, with its line end. A control character is noted, and becomes a space."""
    given = records["record"].bin.reinterpret(dtype=pl.Array(pl.UInt8, LENGTH)).to_numpy().reshape(-1, LENGTH)
    if given.min(initial=_SPACE) < _SPACE or given.max(initial=_SPACE) > _TILDE:
        is_control = (given < _SPACE) | (given > _TILDE)
        for row in np.flatnonzero(is_control.any(axis=1)).tolist():
            first = int(is_control[row].argmax())
            altered.add(records["line"][row], f"position {first + 1}", chr(given[row, first]), " ")
        given = np.where(is_control, _SPACE, given)
    text = np.empty((len(given), LENGTH + 1), np.uint8)
    text[:, :LENGTH] = given
    text[:, LENGTH] = _LINE_END
    return text


def _new_value_records(copies: Bytes, slot_content: str) -> Bytes:
    """Turn copies of contracts' records into records 13-02 that keep the contract's id and have one slot filled."""
    every_row = slice(None)
    first_slot = VALUES.slots[0].value.start
    overwrite(copies, every_row, 1, VALUES.prefix)
    overwrite(copies, every_row, first_slot, slot_content.ljust(LENGTH + 1 - first_slot))
    return copies


def _joined_by_contract(text: Bytes, contracts: Integers) -> pl.DataFrame:
    """Join each contract's rows into one text, without the last line end. `contracts` has the contract of each row."""
    first_rows = np.flatnonzero(np.diff(contracts, prepend=0))
    offsets = ((LENGTH + 1) * np.append(first_rows, len(text))).tolist()
    all_bytes = text.reshape(-1).data
    joined = pl.Series([bytes(all_bytes[start : end - 1]) for start, end in pairwise(offsets)], dtype=pl.Binary)
    return pl.DataFrame({"records": joined.cast(pl.String), "line": contracts[first_rows]})


def passed_on_records(
    valued: pl.DataFrame, profile: Profile, on: date, *, values_only: bool
) -> tuple[pl.DataFrame, Lines]:
    """Return a row for each contract, and the records that the contracts kept, with their values filled in.

    A contract with no payout keeps any Income Value that it came with, but only under that value's own date.
    """
    contracts = valued
    if has_streams(contracts):  # Only a contract's first stream has its records.
        total = c("income_value").sum().over(contract_key(contracts))
        contracts = contracts.with_columns(total).drop_nulls("records")
    if "passes" in contracts.columns:
        own_value = pl.when(c("own_value_date") == on).then("own_value")
        contracts = contracts.with_columns(income_value=pl.when("passes").then(own_value).otherwise("income_value"))

    text, counts = split_into_lines(contracts["records"])
    contract_of_row = np.repeat(np.arange(contracts.height), counts)
    _fill_placeholders(text, contracts["income_value"], contract_of_row)
    if (contracts["income_value"] == 0).any():
        _mark_ended_contracts(text, add_absent_columns(contracts, COLUMNS), profile, on)
    if values_only:
        in_pff = np.logical_or.reduce([is_of_kind(text, layout) for layout in CONTRACT_RECORDS if layout.in_pff])
        text = text[in_pff]
        counts = np.bincount(contract_of_row[in_pff], minlength=contracts.height)
    return contracts, Lines(text, counts)


def _fill_placeholders(text: Bytes, income_values: pl.Series, contract_of_row: Integers) -> None:
    """Write each contract's value over its placeholders. If it has no value, blank the whole slot."""
    for amount, qualifier in VALUES.slots:
        rows = np.flatnonzero(text[:, amount.start - 1] == ord(_PLACEHOLDER[0]))
        if len(rows):
            values = income_values.gather(contract_of_row[rows])
            fill_in(text, rows, amount, values)
            overwrite(text, rows[values.is_null().to_numpy()], amount.start, " " * (amount.width + qualifier.width))


def _mark_ended_contracts(text: Bytes, contracts: pl.DataFrame, profile: Profile, on: date) -> None:
    """Change the status of each contract whose record says that it is in force, and that has nothing left to pay."""
    status = CONTRACT["status"]
    rows = np.flatnonzero(is_of_kind(text, CONTRACT))
    received = pl.Series("received_status", text[rows, status.span].view(f"S{status.width}")[:, 0])
    is_in_force = profile.decode("status", status.text(c("received_status"))) == "in force"
    new_code = pl.when(is_in_force).then(ended_status_code(profile, on)).str.pad_end(status.width)
    fill_in(text, rows, status, contracts.with_columns(received).select(new_code).to_series())
