"""Quote tables, however they are laid out, as one quote a row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import complete
from incomevalue.columns import Column
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.facts import advise, typed_facts
from incomevalue.files.options import ReadOptions
from incomevalue.files.quotes.blocks import SUMMARY, Block, footers_below, split_blocks
from incomevalue.files.quotes.headers import WORDED, Headers, read_headers, stated_in
from incomevalue.files.quotes.prose import MONTHLY
from incomevalue.files.quotes.remarks import Reconciler, Remark, describe_workbook
from incomevalue.files.quotes.wording import MIXED, Facts, read_wording
from incomevalue.files.table import Table
from incomevalue.market.quotes import COLUMNS, ONE_OFFER, REQUIRED, RULES, describe_other_kinds, standardise
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather, not_after, reject, sift

c = pl.col
_READ = (*COLUMNS, Column("start_age", "whole"), Column("other", "text"), Column("frequency", "text"))
#: A title gives these to every quote that does not have its own.
_OF_THE_WHOLE_BLOCK = ("tax_status", "frequency", "market", "region", "first_payment_months")
#: A.M. Best's words, where a word is enough to tell whether the carrier counts. "Excellent" is both A and A-.
_RATED = {"SUPERIOR": "A+", "GOOD": "B+", "FAIR": "B", "MARGINAL": "C+", "WEAK": "C", "POOR": "D"}
#: No other frequency is turned into a monthly income, since its payments fall at other times.
_NOT_MONTHLY = (
    pl.when(c("frequency") == MIXED).then(pl.lit("income whose frequency is in doubt"))
    .when(c("frequency") != MONTHLY).then(pl.format("income that is paid {}, not monthly", "frequency"))
)  # fmt: skip
_RATING_WORDS = rf"(?i)\(.*\)|[*\x{{2020}}]|\b(?:{'|'.join(_RATED)}|excellent|extremely|very|strong|stable)\b"


def read_quotes(
    table: Table, options: ReadOptions, facts: Mapping[str, str], today: date, outside: Sequence[Remark] = ()
) -> tuple[Sifted, list[str]]:
    """The quotes, and notes. `facts` gives the value of a column that the table lacks or leaves empty.

    `outside` is what the file says of the table from elsewhere, as a sheet's name does.
    """
    blocks, remarks, notes, is_long = split_blocks(table, facts)
    headers = [read_headers(part) for part, _ in blocks]
    contested = {"month", *(name for some in headers for name in _given_by(some))}
    if "date" in facts and len({block.facts.get("date") for _, block in blocks}) == 1:
        contested.add("date")
        for _, block in blocks:  # one date in a title may be no more than the day it was printed
            block.facts.pop("date", None)
    remarks, notes = [*remarks, *outside], [*notes, *describe_workbook(table, outside)]
    remarked = {name for remark in remarks if not remark.is_title for name in stated_in(remark.text)}
    given, parts = typed_facts(facts, COLUMNS, options), []
    for part, block in blocks:
        long, said = _one_a_row(part, block)
        notes += said
        known = {*long.headers, *facts, *remarked}
        if absent := [name for name in (*REQUIRED, "monthly_income") if name not in known]:
            raise FormatError("\n".join([f"{table.name}: does not say {', '.join(absent)}; {advise(absent)}", *notes]))
        parts.append(long)
    read, unreadable = read_all_cells(_together(parts), _READ, options, today)
    rows = complete(read, _READ).drop_nulls("monthly_income")
    if is_long and rows.height and max([read["line"][-1], *unreadable["line"][-1:]]) > rows["line"][-1]:
        remarks += footers_below(table, rows["line"][-1])
    given_date = next((fact[0] for fact in given if fact.name == "date"), None)
    reconciler = Reconciler(table.name, _READ, options, today, given_date, contested)
    rows = reconciler.apply(rows, remarks)
    summary = _summaries(rows["carrier"])
    notes += reconciler.notes
    rows = rows.with_columns(other=pl.coalesce(c("other").replace("none", None), _NOT_MONTHLY, summary))
    other_kinds, rows = rows.drop_nulls("other"), rows.filter(c("other").is_null())
    notes += [
        f"{table.name}: where the table gives another {fact.name}, it holds, and not the {facts[fact.name]} given"
        for fact in given
        if fact.name not in ("date", "carrier") and (rows[fact.name] != fact[0]).any()
    ]
    rows = rows.with_columns(c(fact.name).fill_null(pl.lit(fact[0], fact.dtype)) for fact in given)
    kinds = other_kinds.group_by("other", maintain_order=True).agg(pl.len(), c("line").min())
    notes += [
        f"{table.name}: {count} quotes from line {line} on are for {kind}, and are not used"
        for kind, count, line in kinds.sort("line", maintain_order=True).rows()
    ]
    later_start = pl.when(c("start_age") > c("age")).then(12 * (c("start_age") - c("age")))
    ratings = rows.select(c("rating").unique().drop_nulls()).with_columns(bare=_bare_rating(c("rating")))
    rows = rows.with_columns(
        c("rating").replace(ratings["rating"], ratings["bare"]),
        first_payment_months=pl.coalesce(later_start, "first_payment_months"),
    )
    rows, impossible = sift(rows, [*RULES, not_after("date", today)])
    rows, repeated = _without_repeats(standardise(rows))
    notes += [f"{table.name}: {note}" for note in describe_other_kinds(rows)]
    rejects = gather([unreadable, impossible, repeated]).unique(maintain_order=True)
    return Sifted(rows, rejects), list(dict.fromkeys(notes))


def _given_by(headers: Headers) -> set[str]:
    """The facts that a block's own columns and headers may give. A column of options or labels may give any."""
    if any(name.split()[0] in ("option", "label") for name in headers.down):
        return {"lives", *(column.name for column in _READ)}
    names = {*headers.down, *(name for facts in headers.incomes.values() for name in facts)}
    if "deferral" in names:
        names.add("first_payment_months")
    if names & {"sex", "joint_sex"}:
        names.add("lives")
    return names


