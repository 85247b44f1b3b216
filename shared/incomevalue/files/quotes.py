"""Quote tables: one quote a row, or carriers down and ages across."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import complete
from incomevalue.errors import InputError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import ReadOptions
from incomevalue.files.table import Table, frame_table, holding, key
from incomevalue.market.quotes import COLUMNS, REQUIRED, RULES, standardise
from incomevalue.rejects import Sifted, gather, sift

_SEX = "(m|f|male|female)"
_LIVES = ("sex", "age", "joint_sex", "joint_age")


def lives(header_key: str) -> dict[str, str] | None:
    """What a header such as `65`, `Male 65`, `70M/65F` or `Joint 65` says about the lives beneath it."""
    text = header_key.replace("age", "")
    if found := re.fullmatch(rf"{_SEX}?(\d\d){_SEX}?", text):
        return {"age": found[2]} | ({"sex": sex[0].upper()} if (sex := found[1] or found[3]) else {})
    if found := re.fullmatch(r"(?:joint|j)(\d\d)(\d\d)?|(?:joint)?(?:(\d\d)m(\d\d)f|m(\d\d)f(\d\d))", text):
        ages = [age for age in found.groups() if age]
        return dict(zip(_LIVES, ("M", ages[0], "F", ages[-1]), strict=True))
    return None


def is_header(keys: list[str]) -> bool:
    if "monthlyincome" in keys or holding(COLUMNS[:-2], 6)(keys):
        return "contractid" not in keys and holding(COLUMNS, 2)(keys)
    ages = sum(lives(name) is not None for name in keys)
    down = holding([column for column in COLUMNS if column.name in ("carrier", "certain_years")], 1)(keys)
    return (down and ages >= 1) or (ages >= 2 and not keys[0] and ages == sum(map(bool, keys)))


def read_quotes(table: Table, options: ReadOptions, facts: Mapping[str, str]) -> tuple[Sifted, list[str]]:
    """The quotes, and warnings. `facts` gives the value of a column that the table lacks or leaves empty."""
    warnings = replace(table, headers=[h for h in table.headers if not lives(key(h))]).misspellings(COLUMNS)
    if "monthlyincome" not in table.keys and any(map(lives, table.keys)):
        table = _one_a_row(table)
    present = table.positions(COLUMNS)
    if absent := [name for name in (*REQUIRED, "monthly_income") if name not in present and name not in facts]:
        options_needed = ", ".join(
            f"--{name.replace('_', '-')}" for name in absent if name not in ("age", "monthly_income")
        )
        advice = f", or give {options_needed}" if options_needed else ""
        raise InputError(
            "\n".join([f"{table.name}: does not say {', '.join(absent)}; add the column{advice}", *warnings])
        )
    rows, unreadable = read_all_cells(table, COLUMNS, options, date.today())
    rows = complete(rows, COLUMNS).drop_nulls("monthly_income")
    given = _typed_facts(facts, options)
    rows = rows.with_columns(pl.col(fact.name).fill_null(pl.lit(fact[0], fact.dtype)) for fact in given)
    rows = rows.with_columns(rating=pl.when(~pl.col("rating").is_in(["-", "N/A", "N.A.", "NA"])).then("rating"))
    rows, impossible = sift(rows, RULES)
    return Sifted(standardise(rows), gather([unreadable, impossible]).unique(maintain_order=True)), warnings


def _typed_facts(facts: Mapping[str, str], options: ReadOptions) -> list[pl.Series]:
    if not facts:
        return []
    typed, rejects = read_all_cells(
        frame_table("the options", pl.DataFrame([dict(facts)])), COLUMNS, options, date.today()
    )
    for _, _, name, value, reason in rejects.iter_rows():
        raise InputError(f"--{name.replace('_', '-')} {value}: {reason}")
    return typed.drop("line").get_columns()


def _one_a_row(grid: Table) -> Table:
    across = {str(place): found for place, name in enumerate(grid.keys) if (found := lives(name))}
    if len({tuple(found.items()) for found in across.values()}) < len(across):
        raise InputError(f"{grid.name}: an age heads two columns; put the sex in each header, as in `Male 65`")
    down = grid.positions(COLUMNS)
    if "carrier" not in down and not grid.keys[0]:
        down["carrier"] = "0"
    named = [name for name in _LIVES if any(name in found for found in across.values())]
    if twice := [name for name in named if name in down]:
        raise InputError(f"{grid.name}: gives {twice[0]} both in a column and in the headers; keep one")
    headers = [*down, *named, "monthly_income"]

    def chunks() -> Iterator[Sifted]:
        for rows, ragged in grid.chunks():
            parts = []
            for place, found in across.items():
                cells = [*map(pl.col, down.values()), *(pl.lit(found.get(n), pl.String) for n in named), pl.col(place)]
                parts.append(rows.select("line", *(cell.alias(str(number)) for number, cell in enumerate(cells))))
            yield Sifted(pl.concat(parts).sort("line", maintain_order=True), ragged)

    return replace(grid, headers=headers, chunks=chunks)
