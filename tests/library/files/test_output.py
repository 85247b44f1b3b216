"""Writing results."""

import polars as pl
import pytest

from incomevalue.files.output import write_table


@pytest.mark.parametrize("rows", [0, 200_000, 400_001])
def test_a_csv_of_any_length_has_one_header_and_every_row(tmp_path, rows):
    names = [f"={row}" if row == rows - 1 else f"c{row}" for row in range(rows)]
    frame = pl.DataFrame({"contract_id": names}, {"contract_id": pl.String}).with_columns(income_value=pl.lit(1.5))
    write_table(frame, tmp_path / "out.csv")
    expected = [f"{name},1.50".replace("=", "'=") for name in names]
    assert (tmp_path / "out.csv").read_text().splitlines() == ["contract_id,income_value", *expected]
