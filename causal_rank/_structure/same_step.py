"""Series whose residuals move together in the same step, and the arrows among them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from .._cleaning.series import known, standardise
from .._constants import OUTLIER
from .._data.table import Names
from .._links.base import InStep, LinkTester
from .._network.correction import adjust
from .._network.report import labels
from .._regression.model import Model
from .._regression.pool import PRIOR_PENALTY, TERM_PENALTY
from .._regression.terms import BATCH, DIP, SQUARE
from .._tools.parallel import run_tasks
from .._typing import Bools, Floats
from .aggregation import find_aggregated, orient_aggregated
from .factor_analysis import FEWEST_LOADERS, correlate, find_loadings, fit_loadings
from .orientation import orient

_STRONG = 0.3  # a correlation of residuals that can make links
_WIDESPREAD = 0.75  # the share of the series that have such a partner


class SameStep:
    """The dependence among the residuals of some series, beyond any factors."""

    def __init__(self, residuals: Mapping[int, Floats], tester: LinkTester) -> None:
        self.columns = np.array(list(residuals), dtype=np.int64)
        values = np.array(list(residuals.values()) or np.empty((0, 1)))
        loadings = tester.loadings[self.columns]
        k = len(values)
        correlation, counts = correlate(values)
        self._n_rows = np.maximum(counts * tester.kept_share, 1.0)
        if len(loadings.T) and k >= FEWEST_LOADERS:  # a few targets cannot tell the factors apart
            here = find_loadings(correlation, float(np.median(self._n_rows)))[0]
            loadings = here if len(here.T) else fit_loadings(correlation, len(loadings.T), loadings)
        unique = correlation - loadings @ loadings.T
        self._beyond = unique - np.diag(unique.diagonal())
        self.partial = np.zeros((k, k))
        self.pvalue = np.ones((k, k))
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
        ties = np.zeros((n_series, n_series))
        is_plain = self.pvalue < chdtrc(1, 4 * TERM_PENALTY)
        ties[np.ix_(self.columns, self.columns)] = self.partial * is_plain
        return ties

    def describe_if_widespread(self) -> str | None:
        """Say what was seen, if most series share much of their noise with another."""
        k = len(self.columns)
        between = np.abs(self._beyond)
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


def find_parents(tester: LinkTester) -> InStep:
    """For each target, the series that plainly drive it in its own step."""
    policy = tester.policy
    regression = tester.regression
    live = tester.policy.endogenous
    if len(live) < 2:
        return tester.in_step
    # Being no target or no source here does not say which way a link inside a step runs.
    allowed = ~np.eye(len(tester.recording.names), dtype=bool)
    for pair in policy.forbidden:
        allowed[pair] = False
    fits = run_tasks(_lagged_model, tester, live, tester.policy.n_jobs, cancel=tester.cancel)
    models, residuals = (dict(zip(live, each, strict=True)) for each in zip(*fits, strict=True))

    # Candidates are the pairs that would pay for a term, straight or curved, or for half of one
    # if the same step may only have to take the place of a lag.
    same_step = SameStep(residuals, tester)
    pvalue = same_step.pvalue
    is_linked = np.array([np.isin(live, list(models[target].sources)) for target in live])
    penalty = np.where(
        is_linked | is_linked.T,
        TERM_PENALTY / 2,
        TERM_PENALTY + PRIOR_PENALTY * np.log(len(live)) / 2,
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
    is_close = (pvalue < chdtrc(1, penalty)) & (np.maximum(rank, rank.T) < BATCH)
    pairs[np.ix_(live, live)] = is_close
    aggregated = find_aggregated(basis, pairs)
    found = orient(regression, models, pairs & ~aggregated & (allowed | allowed.T), allowed)
    arrows, one_way = (each & allowed for each in orient_aggregated(basis, aggregated))
    arrows |= aggregated & allowed & ~allowed.T
    for arrow in found.drawn:
        arrows[arrow] = True
    is_aggregated = aggregated.max(axis=0)
    is_aggregated[[series for arrow in found.aggregated for series in arrow]] = True
    return InStep(arrows, same_step.ties(len(allowed)) != 0, is_aggregated, one_way.T)


def _lagged_model(tester: LinkTester, target: int) -> tuple[Model, Floats]:
    return tester.regression.model(target, tester.policy.most)
