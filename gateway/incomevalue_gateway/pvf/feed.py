"""A PVF as a feed: the position paper's outsourced calculation (IV.B.2)."""

from collections.abc import Iterator

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.errors import InputError
from incomevalue.files.ahead import two_at_a_time
from incomevalue.files.feed import ID_RULES
from incomevalue.files.source import Source
from incomevalue.rejects import Rule, Sifted, gather, reject, sift, without
from incomevalue_gateway.pvf.encode import AMOUNTS, EVENTS
from incomevalue_gateway.pvf.layout import CONTRACT, DATE_SLOTS, DATES, PARTY, PAYOUT, VALUE_SLOTS, VALUES, Field
from incomevalue_gateway.pvf.passthrough import with_room_for_value
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.read import qualified, spread
from incomevalue_gateway.pvf.scan import Chunk, Scan, refuse_if_damaged

c = pl.col
#: The coded fields that a value depends on, and the profile's list for each.
_CODED = {
    **{name: name for name in ("status", "sex", "frequency", "payout_option", "lives", "payout_type", "certain_unit")},
    **{name: name for name in ("change_type", "change_direction", "change_frequency")},
    **{"joint_sex": "sex", "primary_adjustment": "survivor_adjustment", "joint_adjustment": "survivor_adjustment"},
}
_PAYOUT_FIELDS = PAYOUT.fields[1:]


def pvf_chunks(source: Source, profile: Profile, *, keep_records: bool) -> Iterator[Sifted]:
    """Typed contracts with `test`, and with their own `records` if asked. A damaged file is refused at its end."""
    scan = Scan(source)

    def read(chunk: Chunk) -> Sifted:
        rows, rejects = _contracts(chunk, profile)
        if keep_records:
            rows = rows.join(with_room_for_value(scan, chunk, profile), on="line", how="left", maintain_order="left")
        return Sifted(rows, rejects)

    yield from two_at_a_time(read, scan.chunks())
    refuse_if_damaged(source.name, scan.problems)
    if keep_records and any(group.event == "PNF" for group in scan.groups):
        raise InputError(f"{source.name}: is a PNF, which has only new contracts; a feed must be the whole book")


def _contracts(chunk: Chunk, profile: Profile) -> Sifted:
    rows = chunk.contracts.select(
        *(field.read() for field in CONTRACT.fields),
        c("line", "contract", "carrier", "distributor", "valuation_date", "test"),
    )
    rows, faults = _gather_records(rows, chunk, profile)
    faulty = rows.join(faults.unique("contract", keep="first"), on="contract")
    unreadable = reject(faulty, "", c("reason")).with_columns(faulty["column"])
    rows = without(rows, unreadable)

    unknown = []
    for name, codes in _CODED.items():
        lacking = rows.filter(c(name).is_not_null() & profile.decode(codes, c(name)).is_null())
        advice = f'is not a code we know: add {{}} = "its meaning" under [{codes}] in the profile'
        unknown.append(reject(lacking, name, pl.format(advice, name)))
        rows = without(rows, unknown[-1]).with_columns(profile.decode(codes, c(name)))

    rows, unusable = sift(rows, [*ID_RULES, *_RULES])
    terms = rows.with_columns(**_terms(profile))
    typed = terms.select(
        "line", "test", *(c(column.name).cast(column.dtype) for column in COLUMNS if column.name in terms.columns)
    )
    return Sifted(typed, gather([unreadable, *unknown, unusable]))


