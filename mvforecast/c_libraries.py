"""Settings of the C libraries under numpy and torch, which make a process faster and change no result."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_own_process() -> None:
    """Call it before numpy is imported. What the user has set in the environment stays."""
    # OpenBLAS's idle threads otherwise spin on the cores that torch's threads need next.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    if not any(name.startswith("MALLOC_") for name in os.environ):
        keep_freed_memory()


def keep_freed_memory() -> None:
    """Memory that glibc gives back at once has to be faulted in again for the next array."""
    if platform.libc_ver()[0] == "glibc":
        for setting, size in ((_M_MMAP_THRESHOLD, 32 * 2**20), (_M_TRIM_THRESHOLD, 256 * 2**20)):
            ctypes.CDLL(None).mallopt(setting, size)


def return_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
