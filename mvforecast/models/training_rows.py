"""Making windows fit the training rows there are."""

import logging
from collections.abc import Sequence

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import validation_split, validation_windows
from mvforecast.errors import TooShortError, listed
from mvforecast.nn.window_objective import Origins
from mvforecast.training.settings import TrainerSettings

log = logging.getLogger(__name__)


def fitting_rows(schema: Schema) -> int:
    """The training rows that are left beside the validation windows."""
    if schema.validation_rows is not None:
        return schema.steps - schema.validation_rows
    return schema.steps - schema.horizon * validation_windows(schema.steps, schema.horizon, schema.windows)


def require_rows(schema: Schema, needed: int, name: str, keys: str = "data.horizon") -> None:
    """Refuse a model whose shortest training window, `needed` rows, is longer than the data."""
    if fitting_rows(schema) >= needed:
        return
    if schema.validation_rows is not None:
        raise TooShortError(
            f"model={name} needs {needed} rows in the training range, but data.ranges gives it {fitting_rows(schema)}."
            f" Lengthen that, or lower {keys}."
        )
    steps = max(needed, schema.steps + 1)
    while fitting_rows(schema.model_copy(update={"steps": steps})) < needed:
        steps += 1
    held_out = schema.horizon * schema.windows
    raise TooShortError(
        f"model={name} needs {steps} training rows ({steps + held_out} with the test windows), but there are"
        f" {schema.steps}. Lower {keys} or data.windows, or use model=random_walk."
    )


def usable_lags(lags: Sequence[int], schema: Schema, window: int) -> tuple[int, ...]:
    """The shortest lag, and each other one that leaves at least a third of the windows to train on."""
    spare = fitting_rows(schema) - window
    shortest, *others = sorted(set(lags))
    return (shortest, *(lag for lag in others if 3 * lag <= 2 * spare))


def warn_of_dropped(wanted: Sequence[int], used: Sequence[int], schema: Schema) -> None:
    if dropped := sorted(set(wanted) - set(used)):
        log.warning("Dropped lag %s: %d training rows are too few to supply it.", listed(dropped), schema.steps)


def window_origins(train: Panel, schema: Schema, reach: int, training: TrainerSettings, beyond: int = 0) -> Origins:
    """Origins with `reach` rows before them, for windows whose targets run `beyond` steps past the horizon.

    No training target lies among the validation windows, which exist only with early stopping.
    """
    split = validation_split(train, schema) if training.patience else None
    end = len(split.train if split else train)
    return Origins(range(reach, end - schema.horizon - beyond + 1), range(end, len(train) - schema.horizon + 1))
