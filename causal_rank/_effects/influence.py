"""What a link does to its target: in which direction, how steeply, and where it settles."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._cleaning.series import EXCERPT, known
from .._constants import CLEAR
from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.least_squares import long_run_error
from .._regression.model import Model
from .._regression.regression import Regression, View
from .._regression.selection import Penalties, select
from .._regression.terms import LINEAR, involves
from .._typing import Floats, Ints
from .equation import Equation, Fit, fit_equation

UNIT_ROOT = 14.0  # Dickey and Fuller's 5% critical value of n (1 - rho), with a constant
_SMALL_NUDGE = np.array([[0.25], [-0.25]])  # of the source, in SDs, for its slope
_LARGE_NUDGE = np.array([[1.0], [-1.0]])  # and for its sign
_HORIZON = 10  # steps past a link's lags for which the response is followed. Later, noise builds up
_SIGN_AGREEMENT = 0.6  # |mean response| / mean |response| over the rows, above which it has a sign
_MOST_ROOT_DISTANCE = 0.1  # from 1, of a root that counts as a unit root, however few the rows
_CANCELLING = 0.1  # |sum| / sum of |slopes|, up to which the source acts only through its changes


Gradients = Mapping[int, Floats]  # by lag: a slope, as a combination of a regression's weights


class Estimate(NamedTuple):
    """In the data's units."""

    value: float = 0.0
    error: float = np.nan  # its standard error

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * factor)


class Influence(NamedTuple):
    """Of one link."""

    sign: int = 0
    slope: Estimate = Estimate()
    gain: Estimate = Estimate()

    @classmethod
    def of_linear(
        cls,
        source: Gradients,
        memory: Gradients,
        weights: Floats,
        error: Callable[[Floats], float],
        n_rows: int,
    ) -> "Influence":
        """``memory`` is of the target's own past. ``error`` gives that of any gradient."""
        of_source = _by_lag(source)
        of_memory = _by_lag({0: 0 * weights, **memory})
        slopes = of_source @ weights
        ar_polynomial = np.eye(len(of_memory))[0] - of_memory @ weights
        sign = _sign(slopes[:, None], ar_polynomial)
        slope = Estimate(float(slopes.sum()), error(of_source.sum(axis=0)))

        # The gain is B(1) / A(1) of A(L) y = B(L) x. Its error is by the delta method.
        if abs(ar_polynomial.sum()) < min(UNIT_ROOT / n_rows, _MOST_ROOT_DISTANCE):
            # With a unit root in A, it is finite only if B has one too. Cancel 1 - L in both.
            if not abs(slopes.sum()) <= _CANCELLING * np.abs(slopes).sum():
                return cls(sign, slope, Estimate(np.nan))
            of_source, of_memory, ar_polynomial = (
                each.cumsum(axis=0)[:-1] for each in (of_source, of_memory, ar_polynomial)
            )
        if not _is_stable(ar_polynomial):
            return cls(sign, slope, Estimate(np.nan))
        gain = float(of_source.sum(axis=0) @ weights / ar_polynomial.sum())
        gradient = (of_source.sum(axis=0) + gain * of_memory.sum(axis=0)) / ar_polynomial.sum()
        return cls(sign, slope, Estimate(gain, error(gradient)))


