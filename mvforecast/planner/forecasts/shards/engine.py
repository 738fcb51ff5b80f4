"""What runs the tasks of a stage: threads of this process, or Dask's workers."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from mvforecast.c_libraries import keep_freed_memory, return_freed_memory
from mvforecast.errors import InputError, NumericalError, as_sentence, listed
from mvforecast.planner.forecasts.shards.settings import EngineSettings
from mvforecast.threads import MOST_THREADS, limited_threads
from mvforecast.training.settings import TrainerSettings

log = logging.getLogger(__name__)

RETRIES = 2
# A command gives up once so many looks in a row have found workers paused and none at work.
SECONDS_BETWEEN_LOOKS, MOST_STALLS = 5.0, 4
_LESS = "Give them more, or lower engine.shard_series."

Task = Callable[[int], None]


class Engine(ExitStack):
    """A task has one thread for its arithmetic, so that its rounding does not depend on the workers."""

    def __init__(self, settings: EngineSettings, trainer: TrainerSettings) -> None:
        super().__init__()
        self.settings, self.trainer = settings, trainer
        if settings.uses_dask and not all(map(find_spec, ("distributed", "cryptography"))):
            raise InputError("engine=dask needs Dask. Install it with: pip install 'mvforecast[dask]'")

    def run(self, title: str, task: Task, results: Sequence[Path]) -> None:
        """Task `n` writes the file `results[n]`. Those whose file is there are not run again."""
        pending = [number for number, path in enumerate(results) if not path.exists()]
        if not pending:
            return
        results[0].parent.mkdir(exist_ok=True)
        finishing = self._on_dask(task, pending, results[0].parent) if self.settings.uses_dask else None
        with self.progress(title, len(results), len(results) - len(pending)) as bar:
            for _ in finishing or self._on_threads(task, pending):
                bar.update()

    def progress(self, title: str, total: int, done: int = 0) -> tqdm:
        interval = 0.2 if sys.stderr.isatty() else 30
        quiet = not self.trainer.progress
        return tqdm(
            desc=title, total=total, initial=done, unit="part", smoothing=0, mininterval=interval, disable=quiet
        )

    @property
    def _cores(self) -> int:
        return 1 if self.trainer.device().type != "cpu" else self.trainer.threads or torch.get_num_threads()

    def _on_threads(self, task: Task, numbers: Sequence[int]) -> Iterator[None]:
        # OpenMP keeps its number of threads for each thread.
        pool = ThreadPoolExecutor(self.settings.workers or min(self._cores, MOST_THREADS), initializer=_one_thread)
        with limited_threads(1):
            try:
                for future in as_completed(pool.submit(task, number) for number in numbers):
                    yield future.result()
            finally:
                pool.shutdown(cancel_futures=True)

    def _on_dask(self, task: Task, numbers: Sequence[int], folder: Path) -> Iterator[None]:
        import distributed

        if blind := [worker for worker, sees in self._client.run(Path.is_dir, folder).items() if not sees]:
            raise InputError(
                f"The workers {listed(blind)} do not see '{folder.parent}'. Set engine.folder to a folder that all"
                " machines share."
            )
        futures = self._client.map(partial(_attempt, task), numbers, key=folder.name, retries=RETRIES, pure=False)

        def finishing() -> Iterator[None]:
            for future in self._as_completed(futures):
                try:
                    mistake = future.result()
                except distributed.KilledWorker:
                    raise InputError(
                        f"One part has killed several workers, probably for lack of memory. {_LESS}"
                    ) from None
                if mistake:
                    self._client.cancel(futures)
                    raise mistake
                # Otherwise the loss of its worker would have it computed again.
                yield future.release()

        return finishing()

    def _as_completed(self, futures: list[Any]) -> Iterator[Any]:
        """Dask would wait for ever for workers that have paused for lack of memory."""
        import distributed

        completed, stalls = distributed.as_completed(futures, loop=self._client.loop), 0
        looked = time.monotonic()
        while not completed.is_empty():
            if completed.has_ready():
                yield next(completed)
            elif time.monotonic() < looked + SECONDS_BETWEEN_LOOKS:
                time.sleep(0.02)
            else:
                states, looked = self._client.run(_state_of, on_error="ignore"), time.monotonic()
                paused = [worker for worker, state in states.items() if state == "paused"]
                stalls = stalls + 1 if paused and "busy" not in states.values() else 0
                if stalls >= MOST_STALLS:
                    self._client.cancel(futures)
                    raise InputError(f"The workers {listed(paused)} have paused for lack of memory. {_LESS}")

    @cached_property
    def _client(self) -> Any:
        import dask
        import distributed

        if not self.settings.address:
            # A worker holds no results that it could spill, so a pause would never end.
            self.enter_context(
                dask.config.set({f"distributed.worker.memory.{key}": False for key in ("spill", "pause")})
            )
        address = self.settings.address or self.enter_context(
            distributed.LocalCluster(
                n_workers=self.settings.workers or self._cores,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                # Temporary certificates keep the machine's other users from sending code to the workers.
                security=True,
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = self.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"engine.address: cannot join a scheduler at {address}: {as_sentence(error)}") from None
        log.info("Dask's dashboard: %s", client.dashboard_link)
        if not client.nthreads():
            log.info("The cluster has no workers yet, so this waits for them.")
        return client


def _one_thread() -> None:
    keep_freed_memory()
    torch.set_num_threads(1)


def _attempt(task: Task, number: int) -> Exception | None:
    """A mistake in the data is handed back, since a retry would meet it again."""
    # Dask tells glibc to keep next to nothing, which doubles a task's time.
    keep_freed_memory()
    try:
        with limited_threads(1):
            task(number)
    except (InputError, NumericalError) as error:
        return error
    finally:
        # Dask judges a worker by its resident memory.
        return_freed_memory()
    return None


def _state_of(dask_worker: Any) -> str:
    return "busy" if dask_worker.state.executing_count else dask_worker.status.name
