"""Reads a sheet's XML as a row for each cell that holds something: its `line`, its `column` from 0, and its `text`.

A cell is written like `<c r="B2" s="1" t="s"><v>7</v></c>`. Its `r` is its name, `s` is the number of its style, and
`t` is its type. Its body has its value in `<v>`, or its text in `<is>`, and any formula in `<f>`.
"""

import re
import string
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import polars as pl

from incomevalue.columns import Kind
from incomevalue.errors import FormatError
from incomevalue.files.size_limits import SizeBudget
from incomevalue.files.xlsx.formats import CannotShow, may_add_to_a_cell, shown_number, shown_text
from incomevalue.files.xlsx.workbook import Workbook, rich_text, unescaped

c = pl.col
CELLS = pl.Schema({"line": pl.Int64, "column": pl.Int64, "text": pl.String})
#: The mark that stands, before the cell's name, for a formula's result that was never worked out.
UNSAVED = "\x02"
#: The number of 31 December 9999, which is a spreadsheet's last day.
_LAST_DAY = 2_958_465
#: The number of XFD, which is a spreadsheet's last column.
_LAST_COLUMN = 16_383

# These are the types of a cell. Any other, such as an error's, is read as plain text.
_NUMBER = "n"
_BOOLEAN = "b"
_SHARED_STRING = "s"
_INLINE_STRING = "inlineStr"
_FORMULA_STRING = "str"

#: An attribute and its value, such as `s="1"`.
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*["']([^"']*)["']""")
#: The opening tag of a cell that does not begin with exactly `<c r="`.
_CELL_WITHOUT_NAME_FIRST = r'<c(?:[>\t\r\n]| (?:[^r]|r[^=]|r=[^"]))'
_ROW_OR_CELL_TAG = re.compile(r"<(?P<element>row|c)\b(?P<attributes>[^>]*?)(?P<slash>/?)>")
#: A cell's value, as in `<v>7</v>`.
_VALUE = r"<v(?:\s[^>]*)?>([^<]*)</v>"


class FormattedColumns(NamedTuple):
    """Says which cells are read as their formats show them: those below the header, in the columns of ids and text."""

    header_line: int
    #: What each column holds, by its number.
    kinds: Mapping[int, Kind]


#: The choice to read every cell as it is stored.
AS_STORED = FormattedColumns(0, {})


def column_number(letters: str) -> int:
    """Return the number of a column such as `AB`, counting `A` as 0."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(letters)
    number = 0
    for letter in letters:
        number = 26 * number + string.ascii_uppercase.index(letter) + 1
    return number - 1