def influence(regression: Regression, model: Model, source: int) -> Influence:
    """The slope is the average marginal effect, by finite differences of the fitted mean."""
    rows = model.rows(regression.view(model.setting.cleaning).basis)
    if not (rows.any() and source in model.sources):
        return Influence()
    equation = fit_equation(regression, model, source)
    view = equation.view
    basis = view.basis
    whole = equation.whole
    if source not in equation.linear.model.sources:  # as it is a copy of another
        return Influence()
    at = np.flatnonzero(whole.pool.rows[basis.steps])
    at = at[:: len(at) // EXCERPT + 1]

    with np.errstate(over="ignore", invalid="ignore"):
        # Nonlinear terms at neighbouring lags cancel, so the long run is by linear terms alone.
        linear = equation.linear
        of_source, memory = (_gradients(basis, linear.model, s) for s in (source, model.target))
        weights = linear.model.weights
        sign, slope, gain = Influence.of_linear(
            of_source, memory, weights, linear.error, whole.pool.n_rows
        )
        # Curves that are fitted to a switch or a count wiggle, however plain its response is.
        is_plain = basis.is_count[model.target] and abs(slope.value) > CLEAR * slope.error
        if not (is_plain or _is_mostly_linear(equation, source)):
            changes = responses(basis, whole.model, source, basis.steps[at], _LARGE_NUDGE)
            rises = _by_lag({lag: up - down for lag, (up, down) in changes.items()})
            own = _by_lag({0: 0 * weights, **memory}) @ weights
            sign = _sign(rises, np.eye(len(own))[0] - own)
        # Under a log, the target's mean change is set against the source's.
        per_target = np.exp(-view.log_gain(model.target)[at])
        units = np.nanmean(per_target) / np.nanmean(np.exp(-view.log_gain(source)))
        return Influence(sign, _mean_slope(view, whole, source, at), gain.times(float(units)))


def _mean_slope(view: View, fit: Fit, source: int, at: Ints) -> Estimate:
    """Over the rows ``at``. Its error has two parts: that of the weights, and that of the mean."""
    into = view.log_gain(source)
    out_of = view.log_gain(fit.model.target)[at]
    own = np.flatnonzero(involves(fit.model.terms, source))
    slopes = np.zeros((len(own), len(at)))
    for row, alone in zip(slopes, _each_term(fit.model, own), strict=True):
        changes = responses(view.basis, alone, source, view.basis.steps[at], _SMALL_NUDGE)
        for lag, (up, down) in changes.items():
            row += known((up - down) * np.exp(into.take(at - lag, mode="clip") - out_of))
    slopes /= np.ptp(_SMALL_NUDGE)
    gradient = np.zeros(len(fit.model.terms))
    gradient[own] = slopes.mean(axis=1)
    by_row = fit.model.weights[own] @ slopes
    of_mean = long_run_error(by_row - by_row.mean()) / len(at)
    return Estimate(float(by_row.mean()), float(np.hypot(fit.error(gradient), of_mean)))


def _gradients(basis: Basis, model: Model, series: int) -> Gradients:
    """Of the slopes on a series, in a model whose terms are all linear."""
    gradients = dict[int, Floats]()
    own = np.flatnonzero(involves(model.terms, series))
    for place, alone in zip(own, _each_term(model, own), strict=True):
        for lag, slope in responses(basis, alone, series, basis.steps[:1], np.ones((1, 1))).items():
            gradients.setdefault(lag, np.zeros(len(model.terms)))[place] = slope.item()
    return gradients


def _each_term(model: Model, places: Ints) -> list[Model]:
    return [model._replace(terms=model.terms[[place]], weights=np.ones(1)) for place in places]


def _sign(rises: Floats, ar_polynomial: Floats) -> int:
    """``rises`` has, by lag and row, the push that a large step of the source gives."""
    # The response to a lasting rise at each lag, and so by one product that of every row.
    steps = np.tri(len(rises) + _HORIZON, len(rises))
    responses = lfilter([1], ar_polynomial, steps, axis=0) @ rises
    largest = responses[np.abs(responses).mean(axis=1).argmax()]
    keeps_sign = abs(largest.mean()) > _SIGN_AGREEMENT * np.abs(largest).mean()
    return int(np.sign(largest.mean())) if keeps_sign else 0


def _is_stable(ar_polynomial: Floats) -> bool:
    is_finite = np.isfinite(ar_polynomial).all()
    return bool(is_finite and np.abs(np.roots(ar_polynomial)).max(initial=0) < 1)


def is_mostly_linear(regression: Regression, model: Model, source: int) -> bool:
    """Whether linear terms capture most of a link. The model may come from other rows."""
    model = model._replace(terms=model.terms[model.terms[:, 0] >= 0])
    return _is_mostly_linear(fit_equation(regression, model, source), source)


def _is_mostly_linear(equation: Equation, source: int) -> bool:
    def reduction(fit: Fit) -> float:
        """What the source takes off the residual sum of squares."""
        pool = fit.pool
        rest = fit.selection.chosen[~involves(fit.model.terms, source)]
        without = select(pool.gram, Penalties.flat(len(pool.terms), -np.inf, pool.dof), rest)
        return without.squares - fit.selection.squares

    whole = equation.whole
    return equation.linear is whole or reduction(equation.linear) > reduction(whole) / 2


def _by_lag(values: Mapping[int, Floats]) -> Floats:
    """A row for each lag from the first to the last."""
    table = np.zeros((max(values) - min(values) + 1, max(map(np.size, values.values()))))
    for lag, each in values.items():
        table[lag - min(values)] = each
    return table


def responses(
    basis: Basis, model: Model, source: int, steps: Ints, by: Floats
) -> dict[int, Floats]:
    """For each lag, how the forecast at ``steps`` changes if that sample of the source is nudged.

    ``by`` is in SDs, of shape (n_nudges, 1) or (n_nudges, n_rows).
    """
    own = involves(model.terms, source)
    changes = dict[int, Floats]()

    def sample(series: int, shape: int, lag: int) -> Floats:
        return basis.features[shape, series].take(steps - lag)

    def nudged(series: int, shape: int, lag: int) -> Floats:
        values = sample(series, shape, lag)
        if series == source and shape == t.INNOVATION:
            shares = dict(enumerate(basis.filters[source, :-1]))
            return values + shares.get(moved - lag, 0.0) * by
        if (series, lag) != (source, moved):
            return values
        if shape == t.UNLOGGED:
            x = sample(series, LINEAR, lag)
            order = x.argsort()
            return np.interp(x + by, x[order], values[order])
        return values + by

    for one, weight in zip(t.listed(model.terms[own]), model.weights[own], strict=True):
        before = t.evaluate(one, sample)
        for moved in {lag for series, lag in t.samples_of(one, basis.lags) if series == source}:
            changes[moved] = changes.get(moved, 0) + weight * (t.evaluate(one, nudged) - before)
    return changes
