"""What the Python API is given as data: a path, or a table of any library."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.errors import InputError

_KINDS = "a path, a DataFrame or Series of pandas or polars, an Arrow table, or an array of [time, series]"


def table_or_path(data: Any) -> pd.DataFrame | Path:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | PathLike):
        return Path(data)
    if isinstance(data, pd.Series):
        return data.to_frame("value" if data.name is None else data.name)
    import narwhals

    table = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.Series):
        table = table.alias(table.name or "value").to_frame()
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.DataFrame):
        # Arrow has no such integers. As text, they lose no digit of an id.
        long = [name for name, kind in table.schema.items() if kind in (narwhals.Int128, narwhals.UInt128)]
        table = table.with_columns(table[name].cast(narwhals.String) for name in long) if long else table
        return table.to_arrow().to_pandas(date_as_object=False)
    if isinstance(data, list | tuple) or hasattr(data, "__array__"):
        return _from_array(data)
    raise InputError(f"The data is a {type(data).__name__}. Give {_KINDS}.")


def _from_array(data: Any) -> pd.DataFrame:
    """Its columns are named as those of a .npy file are."""
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The array must hold only numbers. Give {_KINDS}.") from None
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"The array has the shape {array.shape}. Give one of [time] or [time, series].")
    return pd.DataFrame(array).rename(columns=lambda column: f"column_{column + 1}")
