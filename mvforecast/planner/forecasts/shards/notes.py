"""What the shards have to say, said once."""

import re
from collections.abc import Sequence


def merged_notes(of_shards: Sequence[Sequence[str]], of_whole: Sequence[str] = ()) -> list[str]:
    """Return the first note of each kind, after those notes `of_whole` that are of no kind that a shard has."""
    kinds: dict[tuple[str, ...], list[tuple[int, str]]] = {}
    for shard, notes in enumerate(of_shards):
        for note in notes:
            kinds.setdefault(_kind_of(note), []).append((shard, note))
    merged = [note for note in of_whole if _kind_of(note) not in kinds]
    for found in kinds.values():
        shards, notes = zip(*found, strict=True)
        own = [note for shard, note in found if shard == shards[0]]
        if set(notes) != set(own):
            ending = "." * own[-1].endswith(".")
            own[-1] = f"{own[-1].removesuffix('.')} (in one of {len(set(shards)):,} shards with such a note){ending}"
        merged += own
    return merged


def _kind_of(note: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d]+", note)[:4])
