"""Completes a feed's header, which may have two rows, such as `Joint Annuitant` over `Sex` and `Birth Date`."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY, PERSONAL_COLUMNS, names_another_person
from incomevalue.files.table import Table, key
from incomevalue.rejects import Sifted

#: A function that says whether a header is one of those that are being looked for.
IsKnown = Callable[[str], bool]


def with_whole_header(table: Table, is_known: IsKnown, layout_columns: Mapping[str, str] | None = None) -> Table:
    """Return the table under its whole header, with a sheet's ids and other text read as they are shown.

    `layout_columns` gives the header that a layout has for each of our columns.
    """
    table = _with_best_header(table, is_known)
    if table.separator and table.beyond:  # a name on the last column would be given to whatever stands beyond it
        table = replace(table, headers=[*table.headers[:-1], ""])
    kinds = table.kinds(COLUMNS)
    for name, header in (layout_columns or {}).items():
        for place in places_of(table, header):
            kinds[place] = BY_NAME[name].kind
    return table.showing(kinds)


def places_of(table: Table, header: str) -> list[str]:
    """Return the places of the columns that have exactly this header or, if none has, that have its key."""
    exact = [str(place) for place, written in enumerate(table.headers) if written == header.strip()]
    if exact or not key(header):
        return exact
    return [str(place) for place, written in enumerate(table.keys) if written == key(header)]


def has_long_number(cells: list[str]) -> bool:
    """Say whether any cell has three digits together, as a row of data does and a header does not."""
    return any(re.search("[0-9]{3}", cell) for cell in cells)


def _with_best_header(table: Table, is_known: IsKnown) -> Table:
    """Join the header with the row above it or below it, if more of its columns are then known.

    In a tie the row above is taken, and the row below is not.
    """

    def score(candidate: Table) -> float:
        known = {header for header in candidate.headers if is_known(header)}
        of_other_people = [header for header in candidate.headers if names_another_person(header)]
        return len(known) + len(of_other_people) / 2

    candidates = [table]
    upper = _joined_with_row_above(table, is_known)
    if upper and upper.headers != table.headers:
        if _gives_details_to_another_person(table.headers, upper.headers):
            return upper  # or someone else's sex or dates would be taken for the annuitant's
        candidates.insert(0, upper)
    lower = _joined_with_row_below(table, is_known)
    if lower and lower.headers != table.headers:
        candidates.append(lower)
    return max(candidates, key=score)


def _joined_with_row_above(table: Table, is_known: IsKnown) -> Table | None:
    """Return the table with its last title as the header's upper row, if that title could be one."""
    if not table.titles:
        return None
    above = table.titles[-1]
    if above.line < table.line - 1 or not any(above.cells[1:]):
        return None
    headers = _join_rows(above.cells, table.headers, _merge_ends(table, above.line), is_known)
    return replace(table, headers=headers, titles=table.titles[:-1])


def _joined_with_row_below(table: Table, is_known: IsKnown) -> Table | None:
    """Return the table with its first row as the header's lower row, if that row could be one."""
    if table.loose_rows is None or all(is_known(header) for header in table.headers[:-1]):
        return None
    below = next(table.loose_rows(), None)
    if below is None or below.line != table.line + 1 or has_long_number(below.cells):
        return None
    width = len(table.headers)
    cells = (below.cells + [""] * width)[:width]
    headers = _join_rows(table.headers, cells, _merge_ends(table, table.line), is_known)
    is_data = pl.col("line") > below.line

    def chunks() -> Iterator[Sifted]:
        for rows, rejects in table.chunks():
            yield Sifted(rows.filter(is_data), rejects.filter(is_data))

    return replace(table, headers=headers, chunks=chunks, line=below.line)


def _merge_ends(table: Table, line: int) -> set[int]:
    """Return the first column after each range of merged columns that starts on this line."""
    return {right + 1 for top, left, _, right in table.merges() if top == line and right > left}


def _join_rows(upper: list[str], lower: list[str], merge_ends: set[int], is_known: IsKnown) -> list[str]:
    """Join two rows into one header.

    A heading in the upper row spans the columns up to the next heading, or to the end of its merged range. It is left
    off a header that is known without it and is not known with it, unless it names another person.
    """
    upper = [cell.strip() for cell in upper[: len(lower)]]
    lower = [cell.strip() for cell in lower]
    headers = []
    heading = ""
    for place, (above, below) in enumerate(zip_longest(upper, lower, fillvalue="")):
        if above or place in merge_ends:
            heading = above
        if heading and below and heading != below:
            joined = f"{heading} {below}"
        else:
            joined = below or above
        heading_is_a_person = names_another_person(heading) and len(heading.split()) <= 3
        is_another_persons = heading_is_a_person and (bool(above) or _is_personal(below))
        stands_alone = lower.count(below) == 1 and is_known(below) and not is_another_persons
        headers.append(below if stands_alone and not is_known(joined) else joined)
    return headers


def _gives_details_to_another_person(headers: list[str], joined: list[str]) -> bool:
    """Say whether joining turns a header such as `Sex` into one such as `Owner Sex`."""
    return any(
        new != old and _is_personal(old) and names_another_person(new) for old, new in zip(headers, joined, strict=True)
    )


def _is_personal(header: str) -> bool:
    return NAMES_BY_KEY.get(key(header)) in PERSONAL_COLUMNS
