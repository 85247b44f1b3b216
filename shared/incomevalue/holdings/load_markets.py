"""This module gathers the curves and assumptions that a user gives for explaining a change in value."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.arguments import argument, worded
from incomevalue.errors import ArgumentError, MarketDataError
from incomevalue.files.bases import check_basis_named, load_basis
from incomevalue.files.curve import open_curves
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.holdings.change import Markets
from incomevalue.holdings.folders import files_at
from incomevalue.holdings.listener import Listener


def load_markets(
    curves: Sequence[Curve | Path],
    listener: Listener,
    *,
    basis: Basis | str | None,
    floor: float | None,
    cpi: float | None,
    old_cpi: float | None,
    options: ReadOptions | None = None,
) -> Markets:
    """Gather dated curves, from objects, files and folders, with the other assumptions. Rates are fractions.

    `basis` may be a description for `load_basis`. `old_cpi` is `cpi` unless it is given.
    """
    options = options or ReadOptions()
    paths = [curve for curve in curves if isinstance(curve, Path)]
    sources = (Source.at(file) for path in paths for file in files_at(path))
    from_files, warnings = open_curves(sources, options, floor)
    if paths and not from_files:
        raise MarketDataError(f"{paths[0]}: has no curve")

    objects = [curve for curve in curves if isinstance(curve, Curve)]
    if floor is not None:
        objects = [replace(curve, floor=floor) for curve in objects]
    in_order = _one_for_each_date([*from_files, *objects])

    if basis is None:
        how_to_give_one = worded(python="basis=load_basis(...)", command_line="--basis")
        warnings += check_basis_named(in_order, how_to_give_one, strict=options.strict)
    for warning in warnings:
        listener.warn(warning)
    if isinstance(basis, str):
        basis = load_basis(basis)
    return Markets(in_order, basis, old_cpi=cpi if old_cpi is None else old_cpi, new_cpi=cpi)


def _one_for_each_date(curves: list[Curve]) -> list[Curve]:
    """Sort curves by date. Refuse one that has no date, and two of one date that differ in more than their names."""
    by_date: dict[date, Curve] = {}
    for curve in curves:
        if curve.date is None:
            raise ArgumentError(f"{argument('curves')}: the curve {curve.label} has no date; give it a `date`")
        first = by_date.setdefault(curve.date, curve)
        if replace(first, name=curve.name) != curve:
            raise ArgumentError(
                f"{argument('curves')}: {first.label} and {curve.label} are both of {curve.date}, and differ; "
                "give only one"
            )
    return [by_date[day] for day in sorted(by_date)]
