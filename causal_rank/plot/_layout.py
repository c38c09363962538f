"""Where the series of a network go: along its flow if it has one, and otherwise on a ring."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._typing import Floats, Ints
from ._style import MANY

_MOST_BACKWARDS = 0.1  # of the links' total strength, in a network that still counts as a flow


class Layout(NamedTuple):
    """A point for each series, and the figure that suits them."""

    points: Floats
    is_flow: bool
    size: tuple[float, float]  # in inches
    limits: tuple[tuple[float, float], tuple[float, float]]

    @property
    def unit(self) -> float:
        """The size of a typographic point, with room for the legend."""
        return float(np.max(np.ptp(self.limits, axis=1) / np.subtract(self.size, [0, 0.7]))) / 72

    def grown_to(self, limits: tuple[tuple[float, float], tuple[float, float]]) -> "Layout":
        """With wider limits, on a figure that keeps the scale."""
        growth = np.ptp(limits, axis=1) - np.ptp(self.limits, axis=1)
        width, height = self.size + growth / self.unit / 72
        return self._replace(size=(width, height), limits=limits)

    def bends(self, source: int, target: int) -> list[float]:
        """The bends that an arrow may have, best first. Both directions of a pair show."""
        start = self.points[source]
        end = self.points[target]
        length = float(np.linalg.norm(end - start))
        if self.is_flow:
            swerves = np.outer(np.arange(1, 9), [0.2, -0.2]).ravel() / length
            return [0.05 if end[0] > start[0] else 0.2, *swerves[np.abs(swerves) < 0.6]]
        if len(self.points) <= MANY or length > 1.5:
            return [0.14, 0.07, 0.22, 0.3] if len(self.points) <= MANY else [0.14]
        # Bending outward would cross the nodes in between, so one direction bends further in.
        is_clockwise = start[0] * end[1] < start[1] * end[0]
        return [0.14 + 0.2 / length if is_clockwise else -0.08 / length]


def lay_out(strengths: Floats, name_length: int) -> Layout:
    """``strengths`` is [source, target], and 0 where there is no link."""
    order = _upstream_first(strengths)
    ordered = strengths[np.ix_(order, order)]
    if len(order) > 2 and np.tril(ordered).sum() < _MOST_BACKWARDS * ordered.sum():
        forwards = np.zeros(strengths.shape, dtype=bool)
        forwards[np.ix_(order, order)] = np.triu(ordered) > 0
        return _flow(forwards, order, name_length)
    return _ring(strengths, name_length)


def _upstream_first(strengths: Floats) -> list[int]:
    """A greedy order with little strength against it (Eades, Lin and Smyth, 1993)."""
    left = list(range(len(strengths)))
    first = list[int]()
    last = list[int]()
    while left:
        among = strengths[np.ix_(left, left)]
        into = among.sum(axis=0)
        out_of = among.sum(axis=1)
        if into.all() and not out_of.all():
            last.insert(0, left.pop(out_of.argmin()))
        else:
            first.append(left.pop(np.argmax(out_of - into) if into.all() else into.argmin()))
    return first + last


def _flow(forwards: np.ndarray, order: list[int], name_length: int) -> Layout:
    """Columns by the longest path. In each, series move towards their neighbours' height."""
    column: Ints = np.zeros(len(order), dtype=np.int64)
    for series in order:
        column[series] = column[forwards[:, series]].max(initial=-1) + 1
    for series in order[::-1]:  # move each source up to just before its nearest target
        if forwards[series].any():
            column[series] = column[forwards[series]].min() - 1
    linked = (forwards | forwards.T).astype(float)
    height = -np.arange(len(order), dtype=float)
    for _ in range(8):
        for members in (np.flatnonzero(column == c) for c in range(column.max() + 1)):
            pull = (linked[members] @ height + 0.1 * height[members]) / (
                linked[members].sum(1) + 0.1
            )
            height[members] = pull.argsort(kind="stable").argsort() - (len(members) - 1) / 2
    n_columns = column.max() + 1
    n_rows = np.bincount(column).max()
    if linked.sum() > 3 * len(order):  # staggered and spread out, so that long links show
        height = (height + 0.25 * (-1) ** column) * max(1, 0.7 * n_columns / n_rows)
    across = max(1.2, 0.085 * name_length, 0.15 * n_rows)  # steep arrows would cross the names
    points = np.column_stack(
        [across * column, height * min(0.8 + 0.4 * (len(order) > MANY), 12 / n_rows)]
    )
    left, bottom = points.min(axis=0)
    right, top = points.max(axis=0)
    limits = (left - across / 2, right + across / 2), (bottom - 0.7, top + 0.6)
    width, tall = np.ptp(limits, axis=1) * min(1, 14 / np.ptp(limits[0]))
    return Layout(points, True, (max(width, 4), tall + 0.7), limits)


def _ring(strengths: Floats, name_length: int) -> Layout:
    k = len(strengths)
    place = np.arange(k)
    if k > MANY:  # neighbours in the network become neighbours on the ring
        place = reverse_cuthill_mckee(csr_array(strengths + strengths.T), True).argsort()
    angles = (np.pi if k == 2 else np.pi / 2) - place * 2 * np.pi / k
    side = float(np.clip(3.6 + 0.16 * k, 4, 12))
    margin = 0.16 * name_length
    size = side + margin, side + margin * (k > MANY)
    return Layout(np.c_[np.cos(angles), np.sin(angles)], False, size, ((-1.3, 1.3), (-1.3, 1.3)))
