"""A table: a grid of rows, columns and seeds to run, with the figures that a paper gives for it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mvforecast.config.overrides import Keys, as_overrides, flat
from mvforecast.config.presets import preset_files
from mvforecast.data.names import file_label
from mvforecast.errors import InputError, existing, nearest
from mvforecast.reports.score_names import checked
from mvforecast.reports.table_file import TableFile, read_table_file
from mvforecast.sources.locations import absolute

_RESERVED_KEYS = ("seed", "run_dir", "resume", "repeat", "hydra")
_NUMBER = r"-?\d+\.?\d*([eE][-+]?\d+)?"


@dataclass(frozen=True)
class Cell:
    """One run of a grid. `only.model`, `only.data` and `only.horizon` select by the fields of those names."""

    row: str
    column: str
    model: str
    data: str
    seed: int
    overrides: tuple[str, ...]
    horizon: str | None = None


@dataclass(frozen=True)
class Table:
    """`rows` and `columns` give each label's settings. `published` is by score and row, a figure per column.

    With `relative_to`, scores are shown as ratios to that row's, and a published row is one mean ratio.
    `against` is the row that the others are tested against.
    """

    name: str
    title: str
    scores: tuple[str, ...]
    seeds: tuple[int, ...]
    common: Keys
    rows: dict[str, Keys]
    columns: dict[str, Keys]
    relative_to: str | None
    against: str | None
    source: str | None
    published: dict[str, dict[str, list[str | None]]]
    notes: tuple[str, ...]

    @property
    def score(self) -> str:
        return self.scores[0]

    def settings(self, row: str, column: str) -> Keys:
        """What the runs of one row and column set, with `model` and `data` first."""
        keys = self.common | self.columns[column] | self.rows[row]
        return {"model": None, "data": "file" if "data.path" in keys else None} | keys

    def cells(self) -> list[Cell]:
        return [self._cell(row, column, seed) for column in self.columns for row in self.rows for seed in self.seeds]

    def _cell(self, row: str, column: str, seed: int) -> Cell:
        keys = self.settings(row, column)
        overrides = tuple(as_overrides(keys | {"seed": seed}))
        return Cell(
            row, column, keys["model"], data_name(keys), seed, overrides, str(keys.get("data.horizon", "")) or None
        )


def data_name(keys: Mapping[str, Any]) -> str:
    """The name that a run gives its data: for a file, `data.name` or else the file's without its endings."""
    name = str(keys.get("data.name") or keys["data"])
    return file_label(keys["data.path"]) if name == "file" else name


def load_table(name_or_path: str | Path) -> Table:
    """A shipped table by its name, or the user's own from a YAML file."""
    path = _locate(name_or_path)
    try:
        file = read_table_file(path)
        table = _table(file, path)
        _check_cells(table)
        _check_published(table)
        check_against(table)
    except InputError as error:
        raise InputError(f"In the table '{name_or_path}', {error}") from None
    return table


def check_against(table: Table) -> None:
    if table.against is not None and table.against not in table.rows:
        raise unknown_row(table.against, table.rows)


def unknown_row(name: str, labels: Iterable[str]) -> InputError:
    rows = ", ".join(f"'{label}'" for label in labels)
    return InputError(f"against: there is no row '{name}'. The rows are {rows}.")


def _locate(name_or_path: str | Path) -> Path:
    shipped, path = preset_files("table"), Path(name_or_path)
    if name_or_path in shipped:
        return shipped[str(name_or_path)]
    if len(path.parts) == 1 and not path.suffix and not path.is_file():
        hint = nearest(str(name_or_path), shipped)
        raise InputError(f"There is no table '{name_or_path}'. {hint} For your own, give its YAML file.")
    return existing(path, "table")


def _table(file: TableFile, path: Path) -> Table:
    def axis(entries: list[str] | Mapping[str, str | Keys], group: str) -> dict[str, Keys]:
        labelled = {name: name for name in entries} if isinstance(entries, list) else entries
        return {
            label: _keys({group: entry} if isinstance(entry, str) else entry, path.parent)
            for label, entry in labelled.items()
        }

    return Table(
        name=path.stem,
        title=file.title or path.stem,
        scores=checked(file.score),
        seeds=tuple(dict.fromkeys(file.seeds)),
        common=_keys(file.settings, path.parent),
        rows=axis(file.rows, "model"),
        columns=axis(file.columns, "data"),
        relative_to=file.relative_to,
        against=file.against,
        source=file.source,
        published=file.published,
        notes=tuple(file.notes),
    )


def _keys(settings: Keys, folder: Path) -> Keys:
    keys = flat(settings)
    for key in keys:
        if not re.fullmatch(r"\+{0,2}\w+(\.\w+)*", key, re.ASCII):
            raise InputError(f"'{key}' is not a key. Write settings as key: value.")
        if key.lstrip("+").partition(".")[0] in _RESERVED_KEYS:
            raise InputError(f"'{key}' cannot be set: the grid names its folders, and 'seeds' its seeds.")
    if "data.path" in keys:
        if not isinstance(keys["data.path"], str):
            raise InputError("data.path needs the name of one file.")
        keys["data.path"] = absolute(keys["data.path"], folder)
    return keys


def _check_cells(table: Table) -> None:
    """Names of models and data sets are checked when a cell is composed, like any other override."""
    seen: list[tuple[Keys, str]] = []
    for row in table.rows:
        for column in table.columns:
            keys, place = table.settings(row, column), f"row '{row}', column '{column}'"
            if not isinstance(keys["model"], str):
                raise InputError(f"{place} has no model. Add model: NAME to the row.")
            if not isinstance(keys["data"], str) or (keys["data"] == "file" and "data.path" not in keys):
                raise InputError(f"{place} has no data. Add data: NAME or data.path: FILE to the column.")
            if Path(keys["data"]).suffix:
                raise InputError(f"give a file as {column}: {{data.path: {keys['data']}, data.horizon: STEPS}}.")
            if other := next((other for earlier, other in seen if earlier == keys), None):
                raise InputError(f"{place} has the same settings as {other}. Remove or change one.")
            seen.append((keys, place))


def _check_published(table: Table) -> None:
    rows = [row for figures in table.published.values() for row in figures]
    for row in [*rows, *filter(None, [table.relative_to])]:
        if row not in table.rows:
            raise InputError(f"there is no row '{row}'. {nearest(row, table.rows)}")
    checked(table.published)
    count = 1 if table.relative_to else len(table.columns)
    for figures in table.published.values():
        for row, printed in figures.items():
            if len(printed) != count:
                raise InputError(f"the published row '{row}' needs {count} figures. Write null for a gap.")
            for figure in filter(None, printed):
                if not re.fullmatch(rf"{_NUMBER}( *± *{_NUMBER})?", figure):
                    raise InputError(f"the published '{figure}' should look like 0.31 or 0.31±0.02.")
