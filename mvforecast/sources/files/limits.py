"""Sizes that are refused before their memory is asked for."""

from mvforecast.errors import InputError

PANEL_CELLS = 500_000_000
TABLE_CELLS = 1_000_000_000
SHEET_CELLS = 120_000_000
STEPS = 20_000_000
# A grid that is nearly all gaps is accepted up to this size, if its frequency is given.
SPARSE_CELLS = 10_000_000
BYTES = 8 * 2**30
# A compressed file may grow this many times over, or to `ALWAYS_UNPACKED` if that is more.
EXPANSION = 500
ALWAYS_UNPACKED = 256 * 2**20


class TooLargeError(InputError):
    """More cells than are read at once."""


def check_cells(rows: int, columns: int, limit: int, what: str, hint: str = "") -> None:
    if rows * columns > limit:
        size = f"{rows:,} × {columns:,}" if columns > 1 else f"{rows:,}"
        raise TooLargeError(
            f"{what} has {size} cells, over the limit of {limit:,}. Keep fewer series or a shorter range.{hint}"
        )


def check_bytes(size: int, packed: int) -> None:
    """Refuse `size` bytes of content that take `packed` bytes on disk."""
    if size > BYTES:
        raise InputError(f"The content is over the limit of {BYTES // 2**30} GiB. Save it as Parquet.")
    if size > max(ALWAYS_UNPACKED, EXPANSION * packed):
        raise InputError(
            f"The file unpacks to over the limit of {EXPANSION} times its size. If it really is data, unpack it first."
        )
