"""The one sequence of every forecast: read, fit, draw. An ordinary panel is a single shard, and its own sample."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from mvforecast.data.levels import groups_of
from mvforecast.data.lifetimes import still_alive
from mvforecast.data.panel_file import save_panel
from mvforecast.data.schema import Schema
from mvforecast.disk import read_json, write_json
from mvforecast.errors import InputError
from mvforecast.models.base import Forecaster
from mvforecast.models.registry import build_model, model_class
from mvforecast.planner.files import limits
from mvforecast.planner.files.source import log_doubts, read_options
from mvforecast.planner.files.writing import check_sheet, is_workbook
from mvforecast.planner.forecasts.drawing import Fitted, forecast_in_memory, notes_on_model, planned_window, read_data
from mvforecast.planner.forecasts.fitting import (
    STORED_FRAME,
    UNDELIVERED,
    fit_for_forecast,
    has_backtest,
    stored_copy,
    stored_table,
)
from mvforecast.planner.forecasts.forecast import Forecast
from mvforecast.planner.forecasts.outputs import is_of_series
from mvforecast.planner.forecasts.scenarios import Sources, read_changes
from mvforecast.planner.forecasts.shards.engine import Engine
from mvforecast.planner.forecasts.shards.gathering import SeriesTables, changes_in_shards, forecast_in_shards
from mvforecast.planner.forecasts.shards.groups import Levels
from mvforecast.planner.forecasts.shards.panels import Shards, sample_size
from mvforecast.planner.forecasts.shards.settings import EngineSettings
from mvforecast.planner.forecasts.shards.splitting import LongTable, checksum, split_reading
from mvforecast.planner.forecasts.shards.workspace import workspace
from mvforecast.planner.models.shardable import may_run_in_shards, runs_in_shards
from mvforecast.runs import experiment
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.folder import POPULATION, SAMPLE, RunFolder, fresh_folder
from mvforecast.runs.provenance import warn_of_other_code
from mvforecast.sources.reading import Reading
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)

# Unless the user sets their number, the backtest of a sample has at most this many windows.
MOST_WINDOWS = 3


@dataclass(frozen=True)
class Request:
    config: RunConfig
    engine: EngineSettings
    scenarios: Sources
    # The run to forecast with, or else the one that is fitted again.
    stored: RunFolder | None = None
    refit: bool = False
    # The table that stands in for the config's data.
    frame: pd.DataFrame | None = None
    # The titles of the tables that will be written. Without them, all paths are kept in memory.
    titles: tuple[str, ...] | None = None
    # Where each table goes, by its title, as far as that is known.
    outputs: Mapping[str, Path] = field(default_factory=dict)


@contextmanager
def forecasting(request: Request) -> Iterator[tuple[Forecast, SeriesTables | None]]:
    """Yield the forecast, and the tables that its shards have written, which last as long as the block."""
    with ExitStack() as stack:
        sequence = _Sequence(request, stack)
        forecast, tables = sequence.run()
        yield forecast, tables
    if forecast.run_dir and not sequence.trained:
        # From now on, the run's folder is refused to the same command as to any other.
        RunFolder(forecast.run_dir).note(**{UNDELIVERED: False})


class _Sequence:
    def __init__(self, request: Request, stack: ExitStack) -> None:
        self.request, self.config, self.stack = request, request.config, stack
        self.engine = Engine(request.engine, self.config.trainer)
        self.trained: Fitted | None = None
        if (run := request.stored) and not request.refit:
            self.trained = Fitted(load_model(run.latest_checkpoint, self.config.model), run.latest_checkpoint, run)
            warn_of_other_code(run, self.config.plain)
            self.config = self.config.for_model(self.trained.model.schema)
        # The table that a new run keeps a copy of.
        self.table = stored_table(self.config, request.stored)
        self.folder = Path(stack.enter_context(TemporaryDirectory()))

    def run(self) -> tuple[Forecast, SeriesTables | None]:
        request, config = self.request, self.config
        shards, sample = self._read()
        self._check_sizes(shards, sample)
        fitted = self.trained or self._fit(shards, sample)
        if config.eval.paths > config.eval.num_samples and fitted.model.output == "paths":
            log.info("Drawing %s paths, as eval.quantiles needs.", f"{config.eval.paths:,}")
        if shards and not fitted.model.schema.population:
            # As in memory, a run's own series keep their order, and new ones follow.
            places = {name: place for place, name in enumerate(fitted.model.schema.names)}
            shards = replace(shards, names=tuple(sorted(shards.names, key=lambda name: places.get(name, len(places)))))
        if shards:
            titles = None if request.titles is None else list(filter(is_of_series, request.titles))
            outlook, tables = forecast_in_shards(
                fitted, config, shards, sample, request.scenarios, self.engine, self.folder, titles
            )
        else:
            outlook, tables = forecast_in_memory(fitted, config, sample, request.scenarios), None
        notes = [*notes_on_model(fitted, (shards or sample.panel).names, sample, config), *outlook.notes]
        for note in notes:
            log.warning("%s", note)
        return Forecast(
            replace(outlook, reading=sample, frame=request.frame, folder=fitted.folder, notes=notes)
        ), tables

    def _read(self) -> tuple[Shards | None, Reading]:
        """Return the shards of a large panel and their sample, or else the whole panel."""
        config, settings = self.config, self.request.engine
        can_split = runs_in_shards(self.trained.model) if self.trained else may_run_in_shards(model_class(config.model))
        if can_split and (shards := self._split()):
            sample = shards.sample(min(sample_size(shards.origin), 2 * settings.shard_series))
            if self.trained or runs_in_shards(self._unfitted(sample)):
                vars(self).pop("_whole", None)  # Its memory is not needed any more.
                return shards, sample
        elif can_split:
            if settings.uses_dask:
                log.info("This panel is too small for shards, so Dask has nothing to do (engine.shard_series).")
            return None, self._whole
        reason = f"model={config.model['name']} does not run in shards, as auto, best and pretrained do"
        if settings.uses_dask:
            raise InputError(f"This forecast cannot use Dask, because {reason}. Leave out the engine.")
        try:
            panel = self._whole.panel
        except limits.TooLargeError as error:
            raise InputError(f"{error} It has to fit in memory, because {reason}.") from None
        if settings.is_large(len(panel.names), panel.values.size):
            log.warning("All %s series are forecast in memory, because %s.", f"{len(panel.names):,}", reason)
        return None, self._whole

    @cached_property
    def _whole(self) -> Reading:
        if self.request.frame is None or self.trained:
            return read_data(self.config, self.request.frame)
        self.table, reading = self.stack.enter_context(stored_copy(self.request.frame, self.config))
        return reading

    def _split(self) -> Shards | None:
        """Return None for a panel that is too small for shards."""
        config, settings = self.config, self.request.engine
        of_model = self.trained.model.schema.levels if self.trained else ()
        levels: Levels = list(dict.fromkeys([(), *config.totals.groupings.values(), *of_model]))
        table = LongTable.of(config, settings) if self.request.frame is None else None
        if table:
            self._open_workspace(table.listing.files)
            if shards := table.split(self.folder, self.engine, levels):
                log_doubts(shards.facts, f"'{config.data.label}'")
                return shards
        if not settings.is_large(len(self._whole.panel.names), self._whole.panel.values.size):
            return None
        if not table:
            self._open_workspace(checksum(self._whole))
        return split_reading(self._whole, config, self.folder, self.engine, levels)

    def _open_workspace(self, data: Any) -> None:
        """A command's is named for what it writes, so that the same command finds it again."""
        request, config, out = self.request, self.config, self.request.outputs.get("Quantiles")
        parent = self.folder if request.titles is None else out.parent if out else Path("outputs")
        parent = Path(request.engine.folder).expanduser() if request.engine.folder else parent
        path = (parent / f".{experiment.safe_name(out.name if out else config.data.label)}.shards").absolute()
        of_model = self.trained and (self.trained.checkpoint.absolute(), self.trained.checkpoint.stat().st_mtime_ns)
        of_scenarios = [(name, _version_of(source)) for name, source in request.scenarios.items()]
        # How a command shows its progress does not change its result.
        plain = config.plain | {"trainer": config.plain["trainer"] | {"progress": None, "threads": None}}
        depends_on = [data, plain, config.run_dir, of_model, of_scenarios, request.engine.shard_series, request.titles]
        self.folder = self.stack.enter_context(workspace(path, depends_on))
        if config.run_dir and not self._run_record.exists():
            RunFolder(config.run_dir).require_unused()
        self.stack.enter_context(self.engine)

    @property
    def _run_record(self) -> Path:
        """The file that names the run which a workspace has begun."""
        return self.folder / "run folder.json"

    def _check_sizes(self, shards: Shards | None, sample: Reading) -> None:
        """Refuse paths that do not fit in memory, and a table that is too long for a sheet."""
        request, config = self.request, self.config
        if shards and request.titles is None:
            experiment.require_room_for_paths(config, "paths", len(shards.names))
        for title, path in request.outputs.items():
            if not is_workbook(path):
                continue
            if "levels" in title.lower():
                levels = (groups_of(sample.panel, names, "totals.levels") for names in config.totals.levels)
                labels = len(shards.groups) if shards else sum(len(each.labels) for each in levels)
            else:
                labels = len(shards.names) if shards else int(still_alive(sample.panel).sum())
            versions = len(request.scenarios) if title.startswith("Scenarios") else 1
            check_sheet(
                path, labels * versions * config.data.horizon, 2 + config.eval.paths * (title == "Sample paths")
            )

    def _unfitted(self, sample: Reading) -> Forecaster:
        return build_model(
            self.config.model, Schema.of(sample.panel, self.config.data.horizon, 1, self.config.data.domain)
        )

    def _fit(self, shards: Shards | None, sample: Reading) -> Fitted:
        """Refuse a forecast that cannot be made, and then train."""
        config, scenarios, unfitted = self.config, self.request.scenarios, self._unfitted(sample)
        if scenarios:
            unfitted.check(config.trainer)  # Chronos knows only then whether it reads covariates.
        query, _ = planned_window(unfitted, config, sample)
        attachments = [self.table] if self.table else []
        if self.table:
            config = replace(config, plain=config.plain | {"data": config.plain["data"] | {"path": STORED_FRAME}})
        if not shards:
            read_changes(scenarios, unfitted, query.future, read_options(config.data))
            return fit_for_forecast(config, sample.panel, attachments, self.request.stored, self.folder)
        changes_in_shards(scenarios, unfitted, shards, config)
        if has_backtest(config, sample.panel):
            config = self._for_sample(config, shards, sample)
            attachments += [self.folder / SAMPLE, self.folder / POPULATION]
        # Training rounds differently on more threads, and the tables would then depend on the machine's cores.
        with limited_threads(config.trainer.threads or 1):
            return fit_for_forecast(config, sample.panel, attachments, self.request.stored, self.folder)

    def _for_sample(self, config: RunConfig, shards: Shards, sample: Reading) -> RunConfig:
        """Return the config of the sample's run. A fit that was interrupted starts again, in the same folder."""
        if not self._run_record.exists():
            path = config.run_dir or fresh_folder(Path("outputs"), experiment.run_name(config))
            write_json(self._run_record, str(path.absolute()))
        run = RunFolder(Path(read_json(self._run_record)))
        if not run.checkpoint_of_all_rows.exists():
            run.clear_sampled_run()
            log.info("Fitting on %s of the series.", f"{len(sample.panel.names):,}")
            save_panel(self.folder / SAMPLE, sample.panel)
            write_json(self.folder / POPULATION, shards.names)
        windows = {
            "windows": config.data.windows or min(MOST_WINDOWS, len(config.data.test_split(sample.panel).origins))
        }
        plain = config.plain | {"data": config.plain["data"] | windows}
        return replace(config, plain=plain, data=config.data.model_copy(update=windows), run_dir=run.path)


def _version_of(source: Path | pd.DataFrame) -> Any:
    return source.stat().st_mtime_ns if isinstance(source, Path) else source.to_csv()
