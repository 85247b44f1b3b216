"""Applies a layout to a carrier's table, so that our own columns follow the carrier's.

One of our columns may get its value from a cell, from a code or from a constant. A cell and a code must agree, and a
constant fills the rows that have neither.
"""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS
from incomevalue.errors import FormatError
from incomevalue.files.cells import without_empty_rows
from incomevalue.files.date_numbers import spell_out_dates
from incomevalue.files.feeds.headers import places_of
from incomevalue.files.feeds.layout import NEEDED, CodeTable, Layout, toml_key
from incomevalue.files.fillers import EMPTY_WORDS, stands_for_nothing
from incomevalue.files.mainframe.variants import plain_code
from incomevalue.files.table import Table, key, names_by_key
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather, reject, taken_for_nothing

c = pl.col


def apply_layout(table: Table, layout: Layout) -> Table:
    """Return the table with our columns added after its own.

    A column that the layout does not mention, and that has one of our names, is used as it is.
    """
    place_by_header = {header: _place_of(header, table, layout) for header in layout.headers}
    ignored = {key(header) for header in layout.ignore}
    accounted_for = {*place_by_header.values()}
    accounted_for |= {str(place) for place, header_key in enumerate(table.keys) if header_key in ignored}

    unmapped = [column for column in COLUMNS if column.name not in layout.columns]
    copied = replace(table, accounted_for=frozenset(accounted_for)).positions(unmapped)
    copied |= {name: place_by_header[header] for name, header in layout.columns.items()}
    accounted_for.update(copied.values())
    if layout.copybook:
        selectors = {field.name for field in layout.copybook.variants.selectors}
        accounted_for |= {str(place) for place, header in enumerate(table.headers) if header in selectors}

    translator = _Translator(table, _with_guarantees_in_one_unit(layout, copied), copied, place_by_header)

    def chunks() -> Iterator[Sifted]:
        return (translator.translate(chunk) for chunk in table.chunks())

    headers = [*_mark_displaced(table.headers, layout, accounted_for), *translator.names]
    return replace(table, headers=headers, chunks=chunks, accounted_for=frozenset(accounted_for))


class _Need(NamedTuple):
    """Says in which rows the code under a header needs one of our columns to be filled."""

    header: str
    name: str
    rows: pl.Series


class _Translator:
    """Adds our columns to the chunks of one table."""

    def __init__(
        self, table: Table, layout: Layout, copied: Mapping[str, str], place_by_header: Mapping[str, str]
    ) -> None:
        """`copied` gives the place of the cells for each of our columns that the file has."""
        self._table = table
        self._layout = layout
        self._copied = copied
        self._place_by_header = place_by_header
        coded = [name for codes in layout.codes.values() for name in _columns_set_by(codes)]
        self._set_by_layout = {*coded, *layout.constants}
        #: The names of the columns that are added, in order.
        self.names = list(dict.fromkeys([*copied, *coded, *layout.constants]))

    def translate(self, chunk: Sifted) -> Sifted:
        """Return the chunk with our columns added, and with the rows that the layout cannot explain in its rejects."""
        layout = self._layout
        rows = without_empty_rows(chunk.rows)
        written = {
            name: _convert_cells(rows[place], name, layout, self._table.day_zero)
            for name, place in self._copied.items()
        }
        sources: dict[str, list[pl.Series]] = defaultdict(list)  # for each of our columns, its cells and then its codes
        for name, cells in written.items():
            # A filler such as N/A must not hide a code or a constant, any more than an empty cell does.
            sources[name].append(_without_fillers(cells, name) if name in self._set_by_layout else cells)

        rejects = []
        needs = []
        for header, codes in layout.codes.items():
            decoded, unknown_codes = _decode(rows, self._place_by_header[header], header, codes, layout.name)
            rejects.append(unknown_codes)
            for values in decoded:
                if any(entry.get(values.name) == NEEDED for entry in codes.values()):
                    needs.append(_Need(header, values.name, values == NEEDED))
                    values = values.replace(NEEDED, None)
                sources[values.name].append(values)

        ours = rows.select("line").with_columns(
            pl.coalesce(*sources[name], pl.lit(layout.constants.get(name), pl.String)).alias(name)
            for name in self.names
        )
        rejects += [_reject_disagreements(ours, name, series) for name, series in sources.items() if len(series) > 1]
        rejects += [_reject_unmet_need(ours, need, written.get(need.name)) for need in needs]
        first_place = len(self._table.headers)
        added = [ours[name].alias(str(place)) for place, name in enumerate(self.names, first_place)]
        return Sifted(rows.with_columns(added), gather([chunk.rejects, _with_contract_ids(gather(rejects), ours)]))


