"""An xlsx workbook's cells as the text a person sees in them."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from incomevalue.errors import InputError
from incomevalue.files.source import MB, Source

MAX_WORKBOOK_BYTES = 512 * MB
_MAX_COLUMNS = 1024
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


def sheet_names(source: Source) -> list[str]:
    with _opened(source) as workbook:
        return [sheet.title for sheet in workbook.worksheets]


def sheet_rows(source: Source, name: str) -> Iterator[list[str]]:
    """Every row from the first, empty ones too, so that a row's position gives its number."""
    with _opened(source) as workbook:
        sheet = workbook[name]
        sheet.reset_dimensions()  # some programs record too small a size, which would hide rows
        for row in sheet.iter_rows():
            yield [_shown(cell) for cell in row[:_MAX_COLUMNS]]


def refuse_uncalculated(source: Source) -> None:
    """A formula saved without its result would otherwise read as an empty cell."""
    with source.open() as raw, zipfile.ZipFile(raw) as archive:
        for part in archive.namelist():
            if part.startswith("xl/worksheets/sheet") and (found := _UNCALCULATED.search(archive.read(part))):
                raise InputError(
                    f"{source.name}: the formula in cell {found[1].decode()} has no saved result; "
                    "open the workbook in a spreadsheet and save it again"
                )


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import openpyxl  # noqa: PLC0415  (slow to load, and most runs read no workbook)

    warnings.filterwarnings("ignore", module="openpyxl")
    with source.open() as raw:
        try:
            source.check_size(MAX_WORKBOOK_BYTES, sum(part.file_size for part in zipfile.ZipFile(raw).infolist()))
            yield openpyxl.load_workbook(raw, read_only=True, data_only=True)
        except InputError:
            raise
        except Exception:  # a damaged workbook can raise almost anything from inside zipfile and openpyxl
            raise InputError(f"{source.name}: is a zip file, but not an xlsx workbook that can be read") from None


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    style = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if "%" in style:
        return f"{100 * value:.12g}%"
    if style and not style.strip("0") and value == int(value) and 0 <= value < 1e15:
        return str(int(value)).zfill(len(style))
    text = f"{value:.15g}"  # a spreadsheet keeps 15 digits, so a longer id comes out as 1.23e+17 and is refused
    return text + "0" * bool(re.fullmatch(r"-?\d{1,3}\.\d{3}", text))  # so that it cannot be taken for thousands
