"""A carrier's table, seen through its layout: its own columns, and then ours."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.errors import FormatError
from incomevalue.files.cells import without_empty_rows
from incomevalue.files.date_numbers import spelled_out
from incomevalue.files.feeds.layout import NEEDED, Layout, toml_key
from incomevalue.files.fillers import EMPTY, stands_for_nothing
from incomevalue.files.mainframe.variants import plain_code
from incomevalue.files.table import Table, key, names_by_key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather, reject, taken_for_nothing

c = pl.col


def translated(table: Table, layout: Layout) -> Table:
    """A column of theirs that the layout does not mention, and that has one of our names, is used as it is."""
    theirs = {header: _place(table, layout, header) for header in layout.headers}
    ignored = {key(header) for header in layout.ignore}
    accounted = {*theirs.values(), *(str(place) for place, name in enumerate(table.keys) if name in ignored)}
    named = replace(table, accounted_for=frozenset(accounted)).positions(
        one for one in COLUMNS if one.name not in layout.columns
    )
    copied = named | {ours: theirs[header] for ours, header in layout.columns.items()}
    layout = _in_their_unit(layout, copied)
    coded = [name for codes in layout.codes.values() for entry in codes.values() for name in entry]
    ours = list(dict.fromkeys([*copied, *coded, *layout.constants]))

    def translate(rows: pl.DataFrame, ragged: pl.DataFrame) -> Sifted:
        rows = without_empty_rows(rows)
        said: dict[str, list[pl.Series]] = defaultdict(list)
        written = {name: _converted(rows[place], name, layout, table.day_zero) for name, place in copied.items()}
        for name, column in written.items():
            if name in coded or name in layout.constants:  # which an empty cell must not hide, however it is written
                column = _without_fillers(column, name)
            said[name].append(column)
        faults, needs = [], []
        for header, codes in layout.codes.items():
            meanings, unlisted = _decoded(rows, theirs[header], header, codes, layout.name)
            faults.append(unlisted)
            for column in meanings:
                if any(entry.get(column.name) == NEEDED for entry in codes.values()):
                    needs.append((header, column.name, column == NEEDED))
                    column = column.replace(NEEDED, None)
                said[column.name].append(column)
        cells = rows.select("line").with_columns(
            pl.coalesce(*said[name], pl.lit(layout.constants.get(name), pl.String)).alias(name) for name in ours
        )
        faults += [_disagreements(cells, name, sources) for name, sources in said.items() if len(sources) > 1]
        for header, name, needed in needs:
            faults.append(_lacking(cells.with_columns(_written=written.get(name)).filter(needed), name, header))
        rejects = gather(faults)
        if rejects.height and "contract_id" in ours:
            ids = cells.select("line", c("contract_id").str.strip_chars())
            rejects = rejects.update(ids, on="line")
        added = (cells[name].alias(str(place)) for place, name in enumerate(ours, len(table.headers)))
        return Sifted(rows.with_columns(added), gather([ragged, rejects]))

    def chunks() -> Iterator[Sifted]:
        return (translate(*chunk) for chunk in table.chunks())

    selectors = {field.name for field in layout.copybook.variants.selectors} if layout.copybook else set()
    selecting = [str(place) for place, header in enumerate(table.headers) if header in selectors]
    accounted_for = frozenset({*accounted, *named.values(), *selecting})
    replaced = names_by_key(BY_NAME[name] for name in layout.columns)
    headers = [
        f"{header} (their own)" if key(header) in replaced and str(place) not in accounted_for else header
        for place, header in enumerate(table.headers)
    ]
    return replace(table, headers=[*headers, *ours], chunks=chunks, accounted_for=accounted_for)


def _without_fillers(cells: pl.Series, name: str) -> pl.Series:
    """`none` is kept, since it says something that a code or a constant could contradict."""
    if BY_NAME[name].kind == "date":
        return cells.set(stands_for_nothing(cells, BY_NAME[name]), None)
    unsaid = [cell for cell in cells.drop_nulls().unique() if cell.strip().lower() in ("-", *EMPTY)]
    return cells.replace(unsaid, None) if unsaid else cells


def _lacking(rows: pl.DataFrame, name: str, header: str) -> pl.DataFrame:
    """Reject those of the rows that give nothing for a column that their code needs. `_written` is their own cell."""
    is_zero = rows[name].str.strip_chars(" 0.") == ""
    rows = rows.filter(stands_for_nothing(rows[name], BY_NAME[name]) | is_zero)
    cell = pl.coalesce(name, c("_written").cast(pl.String)).str.strip_chars().replace("", None)
    state = taken_for_nothing(c(name), BY_NAME[name].dtype).fill_null("is empty")
    return reject(
        rows.with_columns(cell.alias(name)), RejectCode.MISSING, name, state + f", and this row's {header} needs it"
    )


def _in_their_unit(layout: Layout, copied: Container[str]) -> Layout:
    """Any guarantee that a code or a constant sets, in the unit of their column for it, so that the two compare."""
    if ("certain_years" in copied) == ("certain_months" in copied):
        return layout
    other, theirs, factor = ("certain_years", "certain_months", 12.0)
    if other in copied:
        other, theirs, factor = theirs, other, 1 / 12

    def converted(entry: Mapping[str, str]) -> Mapping[str, str]:
        if theirs in entry or not re.fullmatch(rf"[0-9]+(\.[0-9]+)?|{NEEDED}", said := entry.get(other, "")):
            return entry
        rest = {name: value for name, value in entry.items() if name != other}
        return rest | {theirs: said if said == NEEDED else f"{float(said) * factor:g}"}

    codes = {
        header: {code: converted(entry) for code, entry in table.items()} for header, table in layout.codes.items()
    }
    return replace(layout, codes=codes, constants=converted(layout.constants))


def _place(table: Table, layout: Layout, header: str) -> str:
    places = [place for place, name in enumerate(table.headers) if name == header.strip()]
    places = places or [place for place, name in enumerate(table.keys) if name and name == key(header)]
    if len(places) != 1:
        has = f"has {len(places)} columns" if places else "has no column"
        raise FormatError(f"{table.name}: {has} {header!r}, which {layout.name} uses; has the export changed?")
    return str(places[0])


def _decoded(
    rows: pl.DataFrame, place: str, header: str, codes: Mapping[str, Mapping[str, str]], layout: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What each row's code sets, and the rows whose code is not listed. An empty cell sets nothing unless `""` is."""
    cells = rows[place].fill_null("")
    alike: dict[str, list[Mapping[str, str]]] = defaultdict(list)
    for code, entry in codes.items():
        alike[plain_code(code)] += [entry] * (entry not in alike[plain_code(code)])
    loose = {"": dict[str, str]()} | {code: entries[0] for code, entries in alike.items() if len(entries) == 1}
    distinct = cells.unique()
    entries = [codes.get(cell.strip(), loose.get(plain_code(cell))) for cell in distinct]
    which = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.UInt32)
    names = dict.fromkeys(name for entry in codes.values() for name in entry)
    meanings = [
        pl.Series(name, [(entry or {}).get(name) for entry in entries], pl.String).gather(which) for name in names
    ]
    example = f"{{ {next(iter(names))} = ... }}" if names else "{}"
    advice = {
        cell: f"is not a code in {layout}: add the line {toml_key(cell.strip())} = {example} "
        f"under [codes.{toml_key(header)}]"
        for cell, entry in zip(distinct, entries, strict=True)
        if entry is None
    }
    if not advice:
        return pl.DataFrame(meanings), gather([])
    unlisted = rows.select("line", code=place).filter(c("code").is_in(list(advice)))
    rejects = reject(
        unlisted, RejectCode.UNKNOWN_CODE, "code", c("code").replace_strict(advice, return_dtype=pl.String)
    )
    return pl.DataFrame(meanings), rejects.with_columns(column=pl.lit(header))


