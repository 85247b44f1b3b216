"""Numbers the choices that the engine can value. Compiled code sees a choice as its position in its column's list.

Each list is checked here against the choices that the engine handles. One that is added to a column therefore stops the
engine from loading, and is never valued as one of the others. To add a choice, first handle it wherever the others of
its column are used: in the engine's modules, and in contract_rules.py. Then name it here.

The exception is `reduces_on`. The engine reads its rules from `two_lives.SURVIVOR_RULES`, so a new one needs no more.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from incomevalue.actuarial.assumptions import AGE_RULES
from incomevalue.actuarial.contracts import BY_NAME, COLA_TYPES, FORMS, REFUNDS
from incomevalue.actuarial.mortality import SEXES
from incomevalue.actuarial.two_lives import SURVIVOR_RULES, Alive, Pays
from incomevalue.columns import for_every_choice


def _positions(choices: Sequence[str], *handled: str) -> list[int]:
    """Return the position of each handled choice. Raise NotImplementedError unless they are all the choices."""
    for_every_choice(choices, dict.fromkeys(handled))
    return [choices.index(name) for name in handled]


LIFE, JOINT, CERTAIN, TEMPORARY = _positions(FORMS, "life", "joint", "certain", "temporary")
COMPOUND, SIMPLE, CPI, NO_INCREASE = _positions(COLA_TYPES, "compound", "simple", "cpi", "none")
CASH, INSTALLMENT = _positions(REFUNDS, "cash", "installment")
EXACT_AGE, NEAREST_BIRTHDAY, LAST_BIRTHDAY = _positions(AGE_RULES, "exact", "nearest", "last")

if not BY_NAME["sex"].choices == BY_NAME["joint_sex"].choices == SEXES:
    raise NotImplementedError(f"the choices of sex must be the rows of the table of survivors: {', '.join(SEXES)}")

#: The columns of SURVIVOR_TABLE: which life is the only one left.
PRIMARY_ONLY, JOINT_ONLY = 0, 1
#: The entries of SURVIVOR_TABLE: what that life is paid.
PAYS_FULL, PAYS_REDUCED, PAYS_NOTHING = 0, 1, 2
_PAYS = {Pays.FULL: PAYS_FULL, Pays.REDUCED: PAYS_REDUCED, Pays.NOTHING: PAYS_NOTHING}


def _survivor_table(rules: Mapping[str, Mapping[Alive, Pays]]) -> NDArray[np.int64]:
    """Encode the survivor rules, one to a row. Raise NotImplementedError for a rule that the engine cannot value."""
    rows = []
    for name, rule in rules.items():
        is_complete = set(rule) == set(Alive) and all(pays in _PAYS for pays in rule.values())
        if not is_complete or rule[Alive.BOTH] is not Pays.FULL or rule[Alive.NEITHER] is not Pays.NOTHING:
            raise NotImplementedError(
                f"the engine cannot value the survivor rule {name!r}: a rule must pay in full while both live, nothing "
                "once both have died, and the full payment, the reduced one or nothing to each survivor"
            )
        rows.append([_PAYS[rule[Alive.PRIMARY_ONLY]], _PAYS[rule[Alive.JOINT_ONLY]]])
    return np.array(rows, np.int64)


#: What a sole survivor is paid, by [choice of `reduces_on`, survivor].
SURVIVOR_TABLE = _survivor_table(SURVIVOR_RULES)
