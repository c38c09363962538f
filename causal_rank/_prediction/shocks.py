"""The ways to say whose shock it is when the shocks of several series are correlated."""

from collections.abc import Callable

import numpy as np

from .._constants import ROUNDING
from .._typing import Floats


def _symmetric(correlation: Floats) -> Floats:
    """Independent shocks, of which none comes first."""
    variances, axes = np.linalg.eigh(correlation)
    return (axes * np.sqrt(variances.clip(0))) @ axes.T


def _generalized(correlation: Floats) -> Floats:
    """Each shock brings what is expected of the others, given it (Pesaran and Shin 1998)."""
    return correlation


def _cholesky(correlation: Floats) -> Floats:
    """Earlier columns come first. Unlike LAPACK's, it allows a shock that they determine."""
    root = np.zeros_like(correlation)
    for column in range(len(root)):
        left = correlation[column:, column] - root[column:] @ root[column]
        if left[0] > ROUNDING:
            root[column:, column] = left / np.sqrt(left[0])
    return root


# From the residuals' correlation to what each column's shock does to each row's residual, in SDs.
LOADINGS: dict[str, Callable[[Floats], Floats]] = {
    "symmetric": _symmetric,
    "generalized": _generalized,
    "cholesky": _cholesky,
}
