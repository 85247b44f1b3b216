"""Tests the writing of results."""

import io
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from incomevalue import InputError
from incomevalue.files.output import new_workbook, write_table


@pytest.mark.parametrize("rows", [0, 200_000, 400_001])
def test_a_csv_of_any_length_has_one_header_and_every_row(tmp_path, rows):
    names = [f"={row}" if row == rows - 1 else f"c{row}" for row in range(rows)]
    frame = pl.DataFrame({"contract_id": names}, {"contract_id": pl.String}).with_columns(income_value=pl.lit(1.5))
    write_table(frame, tmp_path / "out.csv")
    expected = [f"{name},1.50".replace("=", "'=") for name in names]
    assert (tmp_path / "out.csv").read_text().splitlines() == ["contract_id,income_value", *expected]


def written(folder, values):
    """Write a column to a workbook, and return its cells as another library reads them back."""
    write_table(pl.DataFrame({"note": values}), folder / "out.xlsx")
    cells = [cell for (cell,) in openpyxl.load_workbook(folder / "out.xlsx").active.iter_rows(min_row=2)]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    return [cell.value for cell in cells]


def test_text_in_a_workbook_is_text_and_whole(tmp_path):
    texts = ["=1+1", "{=A1}", "https://example.com/" + "x" * 3000, "mailto:a", "007", "1e5", " a ", "<r>a</r>"]
    texts += ["x" * 32_767, "last"]
    assert written(tmp_path, texts) == texts


@pytest.mark.parametrize("text", ["x" * 32_768, "\N{GRINNING FACE}" * 16_384, "_x0041_x0042_"], ids=len)
def test_text_that_a_cell_cannot_hold_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"sheet Results, cell A3: .* write CSV or Parquet instead"):
        written(tmp_path, ["first", text, "last"])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([date(1899, 12, 31), date(1, 1, 1), date(1900, 3, 1)], ["1899-12-31", "0001-01-01", datetime(1900, 3, 1)]),
        ([datetime(2025, 6, 30, 16, 5, tzinfo=UTC)], ["2025-06-30 16:05:00+00:00"]),
        ([999_999_999_999_999, 12_345_678_901_234_567], [999_999_999_999_999, "12345678901234567"]),
        ([Decimal("1.25"), Decimal("123456789012345.67")], [1.25, "123456789012345.67"]),
        ([[1, 2]], ["[1, 2]"]),
    ],
)
def test_what_a_spreadsheet_would_change_is_written_as_text(tmp_path, values, expected):
    assert written(tmp_path, values) == expected


def test_a_table_that_does_not_fit_on_a_sheet_is_refused(tmp_path):
    with pytest.raises(InputError, match="1,048,576 rows do not fit"):
        write_table(pl.select(a=pl.int_range(1_048_576)), tmp_path / "out.xlsx")
    with pytest.raises(InputError, match="16,385 columns do not fit"):
        write_table(pl.DataFrame({str(number): [1] for number in range(16_385)}), tmp_path / "out.xlsx")


@pytest.mark.parametrize(
    ("write", "cell"),
    [
        (lambda sheet: sheet.write_column(0, 0, ["a", "x" * 40_000]), "A2"),
        (lambda sheet: sheet.write_column(1_048_575, 0, [1, 2]), "A1048577"),
        (lambda sheet: sheet.write_row("XFD1", [1, 2]), "XFE1"),
        (lambda sheet: sheet.write_formula(1_048_576, 0, "=1"), "A1048577"),
    ],
)
def test_a_sheet_that_is_filled_by_hand_refuses_too(write, cell):
    with new_workbook(io.BytesIO()) as workbook, pytest.raises(InputError, match=f"sheet About, cell {cell}:"):
        write(workbook.add_worksheet("About"))


def test_a_kind_of_string_is_no_formula():
    class Word(str):
        pass

    with new_workbook(content := io.BytesIO()) as workbook:
        workbook.add_worksheet("About").write("A1", Word("=1+1"))
    assert openpyxl.load_workbook(content).active["A1"].data_type == "s"
