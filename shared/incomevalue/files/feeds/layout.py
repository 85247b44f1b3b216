"""Reads and checks a layout, which is the file in which a carrier describes its own export."""

import codecs
import difflib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NoReturn

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.errors import FormatError
from incomevalue.files.cells import read_all_cells
from incomevalue.files.feeds.find_redefines import UsedFields
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY
from incomevalue.files.feeds.redefines import Refuse, read_redefines
from incomevalue.files.mainframe.copybook import Copybook, read_copybook
from incomevalue.files.options import DATE_FORMATS, DATES, ReadOptions
from incomevalue.files.size_limits import MB
from incomevalue.files.source import Source
from incomevalue.files.table import frame_table, key
from incomevalue.files.toml import parse_toml

MAX_LAYOUT_BYTES = MB
MAX_CODES = 10_000
#: What a draft writes where it cannot tell.
UNDECIDED = "?"
#: What a code sets a column to, if the rows with that code must fill the column themselves.
NEEDED = "needed"
#: For each key of a layout, the type of its value or a tuple of its choices.
_KEYS: dict[str, type | tuple[object, ...]] = {
    "format_version": (1,),
    "copybook": str,
    "encoding": str,
    "sheet": str,
    "dates": DATES,
    "date_format": DATE_FORMATS,
    "decimal": ("point", "comma"),
    "birth_century": (1900, 2000),
    "id_width": tuple(range(1, 31)),
    "totals": bool,
    "fractions": list,
    "ignore": list,
    "undecided": list,
    "constants": dict,
    "columns": dict,
    "codes": dict,
    "redefines": dict,
}
#: The keys that are also fields of `ReadOptions`.
_READ_OPTIONS = ("dates", "decimal", "sheet", "birth_century", "id_width")
_TYPE_NAMES: dict[type, str] = {list: "a list", str: "text in quotes", dict: "a table", bool: "true or false"}

#: For each code in one of the carrier's columns, the value that it gives to each of some of ours.
CodeTable = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class LayoutText:
    """Holds a layout as it was written, with the text of its copybook, so that it can be kept beside a feed."""

    name: str
    text: str
    copybook: str | None = None


@dataclass(frozen=True)
class Layout:
    """Holds a layout that has been checked. Every value that it gives a column is text, to be read as a cell is."""

    name: str
    #: The carrier's header for each of our columns that is copied from one of its own.
    columns: Mapping[str, str]
    #: The value of each of our columns in the rows that give it no other.
    constants: Mapping[str, str]
    #: The codes in each of the carrier's coded columns, by its header.
    codes: Mapping[str, CodeTable]
    #: The headers of the columns that are deliberately not used.
    ignore: list[str]
    #: Our percentage columns that the carrier writes as fractions, such as 0.03 for 3%.
    fractions: list[str]
    #: For our date columns, how the carrier writes a date that is only a number.
    date_formats: Mapping[str, str]
    #: Whether the file must end with a totals row.
    totals: bool
    encoding: str | None
    copybook: Copybook | None
    options: ReadOptions

    @property
    def headers(self) -> list[str]:
        """Return the headers that the file must have."""
        return [*self.columns.values(), *self.codes]


def read_small_text(path: Path) -> str:
    """Read a text file, in any usual encoding. One that is larger than a layout may be is refused."""
    source = Source.at(path)
    source.check_size(MAX_LAYOUT_BYTES)
    return b"".join(source.text()).decode()


def read_layout_text(path: Path) -> LayoutText:
    """Read a layout's file, and any copybook that it names. The copybook's path starts from the layout's folder."""
    text = read_small_text(path)
    copybook = parse_toml(path.name, text).get("copybook")
    if isinstance(copybook, str):
        return LayoutText(path.name, text, read_small_text(path.parent / copybook))
    return LayoutText(path.name, text)


