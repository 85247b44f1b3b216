"""A carrier's layout: the file in which it describes its own export, once."""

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
from incomevalue.files.feeds.find_redefines import Uses
from incomevalue.files.feeds.guess_headers import OURS
from incomevalue.files.feeds.redefines import Refuse, read_redefines
from incomevalue.files.mainframe.copybook import Copybook, read_copybook
from incomevalue.files.options import DATE_FORMATS, DATES, ReadOptions
from incomevalue.files.source import MB, Source
from incomevalue.files.table import frame_table, key
from incomevalue.files.toml import parse_toml

MAX_LAYOUT_BYTES, MAX_CODES = MB, 10_000
#: What a draft writes where it cannot tell; and what a code gives a column that its rows must then fill.
UNDECIDED, NEEDED = "?", "needed"
#: Each key's type, or its choices.
_KEYS: dict[str, type | tuple[object, ...]] = {
    **dict.fromkeys(("ignore", "fractions", "undecided"), list),
    **dict.fromkeys(("copybook", "encoding", "sheet"), str),
    **dict.fromkeys(("constants", "columns", "codes", "redefines"), dict),
    **{"dates": DATES, "date_format": DATE_FORMATS, "decimal": ("point", "comma")},
    **{"birth_century": (1900, 2000), "id_width": tuple(range(1, 31)), "totals": bool, "format_version": (1,)},
}


@dataclass(frozen=True)
class LayoutText:
    """A layout as it was written, with its copybook, so that it can be kept beside a feed."""

    name: str
    text: str
    copybook: str | None = None


@dataclass(frozen=True)
class Layout:
    """Our columns go by name, and theirs by header. Every value is text, to be read as a cell would be."""

    name: str
    columns: Mapping[str, str]
    constants: Mapping[str, str]
    #: For each of their columns, what each code sets.
    codes: Mapping[str, Mapping[str, Mapping[str, str]]]
    ignore: list[str]
    fractions: list[str]
    #: For our date columns, how they write a date that is only a number.
    date_formats: Mapping[str, str]
    totals: bool
    encoding: str | None
    copybook: Copybook | None
    options: ReadOptions

    @property
    def headers(self) -> list[str]:
        """Those that the file must have."""
        return [*self.columns.values(), *self.codes]


def small_text(path: Path) -> str:
    (source := Source.at(path)).check_size(MAX_LAYOUT_BYTES)
    return b"".join(source.text()).decode()


def layout_text(path: Path) -> LayoutText:
    """A copybook's name is taken from the layout's own folder."""
    text = small_text(path)
    copybook = parse_toml(path.name, text).get("copybook")
    return LayoutText(path.name, text, small_text(path.parent / copybook) if isinstance(copybook, str) else None)


def parse_layout(written: LayoutText) -> Layout:
    def refuse(why: str) -> NoReturn:
        raise FormatError(f"{written.name}: {why}")

    found = parse_toml(written.name, written.text)
    if questions := open_questions(found):
        refuse("cannot be used until you fill in:\n  " + "\n  ".join(questions))
    for name, value in found.items():
        if (wanted := _KEYS.get(name)) is None:
            refuse(f"there is no key {name!r}{_nearest(name, _KEYS)}")
        if name == "date_format" and isinstance(value, dict):
            continue
        if not (value in wanted if isinstance(wanted, tuple) else isinstance(value, wanted)):
            refuse(f"{name} must be {_wanted(wanted)}, not {value!r}")
    ignore, fractions = (_texts(found.get(name, []), name, refuse) for name in ("ignore", "fractions"))
    columns = found.get("columns", {})
    _texts(list(columns.values()), "[columns]", refuse)
    for place, names in (("[columns]", columns), ("fractions", fractions)):
        _check_names(names, place, refuse)
    for name in (name for name in fractions if BY_NAME[name].kind != "percent"):
        refuse(f"fractions: {name} is not a percentage")
    codes = _codes(found.get("codes", {}), refuse)
    if both := {key(header) for header in ignore} & {key(header) for header in (*columns.values(), *codes)}:
        refuse(f"{next(header for header in ignore if key(header) in both)!r} is both used and ignored")
    if (encoding := found.get("encoding")) is not None:
        check_encoding(encoding, written.name)
    reading: dict[str, Any] = {
        name: found.get(name) for name in ("dates", "decimal", "sheet", "birth_century", "id_width")
    }
    copybook = None
    if written.copybook is not None:
        copybook = read_copybook(found["copybook"], written.copybook)
        uses = _uses(copybook, columns, codes, ignore)
        copybook = copybook._replace(variants=read_redefines(found.get("redefines", {}), copybook, uses, refuse))
    elif "redefines" in found:
        refuse("[redefines] is for a mainframe extract, and needs a copybook")
    return Layout(
        name=written.name,
        columns=columns,
        constants=_values([found.get("constants", {})], ["[constants]"], refuse)[0],
        codes=codes,
        ignore=ignore,
        fractions=fractions,
        date_formats=_date_formats(found.get("date_format", {}), refuse),
        totals=found.get("totals", False),
        encoding=encoding,
        copybook=copybook,
        options=ReadOptions(**reading),
    )


