"""By how much uneven noise and autocorrelation make Wilks' test overstate the evidence."""

import numpy as np

from .._typing import Bools, Floats, Ints
from .basis import Basis
from .blocks import Partialled
from .evidence import inflation

_CANONICAL_PAIRS = 3
_SERIAL_LAGS = 20


def block_inflation(
    basis: Basis, rows: Bools, sums: Partialled, variables: Ints, terms: Ints, targets: Ints
) -> float:
    """For ``terms`` in the equations of ``targets``, which are places among the ``variables``."""
    n_rows = np.count_nonzero(rows)
    residuals, added = (
        basis.combine(variables, sums.whitened(each), rows) for each in (targets, terms)
    )
    if not (len(residuals) and len(added)):
        return 1.0
    given = np.vstack([variables[targets[0]], variables[variables[:, 0] < 0]])
    # Chance coincidences gather in the first canonical pairs, so each of those is judged alone.
    left, correlations, right = np.linalg.svd(residuals @ added.T, full_matrices=False)
    squares = correlations[:_CANONICAL_PAIRS] ** 2 + 1e-300
    factors = []
    for i, square in enumerate(squares):
        error, fitted = left[:, i] @ residuals, np.sqrt(square) * right[i] @ added
        factor = inflation(basis, given, rows, 0, error, fitted[None]).item()
        # A score test with White's variance, to which a few rows can add only so much. One
        # standard error of that variance is put down to chance.
        white = n_rows * error**2 @ fitted**2 / square - np.sqrt(8 / n_rows)
        factor = max(factor, white * -np.log1p(-min(square, 1 - 1e-12)) / square)
        factors.append(factor * _serial_inflation(error - fitted, fitted))
    of_first = squares.sum() / np.sum(squares / factors)
    if len(residuals) == 1:
        return float(of_first)
    # White's variance over the usual one, averaged over all pairs of directions.
    return float(max(of_first, n_rows * np.mean(residuals**2, 0) @ np.mean(added**2, 0)))


def _serial_inflation(errors: Floats, fitted: Floats) -> float:
    """Bartlett's, since equations that share their terms leave some autocorrelation in each."""
    lags = range(1, _SERIAL_LAGS + 1)
    first, second = (
        [x[lag:] @ x[:-lag] / (x @ x + 1e-300) for lag in lags] for x in (errors, fitted)
    )
    return max(1 + 2 * float(np.dot(first, second)), 1)
