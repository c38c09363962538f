"""Screen the series on a small sample, so that ordinary ones skip the costlier checks.

Each threshold here flags more series than the full check does, so screening should hide nothing.
"""

from collections.abc import Sequence

import numpy as np

from .._data.recording import Recording
from .excerpts import stretches, windows
from .fills import RULES, TOLERANCES
from .shares import find_some_shares
from .smoothness import CIRCLES, LEAST_INNOVATION, ORDER, PERSISTENT_STEPS, WRAPPING_STEP, wraps

_SIZES = 1e-200, 1e200  # of sums of squares that have neither vanished nor overflowed
_FEW_WINDOWS = 64  # in the sample of `is_ordinary`
_MANY_WINDOWS = 256  # in that of `is_freely_varying`, which looks for rarer rows
_MOST_IMBALANCE = 0.4  # |rises - falls| over all moves. With more, a series may be a total
_LEAST_EIGENVALUE = 0.1  # of the steps' correlation matrix. With less, series may be collinear


def is_ordinary(recording: Recording, columns: Sequence[int]) -> bool:
    """Whether no series can be a total, a smooth signal, an angle, a share or a copy."""
    sample = windows(recording, columns, ORDER + 2, _FEW_WINDOWS)
    if sample is None or 3 * len(columns) > sample.shape[2] * (ORDER + 1):
        return False
    with np.errstate(all="ignore"):
        lagged = sample[:, 1:] - sample[:, :-1]
        steps = lagged.reshape(len(columns), -1)
        products = steps @ steps.T
    variances = products.diagonal()
    if not _SIZES[0] < variances.min() <= variances.max() < _SIZES[1]:
        return False

    signs = np.sign(steps)
    moves = np.abs(signs)
    shared = moves @ moves.T
    if (np.abs(signs.sum(axis=1)) > _MOST_IMBALANCE * shared.diagonal()).any():
        return False
    if np.count_nonzero(np.abs(signs @ signs.T) == shared) > len(columns):  # a monotone pair
        return False
    unsigned = np.compress(sample.min(axis=(1, 2)) >= 0, columns)
    if len(unsigned) > 1 and len(find_some_shares(stretches(recording, unsigned).series)):
        return False
    sizes = np.abs(steps)
    for i, largest in enumerate(sizes.max(axis=1).tolist()):
        for turn in CIRCLES:
            if WRAPPING_STEP * turn < largest <= turn and wraps(sizes[i] / turn, 1):
                return False

    gram = lagged @ lagged.transpose(0, 2, 1)
    if (gram[:, 0, 1] > PERSISTENT_STEPS / 2 * gram[:, 0, 0]).any():
        return False
    try:  # a matrix has a Cholesky factor only if it is positive definite
        np.linalg.cholesky(products - _LEAST_EIGENVALUE * np.diag(variances))
        gram[:, -1, -1] *= 1 - 5 * LEAST_INNOVATION
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True


def is_freely_varying(recording: Recording, columns: Sequence[int]) -> bool:
    """Whether no series repeats values or looks interpolated, as after filling or clipping."""
    sample = windows(recording, columns, len(RULES[-1]), _MANY_WINDOWS)
    if sample is None:
        return False
    ordered = np.sort(sample[:, 0])
    if (ordered[:, 1:] == ordered[:, :-1]).any() or (sample[:, 1:] == sample[:, :-1]).any():
        return False
    errors = np.sort(np.abs(np.vstack([rule @ sample[:, : len(rule)] for rule in RULES])))
    # By chance, a share of rows about equal to its tolerance meets a rule.
    ranks = [1, round(3 * TOLERANCES[1] * sample.shape[2])]
    return bool((errors[:, ranks] > errors[:, [sample.shape[2] * 2 // 3]] * TOLERANCES).all())
