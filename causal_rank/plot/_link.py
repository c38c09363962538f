"""One link in detail: its lags, its curve, and its null distribution."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.table import find_column
from .._effects.profile import profile
from .._results import tester_for, unwrap
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from ._style import BLUE, GREY, SIGNS, VERMILION, axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000


@single_threaded_blas()
def plot_link(
    detector: Any, X: Any, source: Hashable, target: Hashable, *, groups: Any = None
) -> np.ndarray:
    """Draw the weight of each lag of a link, and the target's response to the source.

    Both come from the target's selected model, whatever the measure, in the data's units and with
    90% bands. The dots are the partial residuals. If a trend or cycles were removed from the
    source, the axis shows what is left, about its mean.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector.
    X : array-like or DataFrame of shape (n_times, n_series)
        The series, usually those of ``fit``.
    source, target : int or column name
        The link. If the pair is no link, the picture says so, and shows its best-fitting terms.
    groups : array-like of shape (n_times,), default=None
        Trials, as in ``fit``.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Those of the lags, and those of the response.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector
    >>> from causal_rank.plot import plot_link
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> X[2:, 1] += np.tanh(2 * X[:-2, 0])
    >>> detector = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
    >>> plot_link(detector, X, 0, 1)[1].get_xlabel()
    '0 at lag 2'
    """
    fitted, tester, _ = tester_for(detector, X, groups, None)
    names = fitted.series_names_
    i = find_column(names, source, "source")
    j = find_column(names, target, "target")
    if i == j or {i, j} & tester.policy.degenerate:
        raise ValueError(
            f"source={source!r} and target={target!r} can have no link: name two different series "
            "that are neither constant, monotonic nor exactly periodic."
        )
    if (nodes := tester.recording.nodes) and nodes.has_members[[i, j]].any():
        fitted, tester, _ = tester_for(detector, X, groups, "plot_link, which draws one curve,")
    regression, model = tester.model_with(i, j)
    link = profile(regression, model, i)

    figure, panels = import_extra("matplotlib.pyplot").subplots(
        1, 2, figsize=(8.5, 3.4), width_ratios=[2, 3], layout="constrained"
    )
    left, right = panels
    slopes, margins = link.slopes
    text = plain_text([names[i], names[j]])
    colours = [SIGNS[1 if slope > 0 else -1][0] for slope in slopes]
    left.bar(link.lags, slopes, yerr=margins, color=colours, width=0.7)
    if np.any(link.sizes > 2 * np.abs(slopes) + link.sizes.max() / 10):
        left.bar(link.lags, link.sizes, fill=False, width=0.7, label="up or down")
        left.legend(frameon=False)
    left.axhline(0, color=GREY, linewidth=0.8)
    left.set_xlim(min(link.lags[0], 1) - 0.8, max(link.lags[-1], 3) + 0.8)
    left.xaxis.get_major_locator().set_params(integer=True)
    left.set_xlabel("lag, in steps")
    left.set_ylabel(f"{names[j]} for one unit of {names[i]}", **text)

    every = slice(None, None, len(link.points[0]) // _MOST_POINTS + 1)
    right.scatter(*(values[every] for values in link.points), s=5, color=GREY, alpha=0.3, lw=0)
    low, curve, high = link.curve
    right.fill_between(link.grid, low, high, color=BLUE, alpha=0.3, lw=0)
    right.plot(link.grid, curve, color=BLUE)
    right.set_xlabel(f"{names[i]} at lag {link.lag}", **text)
    right.set_ylabel(f"change in {names[j]}", **text)
    verdict = "" if fitted.adjacency_matrix_[i, j] else " (no link found)"
    figure.suptitle(f"{names[i]} → {names[j]}{verdict}", **text)
    return np.asarray(panels)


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
    null = estimator.null_distribution_
    names = estimator.series_names_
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
