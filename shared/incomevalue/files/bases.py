"""Loads a mortality basis from its description, such as `a2000` or `iam2012,unisex_male_pct=40`."""

import tomllib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis, Mortality, MortalityTable
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import ArgumentError, FormatError, InputError, StrictError
from incomevalue.files.xtbml import read_death_rates, read_scale


class _ShippedBasis(NamedTuple):
    """Names the tables of a basis that we ship, by the Society of Actuaries' ids."""

    male_table: int
    female_table: int
    base_year: int
    male_scale: int | None = None
    female_scale: int | None = None
    #: How much of the female improvement scale applies. All of the male scale does.
    female_scale_share: float = 1.0


_SHIPPED_BASES = {
    STANDARD_BASIS: _ShippedBasis(887, 886, base_year=2000, male_scale=909, female_scale=908, female_scale_share=0.5),
    "a2000-basic": _ShippedBasis(885, 884, base_year=2000, male_scale=909, female_scale=908, female_scale_share=0.5),
    "iam2012": _ShippedBasis(2585, 2586, base_year=2012, male_scale=2583, female_scale=2584),
    "iam2012-basic": _ShippedBasis(2581, 2582, base_year=2012, male_scale=2583, female_scale=2584),
    "gam1983": _ShippedBasis(826, 825, base_year=1983),
}
#: The names of the bases that we ship.
SHIPPED_BASES = tuple(_SHIPPED_BASES)

_SEXES = ("male", "female")
_OPTIONS = (
    *("male", "female", "male_table", "female_table"),
    *("male_scale", "female_scale", "male_scale_table", "female_scale_table", "male_scale_pct", "female_scale_pct"),
    *("table", "scale", "base_year", "unisex_male_pct"),
)


@cache
def shipped_table(soa_id: int) -> MortalityTable:
    """Load a mortality table or an improvement scale that we ship, by the Society of Actuaries' id."""
    stored = tomllib.loads(files(__package__).joinpath(f"tables/{soa_id}.toml").read_text("utf-8"))
    rates = tuple(float(rate) for rate in stored["rates"])
    return MortalityTable(f"{stored['name']} (SOA {soa_id})", stored["first_age"], rates)


def load_basis(spec: str = STANDARD_BASIS) -> Basis:
    """Load a basis from its description: a name or an XTbML file, then options, separated by commas.

    The names are a2000 (the standard), a2000-basic, iam2012, iam2012-basic and gam1983. The options are
    `male_scale_pct` and `female_scale_pct` (how much of the improvement scale applies), `unisex_male_pct`, and for
    tables of your own `male`, `female`, `male_scale`, `female_scale` (XTbML files) and `base_year`. `scale` is
    one file for both sexes. `table`, `male_table`, `male_scale_table` and so on choose among a file's tables.

    A description that is wrong raises ArgumentError, and a file that cannot be read raises FormatError.
    """
    if not isinstance(spec, str):
        raise ArgumentError(f'`spec` must be text, such as "iam2012", and is of the type {type(spec).__name__}')
    name, options = _parse(spec)
    male = _mortality(spec, name, "male", options)
    female = _mortality(spec, name, "female", options)
    male_share = None
    if "unisex_male_pct" in options:
        male_share = _number(spec, options, "unisex_male_pct") / 100
    try:
        return Basis(spec, male, female, male_share)
    except InputError as error:
        raise ArgumentError(str(error)) from None


def basis_of(curve: Curve) -> Basis:
    """Load the basis that a curve names, or else the standard's, which `check_basis_named` warns of."""
    try:
        return load_basis(curve.basis or STANDARD_BASIS)
    except InputError as error:
        error.args = (f"the curve {curve.label} names a basis that cannot be loaded here: {error}",)
        raise


def check_basis_named(curves: Iterable[Curve], option: str, *, strict: bool) -> list[str]:
    """Warn of the curves that name no basis or, if `strict`, refuse them. Call this only if the user gave none.

    `option` is what the user gives a basis with, as a message should name it.
    """
    labels = list(dict.fromkeys(curve.label for curve in curves if not curve.basis))
    if not labels:
        return []
    fault = f"the curve {labels[0]} names no mortality basis"
    if len(labels) > 1:
        fault = f"{len(labels):,} curves, such as {labels[0]}, name no mortality basis"
    advice = f"A curve is right only with the basis that it was fitted on: give {option}, or give the curve a `basis`"
    if strict:
        raise StrictError(f"{fault}, and a strict valuation assumes none. {advice}")
    return [f"{fault}, so {STANDARD_BASIS} is assumed. {advice}"]


