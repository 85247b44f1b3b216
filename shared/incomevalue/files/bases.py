"""Mortality bases by name, such as `a2000` or `iam2012,unisex_male_pct=40`."""

import tomllib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis, Mortality, MortalityTable
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.xtbml import read_death_rates, read_scale

#: Society of Actuaries table ids for males and females, then their scales, the base year, and the female scale's share.
_NAMED = {
    STANDARD_BASIS: (887, 886, 909, 908, 2000, 0.5),
    "a2000-basic": (885, 884, 909, 908, 2000, 0.5),
    "iam2012": (2585, 2586, 2583, 2584, 2012, 1.0),
    "iam2012-basic": (2581, 2582, 2583, 2584, 2012, 1.0),
    "gam1983": (826, 825, None, None, 1983, 1.0),
}
_SEXES = ("male", "female")
_OPTIONS = (
    *(sex + suffix for suffix in ("", "_table", "_scale", "_scale_table", "_scale_pct") for sex in _SEXES),
    *("table", "scale", "base_year", "unisex_male_pct"),
)
SHIPPED = tuple(_NAMED)


@cache
def shipped_table(soa_id: int) -> MortalityTable:
    stored = tomllib.loads(files(__package__).joinpath(f"tables/{soa_id}.toml").read_text("utf-8"))
    return MortalityTable(f"{stored['name']} (SOA {soa_id})", stored["first_age"], tuple(map(float, stored["rates"])))


def load_basis(spec: str = STANDARD_BASIS) -> Basis:
    """A basis from its description: a name or an XTbML file, then options, separated by commas.

    The names are a2000 (the standard), a2000-basic, iam2012, iam2012-basic and gam1983. The options are
    `male_scale_pct` and `female_scale_pct` (how much of the improvement scale applies), `unisex_male_pct`, and for
    tables of your own `male`, `female`, `male_scale`, `female_scale` (XTbML files) and `base_year`. `scale` is
    one file for both sexes. `table`, `male_table`, `male_scale_table` and so on choose among a file's tables.
    """
    parts = [part.strip() for part in spec.split(",")]
    start = "" if "=" in parts[0] else parts.pop(0)
    options = {key.strip(): value.strip() for key, _, value in (part.partition("=") for part in parts)}
    if unknown := options.keys() - _OPTIONS:
        raise InputError(f"basis {spec!r}: no option {min(unknown)!r}; there are {', '.join(_OPTIONS)}")
    if start and start.lower() not in _NAMED:
        if not Path(start).is_file():
            raise InputError(f"basis {start!r} is neither an XTbML file nor one of {', '.join(_NAMED)}")
        options = dict.fromkeys(_SEXES, start) | options
    for shared in options.keys() & {"table", "scale"}:
        options = {f"{sex}_{shared}": options[shared] for sex in _SEXES} | options
    male, female = (_mortality(spec, start.lower(), sex, options) for sex in _SEXES)
    share = _number(spec, options, "unisex_male_pct") / 100 if "unisex_male_pct" in options else None
    return Basis(spec, male, female, share)


def basis_of(curve: Curve) -> Basis:
    """Load the basis that a curve names, or else the standard's, which `check_basis_named` warns of."""
    try:
        return load_basis(curve.basis or STANDARD_BASIS)
    except InputError as error:
        raise InputError(f"the curve {curve.label} names a basis that cannot be loaded here: {error}") from None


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
        raise InputError(f"{fault}, and a strict valuation assumes none. {advice}")
    return [f"{fault}, so {STANDARD_BASIS} is assumed. {advice}"]


def is_shipped(spec: str) -> bool:
    """Whether a basis needs no file of anyone's own."""
    start, *options = (part.partition("=")[0].strip() for part in spec.split(","))
    return start.lower() in _NAMED and all(name.endswith(("_pct", "base_year")) for name in options)


def _mortality(spec: str, name: str, sex: str, options: dict[str, str]) -> Mortality:
    if sex in options:
        chosen = Mortality(read_death_rates(Path(options[sex]), options.get(f"{sex}_table"), "table"))
    elif f"{sex}_table" in options and "table" not in options:
        raise InputError(f"basis {spec!r}: {sex}_table chooses among the tables of a file; add {sex}=FILE")
    elif name in _NAMED:
        male, female, male_scale, female_scale, year, female_share = _NAMED[name]
        table, scale, share = (male, male_scale, 1.0) if sex == "male" else (female, female_scale, female_share)
        chosen = Mortality(shipped_table(table), shipped_table(scale) if scale else None, share, year)
    else:
        raise InputError(f"basis {spec!r} has no table for {sex}s: add {sex}=FILE")
    if f"{sex}_scale" in options:
        if sex in options and "base_year" not in options:
            raise InputError(f"basis {spec!r}: a scale needs base_year, the year of the table")
        scale_table = read_scale(Path(options[f"{sex}_scale"]), options.get(f"{sex}_scale_table"), f"{sex}_scale_table")
        chosen = replace(chosen, scale=scale_table, scale_share=1.0)
    if f"{sex}_scale_pct" in options:
        if chosen.scale is None:
            raise InputError(f"basis {spec!r} has no scale for {sex}_scale_pct to apply to")
        chosen = replace(chosen, scale_share=_number(spec, options, f"{sex}_scale_pct") / 100)
    if "base_year" in options:
        chosen = replace(chosen, base_year=int(_number(spec, options, "base_year")))
    return chosen


def _number(spec: str, options: dict[str, str], key: str) -> float:
    text = options[key].removesuffix("%")
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"basis {spec!r}: {key} must be a number, zero or more, not {options[key]!r}")
    return float(text)
