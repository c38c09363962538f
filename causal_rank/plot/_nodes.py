"""The series of a network, and their names."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Floats
from ._layout import Layout
from ._room import Arc, Room
from ._style import MANY, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_SIDES = np.array([(0, 1), (0, -1), (-1, 0), (1, 0), (-1, 1), (1, 1), (-1, -1), (1, -1)])


def draw_nodes(
    ax: "Axes", names: list[Any], layout: Layout, diameter: float, room: Room, strengths: Floats
) -> tuple[dict[tuple[int, int], Arc], list["Annotation"]]:
    """Names stand beside a flow's nodes, or outside the ring.

    Return the links' arcs, which avoid the names, and the names as drawn.
    """
    points = layout.points
    fontsize = _name_size(len(names))
    ax.scatter(
        points[:, 0], points[:, 1], s=diameter**2, color="white", edgecolors="black", zorder=3
    )
    sizes = np.array([room.size_of(str(name), fontsize) for name in names])
    gap = diameter / 2 + 3
    room.take(points + [0, 1] * (sizes + gap * room.unit) * layout.is_flow, sizes * layout.is_flow)
    arcs = {}
    for i, j in sorted(np.argwhere(strengths).tolist(), key=lambda link: -strengths[*link]):
        choices = [Arc(points[i], points[j], bend) for bend in layout.bends(i, j)]
        arcs[i, j] = room.place_arc((i, j), choices, np.array(layout.limits))
    room.clear_texts()

    texts = []
    for name, point, size in zip(names, points.round(9), sizes, strict=True):
        outward = point
        turn = 0.0
        if layout.is_flow:
            places = point + _SIDES * (size + gap * room.unit)
            best = room.place_text(places, size)[0]
            room.take(places[best], size)
            outward = _SIDES[best]
        x, y = _alignment(outward)
        if _has_spokes(layout):
            x = -1 if point[0] < 0 else 1
            y = 0
            turn = np.degrees(np.arctan2(*point[::-1])) + 180 * (x < 0)
        text = ax.annotate(
            str(name),
            tuple(point),
            tuple((gap + 1) * outward),
            textcoords="offset points",
            ha=("center", "left", "right")[int(x)],
            va=("center", "bottom", "top")[int(y)],
            rotation=turn,
            rotation_mode="anchor",
            fontsize=fontsize,
            **plain_text(names),
        )
        texts.append(text)
    return arcs, texts


def name_overhang(layout: Layout, name_length: int) -> float:
    """How far names along a ring's spokes reach beyond it, in typographic points."""
    return _has_spokes(layout) * _name_size(len(layout.points)) * (0.64 * name_length + 1)


def protect_ring_names(texts: list["Annotation"], layout: Layout, room: Room) -> None:
    """Mark their room, which only lines from outside would cross. A flow's names have theirs."""
    if layout.is_flow:
        return
    fontsize = _name_size(len(texts))
    for text, point in zip(texts, layout.points, strict=True):
        size = room.size_of(text.get_text(), fontsize)
        start = point + np.multiply(text.get_position(), room.unit)
        if _has_spokes(layout):  # a slanted name is a row of small squares
            centres = start + np.arange(size[1], 2 * size[0], size[1])[:, None] * point
            room.take(centres, np.full(centres.shape, size[1]))
        else:
            room.take(start + _alignment(point) * size, size)


def _alignment(outward: Floats) -> Floats:
    """The side of its anchor on which a text lies: -1, 0 or 1, across and up."""
    return np.sign(outward) * (np.abs(outward) >= 0.3)


def _has_spokes(layout: Layout) -> bool:
    return not layout.is_flow and len(layout.points) > MANY


def _name_size(n_series: int) -> float:
    return float(np.clip(300 / n_series, 5, 11))