def _place_of(header: str, table: Table, layout: Layout) -> str:
    """Return the place of a column that the layout names. The table must have exactly one such column."""
    places = places_of(table, header)
    if len(places) != 1:
        has = f"has {len(places)} columns" if places else "has no column"
        raise FormatError(f"{table.name}: {has} {header!r}, which {layout.name} uses; has the export changed?")
    return places[0]


def _mark_displaced(headers: list[str], layout: Layout, accounted_for: Container[str]) -> list[str]:
    """Change each header that has one of our names although the layout takes that column from elsewhere.

    Such a column is then reported as not used, and is not taken for ours.
    """
    mapped_keys = names_by_key(BY_NAME[name] for name in layout.columns)
    marked = []
    for place, header in enumerate(headers):
        is_displaced = key(header) in mapped_keys and str(place) not in accounted_for
        marked.append(f"{header} (their own)" if is_displaced else header)
    return marked


def _with_guarantees_in_one_unit(layout: Layout, copied: Container[str]) -> Layout:
    """Convert the guarantees that codes and constants set into the unit of the file's own column, so they compare."""
    if "certain_months" in copied and "certain_years" not in copied:
        old_name, new_name = "certain_years", "certain_months"
        factor = 12.0
    elif "certain_years" in copied and "certain_months" not in copied:
        old_name, new_name = "certain_months", "certain_years"
        factor = 1 / 12
    else:
        return layout

    def convert(entry: Mapping[str, str]) -> Mapping[str, str]:
        if old_name not in entry or new_name in entry:
            return entry
        converted = dict(entry)
        length = converted.pop(old_name)
        if length == NEEDED:
            return converted | {new_name: NEEDED}
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", length):
            return converted | {new_name: f"{float(length) * factor:g}"}
        return entry

    codes = {}
    for header, table in layout.codes.items():
        codes[header] = {code: convert(entry) for code, entry in table.items()}
    return replace(layout, codes=codes, constants=convert(layout.constants))


def _convert_cells(cells: pl.Series, name: str, layout: Layout, day_zero: date) -> pl.Series:
    """Rewrite fractions as percentages, and dates that are only a number as dates, where the layout asks for it."""
    if name in layout.fractions:
        text = c(cells.name).str.strip_chars()
        percent = (100 * text.str.replace(",", ".").cast(pl.Float64, strict=False)).round(9)
        # The % sign shows that a small percentage is meant. A cell that is not a number is left as it is.
        return cells.to_frame().select(pl.coalesce(percent.cast(pl.String) + "0%", text)).to_series()
    if name in layout.date_formats:
        return spell_out_dates(cells, layout.date_formats[name], day_zero)
    return cells


def _without_fillers(cells: pl.Series, name: str) -> pl.Series:
    """Empty the cells that hold a filler. `none` is kept, since a code or a constant could contradict it."""
    if BY_NAME[name].kind == "date":
        return cells.set(stands_for_nothing(cells, BY_NAME[name]), None)
    fillers = [cell for cell in cells.drop_nulls().unique() if cell.strip().lower() in ("-", *EMPTY_WORDS)]
    return cells.replace(fillers, None) if fillers else cells


def _columns_set_by(codes: CodeTable) -> list[str]:
    return list(dict.fromkeys(name for entry in codes.values() for name in entry))


