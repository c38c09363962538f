"""Time reversal, after Winkler et al. (2016, arXiv:1509.07636).

Reversing time turns a real link round. It leaves one that noise or mixing made as it was.
"""

import numpy as np
from scipy.special import chdtri, ndtr

from .._links.base import LinkTester
from .._regression.discount import SYMMETRY, Discount
from .._regression.least_squares import fit_moments
from .._regression.terms import LINEAR, stacked, term
from .._typing import Bools, Floats, Ints
from .correction import Significance
from .link_tests import LinkTests

# Noise in the middle of a chain lets its start through to its end, and forwards only. So a link
# must exceed this share of the weaker step of any such detour.
_LEAK = 0.25


def check_time_reversal(
    tester: LinkTester, tests: LinkTests, significance: Significance
) -> Significance:
    """A link that is not significantly stronger forwards takes the p-value of that check."""
    check = _reversal_pvalues(tester, tests, significance.is_significant, significance.tested)
    discounts = {}
    for source, target in np.argwhere(check > tester.policy.alpha).tolist():
        pair = source, target
        discounts[pair] = Discount(SYMMETRY, significance.pvalue.item(pair), check.item(pair))
    return significance.discounted(discounts)


def _reversal_pvalues(tester: LinkTester, tests: LinkTests, links: Bools, tested: Bools) -> Floats:
    """For each link, the p-value of its being no stronger forwards than backwards; else 0.

    The forecast, being more exact, judges the links that it sees, and the measure the rest.
    """
    policy = tester.policy
    is_forecast = tests.matrix("forecast_pvalue") <= policy.level
    detours = _untested_detours(tester, tests, links) & ~tested
    np.fill_diagonal(detours, False)
    n_rows = tests.matrix("n_samples_used")
    n_rows = np.where(detours, n_rows.max(), np.maximum(n_rows, n_rows.T))

    pvalues = np.zeros(links.shape)
    for some, by_measure in (links & is_forecast, False), (links & ~is_forecast, True):
        both_ways = some | some.T
        wanted = both_ways if by_measure else both_ways | detours
        forwards = _strengths(tester, wanted, n_rows, backwards=False, by_measure=by_measure)
        backwards = _strengths(tester, both_ways, n_rows, backwards=True, by_measure=by_measure)
        lost = forwards - backwards
        net = (lost - lost.T) / 2 - _LEAK * _strongest_detours(forwards * (some | detours))
        pvalues[some] = ndtr(-np.where(lost > 0, net, np.minimum(net, lost)))[some]
    return pvalues * _lagged(tester, links)


def _strengths(
    tester: LinkTester, pairs: Bools, n_rows: Ints, backwards: bool, by_measure: bool
) -> Floats:
    """The effects in one direction of time, as roots that have an SD of about 1."""
    targets = np.flatnonzero(pairs.any(axis=0)).tolist()
    tasks = [(t, np.flatnonzero(pairs[:, t]).tolist(), backwards, by_measure) for t in targets]
    effects = np.zeros(pairs.shape)
    for target, column in zip(targets, tester.run(_effects, tasks), strict=True):
        effects[:, target] = column
    return np.sqrt(2 * n_rows * np.maximum(effects, 0))


def as_strong_backwards(tester: LinkTester, links: Bools) -> Bools:
    """The lagged links that do not weaken in reversed time, by a quick look at linear lags."""
    basis = tester.regression.view().basis
    doubtful = np.zeros_like(links)
    lagged = _lagged(tester, links)
    order = basis.lags.near
    for target in np.flatnonzero(lagged.any(axis=0)).tolist():
        series = [target, *np.flatnonzero(links[:, target]).tolist()]
        terms = [term(s, LINEAR, lag) for s in series for lag in range(order + 1)]
        gram = basis.gram(stacked(terms), basis.settled, np.empty((0, 0)))
        window = np.arange(len(terms)).reshape(len(series), -1)
        n_rows = int(basis.settled.sum())
        forwards = _granger(gram, window, n_rows)
        backwards = _granger(gram, window[:, ::-1], n_rows)
        ahead = np.sqrt(forwards) - np.sqrt(backwards)
        is_linear_term = forwards[:, 0] * basis.settled.sum() > chdtri(order, tester.policy.alpha)
        doubtful[series, target] = is_linear_term & (ahead[:, 0] <= np.maximum(ahead[0], 0))
    return doubtful & lagged


def _lagged(tester: LinkTester, links: Bools) -> Bools:
    """A link inside a step, or from an exogenous series, owes its direction to other grounds."""
    is_exogenous = np.isin(range(len(links)), tester.policy.exogenous)
    return links & ~tester.structure.arrows & ~is_exogenous[:, None]


def _granger(gram: Floats, window: Ints, n_rows: int) -> Floats:
    """Geweke's measure as [source, target], in a vector autoregression.

    ``window`` has a row for each series: the position in ``gram`` of its present, then of its lags.
    """
    now = window[:, 0]
    past = window[:, 1:].ravel()
    ridge = (1e-9 * gram.max() + 1e-300) * np.eye(len(past))
    fit = fit_moments(gram[past][:, past] + ridge, gram[past][:, now], gram[now, now], n_rows)
    by_source = np.arange(len(past)).reshape(len(window), -1)
    return np.log1p(fit.gain(by_source) / fit.rss.clip(1e-12))


def _untested_detours(tester: LinkTester, tests: LinkTests, links: Bools) -> Bools:
    """Both steps of each way round a link, whether or not the user asked about them."""
    steps = np.zeros_like(links)
    for target in np.flatnonzero(links.any(axis=0)).tolist():
        model = tests.by_target[target].model
        series = sorted(model.sources) if model else list(tester.policy.columns)
        middles = tester.recording.owner[series].tolist()
        steps[middles, target] = True
        steps[np.ix_(np.flatnonzero(links[:, target]).tolist(), middles)] = True
    return steps


def _strongest_detours(strengths: Floats) -> Floats:
    detours = np.zeros(strengths.shape)
    for source, target in np.argwhere(strengths):
        detours[source, target] = np.minimum(strengths[source], strengths[:, target]).max()
    return detours


def _effects(tester: LinkTester, task: tuple[int, list[int], bool, bool]) -> Floats:
    return tester.effects(*task)
