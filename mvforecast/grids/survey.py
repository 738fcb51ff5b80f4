"""Where the jobs of a grid or sweep stand, found without running or changing anything."""

from collections.abc import Sequence
from typing import Literal

from mvforecast.errors import InputError
from mvforecast.grids.jobs import FAILURE, Job
from mvforecast.models.registry import build_model
from mvforecast.runs.reuse import DataFacts, holds
from mvforecast.sources.benchmark import PublishedData
from mvforecast.sources.download import find_archive

JobState = Literal["new", "finished", "interrupted", "failed", "changed", "no data"]


class Survey:
    """Reads each data set once, however many jobs use it."""

    def __init__(self, download: bool = True) -> None:
        self.download = download
        self.known: dict[tuple[str, int | None], DataFacts | InputError] = {}

    def data(self, job: Job) -> DataFacts | InputError:
        """The job's data, or why it cannot be had."""
        source = job.config.data
        key = (f"{type(source)} {source!r}", job.config.seed if source.missing_rate else None)
        if key not in self.known:
            try:
                self.known[key] = self._read(job)
            except InputError as error:
                self.known[key] = InputError(str(error))
        return self.known[key]

    def _read(self, job: Job) -> DataFacts:
        source = job.config.data
        if isinstance(source, PublishedData) and not self.download and find_archive(source.url) is None:
            raise InputError(f"It is not in $MVF_DATA_DIR or the cache, and would be fetched from {source.url}")
        return DataFacts.of(job.config, source.load(job.config.seed))

    def state(self, job: Job) -> JobState:
        data, folder = self.data(job), job.folder
        if isinstance(data, InputError):
            return "no data"
        if folder.has_work and not holds(folder, job.config, data):
            return "changed"
        if folder.finished:
            return "finished"
        if (folder.path / FAILURE).exists():
            return "failed"
        return "interrupted" if folder.started else "new"

    def require_viable(self, jobs: Sequence[Job], here: bool) -> None:
        """Some models do not suit some data. But when no job at all could start, the command is mistaken.

        Whether a model can train under DDP depends on the machine too, so it is asked only for jobs to run `here`.
        """
        problems = []
        for job in jobs:
            data = self.data(job)
            try:
                if isinstance(data, InputError):
                    raise data
                model = build_model(job.config.model, data.schema)
                if here and job.config.trainer.distributed:
                    model.check(job.config.trainer)
            except InputError as error:
                problems.append(error)
            else:
                return
        raise problems[0]
