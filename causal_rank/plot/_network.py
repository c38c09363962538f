"""The network as arrows."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._extras import import_extra
from .._parameters import check_flag
from .._results import read_same_step, read_stability, read_truth, unwrap
from .._typing import Floats, Ints
from ._style import BLUE, GREEN, GREY, VERMILION, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY = 12  # series; with more, names run along the spokes and arrows keep inside the ring
_MOST_LABELS = 20  # of frequencies; more would hide the arrows
_STYLES: dict[str, dict[str, Any]] = {
    "found": {"color": BLUE, "linestyle": "solid"},
    "false": {"color": VERMILION, "linestyle": "solid"},
    "missed": {"color": GREY, "linestyle": (0, (3, 3))},
}
_TIE: dict[str, Any] = {"color": GREEN, "linestyle": (0, (1, 1.5)), "zorder": 0.5}
_FAINTEST = 0.2  # the opacity of a link that never returns


class _Arc(NamedTuple):
    start: Floats
    end: Floats
    bend: float  # to the right of the line, as a share of its length


def plot_network(
    detector: Any,
    *,
    true_adjacency: Any = None,
    stability: Any = None,
    same_step: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the links found as arrows, whose width grows with the effect.

    If any link has a delay other than 0, each arrow is labelled with its delay, or for the
    forecast measure with its strongest lag.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector.
    true_adjacency : array-like of bool, shape (n_series, n_series), default=None
        A known network, against which false and missed links are marked.
    stability : DataFrame, default=None
        The table of `~causal_rank.link_stability`. Links fade as their frequency falls. If there
        are at most 20, each is also labelled with it.
    same_step : bool, default=False
        Whether to join the pairs of ``same_step_`` by dotted lines, which have no direction.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_network
    >>> X, truth = make_coupled_henon(random_state=0)
    >>> ax = plot_network(NetworkCausalityDetector(random_state=0).fit(X), true_adjacency=truth)
    """
    detector = unwrap(detector, "adjacency_matrix_")
    names, found = detector.series_names_, detector.adjacency_matrix_
    truth = found if true_adjacency is None else read_truth(true_adjacency, len(names))
    frequency = None if stability is None else read_stability(stability, names)
    check_flag("same_step", same_step)
    ties = read_same_step(detector) if same_step else None
    side = float(np.clip(3.6 + 0.16 * len(names), 4, 12))
    margin = 0.16 * max(len(str(name)) for name in names)  # inches, for the names
    ax = axes(ax, (side + margin, side + margin * (len(names) > _MANY)))
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    ax.set_axis_off()
    first_angle = np.pi if len(names) == 2 else np.pi / 2
    angles = first_angle - np.arange(len(names)) * 2 * np.pi / len(names)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    diameter = float(np.clip(240 / len(names), 5, 16))  # in points, as are the widths
    _draw_nodes(ax, names, points, diameter)

    widest, strongest = 1 + diameter / 5, max(detector.effect_[found].max(initial=0), 1e-12)
    has_delays, has_lags = bool(detector.delay_[found].any()), hasattr(detector, "lags_")
    for i, j in np.argwhere(found | truth):
        kind = ("found" if truth[i, j] else "false") if found[i, j] else "missed"
        width = 0.8 + (widest - 0.8) * detector.effect_[i, j] / strongest if found[i, j] else 1.0
        arc = _Arc(points[i], points[j], _bend(points[i], points[j], len(names)))
        style, texts = _STYLES[kind], [str(detector.delay_[i, j] + has_lags)] * has_delays
        if found[i, j] and frequency is not None:
            style = style | {"alpha": _opacity(frequency[i, j])}
            texts += [f"{frequency[i, j]:.0%}"] * int(found.sum() <= _MOST_LABELS)
        _draw_arrow(ax, arc, width, diameter / 2 + 2, style)
        if found[i, j] and texts:
            _label_arrow(ax, arc, " · ".join(texts))

    line = import_extra("matplotlib.lines").Line2D
    keys = []
    if found.any():
        keys.append(line([], [], color=BLUE, linewidth=widest, label=f"{strongest:.2g} nats"))
    if true_adjacency is not None:
        keys += [line([], [], label=kind, **_STYLES[kind]) for kind in ("false", "missed")]
    if frequency is not None and found.any():
        keys += [
            line([], [], color=BLUE, linewidth=2, alpha=_opacity(share), label=label)
            for share, label in [(1.0, "returns in 100%"), (0.25, "returns in 25%")]
        ]
    if ties is not None:
        keys.append(line([], [], **_draw_ties(ax, points, *ties, widest)))
    meaning = "lags, in steps" if has_lags else "delays; 0 is the next step"
    title = f"numbers are {meaning}" if has_delays else None
    title = title if found.any() else "no link found"
    ax.legend(
        handles=keys,
        title=title,
        ncols=3 if frequency is None and ties is None else 2,
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
    )
    return ax


