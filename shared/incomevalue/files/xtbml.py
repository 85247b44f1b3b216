"""Reads mortality tables and improvement scales in the Society of Actuaries' XTbML format."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from incomevalue.actuarial.mortality import MortalityTable
from incomevalue.errors import AmbiguityError, ArgumentError, FormatError
from incomevalue.files.source import Source

#: The age that a table must reach, unless its last rate is 1.
_OLD_AGE = 100
#: No table has people under 65 die at a higher yearly rate than this.
_MAX_RATE_WHEN_YOUNG = 0.25
#: No scale has a higher yearly improvement than this.
_MAX_IMPROVEMENT = 0.2
#: The words by which a file's type of content shows that it holds something other than death rates.
_NOT_DEATH_RATES = re.compile("projection|scale|factor|lapse|persistency|termination|incidence|claim|remarriage", re.I)
#: A description with the word `select`, and no `ultimate` after it.
_SELECT_TABLE = re.compile(r"(?i)\bselect\b(?!.*ultimate)")
_BY_AGE = ["Age"]
_SCALE_AXES = (_BY_AGE, ["Age", "Year"], ["Year", "Age"])


def read_death_rates(path: Path, choice: str | None, option: str) -> MortalityTable:
    """Read a mortality table. It must reach old age, since whoever outlives it dies within the next year.

    `choice` picks one of a file's tables, by its number or by words in its description. `option` is the option of a
    basis with which the user gives that choice.
    """
    root = Source.at(path).xml()
    content_type = root.findtext("{*}ContentClassification/{*}ContentType") or ""
    if _NOT_DEATH_RATES.search(content_type):
        raise FormatError(f"{path.name}: holds a {content_type.strip().lower()}, not a mortality table")
    candidates = [table for table in root.iterfind("{*}Table") if _axes(table) == _BY_AGE]
    chosen = _choose_table(path, candidates, choice, option)
    rates = _read_rates(path, chosen, chosen.find("{*}Values/{*}Axis"))
    while rates and rates[max(rates)] == 0:  # zeros pad some tables past their end, and do not mean that no one dies
        del rates[max(rates)]
    table = _table_by_age(path, root, rates)
    _check_death_rates(path, table)
    return table


def read_scale(path: Path, choice: str | None, option: str) -> MortalityTable:
    """Read yearly improvement by age, or by age and calendar year. The arguments are those of `read_death_rates`."""
    root = Source.at(path).xml()
    candidates = [table for table in root.iterfind("{*}Table") if _axes(table) in _SCALE_AXES]
    chosen = _choose_table(path, candidates, choice, option)
    if _axes(chosen) == _BY_AGE:
        scale = _table_by_age(path, root, _read_rates(path, chosen, chosen.find("{*}Values/{*}Axis")))
    else:
        scale = _scale_by_age_and_year(path, root, chosen)
    largest = max(max(map(abs, rates)) for rates in (scale.rates, *scale.earlier_years))
    if largest > _MAX_IMPROVEMENT:
        raise FormatError(
            f"{path.name}: has a rate of {largest:g}, so it is not an improvement scale, as fractions a year"
        )
    return scale


def _check_death_rates(path: Path, table: MortalityTable) -> None:
    """Refuse rates that do not look like those of a whole mortality table."""
    last_age = table.first_age + len(table.rates) - 1
    if max(table.rates) < 0.1 and last_age >= _OLD_AGE:
        raise FormatError(f"{path.name}: no rate reaches 10%, so this is not a mortality table; is it a scale?")
    if last_age < _OLD_AGE and table.rates[-1] < 1:
        raise FormatError(f"{path.name}: the table stops at age {last_age}, too early to value a life annuity")

    age = min(max(table.first_age, 60), last_age)  # the table's nearest age to 60
    rate = table.rates[age - table.first_age]
    starts_small = age >= 65 or rate <= _MAX_RATE_WHEN_YOUNG
    rises_with_age = max(table.rates[-5:]) >= 2 * rate
    if not (starts_small and rises_with_age):
        raise FormatError(
            f"{path.name}: has {rate:g} at age {age} and {table.rates[-1]:g} at {last_age}, so it is not a mortality "
            "table, whose rates start small and rise with age; are these factors, or rates per thousand?"
        )


def _axes(table: Element) -> list[str]:
    """Return what each of a table's axes measures, such as `Age` or `Year`.

    The Society gives calendar years and durations the same type, and tells them apart by name.
    """
    axes = []
    for axis in table.iterfind("{*}MetaData/{*}AxisDef"):
        if "year" in axis.get("id", "").lower():
            axes.append("Year")
        else:
            axes.append((axis.findtext("{*}ScaleType") or "").strip())
    return axes


def _choose_table(path: Path, tables: list[Element], choice: str | None, option: str) -> Element:
    """Return the one table that matches the choice. Otherwise refuse the file, and list its tables."""
    if not tables:
        raise FormatError(f"{path.name}: has no XTbML table by age that can be used here")
    descriptions = {number: _description(table) for number, table in enumerate(tables, 1)}
    matching = _matching_numbers(descriptions, choice)
    if len(matching) == 1:
        return tables[matching[0] - 1]

    if choice:
        cause = f"{len(matching) or 'none'} of its tables match {choice!r}"
    else:
        cause = "holds no one ultimate table"
    listed = [f"  {number}: {description or 'with no description'}" for number, description in descriptions.items()]
    message = "\n".join([f"{path.name}: {cause}; choose with ,{option}=NUMBER after the basis:", *listed])
    if choice and not matching:
        raise ArgumentError(message)
    raise AmbiguityError(message, option)


def _description(table: Element) -> str:
    text = table.findtext("{*}MetaData/{*}TableDescription") or ""
    return " ".join(text.split())


def _matching_numbers(descriptions: dict[int, str], choice: str | None) -> list[int]:
    """Return the numbers of the tables that match the choice. With no choice, all match but the select tables."""
    if choice is None:
        return [number for number, text in descriptions.items() if not _SELECT_TABLE.search(text)]
    if choice.isdecimal():
        return [number for number in descriptions if number == int(choice)]
    exact = [number for number, text in descriptions.items() if choice.lower() == text.lower()]
    partial = [number for number, text in descriptions.items() if choice.lower() in text.lower()]
    return exact or partial


def _read_rates(path: Path, table: Element, axis: Element | None) -> dict[int, float]:
    """Return the rates along one of a table's axes, by age or by year. Blank cells are left out."""
    scaling_factor = table.findtext("{*}MetaData/{*}ScalingFactor") or "0"
    if scaling_factor.strip() != "0":
        raise FormatError(f"{path.name}: its rates have a ScalingFactor; give them as plain probabilities")
    if axis is None:
        return {}
    rates: dict[int, float] = {}
    for cell in axis.iterfind("{*}Y"):
        if not cell.text or not cell.text.strip():
            continue
        try:
            age_or_year = int(cell.attrib["t"])
            rate = float(cell.text)
            is_sound = math.isfinite(rate) and rates.get(age_or_year, rate) == rate
        except (KeyError, ValueError):
            is_sound = False
        if not is_sound:
            raise FormatError(f"{path.name}: {cell.text!r} at {cell.get('t')} is not a rate, or is a second one")
        rates[age_or_year] = rate
    return rates


