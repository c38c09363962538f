"""Which logs a response is better without.

Skewed noise alone makes a log likelier, and the log then bends a straight link. What tells the two
cases apart is the size of the noise: it grows with the level only where effects are proportional.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata

from .._cleaning.series import standardise
from .._constants import FEWEST_FOR_LINK
from .._typing import Bools, Floats

_DEPENDENT = 3.0  # standard errors from which the size of the noise is taken to follow the level
_UNMISTAKABLE = 6.0  # standard errors. Weights fitted to a heavy tail feign up to about 4
_STRETCH = 25  # rows at least, of like level, that share a median
_MOST_STRETCHES = 100
_FAR_EVENER = 0.5  # times the dependence under the log. Noise that lies between keeps its log


def needless_logs(growth: Floats, links: Bools, dependence: Callable[[Bools], Floats]) -> Bools:
    """``dependence`` gives each series' `level_dependence`, in a fit without some of the logs."""
    is_logged = growth != 0
    none = np.zeros_like(is_logged)
    logged = dependence(none)
    # Noise that is additive shrinks under a log as the level leaves the log's origin.
    is_suspect = np.sign(growth) * logged < -_DEPENDENT
    if not is_suspect.any():
        return none
    plain = dependence(is_logged & (is_suspect | _drive(links, is_suspect)))
    is_even = np.abs(plain) < np.maximum(_FAR_EVENER * np.abs(logged), _DEPENDENT)
    is_additive = is_suspect & is_even
    # A straight link needs its source without a log too, unless that has its own reason for one.
    is_proportional = np.abs(plain) > np.maximum(np.abs(logged), _UNMISTAKABLE)
    is_needed = is_proportional | _drive(links, is_logged & ~is_additive)
    return is_additive | (is_logged & _drive(links, is_additive) & ~is_needed)


def level_dependence(levels: Floats, residuals: Floats) -> Floats:
    """For each series, how its residuals' size ranks with its fitted level, in standard errors."""
    scores = np.zeros(len(levels))
    for s, (fitted, errors) in enumerate(zip(levels - residuals, residuals, strict=True)):
        rows = ~np.isnan(fitted)
        if rows.sum() >= FEWEST_FOR_LINK:
            scores[s] = _trend_in_size(errors[rows][fitted[rows].argsort()])
    return scores


def _trend_in_size(errors: Floats) -> float:
    """Sizes count from the median of a stretch, so that a fit that is a little off shows none."""
    stretches = np.array_split(errors, min(len(errors) // _STRETCH, _MOST_STRETCHES))
    sizes = np.concatenate([np.abs(each - np.median(each)) for each in stretches])
    places, ranks = standardise(np.array([np.arange(len(sizes)), rankdata(sizes)]))
    return float(places @ ranks / np.sqrt(len(sizes)))


def _drive(links: Bools, targets: Bools) -> Bools:
    """Which series drive any of the ``targets``."""
    return np.asarray(links[:, targets].any(axis=1))
