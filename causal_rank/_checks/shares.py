"""Find shares of a whole. One rises only as others fall, so unrelated amounts look linked."""

import numpy as np

from .._constants import FEWEST_FOR_RULE
from .._data.table import Names, list_columns
from .._tools.warnings import warn
from .._typing import Floats, Ints

_WHOLES = (1.0, 100.0)  # of fractions and of percentages
_FEWEST_SHARES = 3  # two that fill a whole are copies of each other
_MOST_SUM_VARIANCE = 0.5  # of the steps of a sum of shares, over that of independent series
_LEAST_OVERFLOW = 0.01  # of the rows, in which independent series would exceed the whole
_MOST_SPREAD = 0.02  # the SD of a sum over its mean, where only rounding moves it
_MOST_EXTREME = 0.9  # of the values. With more at 0 or the whole, the series are dummies
_SHUFFLES = 8


def warn_of_shares(columns: Ints, names: Names, are_all: bool) -> None:
    """Warn of shares, which either ``are_all`` the parts of their whole, or leave some out."""
    seen = "their sum is constant" if are_all else "their sum nears a whole and never passes it"
    drop = "drop one column, as a copy of the rest hides their links, and " * are_all
    warn(
        f"X seems to hold shares of a whole in {list_columns(names, columns)}: {seen}. One share "
        "rises only as others fall, so shares have links that their amounts do not, also when one "
        f"is left out. Fit the amounts, or their logarithms. If they are unknown, {drop}read any "
        "link among the shares as possibly made by the whole."
    )


def fill_a_whole(series: Floats) -> bool:
    """Whether ``series``, which are collinear, are all the parts of a constant sum."""
    parts = _complete_rows(series)
    if len(parts) < _FEWEST_SHARES or parts.size == 0 or parts.min() < 0:
        return False
    total = parts.sum(axis=0)
    if total.max() == 0 or not _cancel(series):
        return False
    is_constant = np.std(total / total.max()) < _MOST_SPREAD
    return bool(is_constant and not _are_dummies(parts, total.max()))


def find_some_shares(series: Floats) -> Ints:
    """The positions of fractions or percentages that leave out a small part of their whole."""
    least = np.fmin.reduce(series, axis=1)
    most = np.fmax.reduce(series, axis=1)
    for whole in _WHOLES:
        members = np.flatnonzero((least >= 0) & (most <= whole))
        if len(members) > 1 and _is_capped(series[members], whole):
            return members
    return np.empty(0, dtype=np.int64)


def _is_capped(series: Floats, whole: float) -> bool:
    """Whether the sum stays within ``whole``, as it would not if the series were independent."""
    parts = _complete_rows(series)
    if parts.size == 0 or parts.sum(axis=0).max() > whole:
        return False
    if _are_dummies(parts, whole) or not _cancel(series):
        return False
    rng = np.random.default_rng(0)
    sums = [rng.permuted(parts, axis=1).sum(axis=0) for _ in range(_SHUFFLES)]
    return bool(np.mean(np.greater(sums, whole)) > _LEAST_OVERFLOW)


def _cancel(series: Floats) -> bool:
    """Whether the steps offset each other. Levels would do so by chance, wherever they trend."""
    steps = _complete_rows(np.diff(series))
    if steps.shape[1] < FEWEST_FOR_RULE or not steps.any():
        return False
    steps = steps / np.abs(steps).max()
    return bool(steps.sum(axis=0).var() < _MOST_SUM_VARIANCE * steps.var(axis=1).sum())


def _are_dummies(parts: Floats, whole: float) -> bool:
    return bool(np.isin(parts, [0, whole]).mean() > _MOST_EXTREME)


def _complete_rows(series: Floats) -> Floats:
    return series[:, ~np.isnan(series).any(axis=0)]
