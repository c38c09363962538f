"""The arrow of a link, filled or hollow."""

from typing import TYPE_CHECKING, Any

from .._tools.extras import import_extra
from ._room import Arc
from ._style import BLUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TENTATIVE_OPACITY = 0.55  # a thin line has no room to be hollow
_OUTLINE = 0.7  # of a hollow arrow, in typographic points
_HOLLOW_ZORDER = 0.9  # so that its white core never cuts a filled arrow
_HEAD_SCALE = 8  # of a line without width
_GRADED_HEAD_SCALE = 11  # large enough to show whether it is hollow


def draw_arrow(
    ax: "Axes",
    arc: Arc,
    width: float,
    clearance: float,
    style: dict[str, Any],
    is_firm: bool | None,
) -> None:
    """``is_firm`` is None for a link without a confidence."""
    arrow = import_extra("matplotlib.patches").FancyArrowPatch(
        arc.start,
        arc.end,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={arc.bend}",
        mutation_scale=(_HEAD_SCALE if is_firm is None else _GRADED_HEAD_SCALE) + 2.5 * width,
        linewidth=width,
        shrinkA=clearance,
        shrinkB=clearance,
        joinstyle="miter",
        **style,
    )
    if is_firm is not None and not is_firm:
        arrow.set(facecolor="white", path_effects=_hollow(width), zorder=_HOLLOW_ZORDER)
    ax.add_patch(arrow)


def firmness_keys(is_faded: bool) -> list[Any]:
    """The legend's entries for a firm and a tentative arrow."""
    line = import_extra("matplotlib.lines").Line2D
    style = {"color": BLUE, "marker": ">", "markersize": 7, "linewidth": 1.2}
    tint = import_extra("matplotlib.colors").to_rgba(BLUE, TENTATIVE_OPACITY if is_faded else 1)
    hollow = style | {"color": tint, "markerfacecolor": "white"}
    return [line([], [], label="firm", **style), line([], [], label="tentative", **hollow)]


def _hollow(width: float) -> list[Any]:
    """A white core inside the line, so that the outer width still tells the effect."""
    effects = import_extra("matplotlib.patheffects")
    core = width - 2 * _OUTLINE
    if core <= 0:
        return []
    return [effects.Normal(), effects.Stroke(linewidth=core, foreground="white", alpha=1)]
