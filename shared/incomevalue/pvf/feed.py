"""This module reads a PVF as a carrier's feed, which is the position paper's outsourced calculation (IV.B.2)."""

from collections.abc import Iterator, Mapping

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, STATUS
from incomevalue.errors import FormatError
from incomevalue.files.feeds.read import ID_RULES, OpenFeed
from incomevalue.files.feeds.whole_feed import has_streams
from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.carried import CARRIED, from_field
from incomevalue.pvf.fields import Field
from incomevalue.pvf.join_records import RecordJoiner
from incomevalue.pvf.passthrough import records_to_keep
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.record_layouts import PAYOUT, VALUES
from incomevalue.pvf.scan import Chunk, Scan, refuse_if_damaged
from incomevalue.pvf.slots import add_slot_columns, read_slots
from incomevalue.pvf.statuses import feed_status
from incomevalue.pvf.terms import all_terms
from incomevalue.pvf.unknown_codes import UnknownCodeCounts, find_unknown_codes
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, first_of_each_line, gather, reject, sift, without

c = pl.col
_NOT_REJECTED_BY_NSCC = Rule(
    RejectCode.REJECTED_BY_NSCC, "reject_code", c("reject_code").is_not_null(), "NSCC has rejected this contract"
)
#: The warning about each kind of doubtful contract, by the column that marks it.
_DOUBTS = {
    "twin": "have the same record 13-11 twice; each is valued as a payout",
    "own_value": "have an Income Value and no record 13-11; it is passed on, unchecked, only under the same date",
}


def open_pvf(
    source: Source, profile: Profile, *, keep_records: bool, strict: bool, with_names: bool = False
) -> OpenFeed:
    """Open a PVF as a feed, whose rows also have the column `test`. A damaged file is refused once it has been read.

    With `keep_records`, each contract has its own `records`, to be written out again. Names and other free text are
    read into columns only `with_names`.
    """
    scan = Scan(source)
    feed = OpenFeed(source.name)

    def read(chunk: Chunk) -> tuple[Sifted, pl.DataFrame]:
        unknown = find_unknown_codes(chunk, profile)
        rows, rejects = payouts_of(chunk, profile, unknown if strict else None, with_names=with_names)
        if keep_records:
            rows = rows.join(records_to_keep(scan, chunk, profile), on="line", how="left", maintain_order="left")
        return Sifted(rows, rejects), unknown

    def chunks() -> Iterator[Sifted]:
        unknown_codes = UnknownCodeCounts()
        doubtful_ids: dict[str, list[pl.Series]] = {marker: [] for marker in _DOUBTS}
        for (rows, rejects), unknown in in_parallel(read, scan.chunks()):
            unknown_codes.add(unknown)
            for marker, ids in doubtful_ids.items():
                if marker in rows.columns:
                    ids.append(rows.filter(c(marker).cast(pl.Boolean))["contract_id"])
            yield Sifted(rows.drop("twin", strict=False), rejects)

        refuse_if_damaged(source.name, scan.problems)
        _refuse_if_partial(scan, needs_whole_book=keep_records)
        if keep_records:
            feed.warnings += scan.altered.warnings(source.name, strict=strict)
        feed.warnings += [f"{source.name}, {problem}" for problem in unknown_codes.problems()]
        feed.warnings += _describe_doubts(source.name, doubtful_ids)

    feed.chunks = chunks()
    return feed


def _refuse_if_partial(scan: Scan, *, needs_whole_book: bool) -> None:
    """Raise FormatError for a PFF, which has no terms to value, and for a PNF if files are to be written from it."""
    refused = {"PFF": "values"}
    if needs_whole_book:
        refused["PNF"] = "new contracts"
    for section in scan.sections:
        if section.event in refused:
            raise FormatError(
                f"{scan.source.name}: is a {section.event}, which has only {refused[section.event]}; "
                "a feed must be the whole book"
            )


def _describe_doubts(feed_name: str, doubtful_ids: Mapping[str, list[pl.Series]]) -> Iterator[str]:
    for marker, parts in doubtful_ids.items():
        if any(part.len() for part in parts):
            ids = pl.concat(parts).unique(maintain_order=True)
            yield f"{feed_name}: {ids.len():,} contracts, such as {ids[0]}, {_DOUBTS[marker]}"


