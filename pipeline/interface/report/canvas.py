"""What all figures share: a journal's column width, safe colours, and text that stays text.

Margins are set by hand and panels share one Axes, since every run pays for its figures.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len

from pipeline.words import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, BLACK = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#000000",
)
GREY = "#777777"
COLUMN = 3.5  # inches, which is also legible on a phone
_LETTER = 0.062  # inches, at most, in an ordinary label
_LONGEST_LINE = 28
_SHOWN_DPI = 130

_STYLE = {
    "font.size": 7.5,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0.0,
    "svg.fonttype": "none",
    "svg.hashsalt": "ergm-pipeline",  # the same figure gives the same file
    "text.parse_math": False,
}
_PATH_DATA = re.compile(r'(?<= d=")[^"]*')
_EXCESS_DIGITS = re.compile(r"(?<=\.\d\d)\d+|\n")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Sheet(Figure):
    """A figure that keeps its style when a user saves it, and that a notebook shows by itself."""

    def draw(self, renderer: Any) -> None:
        # Ticks are made only now. How the file holds its text is left to whoever saves it.
        style: Any = {key: value for key, value in _STYLE.items() if not key.startswith("svg.")}
        with matplotlib.rc_context(style):
            super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        png = io.BytesIO()
        with drawing():
            self.savefig(png, format="png", dpi=2 * _SHOWN_DPI)
        return png.getvalue(), {"width": round(self.get_figwidth() * _SHOWN_DPI)}


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures inside this, so that the user's own settings play no part."""
    defaults = dict(dict.items(matplotlib.rcParamsDefault))
    del defaults["backend"]
    style: Any = defaults | _STYLE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", matplotlib.MatplotlibDeprecationWarning)
        # Text is saved as text, so the reader's fonts supply what ours lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        with matplotlib.rc_context(style):
            yield


def new_axes(
    height: float,
    *,
    left: float = 0.6,
    top: float = 0.25,
    bottom: float = 0.42,
    width: float = COLUMN,
) -> Axes:
    """Makes a figure with one Axes. Sizes are in inches, and `height` is the Axes' own."""
    whole = height + top + bottom
    box = (left / width, bottom / whole, 1 - (left + 0.15) / width, height / whole)
    return Sheet((width, whole), _SHOWN_DPI).add_axes(box)


def labelled_rows(labels: Sequence[str], top: float = 0.3) -> Axes:
    """Axes with a row for each label, from y = 0 at the top."""
    lines = [_in_lines(label) for label in labels]
    left = 0.2 + _LETTER * max(cell_len(line) for label in lines for line in label)
    height = (0.09 + 0.1 * max(map(len, lines))) * len(labels) + 0.1
    axes = new_axes(height, left=left, top=top, width=max(COLUMN, left + 2.0))
    axes.set_yticks(range(len(labels)), ["\n".join(label) for label in lines])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params("y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params("x", nbins=6)
    return axes


def _in_lines(label: str) -> list[str]:
    """Break a long term's name before its bracket."""
    name, bracket, rest = label.partition("(")
    parts = [name, bracket + rest] if bracket and len(label) > _LONGEST_LINE else [label]
    return [shortened(part, _LONGEST_LINE) for part in parts]


def add_legend(axes: Axes, columns: int = 4) -> None:
    """Puts a legend along the top of the figure."""
    axes.figure.legend(loc="upper right", ncols=columns)


def strokes(*ends: Any) -> np.ndarray:
    """Joins one coordinate of many separate lines, so that they are drawn as a single path."""
    return np.column_stack(np.broadcast_arrays(*ends, np.nan)).ravel()


def shortened(text: str, most: int) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def power_of_ten(value: float, _place: object = None) -> str:
    """A tick's label on a logarithmic axis, without matplotlib's slow mathematical text."""
    if value == 0 or 0.01 <= value <= 1000:
        return f"{value:g}"
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def as_svg(axes: Axes) -> str:
    text = io.StringIO()
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return _PATH_DATA.sub(lambda path: _EXCESS_DIGITS.sub("", path[0]), text.getvalue())