def is_shipped(spec: str) -> bool:
    """Tell whether a basis can be loaded without any file of the user's own."""
    name, *options = (part.partition("=")[0].strip() for part in spec.split(","))
    options_are_numbers = all(option.endswith(("_pct", "base_year")) for option in options)
    return name.lower() in SHIPPED_BASES and options_are_numbers


def _parse(spec: str) -> tuple[str, dict[str, str]]:
    """Split a description into its first word, in lower case, and its options.

    A file that stands first, and the options `table` and `scale`, are given to each sex that lacks its own.
    """
    parts = [part.strip() for part in spec.split(",")]
    name_or_file = "" if "=" in parts[0] else parts.pop(0)
    options = {}
    for part in parts:
        key, _, value = part.partition("=")
        options[key.strip()] = value.strip()
    if unknown := options.keys() - _OPTIONS:
        raise ArgumentError(f"basis {spec!r}: no option {min(unknown)!r}; there are {', '.join(_OPTIONS)}")

    starts_with_a_file = name_or_file != "" and name_or_file.lower() not in SHIPPED_BASES
    if starts_with_a_file and not Path(name_or_file).is_file():
        raise ArgumentError(f"basis {name_or_file!r} is neither an XTbML file nor one of {', '.join(SHIPPED_BASES)}")
    for sex in _SEXES:
        if starts_with_a_file:
            options.setdefault(sex, name_or_file)
        for key in ("table", "scale"):
            if key in options:
                options.setdefault(f"{sex}_{key}", options[key])
    return name_or_file.lower(), options


def _mortality(spec: str, name: str, sex: str, options: dict[str, str]) -> Mortality:
    """Return one sex's mortality: its table, with the scale and the base year that the options give it."""
    mortality = _starting_mortality(spec, name, sex, options)
    if f"{sex}_scale" in options:
        if sex in options and "base_year" not in options:
            raise ArgumentError(f"basis {spec!r}: a scale needs base_year, the year of the table")
        scale = read_scale(Path(options[f"{sex}_scale"]), options.get(f"{sex}_scale_table"), f"{sex}_scale_table")
        mortality = replace(mortality, scale=scale, scale_share=1.0)
    if f"{sex}_scale_pct" in options:
        if mortality.scale is None:
            raise ArgumentError(f"basis {spec!r} has no scale for {sex}_scale_pct to apply to")
        share = _number(spec, options, f"{sex}_scale_pct") / 100
        try:
            mortality = replace(mortality, scale_share=share)
        except InputError as error:
            raise ArgumentError(str(error)) from None
    if "base_year" in options:
        mortality = replace(mortality, base_year=int(_number(spec, options, "base_year")))
    return mortality


def _starting_mortality(spec: str, name: str, sex: str, options: dict[str, str]) -> Mortality:
    """Return one sex's mortality from the user's file if there is one, or else from the named basis."""
    if sex in options:
        table = read_death_rates(Path(options[sex]), options.get(f"{sex}_table"), "table")
        try:
            return Mortality(table)
        except InputError as error:  # the fault is in the file, and not in an argument
            raise FormatError(str(error)) from None
    if f"{sex}_table" in options and "table" not in options:
        raise ArgumentError(f"basis {spec!r}: {sex}_table chooses among the tables of a file; add {sex}=FILE")
    if name not in SHIPPED_BASES:
        raise ArgumentError(f"basis {spec!r} has no table for {sex}s: add {sex}=FILE")

    shipped = _SHIPPED_BASES[name]
    if sex == "male":
        return _shipped_mortality(shipped.male_table, shipped.male_scale, 1.0, shipped.base_year)
    return _shipped_mortality(shipped.female_table, shipped.female_scale, shipped.female_scale_share, shipped.base_year)


def _shipped_mortality(table_id: int, scale_id: int | None, scale_share: float, base_year: int) -> Mortality:
    scale = shipped_table(scale_id) if scale_id else None
    return Mortality(shipped_table(table_id), scale, scale_share, base_year)


def _number(spec: str, options: dict[str, str], key: str) -> float:
    text = options[key].removesuffix("%")
    if not text.replace(".", "", 1).isdecimal():
        raise ArgumentError(f"basis {spec!r}: {key} must be a number, zero or more, not {options[key]!r}")
    return float(text)
