"""Keep the nodes, names, arrows and numbers of a network out of each other's way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._typing import Bools, Floats

_MOST_ARCS = 100  # the strongest, which look for a free way
_HEAD = 5  # half the width of an arrow's head, in typographic points
_CLEARANCE = 2  # between a factor's line and what it passes, likewise


class Arc(NamedTuple):
    """The curve that matplotlib calls arc3."""

    start: Floats
    end: Floats
    bend: float  # to the right of the line, as a share of its length

    def at(self, along: Floats) -> Floats:
        """Its points, some shares of the way."""
        dx, dy = self.end - self.start
        along = along[:, None]
        return self.start + along * [dx, dy] + 2 * along * (1 - along) * self.bend * np.r_[dy, -dx]

    def beside(self, size: Floats) -> Floats:
        """Centres for a box on either side of it, from the middle outwards."""
        along = np.array(sorted(np.linspace(0.2, 0.7, 21), key=lambda share: abs(share - 0.5)))
        points = self.at(along)
        normal = (self.at(along + 0.01) - points)[:, ::-1] * [-1, 1]
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        offset = normal * (np.abs(normal) @ size)[:, None]
        return np.stack([points + offset, points - offset], axis=1).reshape(-1, 2)


class Room:
    """What has been placed so far. ``unit`` is the size of a typographic point."""

    def __init__(self, nodes: Floats, radius: float, unit: float) -> None:
        self.unit = unit
        self._nodes = nodes
        self._radius = radius * unit
        self._boxes = np.empty((0, 4))  # of texts: the centre, and half the width and height
        self._lines = np.empty((0, 2))  # points along the arrows
        self._heads = np.empty((0, 2))  # a point for each arrow's head

    def size_of(self, text: str, fontsize: float) -> Floats:
        """Half the width and height of a text, roughly."""
        return self.unit * (fontsize * np.array([0.32 * len(text), 0.6]) + 1)

    def place_arc(self, link: tuple[int, int], arcs: Sequence[Arc], limits: Floats) -> Arc:
        """The first of those that pass fewest nodes and texts, and run along fewest arrows."""
        if len(self._heads) == _MOST_ARCS:
            return arcs[0]
        others = np.delete(self._nodes, link, axis=0)
        texts = np.delete(self._boxes, link, axis=0)
        lines = [self._trace(arc) for arc in arcs]
        drawn = KDTree(self._lines)

        def crowding(line: Floats) -> float:
            is_outside = (line < limits[:, 0]) | (line > limits[:, 1])
            hidden = _count_near(line, others, self._radius + _HEAD * self.unit) + is_outside.sum()
            hidden += _count_near(line, texts[:, :2], texts[:, 2:] + self.unit)
            # The names at its own ends can still move aside.
            covered = _count_near(line, self._boxes[link, :2], self._boxes[link, 2:])
            covered += _count_near(line, self._heads, _HEAD * self.unit)
            covered += _count_near(self._head(line), self._lines, _HEAD * self.unit)
            return 20 * hidden + 3 * covered + np.sum(drawn.query(line)[0] < 2 * self.unit) / 3

        best = int(np.argmin([crowding(line) + i for i, line in enumerate(lines)]))
        self._lines = np.vstack([self._lines, lines[best]])
        self._heads = np.vstack([self._heads, self._head(lines[best])])
        return arcs[best]

    def route(self, node: int, arcs: Sequence[Arc], limits: Floats) -> Floats:
        """The first of the freest ways to ``node``, as points that are NaN near a text."""
        others = np.delete(self._nodes, node, axis=0)
        centres = self._boxes[:, :2]
        reach = self._boxes[:, 2:] + _CLEARANCE * self.unit

        def crowding(line: Floats) -> int:
            is_outside = (line < limits[:, 0]) | (line > limits[:, 1])
            # Through another node, it would seem to end there.
            misleading = _count_near(line, others, self._radius + _CLEARANCE * self.unit)
            return 3 * (misleading + is_outside.sum()) + _count_near(line, centres, reach)

        best = min(map(self._trace, arcs), key=crowding)
        return np.where(_is_near(best, centres, reach)[:, None], np.nan, best)

    def place_text(self, places: Floats, size: Floats) -> tuple[int, bool]:
        """The first of the freest ``places``, and whether it is free."""
        boxes = self._boxes
        crowding = []
        for place in places[:, None]:
            hidden = _count_near(place, self._nodes, size + 0.7 * self._radius)
            hidden += _count_near(place, boxes[:, :2], boxes[:, 2:] + size)
            heads = _count_near(self._heads, place, size + _HEAD * self.unit)
            crowding.append(100 * hidden + 10 * heads + _count_near(self._lines, place, size))
        return int(np.argmin(crowding)), not min(crowding)

    def take(self, centres: Floats, sizes: Floats) -> None:
        """Mark the room of some texts."""
        self._boxes = np.vstack([self._boxes, np.hstack([centres, sizes])])

    def take_line(self, arc: Arc) -> None:
        """Mark the room of a line that cannot move."""
        self._lines = np.vstack([self._lines, self._trace(arc)])

    def clear_texts(self) -> None:
        """Forget the texts, to place them anew."""
        self._boxes = self._boxes[:0]

    def _trace(self, arc: Arc) -> Floats:
        n_points = int(np.linalg.norm(arc.end - arc.start) / self.unit / 4) + 2
        return arc.at(np.linspace(0, 1, n_points))

    def _head(self, line: Floats) -> Floats:
        from_end = np.linalg.norm(line - line[-1], axis=1)
        return line[[np.abs(from_end - self._radius - 2 * _HEAD * self.unit).argmin()]]


def _count_near(points: Floats, centres: Floats, reach: Floats | float) -> int:
    return int(np.sum(_is_near(points, centres, reach)))


def _is_near(points: Floats, centres: Floats, reach: Floats | float) -> Bools:
    """Which points lie in a box around any of the centres."""
    is_inside = np.all(np.abs(points[:, None] - centres) < reach, axis=2)
    return np.any(is_inside, axis=1)