def payouts_of(
    chunk: Chunk, profile: Profile, unknown_codes: pl.DataFrame | None = None, *, with_names: bool = False
) -> Sifted:
    """Return a chunk's contracts as a feed's typed rows, one for each payout, and the rejects.

    To read strictly, give the chunk's `unknown_codes`. Those then reject their contracts, as does a repeated 13-11.
    """
    joiner = RecordJoiner(chunk, profile, with_names=with_names)
    contracts, unacceptable = sift(joiner.contracts(), [*ID_RULES, _NOT_REJECTED_BY_NSCC])
    contracts, set_aside = _set_aside(contracts, chunk, profile)

    rows = joiner.payouts(contracts)
    if unknown_codes is not None:
        reason = pl.format("'{}', on line {} at position {}, is not a code in the profile", "code", "line", "position")
        joiner.add_fault(unknown_codes, RejectCode.UNKNOWN_CODE, c("list"), reason)
        joiner.add_fault(rows.filter("twin"), RejectCode.DUPLICATE, pl.lit("record 13-11"), pl.lit("is given twice"))
    faulty = rows.join(joiner.first_faults(), on="contract")
    unreadable = reject(faulty, c("code"), "", c("reason")).with_columns(faulty["column"])

    rows, undecodable = _decode(without(rows, unreadable), joiner.fields, profile)
    rows, unsupported = sift(rows, all_terms(profile).rules)
    rows = _as_feed_columns(rows, profile)
    if set_aside.height:
        rows = pl.concat([rows, set_aside], how="diagonal").sort("line")
    return Sifted(rows, gather([unacceptable, unreadable, undecodable, unsupported]))


def _set_aside(contracts: pl.DataFrame, chunk: Chunk, profile: Profile) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the contracts that are to be valued, and a feed's rows for the rest.

    The rest either have no payout record, and so pass through, or are no longer in force. One that has run out, with
    an Income Value of zero, is still valued: `feed_status` then checks that its payouts have really ended.
    """
    passes = ~c("contract").is_in(chunk.of(PAYOUT)["contract"].implode())
    status = profile.decode("status", c("status"))
    aside = contracts.filter(passes | status.is_in(["not in force", "run out"]))
    if aside.is_empty():
        return contracts, aside

    aside, _ = add_slot_columns(aside, read_slots(chunk, VALUES, profile), ["income_value"])
    has_run_out_to_zero = status.eq_missing("run out") & c("income_value").eq_missing(0)
    aside = aside.filter(passes | ~has_run_out_to_zero)
    feed_rows = aside.select(
        c("line", "test", "contract_id", "carrier", "distributor"),
        status=pl.when(~passes).then(pl.lit("terminated")).cast(STATUS.dtype),
        passes=passes,
        own_value=pl.when(passes).then("income_value"),
        own_value_date="valuation_date",
    )
    return without(contracts, aside), feed_rows


def _decode(rows: pl.DataFrame, fields: Mapping[str, Field], profile: Profile) -> Sifted:
    """Replace each code by its meaning. An unknown code rejects its row, unless the field is optional."""
    coded = {column: field for column, field in fields.items() if field.codes}
    meanings = {column: profile.decode(field.codes, c(column)) for column, field in coded.items()}
    decoded = rows.with_columns(**meanings)
    unknown = []
    for column, field in coded.items():
        # Counting nulls is quick, but shows nothing if the list gives a blank field a meaning.
        may_have_unknown = decoded[column].null_count() > rows[column].null_count() or "" in profile.codes[field.codes]
        if may_have_unknown and not field.optional:
            advice = f'is not a code we know: add {{}} = "its meaning" under [{field.codes}] in the profile'
            with_unknown_code = rows.filter(c(column).is_not_null() & meanings[column].is_null())
            unknown.append(reject(with_unknown_code, RejectCode.UNKNOWN_CODE, column, pl.format(advice, column)))
    rejects = first_of_each_line(unknown)
    return Sifted(without(decoded, rejects), rejects)


def _as_feed_columns(rows: pl.DataFrame, profile: Profile) -> pl.DataFrame:
    """Turn decoded fields into a feed's typed columns. `stream` and `status` are left out if no row needs them."""
    carried = {column: from_field(column, c(column)) for column in CARRIED if column in rows.columns}
    rows = rows.with_columns(**(carried | all_terms(profile).read))
    if not has_streams(rows):
        rows = rows.drop("stream")
    if (rows["status"] == "run out").any():
        rows = rows.with_columns(status=feed_status())
    else:
        rows = rows.drop("status")
    typed = [c(column.name).cast(column.dtype) for column in COLUMNS if column.name in rows.columns]
    return rows.select("line", "test", "twin", *typed)
