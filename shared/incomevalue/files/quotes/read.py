"""Reads a quote table, however it is laid out, into a frame with one quote in each row."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import add_absent_columns
from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.facts import how_to_give_facts, typed_facts
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes.blocks import BlockTable, footers_below, split_blocks
from incomevalue.files.quotes.frequency import MONTHLY
from incomevalue.files.quotes.headers import describes_contracts
from incomevalue.files.quotes.lines import SUMMARY
from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.reconcile import Reconciler
from incomevalue.files.quotes.remarks import Remark, describe_workbook
from incomevalue.files.quotes.unpivot import concatenate, unpivot
from incomevalue.files.quotes.wording import MIXED
from incomevalue.files.table import Table
from incomevalue.market.quotes import COLUMNS, OFFER_KEY, REQUIRED, RULES, describe_other_kinds, standardise
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather, not_after, reject, sift

c = pl.col
#: A quote's columns, with three that are needed only while a table is read.
_WORKING_COLUMNS = (*COLUMNS, Column("start_age", "whole"), Column("other", "text"), Column("frequency", "text"))
#: A.M. Best's words, where the word is enough to tell whether the carrier counts. "Excellent" is both A and A-.
_RATING_BY_WORD = {"SUPERIOR": "A+", "GOOD": "B+", "FAIR": "B", "MARGINAL": "C+", "WEAK": "C", "POOR": "D"}
#: What may stand beside a rating's letters: anything in brackets, an asterisk or a dagger, and words.
_BESIDE_A_RATING = (
    rf"(?i)\(.*\)|[*\x{{2020}}]|\b(?:{'|'.join(_RATING_BY_WORD)}|excellent|extremely|very|strong|stable)\b"
)


def read_quotes(
    table: Table, options: ReadOptions, facts: Mapping[str, str], today: date, outside: Sequence[Remark] = ()
) -> tuple[Sifted, list[str]]:
    """Return a table's quotes and rejects, and notes for the user.

    `facts` gives the value of any column that the table lacks or leaves empty. `outside` is what the file says of the
    table from elsewhere, as a sheet's name does.
    """
    shape = split_blocks(table, facts)
    remarks = [*shape.remarks, *outside]
    notes = [*shape.notes, *describe_workbook(table, outside)]
    contested = _facts_in_columns(shape.parts) | {"month"}
    title_dates = {part.block.facts.get("date") for part in shape.parts}
    if "date" in facts and len(title_dates) == 1:
        # A date that all the titles share may be only the day of printing, so the user's date holds over it.
        contested.add("date")
        for part in shape.parts:
            part.block.facts.pop("date", None)
    given = typed_facts(facts, COLUMNS, options)

    known_elsewhere = {*facts, *_facts_in_notes(remarks)}
    tables = []
    for part in shape.parts:
        unpivoted, unused_columns = unpivot(part)
        notes += unused_columns
        _require_columns(unpivoted, known_elsewhere, notes)
        tables.append(unpivoted)
    typed = read_all_cells(concatenate(tables), _WORKING_COLUMNS, options, today)
    quotes = add_absent_columns(typed.rows, _WORKING_COLUMNS).drop_nulls("monthly_income")

    if shape.is_long and quotes.height and _last_line(typed) > quotes["line"][-1]:
        remarks += footers_below(table, quotes["line"][-1])
    given_date = next((fact[0] for fact in given if fact.name == "date"), None)
    reconciler = Reconciler(table.name, _WORKING_COLUMNS, options, today, given_date, contested)
    quotes = reconciler.apply(quotes, remarks)
    notes += reconciler.notes

    quotes, set_aside = _set_aside_other_kinds(quotes)
    notes += _describe_overruled(table.name, quotes, given, facts)
    notes += _describe_set_aside(table.name, set_aside)
    quotes = quotes.with_columns(c(fact.name).fill_null(pl.lit(fact[0], fact.dtype)) for fact in given)
    quotes = _with_bare_ratings(_with_deferral_from_start_age(quotes))

    quotes, impossible = sift(quotes, [*RULES, not_after("date", today)])
    quotes, repeated = _without_repeats(standardise(quotes))
    notes += [f"{table.name}: {note}" for note in describe_other_kinds(quotes)]
    rejects = gather([typed.rejects, impossible, repeated]).unique(maintain_order=True)
    return Sifted(quotes, rejects), list(dict.fromkeys(notes))


def _facts_in_columns(parts: Iterable[BlockTable]) -> set[str]:
    """Return the facts that the blocks' own columns and headers may give. Options or labels may give any."""
    names: set[str] = set()
    for part in parts:
        names.update(part.headers.down)
        for facts in part.headers.incomes.values():
            names.update(facts)
    if any(describes_contracts(name) for name in names):
        return {"lives", *(column.name for column in _WORKING_COLUMNS)}
    if "deferral" in names:
        names.add("first_payment_months")
    if names & {"sex", "joint_sex"}:
        names.add("lives")
    return names


