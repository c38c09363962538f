"""Each subject's own slopes, beside the typical ones."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._network.report import positions
from .._results import unwrap
from ._style import BLUE, GREY, VERMILION, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS = 30
_GOLDEN = 0.618  # steps that spread the dots evenly, with no pattern and no random draws


def plot_subjects(network: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a row for each link that is typical or varies, with a dot for each subject's slope.

    A typical link has its slope and 90% interval in black. The dots are shrunk towards that, so
    they coincide where subjects do not differ. At most 30 links are shown.

    Parameters
    ----------
    network : MultilevelNetwork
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
    >>> from causal_rank import MultilevelNetwork
    >>> from causal_rank.plot import plot_subjects
    >>> X, person = np.random.default_rng(0).normal(size=(2000, 2)), np.repeat(range(20), 100)
    >>> X[1:, 1] += person[1:] / 20 * X[:-1, 0]
    >>> plot_subjects(MultilevelNetwork().fit(X, groups=person)).get_title()
    '1 typical and 1 varying link, in 20 subjects'
    """
    network = unwrap(network, "slopes_")
    ends = ["source", "target"]
    varying = network.varying_[ends].assign(varies=True)
    links = pd.concat([network.edges_, varying]).groupby(ends, sort=False, as_index=False).first()
    shown = links.head(_MOST_LINKS)
    ax = axes(ax, (6.5, 1.9 + 0.33 * len(shown)))
    sources, targets = (positions(shown[end], network.series_names_) for end in ends)
    slopes = network.slopes_[:, sources, targets]
    rows = np.arange(len(shown))
    heights = rows + 0.6 * (np.arange(len(slopes))[:, None] * _GOLDEN % 1 - 0.5)
    varies = shown["varies"].notna().to_numpy()

    ax.axvline(0, color=GREY, linewidth=0.8)
    for some, colour, label in (varies, VERMILION, "varies"), (~varies, BLUE, "not shown to vary"):
        if some.any():
            dots = slopes[:, some].ravel(), heights[:, some].ravel()
            ax.scatter(*dots, s=10, color=colour, alpha=0.5, linewidths=0, label=label)
    if len(network.edges_):
        ax.hlines(rows, shown["low"], shown["high"], color="black", linewidth=2)
        ax.plot(shown["slope"], rows, "D", color="black", markersize=5, label="typical")
    names = [f"{source} → {target}" for source, target in shown[ends].itertuples(index=False)]
    ax.set_yticks(rows, names, **plain_text(names))
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    ax.set_xlabel("each subject's slope")
    ax.set_title(
        f"{len(network.edges_)} typical and {len(varying)} varying link{'s' * (len(varying) != 1)}"
        f", in {len(slopes)} subjects" + f" (first {len(shown)})" * (len(links) > len(shown))
    )
    if len(shown):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