def parse_layout(written: LayoutText) -> Layout:
    """Check a layout as far as it can be checked without a feed, and raise FormatError at the first fault."""

    def refuse(why: str) -> NoReturn:
        raise FormatError(f"{written.name}: {why}")

    document = parse_toml(written.name, written.text)
    if questions := open_questions(document):
        refuse("cannot be used until you fill in:\n  " + "\n  ".join(questions))
    _check_keys(document, refuse)
    ignore = document.get("ignore", [])
    fractions = document.get("fractions", [])
    columns = document.get("columns", {})
    _check_are_names(ignore, "ignore", refuse)
    _check_are_names(fractions, "fractions", refuse)
    _check_are_names(columns.values(), "[columns]", refuse)
    _check_are_our_columns(columns, "[columns]", refuse)
    _check_fractions(fractions, refuse)
    codes = _read_codes(document.get("codes", {}), refuse)
    used_keys = {key(header) for header in (*columns.values(), *codes)}
    for header in ignore:
        if key(header) in used_keys:
            refuse(f"{header!r} is both used and ignored")
    if "encoding" in document:
        check_encoding(document["encoding"], written.name)

    copybook = None
    if written.copybook is not None:
        copybook = read_copybook(document["copybook"], written.copybook)
        used = _used_fields(copybook, columns, codes, ignore)
        copybook = copybook._replace(variants=read_redefines(document.get("redefines", {}), copybook, used, refuse))
    elif "redefines" in document:
        refuse("[redefines] is for a mainframe extract, and needs a copybook")
    (constants,) = _read_entries([document.get("constants", {})], ["[constants]"], refuse)
    options: dict[str, Any] = {name: document.get(name) for name in _READ_OPTIONS}
    return Layout(
        name=written.name,
        columns=columns,
        constants=constants,
        codes=codes,
        ignore=ignore,
        fractions=fractions,
        date_formats=_read_date_formats(document.get("date_format", {}), refuse),
        totals=document.get("totals", False),
        encoding=document.get("encoding"),
        copybook=copybook,
        options=ReadOptions(**options),
    )


def check_encoding(encoding: str, place: str) -> None:
    """Refuse anything but the name of a text encoding that can be decoded a block at a time."""
    try:
        if " ".encode(encoding) and codecs.lookup(encoding).incrementaldecoder:
            return
    except (LookupError, ValueError):
        pass
    raise FormatError(f"{place}: there is no encoding {encoding!r}; EBCDIC is usually cp037, cp500 or cp1140")


def toml_key(text: str) -> str:
    """Write a key as TOML needs it, in quotation marks unless it is a bare word."""
    return text if re.fullmatch("[A-Za-z0-9_-]+", text) else json.dumps(text, ensure_ascii=False)


def open_questions(document: Mapping[str, Any]) -> list[str]:
    """Return what must still be filled in before a drafted layout can be used.

    A column may stay in the list `undecided` once the layout says what it is. The document has not been checked yet,
    so a value of the wrong type is passed over here.
    """
    columns = document.get("columns")
    codes = document.get("codes")
    placed = list(_list_or_empty(document.get("ignore")))
    if isinstance(columns, dict):
        placed += columns.values()
    if isinstance(codes, dict):
        placed += codes
    questions = _undecided_keys(document)
    for header in _list_or_empty(document.get("undecided")):
        if header not in placed:
            questions.append(f"what {header!r} is: put it under [columns], or in ignore")
    return questions


def _undecided_keys(table: Mapping[str, Any], prefix: str = "") -> list[str]:
    """Return the dotted key of each value that is still a question mark."""
    keys = []
    for name, value in table.items():
        if isinstance(value, dict):
            keys += _undecided_keys(value, f"{prefix}{toml_key(name)}.")
        elif value == UNDECIDED:
            keys.append(prefix + toml_key(name))
    return keys


