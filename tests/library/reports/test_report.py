"""The broker-dealer's report."""

from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.contracts import EXPECTED, worked_feed
from tests.library.pvf.records import edited, joined, put, recounted

TOTAL = round(sum(EXPECTED.values()), 2)


@pytest.fixture
def two_weeks(write, lines):
    """Since the earlier file, one contract has gone, one is new and one has risen by $953.31."""
    Path("earlier.pvf").write_bytes(
        joined(edited([put(lines[0], 53, "20260220"), *lines[1:]], "1302", "life", 36, "0000000012900000"))
    )
    (later,) = write(worked_feed().with_columns(pl.col("contract_id").replace("cpi", "=1+<b>"))).values()
    Path("later.pvf").write_bytes(joined(later))


@pytest.mark.parametrize("files", [("later.pvf", "earlier.pvf"), ("later.pvf", "--since", "earlier.pvf")])
def test_the_workbook(cli, two_weeks, files):
    cli("report", *files, "-o", "report.xlsx")
    book = openpyxl.load_workbook("report.xlsx")
    total = dict(zip(*[list(book["Carriers"].values)[n] for n in (0, -1)], strict=True))
    assert (total["contracts"], total["income_value"], total["change"]) == (24, TOTAL, 953.31)
    notes = {
        row[2].value: (row[-1].value, row[2].data_type)
        for row in book["Contracts"].iter_rows(min_row=2)
        if row[-1].value
    }
    assert notes == {"=1+<b>": ("new", "s"), "cpi": ("gone", "s")}
    assert "not a cash value" in book["About"]["A3"].value


def test_the_page(cli, two_weeks):
    cli("report", "later.pvf", "-o", "report.html")
    page = Path("report.html").read_text()
    for expected in (
        f"${TOTAL:,.2f}",
        "Valuation date 2026-02-28",
        "cannot be withdrawn",
        "=1+&lt;b&gt;",
        "129,953.31",
    ):
        assert expected in page


def test_nothing_is_counted_twice_or_left_out_unseen(cli, lines):
    for name, content in (("a", lines), ("corrected", edited(lines, "1302", "life", 45, "9")), ("short", lines[:-5])):
        Path(name).write_bytes(joined(content))
    assert f"{TOTAL:,.2f}" in cli("report", "a", "a").out
    Path("fewer").write_bytes(joined(recounted([lines[0], put(lines[1], 12, 2 * f"{23:010}"), *lines[2:-5]])))
    for other in ("corrected", "fewer"):
        assert f"a and {other} disagree" in cli("report", "a", other, status=1).err
    Path("none left").write_bytes(joined(recounted([put(lines[0], 53, "20260306"), put(lines[1], 12, "0" * 20)])))
    assert f"-{TOTAL:,.2f}" in cli("report", "a", "none left", "-o", "report.html").out
    assert "cut short" in cli("report", "short", status=1).err
