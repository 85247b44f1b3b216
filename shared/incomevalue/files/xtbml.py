"""Mortality tables and improvement scales in the Society of Actuaries' XTbML format."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from incomevalue.actuarial.mortality import MortalityTable
from incomevalue.errors import (
    AmbiguityError,
    ArgumentError,
    FormatError,
)
from incomevalue.files.source import Source

_OLD_ENOUGH_TO_CLOSE = 100
#: No table has people under 65 die this fast, and no scale has them improve this fast.
_MOST_WHEN_YOUNG, _MOST_IMPROVEMENT = 0.25, 0.2
_NOT_DEATH_RATES = re.compile("projection|scale|factor|lapse|persistency|termination|incidence|claim|remarriage", re.I)


def read_death_rates(path: Path, choice: str | None, option: str) -> MortalityTable:
    """A table that reaches old age: whoever outlives it dies within the next year.

    `choice` picks one of several, by its number or words in its description; `option` is how the user gives it.
    """
    root = Source.at(path).xml()
    if _NOT_DEATH_RATES.search(kind := root.findtext("{*}ContentClassification/{*}ContentType") or ""):
        raise FormatError(f"{path.name}: holds a {kind.strip().lower()}, not a mortality table")
    chosen = _choose(path, [table for table in root.iterfind("{*}Table") if _axes(table) == ["Age"]], choice, option)
    rates = _rates(path, chosen, chosen.find("{*}Values/{*}Axis"))
    while rates and not rates[max(rates)]:  # zeros pad some tables past their end, and do not mean that no one dies
        del rates[max(rates)]
    table = _by_age(path, root, rates)
    last_age = table.first_age + len(table.rates) - 1
    if max(table.rates) < 0.1 and last_age >= _OLD_ENOUGH_TO_CLOSE:
        raise FormatError(f"{path.name}: no rate reaches 10%, so this is not a mortality table; is it a scale?")
    if last_age < _OLD_ENOUGH_TO_CLOSE and table.rates[-1] < 1:
        raise FormatError(f"{path.name}: the table stops at age {last_age}, too early to value a life annuity")
    age = min(max(table.first_age, 60), last_age)
    rate = table.rates[age - table.first_age]
    if (age < 65 and rate > _MOST_WHEN_YOUNG) or max(table.rates[-5:]) < 2 * rate:
        raise FormatError(
            f"{path.name}: has {rate:g} at age {age} and {table.rates[-1]:g} at {last_age}, so it is not a mortality "
            "table, whose rates start small and rise with age; are these factors, or rates per thousand?"
        )
    return table


def read_scale(path: Path, choice: str | None, option: str) -> MortalityTable:
    """Yearly improvement by age, or by age and calendar year."""
    root = Source.at(path).xml()
    shapes = (["Age"], ["Age", "Year"], ["Year", "Age"])
    chosen = _choose(path, [table for table in root.iterfind("{*}Table") if _axes(table) in shapes], choice, option)
    if _axes(chosen) == ["Age"]:
        scale = _by_age(path, root, _rates(path, chosen, chosen.find("{*}Values/{*}Axis")))
    else:
        scale = _by_age_and_year(path, root, chosen)
    if (most := max(abs(rate) for rates in (scale.rates, *scale.earlier_years) for rate in rates)) > _MOST_IMPROVEMENT:
        raise FormatError(
            f"{path.name}: has a rate of {most:g}, so it is not an improvement scale, as fractions a year"
        )
    return scale


def _axes(table: Element) -> list[str]:
    """The Society gives calendar years and durations the same type, and tells them apart by name."""
    return [
        "Year" if "year" in axis.get("id", "").lower() else (axis.findtext("{*}ScaleType") or "").strip()
        for axis in table.iterfind("{*}MetaData/{*}AxisDef")
    ]


def _choose(path: Path, tables: list[Element], choice: str | None, option: str) -> Element:
    if not tables:
        raise FormatError(f"{path.name}: has no XTbML table by age that can be used here")
    described = [" ".join((table.findtext("{*}MetaData/{*}TableDescription") or "").split()) for table in tables]
    numbers = range(len(tables))
    if choice is None:
        select = [n for n in numbers if re.search(r"(?i)\bselect\b(?!.*ultimate)", described[n])]
        found = [n for n in numbers if n not in select]
    elif choice.isdecimal():
        found = [n for n in numbers if n + 1 == int(choice)]
    else:
        found = [n for n in numbers if choice.lower() in described[n].lower()]
        found = [n for n in found if choice.lower() == described[n].lower()] or found
    if len(found) != 1:
        wrong = f"{len(found) or 'none'} of its tables match {choice!r}" if choice else "holds no one ultimate table"
        listed = (f"  {n + 1}: {described[n] or 'with no description'}" for n in numbers)
        message = "\n".join([f"{path.name}: {wrong}; choose with ,{option}=NUMBER after the basis:", *listed])
        if choice and not found:
            raise ArgumentError(message)
        raise AmbiguityError(message, option)
    return tables[found[0]]


def _rates(path: Path, table: Element, axis: Element | None) -> dict[int, float]:
    if (table.findtext("{*}MetaData/{*}ScalingFactor") or "0").strip() != "0":
        raise FormatError(f"{path.name}: its rates have a ScalingFactor; give them as plain probabilities")
    rates: dict[int, float] = {}
    for cell in () if axis is None else axis.iterfind("{*}Y"):
        if (cell.text or "").strip():
            try:
                at, rate = int(cell.attrib["t"]), float(cell.text or "")
            except (KeyError, ValueError):
                at, rate = 0, math.nan
            if not math.isfinite(rate) or rates.setdefault(at, rate) != rate:
                raise FormatError(f"{path.name}: {cell.text!r} at {cell.get('t')} is not a rate, or is a second one")
    return rates


def _by_age(path: Path, root: Element, rates: dict[int, float], when: str = "") -> MortalityTable:
    if not rates or not 0 <= min(rates) <= max(rates) <= 150:
        raise FormatError(f"{path.name}: the table has no rates{when}, or has them at ages outside 0 to 150")
    ages = range(min(rates), max(rates) + 1)
    if blank := [age for age in ages if age not in rates]:
        raise FormatError(f"{path.name}: the rate at age {blank[0]}{when} is blank")
    name = (root.findtext("{*}ContentClassification/{*}TableName") or path.name).strip()
    return MortalityTable(name, ages[0], tuple(rates[age] for age in ages))


def _by_age_and_year(path: Path, root: Element, table: Element) -> MortalityTable:
    by_year: dict[int, dict[int, float]] = {}
    for axis in table.iterfind("{*}Values/{*}Axis"):
        if not (outer := axis.get("t", "").strip()).isdecimal():
            raise FormatError(f"{path.name}: {outer!r} is not an age or a year")
        for inner, rate in _rates(path, table, axis.find("{*}Axis")).items():
            age, year = (int(outer), inner) if _axes(table)[0] == "Age" else (inner, int(outer))
            by_year.setdefault(year, {})[age] = rate
    if not by_year or not 1850 <= min(by_year) <= max(by_year) <= 2250:
        raise FormatError(f"{path.name}: the scale has no rates, or has them in years outside 1850 to 2250")
    years = range(min(by_year), max(by_year) + 1)
    *earlier, last = (_by_age(path, root, by_year.get(year, {}), f" in {year}") for year in years)
    if any((one.first_age, len(one.rates)) != (last.first_age, len(last.rates)) for one in earlier):
        raise FormatError(f"{path.name}: the scale's years do not all cover the same ages")
    return MortalityTable(last.name, last.first_age, last.rates, tuple(one.rates for one in earlier), years[-1])
