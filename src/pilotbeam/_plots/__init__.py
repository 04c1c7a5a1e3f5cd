"""Pictures of results. Matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any, overload

from pilotbeam._design.evaluation import Evaluation
from pilotbeam._errors import InputError
from pilotbeam._estimation.results import Estimates
from pilotbeam._location.fixes import Fixes
from pilotbeam._simulation.comparison import Comparison
from pilotbeam._tracking.runs.report import TrackReport
from pilotbeam._types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pilotbeam._plots.canvas import Picture

Result = Evaluation | Estimates | Fixes | Comparison | TrackReport | list[dict[str, Any]]


@overload
def plot(
    result: Result, path: PathLike | None = None, *, ax: None = None, panel: str | None = None
) -> "Figure": ...
@overload
def plot(
    result: Result, path: PathLike | None = None, *, ax: "Axes", panel: str | None = None
) -> "Axes": ...
def plot(
    result: Result,
    path: PathLike | None = None,
    *,
    ax: "Axes | None" = None,
    panel: str | None = None,
) -> "Figure | Axes":
    """Draw a result, and save it if a path is given. Without one the figure belongs to pyplot.

    Args:
        ax: Matplotlib axes to draw a single panel in. They are returned in place of the figure.
        panel: the name of the single panel to draw, such as "bound"; with `ax`, the main one by
            default.
    """
    from matplotlib.axes import Axes

    from pilotbeam._plots import canvas

    whole, panels = _picture(result)
    if panel is not None and panel not in panels:
        raise InputError(f"panel: this picture has no {panel!r}. Use one of {', '.join(panels)}.")
    if ax is None:
        with canvas.drawing(path) as figure:
            if panel is None:
                whole(figure)
            else:
                figure.set_size_inches(8, 4.8)
                panels[panel](figure.subplots())
        return figure
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax: got {type(ax).__name__}. Give one Axes, such as from `fig, ax = plt.subplots()`."
        )
    root = ax.figure.figure  # the second step leads out of a subfigure
    with canvas.drawing(path, root), canvas.legend_inside(ax):
        panels[panel or next(iter(panels))](ax)
    return ax


def _picture(result: Result) -> "Picture":
    from pilotbeam._plots import beams, errors, maps, timeline, world

    if isinstance(result, Evaluation):
        ends = [result] if result.rx_weights is None else [result, result._mirror]
        kinds = [maps if isinstance(end.scenario.tx.elevation, tuple) else beams for end in ends]
        own, *other = (kind.of_design(end) for kind, end in zip(kinds, ends, strict=True))
        usual = beams.of_both_ends(result, own, *other) if other else own
        return beams.of_users(result, usual) if result.scenario.user else usual
    if isinstance(result, Estimates):
        return errors.of_estimates(result)
    if isinstance(result, Fixes):
        return world.of_fixes(result)
    if isinstance(result, Comparison):
        return errors.of_comparison(result)
    if isinstance(result, TrackReport):
        return timeline.of_track(result)
    if isinstance(result, list) and result and isinstance(result[0], dict):
        return errors.of_sweep(result)
    raise InputError(
        f"result: a {type(result).__name__} has no picture. "
        "Give the result of design, evaluate, estimate, locate, compare, track or sweep."
    )
