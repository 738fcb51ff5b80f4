"""What all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from warnings import catch_warnings, filterwarnings

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from mvforecast.disk import atomic

BLUE, ORANGE, INK, GREY = "#1f6fb4", "#d9730d", "#222222", "#8a8a8a"

_STYLE: Any = {
    # Series names are the user's text, never TeX.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "date.converter": "concise",
}


class Margins(NamedTuple):
    """In inches: beside each of the axes, between their rows, and above and below all."""

    left: float
    between: float
    top: float
    bottom: float

    def of(self, width: float, height: float, cell_width: float, cell_height: float) -> dict[str, float]:
        return {
            "left": self.left / width,
            "right": 1 - 0.25 / width,
            "top": 1 - self.top / height,
            "bottom": self.bottom / height,
            "wspace": (self.left + 0.25) / (cell_width - self.left - 0.25),
            "hspace": self.between / (cell_height - self.between - 0.2),
        }


@contextmanager
def drawing(
    path: Path, rows: int = 1, columns: int = 1, size: tuple[float, float] = (5, 3.2), margins: Margins | None = None
) -> Iterator[Any]:
    """A flat array of axes, each of `size` inches, whose figure is saved to `path` when the block ends.

    Without `margins` they are fitted to the labels, which takes as long again as the drawing.
    """
    with mpl.rc_context(_STYLE), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")
        width, height = size[0] * columns, size[1] * rows + 0.3
        figure = Figure((width, height), layout=None if margins else "constrained")
        yield np.ravel(figure.subplots(rows, columns, gridspec_kw=margins and margins.of(width, height, *size)))
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=110)


def shorten(text: str, length: int = 50) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
