"""Pictures of fitted estimators. They need the extra ``plot``.

Each function also takes a pipeline that ends in the estimator, draws on ``ax`` or on a new figure,
and returns the Axes. Those with several panels make their own figure, and return an array of Axes.
"""

from ._comparison import plot_comparison
from ._forecast import plot_forecast, plot_response
from ._link import plot_link, plot_null
from ._matrix import plot_matrix
from ._network import plot_network
from ._regimes import plot_regimes
from ._search import plot_search
from ._spectra import plot_spectra
from ._subjects import plot_subjects
from ._windows import plot_windows

__all__ = [
    "plot_comparison",
    "plot_forecast",
    "plot_link",
    "plot_matrix",
    "plot_network",
    "plot_null",
    "plot_regimes",
    "plot_response",
    "plot_search",
    "plot_spectra",
    "plot_subjects",
    "plot_windows",
]
