"""Turns a block of quotes into a table of text with one row for each income, under our own headers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.quotes.blocks import BlockTable
from incomevalue.files.quotes.headers import LABEL, Headers, describes_contracts
from incomevalue.files.quotes.split import Block
from incomevalue.files.quotes.worded_cells import CELL_READERS, read_option
from incomevalue.files.quotes.wording import MIXED, Facts, read_wording
from incomevalue.files.table import Table
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather, reject

c = pl.col
#: The facts that a title gives to every quote that lacks its own, even if a column or a header gives them to others.
_DEFAULTS_FROM_TITLES = ("tax_status", "frequency", "market", "region", "first_payment_months")
#: The worded columns that count as present even if none of their cells says anything.
_PRESENT_IF_EMPTY = ("sex", "age", "certain_years", "market")


def unpivot(part: BlockTable) -> tuple[Table, list[str]]:
    """Return the block with a row for each income, and a note on any columns that are not used.

    What stands nearest to a quote holds: its own row, then its column's header, then its block's titles.
    """
    block, table, headers = part
    from_rows, used_places = _row_facts(table, headers)
    from_headers = {name for facts in headers.incomes.values() for name in facts}
    _refuse_unclear_headers(table, headers, from_headers)
    given_nearer = {*from_rows, *from_headers}.difference(_DEFAULTS_FROM_TITLES)
    from_titles = {name: value for name, value in block.facts.items() if name not in given_nearer}
    names = {*from_rows, *from_headers, *from_titles}
    if "lives" in names:
        names |= {"sex", "joint_sex", "joint_age"}
    columns = sorted(names - {"lives"})

    def cells_for(income_place: str) -> list[pl.Expr]:
        """Return the cells of the quotes in one column of incomes, by their names in a chunk."""
        shared = from_titles | headers.incomes[income_place]
        cells = {name: pl.lit(shared.get(name), pl.String) for name in (*names, "age")}
        for name, own in from_rows.items():
            cells[name] = pl.coalesce(own, cells[name])
        if "lives" in names:
            cells |= _complete_couples(cells)
        in_order = [c(income_place), *(cells[name] for name in columns)]
        return [cell.alias(str(place)) for place, cell in enumerate(in_order)]

    def chunks() -> Iterator[Sifted]:
        for chunk in table.chunks():
            rows, rejects = _reject_unclear(chunk, block) if block.unclear else chunk
            quotes = pl.concat([rows.select("line", *cells_for(place)) for place in headers.incomes])
            yield Sifted(quotes.sort("line", maintain_order=True), rejects)

    new_headers = ["monthly_income", *columns] if headers.incomes else columns
    return replace(table, headers=new_headers, chunks=chunks), table.unused([*used_places, *headers.incomes])


def concatenate(tables: list[Table]) -> Table:
    """Return the tables as one, so that the whole file shows how its dates and decimals are written."""
    headers = list(dict.fromkeys(header for table in tables for header in table.headers))
    empty = pl.lit(None, pl.String)

    def chunks() -> Iterator[Sifted]:
        for table in tables:
            by_header = {header: c(str(place)) for place, header in enumerate(table.headers)}
            cells = [by_header.get(header, empty).alias(str(place)) for place, header in enumerate(headers)]
            for rows, rejects in table.chunks():
                yield Sifted(rows.select("line", *cells), rejects)

    return replace(tables[0], headers=headers, chunks=chunks)


def _refuse_unclear_headers(table: Table, headers: Headers, from_headers: set[str]) -> None:
    for name in ("sex", "age"):
        if name in from_headers and name in headers.down:
            raise FormatError(f"{table.name}: gives {name} both in a column and in the headers; keep one")
    different_headers = {frozenset(facts.items()) for facts in headers.incomes.values()}
    if len(different_headers) < len(headers.incomes):
        raise FormatError(f"{table.name}: two columns have one heading; say how they differ, as in `Male 65`")


def _reject_unclear(chunk: Sifted, block: Block) -> Sifted:
    reason = f"is under a title, on line {block.titles[-1].line}, that does not say whose quotes these are"
    rejects = reject(chunk.rows, RejectCode.MISSING, "row", reason)
    return Sifted(chunk.rows.clear(), gather([chunk.rejects, rejects]))


def _complete_couples(cells: Mapping[str, pl.Expr]) -> dict[str, pl.Expr]:
    """Return the sexes and the second age. Unless more is said, a couple is a man and a woman of the same age."""
    sex = cells["sex"].replace(MIXED, None).fill_null("M")
    couple = {
        "sex": sex,
        "joint_sex": pl.coalesce(cells["joint_sex"], sex.replace({"M": "F", "F": "M"})),
        "joint_age": pl.coalesce(cells["joint_age"], cells["age"]),
    }
    is_joint = cells["lives"] == "joint"
    return {name: pl.when(is_joint).then(cell).otherwise(cells[name]) for name, cell in couple.items()}


def _row_facts(table: Table, headers: Headers) -> tuple[dict[str, pl.Expr], list[str]]:
    """Return the text that a row gives for each fact, and the places of the columns that are used for that."""
    sources: dict[str, list[pl.Expr]] = {}  # for each fact, the first of these that is not empty holds
    used_places = []
    worded = {}
    for name, place in headers.down.items():
        if name in CELL_READERS or describes_contracts(name):
            worded[name] = place
        else:
            sources[name] = [c(place)]
            used_places.append(place)

    distinct_cells = _distinct_cells(table, list(worded.values()))
    for name, place in worded.items():
        read = CELL_READERS.get(name, read_option)
        header = table.headers[int(place)]
        facts_by_cell = {cell: read(header, cell.strip()) for cell in distinct_cells[place] if cell.strip()}
        if name == LABEL and not _any_is_understood(facts_by_cell):
            sources["carrier"] = [c(place)]
            facts_by_cell = {}
        elif describes_contracts(name):
            facts_by_cell = _with_unknown_kinds_unreadable(facts_by_cell)

        stated = {fact for facts in facts_by_cell.values() for fact in facts}
        if name in _PRESENT_IF_EMPTY:
            stated.add(name)
        for fact in stated:
            values = {cell: facts[fact] for cell, facts in facts_by_cell.items() if fact in facts}
            source = c(place).replace_strict(values, default=None, return_dtype=pl.String)
            if fact == name:  # a fact's own column holds over any other that mentions it
                sources.setdefault(fact, []).insert(0, source)
            else:
                sources.setdefault(fact, []).append(source)
        if stated or name in CELL_READERS or name == LABEL:
            used_places.append(place)
    return {fact: pl.coalesce(cells) for fact, cells in sources.items()}, used_places


def _distinct_cells(table: Table, places: list[str]) -> dict[str, set[str]]:
    distinct: dict[str, set[str]] = {place: set() for place in places}
    if places:
        for rows, _ in table.chunks():
            for place in places:
                distinct[place].update(rows[place].drop_nulls().unique())
    return distinct


def _any_is_understood(facts_by_cell: Mapping[str, Facts]) -> bool:
    """Say whether any cell is wholly the description of a contract, and so cannot be a carrier's name."""
    return any(facts and not read_wording(cell).unread for cell, facts in facts_by_cell.items())


def _with_unknown_kinds_unreadable(facts_by_cell: dict[str, Facts]) -> dict[str, Facts]:
    """In a column that gives guarantees, have the rows rejected whose words are not all understood.

    Such words may describe another kind of contract. They are passed on as the guarantee, which then cannot be read.
    """
    if not any("certain_years" in facts for facts in facts_by_cell.values()):
        return facts_by_cell
    marked = dict(facts_by_cell)
    for cell, facts in facts_by_cell.items():
        if read_wording(cell).unread and "other" not in facts:
            marked[cell] = facts | {"certain_years": cell}
    return marked