def _list_or_empty(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _check_keys(document: Mapping[str, Any], refuse: Refuse) -> None:
    """Refuse a key that is not known, or whose value has the wrong type or is not one of its choices."""
    for name, value in document.items():
        if name not in _KEYS:
            refuse(f"there is no key {name!r}; {_suggestion(name, _KEYS)}")
        if name == "date_format" and isinstance(value, dict):  # `_read_date_formats` checks a table of formats
            continue
        allowed = _KEYS[name]
        if isinstance(allowed, tuple):
            _check_choice(name, value, allowed, refuse)
        elif not isinstance(value, allowed):
            refuse(f"{name} must be {_TYPE_NAMES[allowed]}, not {value!r}")


def _check_choice(name: str, value: object, choices: tuple[object, ...], refuse: Refuse) -> None:
    if value not in choices:
        refuse(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def _check_are_names(values: Iterable[object], place: str, refuse: Refuse) -> None:
    for value in values:
        if not isinstance(value, str) or not value.strip():
            refuse(f"{place}: {value!r} must be a name in quotes")


def _check_are_our_columns(names: Iterable[str], place: str, refuse: Refuse) -> None:
    for name in names:
        if name not in BY_NAME:
            refuse(f"{place}: we have no column {name!r}; {_suggestion(name, BY_NAME)}")


def _check_fractions(names: list[str], refuse: Refuse) -> None:
    _check_are_our_columns(names, "fractions", refuse)
    for name in names:
        if BY_NAME[name].kind != "percent":
            refuse(f"fractions: {name} is not a percentage")


def _suggestion(misspelt: str, names: Iterable[str]) -> str:
    closest = difflib.get_close_matches(misspelt, names, n=1)
    return f"did you mean {closest[0]}?" if closest else "see docs/layouts.md"


def _used_fields(
    copybook: Copybook, columns: Mapping[str, str], coded_headers: Iterable[str], ignore: Iterable[str]
) -> UsedFields:
    """Return the fields that the layout names, and those with one of our names whose column nothing else gives."""
    ignored = {key(header) for header in ignore}
    column_by_key = {
        alias: name for alias, name in NAMES_BY_KEY.items() if name not in columns and alias not in ignored
    }
    column_by_key |= {key(header): "" for header in coded_headers}
    column_by_key |= {key(header): name for name, header in columns.items()}
    return {field: column_by_key[key(field.name)] for field in copybook.fields if key(field.name) in column_by_key}


def _read_date_formats(given: str | Mapping[str, object], refuse: Refuse) -> dict[str, str]:
    """Return each date column's format. One format holds for every date column, and a table gives each its own."""
    date_columns = [column.name for column in COLUMNS if column.kind == "date"]
    if isinstance(given, str):
        return dict.fromkeys(date_columns, given)
    for name, date_format in given.items():
        if name not in date_columns:
            refuse(f"date_format: we have no date column {name!r}; {_suggestion(name, date_columns)}")
        _check_choice(f"date_format.{name}", date_format, DATE_FORMATS, refuse)
    return {name: str(date_format) for name, date_format in given.items()}


def _read_codes(tables: Mapping[str, Any], refuse: Refuse) -> dict[str, CodeTable]:
    codes: dict[str, CodeTable] = {}
    for header, table in tables.items():
        table_name = f"[codes.{toml_key(header)}]"
        if not isinstance(table, dict) or len(table) > MAX_CODES:
            refuse(f"{table_name} must be a table of up to {MAX_CODES:,} codes")
        places = [f"{table_name} {toml_key(code)}" for code in table]
        entries = _read_entries(list(table.values()), places, refuse)
        codes[header] = dict(zip(table, entries, strict=True))
    return codes


def _read_entries(entries: list[Any], places: list[str], refuse: Refuse) -> list[dict[str, str]]:
    """Return what each entry, such as `{ sex = "M" }`, sets, as text. `places` names each entry for a message.

    The values are read here as cells, so that a mistake or an unknown choice is blamed on the layout and not on a row.
    """
    texts = []
    for entry, place in zip(entries, places, strict=True):
        if not isinstance(entry, dict) or any(isinstance(value, dict | list) for value in entry.values()):
            refuse(f'{place}: must set some of our columns, as {{ sex = "M" }} does, or be {{}}')
        _check_are_our_columns(entry, place, refuse)
        texts.append({name: str(value) for name, value in entry.items()})
    schema = {name: pl.String for entry in texts for name in entry}
    if schema:
        cells = pl.DataFrame(texts, schema).select(pl.all().replace(NEEDED, None))
        rejects = read_all_cells(frame_table("the layout", cells), COLUMNS, ReadOptions(), date.today()).rejects
        if rejects.height:
            line, name, value, reason = rejects.select("line", "column", "value", "reason").row(0)
            refuse(f"{places[line - 1]}: {name} = {value!r} {reason}")
    return texts
