"""The network as arrows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results import read_same_step, read_signs, read_stability, read_truth, unwrap
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from .._tools.parameters import check_flag
from .._typing import Floats, Ints
from ._arrows import TENTATIVE_OPACITY, draw_arrow, firmness_keys
from ._confidence import read_firm
from ._factors import draw_factors, place_factors, read_clear_loadings
from ._layout import lay_out
from ._nodes import draw_nodes, name_overhang, protect_ring_names
from ._room import Arc, Room
from ._style import BLUE, GREEN, GREY, SIGNS, VERMILION, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 20  # of lags and frequencies; more would hide the arrows
_STYLES: dict[str, dict[str, Any]] = {
    "found": {"color": BLUE, "linestyle": "solid"},
    "false": {"color": VERMILION, "linestyle": "solid"},
    "missed": {"color": GREY, "linestyle": (0, (3, 3))},
    "contemporaneous": {"color": GREEN, "linestyle": (0, (1, 1.5)), "zorder": 0.5},
}
_LABEL_SIZE = 8
_LEAST_STRENGTH = 1e-12  # above 0, so that a link with no effect is still laid out and drawn


@fill_doc
def plot_network(
    detector: Any,
    *,
    true_adjacency: Any = None,
    stability: Any = None,
    same_step: bool = False,
    sign: bool = False,
    factors: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the links found as arrows, whose width grows with the effect.

    A network that flows one way is laid out from left to right, and any other as a ring. If any
    link has a delay other than 0, up to 20 arrows, the strongest, are labelled with their delays,
    or for the forecast measure with their strongest lags.

    If the detector has a ``confidence_``, firm links (above 0.8) are filled arrows, and tentative
    ones are hollow and pale. With ``stability``, fading shows the frequency alone.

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
    sign : bool, default=False
        Whether to colour the links by their sign: blue raises the target, orange lowers it, and
        black does both.
    factors : bool, default=True
        Whether to draw the hidden factors of ``factors_``, if any, as diamonds under the network.
        Pale lines join each to the series whose loading is beyond chance and at least a third of
        its largest. Where those are too many, it shows the strongest, and says so.
    {ax}

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_network
    >>> X, truth = make_coupled_henon(random_state=0)
    >>> ax = plot_network(NetworkCausalityDetector(random_state=0).fit(X), true_adjacency=truth)
    """
    detector = unwrap(detector, "adjacency_matrix_")
    names = detector.series_names_
    found = detector.adjacency_matrix_
    truth = found if true_adjacency is None else read_truth(true_adjacency, len(names))
    frequency = None if stability is None else read_stability(stability, names)
    check_flag("same_step", same_step)
    contemporaneous = read_same_step(detector) if same_step else None
    check_flag("sign", sign)
    signs = read_signs(detector) if sign else None
    check_flag("factors", factors)
    loadings = read_clear_loadings(detector) if factors else np.empty((0, len(names)))
    firm = read_firm(detector)
    strengths = np.where(found, detector.effect_.clip(_LEAST_STRENGTH), 0)
    with_missed = strengths + _LEAST_STRENGTH * truth
    name_length = max(len(str(name)) for name in names)
    layout = lay_out(with_missed, name_length)
    factor_row = place_factors(layout, len(loadings), name_overhang(layout, name_length))
    points = layout.points
    ax = axes(ax, factor_row.layout.size)
    xlim, ylim = factor_row.layout.limits
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()
    diameter = float(np.clip(240 / len(names), 5, 16))  # in points, as are the widths
    room = Room(points, diameter / 2, layout.unit)
    if contemporaneous is not None:
        for first, second in zip(*contemporaneous[:2], strict=True):
            room.take_line(Arc(points[first], points[second], 0))
    arcs, name_texts = draw_nodes(ax, names, layout, diameter, room, with_missed)

    widest = 1 + diameter / 5
    strongest = max(detector.effect_[found].max(initial=0), _LEAST_STRENGTH)
    has_delays = bool(detector.delay_[found].any())
    has_lags = hasattr(detector, "lags_")
    is_dense = found.sum() > _MOST_LABELS
    weakest = np.sort(strengths, axis=None)[-_MOST_LABELS:][0]
    labels = {}
    for i, j in np.argwhere(found | truth):
        kind = ("found" if truth[i, j] else "false") if found[i, j] else "missed"
        width = 0.8 + (widest - 0.8) * detector.effect_[i, j] / strongest if found[i, j] else 1.0
        style = _STYLES[kind]
        is_firm = bool(firm[i, j]) if firm is not None and found[i, j] else None
        texts = [str(detector.delay_[i, j] + has_lags)] * has_delays
        if kind == "found" and signs is not None:
            style = style | {"color": SIGNS[signs[i, j]][0]}
        if found[i, j] and frequency is not None:
            style = style | {"alpha": _opacity(frequency[i, j])}
            texts += [f"{frequency[i, j]:.0%}"] * int(not is_dense)
        elif is_firm is not None:
            style = style | {"alpha": 1.0 if is_firm else TENTATIVE_OPACITY}
        elif found[i, j] and is_dense:  # fade the weak links
            style = style | {"alpha": 0.35 + 0.65 * strengths[i, j] / strongest}
        draw_arrow(ax, arcs[i, j], width, diameter / 2 + 2, style, is_firm)
        if found[i, j] and texts and strengths[i, j] >= weakest:
            labels[i, j] = " · ".join(texts)
    for link in sorted(labels, key=lambda link: -strengths[link] * is_dense):
        size = room.size_of(labels[link], _LABEL_SIZE)
        places = arcs[link].beside(size + widest / 3 * room.unit)
        best, is_free = room.place_text(places, size)
        if is_free or not is_dense:
            room.take(places[best], size)
            style = {"ha": "center", "va": "center", "fontsize": _LABEL_SIZE}
            ax.text(places[best, 0], places[best, 1], labels[link], **style)
    if len(loadings):
        protect_ring_names(name_texts, layout, room)
        draw_factors(ax, factor_row, loadings, room)

    line = import_extra("matplotlib.lines").Line2D
    keys = []
    if found.any():
        keys.append(line([], [], color=BLUE, linewidth=widest, label=f"{strongest:.2g} nats"))
    if firm is not None:
        keys += firmness_keys(is_faded=frequency is None)
    if signs is not None:
        shown = [SIGNS[one] for one in SIGNS if one in signs[found]]
        keys += [line([], [], color=colour, label=label) for colour, label in shown]
    if true_adjacency is not None:
        keys += [line([], [], label=kind, **_STYLES[kind]) for kind in ("false", "missed")]
    if frequency is not None and found.any():
        keys += [
            line([], [], color=BLUE, linewidth=2, alpha=_opacity(share), label=label)
            for share, label in [(1.0, "returns in 100%"), (0.25, "returns in 25%")]
        ]
    if contemporaneous is not None:
        keys.append(line([], [], **_draw_same_step(ax, points, *contemporaneous, widest)))
    meaning = "lags, in steps" if has_lags else "delays; 0 is the next step"
    meaning += ", -1 the same" * bool(not has_lags and detector.delay_[found].min(initial=0) < 0)
    meaning += ", of the strongest links" * bool(is_dense)
    title = f"numbers are {meaning}" if has_delays else None if found.any() else "no link found"
    ax.legend(
        handles=keys,
        title=title,
        ncols=3 if frequency is None and contemporaneous is None else 2,
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
    )
    return ax


def _draw_same_step(
    ax: "Axes", points: Floats, first: Ints, second: Ints, correlation: Floats, widest: float
) -> dict[str, Any]:
    """Draw contemporaneous correlations as lines, and return their style for the legend."""
    strength = np.abs(correlation)
    style = _STYLES["contemporaneous"]
    if len(strength) == 0:
        return style | {"label": "same step: none"}
    segments = np.stack([points[first], points[second]], axis=1)
    widths = 0.6 + (widest - 0.6) * strength / strength.max()
    lines = import_extra("matplotlib.collections").LineCollection
    ax.add_collection(lines(segments, linewidths=widths, **style))
    return style | {"linewidth": widest, "label": f"same step, |r| = {strength.max():.2f}"}


def _opacity(frequency: float) -> float:
    """A link that never returns is still faintly seen."""
    return 0.2 + 0.8 * frequency
