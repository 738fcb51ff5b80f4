"""From a table's cells to jobs: choosing cells, composing their configs, and naming their folders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from mvforecast.config.compose import compose
from mvforecast.config.overrides import flat, key_of, take_list
from mvforecast.config.presets import GROUPS
from mvforecast.errors import InputError, nearest
from mvforecast.grids.folder_names import cell_path
from mvforecast.grids.jobs import Job, config_in_group
from mvforecast.reports.tables import Cell, Table
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.stored import anchored
from mvforecast.training.settings import INCIDENTAL_TRAINER_KEYS

# What the data, model and seed of a path already say, and what does not change a run.
UNNAMED_KEYS = {"model", "data", "data.name", "data.path", "seed"} | {
    f"trainer.{key}" for key in INCIDENTAL_TRAINER_KEYS
}
# The papers' tables set these throughout, so a path names them only where one model's cells differ in them.
_AS_PUBLISHED = ("eval.constrain", "model.copula_tails")


def select(table: Table, arguments: Sequence[str]) -> tuple[Table, list[Cell], list[str]]:
    """The table with the seeds asked for, the cells that `only.*` leave of it, and the other arguments."""
    seeds, rest = take_list(arguments, "seeds")
    if seeds:
        if not all(type(seed) is int and seed >= 0 for seed in seeds):
            raise InputError("seeds needs whole numbers from 0, such as seeds=[0,1,2].")
        table = replace(table, seeds=tuple(dict.fromkeys(seeds)))
    cells = table.cells()
    for field in ("data", "model", "horizon"):
        wanted, rest = take_list(rest, f"only.{field}")
        known = {getattr(cell, field) for cell in table.cells()}
        names = known if wanted is None else set(map(str, wanted))
        for name in sorted(names - known):
            raise InputError(
                f"only.{field}: the table '{table.name}' has no '{name}'. {nearest(name, filter(None, known))}"
            )
        cells = [cell for cell in cells if getattr(cell, field) in names]
    if not cells:
        raise InputError(f"No cell of the table '{table.name}' has all that the only.* keys ask for.")
    return table, cells, rest


def cell_jobs(table: Table, cells: Sequence[Cell], overrides: Sequence[str], runs: Path) -> list[Job]:
    """`overrides` apply to every cell. Cells that come to the same run share one job."""
    composed = cache(lambda *arguments: anchored(compose(arguments)))
    # Composing is slow, so the seeds of a cell share the work unless a value might refer to the seed.
    by_seed = any("${" in override for override in overrides)
    jobs: dict[Path, Job] = {}
    unvaried = _unvaried(table)
    for cell in cells:
        own = [override for override in cell.overrides if by_seed or key_of(override) != "seed"]
        try:
            config = config_in_group(composed(*own, *overrides) | {"seed": cell.seed}, table.name)
            defaults = flat(composed(*(override for override in own if key_of(override) in GROUPS)))
        except InputError as error:
            raise InputError(f"In row '{cell.row}', column '{cell.column}': {error}") from None
        path = cell_path(cell.data, cell.model, _further(table, cell, defaults, unvaried), cell.seed)
        job = Job(path.as_posix(), RunFolder(runs / path), config, cell.row, cell.column)
        if jobs.setdefault(path, job).config.data != config.data:
            raise InputError(f"Two files of the table are both called '{cell.data}'. Give one a data.name.")
    _require_distinct(list(jobs.values()), overrides)
    return list(jobs.values())


def _unvaried(table: Table) -> set[str]:
    """Return the keys of `_AS_PUBLISHED` that have one value for each model."""
    cells = [(cell.model, table.settings(cell.row, cell.column)) for cell in table.cells()]
    models = len({model for model, _ in cells})
    return {key for key in _AS_PUBLISHED if len({(model, keys.get(key)) for model, keys in cells}) == models}


def _further(table: Table, cell: Cell, defaults: dict[str, Any], unvaried: set[str]) -> list[str]:
    """The cell's overrides that make it differ from the plain run of its model on its data."""
    settings = table.settings(cell.row, cell.column)
    unchanged = {key for key in settings.keys() & defaults.keys() if settings[key] == defaults[key]}
    return [
        override
        for override in cell.overrides
        if key_of(override) not in UNNAMED_KEYS | unchanged | unvaried and not key_of(override).startswith("logger")
    ]


def _require_distinct(jobs: Sequence[Job], overrides: Sequence[str]) -> None:
    seen: dict[str, Job] = {}
    for job in jobs if overrides else ():
        other = seen.setdefault(repr(job.config.plain), job)
        if other is not job:
            raise InputError(
                f"With these overrides, {other.name} and {job.name} would be the same run."
                " Leave out the key that the table varies."
            )
