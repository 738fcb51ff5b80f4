"""The training and test files of a benchmark, in an archive or in a folder.

An archive's members are streamed and never written to disk, so their names can do no harm.
"""

import gzip
import hashlib
import tarfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, NamedTuple, cast

PARTS = ("train", "test")
# What reading a damaged archive or folder can raise.
READ_ERRORS = (tarfile.TarError, OSError, EOFError, zlib.error)


class DataFile(NamedTuple):
    """`content` is decompressed, and can be read until the next file is asked for."""

    part: str
    name: str
    content: IO[bytes]


def data_files(path: Path) -> Iterator[DataFile]:
    for where, file in _in_folder(path) if path.is_dir() else _in_archive(path):
        content = cast(IO[bytes], gzip.GzipFile(fileobj=file)) if where.suffix == ".gz" else file
        yield DataFile(where.parent.name, where.name, content)


def file_digests(path: Path) -> tuple[str, ...]:
    """The SHA-256 of each training file and then of each test file, in the order of their names."""
    found = []
    for part, name, content in data_files(path):
        digest = hashlib.sha256()
        while block := content.read(1 << 20):
            digest.update(block)
        found.append((PARTS.index(part), name, digest.hexdigest()))
    return tuple(digest for *_, digest in sorted(found))


def blob_id(path: Path) -> str:
    """Git's checksum of a file, the only kind that is published for the archives."""
    digest = hashlib.sha1(f"blob {path.stat().st_size}\0".encode(), usedforsecurity=False)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: digest).hexdigest()


def _holds_data(where: PurePath) -> bool:
    return where.parent.name in PARTS and where.name[0] not in "._"


def _in_folder(folder: Path) -> Iterator[tuple[PurePath, IO[bytes]]]:
    for part in PARTS:
        for where in (folder / part).iterdir():
            if where.is_file() and _holds_data(where):
                with where.open("rb") as file:
                    yield where, file


def _in_archive(archive: Path) -> Iterator[tuple[PurePath, IO[bytes]]]:
    with tarfile.open(archive) as tar:
        for member in tar:
            where = PurePosixPath(member.name)
            if member.isfile() and _holds_data(where) and (file := tar.extractfile(member)):
                yield where, file
