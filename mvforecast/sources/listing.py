"""The files that a folder, a glob or a URL stands for. Links are followed, and no folder is entered twice."""

import heapq
import os
import re
import stat
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from glob import escape
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, Self

from mvforecast.errors import InputError, listed
from mvforecast.sources.locations import WILDCARD, is_glob, is_url


class WalkedFile(NamedTuple):
    path: str
    size: int
    # Anything that changes when the file is written again.
    version: str
    # Two names of one file have the same.
    identity: Hashable


def is_hidden(name: str) -> bool:
    """Spark's marks and Excel's lock files are hidden, but a partition such as `_day=1` is not."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def local_entry(path: str) -> WalkedFile:
    """Describe the file behind `path`, or the link itself if it leads nowhere."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        status = os.lstat(path)
    # Some network drives give every file the number 0.
    identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
    size = status.st_size if stat.S_ISREG(status.st_mode) else 0
    return WalkedFile(path, size, f"{status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}", identity)


def walk(root: str, pattern: tuple[str, ...]) -> Iterator[WalkedFile]:
    """Yield the files that `pattern` matches below `root`, and all those of a folder that it matches.

    Names that pass through fewer links come first. A folder that may not be opened is yielded like a file.
    """
    above = {local_entry(str(folder)).identity for folder in Path(root).resolve().parents}
    entered = set()
    waiting = [(0, root, pattern, True)]
    while waiting:
        links, path, rest, is_folder = heapq.heappop(waiting)
        entry = local_entry(path)
        if not is_folder:
            yield entry
            continue
        if entry.identity in above or (entry.identity, rest) in entered:
            continue
        entered.add((entry.identity, rest))
        try:
            with os.scandir(path) as listing:
                children = [child for child in listing if not is_hidden(child.name)]
        except PermissionError:
            yield entry
            continue
        wanted, below = (rest[0], rest[1:]) if rest else ("*", ())
        if wanted == "**":
            heapq.heappush(waiting, (links, path, below, True))
            below = rest
        for child in children:
            # A link that leads nowhere, or to itself, counts as a file.
            is_folder = Path(child).is_dir() if child.is_symlink() else child.is_dir()
            if fnmatch(child.name, wanted) and (is_folder or not below):
                heapq.heappush(waiting, (links + child.is_symlink(), f"{path}/{child.name}", below, is_folder))


_DATA_FILE = re.compile(r".*\.(parquet|parq|pq|xlsx|(csv|tsv|jsonl)(\.(gz|bz2|xz|zip|zst))?)|[^.]*\d[^.]*", re.I)
# Each keeps a log in a folder of this name. The files beside it include deleted rows and older versions.
_LOGGED_TABLES = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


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
        import pyarrow as pa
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
    # Further names of those files, which links give them.
    repeated: tuple[str, ...]

    @classmethod
    def of(cls, location: str | Path) -> Self:
        """Names that begin with a dot or an underscore are hidden, as Spark's marks are, and so are run folders."""
        location = str(location)
        with _named_failures(location):
            root, found, is_one_file = _found_at(location)
        runs = tuple(entry.path.removesuffix("run.json") for entry in found if entry.path.endswith("/run.json"))
        files: dict[Hashable, ListedFile] = {}
        skipped, repeated = set(), set()
        for path, size, version, identity in found:
            name = path.removeprefix(root).lstrip("/")
            if not is_one_file and (any(map(is_hidden, name.split("/"))) or path.startswith(runs)):
                continue
            if not is_one_file and not _DATA_FILE.fullmatch(name.rpartition("/")[2]):
                skipped.add(name)
            elif files.setdefault(identity, ListedFile(path, name, size, version)).name != name:
                repeated.add(name)
        if not files:
            others = f", only {listed(sorted(skipped))}" if skipped else ""
            raise InputError(f"data.path: there is no Parquet or CSV file at '{location}'{others}.")
        if not is_one_file:
            _refuse_logged_tables(location, [file.path for file in files.values()])
        return cls(location, tuple(sorted(files.values())), tuple(sorted(skipped)), tuple(sorted(repeated)))

    @contextmanager
    def opened(self, file: ListedFile) -> Iterator[Path | IO[bytes]]:
        """A local file is given as its path. Any mistake that is found in it meanwhile gets its name."""
        try:
            if _is_local(self.location):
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


