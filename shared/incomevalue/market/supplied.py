"""Curves that are obtained from someone else, as the position paper expects most firms' to be."""

from datetime import date

import polars as pl

from incomevalue.market.curve_columns import COLUMNS, OF_THE_CURVE
from incomevalue.market.published import Point, YieldCurve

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
