"""Finds the Income Value by a plain loop, written from docs/method.md. It shares no code or data with the engine."""

import warnings
from calendar import monthrange
from collections import namedtuple
from datetime import date, timedelta
from functools import cache
from itertools import count, pairwise

from pymort import MortXML

#: The prefixes of the two lives' columns.
PRIMARY, JOINT = "", "joint_"
#: The lives that each form depends on.
LIVES = {"life": [PRIMARY], "temporary": [PRIMARY], "joint": [PRIMARY, JOINT], "certain": []}
#: The choices that `reference_value` can value. None is an empty cell.
KNOWN_CHOICES = {
    "form": tuple(LIVES),
    "sex": ("M", "F", None),
    "joint_sex": ("M", "F", None),
    "reduces_on": ("primary", "either", None),
    "cola_type": ("compound", "simple", "cpi", "none", None),
    "refund": ("cash", "installment", None),
}
#: Annuity 2000's table, Scale G's table, and the share of the scale that applies.
STANDARD_BASIS = {"M": (887, 909, 1.0), "F": (886, 908, 0.5)}

Payment = namedtuple("Payment", "number day amount")


@cache
def soa_table(soa_id, part=0):
    """Return one of the Society of Actuaries' tables, as pymort carries it."""
    with warnings.catch_warnings(action="ignore"):
        return MortXML.from_id(soa_id).Tables[part].Values["vals"].to_dict()


@cache
def death_rates(sex, year):
    table, scale, share = STANDARD_BASIS[sex]
    return {age: q * (1 - share * soa_table(scale)[age]) ** (year - 2000) for age, q in soa_table(table).items()}


@cache
def _alive_at_birthday(sex, year, age):
    return 1.0 if age == 5 else _alive_at_birthday(sex, year, age - 1) * (1 - death_rates(sex, year)[age - 1])


def alive(sex, year, age):
    """Return the share of those aged 5 who live to an exact age, on the rates of a valuation year."""
    if age >= 116:
        return 0.0
    return _alive_at_birthday(sex, year, int(age)) * (1 - age % 1 * death_rates(sex, year)[int(age)])


def later(day, months):
    """Return the same day so many months later, or the last day of a month that is too short."""
    years, month = divmod(day.month - 1 + months, 12)
    year = day.year + years
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def years_between(a, b):
    months = max(12 * (b.year - a.year) + b.month - a.month - 1, 0)
    while later(a, months + 1) <= b:
        months += 1
    return (months + (b - later(a, months)) / (later(a, months + 1) - later(a, months))) / 12


def rate(points, t):
    """Return the rate for `t` years from (term, rate) points: linear between them, and flat outside them."""
    for (t0, r0), (t1, r1) in pairwise(points):
        if t0 <= t <= t1:
            return r0 + (r1 - r0) * (t - t0) / (t1 - t0)
    return points[0][1] if t < points[0][0] else points[-1][1]


def check_choices(contract):
    """Refuse a choice that this loop has not been taught, which it would otherwise value as one of the others."""
    for name, known in KNOWN_CHOICES.items():
        if contract.get(name) not in known:
            raise NotImplementedError(f"the reference loop does not know {name} = {contract.get(name)!r}")


def reference_value(c, on, points, cpi=0.0):
    """Return the Income Value and the duration of a contract `c`, which is a dict with the feed's columns."""
    check_choices(c)

    def term(name, default=None):
        return default if c.get(name) is None else c[name]

    first = c["first_payment_date"]
    frequency = c["frequency"]
    form = c["form"]
    refund = term("refund")
    as_of = term("as_of", on)
    months_between = 12 // frequency
    increase = cpi if term("cola_type") == "cpi" else term("cola_pct", 0) / 100

    def grown(years):
        return 1 + increase * years if term("cola_type") == "simple" else (1 + increase) ** years

    # List every payment that the contract schedules, past and future.
    anniversaries = next(years for years in count() if later(first, 12 * (years + 1)) > as_of)
    ends = term("last_payment_date", date.max)
    if form == "certain" and ends == date.max:
        ends = later(first, c["certain_months"]) - timedelta(1)
    payments = []
    for number in range((on.year + 120 - first.year) * frequency):
        day = later(first, number * months_between)
        if day <= ends:
            payments.append(Payment(number, day, c["payment"] * grown(number // frequency) / grown(anniversaries)))
    paid = sum(payment.amount for payment in payments if payment.day < on)
    if term("paid_to_date") is not None:
        paid += c["paid_to_date"] - sum(payment.amount for payment in payments if payment.day < as_of)
    paid = max(paid, 0)
    future = [payment for payment in payments if payment.day >= on]
    if not future:
        return 0.0, 0.0

    lives = LIVES[form]
    ages = {life: years_between(c[life + "birth_date"], on) for life in lives}

    @cache
    def survives(life, t):
        if life not in lives or term(life + "death_date", date.max) <= on:
            return 0.0
        sex = c[life + "sex"]
        return alive(sex, on.year, ages[life] + t) / alive(sex, on.year, ages[life])

    def anyone_alive(t):
        return 1 - (1 - survives(PRIMARY, t)) * (1 - survives(JOINT, t))

    def expected_share(t):
        """Return the share of an unguaranteed payment that is expected to be paid."""
        in_full = survives(PRIMARY, t)
        if form == "joint" and term("reduces_on") == "either":
            in_full *= survives(JOINT, t)
        return in_full + term("survivor_pct", 100) / 100 * (anyone_alive(t) - in_full)

    # Each flow is a time in years and an expected amount. The benefit for a death in deferral comes first.
    flows = []
    start = years_between(on, future[0].day)
    refundable = c["premium"] * term("refund_pct", 100) / 100 if refund else 0
    starts_late = "issue_date" in c and first > later(c["issue_date"], 13)
    deferred = form != "certain" and term("deferred", starts_late)
    guarantee_chance = 1.0
    if deferred and first >= on:
        guarantee_chance = anyone_alive(start)
        benefit = term("deferral_death_benefit", refundable)
        for months_back in range(int(start * 12) + 1):
            t = start - months_back / 12
            flows.append((t, benefit * (anyone_alive(max(t - 1 / 12, 0)) - anyone_alive(max(t, 0)))))
    elif deferred:
        guarantee_chance = float(any(term(life + "death_date", date.max) > first for life in lives))

    for row, (number, _, amount) in enumerate(future):
        t = start + row / frequency
        owed = max(refundable - paid, 0)
        guaranteed = 0
        if refund == "installment":
            guaranteed = min(amount, owed)
        elif form == "certain" or number * months_between < term("certain_months", 0):
            guaranteed = amount
        flows.append((t, guaranteed * guarantee_chance + (amount - guaranteed) * expected_share(t)))
        if refund == "cash" and not (deferred and number == 0):
            time_before = max(t - 1 / frequency, 0) if row else 0
            flows.append((t, owed * (anyone_alive(time_before) - anyone_alive(t))))
        paid += amount

    def discount(t):
        interest = rate(points, t) if term("air_pct") is None else c["air_pct"] / 100
        return (1 + interest) ** -t

    values = [(t, flow * discount(t)) for t, flow in flows]
    total = sum(value for _, value in values)
    duration = sum(t * value for t, value in values) / total if total else 0.0
    return total, duration
