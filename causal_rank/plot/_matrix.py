"""The network as a matrix of effects."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results import unwrap
from ._style import axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_matrix(detector: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Colour each ordered pair by its effect, and mark the links found with a dot.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector.
    ax : matplotlib.axes.Axes, default=None
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Rows are sources and columns are targets.

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_matrix
    >>> X, _ = make_coupled_henon(random_state=0)
    >>> plot_matrix(NetworkCausalityDetector(random_state=0).fit(X)).get_ylabel()
    'source'
    """
    detector = unwrap(detector, "adjacency_matrix_")
    names = [str(name) for name in detector.series_names_]
    side = float(np.clip(3.2 + 0.16 * len(names), 3.6, 12))
    is_crowded = len(names) * max(map(len, names)) > 30
    margin = 0.08 * max(map(len, names))  # inches, for the names
    ax = axes(ax, (side + 1 + margin, side + margin * is_crowded))
    effects = np.ma.masked_array(detector.effect_, np.eye(len(names), dtype=bool))
    ax.set_facecolor("0.8")  # shows through on the diagonal
    image = ax.imshow(effects, cmap="Blues", vmin=0, vmax=max(effects.max(), 1e-3))
    extend = "min" if effects.min() < 0 else "neither"
    ax.figure.colorbar(image, ax=ax, label="effect (nats)", shrink=0.8, extend=extend)

    sources, targets = np.nonzero(detector.adjacency_matrix_)
    diameter = np.clip(170 / len(names), 3, 10)
    ax.scatter(targets, sources, s=diameter**2, color="white", edgecolors="black")
    style = {"fontsize": np.clip(260 / len(names), 4, 10), **plain_text(names)}
    ax.set_xticks(range(len(names)), names, rotation=90 * is_crowded, **style)
    ax.set_yticks(range(len(names)), names, **style)
    ax.set(xlabel="target", ylabel="source")
    ax.set_title("dots mark the links found", fontsize="medium")
    return ax
