"""What a link does to its target: in which direction, how steeply, and where it settles."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._cleaning.series import EXCERPT, known
from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.model import Model
from .._regression.pool import Pool
from .._regression.regression import Regression
from .._regression.selection import Penalties, Selection, select
from .._regression.terms import LINEAR, involves
from .._typing import Floats, Ints

UNIT_ROOT = 14.0  # Dickey and Fuller's 5% critical value of n (1 - rho), with a constant
_NUDGES = np.array([[0.25], [-0.25], [1], [-1]])  # of the source, in SDs: for slope, then sign
_HORIZON = 10  # steps past a link's lags for which the response is followed. Later, noise builds up
_SIGN_AGREEMENT = 0.6  # |mean response| / mean |response| over the rows, above which it has a sign
_MOST_ROOT_DISTANCE = 0.1  # from 1, of a root that counts as a unit root, however few the rows
_CANCELLING = 0.1  # |sum| / sum of |slopes|, up to which the source acts only through its changes


class Influence(NamedTuple):
    """The slope and the gain are in the data's units."""

    sign: int = 0
    slope: float = 0.0
    gain: float = 0.0

    @classmethod
    def of(
        cls,
        slopes: Mapping[int, float],
        rises: Mapping[int, Floats | float],
        memory: Mapping[int, float],
        n_rows: int,
    ) -> "Influence":
        """Each mapping is by lag, and ``memory`` holds the slopes of the target's own past.

        ``rises`` are for a large step of the source, in each row.
        """
        source_slopes = _by_lag(slopes)[:, 0]
        ar_polynomial = -_by_lag({0: -1.0, **memory})[:, 0]
        table = _by_lag(rises)
        # The response to a lasting rise at each lag, and so by one product that of every row.
        steps = np.tri(len(table) + _HORIZON, len(table))
        responses = lfilter([1], ar_polynomial, steps, axis=0) @ table
        largest = responses[np.abs(responses).mean(axis=1).argmax()]
        keeps_sign = abs(largest.mean()) > _SIGN_AGREEMENT * np.abs(largest).mean()
        sign = int(np.sign(largest.mean())) if keeps_sign else 0
        return cls(sign, float(source_slopes.sum()), _gain(source_slopes, ar_polynomial, n_rows))


def influence(regression: Regression, model: Model, source: int) -> Influence:
    """The average marginal effect of a source, by finite differences of the model's prediction."""
    view = regression.view(model.setting.cleaning)
    basis = view.basis
    at = np.flatnonzero(model.rows(view.basis)[view.basis.steps])
    if not (len(at) and source in model.sources):
        return Influence()
    n_rows = len(at)
    at = at[:: len(at) // EXCERPT + 1]
    into = view.log_gain(source)
    out_of = view.log_gain(model.target)[at]
    width = 2 * _NUDGES[0, 0]
    changes = responses(basis, model, source, basis.steps[at], _NUDGES)
    # Nonlinear terms at neighbouring lags cancel, so the long-run response uses linear terms only.
    linear, is_linear_enough = _linearised(basis, model, source)
    anywhere = basis.steps[at[:1]]
    unit = np.ones((1, 1))
    source_slopes, memory = (
        {lag: each.item() for lag, each in responses(basis, linear, s, anywhere, unit).items()}
        for s in (source, model.target)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        slope = sum(
            known((up - down) * np.exp(into.take(at - lag, mode="clip") - out_of)).mean() / width
            for lag, (up, down, _, _) in changes.items()
        )
        rises = {lag: up - down for lag, (_, _, up, down) in changes.items()}
        for_sign = source_slopes if is_linear_enough else rises
        sign, _, gain = Influence.of(source_slopes, for_sign, memory, n_rows)
        # Under a log, the target's mean change is set against the source's.
        units = np.nanmean(np.exp(-out_of)) / np.nanmean(np.exp(-into))
        return Influence(sign, float(slope), float(gain * units))


def is_mostly_linear(regression: Regression, model: Model, source: int) -> bool:
    """Whether linear terms capture most of a link. The model may come from other rows."""
    terms = np.vstack([t.term(t.CLOCK, 0, 0), model.terms[model.terms[:, 0] >= 0]])
    basis = regression.view(model.setting.cleaning).basis
    return _linearised(basis, model._replace(terms=terms), source)[1]


def _linearised(basis: Basis, model: Model, source: int) -> tuple[Model, bool]:
    """The model refitted with linear terms, and whether they keep most of a source's effect."""
    if all(t.is_linear(one) for one in t.listed(model.terms) if one[0] >= 0):
        return model, True
    linear_terms = t.linearised(model.terms, basis.lags, t.is_linear)
    pool = Pool(basis, model.target, model.rows(basis), t.listed(model.terms) + linear_terms)
    penalties = Penalties.flat(len(pool.terms), -np.inf, pool.dof)

    def fit(places: Ints) -> tuple[Selection, float]:
        """The fit, and the reduction in the residual sum of squares that is due to the source."""
        whole = select(pool.gram, penalties, places)
        rest = select(pool.gram, penalties, places[~involves(pool.terms[places], source)])
        return whole, rest.squares - whole.squares

    _, nonlinear_reduction = fit(pool.add(t.listed(model.terms)))
    best, linear_reduction = fit(pool.add(linear_terms))
    linear = model._replace(terms=pool.terms[best.chosen], weights=best.weights)
    if source not in linear.sources:
        return model, False
    return linear, linear_reduction > nonlinear_reduction / 2


def _by_lag(values: Mapping[int, Floats | float]) -> Floats:
    """A row for each lag from the first to the last."""
    table = np.zeros((max(values) - min(values) + 1, max(map(np.size, values.values()))))
    for lag, each in values.items():
        table[lag - min(values)] = each
    return table


def _gain(source_slopes: Floats, ar_polynomial: Floats, n_rows: int) -> float:
    """The long-run multiplier B(1) / A(1) of A(L) y = B(L) x, or NaN if y does not converge."""
    if abs(ar_polynomial.sum()) < min(UNIT_ROOT / n_rows, _MOST_ROOT_DISTANCE):
        # With a unit root in A, the gain is finite only if B has one too. Cancel 1 - L in both.
        if not abs(source_slopes.sum()) <= _CANCELLING * np.abs(source_slopes).sum():
            return np.nan
        source_slopes = source_slopes.cumsum()[:-1]
        ar_polynomial = ar_polynomial.cumsum()[:-1]
    if not np.isfinite(ar_polynomial).all() or np.abs(np.roots(ar_polynomial)).max(initial=0) >= 1:
        return np.nan
    return float(source_slopes.sum() / ar_polynomial.sum())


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
