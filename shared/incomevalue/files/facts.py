"""Handles facts, which are what a user tells us of a market file that the file itself does not say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from incomevalue.arguments import argument, worded
from incomevalue.columns import Column
from incomevalue.errors import ArgumentError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.options import DATES, DECIMAL_MARKS, ReadOptions
from incomevalue.files.table import frame_table

#: The facts that can also be given as arguments, for all of a call's files at once.
_FACTS_WITH_ARGUMENTS = (
    "date",
    "market",
    "carrier",
    "sex",
    "certain_years",
    "premium",
    "first_payment_months",
    "tax_status",
    "region",
    "basis",
)
#: Every fact that can follow a file's name.
FACTS = (*_FACTS_WITH_ARGUMENTS, "age", "cola_pct", "refund", "made_up")
#: The options of reading that can follow a file's name too, with their choices. A sheet may have any name.
_READING_OPTIONS = {"dates": DATES, "decimal": DECIMAL_MARKS, "sheet": ()}
#: The value that advice shows for a fact, where it is not just a number.
_EXAMPLES = {"date": "2025-06-03", "market": "US", "carrier": "market average", "sex": "M", "certain_years": "0"}
#: The endings of a file's name, such as `.csv.gz`.
_ENDINGS = re.compile(r"(?i)(\.(csv|tsv|txt|xlsx|json|xml|parquet|gz))*$")
#: A comma that begins a fact, as in `,sex=M`. The one in `premium=100,000` does not.
_NEXT_FACT = re.compile(r",(?=[A-Za-z][\w-]*=)")


class FileInstructions(NamedTuple):
    """Holds all that a user has said about one market file: how to read it, and its facts."""

    options: ReadOptions
    facts: Mapping[str, str]

    def updated(self, pairs: Mapping[str, str]) -> "FileInstructions":
        """Return a copy with more options and facts, which replace any of the same names."""
        options: dict[str, Any] = {}
        facts = dict(self.facts)
        for name, value in pairs.items():
            if name in FACTS:
                facts[name] = value
            elif name in _READING_OPTIONS:
                choices = _READING_OPTIONS[name]
                if choices and value not in choices:
                    raise ArgumentError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
                options[name] = value
            else:
                raise ArgumentError(f"there is no fact {name!r}; there are {', '.join((*FACTS, *_READING_OPTIONS))}")
        return FileInstructions(replace(self.options, **options), facts)

    def with_name(self, name: str) -> "FileInstructions":
        """Return a copy with the options and facts that a file's name carries."""
        try:
            return self.updated(facts_in_name(name))
        except ArgumentError as error:
            raise ArgumentError(f"{name}: {error}") from None


def facts_in_name(name: str) -> dict[str, str]:
    """Return the facts in a name such as `quotes.csv,sex=M,premium=100000` or `quotes,sex=M,premium=100000.csv`."""
    _, *pairs = _NEXT_FACT.split(_ENDINGS.sub("", name, count=1))
    facts: dict[str, str] = {}
    for pair in pairs:
        fact, _, value = pair.partition("=")
        follows_the_basis = bool(facts) and list(facts)[-1] == "basis"
        if follows_the_basis and fact.endswith("_pct") and fact != "cola_pct":  # as in basis=a2000,unisex_male_pct=40
            facts["basis"] += f",{fact}={value}"
        else:
            facts[fact.lower().replace("-", "_")] = value.strip()
    return facts


def without_facts(path: Path) -> Path:
    """Return the file that an argument names. Facts may follow its name, or may be part of it."""
    if path.exists():
        return path
    return path.with_name(_NEXT_FACT.split(path.name)[0] or path.name)


def how_to_give_facts(absent: Sequence[str]) -> str:
    """Tell a user how to give the facts that a file lacks, however the file was submitted."""
    advice = "add the column"
    arguments = [argument(_argument_name(name)) for name in absent if name in _FACTS_WITH_ARGUMENTS]
    if arguments:
        advice += f", or give {', '.join(arguments)}"
    pairs = "".join(f",{name}={_EXAMPLES.get(name, 'NUMBER')}" for name in absent if name in FACTS)
    if pairs:
        after_the_name = f". For one file alone, or in inbox/market, put facts after its name, as in `FILE{pairs}`"
        advice += worded(python="", command_line=after_the_name)
    return advice


def typed_facts(facts: Mapping[str, str], columns: Sequence[Column], options: ReadOptions) -> list[pl.Series]:
    """Read the facts that are among the columns as cells of those columns. Each comes back as a series of one value."""
    cells = {column.name: [facts[column.name]] for column in columns if column.name in facts}
    if not cells:
        return []
    typed, rejects = read_all_cells(frame_table("the options", pl.DataFrame(cells)), columns, options, date.today())
    if rejects.height:
        name, value, reason = rejects.select("column", "value", "reason").row(0)
        raise ArgumentError(f"{argument(_argument_name(name), value)}: {reason}")
    if typed.is_empty():  # every fact was blank
        return []
    return typed.select(list(cells)).get_columns()


def _argument_name(fact: str) -> str:
    return "on" if fact == "date" else fact
