"""The files that a command is asked to write."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from mvforecast.config.overrides import take
from mvforecast.errors import InputError
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.stored import anchored
from mvforecast.sources.locations import is_glob

SUM_TABLES = ("Total", "Groups", "Levels", "Over time", "Total over time", "Groups over time", "Levels over time")


def required_output(arguments: Sequence[str], example: str) -> tuple[Path, list[str]]:
    out, rest = take(arguments, "out")
    if out is None:
        raise InputError(f"Name the file to write: add out={example}")
    return Path(out).expanduser(), rest


def beside(path: Path, ending: str, suffix: str | None = None) -> Path:
    """next.csv.gz with the ending _total is next_total.csv.gz."""
    own = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(path.name.removesuffix(own) + ending + (suffix or own))


def asked_sums(totals: Mapping[str, Any]) -> list[str]:
    """The titles of the tables of sums that a `totals` section asks for."""
    by, levels = (bool(totals.get(key)) for key in ("by", "levels"))
    over = totals.get("over") is not None
    asked = (True, by, levels, over, over, by and over, levels and over)
    return [title for title, is_asked in zip(SUM_TABLES, asked, strict=True) if is_asked]


def table_path(out: Path, title: str) -> Path:
    """That of a table beside the series' own, which is at `out`. A workbook has them all."""
    return (
        out
        if title == "Quantiles" or out.suffix.lower() == ".xlsx"
        else beside(out, "_" + title.lower().replace(",", "").replace(" ", "_"))
    )


def check_outputs(
    paths: Sequence[Path],
    config: Mapping[str, Any],
    run: RunFolder | None = None,
    others: Sequence[Path] = (),
    inputs: Sequence[Path] = (),
) -> None:
    """Refuse, before any work, a file that cannot be written or that is the config's or the run's data.

    `paths` are tables, and `others` lie beside them. `inputs` are further files that the command reads.
    """
    if not paths:
        return
    from mvforecast.sources.files import check_writable

    configs = [config, anchored(run.config(), run.path)] if run else [config]
    sources = [Path(each["data"]["path"]) for each in configs if each["data"].get("path")]
    every = [*paths, *others]
    for path in every:
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise InputError(f"'{path}' is the data file, and writing there would destroy it. Choose another name.")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"'{path}' is an input, and writing there would destroy it. Choose another name.")
    for source, path in product(sources, paths):
        if _would_be_read(path, source):
            raise InputError(f"'{path}' would be among the data at '{source}' from then on. Write it elsewhere.")
    for path in paths:
        check_writable(path)
    if folders := [path for path in others if path.is_dir()]:
        raise InputError(f"Cannot write '{folders[0]}': it is a folder.")
    if len({path.resolve() for path in every}) < len(every):
        raise InputError("Two of the outputs have the same name. Choose different ones.")


def _would_be_read(path: Path, source: Path) -> bool:
    """As a file of a folder, or a match of a glob."""
    places = [path.resolve(), *path.resolve().parents]
    return source.resolve() in places[1:] or (is_glob(source) and any(each.match(str(source)) for each in places))
