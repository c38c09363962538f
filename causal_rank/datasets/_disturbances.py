"""What recordings suffer from: slow drift and outliers."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._data.table import read_table
from .._tools.parameters import check_integer, check_number, draw_seed
from .._typing import Floats, Seed


def add_drift(
    X: Any, drift: float = 1.0, *, window: int = 100, random_state: Seed = None
) -> Floats:
    """Add the paper's stochastic drift, a smoothed random walk, to each series.

    Parameters
    ----------
    X : array-like of shape (n_times, n_series)
        The series, which are left unchanged.
    drift : float, default=1.0
        The SD of the walk's steps, as a multiple of the series' SD.
    window : int, default=100
        The order of the moving average that smooths the walk.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the walks.

    Returns
    -------
    ndarray of shape (n_times, n_series)
        The series with drift.

    Examples
    --------
    >>> from causal_rank.datasets import add_drift, make_coupled_henon
    >>> X, _ = make_coupled_henon(random_state=0)
    >>> bool(add_drift(X, random_state=0).std() > 3 * X.std())
    True
    """
    drift = check_number("drift", drift, 0)
    window = check_integer("window", window, 1)
    series, _ = read_table(X)
    # A stream of its own, so that the seed that made X may be used again here.
    rng = np.random.default_rng([draw_seed(random_state), 1])
    return series.T + draw_drift(series.T, drift, rng, window)


def draw_drift(X: Floats, drift: float, rng: np.random.Generator, window: int = 100) -> Floats:
    """A smoothed random walk for each column, with steps of ``drift`` times its SD."""
    walks = rng.standard_normal((len(X) + window, X.shape[1])).cumsum(axis=0)
    smooth = uniform_filter1d(walks, window, axis=0)[window // 2 :][: len(X)]
    return drift * np.nanstd(X, axis=0) * smooth


def draw_outliers(X: Floats, share: float, size: float, rng: np.random.Generator) -> Floats:
    """Spikes of ``size`` times each column's SD and of either sign, in a ``share`` of the cells."""
    signs = rng.choice([-1.0, 1.0], X.shape)
    return (rng.random(X.shape) < share) * signs * size * X.std(axis=0)
