"""A file's name in place of `data=file data.path=NAME`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mvforecast.config.overrides import as_overrides, key_of
from mvforecast.errors import InputError, listed
from mvforecast.sources.locations import is_url


def with_file_named(arguments: Sequence[str]) -> list[str]:
    """An argument that is no `key=value` is the data's path, or a run's if it is a run's folder."""
    bare = [argument for argument in arguments if _is_a_path(argument)]
    rest = [argument for argument in arguments if argument not in bare]
    runs = [name for name in bare if _exists(Path(name) / "run.json")]
    files = [name for name in bare if name not in runs]
    for key, names in (("run", runs), ("data.path", files)):
        if not names:
            continue
        if len(names) > 1 or key in map(key_of, rest):
            raise InputError(f"Give one {key}, and write any other setting as key=value, unlike {listed(names)}.")
        rest = [*as_overrides({key: names[0]}), *rest]
    keys = set(map(key_of, rest))
    return ["data=file", *rest] if "data.path" in keys and not keys & {"data", "run", "experiment"} else rest


def _is_a_path(argument: str) -> bool:
    is_flag_or_deletion = argument.startswith(("-", "~")) and not argument.startswith("~/")
    # A glob or a URL may name a partition, as in sales/year=2024/*.
    has_no_key = "=" not in argument or ("/" in key_of(argument) and not key_of(argument).startswith("hydra/"))
    return (has_no_key and not is_flag_or_deletion) or is_url(argument) or _exists(Path(argument))


def _exists(path: Path) -> bool:
    """A list of series may be too long for a file's name."""
    with suppress(OSError):
        return path.exists()
    return False