def _draw_nodes(ax: "Axes", names: list[Any], points: Floats, diameter: float) -> None:
    """Names stand outside the ring; if they are many, along its spokes."""
    ax.scatter(
        points[:, 0], points[:, 1], s=diameter**2, color="white", edgecolors="black", zorder=3
    )
    style = {"fontsize": np.clip(300 / len(names), 5, 11), **plain_text(names)}
    for name, (x, y) in zip(names, points.round(9), strict=True):
        place: dict[str, Any]
        if len(names) > _MANY:
            turn = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
            place = {"ha": "right" if x < 0 else "left", "va": "center", "rotation": turn}
        else:
            ha = "center" if abs(x) < 0.3 else "right" if x < 0 else "left"
            place = {"ha": ha, "va": "center" if abs(y) < 0.3 else "top" if y < 0 else "bottom"}
        offset = (diameter / 2 + 4) * x, (diameter / 2 + 4) * y
        ax.annotate(
            str(name),
            (x, y),
            offset,
            textcoords="offset points",
            rotation_mode="anchor",
            **place,
            **style,
        )


def _draw_arrow(
    ax: "Axes", arc: _Arc, width: float, clearance: float, style: dict[str, Any]
) -> None:
    arrow = import_extra("matplotlib.patches").FancyArrowPatch(
        arc.start,
        arc.end,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={arc.bend}",
        mutation_scale=8 + 2.5 * width,
        linewidth=width,
        shrinkA=clearance,
        shrinkB=clearance,
        joinstyle="miter",
        **style,
    )
    ax.add_patch(arrow)


def _draw_ties(
    ax: "Axes", points: Floats, first: Ints, second: Ints, correlation: Floats, widest: float
) -> dict[str, Any]:
    """Straight lines, which the bent arrows leave free. Return how the legend shows them."""
    strength = np.abs(correlation)
    if len(strength) == 0:
        return _TIE | {"label": "same step: none"}
    segments = np.stack([points[first], points[second]], axis=1)
    widths = 0.6 + (widest - 0.6) * strength / strength.max()
    lines = import_extra("matplotlib.collections").LineCollection
    ax.add_collection(lines(segments, linewidths=widths, **_TIE))
    return _TIE | {"linewidth": widest, "label": f"same step, |r| = {strength.max():.2f}"}


def _opacity(frequency: float) -> float:
    return _FAINTEST + (1 - _FAINTEST) * frequency


def _label_arrow(ax: "Axes", arc: _Arc, text: str) -> None:
    dx, dy = arc.end - arc.start
    x, y = (arc.start + arc.end) / 2 + arc.bend / 2 * np.array([dy, -dx])
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    ax.text(x, y, text, ha="center", va="center", fontsize=8, bbox=box)


def _bend(start: Floats, end: Floats, n_series: int) -> float:
    """The two directions of a pair bend differently, so that both show."""
    length = float(np.linalg.norm(end - start))
    if n_series <= _MANY or length > 1.5:
        return 0.14
    # Bending outward would cross the nodes in between, so one direction bends further in.
    is_clockwise = start[0] * end[1] < start[1] * end[0]
    return 0.14 + 0.2 / length if is_clockwise else -0.08 / length