def _facts_in_notes(remarks: Iterable[Remark]) -> set[str]:
    """Return the facts that are stated by the remarks other than titles."""
    names: set[str] = set()
    for remark in remarks:
        if not remark.is_title:
            names.update(stated_in(remark.text))
    return names


def _require_columns(table: Table, known_elsewhere: set[str], notes: list[str]) -> None:
    """Refuse a table that lacks something which every quote needs. The message ends with the notes so far."""
    known = {*table.headers, *known_elsewhere}
    absent = [name for name in (*REQUIRED, "monthly_income") if name not in known]
    if absent:
        raise FormatError(
            "\n".join([f"{table.name}: does not say {', '.join(absent)}; {how_to_give_facts(absent)}", *notes])
        )


def _last_line(typed: Sifted) -> int:
    return max(int(frame["line"][-1]) for frame in typed if frame.height)


def _set_aside_other_kinds(quotes: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the quotes that can be used, and those that cannot, whose column `other` says what they are for."""
    # No other frequency is turned into a monthly income, since its payments fall at other times.
    not_monthly = (
        pl.when(c("frequency") == MIXED)
        .then(pl.lit("income whose frequency is in doubt"))
        .when(c("frequency") != MONTHLY)
        .then(pl.format("income that is paid {}, not monthly", "frequency"))
    )
    summary = pl.when(_is_summary(quotes["carrier"])).then(pl.lit("a summary of the others"))
    quotes = quotes.with_columns(other=pl.coalesce(c("other").replace("none", None), not_monthly, summary))
    return quotes.filter(c("other").is_null()), quotes.drop_nulls("other")


def _is_summary(carriers: pl.Series) -> pl.Expr:
    """Select the rows such as `Average` and `High`, if the table also has the carriers that they sum up."""
    names = carriers.unique().drop_nulls()
    summaries = names.filter(names.str.contains(SUMMARY))
    has_real_carriers = summaries.len() < names.len()
    return c("carrier").is_in(summaries.implode()) & has_real_carriers


def _describe_set_aside(file_name: str, set_aside: pl.DataFrame) -> list[str]:
    kinds = set_aside.group_by("other", maintain_order=True).agg(pl.len(), c("line").min())
    return [
        f"{file_name}: {count} quotes from line {line} on are for {kind}, and are not used"
        for kind, count, line in kinds.sort("line", maintain_order=True).rows()
    ]


def _describe_overruled(
    file_name: str, quotes: pl.DataFrame, given: list[pl.Series], as_written: Mapping[str, str]
) -> list[str]:
    """Return a note on each fact that the user gave, and for which the table has another value."""
    notes = []
    for fact in given:
        name = fact.name
        if name not in ("date", "carrier") and (quotes[name] != fact[0]).any():
            notes.append(
                f"{file_name}: where the table gives another {name}, it holds, and not the {as_written[name]} given"
            )
    return notes


def _with_deferral_from_start_age(quotes: pl.DataFrame) -> pl.DataFrame:
    months_to_start = pl.when(c("start_age") > c("age")).then(12 * (c("start_age") - c("age")))
    return quotes.with_columns(first_payment_months=pl.coalesce(months_to_start, "first_payment_months"))


def _with_bare_ratings(quotes: pl.DataFrame) -> pl.DataFrame:
    """Reduce each rating to its letters: `A++ (Superior)` becomes `A++`, `Good` becomes `B+`, and `N/A` is empty."""
    text = c("rating").str.replace_all(r"[\x{2212}\x{2013}]", "-")  # a minus sign or an en dash
    letters = text.str.replace_all(_BESIDE_A_RATING, "").str.strip_chars(" ,:/")
    from_word = text.str.to_uppercase().replace_strict(_RATING_BY_WORD, default=text)
    is_stated = ~text.str.to_uppercase().is_in(["-", "N/A", "N.A.", "NA"])
    bare = pl.when(is_stated).then(pl.when(letters != "").then(letters).otherwise(from_word))
    ratings = quotes.select(c("rating").unique().drop_nulls()).with_columns(bare=bare)
    return quotes.with_columns(c("rating").replace(ratings["rating"], ratings["bare"]))


def _without_repeats(quotes: pl.DataFrame) -> Sifted:
    """Reject different figures for one offer, since we cannot know which is right. The same figure counts once."""
    if quotes.select(pl.struct(OFFER_KEY).hash().n_unique()).item() == quotes.height:
        return sift(quotes, [])
    quotes = quotes.unique([*OFFER_KEY, "monthly_income", "rating"], keep="first", maintain_order=True)
    is_repeated = pl.len().over(OFFER_KEY) > 1
    lines = c("line").head(5).cast(pl.String).str.join(", ").over(OFFER_KEY)
    repeated = quotes.with_columns(lines=lines).filter(is_repeated)
    reason = pl.format(
        "lines {} quote the same carrier and contract differently; does a column or a title tell them apart?", "lines"
    )
    return Sifted(quotes.filter(~is_repeated), reject(repeated, RejectCode.DUPLICATE, "monthly_income", reason))