def _one_a_row(table: Table, block: Block) -> tuple[Table, list[str]]:
    """A block with a row for each income, under our own headers; and notes. The nearest word on a quote holds: its
    row's, then its header's, then its title's."""
    headers = read_headers(table)
    cells, used = _cells_down(table, headers)
    across = {name for facts in headers.incomes.values() for name in facts}
    if twice := [name for name in ("sex", "age") if name in across and name in headers.down]:
        raise FormatError(f"{table.name}: gives {twice[0]} both in a column and in the headers; keep one")
    if len({tuple(sorted(facts.items())) for facts in headers.incomes.values()}) < len(headers.incomes):
        raise FormatError(f"{table.name}: two columns have one heading; say how they differ, as in `Male 65`")
    nearer = {*cells, *across}.difference(_OF_THE_WHOLE_BLOCK)
    titled = {name: value for name, value in block.facts.items() if name not in nearer}
    names = {*cells, *across, *titled}
    names |= {"sex", "joint_sex", "joint_age"} if "lives" in names else set()
    kept = sorted(names - {"lives"})

    def quotes_under(place: str, facts: Facts) -> list[pl.Expr]:
        said = {name: pl.lit((titled | facts).get(name), pl.String) for name in (*names, "age")}
        said |= {name: pl.coalesce(cell, said[name]) for name, cell in cells.items()}
        if "lives" in names:  # unless more is said, a couple is a man and a woman of one age
            sex = said["sex"].replace(MIXED, None).fill_null("M")
            couple = {
                "sex": sex,
                "joint_sex": pl.coalesce(said["joint_sex"], sex.replace({"M": "F", "F": "M"})),
                "joint_age": pl.coalesce(said["joint_age"], said["age"]),
            }
            said |= {n: pl.when(said["lives"] == "joint").then(cell).otherwise(said[n]) for n, cell in couple.items()}
        return [cell.alias(str(number)) for number, cell in enumerate([c(place), *(said[name] for name in kept)])]

    def chunks() -> Iterator[Sifted]:
        for rows, ragged in table.chunks():
            if block.unclear:
                why = f"is under a title, on line {block.titles[-1].line}, that does not say whose quotes these are"
                rows, ragged = rows.clear(), gather([ragged, reject(rows, RejectCode.MISSING, "row", why)])
            parts = [rows.select("line", *quotes_under(*income)) for income in headers.incomes.items()]
            yield Sifted(pl.concat(parts).sort("line", maintain_order=True), ragged)

    own_headers = ["monthly_income", *kept] if headers.incomes else kept
    return replace(table, headers=own_headers, chunks=chunks), table.unused([*used, *headers.incomes])


