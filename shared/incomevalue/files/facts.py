"""What a user tells us of a market file that the file itself does not say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from incomevalue.arguments import argument, worded
from incomevalue.columns import Column
from incomevalue.errors import (
    ArgumentError,
)
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import DATES, ReadOptions
from incomevalue.files.table import frame_table

#: Those before `age` are also options of the commands, for all their files at once.
FACTS = (
    *("date", "market", "carrier", "sex", "certain_years", "premium", "first_payment_months", "tax_status", "region"),
    *("basis", "age", "cola_pct", "refund", "made_up"),
)
_READING = {"dates": DATES, "decimal": ("point", "comma"), "sheet": ()}
_ENDING = re.compile(r"(?i)(\.(csv|tsv|txt|xlsx|json|xml|parquet|gz))*$")
_NEXT_FACT = re.compile(r",(?=[A-Za-z][\w-]*=)")
_EXAMPLES = {"date": "2025-06-03", "market": "US", "carrier": "market average", "sex": "M", "certain_years": "0"}


class Told(NamedTuple):
    options: ReadOptions
    facts: Mapping[str, str]

    def updated(self, pairs: Mapping[str, str]) -> "Told":
        for name, value in pairs.items():
            if name not in (*FACTS, *_READING):
                raise ArgumentError(f"there is no fact {name!r}; there are {', '.join((*FACTS, *_READING))}")
            if (choices := _READING.get(name)) and value not in choices:
                raise ArgumentError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        reading: dict[str, Any] = {name: value for name, value in pairs.items() if name in _READING}
        facts = {name: value for name, value in pairs.items() if name in FACTS}
        return Told(replace(self.options, **reading), {**self.facts, **facts})

    def with_name(self, name: str) -> "Told":
        try:
            return self.updated(facts_in_name(name))
        except ArgumentError as error:
            raise ArgumentError(f"{name}: {error}") from None


def facts_in_name(name: str) -> dict[str, str]:
    """`quotes.csv,sex=M,premium=100000` gives two; so does `quotes,sex=M,premium=100000.csv`."""
    _, *pairs = _NEXT_FACT.split(_ENDING.sub("", name, count=1))
    facts: dict[str, str] = {}
    for fact, _, value in (pair.partition("=") for pair in pairs):
        if fact.endswith("_pct") and fact != "cola_pct" and [*facts][-1:] == ["basis"]:  # one of the basis's options
            facts["basis"] += f",{fact}={value}"
        else:
            facts[fact.lower().replace("-", "_")] = value.strip()
    return facts


def without_facts(path: Path) -> Path:
    """The file that an argument names: facts may follow its name without being part of it."""
    return path if path.exists() else path.with_name(_NEXT_FACT.split(path.name)[0] or path.name)


def advise(absent: Sequence[str]) -> str:
    """Tell a user how to give the facts that a file lacks."""
    advice = "add the column"
    arguments = [argument(_argument_name(name)) for name in absent if name in FACTS[: FACTS.index("age")]]
    if arguments:
        advice += f", or give {', '.join(arguments)}"
    pairs = "".join(f",{name}={_EXAMPLES.get(name, 'NUMBER')}" for name in absent if name in FACTS)
    if pairs:
        after_the_name = f". For one file alone, or in inbox/market, put facts after its name, as in `FILE{pairs}`"
        advice += worded(python="", command_line=after_the_name)
    return advice


def _argument_name(fact: str) -> str:
    return "on" if fact == "date" else fact


def typed_facts(facts: Mapping[str, str], columns: Sequence[Column], options: ReadOptions) -> list[pl.Series]:
    """Those that are among the columns, each as a series of one."""
    wanted = {column.name: [facts[column.name]] for column in columns if column.name in facts}
    if not wanted:
        return []
    typed, rejects = read_all_cells(frame_table("the options", pl.DataFrame(wanted)), columns, options, date.today())
    for name, value, reason in rejects.select("column", "value", "reason").iter_rows():
        raise ArgumentError(f"{argument(_argument_name(name), value)}: {reason}")
    return typed.select(list(wanted)).get_columns() if typed.height else []
