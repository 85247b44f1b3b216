"""A pandas frame is copied into a polars one, with no need to import pandas or to have pyarrow."""

import sys
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from incomevalue.errors import FormatError

#: The types of Python object that polars holds as they are. A column of any other type, or of several, becomes text.
_PLAIN_TYPES = (str, bool, float, date)


def is_pandas_frame(given: object) -> bool:
    """Say whether this is a pandas DataFrame. If pandas has not been imported, it cannot be."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame)


def from_pandas(name: str, frame: Any) -> pl.DataFrame:
    """Copy the frame's columns, and each level of its index that has a name. NaN, NaT and NA become nulls."""
    columns = [(_header(label), frame.iloc[:, place]) for place, label in enumerate(frame.columns)]
    for level, label in enumerate(frame.index.names):
        if label is not None and _header(label) not in dict(columns):
            columns.append((_header(label), frame.index.get_level_values(level).to_series()))

    headers = [header for header, _ in columns]
    for header in headers:
        if headers.count(header) > 1:
            raise FormatError(f"`{name}` has more than one column named {header!r}; keep one, or rename the others")
    return pl.DataFrame([_series(cells).alias(header) for header, cells in columns])


def _header(label: object) -> str:
    """Join a header of several levels with spaces, as a file's header of two rows is joined."""
    if isinstance(label, tuple):
        return " ".join(map(str, label)).strip()
    return str(label)


def _series(cells: Any) -> pl.Series:
    if getattr(cells.dtype, "tz", None) is not None:
        cells = cells.dt.tz_localize(None)  # a date is the day where it was written, and not the day in UTC
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf":
        return pl.Series(cells.to_numpy(), nan_to_null=True)
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M":
        return pl.Series(cells.to_numpy().astype("datetime64[D]"))
    return _from_objects(cells)


def _from_objects(cells: Any) -> pl.Series:
    """Convert a column of Python objects, or of one of pandas' own types."""
    values = cells.to_numpy(dtype=object, copy=True)
    values[cells.isna().to_numpy()] = None
    types = set(map(type, values)) - {type(None)}
    if len(types) == 1 and types.issubset(_PLAIN_TYPES):
        return pl.Series(values.tolist())
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
