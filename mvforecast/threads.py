"""How many CPU threads a process may use."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits

# Python's lock lets few threads work at once.
MOST_THREADS = 4

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_share(processes: int) -> int:
    """An equal part of the threads that this process would use alone."""
    return max(1, torch.get_num_threads() // processes)


@contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    with threadpool_limits(threads):
        torch.set_num_threads(threads or before)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the work's result for each item, with an item to a thread.

    Small arrays gain far more from this than from sharing each operation among the threads.
    """
    threads = torch.get_num_threads()
    if threads == 1 or len(items) < 2:
        return list(map(work, items))
    try:
        with ThreadPoolExecutor(min(threads, MOST_THREADS), initializer=torch.set_num_threads, initargs=(1,)) as pool:
            return list(pool.map(work, items))
    finally:
        torch.set_num_threads(threads)
