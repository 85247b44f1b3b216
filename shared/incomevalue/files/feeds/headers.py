"""A header of two rows, such as `Joint Annuitant` over `Sex` and `Birth Date`, as one."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, zip_longest

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.files.feeds.guess_headers import OF_A_LIFE, OURS, says_second_life
from incomevalue.files.table import Table, key
from incomevalue.rejects import Sifted

#: Says whether a header is one that is being looked for.
IsKnown = Callable[[str], bool]


def with_whole_header(table: Table, is_known: IsKnown, theirs: Mapping[str, str] | None = None) -> Table:
    """Return the table under its whole header, which tells which of a sheet's columns are read as they are shown.

    `theirs` gives the header that a layout has for each of our columns.
    """
    table = _with_two_rows(table, is_known)
    if table.separator and table.beyond:  # a name on that column would be given to whatever stands beyond it
        table = replace(table, headers=[*table.headers[:-1], ""])
    kinds = table.kinds(COLUMNS)
    for ours, header in (theirs or {}).items():
        places = [place for place, name in enumerate(table.headers) if name == header.strip()]
        places = places or [place for place, name in enumerate(table.keys) if name and name == key(header)]
        kinds |= {str(place): BY_NAME[ours].kind for place in places}
    return table.showing(kinds)


def _with_two_rows(table: Table, is_known: IsKnown) -> Table:
    """Joined with the row above it or below it, if more of its columns are then known."""

    def known(headers: list[str]) -> int:
        return len({header for header in headers if is_known(header)})

    def joined(upper: list[str], line: int, lower: list[str]) -> list[str]:
        ends = {right + 1 for top, left, _, right in table.merges() if top == line and right > left}
        return _joined(upper, ends, lower, is_known)

    options = [table]
    if table.titles and (above := table.titles[-1]).line >= table.line - 1 and any(above.cells[1:]):
        whole = replace(table, headers=joined(above.cells, above.line, table.headers), titles=table.titles[:-1])
        if any(
            new != old and _is_of_a_life(old) and says_second_life(new)
            for new, old in zip(whole.headers, table.headers, strict=True)
        ):
            return whole  # or someone else's sex or dates would be taken for the annuitant's
        options.insert(0, whole)
    for row in islice(table.loose_rows(), 1) if table.loose_rows and not all(map(is_known, table.headers[:-1])) else ():
        if row.line == table.line + 1 and not any(re.search("[0-9]{3}", cell) for cell in row.cells):
            lower = [*row.cells, *[""] * len(table.headers)][: len(table.headers)]
            options.append(_below(table, joined(table.headers, table.line, lower), row.line))
    changed = [option for option in options if option.headers != table.headers or option is table]
    return max(changed, key=lambda option: known(option.headers) + sum(map(says_second_life, option.headers)) / 2)


def _is_of_a_life(header: str) -> bool:
    return OURS.get(key(header)) in OF_A_LIFE


def _joined(upper: list[str], ends: set[int], lower: list[str], is_known: IsKnown) -> list[str]:
    """A heading spans the columns up to the next, or to the end of its merge. It is left off where it adds nothing."""
    headers, span, lower = [], "", [cell.strip() for cell in lower]
    for place, (above, below) in enumerate(zip_longest(upper[: len(lower)], lower, fillvalue="")):
        span = above.strip() or ("" if place in ends else span)
        whole = f"{span} {below}" if span and below and span != below else below or above.strip()
        anothers = says_second_life(span) and len(span.split()) <= 3 and (above.strip() or _is_of_a_life(below))
        enough = lower.count(below) == 1 and is_known(below) and not anothers
        headers.append(below if enough and not is_known(whole) else whole)
    return headers


def _below(table: Table, headers: list[str], line: int) -> Table:
    def chunks() -> Iterator[Sifted]:
        return (Sifted(*(part.filter(pl.col("line") > line) for part in chunk)) for chunk in table.chunks())

    return replace(table, headers=headers, chunks=chunks, line=line)
