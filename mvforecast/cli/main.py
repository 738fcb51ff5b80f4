"""`mvf`: picks the command, and turns its outcome into an exit status. Imports little, so that help is quick."""

import atexit
import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from mvforecast.c_libraries import tune_own_process
from mvforecast.config.flags import take_config_folders
from mvforecast.errors import InputError, NumericalError, nearest
from mvforecast.plugins import pointing_at
from mvforecast.safe_text import printable, without_secrets
from mvforecast.stderr_log import log_to_stderr

# A disk that is full, read-only or someone else's is no fault of the program.
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM, errno.ENAMETOOLONG)

# Each command's purpose and examples. Its code is the module of the same name.
COMMANDS = {
    "train": (
        "Fit a model, backtest it, score it and plot it",
        "",
        "model=timegrad data=exchange",
        "model=gp_copula data=file data.path=sales.csv data.horizon=14",
        "model=timegrad optimizer=adamw logger=tensorboard callbacks=lr_monitor trainer.accumulate_grad_batches=2",
        "model=timegrad debug=fast",
        "resume=RUN",
        "--config-dir DIR model=timegrad emission=my_own",
        "-m model=gru_maf,timegrad seed=0,1,2 hydra/launcher=joblib",
    ),
    "evaluate": (
        "Score a trained run again",
        "run=RUN eval.num_samples=400",
        "-m run=RUN emission.sampler=ddpm,sde2 seed=0,1,2",
    ),
    "score": (
        "Set an earlier forecast beside what happened; or score forecasts made elsewhere, for `mvf report`",
        "forecasts=next.csv actual=newer.csv out=misses.csv",
        "forecasts=mine.npz data=exchange name=mine run_dir=outputs/mine",
        "forecasts=quantiles.csv data=file data.path=sales.csv data.horizon=14",
    ),
    "forecast": (
        "Forecast past the end of a file, with a backtest and a page; or with a trained run",
        "sales.csv data.horizon=14 out=next.csv",
        "sales.csv data.horizon=28 data.holidays=DE totals.by=[region] totals.over=W eval.quantiles=[0.01,0.5,0.99]",
        "sales/ data.horizon=28 totals.by=shop out=next.parquet engine=dask",
        "run=RUN out=next.csv refit=true",
        "run=RUN scenarios=[cheap.csv,dear.csv] out=next.csv",
        "run=RUN data.path=newer.csv out=next.parquet samples_out=paths.parquet eval.num_samples=1000",
    ),
    "impute": ("Fill the gaps in the data with a trained state space model or CSDI", "run=RUN out=filled.csv"),
    "inspect": (
        "Show how data is understood, and where its test windows start",
        "sales.csv",
        "data=exchange out=panel.csv windows_out=windows.csv",
    ),
    "reproduce": (
        "Run a paper's table, or a grid of your own, and report on it",
        "table=timegrad dry_run=true",
        "table=timegrad only.data=[exchange] only.model=[var,timegrad] seeds=[0] out=DIR",
        "table=grid.yaml out=DIR hydra/launcher=joblib",
    ),
    "report": ("Compare the runs in a folder", "runs=outputs out=report against=var", "runs=DIR out=DIR table=nkf"),
    "check": (
        "Show the device, versions and W&B status, and compare a few steps of each network with the CPU's",
        "",
        "model=timegrad trainer=gpu trainer.compile=true",
    ),
    "list": (
        "Show the models, encoders, emissions, data sets, tables and other groups",
        "",
        "emission --config-dir DIR",
    ),
}


def usage(command: str | None = None) -> str:
    if command:
        purpose, *examples = COMMANDS[command]
        lines = [f"{purpose}.", "", *(f"  mvf {command} {example}".rstrip() for example in examples)]
        if command == "train":
            lines += [
                "",
                "Add --config to print every key and its value without running, or Hydra's --cfg job or --info.",
            ]
        return "\n".join(lines)
    lines = [f"  {name:<10} {purpose}" for name, (purpose, *_) in COMMANDS.items()]
    return "\n".join(["Usage: mvf COMMAND [key=value ...]", "", *lines, "", "mvf COMMAND --help gives examples."])


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        arguments = sys.argv[1:]
        # W&B records the command line.
        sys.argv[1:] = map(without_secrets, arguments)
        tune_own_process()
        # Imports make many objects and no garbage, and a third of their time would go to looking for it.
        gc.set_threshold(100_000, 50)
        # The search for garbage among torch's modules would hold up the exit by a second.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell is shown with escapes, as it is on standard error.
        sys.stdout.reconfigure(errors="backslashreplace")
    command, *rest = arguments or ["--help"]
    try:
        return _dispatch(command, rest)
    except (InputError, NumericalError) as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        if error.errno not in DISK_ERRORS:
            raise
        place = f" '{error.filename}'" if error.filename else " the disk"
        print(printable(f"Error: cannot use{place}: {os.strerror(error.errno)}."), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        how = "`mvf train resume=RUN`" if command == "train" else "The same command"
        print(f"\nInterrupted. {how} finishes the work.", file=sys.stderr)
        return 1


def _dispatch(command: str, arguments: list[str]) -> int:
    if command == "--version":
        print(import_module("importlib.metadata").version("mvforecast"))
    elif command in ("-h", "--help", "help"):
        print(usage())
    elif command not in COMMANDS:
        raise InputError(f"There is no command '{command}'. {nearest(command, COMMANDS)}")
    elif {"-h", "--help"} & set(arguments):
        print(usage(command))
    else:
        log_to_stderr()
        folders, arguments = take_config_folders(arguments)
        with pointing_at(folders):
            return import_module(f"mvforecast.cli.commands.{command}").run(arguments) or 0
    return 0
