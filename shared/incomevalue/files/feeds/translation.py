"""A carrier's table, seen through its layout: its own columns, and then ours."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.errors import InputError
from incomevalue.files.cells import EMPTY, without_empty_rows
from incomevalue.files.feeds.layout import NEEDED, Layout, toml_key
from incomevalue.files.table import Table, key, names_by_key
from incomevalue.rejects import Sifted, gather, reject

c = pl.col
_DATE_PARTS = {"YYYY": "year", "CYY": "century", "YY": "short", "MM": "month", "DDD": "ordinal", "DD": "day"}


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
        for name, place in copied.items():
            column = _converted(rows[place], name, layout)
            if name in coded or name in layout.constants:  # which an empty cell must not hide, however it is written
                unsaid = [cell for cell in column.drop_nulls().unique() if cell.strip().lower() in ("", "-", *EMPTY)]
                column = column.replace(unsaid, None) if unsaid else column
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
            empty = c(name).str.strip_chars(" 0.").fill_null("") == ""
            faults.append(reject(cells.filter(needed, empty), name, f"is empty, and this row's {header} needs it"))
        rejects = gather(faults)
        if rejects.height and "contract_id" in ours:
            ids = cells.select("line", c("contract_id").str.strip_chars())
            rejects = rejects.update(ids, on="line")
        added = (cells[name].alias(str(place)) for place, name in enumerate(ours, len(table.headers)))
        return Sifted(rows.with_columns(added), gather([ragged, rejects]))

    def chunks() -> Iterator[Sifted]:
        return (translate(*chunk) for chunk in table.chunks())

    accounted_for = frozenset({*accounted, *named.values()})
    replaced = names_by_key(BY_NAME[name] for name in layout.columns)
    headers = [
        f"{header} (their own)" if key(header) in replaced and str(place) not in accounted_for else header
        for place, header in enumerate(table.headers)
    ]
    return replace(table, headers=[*headers, *ours], chunks=chunks, accounted_for=accounted_for)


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
        raise InputError(f"{table.name}: {has} {header!r}, which {layout.name} uses; has the export changed?")
    return str(places[0])


def _plain(code: str) -> str:
    """A spreadsheet turns the code 01 into 1, and a column of floats into 1.0."""
    return re.sub(r"^0*([0-9]+)(?:\.0+)?$", r"\1", " ".join(code.lower().split()))


def _decoded(
    rows: pl.DataFrame, place: str, header: str, codes: Mapping[str, Mapping[str, str]], layout: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What each row's code sets, and the rows whose code is not listed. An empty cell sets nothing unless `""` is."""
    cells = rows[place].fill_null("")
    alike: dict[str, list[Mapping[str, str]]] = defaultdict(list)
    for code, entry in codes.items():
        alike[_plain(code)] += [entry] * (entry not in alike[_plain(code)])
    loose = {"": dict[str, str]()} | {code: entries[0] for code, entries in alike.items() if len(entries) == 1}
    distinct = cells.unique()
    entries = [codes.get(cell.strip(), loose.get(_plain(cell))) for cell in distinct]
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
    rejects = reject(unlisted, "code", c("code").replace_strict(advice, return_dtype=pl.String))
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
        said.filter(other.is_not_null()), name, pl.format("disagrees with a code in this row, which gives {}", other)
    )


def _converted(cells: pl.Series, name: str, layout: Layout) -> pl.Series:
    text = c(cells.name).str.strip_chars()
    if name in layout.fractions:
        percent = (100 * text.str.replace(",", ".").cast(pl.Float64, strict=False)).round(9)
        return cells.to_frame().select(pl.coalesce(percent.cast(pl.String) + "0%", text)).to_series()
    if layout.date_format and BY_NAME[name].kind == "date":
        return cells.to_frame().select(pl.coalesce(_dated(text, layout.date_format), text)).to_series()
    return cells


def _dated(text: pl.Expr, form: str) -> pl.Expr:
    """Digits in one of the mainframe's forms, as a date that we can read; null for a longer YYYYMMDD, or other text."""
    digits = pl.when(text.str.contains("^[0-9]+$")).then(text.str.strip_chars_start("0").str.zfill(len(form)))
    parts = {
        _DATE_PARTS[found[0]]: digits.str.slice(found.start(), len(found[0]))
        for found in re.finditer("|".join(_DATE_PARTS), form)
    }
    if "short" in parts:  # its century is settled as that of any year of two digits
        months = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
        month = parts["month"].replace({f"{number:02}": name for number, name in enumerate(months, 1)})
        written = pl.format("{} {} {}", parts["day"], month, parts["short"])
    else:
        year = parts["year"] if "year" in parts else (1900 + parts["century"].cast(pl.Int64)).cast(pl.String)
        if "ordinal" in parts:
            written = (year + parts["ordinal"]).str.to_date("%Y%j", strict=False).cast(pl.String)
        else:
            written = pl.format("{}-{}-{}", year, parts["month"], parts["day"])
    filler, fits = digits.str.contains("^(0+|9+)$"), digits.str.len_bytes() == len(form)
    return (
        pl.when(filler)
        .then(pl.lit(""))
        .when(digits.is_not_null(), fits | (digits.str.len_bytes() != len("YYYYMMDD")))
        .then(pl.coalesce(pl.when(fits).then(written), text + f" as {form}"))
    )
