"""Simulated systems whose links are known.

Every ``make_*`` function returns ``(X, true_adjacency)``. ``X`` has shape (n_times, n_series), and
``true_adjacency[i, j]`` means that series ``i`` drives series ``j``.
"""

from ._disturbances import add_drift
from ._paper import make_common_driver, make_coupled_henon, make_coupled_lorenz
from ._random_network import make_random_network

__all__ = [
    "add_drift",
    "make_common_driver",
    "make_coupled_henon",
    "make_coupled_lorenz",
    "make_random_network",
]
