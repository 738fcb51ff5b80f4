"""Building Lightning's `Trainer` from a config, and fitting one stage with it."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelSummary, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from mvforecast.errors import InputError, as_sentence
from mvforecast.nn.objective import Objective
from mvforecast.plugins import instantiate
from mvforecast.training.callbacks import Averaging, Patience, Recording
from mvforecast.training.module import RandomBatches, Stage, Training
from mvforecast.training.optimizers import optimization
from mvforecast.training.progress import Progress
from mvforecast.training.settings import Setup, TrainerSettings

# The path under which the `Trainer` saves and finds a stage's own checkpoint.
PROGRESS = "progress"


class ConnectedRanks(LightningEnvironment):
    """Tells Lightning of ranks that are running and connected already."""

    creates_processes_externally = True

    def __init__(self, devices: int) -> None:
        super().__init__()
        self.devices = devices

    def local_rank(self) -> int:
        return dist.get_rank() % self.devices

    def node_rank(self) -> int:
        return dist.get_rank() // self.devices

    def teardown(self) -> None:
        pass


@dataclass
class ProgressIO(TorchCheckpointIO):
    """Keeps the stage's own checkpoint in its `Progress`. A user's gets the averaged weights, which were validated."""

    progress: Progress
    averaging: Averaging

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if path == PROGRESS:
            self.progress.checkpoint = checkpoint
            return
        if self.averaging.memory:
            checkpoint["state_dict"] |= {f"objective.{name}": each for name, each in self.averaging.averaged.items()}
        super().save_checkpoint(checkpoint, path, storage_options)

    def load_checkpoint(self, path: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        return self.progress.checkpoint if path == PROGRESS else super().load_checkpoint(path, *arguments, **options)


def fit_stage(stage: Stage, progress: Progress, save: Callable[[], None], root: Path, loggers: list[Logger]) -> None:
    """Train from where `progress` stands until the end, and call `save` at each check before that."""

    def on_check() -> None:
        trainer.save_checkpoint(PROGRESS, weights_only=False)
        save()

    with _in_our_terms():
        trainer = _trainer(stage, progress, on_check, default_root_dir=root, logger=loggers)
        trainer.fit(Training(stage), RandomBatches(stage), ckpt_path=PROGRESS if progress.checkpoint else None)


def check_setup(settings: TrainerSettings, setup: Setup) -> None:
    """Build all that the config names around a stand-in, so that a mistake shows before a run begins."""
    stand_in, alone = Objective(), settings.model_copy(update={"devices": 1, "num_nodes": 1})
    stand_in.weight = torch.nn.Parameter(torch.zeros(1, 1))
    with _in_our_terms():
        trainer = _trainer(Stage("model", stand_in, alone, setup, 0), Progress(), print, logger=False)
        optimization(stand_in, alone, setup, trainer)


def _trainer(stage: Stage, progress: Progress, on_check: Callable[[], None], **arguments: Any) -> Trainer:
    settings = stage.settings
    arguments |= {"gradient_clip_val": settings.clip_gradient, "num_sanity_val_steps": 0, "accumulate_grad_batches": 1}
    arguments["max_epochs"] = -(-settings.max_steps // settings.check_every)
    # `use_buffers` keeps Lightning's `WeightAveraging` off the training data.
    sections = stage.setup.callbacks.items()
    own = [instantiate(keys, f"callbacks.{name}", Callback, use_buffers=False) for name, keys in sections]
    if stage.name != "model" and not settings.patience:
        own = [each for each in own if not str(getattr(each, "monitor", "")).startswith("validation_")]
    for name, kind in {"enable_progress_bar": ProgressBar, "enable_model_summary": ModelSummary}.items():
        arguments[name] = any(isinstance(each, kind) for each in own)
    arguments |= stage.setup.trainer
    arguments["accumulate_grad_batches"] *= stage.objective.accumulated_batches
    has_bar = settings.progress and not arguments["enable_progress_bar"]
    callbacks = [averaging := Averaging(settings.averaging), *own, Recording(progress, on_check, has_bar)]
    if patience := settings.patience:
        callbacks.append(Patience("validation_loss", 0, patience, strict=False, check_on_train_epoch_end=False))
    if settings.distributed:
        # The buffers hold the training data, and a stage may leave part of the network alone.
        arguments["strategy"] = DDPStrategy(broadcast_buffers=False, find_unused_parameters=True)
    ranks = ConnectedRanks(settings.devices) if settings.distributed else LightningEnvironment()
    return Trainer(
        accelerator=settings.device().type,
        devices=settings.devices,
        num_nodes=settings.num_nodes,
        precision=settings.resolved_precision(),
        max_steps=settings.max_steps,
        reload_dataloaders_every_n_epochs=1,
        callbacks=callbacks,
        plugins=[ranks, ProgressIO(progress, averaging)],
        **arguments,
    )


@contextmanager
def _in_our_terms() -> Iterator[None]:
    """Of Lightning's own messages, only those of its callbacks and profilers are shown."""
    for name in ("pytorch", "fabric", "pytorch.callbacks", "pytorch.profilers"):
        logging.getLogger(f"lightning.{name}").setLevel("INFO" if "." in name else "ERROR")
    # Once neuralforecast has imported Lightning's twin, the same messages go to its logger.
    logging.getLogger("pytorch_lightning").setLevel("ERROR")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning(?!\.pytorch\.callbacks)")
        try:
            yield
        except (MisconfigurationException, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not str(error).startswith("Early stopping conditioned"):
                raise
            raise InputError(f"Lightning refuses this set-up: {as_sentence(error)}") from None
        except SystemExit:
            # Lightning turns Ctrl-C and SIGTERM into an exit, which would look like success or end a notebook.
            raise KeyboardInterrupt from None
