"""This is the table of the 300-byte records. Writing, reading, checking, the limits and the docs all follow from it.

Only the fields that we write, read or check are listed. All else is filler to us: it is blank when we write, and is
passed on untouched when we read.

To add to the table:

- A field that carries a feed's column has that column's name, and `from_feed=True`. The column is declared in
  `actuarial/contracts.py`, and its kind must suit the picture: a `percent` goes in a fraction, for example, and a
  `choice` or a `flag` in a coded field.
- A coded field names its list with `codes`. That list goes in `profile.toml`, with the column's choices as its
  meanings. A flag's meanings are "yes" and "no".
- An amount or a date that goes in a slot is named in its record's `slot_columns`. Its qualifier goes in
  `profile.toml`, with the column's name as its meaning.
- A new record goes in `CONTRACT_RECORDS`. It is written for each contract that has a value for any of its fields.
- `pvf read` gives the columns that are named in `DETAIL_COLUMNS`.

A field needs code only if it is not simply one column. That code goes in `terms.py`, for both directions.
"""

from incomevalue.pvf.fields import Field, Picture, RecordLayout, Slot

#: The mark in a party's `is_entity` field for a trust or a firm.
ENTITY_MARK = "X"
#: The first field of each of a contract's records.
CONTRACT_ID = Field("contract_id", 6, 30, from_feed=True)
#: The field that NSCC fills, in any record, when it rejects something.
REJECT_CODE = Field("reject_code", 289, 12)


def _slots(name: str, count: int, width: int, picture: Picture) -> tuple[Slot, ...]:
    """Return slots that run on from position 36. Each has its value, a qualifier of 3 bytes and 1 byte of filler."""
    slots = []
    for number in range(1, count + 1):
        start = 36 + (number - 1) * (width + 4)
        value = Field(f"{name}_{number}", start, width, picture)
        qualifier = Field(f"{name}_{number}_qualifier", start + width, 3, codes=f"{name}_qualifier")
        slots.append(Slot(value, qualifier))
    return tuple(slots)


def _contract_record(
    number: str,
    title: str,
    *fields: Field,
    slots: tuple[Slot, ...] = (),
    slot_columns: tuple[str, ...] = (),
    roles: dict[str, str] | None = None,
    in_pff: bool = False,
) -> RecordLayout:
    """Return the layout of a record 13, which starts with its contract's id."""
    all_fields = [CONTRACT_ID, *fields]
    for slot in slots:
        all_fields.extend(slot)
    return RecordLayout(
        f"13-{number}",
        title,
        f"C13{number}",
        tuple(all_fields),
        slots=slots,
        slot_columns=slot_columns,
        roles=roles or {},
        in_pff=in_pff,
    )


