"""The directions for which a table has rows."""

from dataclasses import dataclass

import numpy as np
import scipy

from pilotbeam._arrays.region import Interval, Region, wrapped
from pilotbeam._arrays.table.layout import HOLE_STEPS, Layout, distinct
from pilotbeam._arrays.table.spline import TURN, Axes
from pilotbeam._errors import InputError
from pilotbeam._types import Real

_SLACK = np.radians(1e-3)
_CUT_SLACK = np.radians(0.05)


def grid(azimuth: Real, elevation: Real) -> Real:
    """Every pair of the angles, shape (azimuths, elevations, 2)."""
    return np.stack(np.meshgrid(azimuth, elevation, indexing="ij"), axis=-1)


@dataclass(frozen=True, eq=False)
class Coverage:
    """Rows at `angles` (rows, 2), the `holes` (n, 2) between them on each axis, and the
    distance `reach` (2,) up to which a row speaks for its surroundings. All in radians.
    """

    axes: Axes
    angles: Real
    holes: tuple[Real, Real]
    reach: Real

    @classmethod
    def of(cls, layout: Layout, beamwidth: float) -> "Coverage":
        """A hole is a gap wider than both `beamwidth` and several of the steps beside it."""
        holes, reach = [], np.maximum(HOLE_STEPS * layout.steps, beamwidth) / 2
        for along, axis in enumerate(layout.axes):
            angles = distinct(layout.angles[:, along])
            if axis.periodic:
                angles = np.append(angles, angles[0] + TURN)
            gaps = np.diff(angles)
            wide = gaps > np.maximum(HOLE_STEPS * _gaps_beside(gaps), 2 * reach[along])
            holes.append(np.column_stack([angles[:-1], angles[1:]])[wide])
            reach[along] = max(reach[along], 0.51 * gaps[~wide].max(initial=0.0))
        return cls(layout.axes, layout.angles, (holes[0], holes[1]), reach)

    def span(self, along: int) -> Interval:
        """The ends of an axis in degrees."""
        axis = self.axes[along]
        low, high = np.degrees([axis.start, axis.start + axis.extent]).round(9) + 0.0
        return float(low), float(high)

    def require(self, region: Region) -> None:
        """Raise `InputError` unless the table covers the region."""
        if fault := self.fault(region):
            spans = f"azimuth {_words(self.span(0))}"
            if self.axes[1].extent or "outside" in fault:
                spans += f" at elevation {_words(self.span(1))}"
            raise InputError(
                f"the range {fault}. The table spans {spans}: "
                "move or narrow the range, or add rows that cover it"
            )

    def fault(self, region: Region) -> str | None:
        """How the region leaves the table or meets a hole in it, if it does."""
        for along, name in enumerate(("azimuth", "elevation")):
            axis, centre, half = self.axes[along], region.centre[along], region.width[along] / 2
            overhang = abs(axis.offset(centre) - axis.extent / 2) + half - axis.extent / 2
            if not axis.periodic and not overhang <= (_SLACK if axis.extent else _CUT_SLACK):
                return f"reaches outside the table in {name}"
            for low, high in self.holes[along]:
                if abs(wrapped(centre - (low + high) / 2)) < half + (high - low) / 2 - _SLACK:
                    hole = _words((np.degrees(low), np.degrees(high)))
                    return f"meets a hole in the table, which has no rows from {name} {hole}"
        return self._bare_patch(region) if all(axis.extent for axis in self.axes) else None

    def _bare_patch(self, region: Region) -> str | None:
        probes = grid(*region.lines(self.reach / 4)).reshape(-1, 2)
        rows = np.concatenate([self.angles + np.array([turn, 0]) for turn in (-TURN, 0, TURN)])
        tree = scipy.spatial.KDTree(rows / self.reach)
        distance = np.asarray(tree.query(wrapped(probes) / self.reach, p=np.inf)[0])
        if distance.max() <= 1:
            return None
        azimuth, elevation = np.degrees(probes[distance.argmax()])
        return (
            "meets a hole in the table, which has no rows near "
            f"azimuth {azimuth:.1f}°, elevation {elevation:.1f}°"
        )


def _gaps_beside(gaps: Real) -> Real:
    """For each gap, the median of three on its coarser side."""
    padded = np.pad(gaps, 3)
    medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, 3), axis=1)
    return np.asarray(np.maximum(medians[:-4], medians[4:]))


def _words(span: Interval) -> str:
    return f"{span[0]:.6g}°" if span[0] == span[1] else f"{span[0]:.6g}° to {span[1]:.6g}°"
