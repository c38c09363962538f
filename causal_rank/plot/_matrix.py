"""The network as a matrix of effects."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results import read_signs, unwrap
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from .._tools.parameters import check_flag
from ._style import BLUE, ORANGE, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@fill_doc
def plot_matrix(detector: Any, *, sign: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Colour each ordered pair by its effect, and mark the links found with a dot.

    Rows are sources, and columns are targets.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector.
    sign : bool, default=False
        Whether links that lower their target are orange, and each link is marked with its sign.
    {ax}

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
    check_flag("sign", sign)
    names = [str(name) for name in detector.series_names_]
    side = float(np.clip(3.2 + 0.16 * len(names), 3.6, 12))
    is_crowded = len(names) * max(map(len, names)) > 30
    margin = 0.08 * max(map(len, names))  # inches, for the names
    ax = axes(ax, (side + 1 + margin, side + margin * is_crowded))
    effects = np.ma.masked_array(detector.effect_, np.eye(len(names), dtype=bool))
    ax.set_facecolor("0.8")  # shows through on the diagonal
    largest = max(effects.max(), 1e-3)
    diameter = np.clip(170 / len(names), 3, 10)
    sources, targets = np.nonzero(detector.adjacency_matrix_)
    if sign:
        signs = read_signs(detector)
        colours = import_extra("matplotlib.colors")
        shades = colours.LinearSegmentedColormap.from_list("", [ORANGE, "white", BLUE])
        image = ax.imshow(effects * signs, cmap=shades, vmin=-largest, vmax=largest)
        ax.figure.colorbar(image, ax=ax, label="effect (nats), times its sign", shrink=0.8)
        both_ways = np.ma.masked_where(~detector.adjacency_matrix_ | (signs != 0), effects)
        ax.imshow(both_ways, cmap="Greys", vmin=0, vmax=2 * largest)
        for source, target in np.argwhere(detector.adjacency_matrix_).tolist():
            mark = "±+\N{MINUS SIGN}"[signs[source, target]]
            ax.text(target, source, mark, ha="center", va="center", fontsize=1.4 * diameter)
    else:
        image = ax.imshow(effects, cmap="Blues", vmin=0, vmax=largest)
        extend = "min" if effects.min() < 0 else "neither"
        ax.figure.colorbar(image, ax=ax, label="effect (nats)", shrink=0.8, extend=extend)
        ax.scatter(targets, sources, s=diameter**2, color="white", edgecolors="black")
    style = {"fontsize": np.clip(260 / len(names), 4, 10), **plain_text(names)}
    ax.set_xticks(range(len(names)), names, rotation=90 * is_crowded, **style)
    ax.set_yticks(range(len(names)), names, **style)
    ax.set(xlabel="target", ylabel="source")
    ax.set_title(f"{'signs' if sign else 'dots'} mark the links found", fontsize="medium")
    return ax
