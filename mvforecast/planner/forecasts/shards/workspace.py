"""The folder in which a large forecast keeps its finished parts."""

import errno
import hashlib
import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mvforecast.disk import make_folder, read_json, write_json
from mvforecast.errors import InputError

log = logging.getLogger(__name__)

# It rises when the parts change their form, so that those of an earlier checkout are not carried on.
LAYOUT = 3


@contextmanager
def workspace(path: Path, depends_on: Any) -> Iterator[Path]:
    """Yield what an earlier command has left there is kept only if it `depends_on` the same, which JSON must be able to
    hold.

    The folder is removed when the block succeeds.
    """
    described = json.dumps([metadata.version("mvforecast"), LAYOUT, depends_on], sort_keys=True, default=str)
    key = hashlib.sha256(described.encode()).hexdigest()
    lock = FileLock(make_folder(path, "engine.folder") / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another process is working in '{path}'. Wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(f"Cannot write in '{path}': {error.strerror}.") from None
    parts, record = path / "parts", path / "key.json"
    try:
        if record.is_file() and read_json(record) == key:
            log.info("Carrying on with the finished parts in %s", path)
        else:
            shutil.rmtree(parts, ignore_errors=True)
            write_json(record, key)
        yield make_folder(parts, "engine.folder")
        record.unlink()
        shutil.rmtree(parts, ignore_errors=True)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"The disk is full. Make room for '{path}', and the same command carries on.") from None
    finally:
        lock.release()
        if parts.is_dir() and any(parts.iterdir()):
            log.info("The finished parts stay in %s", path)
        else:
            shutil.rmtree(path, ignore_errors=True)
