"""Writing results. A file appears whole or not at all, and text never becomes a formula."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

from incomevalue.errors import (
    ArgumentError,
)

FORMATS = (".csv", ".parquet", ".json", ".xlsx")
_CSV_ROWS = 200_000  # at a time, since `for_csv` makes a copy
_LARGE_BYTES = 2**18
#: Columns that are dollars and cents, wherever they appear.
CENTS = (
    "income_value",
    "cumulative_payments",
    "guaranteed_value",
    "carrier_value",
    "difference",
    "earlier_value",
    "change",
    "value_change",
    *("opening", "payments", "time", "rates", "terms", "new", "gone", "unexplained", "closing"),
    *("payments_received", "next_12_months", "average_value", "fee"),
)


#: These are shown so, but are written to a CSV as they are, since an average of them may have more decimals.
_AMOUNTS = ("amount", "premium", "later_premium", "payment", "monthly_payment", "death_benefit")


def is_money(column: pl.Series) -> bool:
    return column.dtype == pl.Float64 and (column.name in (*CENTS, *_AMOUNTS) or column.name.endswith("_value"))


@contextmanager
def whole_file(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Write under another name, and rename once the content is on disk."""
    unfinished = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(unfinished, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as stream:
        stream.write(content)


def append_to(path: Path, content: memoryview, *, read_again: bool) -> None:
    """The disk begins on a large piece at once, so that syncing the file later is not one long wait.

    Unless the file is to be read again, what the disk has taken leaves the cache, and the next piece has its memory.
    """
    with path.open("ab") as stream:
        start = stream.tell()
        if stream.write(content) > _LARGE_BYTES and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(stream.fileno(), start if read_again else 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    """Make a rename within the folder survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_output(path: Path, formats: tuple[str, ...] = FORMATS) -> None:
    if path.suffix.lower() not in formats:
        raise ArgumentError(f"{path}: the name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir() or path.is_dir():
        raise ArgumentError(f"{path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}")


def write_table(frame: pl.DataFrame, path: Path) -> None:
    """CSV, Parquet, JSON or xlsx, by the name's ending."""
    check_output(path)
    with whole_file(path) as stream:
        match path.suffix.lower():
            case ".csv":
                for start in range(0, max(frame.height, 1), _CSV_ROWS):
                    for_csv(frame.slice(start, _CSV_ROWS)).write_csv(stream, include_header=start == 0)
            case ".parquet":
                frame.write_parquet(stream)
            case ".json":
                stream.write(frame.write_json().encode())
            case _:
                with new_workbook(stream) as workbook:
                    add_sheet(workbook, "Results", frame)


def for_csv(frame: pl.DataFrame) -> pl.DataFrame:
    """Cents with two decimals, and an apostrophe before text that a spreadsheet would run as a formula."""
    texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    starts = frame.select(pl.col(texts).str.head(1).is_in(list("=+-@\t\r")).any())
    return frame.with_columns(
        *(pl.col(name).cast(pl.Decimal(38, 2)) for name in CENTS if frame.schema.get(name) == pl.Float64),
        *(_as_text(pl.col(name)) for name in texts if starts[name].item()),
    )


def _as_text(text: pl.Expr) -> pl.Expr:
    formula = text.str.contains(r"^[=+\-@\t\r]") & ~text.str.contains(r"^[+-]?[0-9.]+$")
    return pl.when(formula).then("'" + text).otherwise(text).name.keep()


def new_workbook(stream: IO[bytes]) -> Any:
    import xlsxwriter  # noqa: PLC0415  (slow to load, and most runs write no workbook)

    from incomevalue.files.xlsx.write import ExactSheet  # noqa: PLC0415

    options = {"nan_inf_to_errors": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
    workbook = xlsxwriter.Workbook(stream, options)
    workbook.worksheet_class = ExactSheet
    return workbook


def new_sheet(workbook: Any, name: str) -> Any:
    """Add a sheet on which a cell is written as it is given, or refused. Formulas need `write_formula`."""
    return workbook.add_worksheet(name)


def add_sheet(workbook: Any, name: str, frame: pl.DataFrame) -> Any:
    from incomevalue.files.xlsx.write import check_fits  # noqa: PLC0415

    check_fits(frame.height, frame.width)
    sheet, cents = workbook.add_worksheet(name), workbook.add_format({"num_format": "#,##0.00"})
    sheet.write_row(0, 0, frame.columns, workbook.add_format({"bold": True, "bottom": 1}))
    for place, column in enumerate(frame):
        sheet.write_column(1, place, column.to_list(), cents if is_money(column) else None)
        sheet.set_column(place, place, _column_width(column))
    sheet.freeze_panes(1, 0)
    return sheet


def _column_width(column: pl.Series) -> int:
    """Leave room for the header and for the largest amount, which would otherwise be shown as `####`."""
    largest = column.abs().max() if is_money(column) else None
    amount = f"{largest:,.2f}" if isinstance(largest, float) else ""
    return max(len(column.name) + 2, len(amount) + 2, 14)
