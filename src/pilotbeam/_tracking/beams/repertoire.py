"""All the soundings that a tracker can send, and which of them suits a prediction.

A *window* is the beams of one sounding, with the level of width and the centre they are meant for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pilotbeam._tracking.beams.designs import REACHES, Designs
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real


@dataclass(frozen=True, eq=False)
class Repertoire:
    """
    Attributes:
        levels, centres: of each window: its place in `REACHES`, and its position.
        weights: from the numbers of windows to their beams, shape (windows, elements, beams).
        book: where there is a finite one, its beams of unit norm: shape (elements, size).
        selections: then each window's places in it, shape (windows, beams).
    """

    field: Field
    levels: Index
    centres: Real
    weights: Callable[[Index], Complex]
    book: Complex | None = None
    selections: Index | None = None

    @classmethod
    def steered(cls, field: Field, designs: Designs) -> "Repertoire":
        """Every design at every node. The weights are made when they are asked for."""
        levels = np.repeat(designs.levels, field.nodes.shape[1])
        centres = np.tile(field.nodes, len(designs.levels))
        return cls(field, levels, centres, partial(_moved, designs, levels, centres))

    @classmethod
    def from_book(
        cls, field: Field, levels: Index, centres: Real, book: Complex, selections: Index
    ) -> "Repertoire":
        rows = book.T / np.sqrt(selections.shape[1])
        return cls(field, levels, centres, partial(_chosen, rows, selections), book, selections)

    def paired(self, own: Index, other: Index) -> Index:
        """One number for each pair of these windows and those of a steered receiver."""
        return np.asarray(own + other * len(self.levels))

    def parted(self, pairs: Index) -> tuple[Index, Index]:
        other, own = np.divmod(pairs, len(self.levels))
        return own, other

    def nearest(self, level: int, positions: Real) -> Index:
        """The windows of a level, or of the next wider one, whose centres are nearest."""
        from scipy.spatial import KDTree

        (members,) = np.nonzero(self.levels == self.levels[self.levels >= level].min())
        return np.asarray(members[KDTree(self.centres[:, members].T).query(positions.T)[1]])

    @cached_property
    def choice(self) -> Index:
        """The window for a prediction of each level at each node: shape (levels, nodes).

        A wider window gives a larger error, in proportion to its width with the beams' skirts. One
        that is too narrow may miss the path, which counts for more.
        """
        field, levels = self.field, np.unique(self.levels).tolist()
        nearest = np.array([self.nearest(level, field.nodes) for level in levels])
        offsets = field.wrapped(self.centres[:, nearest] - field.nodes[:, None])
        room = REACHES[levels, None] - np.max(np.abs(offsets) / field.widths[:, None], axis=0)
        # Beams still serve about the least reach beyond their window.
        lack = np.maximum(REACHES[:, None, None] / np.maximum(room + REACHES[0], 1e-3), 1)
        cost = lack**1.5 * (REACHES[levels, None] + REACHES[1])
        return np.take_along_axis(nearest, cost.argmin(axis=1), axis=0)

    @cached_property
    def ranges_deg(self) -> Real:
        """The azimuths that each window is meant for, shape (windows, 2)."""
        return self.field.azimuths_about(self.centres, REACHES[self.levels])


def _moved(designs: Designs, levels: Index, centres: Real, windows: Index) -> Complex:
    return designs.weights(levels[windows], centres[:, windows])


def _chosen(rows: Complex, selections: Index, windows: Index) -> Complex:
    return rows[selections[windows]].mT
