"""The regimes along their axis, and the links that act in each."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results import unwrap
from .._typing import Floats
from ._style import GREY, SIGNS, axes, plain_text, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS = 20
_ROOM_FOR_TEXT = 0.07  # of the axis


def plot_regimes(regimes: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the regimes over time, or over the values of ``by``, and each link where it acts.

    A link's bar has the colour of its sign, a thickness that follows its effect, and its slope in
    that regime. Links that change come first, in bold, and at most 20 are shown. Grey bands are the
    90% intervals of the change points.

    Parameters
    ----------
    regimes : RegimeDetector
        A fitted one.
    ax : matplotlib.axes.Axes or None, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import RegimeDetector
    >>> from causal_rank.plot import plot_regimes
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> X[501:, 1] += X[500:-1, 0]
    >>> plot_regimes(RegimeDetector().fit(X)).get_title()
    '2 regimes, in which 1 link changes'
    """
    regimes = unwrap(regimes, "change_points_")
    timeline = regimes._timeline_
    ends = ["source", "target"]
    links = pd.concat([regimes.changes_[ends], regimes.edges_[ends]]).drop_duplicates()
    shown = list(links.head(_MOST_LINKS).itertuples(index=False, name=None))
    ax = axes(ax, (8, 1.9 + 0.33 * len(shown)))
    places, unit = time_axis(ax, timeline.edges)
    spells = np.column_stack([places[:-1], np.diff(places)])

    def draw(regime: int, row: int, height: float, colour: str, text: str, ink: str) -> None:
        own = spells[timeline.regimes == regime]
        ax.broken_barh(own, (row - height / 2, height), color=colour, linewidth=0)
        _write(ax, own, np.ptp(places), row, text, ink)

    for regime in range(regimes.n_regimes_):
        shade = 0.9 - 0.6 * regime / max(regimes.n_regimes_ - 1, 1)
        draw(regime, -1, 0.8, str(shade), str(regime), "black" if shade > 0.5 else "white")
    signs = set()
    for edge in regimes.edges_.itertuples():
        if (link := (edge.source, edge.target)) in shown:
            height = 0.45 + 0.4 * np.sqrt(max(edge.effect, 0) / regimes.edges_["effect"].max())
            slope = "" if np.isnan(edge.slope) else f"{edge.slope:.2g}"
            draw(edge.regime, shown.index(link), height, SIGNS[edge.sign][0], slope, "white")
            signs.add(edge.sign)
    for sign in sorted(signs, reverse=True):
        ax.fill([], [], color=SIGNS[sign][0], label=SIGNS[sign][1])
    for low, high in time_axis(ax, timeline.intervals)[0].reshape(-1, 2):
        ax.axvspan(low, high, color=GREY, alpha=0.2, linewidth=0)

    names = ["regime", *(f"{source} → {target}" for source, target in shown)]
    ax.set_yticks(range(-1, len(shown)), names, **plain_text(names))
    n_changes = len(regimes.changes_)
    for label in ax.get_yticklabels()[1 : 1 + n_changes]:
        label.set_fontweight("bold")
    ax.set(xlim=(places[0], places[-1]), ylim=(len(shown) - 0.4, -1.6))
    ax.set_xlabel(timeline.name + f" ({unit})" * bool(unit), **plain_text([timeline.name]))
    change = "1 link changes" if n_changes == 1 else f"{n_changes} links change"
    title = f"{regimes.n_regimes_} regimes, in which {change}"
    title = title if regimes.n_regimes_ > 1 else f"One regime (p = {regimes.pvalue_:.2g})"
    ax.set_title(title + f" (first {len(shown)} shown)" * (len(links) > len(shown)))
    if signs:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _write(ax: "Axes", spells: Floats, span: float, row: int, text: str, ink: str) -> None:
    """In the longest of some spells, if that has room."""
    start, length = spells[spells[:, 1].argmax()]
    if length > _ROOM_FOR_TEXT * span * len(text) / 5:
        ax.text(start + length / 2, row, text, color=ink, ha="center", va="center", size="small")
