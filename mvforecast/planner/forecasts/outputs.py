"""The files that a command is asked to write."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.config.overrides import take
from mvforecast.delivery import delivered
from mvforecast.errors import InputError
from mvforecast.runs.overwriting import require_harmless

if TYPE_CHECKING:
    import pandas as pd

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
    """Return the titles of the tables of sums that a `totals` section asks for."""
    by, levels = (bool(totals.get(key)) for key in ("by", "levels"))
    over = totals.get("over") is not None
    asked = (True, by, levels, over, over, by and over, levels and over)
    return [title for title, is_asked in zip(SUM_TABLES, asked, strict=True) if is_asked]


def of_scenarios(title: str) -> str:
    """Return the title of the same table for the scenarios."""
    return "Scenarios" if title == "Quantiles" else f"Scenarios, {title.lower()}"


def is_of_series(title: str) -> bool:
    """Return whether the table has rows for each series, and not for their sums."""
    return not any(word in title.lower() for word in ("total", "groups", "levels"))


def table_path(out: Path, title: str) -> Path:
    """Return the path of a table beside the series' own, which is at `out`. A workbook has them all."""
    return (
        out
        if title == "Quantiles" or out.suffix.lower() == ".xlsx"
        else beside(out, "_" + title.lower().replace(",", "").replace(" ", "_"))
    )


def check_outputs(
    tables: Sequence[Path], inputs: Sequence[str | Path], others: Sequence[Path] = (), run_dir: Path | None = None
) -> None:
    """Refuse, before any work, the `tables` and `others` that cannot be written or that would do harm."""
    if not tables:
        return
    from mvforecast.planner.files import check_writable

    require_harmless([*tables, *others], inputs, run_dir)
    for path in tables:
        check_writable(path)
    if folders := [path for path in others if path.is_dir()]:
        raise InputError(f"Cannot write '{folders[0]}': it is a folder.")


def deliver_tables(tables: Mapping[Path, "pd.DataFrame"]) -> None:
    from mvforecast.planner.files import write_table

    with delivered(tables) as drafts:
        for path, table in tables.items():
            write_table(table, drafts[path])
