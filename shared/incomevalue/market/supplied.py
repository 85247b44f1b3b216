"""Takes in curves that are obtained from someone else, as the position paper expects most firms' to be."""

from datetime import date

import polars as pl

from incomevalue.market.curve_columns import COLUMNS, WHOLE_CURVE_COLUMNS
from incomevalue.market.published import Point, YieldCurve

c = pl.col
#: The schema of a table of supplied curves, with a row for each point. A higher `received` is a later file.
SUPPLIED = pl.Schema({column.name: column.dtype for column in COLUMNS} | {"received": pl.Int64()})


def supplied_curves(points: pl.DataFrame) -> dict[date, YieldCurve]:
    """Return the last curve that was submitted for each date. Its `basis` is empty if it names none.

    If a point gives only one of its Treasury rate and its spread, the other is worked out.
    """
    latest = points.filter(c("received") == c("received").max().over("date")).with_columns(
        treasury_pct=pl.coalesce("treasury_pct", (c("rate_pct") - c("spread_pct")).round(7)),
        spread_pct=pl.coalesce("spread_pct", (c("rate_pct") - c("treasury_pct")).round(7)),
    )
    by_day = latest.sort("term_years").partition_by("date", as_dict=True)
    return {day: _as_published(day, rows) for (day,), rows in by_day.items()}


def _as_published(day: date, points: pl.DataFrame) -> YieldCurve:
    fields: dict[str, object] = {
        "date": day,
        "method": "supplied",
        "points": points.select(*Point.model_fields).to_dicts(),
        "basis": "",
        "treasury_date": None,
        "panel": None,
        "penalty": None,
        "cells": [],
    }
    for name in WHOLE_CURVE_COLUMNS:
        stated = points[name].drop_nulls()  # a file may state it on any of the curve's rows
        if stated.len():
            fields[name] = stated[-1]
    return YieldCurve.model_validate(fields)
