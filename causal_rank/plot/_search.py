"""The scores of a grid search."""

from collections import defaultdict
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._results import unwrap
from .._tools.docs import fill_doc
from ._style import PALETTE, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@fill_doc
def plot_search(search: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean test score of each candidate, with its SD over the folds, and ring the best.

    The parameter with the most values runs along the axis, and each combination of the others has
    a line.

    Parameters
    ----------
    search : GridSearchCV
        A fitted search with one scorer, over any parameters.
    {ax}

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from causal_rank import PTERVEstimator
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_search
    >>> X, _ = make_coupled_henon(3000, random_state=0)
    >>> grid = {"m": [2, 3], "tau": [1, 2, 3]}
    >>> search = GridSearchCV(PTERVEstimator(test=None), grid, cv=TimeSeriesSplit(2)).fit(X)
    >>> plot_search(search).get_xlabel()
    'tau'
    """
    results = unwrap(search, "cv_results_").cv_results_
    if "mean_test_score" not in results:
        raise ValueError("The search has several scorers: fit it with one, or with the default.")
    scores = results["mean_test_score"]
    spreads = results["std_test_score"]
    keys = list(dict.fromkeys(key for candidate in results["params"] for key in candidate))
    settings = {key: [str(one.get(key, "default")) for one in results["params"]] for key in keys}
    along = max(keys, key=lambda key: len(set(settings[key])), default="")
    values = settings.pop(along, [""])
    ticks = list(dict.fromkeys(values))
    varied = [key for key in settings if len(set(settings[key])) > 1]
    lines = defaultdict(list)
    for i in range(len(scores)):
        lines[", ".join(f"{_short(key)}={settings[key][i]}" for key in varied)].append(i)

    ax = axes(ax, (6.5, 3.8))
    x = np.array([ticks.index(value) for value in values], dtype=float)
    styles = zip(lines.items(), cycle(PALETTE), cycle("os^Dv<>P"), strict=False)
    for rank, ((name, members), colour, marker) in enumerate(styles):
        x[members] += 0.25 * (rank - (len(lines) - 1) / 2) / len(lines)  # so that bars stay apart
        points = x[members], scores[members], spreads[members]
        ax.errorbar(*points, color=colour, marker=marker, elinewidth=0.8, label=name or None)
    if not np.isnan(scores).all():
        best = np.nanargmax(scores)
        ax.plot(x[best], scores[best], "ko", markersize=14, fillstyle="none", label="best")
    ax.set_xticks(range(len(ticks)), ticks, **plain_text(ticks))
    ax.set(xlabel=_short(along), ylabel="mean test score")
    legend = ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=1 + len(lines) // 14
    )
    for text in legend.get_texts():
        text.set(**plain_text(lines))
    return ax


def _short(parameter: str) -> str:
    """``m`` for ``detector__estimator__m``."""
    return parameter.rpartition("__")[2]
