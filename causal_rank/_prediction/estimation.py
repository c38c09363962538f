"""Choose the terms of each equation, and estimate its weights."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._cleaning.series import location_and_scale, standardise
from .._constants import ITERATIONS
from .._data.recording import Recording
from .._regression import terms as t
from .._regression.basis import Basis, Factors, build_basis
from .._regression.least_squares import fit_moments
from .._regression.pool import TERM_PENALTY, Pool
from .._regression.search import Rules, Search
from .._regression.selection import Selection
from .._regression.terms import CLOCK, LINEAR, Lags, term
from .._structure.factor_analysis import correlate
from .._typing import Bools, Floats, Ints
from .equations import Equation, Equations

_OWN_LAGS = 25  # in a ridge equation: a day of hours, and one more
_LEAST_RIDGE = 1e-10  # for each row, so that collinear lags can be solved for
_UNIT_ROOT_LIMIT = 12.0  # the squared t-ratio that rejects one at about 1% (Dickey and Fuller)


class Design(NamedTuple):
    """What each target's equation may use."""

    drivers: Sequence[Mapping[int, int]]  # the sources, with their first lags
    lags: Lags
    is_linear: bool  # then it takes all their lags, by least squares
    # The series that share its hidden factors, with the covariance that those factors explain.
    fellows: Sequence[Mapping[int, float]] = ()
    rhythms: Floats | None = None
    factors: Factors | None = None
    breaks: bool = False
    walks: Collection[int] = ()  # the series that may be random walks
    keeps_outliers: bool = False  # in the correlation of the residuals, as a textbook does


def fit_equations(
    series: Floats, level: Floats, growth: Floats, recording: Recording, design: Design
) -> tuple[Equations, Floats]:
    """The equations, and their residuals by row. ``level`` is the ``series`` with their trends."""
    with np.errstate(over="ignore"):
        unlogged = np.where(growth[:, None] != 0, np.exp(growth[:, None] * level), level)
    recording = replace(recording, series=unlogged)
    rhythms = series[:0] if design.rhythms is None else design.rhythms
    basis = build_basis(series, recording, design.lags, rhythms, design.factors)
    each = []
    plain = []
    leeway = []
    residuals = []
    for target in range(len(series)):
        pool, best = _select(basis, target, design)
        chosen = pool.terms[best.chosen]
        errors = pool.residuals(best)
        spread = float(np.sqrt(errors @ errors / max(pool.n_rows - len(chosen), 1)))
        each.append(_equation(chosen, best.weights, spread * best.whitener, spread))
        residuals.append(np.where(pool.rows, errors, np.nan))
        if not design.is_linear:
            plain.append(_fit_plain(pool, chosen, design))
            leeway.append(_leeway(pool, each[-1], plain[-1]))
        if target in design.walks:
            each[-1] = _with_unit_root(target, each[-1], design.walks)

    linear = basis.features[LINEAR]
    side = np.where(growth[:, None] < 0, -1, 1)
    tops = side * (np.nan_to_num(np.fmax.reduce(side * level, axis=1, keepdims=True)) + 1)
    equations = Equations(
        each=each,
        mean=location_and_scale(series)[0],
        scale=np.where(basis.scale < 1e100, basis.scale, 0)[:, None],
        filters=basis.filters,
        bounds=np.column_stack([linear.min(axis=1), linear.max(axis=1)]),
        growth=growth,
        unlogged=np.hstack([*location_and_scale(unlogged), tops]),
        lags=design.lags,
        autocorrelation=basis.autocorrelation,
        plain=plain,
        leeway=np.array(leeway) if leeway else None,
        correlation=_correlation(np.array(residuals), design.keeps_outliers),
    )
    return equations, equations.scale * np.array(residuals)[:, basis.steps]


def _correlation(residuals: Floats, keeps_outliers: bool) -> Floats:
    if not keeps_outliers:
        return correlate(residuals)[0]
    scores = standardise(residuals[:, ~np.isnan(residuals).any(axis=0)])
    correlation = scores @ scores.T / scores.shape[1]
    np.fill_diagonal(correlation, 1)
    return correlation


def _select(basis: Basis, target: int, design: Design) -> tuple[Pool, Selection]:
    sources = design.drivers[target]
    if design.is_linear:
        firsts = {target: 1, **sources}.items()
        stop = design.lags.own + 1
        forced = [term(s, LINEAR, lag) for s, first in firsts for lag in range(first, stop)]
        rows = basis.complete_rows([term(target, LINEAR, 0), *forced])
        pool = Pool(basis, target, rows, [term(CLOCK, 0, 0), *forced])
        return pool, pool.fit_forced()
    early = {source: first for source, first in sources.items() if first < 1}
    # In a random walk, a line or a break would take the place of lasting shocks.
    clock = ("trend", "breaks") * (design.breaks and target not in design.walks)
    fellows = design.fellows[target] if design.fellows else {}
    rules = Rules(sorted({target, *sources, *fellows}), len({*sources, *fellows}), early, clock)
    # Weak nonlinear terms unsettle a network, but together they improve a forecast.
    rules = rules._replace(least_nonlinear_gain=0.0)
    search = Search(basis, target, rules).advance().without_gaps()
    if target not in design.walks:
        return search.pool, search.best
    # A unit root is a restriction on linear lags, so those replace any selected innovations.
    chosen = search.pool.terms[search.best.chosen]
    forced = t.linearised(chosen, design.lags, lambda one: not t.is_linear(one))
    pool = Pool(basis, target, search.pool.rows, forced)
    return pool, pool.fit_forced()


