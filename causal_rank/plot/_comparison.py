"""Each link's slope under each condition."""

from typing import Any

import numpy as np

from .._results import unwrap
from ._style import GREY, MANY, VERMILION, new_panels, plain_text


def plot_comparison(comparison: Any) -> np.ndarray:
    """Draw each link's slope in each condition, with its 90% interval.

    Links that differ come first, in colour and with their q-value. One that changes only its lag
    or its curve may have equal slopes. At most 12 links are shown.

    Parameters
    ----------
    comparison : NetworkComparison
        A fitted comparison.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each link shown.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkComparison
    >>> from causal_rank.plot import plot_comparison
    >>> X, y = np.random.default_rng(0).normal(size=(1000, 2)), np.repeat(["off", "on"], 500)
    >>> X[501:, 1] += X[500:-1, 0]
    >>> len(plot_comparison(NetworkComparison().fit(X, y)))
    1
    """
    comparison = unwrap(comparison, "differences_")
    links = list(comparison.edges_.groupby(["source", "target"], sort=False))
    qvalues = comparison.differences_["qvalue"].tolist()  # of the first links
    panels = new_panels(max(min(len(links), MANY), 1))
    for i, (ax, ((source, target), rows)) in enumerate(zip(panels, links, strict=False)):
        differs = i < len(qvalues)
        places = np.arange(len(rows))
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.vlines(places, rows.low, rows.high, color=VERMILION if differs else GREY)
        ax.plot(places, rows.slope, "o", color=VERMILION if differs else GREY)
        names = rows.condition.map(str).tolist()
        text = plain_text([source, target, *names])
        ax.set_xticks(places, names, rotation=90 * (sum(map(len, names)) > 30), **text)
        ax.set_xlim(-0.5, len(rows) - 0.5)
        verdict = f"differs, q = {qvalues[i]:.1g}" if differs else "no difference shown"
        ax.set_title(f"{source} → {target}\n{verdict}", fontsize="medium", **text)
    figure = panels[0].figure
    figure.supylabel("slope, with 90% interval", fontsize="medium")
    figure.suptitle(f"Differences: {len(qvalues)} of {len(links)}" if links else "no link found")
    return panels
