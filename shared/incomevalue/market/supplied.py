"""Curves that are obtained from someone else, as the position paper expects most firms' to be."""

from datetime import date
from typing import get_args

import polars as pl

from incomevalue.columns import Column
from incomevalue.market.published import PanelKind, Point, YieldCurve

COLUMNS = (
    Column("term_years", "number", "Needed", unit="y|yrs?|years?"),
    Column("rate_pct", "percent", "Needed: the annual effective spot rate"),
    Column("treasury_pct", "percent", "Its Treasury part"),
    Column("spread_pct", "percent", "And the rest"),
    Column("date", "date", "The day of its market", years=(90, 1), aliases=("curve_date", "as_of")),
    Column("treasury_date", "date", "The day of the Treasury yields", years=(90, 1)),
    Column("spreads_date", "date", "The day of the quotes, if their spreads are carried to a later one", years=(90, 1)),
    Column("basis", "text", "The mortality basis that it goes with", aliases=("mortality_basis", "mortality_table")),
    Column("panel", "choice", "The cells that it was fitted to", get_args(PanelKind)),
    Column("thin", "flag", "Fewer cells or carriers than the standard asks for"),
    Column("made_up", "flag", "Its quotes were made up, so every PVF valued on it is marked as a test"),
)
#: What is the same for all of a curve's points, besides its date.
OF_THE_CURVE = [column.name for column in COLUMNS[5:]]
SUPPLIED = pl.Schema({column.name: column.dtype for column in COLUMNS} | {"received": pl.Int64()})


def supplied_curves(points: pl.DataFrame) -> dict[date, YieldCurve]:
    """The last that was handed in for each date. `basis` is empty where it names none."""
    c = pl.col
    latest = points.filter(c("received") == c("received").max().over("date")).with_columns(
        treasury_pct=pl.coalesce("treasury_pct", (c("rate_pct") - c("spread_pct")).round(7)),
        spread_pct=pl.coalesce("spread_pct", (c("rate_pct") - c("treasury_pct")).round(7)),
    )
    curves = {}
    for (day,), rows in latest.sort("term_years").partition_by("date", as_dict=True).items():
        said = {name: value for name in OF_THE_CURVE for value in rows[name].drop_nulls()}
        unsaid: dict[str, object] = {"basis": "", "treasury_date": None, "panel": None, "penalty": None, "cells": []}
        fields = {"date": day, "method": "supplied", "points": rows.select(*Point.model_fields).to_dicts()}
        curves[day] = YieldCurve.model_validate(unsaid | said | fields)
    return curves
