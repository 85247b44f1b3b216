"""Every value of every choice column survives the engine, the reference loop, the PVF and the statement.

The tests are made from the feed's own columns, so a new column or a new value fails until it has a case here.
"""

import html
import json
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from incomevalue import income_value, load_basis, read_feed, read_pvf, statements, write_pvf
from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.write import OutFile, encode
from tests.contracts import CPI, CURVE, DEFERRED, DIED, JOINT, LIFE, ON, POINTS, frame
from tests.library.copied_package import CopiedPackage
from tests.library.pvf.records import at, find
from tests.reference import reference_value

# No contract here has an account, so that each has a statement of its own.
pytestmark = pytest.mark.filterwarnings("ignore:.* have no account number")

CLIENT = {
    "carrier": "4001",
    "distributor": "0015",
    "first_name": "ANN",
    "last_name": "MADE-UP",
    "joint_first_name": "BO",
    "joint_last_name": "MADE-UP",
}
REDUCING = JOINT | {"survivor_pct": 60.0, "reduces_on": "primary"}


@dataclass(frozen=True)
class Case:
    #: The contract's other terms, which are such that the choice matters.
    terms: dict
    #: Words that its statement has, and that the statements of its column's other choices lack.
    says: str = ""
    #: Whether a PVF gives the column back empty, in place of the choice. A comment on the case says why.
    comes_back_empty: bool = False


CASES = {
    "form": {
        "life": Case(LIFE, "for as long as ANN MADE-UP lives."),
        "joint": Case(JOINT, "for as long as ANN MADE-UP or BO MADE-UP lives."),
        "certain": Case(LIFE | {"certain_months": 240}, "until February 15, 2040, whether or not anyone is living."),
        "temporary": Case(
            LIFE | {"last_payment_date": date(2035, 2, 15)}, "ANN MADE-UP lives, but not after February 15, 2035."
        ),
    },
    "frequency": {
        12: Case(LIFE, "Payments are made every month"),
        4: Case(LIFE, "Payments are made every three months"),
        2: Case(LIFE, "Payments are made every six months"),
        1: Case(LIFE, "Payments are made every year"),
    },
    "deferred": {
        True: Case(DEFERRED | {"certain_months": 120}, "In case of a death before the first payment, nothing is paid."),
        False: Case(DEFERRED | {"certain_months": 120}, "Payments up to November 1, 2048 are made in full"),
    },
    # A statement shows a sex only through the value.
    "sex": {"M": Case(LIFE), "F": Case(LIFE)},
    "joint_sex": {"M": Case(JOINT), "F": Case(JOINT)},
    "reduces_on": {
        "primary": Case(REDUCING, "After ANN MADE-UP dies, the other receives 60% of the payment."),
        "either": Case(REDUCING, "After either of them dies, the other receives 60% of the payment."),
    },
    "cola_type": {
        "compound": Case(LIFE | {"cola_pct": 3.0}, "Payments rise each year by 3%."),
        "simple": Case(LIFE | {"cola_pct": 3.0}, "Payments rise each year by 3% of the first payment."),
        "cpi": Case(LIFE, "Payments change each year with the cost of living."),
        # A PVF shows level payments by a blank change type, and an empty `cola_type` with no rate means the same.
        "none": Case(LIFE, comes_back_empty=True),
    },
    "refund": {
        "cash": Case(REDUCING | {"premium": 185500.0}, "whatever is left of a refund of $185,500 when both have died."),
        "installment": Case(REDUCING | {"premium": 185500.0}, "At least $185,500 will be paid out in all"),
    },
    "status": {
        # An empty status means in force.
        "in force": Case(LIFE, "for as long as ANN MADE-UP lives.", comes_back_empty=True),
        # The contract is in force while it still pays. The date of death, which does come back, says the rest.
        "deceased": Case(
            LIFE | {"certain_months": 120, "death_date": DIED},
            "Payments up to February 15, 2030 are made in full, even after a death.",
            comes_back_empty=True,
        ),
        # This one has no value, and is in no ordinary file. It has a test of its own.
        "terminated": Case(LIFE, "The income from this annuity has ended."),
    },
    "tax_status": dict.fromkeys(
        ("non-qualified", "ira", "roth ira", "sep", "spousal ira", "401k", "403b", "457", "structured settlement"),
        Case(LIFE),
    ),
}
#: The columns that are only passed on. Their choices all have the same value and the same statement.
ONLY_PASSED_ON = {"tax_status"}


