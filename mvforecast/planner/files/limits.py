"""Sizes that are refused before their memory is asked for. `docs/limits.md` lists them."""

from mvforecast.data.panel import MOST_CELLS
from mvforecast.errors import InputError

PANEL_CELLS = MOST_CELLS
TABLE_CELLS = 1_000_000_000
SHEET_CELLS = 120_000_000
COLUMNS = 250_000
NESTING = 32
STEPS = 20_000_000
# A grid or a table that is nearly all gaps is accepted up to this size.
SPARSE_CELLS = 10_000_000
# A larger table may have this many cells for each one that its file states.
SPARSENESS = 100
BYTES = 8 * 2**30
# No stretch of a file may grow to more than so many times its size, plus so many bytes.
EXPANSIONS = {100: 256 * 2**20, 500: 32 * 2**20}


class TooLargeError(InputError):
    """More cells than are read at once."""


class TooWideError(InputError):
    """More columns than a table may have."""


def check_cells(rows: int, columns: int, limit: int, what: str, hint: str = "") -> None:
    if rows * columns > limit:
        size = f"{rows:,} × {columns:,}" if columns > 1 else f"{rows:,}"
        raise TooLargeError(
            f"{what} has {size} cells, over the limit of {limit:,}. Keep fewer series or a shorter range.{hint}"
        )


def check_columns(columns: int, what: str = "The table") -> None:
    if columns > COLUMNS:
        raise TooWideError(
            f"{what} is over the limit of {COLUMNS:,} columns. Save it as a long table, with a row for each value."
        )


def check_table(rows: int, columns: int) -> None:
    check_columns(columns)
    check_cells(rows, columns, TABLE_CELLS, "The table")


def check_filled(rows: int, columns: int, filled: int, what: str, fix: str) -> None:
    """Refuse a large table of which the file states only `filled` cells, since the others take memory too."""
    if rows * columns > max(SPARSE_CELLS, SPARSENESS * filled):
        raise InputError(
            f"{what} would have {rows:,} rows and {columns:,} columns, with fewer than one cell in {SPARSENESS} filled."
            f" The limit for such a table is {SPARSE_CELLS:,} cells. {fix}"
        )


def check_bytes(size: int) -> None:
    if size > BYTES:
        raise InputError(f"The content is over the limit of {BYTES // 2**30} GiB. Save it as Parquet.")


class Expansion:
    """The growth of one file as it is unpacked, judged as it goes so that too much is refused early."""

    def __init__(self, what: str = "The file", fix: str = "If it really is data, unpack it first.") -> None:
        self.what, self.fix = what, fix
        self.size = 0
        self.excess = dict.fromkeys(EXPANSIONS, 0.0)

    def add(self, size: int, packed: float) -> None:
        """Count `size` more bytes of content, which took `packed` more bytes of the file."""
        self.size += size
        for times, allowance in EXPANSIONS.items():
            # A stretch that grows little saves nothing up for the next.
            self.excess[times] = max(self.excess[times] + size - times * packed, 0)
            if self.excess[times] > allowance:
                raise InputError(f"{self.what} unpacks to over the limit of {times} times its size. {self.fix}")
        check_bytes(self.size)
