"""Pictures of fitted estimators. They need the extra ``plot``.

Each function also takes a pipeline that ends in the estimator, draws on ``ax`` or on a new figure,
and returns the Axes.
"""

from ._matrix import plot_matrix
from ._network import plot_network
from ._null import plot_null
from ._search import plot_search
from ._windows import plot_windows

__all__ = ["plot_matrix", "plot_network", "plot_null", "plot_search", "plot_windows"]
