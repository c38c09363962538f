"""Hidden factors, in a row under the network, with pale lines to the series that they move."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._constants import CLEAR
from .._tools.extras import import_extra
from .._typing import Floats
from ._layout import Layout
from ._room import Arc, Room
from ._style import PURPLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SHARE = 1 / 3  # of a factor's largest loading, for another to count as clear
_MOST_LINES = 48  # shared among the factors; more would hide the links
_BENDS = 0.0, *np.outer(np.arange(1, 9), [0.04, -0.04]).ravel()  # best first
_LINES_OPACITY = 0.35
_LINES_ZORDER = 0.2  # under everything else
_NAME_SIZE = 9
# In typographic points.
_NODE_SIDE = 10
_SPACING = 66  # at least, between two factors
_ROOM_ABOVE = 20  # of the row, for the lines to fan out
_ROOM_BELOW = 38  # for a name of two lines


class FactorRow(NamedTuple):
    """Where the factors stand, and the layout that has grown to hold them."""

    points: Floats
    layout: Layout


def read_clear_loadings(detector: Any) -> Floats:
    """The size of each loading, as [factor, series]. It is 0 if minor, or within chance."""
    if not hasattr(detector, "factors_") or detector.factors_.empty:
        return np.empty((0, len(detector.series_names_)))
    sizes = np.abs(detector.factors_.to_numpy(dtype=float).T)
    is_beyond_chance = sizes * np.sqrt(detector.n_samples_used_.max()) > CLEAR
    is_major = sizes >= _LEAST_SHARE * sizes.max(axis=1, keepdims=True)
    return np.where(is_beyond_chance & is_major, sizes, 0)


def place_factors(layout: Layout, n_factors: int, overhang: float) -> FactorRow:
    """The series stay where they are. Their names reach ``overhang`` points below the lowest."""
    if not n_factors:
        return FactorRow(np.empty((0, 2)), layout)
    unit = layout.unit
    (left, right), (bottom, top) = layout.limits
    widening = max(n_factors * _SPACING * unit - (right - left), 0) / 2
    left -= widening
    right += widening
    across = left + (right - left) * (np.arange(n_factors) + 0.5) / n_factors
    height = min(bottom, layout.points[:, 1].min() - overhang * unit) - _ROOM_ABOVE * unit
    points = np.column_stack([across, np.full(n_factors, height)])
    return FactorRow(points, layout.grown_to(((left, right), (height - _ROOM_BELOW * unit, top))))


def draw_factors(ax: "Axes", row: FactorRow, loadings: Floats, room: Room) -> None:
    """Call it last, since its lines give way to all that is drawn."""
    style: dict[str, Any] = {"marker": "D", "color": PURPLE, "edgecolors": "black", "zorder": 3}
    ax.scatter(row.points[:, 0], row.points[:, 1], s=_NODE_SIDE**2, **style)
    limits = np.array(row.layout.limits)
    most = max(_MOST_LINES // len(loadings), 1)
    lines = []
    widths = []
    for number, (point, sizes) in enumerate(zip(row.points, loadings, strict=True), 1):
        n_clear = np.count_nonzero(sizes)
        shown = np.argsort(-sizes, kind="stable")[: min(n_clear, most)]
        for series in shown:
            arcs = [Arc(point, row.layout.points[series], bend) for bend in _BENDS]
            lines.append(room.route(series, arcs, limits))
            widths.append(0.3 + 1.2 * sizes[series])
        name = f"factor {number}" + f"\ntop {most} of {n_clear}" * int(n_clear > most)
        _draw_name(ax, name, point)
    collection = import_extra("matplotlib.collections").LineCollection
    ax.add_collection(
        collection(
            lines, linewidths=widths, color=PURPLE, alpha=_LINES_OPACITY, zorder=_LINES_ZORDER
        )
    )


def _draw_name(ax: "Axes", name: str, point: Floats) -> None:
    style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": _NAME_SIZE, "style": "italic"}
    ax.annotate(name, tuple(point), (0, -_NODE_SIDE - 1), textcoords="offset points", **style)
