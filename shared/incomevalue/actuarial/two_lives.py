"""States what a joint contract pays in each state of its two lives.

This table is the only statement of the survivor rule. The engine, the PVF and the statement all read it, and its
keys are the choices of the column `reduces_on`. The engine can value any rule that pays in full while both live and
nothing once both have died. It refuses to load with any other (choices.py).
"""

from enum import Enum, auto


class Alive(Enum):
    """Names the four states of two lives."""

    BOTH = auto()
    PRIMARY_ONLY = auto()
    JOINT_ONLY = auto()
    NEITHER = auto()


class Pays(Enum):
    """Says what is paid outside any guarantee. The reduced payment is `survivor_pct` of the full one."""

    FULL = auto()
    REDUCED = auto()
    NOTHING = auto()


SURVIVOR_RULES = {
    "primary": {
        Alive.BOTH: Pays.FULL,
        Alive.PRIMARY_ONLY: Pays.FULL,
        Alive.JOINT_ONLY: Pays.REDUCED,
        Alive.NEITHER: Pays.NOTHING,
    },
    "either": {
        Alive.BOTH: Pays.FULL,
        Alive.PRIMARY_ONLY: Pays.REDUCED,
        Alive.JOINT_ONLY: Pays.REDUCED,
        Alive.NEITHER: Pays.NOTHING,
    },
}
