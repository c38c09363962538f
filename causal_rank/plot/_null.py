"""One link against its null distribution."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.table import find_column
from .._docs import fill_doc
from .._results import unwrap
from ._style import BLUE, VERMILION, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@fill_doc
def plot_null(estimator: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw what the statistic would be with no link, and the observed value.

    Parameters
    ----------
    estimator : pair estimator
        One that was fitted with a test.
    {ax}

    Examples
    --------
    >>> from causal_rank import PTERVEstimator
    >>> from causal_rank.datasets import make_coupled_henon
    >>> from causal_rank.plot import plot_null
    >>> X, _ = make_coupled_henon(random_state=0)
    >>> ax = plot_null(PTERVEstimator(random_state=0).fit(X))
    """
    estimator = unwrap(estimator, "null_distribution_")
    null, names = estimator.null_distribution_, estimator.series_names_
    if len(null) == 0:
        raise ValueError("The estimator was fitted with test=None: name a test and fit again.")
    ax = axes(ax, (5.5, 3.4))
    test = getattr(estimator, "test", "forecast")
    test = test if isinstance(test, str) else "own surrogates"
    margin = 0.0 if np.ptp(null) > 1e-9 else 1e-3  # equal values still get a visible bar
    limits = null.min() - margin, null.max() + margin
    n_bins = int(np.clip(np.sqrt(len(null)), 5, 30))
    ax.hist(
        null, n_bins, range=limits, density=True, color=BLUE, alpha=0.75, label=f"no link ({test})"
    )
    observed = f"observed, p = {estimator.pvalue_:.2g}"
    ax.axvline(estimator.statistic_, color=VERMILION, linewidth=2, label=observed)
    ends = [names[find_column(names, getattr(estimator, end), end)] for end in ("source", "target")]
    ax.set_title("{} → {}".format(*ends), **plain_text([*ends, "→"]))
    ax.set(xlabel="statistic (nats)", ylabel="density")
    ax.locator_params(axis="x", nbins=6)
    ax.margins(y=0.35)
    ax.legend(loc="upper center", framealpha=1)
    return ax
