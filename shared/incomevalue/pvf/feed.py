"""A PVF as a feed: the position paper's outsourced calculation (IV.B.2)."""

from collections.abc import Iterator

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, STATUS
from incomevalue.errors import InputError
from incomevalue.files.feeds.read import ID_RULES, OpenFeed
from incomevalue.files.feeds.whole_feed import has_streams
from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.encode import AMOUNTS, EVENTS
from incomevalue.pvf.passthrough import with_room_for_value
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import CONTRACT, DATE_SLOTS, DATES, PARTY, PAYOUT, VALUE_SLOTS, VALUES, Field
from incomevalue.pvf.scan import Chunk, Scan, refuse_if_damaged
from incomevalue.pvf.slots import UnknownCodes, qualified, spread, unknown_codes
from incomevalue.pvf.terms import A_DEATH, NOT_RUN_OUT, rules, terms
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, first_of_each_line, gather, reject, sift, without

c = pl.col
#: The coded fields that a value depends on, and the profile's list for each.
_CODED = {
    **{name: name for name in ("status", "sex", "frequency", "payout_option", "lives", "payout_type", "certain_unit")},
    **{name: name for name in ("change_type", "change_direction", "change_frequency")},
    **{"joint_sex": "sex", "primary_adjustment": "survivor_adjustment", "joint_adjustment": "survivor_adjustment"},
}
_PAYOUT_FIELDS = PAYOUT.fields[1:]
_PARTIAL: dict[str | None, str] = {"PNF": "new contracts", "PFF": "values"}
#: By the column that marks them, the contracts that draw a warning.
_DOUBTS = {
    "twin": "have the same record 13-11 twice; each is valued as a payout",
    "own_value": "have an Income Value and no record 13-11; it is passed on, unchecked, only under the same date",
}


def open_pvf(source: Source, profile: Profile, *, keep_records: bool, strict: bool) -> OpenFeed:
    """Typed contracts with `test`, and with their own `records` if asked. A damaged file is refused at its end."""
    scan, feed = Scan(source), OpenFeed(source.name)

    def read(chunk: Chunk) -> tuple[Sifted, pl.DataFrame]:
        unknown = unknown_codes(chunk, profile)
        rows, rejects = payouts_of(chunk, profile, unknown if strict else None)
        if keep_records:
            rows = rows.join(with_room_for_value(scan, chunk, profile), on="line", how="left", maintain_order="left")
        return Sifted(rows, rejects), unknown

    def chunks() -> Iterator[Sifted]:
        codes, doubts = UnknownCodes(), dict[str, list[pl.Series]]()
        for (rows, rejects), unknown in in_parallel(read, scan.chunks()):
            codes.add(unknown)
            for name in _DOUBTS.keys() & rows.columns:
                doubts.setdefault(name, []).append(rows.filter(pl.col(name).cast(pl.Boolean))["contract_id"])
            yield Sifted(rows.drop("twin", strict=False), rejects)
        refuse_if_damaged(source.name, scan.problems)
        for event in (group.event for group in scan.groups if group.event in _PARTIAL):
            if keep_records or event == "PFF":
                raise InputError(
                    f"{source.name}: is a {event}, which has only {_PARTIAL[event]}; a feed must be the whole book"
                )
        if keep_records:
            feed.warnings += scan.altered.warnings(source.name, strict=strict)
        feed.warnings += [f"{source.name}, {problem}" for problem in codes.problems()]
        for name, ids in ((name, pl.concat(found).unique(maintain_order=True)) for name, found in doubts.items()):
            feed.warnings += [
                f"{source.name}: {ids.len():,} contracts, such as {first}, {_DOUBTS[name]}" for first in ids[:1]
            ]

    feed.chunks = chunks()
    return feed


def payouts_of(chunk: Chunk, profile: Profile, refused: pl.DataFrame | None = None) -> Sifted:
    """As a feed's rows. `refused` has the unknown codes, if they are to reject their contracts."""
    rows = chunk.contracts.select(
        *(field.read() for field in CONTRACT.fields if field.name != "tax_status"),
        c("line", "contract", "carrier", "distributor", "valuation_date", "test", "reject_code"),
    )
    rows, unnamed = sift(
        rows,
        [
            *ID_RULES,
            Rule(
                RejectCode.REJECTED_BY_NSCC,
                "reject_code",
                c("reject_code").is_not_null(),
                "NSCC has rejected this contract",
            ),
        ],
    )
    rows, aside = _set_aside(rows, chunk, profile)
    rows, faults = _gather_records(rows, chunk, profile)
    if refused is not None:
        why = pl.format("'{}', on line {} at position {}, is not a code in the profile", "code", "line", "position")
        twins = rows.filter("twin").select(
            "contract",
            column=pl.lit("record 13-11"),
            reason=pl.lit("is given twice"),
            code=pl.lit(RejectCode.DUPLICATE.value),
        )
        faults = pl.concat(
            [
                faults,
                refused.select("contract", column="list", reason=why, code=pl.lit(RejectCode.UNKNOWN_CODE.value)),
                twins,
            ]
        )
    faulty = rows.join(faults.unique("contract", keep="first"), on="contract")
    unreadable = reject(faulty, c("code"), "", c("reason")).with_columns(faulty["column"])
    rows = without(rows, unreadable)

    meant = {name: profile.decode(codes, c(name)) for name, codes in _CODED.items()}
    decoded, unknown = rows.with_columns(**meant), []
    for name, codes in _CODED.items():
        if decoded[name].null_count() > rows[name].null_count() or "" in profile.codes[codes]:
            advice = f'is not a code we know: add {{}} = "its meaning" under [{codes}] in the profile'
            lacking = rows.filter(c(name).is_not_null() & meant[name].is_null())
            unknown.append(reject(lacking, RejectCode.UNKNOWN_CODE, name, pl.format(advice, name)))
    rows = without(decoded, uncoded := first_of_each_line(unknown))

    rows, unusable = sift(rows, rules(profile))
    said = rows.with_columns(**terms(profile)).drop(["stream"] * (not has_streams(rows)))
    said = said.with_columns(status=NOT_RUN_OUT) if (said["status"] == "run out").any() else said.drop("status")
    typed = said.select(
        "line", "test", "twin", *(c(one.name).cast(one.dtype) for one in COLUMNS if one.name in said.columns)
    )
    typed = pl.concat([typed, aside], how="diagonal").sort("line") if aside.height else typed
    return Sifted(typed, gather([unnamed, unreadable, uncoded, unusable]))


