"""Rebuilds the shipped weights from the simulator alone. Run it again with the same folder to carry on."""

import argparse
import logging
from pathlib import Path
from typing import NamedTuple

import torch

from mvforecast.disk import atomic, make_folder
from mvforecast.planner.models.pretrained.network import SHIPPED, PretrainedNetwork, Sizes, packed
from mvforecast.seeding import seeded
from mvforecast.threads import limited_threads
from mvforecast.training.job import TrainingJob
from mvforecast.training.settings import TrainerSettings
from pretraining.objective import Pretraining, simulate_library

log = logging.getLogger(__name__)


class Recipe(NamedTuple):
    """The defaults made the shipped weights."""

    sizes: Sizes = Sizes(series_width=288, step_width=160, blocks=3)
    panels: int = 70_000
    steps: int = 36_000
    batch_series: int = 384
    learning_rate: float = 1.8e-3
    seed: int = 0

    @property
    def label(self) -> str:
        """Names the saved progress, so that one recipe never carries on from another's."""
        return "_".join(map(str, ("pretraining", *self.sizes, *self[1:])))


def pretrain(recipe: Recipe, folder: Path, out: Path, threads: int = 1) -> None:
    settings = TrainerSettings(
        accelerator="cpu",
        precision="bf16-mixed",
        threads=threads,
        compile=False,
        progress=True,
        max_steps=recipe.steps,
        batch_size=recipe.batch_series,
        learning_rate=recipe.learning_rate,
        schedule="one_cycle",
        weight_decay=0.03,
        clip_gradient=1.0,
        averaging=0.995,
        check_every=min(500, max(1, recipe.steps // 2)),
        patience=None,
    )
    with seeded(torch.device("cpu"), recipe.seed):
        network = PretrainedNetwork(recipe.sizes)
    log.info("Simulating about %s panels.", f"{recipe.panels:,}")
    objective = Pretraining(network, simulate_library(recipe.panels, recipe.seed), settings)
    with limited_threads(threads):
        TrainingJob(settings, recipe.seed, make_folder(folder, "--folder")).train(objective, recipe.label)
    with atomic(out) as scratch:
        torch.save({"sizes": recipe.sizes._asdict(), "weights": packed(network)}, scratch)
    log.info("Wrote %s", out)


def main() -> None:
    usual = Recipe()
    parser = argparse.ArgumentParser(prog="scripts/pretrain", description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("outputs/pretraining"), help="where progress is saved")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="by default, the weights in the package")
    parser.add_argument("--panels", type=int, default=usual.panels)
    parser.add_argument("--steps", type=int, default=usual.steps)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    if min(options.panels, options.steps, options.threads) < 1:
        parser.error("--panels, --steps and --threads must be at least 1")
    if not options.out.parent.is_dir():
        parser.error(f"--out: there is no folder '{options.out.parent}'")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mvforecast").setLevel(logging.INFO)
    log.setLevel(logging.INFO)
    torch.set_flush_denormal(True)
    pretrain(Recipe(panels=options.panels, steps=options.steps), options.folder, options.out, options.threads)


if __name__ == "__main__":
    main()
