"""The likelihood of the changing terms' weights, as sums over rows."""

from collections.abc import Sequence

import numpy as np

from .._cleaning.series import solve
from .._constants import CLIP
from .._typing import Floats, Ints


class Moments:
    """Each row's products of the terms with their targets and with each other.

    A row's log likelihood is linear in these, and any weighted sum of them fits a regime. So the
    search for regimes needs only products of matrices, and never sees the series again.
    """

    def __init__(self, equations: Sequence[tuple[Floats, Floats]]) -> None:
        """Each equation has the values of its terms, and its target in SDs of the noise."""
        equations = [_with_bounded_leverage(*each) for each in equations]
        values = np.vstack([terms for terms, _ in equations])
        owner = np.repeat(range(len(equations)), [len(terms) for terms, _ in equations])
        self.n_terms = len(values)
        self._left, self._right = np.nonzero(np.triu(owner == owner[:, None]))
        scores = [terms * target for terms, target in equations]
        self.rows = np.vstack([*scores, values[self._left] * values[self._right]]).T.copy()
        self.is_used = np.asarray(values.any(axis=0))

    def weights(self, sums: Floats) -> Floats:
        """Those that fit each line of ``sums``. One row's worth of ridge lets any rows do."""
        gram = np.zeros((len(sums), self.n_terms, self.n_terms))
        squares = sums[:, self.n_terms :]
        gram[:, self._left, self._right] = gram[:, self._right, self._left] = squares
        return solve(gram + np.eye(self.n_terms), sums[:, : self.n_terms])

    def gains(self, sums: Floats) -> Floats:
        """The log likelihood of the rows in each line of ``sums``, under their own weights."""
        return np.sum(self.weights(sums) * sums[:, : self.n_terms], axis=1) / 2

    def log_likelihoods(self, sums: Floats) -> Floats:
        """By row and regime, with each regime fitted to a line of ``sums``."""
        weights = self.weights(sums)
        halves = np.where(self._left == self._right, 0.5, 1.0)
        squares = halves * weights[:, self._left] * weights[:, self._right]
        return self.rows @ np.hstack([weights, -squares]).T

    def sums(self, group: Ints) -> Floats:
        """Over the rows of each group, which are numbered from 0."""
        return np.column_stack([np.bincount(group, each) for each in self.rows.T])


def _with_bounded_leverage(terms: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Or else one pulse in a source could make a regime of a few rows."""
    weights = CLIP / np.maximum(np.abs(terms).max(axis=0), CLIP)
    return terms * weights, target * weights