def choices_by_column():
    """Return the values of each column that allows only a few: a choice, a flag, or a number that has words."""
    choices = {}
    for column in COLUMNS:
        if column.kind == "choice":
            choices[column.name] = list(column.choices)
        elif column.kind == "flag":
            choices[column.name] = [True, False]
        elif column.kind == "whole" and column.spellings:
            choices[column.name] = sorted({int(number) for number in column.spellings.values()})
    return choices


CHOICES = choices_by_column()
VALUED_CHOICES = [
    (column, choice)
    for column, choices in CHOICES.items()
    for choice in choices
    if (column, choice) != ("status", "terminated")
]


def id_of(column, choice):
    return f"{column}-{choice}".replace("structured ", "")  # An id has at most 30 characters.


def contract_with(column, choice):
    return CLIENT | CASES[column][choice].terms | {column: choice, "contract_id": id_of(column, choice)}


def expected_value(contract):
    return round(reference_value(contract, ON, POINTS, CPI)[0], 2)


def valued(contracts):
    return income_value(contracts, on=ON, curve=CURVE, basis=load_basis(), cpi=CPI)


def by_id(contracts):
    return contracts.rows_by_key("contract_id", named=True, unique=True)


def words_on(path):
    """Return a statement's text, without its styles and its tags."""
    body = Path(path).read_text().partition("</style>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.fixture(scope="module")
def book():
    """A contract for each choice that has a case."""
    return frame(*(contract_with(column, choice) for column, cases in CASES.items() for choice in cases))


@pytest.fixture(scope="module")
def pvf(book, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    write_pvf(book, on=ON, curve=CURVE, basis=load_basis(), cpi=CPI, folder=folder)
    (path,) = folder.glob("*.pvf")
    return path


@pytest.fixture(scope="module")
def read_back(pvf):
    feed = read_feed(pvf, on=ON, strict=True)
    assert feed.rejects.is_empty()
    return feed.contracts


@pytest.fixture(scope="module")
def pages(pvf, tmp_path_factory):
    """The words of each contract's statement, without its id."""
    written = statements(pvf, folder=tmp_path_factory.mktemp("pages"))
    return {name: words_on(path).replace(name, "") for name, path in written["contract_id", "file"].rows()}


def test_every_choice_of_every_column_has_a_case():
    assert {column: set(cases) for column, cases in CASES.items()} == {
        column: set(choices) for column, choices in CHOICES.items()
    }


@pytest.mark.parametrize(("column", "choice"), VALUED_CHOICES)
def test_the_engine_agrees_with_the_reference_loop(column, choice):
    contract = contract_with(column, choice)
    assert valued(frame(contract))["income_value"].item() == expected_value(contract)


@pytest.mark.parametrize(("column", "choice"), VALUED_CHOICES)
def test_a_pvf_gives_back_the_same_choice_and_the_same_value(pvf, read_back, column, choice):
    contract = contract_with(column, choice)
    received = read_back.filter(contract_id=contract["contract_id"])
    expected_choice = None if CASES[column][choice].comes_back_empty else choice
    assert received.row(0, named=True).get(column) == expected_choice
    assert valued(received)["income_value"].item() == expected_value(contract)
    assert by_id(read_pvf(pvf))[contract["contract_id"]]["income_value"] == expected_value(contract)


@pytest.mark.parametrize(("column", "choice"), VALUED_CHOICES)
def test_a_statement_says_what_is_true_of_its_choice_and_nothing_of_the_others(pages, column, choice):
    page = pages[id_of(column, choice)]
    amount = f"${expected_value(contract_with(column, choice)):,.2f}".removesuffix(".00")
    assert f"Income Value on February 28, 2026 {amount} " in page
    assert CASES[column][choice].says in page
    for other, case in CASES[column].items():
        if other != choice and case.says:
            assert case.says not in page


@pytest.mark.parametrize("column", CHOICES)
def test_a_columns_choices_have_different_values_and_statements_unless_it_is_only_passed_on(pages, column):
    choices = [choice for name, choice in VALUED_CHOICES if name == column]
    expected_count = 1 if column in ONLY_PASSED_ON else len(choices)
    assert len({expected_value(contract_with(column, choice)) for choice in choices}) == expected_count
    assert len({pages[id_of(column, choice)] for choice in choices}) == expected_count


def test_a_terminated_contract_is_not_valued_and_goes_out_only_as_terminated(pvf, tmp_path):
    contract = contract_with("status", "terminated")
    assert valued(frame(contract))["status", "income_value"].row(0) == ("terminated", None)
    assert contract["contract_id"] not in by_id(read_pvf(pvf))

    # The gateway sends such a contract one last time, with a value of zero.
    last_row = frame(contract | {"as_of": ON})
    last_row = last_row.cast({column.name: column.dtype for column in COLUMNS if column.name in last_row.columns})
    profile = load_profile()
    file = OutFile(tmp_path / "last.pvf", "pvf", "4001", "0015", ON, profile, test=False, envelope=False)
    file.append(encode(last_row.with_columns(income_value=0.0), profile, ON, values_only=False)["4001", "0015"])
    file.finish()
    assert read_feed(file.path, on=ON).contracts["status"].to_list() == ["terminated"]
    page = words_on(statements(file.path, folder=tmp_path / "pages")["file"].item())
    assert CASES["status"]["terminated"].says in page


def test_a_rule_that_reduces_nothing_comes_back_as_primary(tmp_path):
    """A PVF has the share that is kept after each death, and no name for the rule. At 100% all rules are alike."""
    contract = CLIENT | JOINT | {"contract_id": "A", "reduces_on": "either", "survivor_pct": 100.0}
    write_pvf(frame(contract), on=ON, curve=CURVE, basis=load_basis(), folder=tmp_path)
    received = read_feed(next(tmp_path.glob("*.pvf")), on=ON).contracts
    assert received["reduces_on", "survivor_pct"].row(0) == ("primary", 100)
    assert valued(received)["income_value"].item() == expected_value(contract)


# New survivor rules, in a copy of the package

ROUND_TRIP = """
import json, sys
from datetime import date
from pathlib import Path

from incomevalue import Curve, income_value, load_basis, read_feed, statements, write_pvf

on, points = json.loads(sys.argv[1])
valuing = {"on": date.fromisoformat(on), "curve": Curve(*zip(*points)), "basis": load_basis()}
write_pvf("feed.csv", folder="out", **valuing)
pvf = next(Path("out").glob("*.pvf"))
received = read_feed(pvf, on=valuing["on"]).contracts
received.with_columns(income_value(received, **valuing)["income_value"]).write_parquet("read_back.parquet")
statements(pvf, folder="pages").write_parquet("pages.parquet")
"""


def package_with_rules(folder, **rules):
    """Copy the package and add rules, each as what it pays to both, the primary alone and the joint annuitant alone."""
    package = CopiedPackage(folder)
    for name, (both, primary_only, joint_only) in rules.items():
        states = {"BOTH": both, "PRIMARY_ONLY": primary_only, "JOINT_ONLY": joint_only, "NEITHER": "NOTHING"}
        entries = ", ".join(f"Alive.{state}: Pays.{pays}" for state, pays in states.items())
        package.insert_after("actuarial/two_lives.py", "SURVIVOR_RULES = {\n", f'    "{name}": {{{entries}}},\n')
    return package


@pytest.mark.parametrize("engine", ["plain Python", pytest.param("compiled", marks=pytest.mark.long)])
def test_new_survivor_rules_are_valued_written_read_back_and_described_as_themselves(
    tmp_path, folder, monkeypatch, engine
):
    if engine == "plain Python":  # This saves compiling the edited engine.
        monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    new_rules = {"joint": ("FULL", "REDUCED", "FULL"), "forfeit": ("FULL", "REDUCED", "NOTHING")}
    package = package_with_rules(tmp_path / "package", **new_rules)
    rules = ["primary", "either", *new_rules]
    frame(*(CLIENT | REDUCING | {"contract_id": rule, "reduces_on": rule} for rule in rules)).write_csv("feed.csv")
    process = package.run(ROUND_TRIP, json.dumps([str(ON), POINTS]))
    assert process.returncode == 0, process.stderr

    # The reference loop knows neither new rule. `joint` is `primary` with the lives swapped. `forfeit` pays 60% while
    # the primary annuitant lives, and the other 40% while both do.
    swapped = {"sex": "F", "birth_date": JOINT["joint_birth_date"]}
    swapped |= {"joint_sex": "M", "joint_birth_date": JOINT["birth_date"]}
    while_primary_lives, _ = reference_value(LIFE, ON, POINTS)
    while_both_live, _ = reference_value(JOINT | {"reduces_on": "either", "survivor_pct": 0.0}, ON, POINTS)
    expected = {
        "primary": expected_value(REDUCING),
        "either": expected_value(REDUCING | {"reduces_on": "either"}),
        "joint": expected_value(REDUCING | swapped),
        "forfeit": round(0.6 * while_primary_lives + 0.4 * while_both_live, 2),
    }
    shares_kept = {"primary": (0.6, 1), "either": (0.6, 0.6), "joint": (1, 0.6), "forfeit": (0, 0.6)}
    assert len(set(expected.values())) == len(rules)

    lines = next(Path("out").glob("*.pvf")).read_text().splitlines()
    read_back = by_id(pl.read_parquet("read_back.parquet"))
    for rule in rules:
        payout = lines[find(lines, "1311", rule)]
        assert int(at(lines[find(lines, "1302", rule)], 36, 51)) / 100 == expected[rule]
        assert (int(at(payout, 88, 97)) / 1e9, int(at(payout, 99, 108)) / 1e9) == shares_kept[rule]
        assert (read_back[rule]["reduces_on"], read_back[rule]["survivor_pct"]) == (rule, 60)
        assert read_back[rule]["income_value"] == expected[rule]

    pages = {rule: words_on(path) for rule, path in pl.read_parquet("pages.parquet")["contract_id", "file"].rows()}
    after_joint_dies = "After BO MADE-UP dies, the other receives 60% of the payment."
    assert f"as long as ANN MADE-UP or BO MADE-UP lives. {after_joint_dies}" in pages["joint"]
    assert f"as long as ANN MADE-UP lives. {after_joint_dies}" in pages["forfeit"]


def test_a_survivor_rule_that_cannot_be_valued_or_written_is_refused(tmp_path, folder):
    package = package_with_rules(tmp_path / "package", rising=("REDUCED", "FULL", "FULL"))
    assert "cannot value the survivor rule 'rising'" in package.run("import incomevalue.actuarial.engine").stderr
    assert "cannot hold the survivor rule rising" in package.run("import incomevalue.pvf.terms").stderr


@pytest.mark.parametrize(
    "choices",
    ['FORMS = ("life", ', 'COLA_TYPES = ("compound", ', 'REFUNDS = ("cash", ', '("in force", ', '    "roth ira",\n'],
)
def test_a_new_choice_stops_the_pvf_writer_from_loading_until_it_is_handled(tmp_path, folder, choices):
    package = CopiedPackage(tmp_path / "package")
    package.insert_after("actuarial/contracts.py", choices, '"novel", ')
    last_line = package.run("import incomevalue.pvf.write").stderr.splitlines()[-1]
    assert last_line.startswith("NotImplementedError") and "novel" in last_line
