"""Hidden common drivers: find them in the residuals, and turn them into regressors.

Two estimates of each factor enter every forecast. One is its shock, the factor's score in the
residuals. The other is its level: the same weights on the residuals plus what factors explained.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._cleaning.series import excerpt, known, mean_known
from .._constants import ITERATIONS
from .._regression.basis import Basis, Factors
from .._regression.pool import PRIOR_PENALTY, TERM_PENALTY
from .._regression.regression import Regression
from .._regression.selection import Penalties, select
from .._regression.terms import FEWEST_ROWS, INNOVATION, LEAD, LINEAR
from .._typing import Floats, Ints
from .aggregation import is_chain
from .asymmetry import is_sum
from .factor_analysis import (
    FEWEST_LOADERS,
    correlate,
    find_loadings,
    find_local_factors,
    fit_loadings,
    joint_kurtosis,
    score_weights,
    split_local,
    surprises,
)

_COUNTING_STEPS = 0, 1, 5  # more than one, since a recorded hub drops out once it is a source
_FIRST_STRICTNESS = 32  # times the penalties, and halved at each step
_CONVERGED = 1e-4  # the relative change in the residuals' variance


def allow_for_factors(
    regression: Regression,
    series: Sequence[int],
    n_factors: int | None,
    most: int | None = None,
) -> tuple[Regression, Floats]:
    """The regression with the factors behind ``series``, and their loadings. None counts them.

    A forecast may have at ``most`` so many sources.
    """
    basis = regression.view().basis
    position = regression.recording.position
    nothing = regression, np.empty((len(basis.present), 0))
    sample = basis.steps[excerpt(position)[0]]
    sample = sample[basis.settled[sample]]
    if len(sample) < FEWEST_ROWS or len(series) < (FEWEST_LOADERS if n_factors is None else 2):
        return nothing
    series = list(series)
    is_present = basis.present[series] & basis.settled
    residuals = np.where(is_present, basis.features[INNOVATION, series], np.nan)
    explained = np.zeros(residuals.shape)
    autoregression = None
    loadings = np.empty((len(series), n_factors or 0))
    local = np.empty((len(series), 0))

    for step in range(ITERATIONS):
        correlation, counts = correlate(residuals[:, sample])
        n = basis.dof(float(np.median(counts)))
        if n_factors is None and step in _COUNTING_STEPS:
            n = max(n / joint_kurtosis(residuals[:, sample], correlation, counts), 2)
            loadings, local = find_loadings(correlation, n, strict=step == _COUNTING_STEPS[-1])
            tops = np.argsort(-np.abs(loadings.T), kind="stable")[:, : 2 * FEWEST_LOADERS]
            is_direct = np.array(
                [
                    is_chain(basis, main) or _is_logged_hub(regression, main, sample, n)
                    for main in np.take(series, tops).tolist()
                ],
                dtype=bool,
            )
            local = np.hstack([local, loadings[:, is_direct]])
            loadings = loadings[:, ~is_direct]
        else:
            if not step:
                local = find_local_factors(correlation, n, len(loadings.T))
            both = np.hstack([loadings, local])
            refitted = fit_loadings(correlation, len(both.T), both if step else None)
            loadings, local = split_local(refitted, n, len(loadings.T))
        if not loadings.size:
            return nothing
        variance = mean_known(residuals**2) + 1e-12
        weights = score_weights(np.hstack([loadings, local])).T[: len(loadings.T)]
        weights /= np.sqrt(variance)
        shocks = known(residuals)
        factors = np.vstack([weights @ shocks, weights @ (shocks + explained)])
        autoregression = autoregression or _SparseAutoregression(basis, series, regression, sample)
        # At first only strong sources may enter, or stand-ins would take the factors' place.
        residuals, explained = autoregression.fit(factors, max(_FIRST_STRICTNESS / 2**step, 1))
        residuals[~is_present] = np.nan
        change = np.mean(mean_known(residuals**2) / variance) - 1
        if step > _COUNTING_STEPS[-1] and abs(change) < _CONVERGED:
            break

    setting = regression.setting._replace(n_factors=len(weights))
    past = factors[:, basis.steps]
    present = np.tile(past[: len(weights)], (len(basis.present) * setting.contemporaneous, 1, 1))
    if setting.contemporaneous:
        # What the other series foretell of a target's shock takes the place of that shock.
        scale = np.sqrt(variance)[:, None]
        own = scale * surprises(np.hstack([loadings, local]), shocks[:, basis.steps] / scale)
        present[series] -= weights.T[..., None] * own[:, None]
    with_factors = regression.but(setting=setting, factors=Factors(past, present))
    if n_factors is None:
        n_left = _count_persistent(with_factors, series, loadings, local, most)
        if n_left < len(loadings.T):
            return allow_for_factors(regression, series, n_left) if n_left else nothing
    wide = np.zeros((len(basis.present), len(loadings.T)))
    wide[series] = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
    return with_factors, wide[:, np.argsort(-np.sum(wide**2, axis=0), kind="stable")]


def _is_logged_hub(regression: Regression, series: list[int], sample: Ints, n: float) -> bool:
    """Whether, without logs, the first series is a term of the others. Logs hide that."""
    if np.isnan(regression.view().cleaned.origins[series]).all():
        return False
    innovations = regression.without_logs().basis.features[INNOVATION, series][:, sample]
    if find_loadings(correlate(innovations)[0], n, strict=True)[0].size:
        return False
    hub, *others = innovations
    return 2 * sum(is_sum(hub, other) for other in others) >= len(others)


def _count_persistent(
    regression: Regression,
    series: list[int],
    loadings: Floats,
    local: Floats,
    most: int | None,
) -> int:
    """The factors whose main series still move together given nonlinear terms and far lags."""
    tops = np.argsort(-np.abs(loadings.T), kind="stable")[:, :FEWEST_LOADERS]
    main, places = np.unique(tops.ravel(), return_inverse=True)
    drafts = [regression.draft_residuals(series[i], most) for i in main]
    correlation = correlate(np.array(drafts))[0]
    count = 0
    for factor, top, at in zip(loadings.T, tops, places.reshape(tops.shape), strict=True):
        expected = np.triu(np.outer(factor[top], factor[top]), 1)
        every = np.hstack([loadings, local])[top]
        # Less what the other factors give, which may be far more.
        observed = correlation[np.ix_(at, at)] - (every @ every.T - expected)
        count += np.sum(observed * expected) > np.sum(expected**2) / 2
    return int(count)


class _SparseAutoregression:
    """Linear near lags alone, on one Gram matrix for all targets, so that rounds are quick."""

    def __init__(
        self, basis: Basis, series: list[int], regression: Regression, sample: np.ndarray
    ) -> None:
        columns = list(regression.setting.columns)
        linear = basis.features[LINEAR]
        self._near = basis.lags.near
        self._sample = sample
        self._sources = linear[columns]
        self._own = np.searchsorted(columns, series)
        ahead = product(linear[list(regression.setting.exogenous)], range(LEAD + 1))
        known_ahead = [np.roll(values, -lead) for values, lead in ahead]
        self._clock = np.vstack([basis.clock[: 2 + basis.n_rhythms], *known_ahead])
        self._design = np.vstack([self._clock[:, sample], self._lagged(self._sources)])
        self._gram = self._design @ self._design.T
        self._targets = self._sources[self._own]
        self._moments = self._design @ self._targets[:, sample].T

    def fit(self, factors: Floats, strictness: float) -> tuple[Floats, Floats]:
        """The residuals at every step, and the part of each forecast that the factors make."""
        near = self._near
        k = len(self._sources)
        targets = self._targets[:, self._sample]
        lagged = self._lagged(factors)
        n_clock = len(self._clock)
        n_fixed = len(self._gram)
        gram = np.zeros((1 + n_fixed + len(lagged),) * 2)
        across = self._design @ lagged.T
        gram[1:, 1:] = np.block([[self._gram, across], [across.T, lagged @ lagged.T]])
        moments = np.vstack([np.sum(targets**2, axis=1), self._moments, lagged @ targets.T])
        owner = np.r_[np.zeros(1 + n_clock), np.tile(np.arange(k) + 1, near), np.zeros(len(lagged))]
        owners = np.column_stack([owner, 0 * owner]).astype(np.int64)
        owner_penalty = np.r_[0, np.full(k, PRIOR_PENALTY * np.log(k))]

        weights = np.zeros((len(targets), len(gram)))
        for i, own in enumerate(self._own):
            gram[0] = gram[:, 0] = moments[:, i]
            is_forced = (owner == 0) | (owner == own + 1)
            penalty = np.where(is_forced, -np.inf, 1.5 * TERM_PENALTY * strictness)
            forced = np.flatnonzero(is_forced)[1:]
            most = len(forced) + min(len(self._sample) // 6, 24)
            fit = select(
                gram, Penalties(penalty, owners, owner_penalty, len(self._sample), most), forced
            )
            weights[i, fit.chosen] = fit.weights
        clock, sources, hidden = np.split(weights[:, 1:], [n_clock, n_fixed], axis=1)
        explained = self._forecast(hidden, factors)
        forecast = clock @ self._clock + self._forecast(sources, self._sources) + explained
        return self._targets - forecast, explained

    def _lagged(self, series: Floats) -> Floats:
        return np.vstack([series[:, self._sample - lag - 1] for lag in range(self._near)])

    def _forecast(self, weights: Floats, series: Floats) -> Floats:
        forecast = np.zeros(self._targets.shape)
        for lag, each in enumerate(np.split(weights, self._near, axis=1), 1):
            forecast[:, lag:] += each @ series[:, :-lag]
        return forecast
