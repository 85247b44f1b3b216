"""A choice that is added to a column is valued by its own rule or refused. It is never valued as another choice.

Each test adds its choice in a new process, before the engine loads, as an edit to the source would.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.contracts import DIED, JOINT, LIFE, ON, POINTS
from tests.reference import reference_value

ROOT = Path(__file__).parents[3]
ADD_A_RULE = """
from incomevalue.actuarial.two_lives import SURVIVOR_RULES, Alive, Pays
SURVIVOR_RULES["added"] = dict(zip(Alive, [Pays[name] for name in "{}".split()]))
"""
VALUE_THE_RULE = """
import json
from incomevalue import load_basis
from incomevalue.actuarial.valuation import outlook_of
from tests.contracts import DIED, JOINT, ON, typed, valued

figures = []
for death in ({}, {"death_date": DIED}, {"joint_death_date": DIED}):
    contract = JOINT | {"survivor_pct": 60.0, "reduces_on": "added"} | death
    result = valued(contract)
    next_payment = outlook_of(typed(contract), ON, load_basis(), ON)["next_payment"].item()
    figures.append([result["income_value"], result["cumulative_payments"], next_payment])
print(json.dumps(figures))
"""
VALUE_ANYTHING = """
from tests.contracts import LIFE, value
print(value(LIFE))
"""


def run(program):
    return subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)


def figures_under(rule):
    """Return the value, the total paid and the next payment: with both alive, after his death, and after hers."""
    ended = run(ADD_A_RULE.format(rule) + VALUE_THE_RULE)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def by_the_loop(contract):
    return round(reference_value(contract, ON, POINTS)[0], 2)


def test_a_rule_that_reduces_only_on_the_joint_annuitants_death_is_primary_with_the_lives_exchanged():
    exchanged = JOINT | {"sex": "F", "birth_date": JOINT["joint_birth_date"]}
    exchanged |= {"joint_sex": "M", "joint_birth_date": JOINT["birth_date"]}
    exchanged |= {"survivor_pct": 60.0, "reduces_on": "primary"}
    assert figures_under("FULL REDUCED FULL NOTHING") == [
        [by_the_loop(exchanged), 72 * 1000, 1000],
        [by_the_loop(exchanged | {"joint_death_date": DIED}), 72 * 1000, 1000],
        [by_the_loop(exchanged | {"death_date": DIED}), 51 * 1000 + 21 * 600, 600],
    ]


def test_a_rule_that_pays_the_joint_annuitant_nothing_is_a_single_life():
    assert figures_under("FULL FULL NOTHING NOTHING") == [
        [by_the_loop(LIFE), 72 * 1000, 1000],
        [0, 51 * 1000, 0],
        [by_the_loop(LIFE), 72 * 1000, 1000],
    ]


@pytest.mark.parametrize("rule", ["REDUCED FULL FULL NOTHING", "FULL FULL FULL REDUCED", "FULL FULL"])
def test_a_rule_that_the_engine_cannot_value_stops_it(rule):
    ended = run(ADD_A_RULE.format(rule) + "import incomevalue.actuarial.valuation")
    assert "NotImplementedError: the engine cannot value the survivor rule 'added'" in ended.stderr


@pytest.mark.parametrize(
    "choices", ["contracts.FORMS", "contracts.REFUNDS", "contracts.COLA_TYPES", "assumptions.AGE_RULES"]
)
def test_any_other_added_choice_stops_the_engine(choices):
    ended = run(f"from incomevalue.actuarial import assumptions, contracts; {choices} += ('added',)" + VALUE_ANYTHING)
    assert ended.stdout == ""
    assert "NotImplementedError: a table and its column's choices differ in: added" in ended.stderr


@pytest.mark.parametrize("column", ["form", "sex", "joint_sex", "reduces_on", "cola_type", "refund"])
def test_the_reference_loop_refuses_a_choice_that_it_does_not_know(column):
    with pytest.raises(NotImplementedError, match=f"{column} = 'added'"):
        reference_value(JOINT | {column: "added"}, ON, POINTS)
