"""Defines the made-up contracts and the made-up curve that the tests share."""

from datetime import date

import polars as pl

from incomevalue import Curve, income_value, load_basis
from incomevalue.actuarial.contracts import COLUMNS

ON = date(2026, 2, 28)
POINTS = [(1, 0.04), (5, 0.045), (10, 0.05), (30, 0.055)]
CURVE = Curve(*zip(*POINTS, strict=True))
CPI = 0.027

LIFE = {
    "form": "life",
    "payment": 1000.0,
    "frequency": 12,
    "first_payment_date": date(2020, 3, 15),
    "sex": "M",
    "birth_date": date(1953, 8, 9),
}
JOINT = LIFE | {"form": "joint", "joint_sex": "F", "joint_birth_date": date(1956, 2, 29)}
DEFERRED = LIFE | {
    "first_payment_date": date(2038, 12, 1),
    "issue_date": date(2024, 5, 1),
    "birth_date": date(1968, 11, 30),
}
DIED = date(2024, 6, 2)
REFUND = LIFE | {"premium": 185500.0, "refund": "cash"}

#: One of each form, with its value on ON, CURVE and CPI from a separate calculation.
WORKED = {
    "life": (LIFE, 129953.31),
    "due-today": (LIFE | {"first_payment_date": date(2019, 8, 31)}, 130489.54),
    "ten-certain": (LIFE | {"certain_months": 120}, 131430.14),
    "quarterly": (LIFE | {"payment": 3000.0, "frequency": 4, "sex": "F"}, 137013.63),
    "age-104": (LIFE | {"payment": 12000.0, "frequency": 1, "birth_date": date(1921, 12, 31)}, 29952.09),
    "certain": (LIFE | {"form": "certain", "certain_months": 240, "sex": None, "birth_date": None}, 123127.47),
    "temporary": (LIFE | {"form": "temporary", "last_payment_date": date(2035, 2, 15)}, 81640.59),
    "joint": (JOINT, 163260.83),
    "joint-60": (JOINT | {"survivor_pct": 60.0, "reduces_on": "primary"}, 149937.82),
    "joint-50-certain": (JOINT | {"survivor_pct": 50.0, "reduces_on": "either", "certain_months": 120}, 138865.75),
    "widow": (JOINT | {"survivor_pct": 60.0, "reduces_on": "primary", "death_date": DIED}, 87330.66),
    "dead-in-certain": (LIFE | {"certain_months": 120, "death_date": DIED}, 44247.54),
    "compound": (LIFE | {"cola_type": "compound", "cola_pct": 3.0}, 170942.12),
    "simple": (LIFE | {"cola_type": "simple", "cola_pct": 3.0}, 159195.74),
    "old-feed": (LIFE | {"cola_type": "compound", "cola_pct": 3.0, "as_of": date(2025, 1, 31)}, 176070.38),
    "cpi": (LIFE | {"cola_type": "cpi"}, 166080.50),
    "variable": (LIFE | {"air_pct": 3.5}, 146785.50),
    "cash-refund": (REFUND, 139202.18),
    "cash-refund-paid": (REFUND | {"paid_to_date": 65000.0}, 140429.22),
    "installment": (REFUND | {"refund": "installment"}, 137977.69),
    "new": (
        LIFE | {"first_payment_date": date(2026, 3, 20), "certain_months": 120, "issue_date": date(2026, 2, 20)},
        138726.50,
    ),
    "deferred": (DEFERRED, 64931.08),
    "deferred-certain": (DEFERRED | {"certain_months": 120}, 68164.87),
    "deferred-refund": (DEFERRED | {"premium": 70000.0, "refund": "cash"}, 69932.96),
}
EXPECTED = {name: expected for name, (_, expected) in WORKED.items()}


def frame(*contracts):
    return pl.DataFrame(contracts, infer_schema_length=None)


def worked_feed():
    """Return the WORKED contracts as a feed, with their names as their ids."""
    parties = {"carrier": "4001", "distributor": "0015"}
    return frame(*({"contract_id": name} | parties | contract for name, (contract, _) in WORKED.items()))


def valued(contract, **changes):
    """Return one contract's row of results, even if it is rejected. `changes` replace arguments of `income_value`."""
    assumptions = {"on": ON, "curve": CURVE, "basis": load_basis(), "cpi": CPI, "keep_rejects": True} | changes
    return income_value(frame(contract), **assumptions).row(0, named=True)


def value(contract, **changes):
    """Return one contract's Income Value, or raise an error if it is rejected."""
    return valued(contract, keep_rejects=False, **changes)["income_value"]


def typed(*contracts):
    """Return contracts as the engine takes them, with the columns' own types and a `line`."""
    rows = frame(*contracts)
    casts = (pl.col(column.name).cast(column.dtype) for column in COLUMNS if column.name in rows.columns)
    return rows.with_columns(*casts, line=pl.int_range(pl.len()))
