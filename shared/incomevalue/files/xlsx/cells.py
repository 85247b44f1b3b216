"""A sheet's XML as a row for each cell that holds something: its `line`, its `column` from 0, and its `text`."""

import re
import string
from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

from incomevalue.files.xlsx.workbook import Workbook, rich_text, unescaped

c = pl.col
CELLS = pl.Schema({"line": pl.Int64, "column": pl.Int64, "text": pl.String})
#: Stands, before the cell's name, for a formula's result that was never worked out.
UNSAVED = "\x02"
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*["']([^"']*)["']""")
_LAST_DAY = 2_958_465


def column_number(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(letters)
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + string.ascii_uppercase[number % 26]


def sheet_cells(
    workbook: Workbook, part: str, mapping: Callable[..., Iterator[pl.DataFrame]] = map
) -> Iterator[pl.DataFrame]:
    """Whole rows at a time. `mapping` may work ahead, where all of them are wanted."""
    with workbook.opened():  # so that damage is reported as such
        yield from mapping(partial(_cells, workbook), _blocks(workbook, part))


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
        others = "".join(f' {key}="{value}"' for key, value in attributes.items())
        return f'<c r="{name or column_letters(column) + str(line)}"{others}{tag[3]}>'

    return re.sub(r"<(row|c)\b([^>]*?)(/?)>", named, xml), line


def _cells(workbook: Workbook, xml: pl.Series) -> pl.DataFrame:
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
    found = [
        _texts(workbook, str(said), some) for (said,), some in cells.partition_by("attributes", as_dict=True).items()
    ]
    if not found:
        return CELLS.to_frame()
    cells = pl.concat(found).filter(c("text") != "").with_columns(letters=c("name").str.strip_chars_end(string.digits))
    numbers = {letters: column_number(letters) for letters in cells["letters"].unique()}
    return cells.select(
        line=c("name").str.slice(c("letters").str.len_bytes()).cast(pl.Int64),
        column=c("letters").replace_strict(numbers, return_dtype=pl.Int64),
        text="text",
    )


def _texts(workbook: Workbook, attributes: str, cells: pl.DataFrame) -> pl.DataFrame:
    """Of cells that have one type and one style."""
    said = dict(_ATTRIBUTE.findall(attributes))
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
