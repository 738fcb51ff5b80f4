"""A sequence whose items are made as they are asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")


class LazySequence(Sequence[Item]):
    """`make` of each of the `keys`. It keeps nothing, so thousands of windows take the memory of one."""

    def __init__(self, make: Callable[[int], Item], keys: Sequence[int]) -> None:
        self.make, self.keys = make, keys

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, at: Any) -> Any:
        return LazySequence(self.make, self.keys[at]) if isinstance(at, slice) else self.make(self.keys[at])

    def __iter__(self) -> Iterator[Item]:
        return map(self.make, self.keys)
