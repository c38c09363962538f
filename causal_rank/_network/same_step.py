"""Series whose residuals move together in the same step, and the arrows among them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from .._cleaning.series import known, standardise
from .._constants import OUTLIER
from .._data.table import Names
from .._links.base import Examiner, InStep
from .._parallel import run_tasks
from .._regression.blur import direct_blurred, find_blurred
from .._regression.factor_analysis import FEWEST_LOADERS, correlate, find_loadings, fit_loadings
from .._regression.model import Model
from .._regression.orientation import orient
from .._regression.pool import SURPRISE, TERM_COST
from .._regression.terms import BATCH, DIP, SQUARE
from .._typing import Bools, Floats
from .correction import adjust
from .report import labels

_STRONG = 0.3  # a correlation of residuals that can make links
_WIDESPREAD = 0.75  # the share of the series that have such a partner


class SameStep:
    """The dependence among the residuals of some series, beyond any factors."""

    def __init__(self, residuals: Mapping[int, Floats], examiner: Examiner) -> None:
        self.columns = np.array(list(residuals), dtype=np.int64)
        values = np.array(list(residuals.values()) or np.empty((0, 1)))
        loadings, k = examiner.loadings[self.columns], len(values)
        correlation, counts = correlate(values)
        self._n_rows = np.maximum(counts * examiner.kept_share, 1.0)
        if len(loadings.T) and k >= FEWEST_LOADERS:  # a few targets cannot tell the factors apart
            here = find_loadings(correlation, float(np.median(self._n_rows)))[0]
            loadings = here if len(here.T) else fit_loadings(correlation, len(loadings.T), loadings)
        unique = correlation - loadings @ loadings.T
        self._beyond = unique - np.diag(unique.diagonal())
        self.partial, self.pvalue = np.zeros((k, k)), np.ones((k, k))
        if k > 1:
            self._test(values, unique)

    def table(
        self, names: Names, alpha: float, correction: str | None, arrows: Bools
    ) -> pd.DataFrame:
        """The pairs without an arrow that are correlated given all the others, strongest first."""
        pairs = np.triu(~(arrows | arrows.T)[np.ix_(self.columns, self.columns)], 1)
        qvalue = adjust(self.pvalue, pairs, correction)
        first, second = found = np.nonzero(pairs & (qvalue <= alpha))
        order = np.argsort(-np.abs(self.partial[found]), kind="stable")
        return pd.DataFrame(
            {
                "first": labels(names, self.columns[first[order]]),
                "second": labels(names, self.columns[second[order]]),
                "correlation": self.partial[found][order],
                "qvalue": qvalue[found][order],
            }
        )

    def ties(self, n_series: int) -> Floats:
        """Among all series, the correlations given the others that are plain, and elsewhere 0."""
        ties, is_plain = np.zeros((n_series, n_series)), self.pvalue < chdtrc(1, 4 * TERM_COST)
        ties[np.ix_(self.columns, self.columns)] = self.partial * is_plain
        return ties

    def describe_if_widespread(self) -> str | None:
        """Say what was seen, if most series share much of their noise with another."""
        k, between = len(self.columns), np.abs(self._beyond)
        by_chance = -ndtri(1e-4 / max(k, 1) ** 2) / np.sqrt(self._n_rows)
        n_tied = np.count_nonzero((between > np.maximum(by_chance, _STRONG)).any(axis=0))
        if n_tied <= _WIDESPREAD * k:
            return None
        return (
            f"The forecast errors of {n_tied} of {k} series move with another's in the same step, "
            f"with a correlation of typically {np.median(between.max(axis=0)):.2f} (see same_step_)"
        )

    def _test(self, residuals: Floats, unique: Floats) -> None:
        """``unique`` is the covariance that the factors leave."""
        k, n_rows = len(residuals), float(np.median(self._n_rows))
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


def find_parents(examiner: Examiner) -> InStep:
    """For each target, the series that plainly drive it in its own step."""
    policy, regression, live = examiner.policy, examiner.regression, examiner.policy.endogenous
    if len(live) < 2:
        return examiner.in_step
    # Being no target or no source here does not say which way a link inside a step runs.
    allowed = ~np.eye(len(examiner.recording.names), dtype=bool)
    for pair in policy.forbidden:
        allowed[pair] = False
    fits = run_tasks(_lagged_model, examiner, live, examiner.policy.n_jobs, cancel=examiner.cancel)
    models, residuals = (dict(zip(live, each, strict=True)) for each in zip(*fits, strict=True))

    # Candidates are the pairs that would pay for a term, straight or curved, or for half of one
    # if the same step may only have to take the place of a lag.
    same_step = SameStep(residuals, examiner)
    pvalue = same_step.pvalue
    is_linked = np.array([np.isin(live, list(models[target].sources)) for target in live])
    price = np.where(
        is_linked | is_linked.T, TERM_COST / 2, TERM_COST + SURPRISE * np.log(len(live)) / 2
    )
    basis = regression.view().basis
    vectors = np.zeros((len(live), len(basis.settled)))
    vectors[:, basis.steps] = known(np.array(list(residuals.values())))
    for shape in SQUARE, DIP:
        chi2 = basis.scores(vectors, range(shape, shape + 1), live, range(1))[:, 0, :, 0] ** 2
        np.fill_diagonal(chi2, 0)
        pvalue = np.minimum(pvalue, chdtrc(1, np.maximum(chi2, chi2.T) / 2))
    rank = pvalue.argsort(axis=1, kind="stable").argsort(axis=1)
    pairs = np.zeros_like(allowed)
    is_close = (pvalue < chdtrc(1, price)) & (np.maximum(rank, rank.T) < BATCH)
    pairs[np.ix_(live, live)] = is_close
    blurred = find_blurred(basis, pairs)
    found = orient(regression, models, pairs & ~blurred & (allowed | allowed.T), allowed)
    arrows, one_way = (each & allowed for each in direct_blurred(basis, blurred))
    arrows |= blurred & allowed & ~allowed.T
    for arrow in found.drawn:
        arrows[arrow] = True
    is_blurred = blurred.max(axis=0)
    is_blurred[[series for arrow in found.blurred for series in arrow]] = True
    return InStep(arrows, same_step.ties(len(allowed)) != 0, is_blurred, one_way.T)


def _lagged_model(examiner: Examiner, target: int) -> tuple[Model, Floats]:
    return examiner.regression.model(target, examiner.policy.most)
