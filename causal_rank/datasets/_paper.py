"""The systems of Kugiumtzis (2013)."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from .._tools.docs import fill_doc
from .._tools.parameters import check_integer, check_number, draw_seed
from .._typing import Bools, Floats, Seed
from ._disturbances import draw_drift

_TRANSIENT = 1000  # steps of burn-in, which are discarded
_ORBITS = 100  # starting points that are tried, since an orbit of the Hénon maps may diverge


@fill_doc
def make_coupled_henon(
    n_times: int = 1024,
    n_series: int = 3,
    *,
    coupling: float = 0.2,
    drift: float = 0.0,
    random_state: Seed = None,
) -> tuple[Floats, Bools]:
    """Simulate a chain of Hénon maps, in which each inner map is driven by both neighbours.

    Parameters
    ----------
    n_times : int, default=1024
        The number of rows.
    n_series : int, default=3
        The number of maps, at least 3. The two at the ends run freely.
    coupling : float, default=0.2
        The paper's C, from 0 to 1.
    drift : float, default=0.0
        The strength of the drift, as in `add_drift`. The paper uses 1.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the starting point and the drift.

    {system}

    Examples
    --------
    >>> from causal_rank.datasets import make_coupled_henon
    >>> X, truth = make_coupled_henon(random_state=0)
    >>> truth.astype(int)
    array([[0, 1, 0],
           [0, 0, 0],
           [0, 1, 0]])
    """
    n_times = check_integer("n_times", n_times, 1)
    n_series = check_integer("n_series", n_series, 3)
    coupling = check_number("coupling", coupling, 0, 1)
    drift = check_number("drift", drift, 0)
    rng = np.random.default_rng(draw_seed(random_state))
    truth = np.eye(n_series, k=1, dtype=bool) | np.eye(n_series, k=-1, dtype=bool)
    truth[:, [0, -1]] = False
    for _ in range(_ORBITS):
        X = _henon_orbit(rng.uniform(0, 0.5, (2, n_series)), n_times, coupling)
        if np.isfinite(X).all():
            return X + draw_drift(X, drift, rng), truth & (coupling > 0)
    raise ValueError(f"Every orbit escaped with coupling={coupling}. Use a weaker coupling.")


def _henon_orbit(start: Floats, n_times: int, coupling: float) -> Floats:
    X = np.empty((_TRANSIENT + n_times, start.shape[1]))
    X[:2] = start
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(2, len(X)):
            mixed = X[t - 1].copy()
            mixed[1:-1] = 0.5 * coupling * (mixed[:-2] + mixed[2:]) + (1 - coupling) * mixed[1:-1]
            X[t] = 1.4 - mixed**2 + 0.3 * X[t - 2]
    return X[_TRANSIENT:]


@fill_doc
def make_coupled_lorenz(
    n_times: int = 4096,
    n_series: int = 3,
    *,
    coupling: float = 2.0,
    sampling_time: float = 0.01,
    drift: float = 0.0,
    random_state: Seed = None,
) -> tuple[Floats, Bools]:
    """Simulate a chain of Lorenz systems, each driving the next, and observe their x.

    Parameters
    ----------
    n_times : int, default=4096
        The number of rows.
    n_series : int, default=3
        The number of systems.
    coupling : float, default=2.0
        The paper's C.
    sampling_time : float, default=0.01
        The time between rows. The default is the paper's; links are far clearer at 0.05.
    drift : float, default=0.0
        The strength of the drift, as in `add_drift`.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the starting point and the drift.

    {system}

    Examples
    --------
    >>> from causal_rank.datasets import make_coupled_lorenz
    >>> X, truth = make_coupled_lorenz(500, random_state=0)
    >>> X.shape, int(truth.sum())
    ((500, 3), 2)
    """
    n_times = check_integer("n_times", n_times, 1)
    n_series = check_integer("n_series", n_series, 2)
    coupling = check_number("coupling", coupling, 0)
    sampling_time = check_number("sampling_time", sampling_time, 0, strict=True)
    drift = check_number("drift", drift, 0)
    rng = np.random.default_rng(draw_seed(random_state))

    def velocity(_: float, point: Floats) -> list[float]:
        systems = point.reshape(-1, 3).tolist()  # plain floats are faster than such short arrays
        driver = systems[0][0]
        rates: list[float] = []
        for x, y, z in systems:
            rates += 10 * (y - x) + coupling * (driver - x), x * (28 - z) - y, x * y - 8 / 3 * z
            driver = x
        return rates

    times = 20 + sampling_time * np.arange(n_times)  # after a transient
    start = rng.normal([0, 0, 25], 8, (n_series, 3)).ravel()
    X = solve_ivp(velocity, (0, times[-1]), start, t_eval=times, rtol=1e-5).y[::3].T
    return X + draw_drift(X, drift, rng), np.eye(n_series, k=1, dtype=bool) & (coupling > 0)


def make_common_driver(
    n_times: int = 1024,
    *,
    a: float = 2.0,
    b: float = -1.0,
    c: float = 0.0,
    d: float = 0.8,
    drift: float = 0.0,
    random_state: Seed = None,
) -> tuple[Floats, Bools]:
    """Simulate the paper's linear example, in which z drives both x and y.

    With Gaussian noise of SD 1, 2 and 1::

        x(t) = a z(t) + noise
        y(t) = b z(t) + c x(t-1) + noise
        z(t) = d z(t-1) + noise

    Parameters
    ----------
    n_times : int, default=1024
        The number of rows.
    a, b : float, default=2.0 and -1.0
        How strongly z drives x and y.
    c : float, default=0.0
        How strongly x drives y. By default it does not.
    d : float, default=0.8
        The memory of z, between -1 and 1.
    drift : float, default=0.0
        The strength of the drift, as in `add_drift`.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the noise and the drift.

    Returns
    -------
    X : ndarray of shape (n_times, 3)
        The series x, y and z.
    true_adjacency : ndarray of bool, shape (3, 3)
        ``[i, j]`` means that series ``i`` drives series ``j``.

    Examples
    --------
    >>> from causal_rank.datasets import make_common_driver
    >>> make_common_driver(c=1, random_state=0)[1].astype(int)
    array([[0, 1, 0],
           [0, 0, 0],
           [1, 1, 0]])
    """
    n_times = check_integer("n_times", n_times, 1)
    a = check_number("a", a)
    b = check_number("b", b)
    c = check_number("c", c)
    d = check_number("d", d, -1, 1, strict=True)
    drift = check_number("drift", drift, 0)
    rng = np.random.default_rng(draw_seed(random_state))
    noise = rng.standard_normal((3, _TRANSIENT + n_times))
    z = lfilter([1], [1, -d], noise[2])
    x = a * z + noise[0]
    y = b * z + c * np.roll(x, 1) + 2 * noise[1]
    X = np.column_stack([x, y, z])[_TRANSIENT:]
    return X + draw_drift(X, drift, rng), np.array([[0, c, 0], [0, 0, 0], [a, b, 0]]) != 0