def _gather_records(rows: pl.DataFrame, chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Put each contract's fields side by side; and list, by `contract`, those that are unreadable or given twice."""
    faults = []

    def fault(records: pl.DataFrame, column: pl.Expr, reason: pl.Expr) -> None:
        faults.append(records.select("contract", column=column, reason=reason))

    def one_record(records: pl.DataFrame, fields: tuple[Field, ...], prefix: str, what: str) -> pl.DataFrame:
        for field in (field for field in fields if field.picture != "text"):
            where = pl.format(f"cannot be read, on line {{}} at position {field.place}", "line")
            fault(records.filter(field.is_bad()), pl.lit(prefix + field.name), where)
        read = records.select("contract", *(field.read().alias(prefix + field.name) for field in fields))
        if read["contract"].n_unique() < read.height:
            read = read.unique()
            fault(read.filter(c("contract").is_duplicated()), pl.lit(what), pl.lit("is given twice, differently"))
        return rows.join(read.unique("contract"), on="contract", how="left", maintain_order="left")

    rows = one_record(chunk.of(PAYOUT), _PAYOUT_FIELDS, "", "record 13-11")
    parties = chunk.of(PARTY).with_columns(role=profile.decode("role", PARTY["role"].raw()))
    for prefix, role in (("", "annuitant"), ("joint_", "joint annuitant")):
        rows = one_record(parties.filter(role=role), (PARTY["sex"], PARTY["birth_date"]), prefix, role)
    for layout, slots, qualifiers, names in (
        (VALUES, VALUE_SLOTS, "value_qualifier", AMOUNTS),
        (DATES, DATE_SLOTS, "date_qualifier", EVENTS),
    ):
        found = qualified(chunk.of(layout), slots, profile.codes[qualifiers]).filter(c("meaning").is_in(names))
        rows, conflicts = spread(rows, found, names)
        fault(
            found.filter("bad"), c("meaning"), pl.format("cannot be read, on line {} at position {}", "line", "start")
        )
        fault(conflicts, c("meaning"), pl.lit("is given twice, differently"))
    return rows, pl.concat(faults)


def _kept(who: str) -> pl.Expr:
    """The share of the payment that goes on after this life's death."""
    adjustment, share = c(f"{who}_adjustment"), c(f"{who}_share")
    kept = (
        pl.when(adjustment == "share cut").then(1 - share).when(adjustment == "share kept").then(share).otherwise(1.0)
    )
    return (100 * kept).round(7)


_JOINT = (c("lives") == "joint") & (c("payout_option") != "certain")
_RULES = (
    Rule("status", c("status") == "not in force", "the contract is not in force"),
    Rule("payout_option", c("payout_option").is_null(), "is blank, or the contract has no record 13-11"),
    Rule(
        "status",
        (c("status") == "death") & c("death_date").is_null() & c("joint_death_date").is_null(),
        "reports a death, but record 13-06 gives no date of death",
    ),
    Rule("certain_unit", (c("certain_period") > 0) & c("certain_unit").is_null(), "is blank, beside a certain period"),
    Rule("assumed_interest", (c("payout_type") == "variable") & c("assumed_interest").is_null(), "is blank"),
    Rule("payout_type", (c("assumed_interest") > 0) & c("payout_type").is_null(), "is blank, beside an assumed rate"),
    *(
        Rule(
            f"{who}_adjustment",
            _JOINT
            & pl.when(c(f"{who}_adjustment").is_null())
            .then(c(f"{who}_share") > 0)
            .otherwise(c(f"{who}_share").is_null()),
            "and its percentage must be given together",
        )
        for who in ("primary", "joint")
    ),
    Rule(
        "joint_share",
        _JOINT & (_kept("joint") != 100) & (_kept("joint") != _kept("primary")),
        "must leave the full payment, or the same share as the primary's death does",
    ),
    Rule(
        "premium_returned", ~c("premium_returned").is_in([0.0, 1.0]), "only a refund of the whole premium can be valued"
    ),
    Rule(
        "premium_returned",
        (c("premium_returned") > 0) & ~c("payout_option").str.contains(" "),
        "is given, but the payout option has no refund",
    ),
    Rule(
        "change_date",
        (c("change_date").dt.month() != c("first_payment_date").dt.month())
        | (c("change_date") > pl.max_horizontal("valuation_date", "as_of", "first_payment_date").dt.offset_by("1y")),
        "only increases on each anniversary of the first payment can be valued",
    ),
    Rule("change_amount", c("change_amount") > 0, "a change by a fixed amount cannot be valued"),
)


def _terms(profile: Profile) -> dict[str, pl.Expr]:
    option = c("payout_option").str.split_exact(" ", 1)
    rise = (100 * c("increase")).round(7) * pl.when(c("change_direction") == "down").then(-1).otherwise(1)
    return {
        "form": pl.when(_JOINT).then(pl.lit("joint")).otherwise(option.struct[0]),
        "refund": option.struct[1],
        "certain_months": c("certain_period") * pl.when(c("certain_unit") == "years").then(12).otherwise(1),
        "as_of": c("as_of").fill_null(c("valuation_date")),
        "deferred": profile.decode("product_type", c("product_type")) == "deferred",
        "survivor_pct": pl.when(_JOINT).then(_kept("primary")),
        "reduces_on": pl.when(_JOINT).then(
            pl.when(_kept("joint") < 100).then(pl.lit("either")).otherwise(pl.lit("primary"))
        ),
        "cola_type": c("change_type"),
        "cola_pct": rise,
        "air_pct": pl.when(c("payout_type") == "variable").then((100 * c("assumed_interest")).round(7)),
    }
