"""Writes a table of results as CSV, Parquet, JSON or xlsx. Text never becomes a spreadsheet's formula."""

from pathlib import Path
from typing import IO, Any

import polars as pl

from incomevalue.errors import ArgumentError
from incomevalue.files.atomic import atomic_file

FORMATS = (".csv", ".parquet", ".json", ".xlsx")
#: The columns that are dollars and cents, wherever they appear.
CENTS = (
    *("income_value", "cumulative_payments", "guaranteed_value", "carrier_value", "difference"),
    *("earlier_value", "change", "value_change"),
    *("opening", "payments", "time", "rates", "terms", "new", "gone", "unexplained", "closing"),
    *("payments_received", "next_12_months", "average_value", "fee"),
)
#: The columns that are shown as dollars and cents, but are written to a CSV as they are, since an average of them may
#: have more decimals.
_AMOUNTS = ("amount", "premium", "later_premium", "payment", "monthly_payment", "death_benefit")
#: The number of rows that are written to a CSV at a time, since `for_csv` makes a copy of them.
_CSV_ROWS = 200_000
#: The first characters that make a spreadsheet run a cell as a formula.
_FORMULA_STARTS = ["=", "+", "-", "@", "\t", "\r"]
_PLAIN_NUMBER = r"^[+-]?[0-9.]+$"


def is_money(column: pl.Series) -> bool:
    """Tell whether a column is shown as dollars and cents."""
    has_a_money_name = column.name in (*CENTS, *_AMOUNTS) or column.name.endswith("_value")
    return has_a_money_name and column.dtype == pl.Float64


def check_output(path: Path, formats: tuple[str, ...] = FORMATS) -> None:
    """Refuse a path that has none of these endings, or where no file can be made."""
    if path.suffix.lower() not in formats:
        raise ArgumentError(f"{path}: the name must end in one of {', '.join(formats)}")
    if path.is_dir():
        raise ArgumentError(f"{path}: is a folder")
    if not path.parent.is_dir():
        raise ArgumentError(f"{path}: its folder does not exist")


def write_table(frame: pl.DataFrame, path: Path) -> None:
    """Write a frame in the format that the name's ending gives. The file appears whole or not at all."""
    check_output(path)
    with atomic_file(path) as stream:
        match path.suffix.lower():
            case ".csv":
                for start in range(0, max(frame.height, 1), _CSV_ROWS):  # an empty frame still has its header
                    for_csv(frame.slice(start, _CSV_ROWS)).write_csv(stream, include_header=start == 0)
            case ".parquet":
                frame.write_parquet(stream)
            case ".json":
                stream.write(frame.write_json().encode())
            case _:
                with new_workbook(stream) as workbook:
                    add_sheet(workbook, "Results", frame)


def for_csv(frame: pl.DataFrame) -> pl.DataFrame:
    """Give cents two decimals, and put an apostrophe before text that a spreadsheet would run as a formula."""
    in_cents = [name for name in CENTS if frame.schema.get(name) == pl.Float64]
    texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    may_hold_formulas = frame.select(_starts_like_a_formula(pl.col(texts)).any())
    return frame.with_columns(
        *(pl.col(name).cast(pl.Decimal(38, 2)) for name in in_cents),
        *(_escape_formulas(pl.col(name)) for name in texts if may_hold_formulas[name].item()),
    )


def _starts_like_a_formula(text: pl.Expr) -> pl.Expr:
    return text.str.head(1).is_in(_FORMULA_STARTS)


def _escape_formulas(text: pl.Expr) -> pl.Expr:
    is_a_formula = _starts_like_a_formula(text) & ~text.str.contains(_PLAIN_NUMBER)
    return pl.when(is_a_formula).then("'" + text).otherwise(text).name.keep()


def new_workbook(stream: IO[bytes]) -> Any:
    """Start an XlsxWriter workbook. On its sheets, a cell is written as it is given, or refused.

    A formula needs `write_formula`.
    """
    import xlsxwriter  # noqa: PLC0415  (slow to load, and most runs write no workbook)

    from incomevalue.files.xlsx.write import ExactSheet  # noqa: PLC0415

    options = {"nan_inf_to_errors": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
    workbook = xlsxwriter.Workbook(stream, options)
    workbook.worksheet_class = ExactSheet
    return workbook


def add_sheet(workbook: Any, name: str, frame: pl.DataFrame) -> Any:
    """Add a sheet that holds a frame under a frozen header, and return the sheet."""
    from incomevalue.files.xlsx.write import check_fits  # noqa: PLC0415

    check_fits(frame.height, frame.width)
    sheet = workbook.add_worksheet(name)
    money_style = workbook.add_format({"num_format": "#,##0.00"})
    header_style = workbook.add_format({"bold": True, "bottom": 1})
    sheet.write_row(0, 0, frame.columns, header_style)
    for index, column in enumerate(frame):
        sheet.write_column(1, index, column.to_list(), money_style if is_money(column) else None)
        sheet.set_column(index, index, _column_width(column))
    sheet.freeze_panes(1, 0)
    return sheet


def _column_width(column: pl.Series) -> int:
    """Leave room for the header and for the largest amount, which would otherwise be shown as `####`."""
    characters = max(len(column.name), 12)
    if is_money(column):
        largest = column.abs().max()
        if isinstance(largest, float):
            characters = max(characters, len(f"{largest:,.2f}"))
    return characters + 2