def _cells_down(table: Table, headers: Headers) -> tuple[dict[str, pl.Expr], list[str]]:
    """The text that each row gives for each of our columns, and the places that it comes from."""
    worded = {name: place for name, place in headers.down.items() if name.split()[0] in (*WORDED, "label")}
    sources = {name: [c(place)] for name, place in headers.down.items() if name not in worded}
    used = [place for name, place in headers.down.items() if name not in worded]
    distinct: dict[str, set[str]] = {place: set() for place in worded.values()}
    for rows, _ in table.chunks() if worded else ():
        for place, seen in distinct.items():
            seen.update(rows[place].drop_nulls().unique())
    for name, place in worded.items():
        read = WORDED.get(name.split()[0], WORDED["option"])
        said = {cell: read(table.headers[int(place)], cell.strip()) for cell in distinct[place] if cell.strip()}
        if name == "label" and not any(facts and not read_wording(cell).unread for cell, facts in said.items()):
            sources["carrier"], said = [c(place)], {}
        elif name not in WORDED and any("certain_years" in facts for facts in said.values()):
            said = {cell: _or_unreadable(cell, facts) for cell, facts in said.items()}
        columns = {column for facts in said.values() for column in facts} | (
            {name} & {"sex", "age", "certain_years", "market"}
        )
        for column in columns:
            meanings = {cell: facts[column] for cell, facts in said.items() if column in facts}
            found = c(place).replace_strict(meanings, default=None, return_dtype=pl.String)
            sources[column] = [found, *sources.get(column, [])] if column == name else [*sources.get(column, []), found]
        used += [place] * bool(columns or name in (*WORDED, "label"))
    return {name: pl.coalesce(cells) for name, cells in sources.items()}, used


def _or_unreadable(cell: str, facts: Facts) -> Facts:
    """In a column that tells kinds of contract apart, words that we do not know may be a kind too."""
    return facts | {"certain_years": cell} if read_wording(cell).unread and "other" not in facts else facts


def _together(parts: list[Table]) -> Table:
    """One table, so that the whole file shows how its dates and decimals are written."""
    headers = list(dict.fromkeys(header for part in parts for header in part.headers))

    def chunks() -> Iterator[Sifted]:
        for part in parts:
            places = {header: c(str(place)) for place, header in enumerate(part.headers)}
            cells = [places.get(header, pl.lit(None, pl.String)).alias(str(n)) for n, header in enumerate(headers)]
            yield from (Sifted(rows.select("line", *cells), ragged) for rows, ragged in part.chunks())

    return replace(parts[0], headers=headers, chunks=chunks)


def _summaries(carriers: pl.Series) -> pl.Expr:
    """Rows such as `Average` and `High`, beneath the carriers that they sum up, are no carriers."""
    names = carriers.unique().drop_nulls()
    found = names.filter(names.str.contains(SUMMARY))
    return pl.when(c("carrier").is_in(found.implode()) & (found.len() < names.len())).then(
        pl.lit("a summary of the others")
    )


def _bare_rating(written: pl.Expr) -> pl.Expr:
    """`A++ (Superior)` is `A++`."""
    text = written.str.replace_all(r"[\x{2212}\x{2013}]", "-")
    letters = text.str.replace_all(_RATING_WORDS, "").str.strip_chars(" ,:/")
    by_word = text.str.to_uppercase().replace_strict(_RATED, default=text)
    bare = pl.when(letters != "").then(letters).otherwise(by_word)
    return pl.when(~text.str.to_uppercase().is_in(["-", "N/A", "N.A.", "NA"])).then(bare)


def _without_repeats(quotes: pl.DataFrame) -> Sifted:
    """We cannot know which of two different figures for one offer is right. The same figure twice counts once."""
    if quotes.select(pl.struct(ONE_OFFER).hash().n_unique()).item() == quotes.height:
        return sift(quotes, [])
    quotes = quotes.unique([*ONE_OFFER, "monthly_income", "rating"], keep="first", maintain_order=True)
    lines = c("line").head(5).cast(pl.String).str.join(", ").over(ONE_OFFER)
    twice = quotes.with_columns(lines=lines).filter(pl.len().over(ONE_OFFER) > 1)
    why = pl.format(
        "lines {} quote the same carrier and contract differently; does a column or a title tell them apart?", "lines"
    )
    return Sifted(
        quotes.filter(pl.len().over(ONE_OFFER) == 1), reject(twice, RejectCode.DUPLICATE, "monthly_income", why)
    )
