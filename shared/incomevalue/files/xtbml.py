"""Ultimate tables in the Society of Actuaries' XTbML format."""

from pathlib import Path

from incomevalue.actuarial.mortality import Table
from incomevalue.errors import InputError
from incomevalue.files.source import Source

_OLD_ENOUGH_TO_CLOSE = 100


def read_xtbml(path: Path) -> Table:
    """The file's one table by age alone: for a select table, its ultimate part."""
    root = Source.at(path).xml()
    by_age = [
        table
        for table in root.iterfind("{*}Table")
        if [(axis.text or "").strip() for axis in table.iterfind("{*}MetaData/{*}AxisDef/{*}ScaleType")] == ["Age"]
    ]
    if len(by_age) != 1:
        raise InputError(f"{path.name}: expected one XTbML table by age alone, and found {len(by_age)}")
    if (by_age[0].findtext("{*}MetaData/{*}ScalingFactor") or "0").strip() != "0":
        raise InputError(f"{path.name}: its rates have a ScalingFactor; give them as plain probabilities")
    rates = {}
    for cell in by_age[0].iterfind("{*}Values/{*}Axis/{*}Y"):
        if (cell.text or "").strip():
            try:
                rates[int(cell.attrib["t"])] = float(cell.text or "")
            except (KeyError, ValueError):
                raise InputError(f"{path.name}: {cell.text!r} at age {cell.get('t')} is not a rate") from None
    if not rates or not 0 <= min(rates) <= max(rates) <= 150:
        raise InputError(f"{path.name}: the table has no rates, or has them at ages outside 0 to 150")
    ages = range(min(rates), max(rates) + 1)
    if blank := [age for age in ages if age not in rates]:
        raise InputError(f"{path.name}: the rate at age {blank[0]} is blank")
    name = (root.findtext("{*}ContentClassification/{*}TableName") or path.name).strip()
    return Table(name, ages[0], tuple(rates[age] for age in ages))


def read_death_rates(path: Path) -> Table:
    """As `read_xtbml`, for a table that must reach old age: whoever outlives it dies within the next year."""
    table = read_xtbml(path)
    last_age = table.first_age + len(table.rates) - 1
    if last_age < _OLD_ENOUGH_TO_CLOSE and table.rates[-1] < 1:
        raise InputError(f"{path.name}: the table stops at age {last_age}, too early to value a life annuity")
    if max(table.rates) < 0.1:
        raise InputError(f"{path.name}: no rate reaches 10%, so this is not a mortality table; is it a scale?")
    return table
