"""Running one case in a process of its own, ours or another package's, and printing rows of Markdown."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from mvforecast.sources.download import cache_folder

HERE = Path(__file__).parent
# The pip commands that make each of the other packages' environments, on Python 3.11.
ENVIRONMENTS = {
    "pytorchts": [
        "torch==2.13.0 numpy==1.23.5 pandas==1.5.3 pydantic<2 scipy holidays==0.23 tqdm toolz matplotlib"
        " pytorch-lightning<1.9",
        "--no-deps pytorchts==0.6.0 gluonts==0.9.3 setuptools==79.0.1",
    ],
    "gluonts": ["gluonts==0.17.0 packaging"],
}


class Measured(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        seconds = f"{self.seconds:,.0f}" if self.seconds >= 100 else f"{self.seconds:#.3g}"
        return f"{seconds} s, {self.gigabytes:.1f} GB"


def _run(python: str, script: str, *arguments: object) -> tuple[float, float]:
    """A case's answer, and the peak memory of its process in GB."""
    process = subprocess.Popen([python, HERE / script, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    output = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"The case {arguments} failed.")
    return json.loads(output.splitlines()[-1]), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def _python_of(package: str) -> str:
    folder = Path(os.environ.get(f"MVF_{package.upper()}_ENV") or cache_folder() / "reference" / package)
    python = str(folder / "bin" / "python")
    if not folder.exists():
        subprocess.run(["python3.11", "-m", "venv", folder], check=True)
        for packages in ENVIRONMENTS[package]:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages.split()], check=True)
    return python


def ours(*arguments: object) -> Measured:
    return Measured(*_run(sys.executable, "ours.py", *arguments))


def theirs(package: str, *arguments: object) -> Measured:
    return Measured(*_run(_python_of(package), "theirs.py", *arguments))


def their_forecasts(*arguments: object) -> Measured:
    return Measured(*_run(_python_of("pytorchts"), "their_forecasts.py", *arguments))


def our_count(*arguments: object) -> int:
    return int(_run(sys.executable, "ours.py", *arguments)[0])


def their_count(package: str, *arguments: object) -> int:
    return int(_run(_python_of(package), "theirs.py", *arguments)[0])


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