def local_files(location: str) -> list[Path]:
    """Return the local files that `data.path=location` would read: none if it is remote or would be refused."""
    if not _is_local(location):
        return []
    try:
        return [Path(file.path) for file in Listing.of(location).files]
    except InputError:
        return []


def _is_local(location: str) -> bool:
    return not is_url(location) or location.startswith(("file://", "local://"))


def _filesystem(location: str) -> tuple[Any, str]:
    import fsspec

    if is_url(location):
        return fsspec.core.url_to_fs(location, use_listings_cache=False)
    return fsspec.filesystem("file"), Path(location).expanduser().absolute().as_posix()


def _found_at(location: str) -> tuple[str, list[WalkedFile], bool]:
    """Return the root, the files below it, and whether the location names one file, which is read whatever its name."""
    filesystem, path = _filesystem(location)
    if not _is_local(location):
        return _found_remotely(filesystem, path, is_glob(location))
    if Path(path).is_file():
        return path.rpartition("/")[0], [local_entry(path)], True
    # The folders before a pattern may have wildcards in their own names.
    root = next(folder for folder in (Path(path), *Path(path).parents) if folder.is_dir())
    return root.as_posix(), list(walk(root.as_posix(), Path(path).relative_to(root).parts)), False


def _found_remotely(filesystem: Any, path: str, is_pattern: bool) -> tuple[str, list[WalkedFile], bool]:
    root = WILDCARD.split(path)[0].rpartition("/")[0]
    found: dict[str, dict[str, Any]] = {}
    for match in filesystem.glob(path) if is_pattern else [path]:
        found |= {match: filesystem.info(match)} if filesystem.isfile(match) else filesystem.find(match, detail=True)
    entries = []
    for name, details in found.items():
        version = next((details[key] for key in ("mtime", "ETag", "etag") if key in details), "")
        entries.append(WalkedFile(name, details["size"] or 0, str(version), name))
    is_one_file = not is_pattern and list(found) == [path]
    return (root if is_pattern or is_one_file else path), entries, is_one_file


def _refuse_logged_tables(location: str, paths: Sequence[str]) -> None:
    """Look for a table's log in every folder that holds one of the files, however far above it."""
    if location.startswith(("http://", "https://")):
        return  # A web server may answer to any name.
    filesystem, is_local = _filesystem(location)[0], _is_local(location)
    if is_local:
        paths = [os.path.realpath(path) if Path(path).is_symlink() else path for path in paths]
    nearest = {path.rpartition("/")[0] for path in paths}
    if is_local:
        nearest = {Path(folder).resolve().as_posix() for folder in nearest}
    folders = {each for folder in map(PurePosixPath, nearest) for each in (folder, *folder.parents) if each.name}
    # Each look at a remote folder is a request, and a table may have thousands of partitions.
    for folder in sorted(folder for folder in folders if is_local or "=" not in folder.name):
        for log, kind in _LOGGED_TABLES.items():
            if _is_log(filesystem, folder / log):
                raise InputError(
                    f"data.path: '{folder}' is a table of {kind}, whose files also hold deleted and outdated rows."
                    f" Export its current rows to Parquet with a reader of {kind}, such as DuckDB or Spark."
                )


def _is_log(filesystem: Any, folder: PurePosixPath) -> bool:
    # The user may have no right to look above the data, and each back end says so in its own way.
    with suppress(Exception):
        if filesystem.isdir(str(folder)):
            return folder.name != "metadata" or bool(filesystem.glob(f"{escape(str(folder))}/*.metadata.json*"))
    return False


@contextmanager
def _named_failures(location: str) -> Iterator[None]:
    """Each of fsspec's back ends has exceptions of its own."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"data.path: '{location}' needs a package that is not installed. {error}") from None
    except Exception as error:
        raise InputError(f"data.path: cannot read '{location}': {error}") from None
