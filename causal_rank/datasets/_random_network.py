"""Sparse random networks with nonlinear links."""

import numpy as np

from .._tools.docs import fill_doc
from .._tools.parameters import check_integer, check_number, draw_seed
from .._typing import Bools, Floats, Seed
from ._disturbances import draw_drift, draw_outliers

_TRANSIENT = 200  # steps of burn-in, which are discarded
# Saturating, rectifying and even. All are bounded, so loops cannot blow up.
_SHAPES = (
    lambda x: 1.5 * np.tanh(x),
    lambda x: 3 * np.tanh(np.maximum(x, 0) / 1.5) - 1,
    lambda x: 2 - 3 * np.exp(-(x**2) / 2),
)


@fill_doc
def make_random_network(
    n_times: int = 2000,
    n_series: int = 12,
    *,
    n_links: int | None = None,
    coupling: float = 1.0,
    max_delay: int = 1,
    drift: float = 0.0,
    outliers: float = 0.0,
    outlier_size: float = 30.0,
    random_state: Seed = None,
) -> tuple[Floats, Bools]:
    """Simulate noisy autoregressive series joined by random nonlinear links.

    Each series keeps 0.2 to 0.6 of its last value and receives Gaussian noise of SD 1. Each link
    has a random sign, weight, delay and shape: saturating, rectifying or even. Loops may occur.

    Parameters
    ----------
    n_times : int, default=2000
        The number of rows.
    n_series : int, default=12
        The number of series.
    n_links : int or None, default=None
        The number of links. None gives as many as there are series.
    coupling : float, default=1.0
        Scales all links. At 1, a link contributes about as much as the noise.
    max_delay : int, default=1
        Delays are drawn from 0 to ``max_delay``. A link with delay ``d`` acts after ``d + 1``
        steps, as with the estimators' ``delay``.
    drift : float, default=0.0
        The strength of the drift, as in `add_drift`.
    outliers : float, default=0.0
        The share of the recorded values that get a spike.
    outlier_size : float, default=30.0
        The size of a spike, in SDs of the series without drift.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the network, the noise and the disturbances.

    {system}

    Examples
    --------
    >>> from causal_rank.datasets import make_random_network
    >>> X, truth = make_random_network(500, 6, n_links=4, random_state=0)
    >>> X.shape, int(truth.sum())
    ((500, 6), 4)
    """
    n_times = check_integer("n_times", n_times, 1)
    n_series = check_integer("n_series", n_series, 2)
    pairs = np.argwhere(~np.eye(n_series, dtype=bool))
    n_links = check_integer("n_links", n_series if n_links is None else n_links, 0, len(pairs))
    coupling = check_number("coupling", coupling, 0)
    max_delay = check_integer("max_delay", max_delay, 0)
    drift = check_number("drift", drift, 0)
    outliers = check_number("outliers", outliers, 0, 1)
    outlier_size = check_number("outlier_size", outlier_size, 0)
    rng = np.random.default_rng(draw_seed(random_state))

    sources, targets = rng.choice(pairs, n_links, replace=False).T
    lags = 1 + rng.integers(max_delay + 1, size=n_links)
    shapes = rng.integers(len(_SHAPES), size=n_links)
    weights = coupling * rng.uniform(0.7, 1.1, n_links) * rng.choice([-1, 1], n_links)
    memory = rng.uniform(0.2, 0.6, n_series)

    X = rng.standard_normal((max_delay + 1 + _TRANSIENT + n_times, n_series))
    for t in range(max_delay + 1, len(X)):
        inputs = np.choose(shapes, [shape(X[t - lags, sources]) for shape in _SHAPES])
        X[t] += memory * X[t - 1] + np.bincount(targets, weights * inputs, n_series)
    X = X[-n_times:]
    truth = np.zeros((n_series, n_series), dtype=bool)
    truth[sources, targets] = coupling > 0
    return X + draw_drift(X, drift, rng) + draw_outliers(X, outliers, outlier_size, rng), truth