def _decode(
    rows: pl.DataFrame, place: str, header: str, codes: CodeTable, layout_name: str
) -> tuple[list[pl.Series], pl.DataFrame]:
    """Return the values that a column's codes give to our columns, and rejects for the codes that are not listed."""
    cells = rows[place].fill_null("")
    distinct = cells.unique()
    entries = _look_up(distinct, codes)
    entry_of_row = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.UInt32)
    names = _columns_set_by(codes)
    decoded = []
    for name in names:
        values = [entry.get(name) if entry else None for entry in entries]
        decoded.append(pl.Series(name, values, pl.String).gather(entry_of_row))

    unknown = [cell for cell, entry in zip(distinct, entries, strict=True) if entry is None]
    if not unknown:
        return decoded, gather([])
    example = f"{{ {names[0]} = ... }}" if names else "{}"
    reasons = {
        cell: f"is not a code in {layout_name}: add the line {toml_key(cell.strip())} = {example} "
        f"under [codes.{toml_key(header)}]"
        for cell in unknown
    }
    faulty = rows.select("line", code=place).filter(c("code").is_in(unknown))
    reason = c("code").replace_strict(reasons, return_dtype=pl.String)
    return decoded, reject(faulty, RejectCode.UNKNOWN_CODE, "code", reason).with_columns(column=pl.lit(header))


def _look_up(cells: pl.Series, codes: CodeTable) -> list[Mapping[str, str] | None]:
    """Return the entry for each cell, or None for a code that is not listed.

    A cell that is not listed exactly may match a code in its plain form, if all such codes mean the same. An empty cell
    sets nothing, unless the code "" is listed.
    """
    alike: dict[str, list[Mapping[str, str]]] = defaultdict(list)
    for code, entry in codes.items():
        alike[plain_code(code)].append(entry)
    by_plain_code: dict[str, Mapping[str, str]] = {"": {}}
    for code, entries in alike.items():
        if all(entry == entries[0] for entry in entries):
            by_plain_code[code] = entries[0]
    return [codes.get(cell.strip(), by_plain_code.get(plain_code(cell))) for cell in cells]


def _reject_disagreements(ours: pl.DataFrame, name: str, sources: list[pl.Series]) -> pl.DataFrame:
    """Reject the rows in which two of the carrier's columns give one of ours different values."""

    def comparable(text: pl.Expr) -> pl.Expr:
        """Set aside case, spaces, a percent sign and the way in which a number is written."""
        text = text.str.strip_chars(" %").str.to_lowercase()
        return pl.coalesce(text.cast(pl.Float64, strict=False).cast(pl.String), text.replace("", None))

    # The column holds the first source that is not empty, so only a later source can differ from it.
    later_sources = [source.alias(f"_{number}") for number, source in enumerate(sources[1:])]
    others = [c(source.name) for source in later_sources]
    rows = ours.select("line", name).with_columns(later_sources)
    rows = rows.filter(pl.any_horizontal(other != c(name) for other in others))  # a quick test, which leaves few rows
    differing = pl.coalesce(pl.when(comparable(other) != comparable(c(name))).then(other) for other in others)
    reason = pl.format("disagrees with a code in this row, which gives {}", differing)
    return reject(rows.filter(differing.is_not_null()), RejectCode.CONTRADICTORY, name, reason)


def _reject_unmet_need(ours: pl.DataFrame, need: _Need, written: pl.Series | None) -> pl.DataFrame:
    """Reject the rows whose code needs a column that is empty, zero or a filler. `written` has the file's own cells."""
    name = need.name
    rows = ours.with_columns(_written=written).filter(need.rows)
    is_zero = rows[name].str.strip_chars(" 0.") == ""
    rows = rows.filter(stands_for_nothing(rows[name], BY_NAME[name]) | is_zero)
    shown = pl.coalesce(name, c("_written").cast(pl.String)).str.strip_chars().replace("", None)
    state = taken_for_nothing(c(name), BY_NAME[name].dtype).fill_null("is empty")
    reason = state + f", and this row's {need.header} needs it"
    return reject(rows.with_columns(shown.alias(name)), RejectCode.MISSING, name, reason)


def _with_contract_ids(rejects: pl.DataFrame, ours: pl.DataFrame) -> pl.DataFrame:
    if rejects.is_empty() or "contract_id" not in ours.columns:
        return rejects
    return rejects.update(ours.select("line", c("contract_id").str.strip_chars()), on="line")
