"""What the shards have to say, said once."""

import re
from collections.abc import Sequence


def merged_notes(of_shards: Sequence[Sequence[str]]) -> list[str]:
    """Notes that begin alike are of one kind, for which the first stands."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for shard, notes in enumerate(of_shards):
        for note in notes:
            kinds.setdefault(" ".join(re.findall(r"[^\W\d]+", note)[:4]), []).append((shard, note))
    merged = []
    for found in kinds.values():
        shards, notes = zip(*found, strict=True)
        own = [note for shard, note in found if shard == shards[0]]
        if set(notes) != set(own):
            ending = "." * own[-1].endswith(".")
            own[-1] = f"{own[-1].removesuffix('.')} (in one of {len(set(shards)):,} shards with such a note){ending}"
        merged += own
    return merged