SUBMITTER = RecordLayout(
    "10",
    "Submitting header",
    "C10",
    (
        Field("carrier", 4, 4, "digits"),
        Field("business_code", 8, 3),
        Field("transmission_id", 11, 30),
        Field("total_count", 41, 12, "digits"),
        Field("valuation_date", 53, 8, "date"),
        Field("test_indicator", 61, 1),
    ),
)
CONTRA = RecordLayout(
    "12",
    "Contra record",
    "C12",
    (
        Field("distributor", 4, 4, "digits"),
        Field("associated_firm", 8, 4),
        Field("submitted_count", 12, 10, "digits"),
        Field("delivered_count", 22, 10, "digits"),
        Field("event", 32, 3),
    ),
)
CONTRACT = _contract_record(
    "01",
    "Contract",
    Field("cusip", 36, 9, from_feed=True),
    Field("status", 45, 2, codes="status"),
    Field("account_id", 129, 30, from_feed=True),
    Field("tax_status", 159, 4, from_feed=True, codes="tax_status", optional=True),
    Field("product_type", 163, 3, codes="product_type", optional=True),
    in_pff=True,
)
VALUES = _contract_record(
    "02",
    "Contract valuation",
    slots=_slots("value", count=5, width=16, picture="amount"),
    slot_columns=(
        "income_value",
        "premium",
        "actuarial_value",
        "commuted_value",
        "compensation_value",
        "paid_to_date",
        "deferral_death_benefit",
    ),
    in_pff=True,
)
AGENT = _contract_record(
    "05",
    "Contract agent",
    Field("advisor_id", 36, 20, from_feed=True),
    Field("advisor_name", 60, 105, from_feed=True, is_name=True),
)
DATES = _contract_record(
    "06",
    "Contract dates",
    slots=_slots("date", count=20, width=8, picture="date"),
    slot_columns=("issue_date", "as_of", "death_date", "joint_death_date"),
)
PARTY = _contract_record(
    "09",
    "Contract party",
    Field("last_name", 36, 35, from_feed=True, is_name=True),
    Field("first_name", 71, 25, from_feed=True, is_name=True),
    Field("entity_name", 36, 105, is_name=True),  # A trust's or a firm's name lies over the parts of a person's.
    Field("role", 141, 2, codes="role"),
    Field("birth_date", 165, 8, "date", from_feed=True),
    Field("is_entity", 176, 1),
    Field("sex", 180, 1, from_feed=True, codes="sex"),
    roles={"": "annuitant", "joint_": "joint annuitant", "owner_": "owner"},
)
PAYOUT = _contract_record(
    "11",
    "Contract annuitization",
    Field("payment", 36, 16, "amount", from_feed=True),
    Field("frequency", 55, 3, from_feed=True, codes="frequency"),
    Field("payout_option", 58, 2, codes="payout_option"),
    Field("lives", 60, 1, codes="lives"),
    Field("payout_type", 61, 1, codes="payout_type"),
    Field("certain_period", 62, 4, "digits"),
    Field("increase", 66, 10, "fraction"),
    Field("assumed_interest", 76, 10, "fraction"),
    Field("primary_adjustment", 87, 1, codes="survivor_adjustment"),
    Field("primary_share", 88, 10, "fraction"),
    Field("joint_adjustment", 98, 1, codes="survivor_adjustment"),
    Field("joint_share", 99, 10, "fraction"),
    Field("certain_unit", 127, 3, codes="certain_unit"),
    Field("first_payment_date", 137, 8, "date", from_feed=True),
    Field("last_payment_date", 145, 8, "date", from_feed=True),
    Field("premium_returned", 153, 10, "fraction"),
    Field("change_date", 163, 8, "date"),
    Field("change_amount", 171, 16, "amount"),
    Field("change_type", 187, 2, codes="change_type"),
    Field("change_direction", 189, 1, codes="change_direction"),
    Field("change_frequency", 190, 2, codes="change_frequency"),
)
_ROUTING = (Field("system_id", 6, 5), Field("routing", 11, 16))
ENVELOPE = RecordLayout(
    "HDR",
    "Datatrak header",
    "HDR.S",
    (*_ROUTING, Field("date_mmddccyy", 27, 8), Field("description", 35, 25), Field("batch", 61, 3)),
)
TRAILER = RecordLayout("END", "Datatrak trailer", "END.S", (*_ROUTING, Field("record_count", 27, 7, "digits")))

#: A contract's records, in the order in which they are written.
CONTRACT_RECORDS = (CONTRACT, VALUES, AGENT, DATES, PARTY, PAYOUT)
LAYOUTS = (SUBMITTER, CONTRA, *CONTRACT_RECORDS, ENVELOPE, TRAILER)

#: What `pvf read` gives after a contract's values, in order. Each is a carried column, or a field of record 13-01.
DETAIL_COLUMNS = (
    "last_name",
    "first_name",
    "joint_last_name",
    "joint_first_name",
    "owner_last_name",
    "owner_first_name",
    "advisor_id",
    "advisor_name",
    "tax_status",
    "product_type",
    "payment",
    "frequency",
    "status",
    "death_date",
    "joint_death_date",
)
