"""Which columns the keys name, and which hold the values."""

from collections.abc import Sequence

import pyarrow as pa

from mvforecast.data.names import respelled
from mvforecast.errors import InputError, listed
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.numbers import holds_numbers, whole_numbers
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.table import CellTable, is_text

_VALUE_NAMES = {"y", "value", "target"}
_KEYS = ("time", "id", "value", "ignore", "covariates", "past_covariates", "categorical", "static")


def as_table_spells(options: ReadOptions, table: CellTable) -> ReadOptions:
    """The keys with each column's name as the table spells it, whatever spaces or Unicode form were typed."""
    spelled = {}
    for key in _KEYS:
        names = getattr(options, key)
        # On the command line, the name `[kW]` looks like a list.
        bracketed = f"[{','.join(names)}]"
        is_one_name = bool(names) and bracketed in table.columns and names[0] not in table.columns
        spelled[key] = (bracketed,) if is_one_name else tuple(dict.fromkeys(respelled(names, table.columns)))
    return options.model_copy(update=spelled)


def record_roles(table: CellTable, roles: dict[str, Sequence[str]], options: ReadOptions, facts: Facts) -> None:
    if grouping := [name for name in respelled(options.grouping_columns, table.columns) if name in table.columns]:
        roles = roles | {"totals": grouping}
    used = {name for names in roles.values() for name in names}
    used |= {*options.known_future, *options.past_covariates, *options.static}
    for role, names in {**roles, "ignored": [name for name in table.columns if name not in used]}.items():
        if names:
            facts[f"{role} column{'s' * (len(names) > 1)}"] = listed(names, limit=8)


def unassigned(table: CellTable, options: ReadOptions) -> list[str]:
    """The columns that no key names, once the keys are found to name real columns and to agree."""
    roles: dict[str, str] = {}
    for key in _KEYS:
        table.require(getattr(options, key), key)
        for name in getattr(options, key):
            earlier = roles.setdefault(name, key)
            if earlier != key and key != "categorical" and not (key == "static" and earlier in ("id", "categorical")):
                raise InputError(f"Column '{name}' is in both data.{earlier} and data.{key}. Keep one.")
            if key != "ignore" and pa.types.is_nested(table.columns[name].type):
                raise InputError(f"data.{key}: column '{name}' holds lists or records, not single cells.")
    return [name for name in table.columns if name not in roles]


def without_row_numbers(table: CellTable, free: Sequence[str]) -> list[str]:
    """`free` without the unnamed column of row numbers that pandas and R write."""
    if len(table.unnamed) > 1 or len(table.columns) == 1:
        return list(free)
    return [name for name in free if name not in table.unnamed or not whole_numbers(table.columns[name])]


def value_columns(
    table: CellTable, free: Sequence[str], id_columns: Sequence[str], options: ReadOptions
) -> tuple[str, ...]:
    """The columns to forecast; none if rows are counted."""
    if options.value or options.duplicates == "count":
        return options.value
    others = [name for name in free if name not in id_columns]
    numeric = tuple(name for name in others if holds_numbers(table.columns[name], options.na_values))
    if not numeric:
        texts = [name for name in others if is_text(table.columns[name])]
        names = options.id or id_columns or texts[:1]
        by_name = f", and data.id={names[0]} for a series for each of its names" if len(names) == 1 else ""
        raise InputError(
            f"No column holds numbers to forecast (the columns are {listed(table.columns)}). If each row is an "
            f"event, count them with data.duplicates=count data.freq=D{by_name}. Otherwise set data.value to the "
            "column that should hold numbers."
        )
    if not id_columns or len(numeric) == 1:
        return numeric
    filled = tuple(name for name in numeric if table.columns[name].null_count < len(table))
    named = tuple(name for name in filled if name.lower() in _VALUE_NAMES)
    if len(filled) == 1 or len(named) == 1:
        return named or filled
    raise InputError(
        f"The columns {listed(numeric)} all hold numbers. Set data.value to the one to forecast, and list "
        "those that are known ahead of time in data.covariates, or those that are not in data.past_covariates."
    )