def _table_by_age(path: Path, root: Element, rates: dict[int, float], year: int | None = None) -> MortalityTable:
    """Make a table of rates that skip no age. `year` is for messages, where these are one year's rates of a scale."""
    in_the_year = f" in {year}" if year else ""
    if not rates or min(rates) < 0 or max(rates) > 150:
        raise FormatError(f"{path.name}: the table has no rates{in_the_year}, or has them at ages outside 0 to 150")
    ages = range(min(rates), max(rates) + 1)
    if blank_ages := [age for age in ages if age not in rates]:
        raise FormatError(f"{path.name}: the rate at age {blank_ages[0]}{in_the_year} is blank")
    name = (root.findtext("{*}ContentClassification/{*}TableName") or path.name).strip()
    return MortalityTable(name, ages[0], tuple(rates[age] for age in ages))


def _scale_by_age_and_year(path: Path, root: Element, table: Element) -> MortalityTable:
    """Make a scale that has rates for each calendar year. Every year must cover the same ages."""
    rates_by_year = _read_rates_by_year(path, table)
    if not rates_by_year or min(rates_by_year) < 1850 or max(rates_by_year) > 2250:
        raise FormatError(f"{path.name}: the scale has no rates, or has them in years outside 1850 to 2250")
    years = range(min(rates_by_year), max(rates_by_year) + 1)
    *earlier, last = (_table_by_age(path, root, rates_by_year.get(year, {}), year) for year in years)
    for scale in earlier:
        if scale.first_age != last.first_age or len(scale.rates) != len(last.rates):
            raise FormatError(f"{path.name}: the scale's years do not all cover the same ages")
    earlier_rates = tuple(scale.rates for scale in earlier)
    return MortalityTable(last.name, last.first_age, last.rates, earlier_rates, years[-1])


def _read_rates_by_year(path: Path, table: Element) -> dict[int, dict[int, float]]:
    """Return each year's rates by age, whichever of the table's two axes is the outer one."""
    age_is_outer = _axes(table)[0] == "Age"
    rates_by_year: dict[int, dict[int, float]] = {}
    for axis in table.iterfind("{*}Values/{*}Axis"):
        outer = axis.get("t", "").strip()
        if not outer.isdecimal():
            raise FormatError(f"{path.name}: {outer!r} is not an age or a year")
        for inner, rate in _read_rates(path, table, axis.find("{*}Axis")).items():
            age, year = (int(outer), inner) if age_is_outer else (inner, int(outer))
            rates_by_year.setdefault(year, {})[age] = rate
    return rates_by_year