def column_letters(number: int) -> str:
    """Return the letters of a column, with `A` for 0."""
    last_letter = string.ascii_uppercase[number % 26]
    if number < 26:
        return last_letter
    return column_letters(number // 26 - 1) + last_letter


def sheet_cells(
    workbook: Workbook, part: str, formatted: FormattedColumns, map_blocks: Callable[..., Iterator[pl.DataFrame]] = map
) -> Iterator[pl.DataFrame]:
    """Yield a sheet's cells in blocks of whole rows. Where all are wanted, `map_blocks` may work ahead in threads."""
    with workbook.opened():  # so that damage is reported as such
        yield from map_blocks(partial(_read_block, workbook, formatted), _xml_blocks(workbook, part))


def _xml_blocks(workbook: Workbook, part: str) -> Iterator[pl.Series]:
    """Yield blocks of whole rows, each as a series of one text, in which every cell's tag begins with its name."""
    line = 0
    for block in workbook.blocks(part, "row"):
        xml = pl.Series("xml", [block.decode(errors="replace")])
        if xml.str.contains(_CELL_WITHOUT_NAME_FIRST).item():
            rewritten, line = _with_names_first(xml.item(), line)
            xml = pl.Series("xml", [rewritten])
        yield xml


def _with_names_first(xml: str, line: int) -> tuple[str, int]:
    """Put each cell's name first among its attributes, as nearly every program does. Return the XML and its last line.

    A row or a cell may leave its name out, and then follows the one before. `line` is that of the row above the XML.
    """
    column = -1

    def rewrite(tag: re.Match[str]) -> str:
        nonlocal line, column
        attributes = dict(_ATTRIBUTE.findall(tag["attributes"]))
        if tag["element"] == "row":
            line = int(attributes.get("r", line + 1))
            column = -1
            return tag[0]
        name = attributes.pop("r", "")
        if name:
            column = column_number(name.rstrip(string.digits))
        else:
            column += 1
            name = f"{column_letters(column)}{line}"
        if column > _LAST_COLUMN:
            raise ValueError("a row has more cells than a sheet has columns")
        other_attributes = "".join(f' {key}="{value}"' for key, value in attributes.items())
        return f'<c r="{name}"{other_attributes}{tag["slash"]}>'

    rewritten = _ROW_OR_CELL_TAG.sub(rewrite, xml)
    return rewritten, line


def _read_block(workbook: Workbook, formatted: FormattedColumns, xml: pl.Series) -> pl.DataFrame:
    """Return the cells in one block of XML. All those that have one type and one style are read together."""
    groups = []
    for (written_attributes,), group in _split_cells(xml).partition_by("attributes", as_dict=True).items():
        attributes = dict(_ATTRIBUTE.findall(str(written_attributes)))
        cell_type = attributes.get("t", _NUMBER)
        style = int(attributes.get("s", 0))
        texts = _read_texts(workbook, cell_type, style, group)
        groups.append(_apply_format(workbook, formatted, cell_type, style, texts))
    if not groups:
        return CELLS.to_frame()
    cells = pl.concat(groups).filter(c("text") != "")
    if cells.is_empty():  # with no letters to replace, `column` would be left as text
        return CELLS.to_frame()

    cells = cells.with_columns(letters=_letters_of(c("name")))
    numbers = {letters: column_number(letters) for letters in cells["letters"].unique()}
    return cells.select(
        line=_line_of(c("name"), c("letters")),
        column=c("letters").replace_strict(numbers, return_dtype=pl.Int64),
        text="text",
    )


def _split_cells(xml: pl.Series) -> pl.DataFrame:
    """Return the `name`, the other `attributes` and the `body` of each cell that has a body.

    Splits are much quicker than a pattern. The first leaves pieces such as `B2" s="1" t="s"><v>7</v></c>`.
    """
    pieces = xml.str.split('<c r="').explode()[1:]
    tag_and_body = c("xml").str.splitn(">", 2)
    name_and_attributes = c("tag").str.splitn('"', 2)
    return (
        pieces.to_frame()
        .lazy()
        .select(tag=tag_and_body.struct[0], body=tag_and_body.struct[1])
        .filter(~c("tag").str.ends_with("/"))
        .select("body", name=name_and_attributes.struct[0], attributes=name_and_attributes.struct[1])
        .collect()
    )


def _letters_of(name: pl.Expr) -> pl.Expr:
    return name.str.strip_chars_end(string.digits)


def _line_of(name: pl.Expr, letters: pl.Expr) -> pl.Expr:
    return name.str.slice(letters.str.len_bytes()).cast(pl.Int64)


def _read_texts(workbook: Workbook, cell_type: str, style: int, cells: pl.DataFrame) -> pl.DataFrame:
    """Return the `name` and the `text` of cells that have one type and one style."""
    bodies = cells["body"]
    opening = "<is><t>" if cell_type == _INLINE_STRING else "<v>"
    if bodies.str.starts_with(opening).all():  # the usual case, with no formula and no rich text
        values = bodies.str.slice(len(opening)).str.splitn("<", 2).struct[0]
        return cells.select("name", text=_values_as_text(workbook, cell_type, style, values))

    bodies = bodies.str.splitn("</c>", 2).struct[0]
    if cell_type == _INLINE_STRING:
        values = rich_text(bodies)
        texts = values
    else:
        values = bodies.str.extract(_VALUE)
        texts = _values_as_text(workbook, cell_type, style, values)
    is_unsaved = _is_an_unsaved_formula(workbook, cell_type, bodies, values)
    named_texts = cells.select("name", text=texts)
    return named_texts.with_columns(text=pl.when(is_unsaved).then(UNSAVED + c("name")).otherwise("text"))


def _values_as_text(workbook: Workbook, cell_type: str, style: int, values: pl.Series) -> pl.Series:
    if cell_type == _SHARED_STRING:
        indexes = values.str.strip_chars().replace("", None).cast(pl.UInt32)
        return workbook.strings.gather(indexes)
    if cell_type == _NUMBER:
        return _numbers_as_text(workbook, values.str.strip_chars(), workbook.shown_as(style))
    if cell_type == _BOOLEAN:
        return values.replace({"1": "TRUE", "0": "FALSE"})
    return unescaped(values)


def _is_an_unsaved_formula(workbook: Workbook, cell_type: str, bodies: pl.Series, values: pl.Series) -> pl.Series:
    """Tell which cells have a formula, and either no result or only the placeholder of a program that has none."""
    if workbook.never_calculated:
        has_no_result = values.fill_null("").is_in(["", "0"])
    else:
        has_no_result = values.fill_null("") == ""
        if cell_type in (_FORMULA_STRING, _INLINE_STRING):  # an empty text is a result, if it was written down
            has_no_result &= ~bodies.str.contains(r"<(?:v|is)\b")
    return has_no_result & bodies.str.contains("<f")


def _numbers_as_text(workbook: Workbook, values: pl.Series, shown_as: str) -> pl.Series:
    """Write numbers as dates, as percentages or as plain numbers. `shown_as` is from `Workbook.shown_as`."""
    text = c("value")
    number = text.cast(pl.Float64, strict=False)
    if shown_as == "date":
        days = pl.when(number.abs() <= _LAST_DAY).then(pl.duration(days=number.floor().cast(pl.Int64, strict=False)))
        shown = (pl.lit(workbook.day_zero) + days).cast(pl.String)
    elif shown_as == "percent":
        shown = (100 * number).round_sig_figs(12).cast(pl.String) + "%"
    else:
        values = _with_fifteen_digits(values)
        # The zero after three decimals keeps them from being taken for thousands.
        shown = pl.when(text.str.slice(-4, 1) == ".").then(text + "0")
        if shown_as != "number":
            shown = shown.when(text.str.contains("^[0-9]+$")).then(text.str.zfill(len(shown_as)))
    return values.to_frame("value").select(pl.coalesce(shown, text)).to_series()


def _with_fifteen_digits(values: pl.Series) -> pl.Series:
    """Round long numbers to the 15 digits that a spreadsheet keeps, and write out short ones that have an exponent.

    So a longer id comes out as 1.23e+17, and is refused.
    """
    unusual = values.filter((values.str.len_bytes() > 15) | values.str.contains("[eE]")).unique()
    if unusual.is_empty():
        return values
    return values.replace(unusual, [f"{float(digits):.15g}" for digits in unusual])


def _apply_format(
    workbook: Workbook, formatted: FormattedColumns, cell_type: str, style: int, cells: pl.DataFrame
) -> pl.DataFrame:
    """Apply their format to the ids and text among cells that have one type and one style."""
    code = workbook.format_code(style)
    takes_a_format = cell_type in (_NUMBER, _SHARED_STRING, _FORMULA_STRING, _INLINE_STRING)
    if not (takes_a_format and formatted.kinds and may_add_to_a_cell(code)):
        return cells

    kinds_by_letters = {
        column_letters(number): kind
        for number, kind in formatted.kinds.items()
        if kind in ("id", "text", "participant")
    }
    wanted = (
        cells.with_row_index("row")
        .with_columns(letters=_letters_of(c("name")))
        .filter(
            c("letters").is_in(list(kinds_by_letters)),
            _line_of(c("name"), c("letters")) > formatted.header_line,
            c("text") != "",
            ~c("text").str.starts_with(UNSAVED),
        )
    )
    if wanted.is_empty():
        return cells
    # Each of these gets a text of its own, so they are measured before the rest of the sheet is.
    text_bytes = int(wanted["text"].str.len_bytes().cast(pl.Int64).sum())
    SizeBudget(workbook.source.size).add_cells(workbook.source.name, wanted.height, text_bytes)

    show = shown_number if cell_type == _NUMBER else shown_text
    texts = []
    for name, text, letters in wanted.select("name", "text", "letters").iter_rows():
        try:
            shown = show(code, text)
        except CannotShow:
            raise FormatError(
                f"{workbook.source.name}: cannot tell how cell {name} is shown, with {text[:80]!r} in it and the "
                f"format {code[:80]!r}; write the column as plain text"
            ) from None
        adds_only_a_label = kinds_by_letters[letters] == "participant" and not shown.isdigit()  # as in `No. 15`
        texts.append(text if adds_only_a_label else shown)
    return cells.with_columns(cells["text"].scatter(wanted["row"], texts))
