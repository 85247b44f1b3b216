"""A caller can branch on an error's class, and its message speaks of arguments and not of flags."""

import ast
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import incomevalue as iv
from tests.contracts import CURVE, EXPECTED, LIFE, ON, frame, worked_feed

NAMED = replace(CURVE, basis="a2000")
HEADER = "contract_id,form,payment,frequency,first_payment_date,sex,birth_date"
pytestmark = pytest.mark.usefixtures("folder")


def value(contracts=None, **changes):
    return iv.income_value(frame(LIFE) if contracts is None else contracts, **{"on": ON, "curve": NAMED} | changes)


def write(**changes):
    return iv.write_pvf(worked_feed()[:1], **{"on": ON, "curve": NAMED, "folder": "out"} | changes)


def read(text, **options):
    Path("feed.csv").write_text(text)
    return iv.read_feed("feed.csv", on=ON, **options)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: value(on="2026-02-28"), iv.ArgumentError, "`on` must be a datetime.date"),
        (lambda: value(curve="curve.csv"), iv.ArgumentError, "`curve` must be a Curve, as read_curve"),
        (lambda: value(cpi="2.7%"), iv.ArgumentError, "`cpi` must be a number"),
        (lambda: value(cpi=2.7), iv.ArgumentError, "270%"),
        (lambda: value(basis=2000), iv.ArgumentError, "`basis` must be a name or a Basis"),
        (lambda: value(basis="a3000"), iv.ArgumentError, "a3000"),
        (lambda: value(age="next"), iv.ArgumentError, "`age` must be one of"),
        (lambda: value([LIFE]), iv.ArgumentError, "`contracts` must be a polars or pandas DataFrame"),
        (lambda: value(frame(LIFE).drop("payment")), iv.FormatError, "has no column payment"),
        (lambda: value(frame(LIFE | {"colour": "red"}), strict=True), iv.StrictError, "colour"),
        (lambda: value(curve=CURVE, strict=True), iv.StrictError, "basis="),
        (lambda: value(frame(LIFE | {"cola_type": "cpi"})), iv.RejectedError, "`cpi`"),
        (lambda: iv.Curve(terms=1, rates=0.04), iv.ArgumentError, "must be lists of numbers"),
        (lambda: iv.Curve((1,), (0.04,), date="2026-02-28"), iv.ArgumentError, "`date` must be a datetime.date"),
        (lambda: iv.read_pvf(frame(LIFE)), iv.ArgumentError, "`paths` must be a path, and is of the type DataFrame"),
        (lambda: write(kind="pnf"), iv.ArgumentError, "`since`"),
        (lambda: write(kind="PVF"), iv.ArgumentError, "`kind` must be one of"),
        (lambda: write(keep_rejects="no"), iv.ArgumentError, "`keep_rejects` must be True or False"),
        (lambda: write(folder=None), iv.ArgumentError, "`folder` must be a path"),
        (lambda: write(carrier="Acme"), iv.ArgumentError, "participant number"),
        (lambda: read("just some words"), iv.FormatError, "not an in-force feed"),
        (lambda: read(HEADER, options={"dates": "mdy"}), iv.ArgumentError, "`options` must be a ReadOptions"),
        (lambda: read(f"{HEADER}\nA,life,1000,12,03/04/2020,M,08/09/1953"), iv.AmbiguityError, "dates="),
    ],
)
def test_a_mistake_has_its_class_and_names_no_flag(call, kind, words):
    with pytest.raises(kind, match=re.escape(words)) as raised:
        call()
    assert isinstance(raised.value, iv.InputError) and not re.search(r"--[a-z]|gateway", str(raised.value))


def test_the_same_mistake_names_a_flag_on_the_command_line(cli, valuing):
    worked_feed().filter(contract_id="cpi").write_csv("cpi.csv")
    assert "--cpi-pct" in cli("value", "cpi.csv", *valuing[:4], status=3).err
    assert "--" not in value(worked_feed().filter(contract_id="cpi"), keep_rejects=True)["reason"].item()


def test_an_ambiguous_file_can_be_settled_by_a_program():
    text = f"{HEADER}\nA,life,1000,12,03/04/2020,M,08/09/1953"
    with pytest.raises(iv.AmbiguityError) as raised:
        read(text)
    feed = read(text, options=iv.ReadOptions(**{raised.value.option: "mdy"}))
    assert feed.contracts["birth_date"].item() == LIFE["birth_date"]


def test_a_rejected_row_has_a_code_wherever_it_is_reported():
    contracts = frame(LIFE, LIFE | {"sex": None}, LIFE | {"frequency": 5}).with_columns(contract_id=pl.Series([*"abc"]))
    with pytest.raises(iv.RejectedError) as raised:
        value(contracts)
    codes = [iv.RejectCode.MISSING, iv.RejectCode.OUT_OF_RANGE]
    assert raised.value.rejects.select("contract_id", "code").rows() == [("b", codes[0]), ("c", codes[1])]
    assert value(contracts, keep_rejects=True)["code"].to_list() == [None, *codes]
    with pytest.raises(iv.RejectedError) as raised:
        iv.explain(contracts[2], on=ON, curve=NAMED)
    assert raised.value.rejects["code"].item() == codes[1]


def test_a_basis_may_be_given_by_its_name():
    assert value(curve=CURVE, basis="a2000")["income_value"].item() == EXPECTED["life"]


def test_importing_the_package_loads_nothing_else():
    program = "import sys, incomevalue; print(*sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert [name for name in loaded if name.startswith(("incomevalue", "polars", "numpy"))] == ["incomevalue"]


def test_type_checkers_see_the_names_that_programs_do():
    imports = [node for node in ast.walk(ast.parse(Path(iv.__file__).read_text())) if isinstance(node, ast.ImportFrom)]
    exported = {name.asname: node.module for node in imports for name in node.names if name.asname}
    assert exported == {name: getattr(iv, name).__module__ for name in iv.__all__}
