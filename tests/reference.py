"""Income Value by a plain loop, written from docs/method.md. It shares no code or data with the engine."""

import warnings
from calendar import monthrange
from datetime import date, timedelta
from functools import cache
from itertools import count, pairwise

from pymort import MortXML


@cache
def soa_table(soa_id, part=0):
    with warnings.catch_warnings(action="ignore"):
        return MortXML.from_id(soa_id).Tables[part].Values["vals"].to_dict()


@cache
def death_rates(sex, year):
    table, scale, share = (887, 909, 1.0) if sex == "M" else (886, 908, 0.5)
    return {age: q * (1 - share * soa_table(scale)[age]) ** (year - 2000) for age, q in soa_table(table).items()}


@cache
def _alive_at_birthday(sex, year, age):
    return 1.0 if age == 5 else _alive_at_birthday(sex, year, age - 1) * (1 - death_rates(sex, year)[age - 1])


def alive(sex, year, age):
    if age >= 116:
        return 0.0
    return _alive_at_birthday(sex, year, int(age)) * (1 - age % 1 * death_rates(sex, year)[int(age)])


def later(day, months):
    years, month = divmod(day.month - 1 + months, 12)
    year = day.year + years
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def years_between(a, b):
    months = max(12 * (b.year - a.year) + b.month - a.month - 1, 0)
    while later(a, months + 1) <= b:
        months += 1
    return (months + (b - later(a, months)) / (later(a, months + 1) - later(a, months))) / 12


def rate(points, t):
    for (t0, r0), (t1, r1) in pairwise(points):
        if t0 <= t <= t1:
            return r0 + (r1 - r0) * (t - t0) / (t1 - t0)
    return points[0][1] if t < points[0][0] else points[-1][1]


def reference_value(c, on, points, cpi=0.0):
    """(Income Value, duration) of a contract given as a dict with the feed's columns."""
    get = lambda name, default=None: default if c.get(name) is None else c[name]  # noqa: E731
    first, frequency, form = c["first_payment_date"], c["frequency"], c["form"]
    gap, as_of, refund = 12 // frequency, get("as_of", on), get("refund")
    increase = cpi if get("cola_type") == "cpi" else get("cola_pct", 0) / 100

    def grown(years):
        return 1 + increase * years if get("cola_type") == "simple" else (1 + increase) ** years

    anniversaries = next(n for n in count() if later(first, 12 * (n + 1)) > as_of)
    ends = get("last_payment_date", date.max)
    if form == "certain" and ends == date.max:
        ends = later(first, c["certain_months"]) - timedelta(1)
    payments = [
        (k, day, c["payment"] * grown(k // frequency) / grown(anniversaries))
        for k in range((on.year + 120 - first.year) * frequency)
        if (day := later(first, k * gap)) <= ends
    ]
    paid = sum(amount for _, day, amount in payments if day < on)
    if get("paid_to_date") is not None:
        paid += c["paid_to_date"] - sum(amount for _, day, amount in payments if day < as_of)
    future = [payment for payment in payments if payment[1] >= on]
    if not future:
        return 0.0, 0.0

    lives = {"certain": [], "joint": ["", "joint_"]}.get(form, [""])
    ages = {life: years_between(c[life + "birth_date"], on) for life in lives}

    @cache
    def survives(life, t):
        if life not in lives or get(life + "death_date", date.max) <= on:
            return 0.0
        sex = c[life + "sex"]
        return alive(sex, on.year, ages[life] + t) / alive(sex, on.year, ages[life])

    def anyone(t):
        return 1 - (1 - survives("", t)) * (1 - survives("joint_", t))

    def share(t):
        x, y, kept = survives("", t), survives("joint_", t), get("survivor_pct", 100) / 100
        if form == "joint" and get("reduces_on") == "either":
            return x * y + kept * (anyone(t) - x * y)
        return x + kept * (anyone(t) - x)

    start = years_between(on, future[0][1])
    deferred = form != "certain" and get("deferred", "issue_date" in c and first > later(c["issue_date"], 13))
    holds, flows, refundable = 1.0, [], c["premium"] * get("refund_pct", 100) / 100 if refund else 0
    if deferred and first >= on:
        holds = anyone(start)
        benefit = get("deferral_death_benefit", refundable)
        for back in range(int(start * 12) + 1):
            t = start - back / 12
            flows.append((t, benefit * (anyone(max(t - 1 / 12, 0)) - anyone(max(t, 0)))))
    elif deferred:
        holds = float(any(get(life + "death_date", date.max) > first for life in lives))

    for row, (k, _, amount) in enumerate(future):
        t = start + row / frequency
        owed = max(refundable - max(paid, 0), 0)
        guaranteed = amount if form == "certain" or k * gap < get("certain_months", 0) else 0
        if refund == "installment":
            guaranteed = min(amount, owed)
        flows.append((t, guaranteed * holds + (amount - guaranteed) * share(t)))
        if refund == "cash" and not (deferred and k == 0):
            flows.append((t, owed * (anyone(max(t - 1 / frequency, 0) if row else 0) - anyone(t))))
        paid = max(paid, 0) + amount

    air = get("air_pct")
    values = [(t, flow * (1 + (rate(points, t) if air is None else air / 100)) ** -t) for t, flow in flows]
    total = sum(value for _, value in values)
    return total, sum(t * value for t, value in values) / total if total else 0.0
