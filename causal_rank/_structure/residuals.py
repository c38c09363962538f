"""Contemporaneous correlation: which residuals move together in the same step."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from .._cleaning.series import known, standardise
from .._constants import OUTLIER, ROUNDING
from .._typing import Floats
from .factor_analysis import FEWEST_LOADERS, correlate, find_loadings, fit_loadings

_CLEAR_CHI2 = 22.0  # of a partial correlation that is beyond doubt
_STRONG = 0.3  # a correlation of residuals that can make links
_STRONG_LEVEL = 1e-4  # over all pairs, at which it must be significant too
_WIDESPREAD = 0.75  # the share of the series that have such a partner


def in_nats(correlation: Floats) -> Floats:
    """Each correlation as the mutual information of two Gaussians, with 0 on the diagonal."""
    nats = -np.log((1 - correlation**2).clip(ROUNDING)) / 2
    np.fill_diagonal(nats, 0)
    return nats


class ResidualCorrelations:
    """The partial correlations of some series' residuals, beyond any factors, and their tests."""

    def __init__(
        self, residuals: Mapping[int, Floats], loadings: Floats, kept_share: float
    ) -> None:
        """``loadings`` has a row for every series. ``kept_share`` is of the degrees of freedom."""
        self.columns = np.array(list(residuals), dtype=np.int64)
        values = np.array(list(residuals.values()) or np.empty((0, 1)))
        loadings = loadings[self.columns]
        k = len(values)
        correlation, counts = correlate(values)
        self._n_rows = np.maximum(counts * kept_share, 1.0)
        if len(loadings.T) and k >= FEWEST_LOADERS:  # a few targets cannot tell the factors apart
            here = find_loadings(correlation, float(np.median(self._n_rows)))[0]
            loadings = here if len(here.T) else fit_loadings(correlation, len(loadings.T), loadings)
        unique = correlation - loadings @ loadings.T
        self._beyond = unique - np.diag(unique.diagonal())
        self.partial = np.zeros((k, k))
        self.pvalue = np.ones((k, k))
        if k > 1:
            self._test(values, unique)

    def clear(self, n_series: int) -> Floats:
        """Among all series, the partial correlations that are beyond doubt, and elsewhere 0."""
        correlations = np.zeros((n_series, n_series))
        is_clear = self.pvalue < chdtrc(1, _CLEAR_CHI2)
        correlations[np.ix_(self.columns, self.columns)] = self.partial * is_clear
        return correlations

    def describe_if_widespread(self) -> str | None:
        """Say what was seen, if most series share much of their noise with another."""
        k = len(self.columns)
        between = np.abs(self._beyond)
        by_chance = -ndtri(_STRONG_LEVEL / max(k, 1) ** 2) / np.sqrt(self._n_rows)
        n_correlated = np.count_nonzero((between > np.maximum(by_chance, _STRONG)).any(axis=0))
        if n_correlated <= _WIDESPREAD * k:
            return None
        return (
            f"The forecast errors of {n_correlated} of {k} series move with another's in the same "
            f"step, with a correlation of typically {np.median(between.max(axis=0)):.2f} "
            "(see same_step_)"
        )

    def _test(self, residuals: Floats, unique: Floats) -> None:
        """``unique`` is the covariance that the factors leave."""
        k = len(residuals)
        n_rows = float(np.median(self._n_rows))
        # Where the series are too many for the rows, the inverse needs a ridge.
        is_wide = 2 * k > n_rows
        ridge = (k / n_rows if is_wide else 1e-9) * np.eye(k)
        inverse = np.linalg.inv(unique + ridge)
        scale = np.sqrt(np.abs(inverse.diagonal()))
        self.partial = (-inverse / np.outer(scale, scale)).clip(-1, 1)
        # Residuals that are large at the same times make chance correlations larger.
        present = ~np.isnan(residuals)
        alone = inverse @ known(standardise(residuals)).clip(-OUTLIER, OUTLIER)
        squares = known(standardise(np.where(present, alone, np.nan))) ** 2
        uneven = np.maximum(
            squares @ squares.T / np.maximum(present @ present.T.astype(float), 1), 1
        )
        variance = 1 / np.maximum(self._n_rows - k, 1)
        if is_wide:
            typical = np.median(self.partial[np.triu_indices(k, 1)] ** 2) / ndtri(0.75) ** 2
            variance = np.maximum(typical, 0.1 / self._n_rows)
        self.pvalue = 2 * ndtr(-np.abs(self.partial) / np.sqrt(variance * uneven))
        np.fill_diagonal(self.pvalue, 1)