def _disagreements(cells: pl.DataFrame, name: str, sources: list[pl.Series]) -> pl.DataFrame:
    """Where two of their columns give one of ours, and differ."""

    def plain(text: pl.Expr) -> pl.Expr:
        text = text.str.strip_chars(" %").str.to_lowercase()
        return pl.coalesce(text.cast(pl.Float64, strict=False).cast(pl.String), text.replace("", None))

    said = cells.select("line", name).with_columns(source.alias(f"_{n}") for n, source in enumerate(sources))
    others = [c(f"_{n}") for n in range(1, len(sources))]
    said = said.filter(pl.any_horizontal(other != c(name) for other in others))
    other = pl.coalesce(pl.when(plain(other) != plain(c(name))).then(other) for other in others)
    return reject(
        said.filter(other.is_not_null()),
        RejectCode.CONTRADICTORY,
        name,
        pl.format("disagrees with a code in this row, which gives {}", other),
    )


def _converted(cells: pl.Series, name: str, layout: Layout, day_zero: date) -> pl.Series:
    text = c(cells.name).str.strip_chars()
    if name in layout.fractions:
        percent = (100 * text.str.replace(",", ".").cast(pl.Float64, strict=False)).round(9)
        return cells.to_frame().select(pl.coalesce(percent.cast(pl.String) + "0%", text)).to_series()
    if name in layout.date_formats:
        return spelled_out(cells, layout.date_formats[name], day_zero)
    return cells
