"""The data files at a location, with the cells that their Hive partitions give them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from glob import escape
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, Self

import pyarrow as pa

from mvforecast.errors import InputError, listed
from mvforecast.sources.locations import WILDCARD, is_glob, is_url

_DATA_FILE = re.compile(r".*\.(parquet|parq|pq|xlsx|(csv|tsv|jsonl)(\.(gz|bz2|xz|zip|zst))?)|[^.]*\d[^.]*", re.I)


class ListedFile(NamedTuple):
    path: str
    # Below the folder, or below the last folder of a glob that has no wildcard.
    name: str
    size: int
    # Anything that changes when the file is written again.
    version: str

    @property
    def partition(self) -> dict[str, str | None]:
        """`shop=7/part-0.parquet` has the text 7 as its `shop`."""
        import pyarrow.dataset

        keys = [part.partition("=")[0] for part in PurePosixPath(self.name).parent.parts if "=" in part]
        if not keys:
            return {}
        schema = pa.schema([(key, pa.string()) for key in dict.fromkeys(keys)])
        return pyarrow.dataset.get_partition_keys(pyarrow.dataset.HivePartitioning(schema).parse(f"/{self.name}"))


@dataclass(frozen=True)
class Listing:
    """It holds no connection and no credential, so it can be sent to a worker, which uses its own."""

    location: str
    files: tuple[ListedFile, ...]
    skipped: tuple[str, ...]

    @classmethod
    def of(cls, location: str | Path) -> Self:
        """Names that begin with a dot or an underscore are hidden, as Spark's marks are, and so are run folders."""
        location = str(location)
        with _named_failures(location):
            root, found, is_chosen = _found_at(location)
        runs = tuple(path.removesuffix("run.json") for path in found if path.endswith("/run.json"))
        files, skipped = [], []
        for path, details in sorted(found.items()):
            name = path.removeprefix(root).lstrip("/")
            is_hidden = any(part.startswith((".", "_", "~$")) and "=" not in part for part in name.split("/"))
            if path in is_chosen or not (is_hidden or path.startswith(runs)):
                if path in is_chosen or _DATA_FILE.fullmatch(PurePosixPath(path).name):
                    version = next((details[key] for key in ("mtime", "ETag", "etag") if key in details), "")
                    files.append(ListedFile(path, name, details["size"] or 0, str(version)))
                else:
                    skipped.append(name)
        if not files:
            others = f", only {listed(skipped)}" if skipped else ""
            raise InputError(f"data.path: there is no Parquet or CSV file at '{location}'{others}.")
        return cls(location, tuple(files), tuple(skipped))

    @contextmanager
    def opened(self, file: ListedFile) -> Iterator[Path | IO[bytes]]:
        """A local file is given as its path. Any mistake that is found in it meanwhile gets its name."""
        try:
            if not is_url(self.location):
                yield Path(file.path)
                return
            with _named_failures(self.location):
                stream = _filesystem(self.location)[0].open(file.path)
            with stream:
                yield stream
        except InputError as error:
            raise InputError(f"In '{file.name}': {error}") from None
        except OSError as error:
            raise InputError(f"Cannot read '{file.name}': {error.strerror or error}.") from None


def _filesystem(location: str) -> tuple[Any, str]:
    import fsspec

    if is_url(location):
        return fsspec.core.url_to_fs(location, use_listings_cache=False)
    return fsspec.filesystem("file"), Path(location).absolute().as_posix()


def _found_at(location: str) -> tuple[str, dict[str, dict[str, Any]], set[str]]:
    """The root, each file's details by its path, and the files that are read whatever their names."""
    filesystem, path = _filesystem(location)
    if not is_glob(location):
        if filesystem.isfile(path):
            return path.rpartition("/")[0], {path: filesystem.info(path)}, {path}
        return path, _files_below(filesystem, path), set()
    # The folders before the pattern may have such characters in their own names.
    folders = (str(each) for each in PurePosixPath(path).parents if not is_url(location) and Path(each).is_dir())
    root = next(folders, None) or WILDCARD.split(path)[0].rpartition("/")[0]
    found: dict[str, dict[str, Any]] = {}
    for match in filesystem.glob(escape(root) + path.removeprefix(root)):
        found |= {match: filesystem.info(match)} if filesystem.isfile(match) else _files_below(filesystem, match)
    return root, found, set()


def _files_below(filesystem: Any, folder: str) -> dict[str, dict[str, Any]]:
    """Links are followed."""
    found: dict[str, dict[str, Any]] = {}
    for path, details in filesystem.find(folder, detail=True).items():
        is_linked_folder = details.get("islink") and filesystem.isdir(path)
        found |= _files_below(filesystem, path) if is_linked_folder and path != folder else {path: details}
    return found


@contextmanager
def _named_failures(location: str) -> Iterator[None]:
    """Each of fsspec's back ends has exceptions of its own."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"data.path: '{location}' needs a package that is not installed. {error}") from None
    except Exception as error:
        raise InputError(f"data.path: cannot read '{location}': {error}") from None