def _uses(copybook: Copybook, columns: Mapping[str, str], coded: Iterable[str], ignore: Iterable[str]) -> Uses:
    """A field is used if the layout names it, or if it has one of our names and nothing else gives that column."""
    ignored = {key(header) for header in ignore}
    gives = {name: ours for name, ours in OURS.items() if ours not in columns and name not in ignored}
    gives |= {key(header): "" for header in coded} | {key(header): ours for ours, header in columns.items()}
    return {field: gives[key(field.name)] for field in copybook.fields if key(field.name) in gives}


def _date_formats(given: str | Mapping[str, object], refuse: Refuse) -> dict[str, str]:
    """One format holds for every date column, and a table gives each its own."""
    dates = [column.name for column in COLUMNS if column.kind == "date"]
    if isinstance(given, str):
        return dict.fromkeys(dates, given)
    for name, date_format in given.items():
        if name not in dates:
            refuse(f"date_format: we have no date column {name!r}{_nearest(name, dict.fromkeys(dates))}")
        if date_format not in DATE_FORMATS:
            refuse(f"date_format.{name} must be {_wanted(DATE_FORMATS)}, not {date_format!r}")
    return {name: str(date_format) for name, date_format in given.items()}


def check_encoding(encoding: str, place: str) -> None:
    try:
        if " ".encode(encoding) and codecs.lookup(encoding).incrementaldecoder:
            return
    except (LookupError, ValueError):
        pass
    raise FormatError(f"{place}: there is no encoding {encoding!r}; EBCDIC is usually cp037, cp500 or cp1140")


def toml_key(text: str) -> str:
    return text if re.fullmatch("[A-Za-z0-9_-]+", text) else json.dumps(text, ensure_ascii=False)


def open_questions(found: Mapping[str, Any]) -> list[str]:
    """A column that is still listed as `undecided` is none, once the layout says what it is."""
    columns = found["columns"] if isinstance(found.get("columns"), dict) else {}
    codes = found["codes"] if isinstance(found.get("codes"), dict) else {}
    placed = [*columns.values(), *codes, *_listed(found.get("ignore"))]
    unplaced = [name for name in _listed(found.get("undecided")) if name not in placed]
    return [*_undecided(found), *(f"what {name!r} is: put it under [columns], or in ignore" for name in unplaced)]


def _undecided(found: Mapping[str, Any], within: tuple[str, ...] = ()) -> list[str]:
    places = []
    for name, value in found.items():
        if isinstance(value, dict):
            places += _undecided(value, (*within, name))
        elif value == UNDECIDED:
            places.append(".".join(map(toml_key, (*within, name))))
    return places


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _wanted(wanted: type | tuple[object, ...]) -> str:
    if isinstance(wanted, tuple):
        return f"one of {', '.join(map(str, wanted))}"
    return {list: "a list", str: "text in quotes", dict: "a table", bool: "true or false"}[wanted]


def _nearest(name: str, names: Mapping[str, object]) -> str:
    close = difflib.get_close_matches(name, names, 1)
    return f"; did you mean {close[0]}?" if close else "; see docs/layouts.md"


def _texts(values: list[object], place: str, refuse: Refuse) -> list[str]:
    for value in (value for value in values if not isinstance(value, str) or not value.strip()):
        refuse(f"{place}: {value!r} must be a name in quotes")
    return list(map(str, values))


def _check_names(names: Iterable[str], place: str, refuse: Refuse) -> None:
    for name in (name for name in names if name not in BY_NAME):
        refuse(f"{place}: we have no column {name!r}{_nearest(name, BY_NAME)}")


def _codes(tables: Mapping[str, Any], refuse: Refuse) -> dict[str, dict[str, dict[str, str]]]:
    codes = {}
    for header, table in tables.items():
        if not isinstance(table, dict) or len(table) > MAX_CODES:
            refuse(f"[codes.{toml_key(header)}] must be a table of up to {MAX_CODES:,} codes")
        places = [f"[codes.{toml_key(header)}] {toml_key(code)}" for code in table]
        codes[header] = dict(zip(table, _values(list(table.values()), places, refuse), strict=True))
    return codes


def _values(entries: list[Any], places: list[str], refuse: Refuse) -> list[dict[str, str]]:
    """What each entry sets, as text. It is read now, so that a slip is blamed on the layout and not on a row."""
    texts = []
    for entry, place in zip(entries, places, strict=True):
        if not isinstance(entry, dict) or any(isinstance(value, dict | list) for value in entry.values()):
            refuse(f'{place}: must set some of our columns, as {{ sex = "M" }} does, or be {{}}')
        _check_names(entry, place, refuse)
        texts.append({name: str(value) for name, value in entry.items()})
    if names := {name for entry in texts for name in entry}:
        cells = pl.DataFrame(texts, dict.fromkeys(names, pl.String)).select(pl.all().replace(NEEDED, None))
        rejects = read_all_cells(frame_table("the layout", cells), COLUMNS, ReadOptions(), date.today()).rejects
        for line, name, value, reason in rejects.select("line", "column", "value", "reason").iter_rows():
            refuse(f"{places[line - 1]}: {name} = {value!r} {reason}")
    return texts
