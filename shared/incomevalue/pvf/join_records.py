"""This module joins a received contract's records into a row for each payout, with a column for each field."""

from collections.abc import Mapping

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, TERMS
from incomevalue.pvf.carried import SLOTTED_RECORDS, CarryingRecord, read_name, received_records
from incomevalue.pvf.fields import Field, RecordLayout
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, CONTRACT_ID, DATES, PAYOUT
from incomevalue.pvf.scan import Chunk
from incomevalue.pvf.slots import add_slot_columns, read_slots
from incomevalue.pvf.streams import number_payouts
from incomevalue.pvf.terms import A_DEATH
from incomevalue.reject_codes import RejectCode

c = pl.col
_FAULTS = pl.Schema({"contract": pl.Int64, "column": pl.String, "reason": pl.String, "code": pl.String})
_GIVEN_TWICE = pl.lit("is given twice, differently")
_TERM_NAMES = {term.name for term in TERMS}


class RecordJoiner:
    """This reads one chunk's fields, and notes each that is unreadable or given twice. It decodes no codes.

    A field's column has the name of the feed column that it carries, or else the field's own name. The columns of
    free text, such as names, are read only `with_names`, because no value depends on them.
    """

    def __init__(self, chunk: Chunk, profile: Profile, *, with_names: bool) -> None:
        self._chunk = chunk
        self._profile = profile
        self._with_names = with_names
        self._faults = [_FAULTS.to_frame()]
        #: The field that each column has been read from, but for the columns that come from slots.
        self.fields: dict[str, Field] = {}

    def contracts(self) -> pl.DataFrame:
        """Return a row for each contract, with the fields of its 13-01 and what its headers say."""
        contracts = self._chunk.contracts
        fields = {field.name: field for field in CONTRACT.fields}
        from_headers = contracts.select("line", "carrier", "distributor", "valuation_date", "test", "reject_code")
        return self._read_fields(contracts, CONTRACT, self._wanted(fields)).hstack(from_headers)

    def payouts(self, contracts: pl.DataFrame) -> pl.DataFrame:
        """Return a row for each payout of these contracts, with the fields of all their records."""
        for record, records in received_records(self._chunk, self._profile):
            if record.layout is PAYOUT:
                payout_fields = self._fields_of(record)
            elif record.layout is not CONTRACT:
                contracts = self._join_optional_record(contracts, record, records)
        for layout in SLOTTED_RECORDS:
            contracts = self._join_slots(contracts, layout)
        records = self._chunk.of(PAYOUT)
        payouts = number_payouts(self._read_fields(records, PAYOUT, payout_fields), records["line"])
        return contracts.drop("line").join(payouts, on="contract", maintain_order="right")

    def add_fault(self, rows: pl.DataFrame, code: RejectCode, column: pl.Expr, reason: pl.Expr) -> None:
        """Note a reason to reject the contract of each of these rows."""
        self._faults.append(rows.select("contract", column=column, reason=reason, code=pl.lit(code.value)))

    def first_faults(self) -> pl.DataFrame:
        """Return the `column`, `reason` and `code` of each `contract`'s first fault."""
        return pl.concat(self._faults).unique("contract", keep="first")

    def _fields_of(self, record: CarryingRecord) -> dict[str, Field]:
        """Return the fields to read, by column. Those that carry no column are there for `terms.py` to use."""
        fields = dict(record.fields)
        if record.role is None:
            fields |= {field.name: field for field in record.layout.fields if field is not CONTRACT_ID}
        return self._wanted(fields)

    def _wanted(self, fields: dict[str, Field]) -> dict[str, Field]:
        if self._with_names:
            return fields
        free_text = [column for column, field in fields.items() if field.from_feed and BY_NAME[column].kind == "text"]
        return {column: field for column, field in fields.items() if column not in free_text}

    def _read_fields(self, records: pl.DataFrame, layout: RecordLayout, fields: Mapping[str, Field]) -> pl.DataFrame:
        """Return `contract` and these fields' values for each record, and note the values that are unreadable."""
        self.fields.update(fields)
        plain = {column: field for column, field in fields.items() if not field.is_name}
        names = {column: read_name(layout, field) for column, field in fields.items() if field.is_name}
        cut = records.select("contract", "line", **{column: field.bytes() for column, field in plain.items()}, **names)
        values = cut.with_columns(field.read(c(column)) for column, field in plain.items()).drop("line")

        typed = {column: field for column, field in plain.items() if field.picture != "text"}
        is_unreadable = cut.select(
            ~field.is_blank(c(column)) & values[column].is_null() for column, field in typed.items()
        )
        for column, field in typed.items():
            if is_unreadable[column].any():
                reason = pl.format(f"cannot be read, on line {{}} at position {field.place}", "line")
                self.add_fault(cut.filter(is_unreadable[column]), RejectCode.UNREADABLE, pl.lit(column), reason)
        return values

    def _join_optional_record(
        self, contracts: pl.DataFrame, record: CarryingRecord, records: pl.DataFrame
    ) -> pl.DataFrame:
        """Add the fields of a record that a contract may lack, or have several of.

        Of several, the first is used. They must agree on everything but the columns that are only passed on.
        """
        fields = self._fields_of(record)
        if not fields:
            return contracts
        values = self._read_fields(records, record.layout, fields)
        if values["contract"].n_unique() < values.height:
            must_agree = [column for column, field in fields.items() if column in _TERM_NAMES or not field.from_feed]
            versions = values.unique(["contract", *must_agree])
            whose = pl.lit(record.role or f"record {record.layout.kind}")
            self.add_fault(versions.filter(c("contract").is_duplicated()), RejectCode.DUPLICATE, whose, _GIVEN_TWICE)
            values = values.unique("contract", keep="first")
        return contracts.join(values, on="contract", how="left", maintain_order="left")

    def _join_slots(self, contracts: pl.DataFrame, layout: RecordLayout) -> pl.DataFrame:
        """Add a column for each amount or date that a feed has. The received Income Value is not one of those."""
        meanings = [column for column in layout.slot_columns if column != "income_value"]
        if layout is DATES:
            meanings.append(A_DEATH)
        slots = read_slots(self._chunk, layout, self._profile).filter(c("meaning").is_in(meanings))
        contracts, conflicts = add_slot_columns(contracts, slots, meanings)
        reason = pl.format("cannot be read, on line {} at position {}", "line", "start")
        self.add_fault(slots.filter("unreadable"), RejectCode.UNREADABLE, c("meaning"), reason)
        self.add_fault(conflicts, RejectCode.DUPLICATE, c("meaning"), _GIVEN_TWICE)
        return contracts