def _set_aside(rows: pl.DataFrame, chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The contracts to value; and those that pass through, having no payout record, or that are not in force."""
    passes = ~c("contract").is_in(chunk.of(PAYOUT)["contract"].implode())
    status = profile.decode("status", c("status"))
    if (aside := rows.filter(passes | status.is_in(["not in force", "run out"]))).is_empty():
        return rows, aside
    values = qualified(chunk.of(VALUES), VALUE_SLOTS, profile.meanings("value_qualifier"))
    valued_at_nothing = status.eq_missing("run out") & c("income_value").eq_missing(0)
    aside = spread(aside, values, ["income_value"])[0].filter(passes | ~valued_at_nothing)
    return without(rows, aside), aside.select(
        c("line", "test", "contract_id", "carrier", "distributor"),
        status=pl.when(~passes).then(pl.lit("terminated")).cast(STATUS.dtype),
        passes=passes,
        own_value=pl.when(passes).then("income_value"),
        own_value_date="valuation_date",
    )


def _gather_records(rows: pl.DataFrame, chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each payout, with its contract's fields; and, by `contract`, what is unreadable or given twice."""
    faults = []

    def fault(records: pl.DataFrame, code: RejectCode, column: pl.Expr, reason: pl.Expr) -> None:
        faults.append(records.select("contract", column=column, reason=reason, code=pl.lit(code.value)))

    def fields_of(records: pl.DataFrame, fields: tuple[Field, ...], prefix: str = "") -> pl.DataFrame:
        numbers = [field for field in fields if field.picture != "text"]
        cut = records.select("contract", "line", *(field.bytes() for field in fields))
        read = cut.select(field.read(c(field.name)).alias(prefix + field.name) for field in fields)
        bad = cut.select(~field.is_blank(c(field.name)) & read[prefix + field.name].is_null() for field in numbers)
        for field in (field for field in numbers if bad[field.name].any()):
            where = pl.format(f"cannot be read, on line {{}} at position {field.place}", "line")
            fault(cut.filter(bad[field.name]), RejectCode.UNREADABLE, pl.lit(prefix + field.name), where)
        return read.insert_column(0, cut["contract"])

    parties = chunk.of(PARTY).with_columns(role=profile.decode("role", PARTY["role"].raw()))
    for prefix, role in (("", "annuitant"), ("joint_", "joint annuitant")):
        lives = fields_of(parties.filter(role=role), (PARTY["sex"], PARTY["birth_date"]), prefix)
        if lives["contract"].n_unique() < lives.height:
            lives = lives.unique()
            fault(
                lives.filter(c("contract").is_duplicated()),
                RejectCode.DUPLICATE,
                pl.lit(role),
                pl.lit("is given twice, differently"),
            )
        rows = rows.join(lives.unique("contract"), on="contract", how="left", maintain_order="left")
    for layout, slots, qualifiers, names in (
        (VALUES, VALUE_SLOTS, "value_qualifier", AMOUNTS),
        (DATES, DATE_SLOTS, "date_qualifier", (*EVENTS, A_DEATH)),
    ):
        found = qualified(chunk.of(layout), slots, profile.meanings(qualifiers)).filter(c("meaning").is_in(names))
        rows, conflicts = spread(rows, found, names)
        fault(
            found.filter("bad"),
            RejectCode.UNREADABLE,
            c("meaning"),
            pl.format("cannot be read, on line {} at position {}", "line", "start"),
        )
        fault(conflicts, RejectCode.DUPLICATE, c("meaning"), pl.lit("is given twice, differently"))
    payouts = _numbered(fields_of(records := chunk.of(PAYOUT), _PAYOUT_FIELDS), records["line"])
    return rows.drop("line").join(payouts, on="contract", maintain_order="right"), pl.concat(faults)


def _numbered(payouts: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """Where a contract has several, each is a `stream`. The first goes by the 13-01's line, others by their own."""
    if payouts["contract"].n_unique() == payouts.height:
        return payouts.with_columns(line="contract", stream=pl.lit(None, pl.String), twin=False, starts_first=True)
    number = pl.int_range(1, pl.len() + 1).over("contract")
    return payouts.with_columns(
        line=pl.when(number == 1).then("contract").otherwise(lines),
        stream=pl.when(c("contract").is_duplicated()).then(number.cast(pl.String)),
        twin=payouts.is_duplicated(),
        starts_first=c("first_payment_date") == c("first_payment_date").min().over("contract"),
    )
