"""A sheet's XML as a row for each cell that holds something: its `line`, its `column` from 0, and its `text`."""

import re
import string
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Kind
from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.size_limits import Growth
from incomevalue.files.xlsx.formats import CannotShow, may_add_to_a_cell, shown_number, shown_text
from incomevalue.files.xlsx.workbook import Workbook, rich_text, unescaped

c = pl.col
CELLS = pl.Schema({"line": pl.Int64, "column": pl.Int64, "text": pl.String})
#: Stands, before the cell's name, for a formula's result that was never worked out.
UNSAVED = "\x02"
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*["']([^"']*)["']""")
_LAST_DAY = 2_958_465
_LAST_COLUMN = 16_383


class Shown(NamedTuple):
    """Says which cells are read as their formats show them: those below a line, in the columns of ids and text."""

    below: int
    kinds: Mapping[int, Kind]


AS_STORED = Shown(0, {})


def column_number(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(letters)
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + string.ascii_uppercase[number % 26]


def sheet_cells(
    workbook: Workbook, part: str, shown: Shown, mapping: Callable[..., Iterator[pl.DataFrame]] = map
) -> Iterator[pl.DataFrame]:
    """Whole rows at a time. `mapping` may work ahead, where all of them are wanted."""
    with workbook.opened():  # so that damage is reported as such
        yield from mapping(partial(_cells, workbook, shown), _blocks(workbook, part))


def _blocks(workbook: Workbook, part: str) -> Iterator[pl.Series]:
    line = 0
    for block in workbook.blocks(part, "row"):
        xml = pl.Series("xml", [block.decode(errors="replace")])
        if xml.str.contains(r'<c(?:[>\t\r\n]| (?:[^r]|r[^=]|r=[^"]))').item():
            named, line = _with_references(xml.item(), line)
            xml = pl.Series("xml", [named])
        yield xml


def _with_references(xml: str, line: int) -> tuple[str, int]:
    """Each cell's name first among its attributes, as nearly every program writes it. It may be left out."""
    column = -1

    def named(tag: re.Match[str]) -> str:
        nonlocal line, column
        attributes = dict(_ATTRIBUTE.findall(tag[2]))
        if tag[1] == "row":
            line, column = int(attributes.get("r", line + 1)), -1
            return tag[0]
        name = attributes.pop("r", "")
        column = column_number(name.rstrip(string.digits)) if name else column + 1
        if column > _LAST_COLUMN:
            raise ValueError("a row has more cells than a sheet has columns")
        others = "".join(f' {key}="{value}"' for key, value in attributes.items())
        return f'<c r="{name or column_letters(column) + str(line)}"{others}{tag[3]}>'

    return re.sub(r"<(row|c)\b([^>]*?)(/?)>", named, xml), line


def _cells(workbook: Workbook, shown: Shown, xml: pl.Series) -> pl.DataFrame:
    """A cell's piece of it is like `B2" s="1" t="s"><v>7</v></c>`. Splits are much quicker than a pattern."""
    tag, name = c("xml").str.splitn(">", 2), c("tag").str.splitn('"', 2)
    cells = (
        xml.str.split('<c r="')
        .explode()[1:]
        .to_frame()
        .lazy()
        .select(tag=tag.struct[0], body=tag.struct[1])
        .filter(~c("tag").str.ends_with("/"))
        .select("body", name=name.struct[0], attributes=name.struct[1])
        .collect()
    )
    found = []
    for (attributes,), some in cells.partition_by("attributes", as_dict=True).items():
        said = dict(_ATTRIBUTE.findall(str(attributes)))
        found.append(_as_shown(workbook, shown, said, _texts(workbook, said, some)))
    if not found:
        return CELLS.to_frame()
    cells = pl.concat(found).filter(c("text") != "").with_columns(letters=c("name").str.strip_chars_end(string.digits))
    numbers = {letters: column_number(letters) for letters in cells["letters"].unique()}
    return cells.select(
        line=c("name").str.slice(c("letters").str.len_bytes()).cast(pl.Int64),
        column=c("letters").replace_strict(numbers, return_dtype=pl.Int64),
        text="text",
    )


