"""A header of two rows, such as `Joint Annuitant` over `Sex` and `Birth Date`, as one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, zip_longest

import polars as pl

from incomevalue.files.feeds.guesses import says_second_life
from incomevalue.files.table import Table
from incomevalue.rejects import Sifted

#: Says whether a header is one that is being looked for.
IsKnown = Callable[[str], bool]


def with_whole_header(table: Table, is_known: IsKnown) -> Table:
    """Joined with the row above it or below it, if more of its columns are then known."""

    def known(headers: list[str]) -> int:
        return len({header for header in headers if is_known(header)})

    options = [table]
    if table.titles and table.titles[-1].line >= table.line - 1 and any(table.titles[-1].cells[1:]):
        options.insert(
            0,
            replace(table, headers=_joined(table.titles[-1].cells, table.headers, is_known), titles=table.titles[:-1]),
        )
    for row in islice(table.loose_rows(), 1) if table.loose_rows and not all(map(is_known, table.headers[:-1])) else ():
        if row.line == table.line + 1 and not any(re.search("[0-9]{3}", cell) for cell in row.cells):
            lower = [*row.cells, *[""] * len(table.headers)][: max(len(table.headers), len(row.cells))]
            options.append(_below(table, _joined(table.headers, lower, is_known)[: len(table.headers)], row.line))
    changed = [option for option in options if option.headers != table.headers or option is table]
    return max(changed, key=lambda option: known(option.headers) + sum(map(says_second_life, option.headers)) / 2)


def _joined(upper: list[str], lower: list[str], is_known: IsKnown) -> list[str]:
    """A heading spans the columns up to the next. It is left off where the lower name is enough."""
    headers, span, lower = [], "", [cell.strip() for cell in lower]
    for above, below in zip_longest(upper[: len(lower)], lower, fillvalue=""):
        span = above.strip() or span
        whole = f"{span} {below}" if span and below and span != below else below or above.strip()
        enough = lower.count(below) == 1 and is_known(below) and not (above.strip() and says_second_life(above))
        headers.append(below if enough and not is_known(whole) else whole)
    return headers


def _below(table: Table, headers: list[str], line: int) -> Table:
    def chunks() -> Iterator[Sifted]:
        return (Sifted(*(part.filter(pl.col("line") > line) for part in chunk)) for chunk in table.chunks())

    return replace(table, headers=headers, chunks=chunks, line=line)
