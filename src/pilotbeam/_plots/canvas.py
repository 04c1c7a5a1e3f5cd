"""The look that all pictures share, and saving them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pilotbeam._atomic import PICTURE_SUFFIXES, check_destination, replacing
from pilotbeam._threads import single_threaded
from pilotbeam._types import PathLike

INK = "#1a1a1a"
BLUE, ORANGE, GREEN, RED, PURPLE, BROWN, GREY, CYAN = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#9467bd", "#8c564b", "#7f7f7f", "#56b4e9",
)  # fmt: skip
RANGE = "#f7e58f"
ZONE = "#f4b8b0"

_STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "text.parse_math": False,
}


@contextmanager
def drawing(path: PathLike | None) -> Iterator[Figure]:
    """A figure in the house style, saved when the block ends."""
    target = None if path is None else check_destination(path, PICTURE_SUFFIXES)
    with mpl.rc_context(_STYLE), single_threaded():
        if target is None:
            from matplotlib import pyplot

            figure = pyplot.figure(layout="constrained")
        else:
            figure = Figure(layout="constrained")
        yield figure
        if target is not None:
            with replacing(target) as file:
                figure.savefig(file, format=target.suffix[1:].lower(), dpi=130)


def log_axis(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers, as many as its span has room for."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1, 1.5, 2, 3, 4, 6, 8) if high < 15 * low else (1, 2, 5) if high < 2000 * low else (1,)
    locator = ticker.AutoLocator() if high < 3 * low else ticker.LogLocator(subs=steps)
    axes.yaxis.set_major_locator(locator)
    axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def legend_beside(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
