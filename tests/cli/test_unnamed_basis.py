"""A curve that names no basis is never used in silence. All contracts and curves are made up."""

from dataclasses import replace
from pathlib import Path

import pytest

from incomevalue import InputError, ReadOptions, change_in_value, explain, income_value, load_basis
from incomevalue.files.facts import FileInstructions
from incomevalue.files.market_files import read_market_file
from incomevalue.files.source import Source
from tests.contracts import CURVE, LIFE, ON, frame

BOOK = frame(LIFE | {"contract_id": "a", "carrier": "4001", "distributor": "0015"})
WARNING, REFUSAL = "names no mortality basis, so a2000 is assumed", "names no mortality basis, and a strict"
ON_A_CURVE = ("--date", ON, "--curve", "bare.csv")
COMMANDS = {
    "value": ("value", "book.csv", *ON_A_CURVE),
    "explain": ("explain", "book.csv", "a", *ON_A_CURVE),
    "reconcile": ("reconcile", "book.csv", "--values", "theirs.csv", "--tolerance", 1e6, *ON_A_CURVE),
    "pvf write": ("pvf", "write", "book.csv", "-o", "files", *ON_A_CURVE),
    "change": ("change", "book.csv", "book.csv", "--from", ON, "--to", ON, "--curves", "bare.csv"),
    "audit-table": ("audit-table", *ON_A_CURVE),
    "report": ("report", "files", "--curves", "bare.csv"),
    "statement": ("statement", "files", "--curves", "bare.csv", "-o", "pages"),
}


@pytest.fixture
def files(folder):
    BOOK.write_csv("book.csv")
    Path("theirs.csv").write_text("contract_id,income_value\na,1\n")
    Path("bare.csv").write_text(f"date,term_years,rate_pct\n{ON},1,4\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_warns_once_unless_a_basis_is_given(cli, files, name):
    if name in ("report", "statement"):
        cli(*COMMANDS["pvf write"])
    assert cli(*COMMANDS[name]).err.count(WARNING) == 1
    assert "mortality basis" not in cli(*COMMANDS[name], "--basis", "a2000").err
    if name not in ("audit-table", "report", "statement"):  # which have no --strict
        assert REFUSAL in cli(*COMMANDS[name], "--strict", status=1).err
    Path("bare.csv").write_text(f"date,term_years,rate_pct,basis\n{ON},1,4,a2000\n")
    assert "mortality basis" not in cli(*COMMANDS[name]).err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "call",
    [
        lambda curve, **more: income_value(BOOK, on=ON, curve=curve, **more),
        lambda curve, **more: explain(BOOK, on=ON, curve=curve, **more),
        lambda curve, **more: change_in_value(
            BOOK, BOOK, old_date=ON, new_date=ON, old_curve=replace(CURVE, basis="a2000"), new_curve=curve, **more
        ),
    ],
)
def test_so_does_the_library(call):
    with pytest.warns(UserWarning, match=WARNING):
        call(CURVE)
    with pytest.raises(InputError, match=REFUSAL):
        call(CURVE, strict=True)
    call(CURVE, basis=load_basis(), strict=True)
    call(replace(CURVE, basis="a2000"), strict=True)


def test_a_supplied_curve_that_is_read_strictly_needs_a_basis(files):
    def read(**facts):
        return read_market_file(Source.at(Path("bare.csv")), FileInstructions(ReadOptions(strict=True), facts), 0, ON)

    with pytest.raises(InputError, match=REFUSAL):
        read()
    assert read(basis="iam2012").rows["basis"].to_list() == ["iam2012"]
