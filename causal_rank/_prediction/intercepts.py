"""Intercept correction (Clements and Hendry 1996): take off an error that keeps coming back.

The equation of a bursty series expects the mean burst at every step. After a long calm, that
constant is nearly all of its error.
"""

from typing import NamedTuple

import numpy as np

from .._cleaning.series import known
from .._typing import Floats, Ints

WINDOW = 50  # recent rows, whose errors are judged
_BIASED = 5.0  # standard errors of their mean, which a sound equation hardly ever reaches


class RecentErrors(NamedTuple):
    """By series and row."""

    bias: Floats  # what is taken to last of their mean: 0 for a sound equation
    variance: Floats  # infinite where there are too few

    def at(self, rows: Ints | slice) -> "RecentErrors":
        return RecentErrors(self.bias[:, rows], self.variance[:, rows])

    def calm(self, fitted_variance: Floats) -> Floats:
        """The share of the fitted variance that the errors still have, up to all of it."""
        return np.minimum(self.variance, fitted_variance) / (fitted_variance + 1e-300)


def recent_errors(errors: Floats, position: Ints) -> RecentErrors:
    """For each row and one more, from the errors before it in its trial."""
    parts = np.array([~np.isnan(errors), known(errors), known(errors) ** 2])
    totals = np.pad(parts, [(0, 0), (0, 0), (WINDOW + 1, 0)]).cumsum(axis=2)
    count, total, squares = totals[..., WINDOW:] - totals[..., :-WINDOW]
    is_judged = np.r_[False, position >= WINDOW - 1] & (count > WINDOW / 2)
    count = np.maximum(count, 1)
    mean = total / count
    variance = np.where(is_judged, np.maximum(squares / count - mean**2, 0), np.inf)
    # The non-negative garrote: 0 up to the threshold, and nearly the whole mean far beyond it.
    share = np.maximum(mean**2 - _BIASED**2 * variance / count, 0) / (mean**2 + 1e-300)
    return RecentErrors(mean * share, variance)
