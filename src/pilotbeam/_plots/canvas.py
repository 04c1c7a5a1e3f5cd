"""The look that all pictures share, and saving them."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from pilotbeam._atomic import PICTURE_SUFFIXES, check_destination, replacing
from pilotbeam._threads import single_threaded
from pilotbeam._types import PathLike

INK = "#1a1a1a"
ORANGE, GREEN, RED, CYAN = "#e69f00", "#009e73", "#d55e00", "#56b4e9"
COLOURS = ("#0072b2", ORANGE, GREEN, RED, "#9467bd", "#8c564b", "#7f7f7f", CYAN)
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
_style_lock = threading.RLock()  # Matplotlib has one style for all threads


class Picture(NamedTuple):
    """How to draw a result: as a whole figure, or as one of its panels, the main one first."""

    whole: Callable[[Figure], object]
    panels: Mapping[str, Callable[[Axes], object]]


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then pyplot's open figures. This one is not both."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


@contextmanager
def drawing(path: PathLike | None, figure: Figure | None = None) -> Iterator[Figure]:
    """A figure, new unless one is given, to draw on in the house style. It is saved at the end."""
    target = None if path is None else check_destination(path, PICTURE_SUFFIXES)
    if figure is None and target is None:
        from matplotlib import pyplot

        # The first figure sets up a notebook's backend, which leaving the style would undo.
        figure = pyplot.figure(layout="constrained", FigureClass=_ShownOnce)
    figure = figure or Figure(layout="constrained")
    with _style_lock, mpl.rc_context(_STYLE), single_threaded():
        yield figure
        if target is not None:
            with replacing(target) as file:
                figure.savefig(file, format=target.suffix[1:].lower(), dpi=130)


def legend(owner: Axes | Figure, named: Mapping[str, Any], **style: Any) -> Legend:
    """A legend of a user's names. Matplotlib would leave out those that start with `_`."""
    drawn = owner.legend(list(named.values()), [f" {name}" for name in named], **style)
    for text, name in zip(drawn.get_texts(), named, strict=True):
        text.set_text(name)
    return drawn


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


@contextmanager
def legend_inside(axes: Axes) -> Iterator[None]:
    """Move a legend drawn in the block into the axes: a user's may have no room beside them."""
    earlier = axes.get_legend()
    yield
    if (drawn := axes.get_legend()) and drawn is not earlier:
        drawn.set(bbox_to_anchor=None, loc="best", frame_on=True)
