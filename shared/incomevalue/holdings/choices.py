"""These tables say what each choice of a column means to a broker-dealer's figures and statements.

Each must list every choice of its column. A new choice stops this module from loading until it has been given a
meaning, so it is never described as one of the others.
"""

from typing import NamedTuple

from incomevalue.actuarial.contracts import COLA_TYPES, FORMS
from incomevalue.columns import for_every_choice
from incomevalue.pvf.profile import load_profile

#: The prefixes of the two lives' columns, as in `death_date` and `joint_death_date`.
PRIMARY, JOINT = "", "joint_"

#: The lives that the payments of each `form` depend on.
LIVES_OF_FORM = for_every_choice(
    FORMS, {"life": (PRIMARY,), "temporary": (PRIMARY,), "joint": (PRIMARY, JOINT), "certain": ()}
)
FORMS_ON_TWO_LIVES = [form for form, lives in LIVES_OF_FORM.items() if JOINT in lives]

_FOLLOWS_PRICES = for_every_choice(COLA_TYPES, {"compound": False, "simple": False, "cpi": True, "none": False})
#: The choices of `cola_type` whose increases depend on inflation, and so cannot be told from the terms.
COLA_TYPES_THAT_FOLLOW_PRICES = [cola_type for cola_type, follows in _FOLLOWS_PRICES.items() if follows]


class _StatusMeaning(NamedTuple):
    reports_a_death: bool
    terminated: bool


#: What each `status` of a received contract says. A firm's own profile can have no statuses but these. A code that the
#: profile lacks is shown as it is, and nothing is concluded from it.
_STATUS_MEANINGS = for_every_choice(
    list(load_profile().codes["status"].values()),
    {
        "in force": _StatusMeaning(reports_a_death=False, terminated=False),
        "run out": _StatusMeaning(reports_a_death=False, terminated=False),
        "death": _StatusMeaning(reports_a_death=True, terminated=False),
        "not in force": _StatusMeaning(reports_a_death=False, terminated=True),
    },
)
DEATH_STATUSES = [status for status, meaning in _STATUS_MEANINGS.items() if meaning.reports_a_death]
TERMINATED_STATUSES = [status for status, meaning in _STATUS_MEANINGS.items() if meaning.terminated]