def _as_shown(workbook: Workbook, shown: Shown, said: dict[str, str], cells: pl.DataFrame) -> pl.DataFrame:
    """Apply their format to the ids and text among cells that have one type and one style."""
    code, cell_type = workbook.format_code(int(said.get("s", 0))), said.get("t", "n")
    if cell_type not in ("n", "s", "str", "inlineStr") or not shown.kinds or not may_add_to_a_cell(code):
        return cells
    show = shown_number if cell_type == "n" else shown_text
    kinds = {column_letters(n): kind for n, kind in shown.kinds.items() if kind in ("id", "text", "participant")}
    letters = c("name").str.strip_chars_end(string.digits)
    line = c("name").str.slice(letters.str.len_bytes()).cast(pl.Int64)
    wanted = (
        cells.with_row_index("row")
        .with_columns(letters=letters)
        .filter(c("letters").is_in(list(kinds)), line > shown.below, c("text") != "")
        .filter(~c("text").str.starts_with(UNSAVED))
    )
    if wanted.is_empty():
        return cells
    # Each of these gets a text of its own, so they are measured before the rest of the sheet is.
    text_bytes = int(wanted["text"].str.len_bytes().cast(pl.Int64).sum())
    Growth(workbook.source.size).add_cells(workbook.source.name, wanted.height, text_bytes)
    texts = []
    for _, name, text, column in wanted.iter_rows():
        try:
            in_full = show(code, text)
        except CannotShow:
            raise FormatError(
                f"{workbook.source.name}: cannot tell how cell {name} is shown, with {text[:80]!r} in it and the "
                f"format {code[:80]!r}; write the column as plain text"
            ) from None
        is_only_a_label = kinds[column] == "participant" and not in_full.isdigit()
        texts.append(text if is_only_a_label else in_full)
    return cells.with_columns(cells["text"].scatter(wanted["row"], texts))


def _texts(workbook: Workbook, said: dict[str, str], cells: pl.DataFrame) -> pl.DataFrame:
    """Of cells that have one type and one style."""
    kind, body = said.get("t", "n"), cells["body"]
    opening = "<is><t>" if kind == "inlineStr" else "<v>"
    if plain := body.str.starts_with(opening).all():
        values = body.str.slice(len(opening)).str.splitn("<", 2).struct[0]
    else:
        body = body.str.splitn("</c>", 2).struct[0]
        values = rich_text(body) if kind == "inlineStr" else body.str.extract(r"<v(?:\s[^>]*)?>([^<]*)</v>")
    if kind == "s":
        texts = workbook.strings.gather(values.str.strip_chars().replace("", None).cast(pl.UInt32))
    elif kind == "n":
        texts = _numbers(workbook, values.str.strip_chars(), workbook.shown_as(int(said.get("s", 0))))
    elif kind == "b":
        texts = values.replace({"1": "TRUE", "0": "FALSE"})
    else:
        texts = values if kind == "inlineStr" and not plain else unescaped(values)
    shown = cells.select("name", text=texts)
    if plain:
        return shown
    unsaved = values.fill_null("").is_in(["", "0"] if workbook.never_calculated else [""])
    if kind in ("str", "inlineStr") and not workbook.never_calculated:  # "" is a result, if it was written down
        unsaved &= ~body.str.contains(r"<(?:v|is)\b")
    return shown.with_columns(
        text=pl.when(unsaved & body.str.contains("<f")).then(UNSAVED + c("name")).otherwise("text")
    )


def _numbers(workbook: Workbook, values: pl.Series, shown_as: str) -> pl.Series:
    number, text = c("value").cast(pl.Float64, strict=False), c("value")
    if shown_as == "date":
        day = pl.when(number.abs() <= _LAST_DAY).then(pl.duration(days=number.floor().cast(pl.Int64, strict=False)))
        shown = (pl.lit(workbook.day_zero) + day).cast(pl.String)
    elif shown_as == "percent":
        shown = (100 * number).round_sig_figs(12).cast(pl.String) + "%"
    else:
        # A spreadsheet keeps 15 digits, so a longer id comes out as 1.23e+17 and is refused.
        # Some programs write shorter numbers with an exponent too.
        if (odd := values.filter((values.str.len_bytes() > 15) | values.str.contains("[eE]")).unique()).len():
            values = values.replace(odd, [f"{float(digits):.15g}" for digits in odd])
        # The zero after three decimals keeps them from being taken for thousands.
        shown = pl.when(text.str.slice(-4, 1) == ".").then(text + "0")
        if shown_as != "number":
            shown = shown.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(len(shown_as)))
    return values.to_frame("value").select(pl.coalesce(shown, text)).to_series()