def _equation(terms: Ints, weights: Floats, root: Floats, spread: float) -> Equation:
    is_lagged = terms[:, 0] >= 0
    is_constant = (terms[:, :2] == (CLOCK, 0)).all(axis=1)
    constant = float(weights[is_constant].sum())
    return Equation(terms[is_lagged], weights[is_lagged], constant, root[is_lagged], spread)


def _fit_plain(pool: Pool, chosen: Ints, design: Design) -> Equation:
    """A ridge regression on linear lags, with a penalty estimated for each group of them."""
    target = pool.target
    lags = design.lags
    groups = dict[t.Term, tuple]()
    for one in t.listed(chosen[chosen[:, 0] < 0]):
        groups[one] = ()
    for lag in range(1, max(min(lags.far, _OWN_LAGS), lags.own) + 1):
        groups[term(target, LINEAR, lag)] = (target, lag > lags.near) if lag > 1 else ()
    for source, first in design.drivers[target].items():
        for lag in range(first, lags.near + 1):
            groups[term(source, LINEAR, lag)] = source, False
    for one in t.listed(chosen):
        for series, lag in t.samples_of(one, lags):
            groups.setdefault(term(series, LINEAR, lag), (series, True))
    fellows = design.fellows[target] if design.fellows else {}
    recent = range(1, lags.near + 1)[:3]
    for series, lag in product(fellows, recent):
        groups.setdefault(term(series, LINEAR, lag), (CLOCK, lag))
    wider = Pool(pool.basis, target, pool.rows, groups)
    terms = wider.terms[1:]
    kinds = list(groups.values())
    # Among the near lags, the later ones are shrunk more, and the first own lag not at all.
    lateness = np.where(terms[:, 2] > lags.near, 1, np.abs(terms[:, 2]).clip(1)) ** 2
    penalty = lateness * [bool(kind) for kind in kinds]
    mixes = np.eye(len(wider.terms))
    for lag in recent if fellows else ():
        # A weighted mean of the fellows is a proxy for the factors, and needs only one weight.
        mean = np.zeros(len(mixes))
        mean[wider.add(term(series, LINEAR, lag) for series in fellows)] = [*fellows.values()]
        mixes = np.column_stack([mixes, mean / mean.dot(mean) ** 0.5])
        penalty = np.r_[penalty, lag]
        kinds.append((CLOCK,))
    labels = np.unique([str(kind) for kind in kinds], return_inverse=True)[1]
    weights, spread = _ridge(mixes.T @ wider.gram @ mixes, labels, penalty, pool.n_rows)
    return _equation(terms, mixes[1:, 1:] @ weights, np.empty((len(terms), 0)), spread)


def _ridge(gram: Floats, groups: Ints, penalty: Floats, n_rows: int) -> tuple[Floats, float]:
    """Weights and residual SD, with each group's penalty by empirical Bayes (MacKay 1992)."""
    squares = gram[1:, 1:]
    moments = gram[1:, 0]
    strength = np.ones(groups.max() + 1)
    floor = _LEAST_RIDGE * max(n_rows, 1)
    for _ in range(ITERATIONS):
        ridge = strength[groups] * penalty + floor
        fit = fit_moments(squares + np.diag(ridge), moments[:, None], gram[0, :1], n_rows)
        weights = fit.weights[:, 0]
        used = 1 - ridge * fit.inverse_gram().diagonal()  # each weight's degrees of freedom
        rss = gram[0, 0] - 2 * weights @ moments + weights @ squares @ weights  # with no penalty
        variance = max(rss, floor) / max(n_rows - used.sum(), 1)
        sizes = np.bincount(groups, penalty * weights**2) + 1e-12
        strength = (variance * np.bincount(groups, used) / sizes).clip(0, 1e6 * max(n_rows, 1))
    return weights, float(np.sqrt(variance))


def _leeway(pool: Pool, selected: Equation, plain: Equation) -> tuple[float, float]:
    """The range of the selected equation's fitted values less those of the ridge equation."""
    if all(map(t.is_linear, t.listed(selected.terms))) or not pool.n_rows:
        return -np.inf, np.inf
    terms = np.vstack([selected.terms, plain.terms])
    weights = np.r_[selected.weights, -plain.weights]
    gaps = pool.basis.combine(terms, weights, pool.rows)[pool.rows]
    gaps = gaps + selected.constant - plain.constant
    return gaps.min(), gaps.max()


def _with_unit_root(target: int, equation: Equation, walks: Collection[int]) -> Equation:
    """Make it an equation of changes, as far as the data allow.

    Least squares underestimates a unit root, so a permanent response would fade. Unless a test
    rejects it, the own weights are restricted to sum to 1, and those of each other walk to 0. Each
    weight's error then stays in the response for good, so insignificant last lags are dropped.
    """
    terms = equation.terms
    is_linear = np.array([t.is_linear(one) for one in t.listed(terms)], dtype=bool)
    for series in target, *sorted(set(terms[:, 0].tolist()).intersection(walks) - {target}):
        own = t.involves(terms, series)
        walk = _restricted(equation, own, series == target, _UNIT_ROOT_LIMIT)
        if walk is None or not is_linear[own].all():
            if series == target:
                break
            continue
        for last in np.flatnonzero(own)[np.argsort(-terms[own, 2])][:-2]:
            shorter = _restricted(walk, np.arange(len(terms)) == last, 0, TERM_PENALTY)
            if shorter is None:
                break
            walk = shorter
        equation = walk
    return equation


def _restricted(equation: Equation, which: Bools, total: float, limit: float) -> Equation | None:
    """With weights that sum to ``total``; None if the squared t-ratio of that passes the limit."""
    excess = which @ equation.weights - total
    error = which @ equation.root
    if not excess**2 < limit * error @ error:
        return None
    along = equation.root @ error / (error @ error)
    root = equation.root - np.outer(along, error)
    return equation._replace(weights=equation.weights - excess * along, root=root)
