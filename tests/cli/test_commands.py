"""The commands that value contracts, as their users call them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.contracts import EXPECTED, LIFE, ON, frame, value, worked_feed


@pytest.fixture
def feed(cli):
    worked_feed().write_csv("feed.csv")
    return "feed.csv"


def test_value_writes_cents_and_names_what_it_used(cli, feed, valuing):
    cli("value", feed, *valuing, "-o", "values.csv")
    lines = Path("values.csv").read_text().splitlines()
    assert lines[0].startswith("contract_id,income_value,valuation_date,")
    assert lines[16].startswith("cpi,166080.50,2026-02-28,in force,") and lines[16].endswith(",curve.csv,a2000,2.7")
    cli("value", feed, *valuing, "-o", "values.json")
    assert {row["contract_id"]: row["income_value"] for row in json.loads(Path("values.json").read_text())} == EXPECTED


def test_a_rejected_row_has_its_line_column_and_reason_and_no_value(cli, feed, valuing):
    result = cli("value", feed, *valuing[:-2], "-o", "values.csv", status=3)
    assert "line 17 (cpi), cola_type = 'cpi': no current CPI rate" in result.err
    assert "cpi" not in pl.read_csv("values.csv")["contract_id"]
    assert pl.read_csv("values.rejects.csv").columns == ["line", "contract_id", "column", "value", "reason", "code"]
    cli("value", feed, *valuing, "-o", "values.csv")
    assert not Path("values.rejects.csv").exists()


def test_text_never_becomes_a_formula(cli, valuing):
    frame(
        LIFE | {"contract_id": "=1+1"}, LIFE | {"contract_id": "{=2}"}, LIFE | {"contract_id": "b", "sex": "@cmd"}
    ).write_csv("feed.csv")
    for out in ("values.csv", "values.xlsx"):
        cli("value", "feed.csv", *valuing, "-o", out, status=3)
    assert pl.read_csv("values.csv")["contract_id"][0] == "'=1+1"
    assert pl.read_csv("values.rejects.csv")["value"][0] == "'@cmd"
    assert [(cell.value, cell.data_type) for cell in openpyxl.load_workbook("values.xlsx").active["A"][1:]] == [
        ("=1+1", "s"),
        ("{=2}", "s"),
    ]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--date", "2/28/2026"], 2, "write it as 2026-02-28"),
        (["--cpi-pct", "nan"], 2, "not a number"),
        (["--cpi-pct", "270"], 1, "outside -25% to 25%"),
        (["--curve", "none.csv"], 1, "none.csv: no such file"),
        (["--curve", "feed.csv"], 1, "not a curve"),
        (["-o", "values.txt"], 1, "must end in one of"),
        (["-o", "nowhere/values.csv"], 1, "its folder does not exist"),
        (["-o", "feed.csv"], 2, "one of the files to be read"),
    ],
)
def test_a_mistake_gets_a_message(cli, feed, valuing, arguments, status, message):
    assert message in " ".join(cli("value", feed, *valuing, *arguments, status=status).err.replace("│", "").split())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0.04\n5,0.05", "look like fractions"),
        ("1,4\n5,", "line 3: rate_pct is empty"),
        ("1,4\n1,5", "none repeated"),
    ],
)
def test_a_bad_curve_file_is_refused(cli, feed, valuing, rows, message):
    Path("curve.csv").write_text(f"term_years,rate_pct\n{rows}\n")
    assert message in cli("value", feed, *valuing, status=1).err


def test_explain_adds_up(cli, feed, valuing):
    assert "69,932.96" in cli("explain", feed, "deferred-refund", *valuing, "-o", "flows.csv").out
    flows = pl.read_csv("flows.csv")
    assert round(flows["present_value"].sum(), 2) == EXPECTED["deferred-refund"]
    assert flows.select("date", "amount", "death_benefit").row(0) == ("2026-03-01", 0, 70_000)
    assert "no contracts with the id 'nobody'" in cli("explain", feed, "nobody", *valuing, status=1).err


@pytest.mark.parametrize("name", ["due-today", "variable", "cash-refund", "deferred-refund"])
def test_the_workbooks_formulas_give_the_value(cli, feed, valuing, name):
    """Worked out here from the formulas alone, with none of the results saved beside them."""
    cli("explain", feed, name, *valuing, "-o", "audit.xlsx")
    book = openpyxl.load_workbook("audit.xlsx")
    terms, rates = zip(*list(book["Curve"].values)[1:], strict=True)
    names = {
        "TERMS": terms,
        "RATES": rates,
        "INDEX": lambda cells, n: cells[n - 1],
        "MATCH": lambda x, cells, _: sum(c <= x for c in cells),
    }
    total = 0
    for row in book["Payments"].iter_rows(min_row=2):
        for cell in row:
            formula = re.sub(r"Curve!\$(.)[$:\w]+", lambda m: "TERMS" if m[1] == "A" else "RATES", str(cell.value))
            names[cell.coordinate] = eval(formula[1:].replace("^", "**"), names) if cell.column > 6 else cell.value
        total += names[row[-1].coordinate]
    assert round(total, 2) == EXPECTED[name]
    assert book["Value"]["B1"].value.startswith("=ROUND(SUM(Payments!I2:")


def test_reconcile_lists_what_differs_and_what_either_side_lacks(cli, feed, valuing):
    theirs = EXPECTED | {"life": EXPECTED["life"] + 5, "joint": EXPECTED["joint"] + 0.01, "cpi": None, "extra": 1.0}
    pl.DataFrame({"Contract ID": theirs.keys(), "Income Value": theirs.values()}).write_csv("theirs.csv")
    cli("reconcile", feed, *valuing, "--values", "theirs.csv", "-o", "found.csv", status=3)
    assert pl.read_csv("found.csv").select("contract_id", "difference", "finding").rows() == [
        ("cpi", None, "no carrier value"),
        ("extra", None, "not valued by us"),
        ("life", 5, "differs"),
    ]


def test_reconcile_by_the_carriers_own_age_rule(cli, valuing):
    at_73 = value(LIFE | {"birth_date": ON.replace(year=1953)})
    frame(LIFE | {"contract_id": "a", "reserve": at_73}).write_csv("feed.csv")
    cli("reconcile", "feed.csv", *valuing, "--column", "reserve", status=3)
    cli("reconcile", "feed.csv", *valuing, "--column", "reserve", "--tolerance-pct", 2)
    assert "1 contracts agree" in cli("reconcile", "feed.csv", *valuing, "--column", "reserve", "--age", "nearest").out


def test_help_loads_no_heavy_library():
    loaded = "atexit.register(lambda: print({'numpy', 'polars', 'pydantic', 'redis'} & set(sys.modules)))"
    probe = f"import atexit, sys, incomevalue_cli.main as m; {loaded}; m.main(['--help'])"
    shown = subprocess.check_output([sys.executable, "-c", probe], text=True)
    assert "Value each contract in a feed." in shown and shown.endswith("set()\n")
