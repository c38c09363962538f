"""Pairs whose forecast errors move together. Such a tie has no direction."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._blas import single_threaded_blas
from .._cleaning.series import known, standardise
from .._data.table import Names
from .._typing import Floats
from .._warnings import warn
from .correction import adjust
from .report import labels

_STRONG = 0.3  # a correlation of errors that can make links
_WIDESPREAD = 0.75  # the share of the series that have such a partner
_CLIP = 5.0  # SDs; one shared outlier is no tie


class SameStep:
    """The correlations among the errors of some series, given by position."""

    def __init__(self, errors: dict[int, Floats], kept_share: float) -> None:
        self._columns = np.array(list(errors), dtype=np.int64)
        scores = known(standardise(np.array(list(errors.values()) or np.empty((0, 1)))))
        self._scores = standardise(scores.clip(-_CLIP, _CLIP))
        self._n_rows = max(scores.shape[1] * kept_share, 1.0)
        with single_threaded_blas():
            self._correlation = self._scores @ self._scores.T / scores.shape[1]

    def table(self, names: Names, alpha: float, correction: str | None) -> pd.DataFrame:
        """The pairs that are correlated given all the others, strongest first."""
        pairs = np.triu(np.ones((len(self._columns),) * 2, dtype=bool), 1)
        partial = qvalue = np.ones(pairs.shape)
        if pairs.any():
            with single_threaded_blas():
                partial, pvalue = self._partial_correlations(pairs)
            qvalue = adjust(pvalue, pairs, correction)
        first, second = found = np.nonzero(pairs & (qvalue <= alpha))
        table = pd.DataFrame(
            {
                "first": labels(names, self._columns[first]),
                "second": labels(names, self._columns[second]),
                "correlation": partial[found],
                "qvalue": qvalue[found],
            }
        )
        return table.iloc[np.argsort(-np.abs(partial[found]), kind="stable")].reset_index(drop=True)

    def warn_if_widespread(self) -> None:
        """Shared noise lets each series correct the others' past, which looks like influence."""
        n_series = len(self._columns)
        by_chance = -ndtri(1e-4 / max(n_series, 1) ** 2) / np.sqrt(self._n_rows)
        between = self._correlation - np.diag(self._correlation.diagonal())
        closest = np.abs(between).max(axis=0, initial=0)
        n_tied = np.count_nonzero(closest > max(_STRONG, by_chance))
        if n_tied > _WIDESPREAD * n_series:
            warn(
                f"The forecast errors of {n_tied} of {n_series} series move with another's in the "
                f"same step, with a correlation of typically {np.median(closest):.2f} (see "
                "same_step_). Shared noise may be making links: time_reversal=True removes most "
                "of those."
            )

    def _partial_correlations(self, pairs: np.ndarray) -> tuple[Floats, Floats]:
        n_series, n_times = self._scores.shape
        # Where the series are too many for the rows, the inverse needs a ridge.
        is_wide = 2 * n_series > self._n_rows
        ridge = n_series / self._n_rows if is_wide else 1e-9
        inverse = np.linalg.inv(self._correlation + ridge * np.eye(n_series))
        scale = np.sqrt(inverse.diagonal())
        partial = -inverse / np.outer(scale, scale)
        # Errors that are large at the same times make chance correlations larger.
        squares = standardise(inverse @ self._scores) ** 2
        uneven = np.maximum(squares @ squares.T / n_times, 1)
        variance = 1 / max(self._n_rows - n_series, 1)
        if is_wide:
            variance = max(np.median(partial[pairs] ** 2) / ndtri(0.75) ** 2, 0.1 / self._n_rows)
        return partial, 2 * ndtr(-np.abs(partial) / np.sqrt(variance * uneven))
