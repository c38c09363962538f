"""An equation for each series, on its own past and its drivers', that can be run forwards."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._cleaning.series import location_and_scale
from .._data.recording import Recording
from .._regression import terms as t
from .._regression.basis import build_basis
from .._regression.pool import Pool
from .._regression.search import Rules, Search
from .._regression.terms import CLOCK, STRAIGHT, Lags, term
from .._typing import Floats, Ints

Look = Callable[[Floats, int], Floats]  # a series' values some steps before the rows in question


class Equation(NamedTuple):
    """The terms in which series appear, without those of the clock."""

    terms: Ints
    weights: Floats
    constant: float
    root: Floats  # times standard normal draws, it gives errors of the weights
    spread: float  # the SD of the residuals


class Past(NamedTuple):
    """What terms are made of, by series, then any further axes, and then time."""

    straight: Floats
    innovation: Floats
    level: Floats  # the series before their trends were taken out


class Equations(NamedTuple):
    """In units in which each series has a mean of 0 and an SD of 1."""

    each: list[Equation]
    mean: Floats  # of the series as they were given, as a column
    scale: Floats
    filters: Floats  # the weights of each series' last samples in its innovation, and a constant
    bounds: Floats  # the least and the greatest value seen
    growth: Floats  # as in `Scales`
    unlogged: (
        Floats  # the mean and the SD that standardise it, and its level farthest from the origin
    )
    lags: Lags
    autocorrelation: Floats

    def innovation(self, straight: Floats, series: int, look: Look) -> Floats:
        *weights, constant = self.filters[series]
        return constant + sum(w * look(straight[series], lag) for lag, w in enumerate(weights))

    def values(self, target: int, past: Past, look: Look) -> list[Floats]:
        """Each term of an equation."""

        def sample(series: int, shape: int, lag: int) -> Floats:
            if shape == t.UNLOGGED:
                (mean, scale, top), level = self.unlogged[series], look(past.level[series], lag)
                if growth := self.growth[series]:
                    level = np.exp(np.minimum(growth * level, growth * top))
                return (level - mean) / scale
            return look((past.straight if shape == STRAIGHT else past.innovation)[series], lag)

        def bounded(series: int, shape: int, lag: int) -> Floats:
            """A curve is known only where there were data."""
            values = sample(series, shape, lag)
            return values.clip(*self.bounds[series]) if shape == STRAIGHT else values

        return [
            t.evaluate(one, sample if t.is_linear(one) else bounded)
            for one in t.listed(self.each[target].terms)
        ]

    def forecast(self, target: int, past: Past, look: Look) -> Floats:
        equation = self.each[target]
        terms = zip(equation.weights, self.values(target, past, look), strict=True)
        return (
            sum((w * value for w, value in terms), 0 * look(past.straight[target], 1))
            + equation.constant
        )


def fit_equations(
    series: Floats,
    level: Floats,
    growth: Floats,
    recording: Recording,
    drivers: Sequence[Mapping[int, int]],
    lags: Lags,
    is_linear: bool,
    **clock: Any,
) -> Equations:
    """``drivers`` gives each target's sources with their first lags.

    The linear model takes all their lags. ``clock`` may name rhythms, factors and breaks.
    """
    with np.errstate(over="ignore"):
        unlogged = np.where(growth[:, None] != 0, np.exp(growth[:, None] * level), level)
    regressors = clock.get("rhythms", series[:0]), clock.get("factors")
    basis = build_basis(
        series, unlogged, recording.trial, recording.position, lags, 1, 0, *regressors
    )
    each = []
    for target, sources in enumerate(drivers):
        if is_linear:
            firsts = {target: 1, **sources}.items()
            forced = [
                term(s, STRAIGHT, lag) for s, first in firsts for lag in range(first, lags.own + 1)
            ]
            rows = basis.complete_rows([term(target, STRAIGHT, 0), *forced])
            pool = Pool(basis, target, rows, [term(CLOCK, 0, 0), *forced])
            best = pool.fit_forced()
        else:
            early = {source: first for source, first in sources.items() if first < 1}
            cleaning = ("trend", "breaks") * clock.get("breaks", False)
            rules = Rules(sorted([target, *sources]), len(sources), early, cleaning)
            search = Search(basis, target, rules).advance().without_gaps()
            pool, best = search.pool, search.best
        terms, residuals = pool.terms[best.chosen], pool.residuals(best)
        spread = float(np.sqrt(residuals @ residuals / max(pool.n_rows - len(terms), 1)))
        is_lagged, is_constant = terms[:, 0] >= 0, (terms[:, :2] == (CLOCK, 0)).all(axis=1)
        constant, root = float(best.weights[is_constant].sum()), spread * best.whitener[is_lagged]
        each.append(Equation(terms[is_lagged], best.weights[is_lagged], constant, root, spread))

    straight = basis.features[STRAIGHT]
    side = np.where(growth[:, None] < 0, -1, 1)
    tops = side * (np.nan_to_num(np.fmax.reduce(side * level, axis=1, keepdims=True)) + 1)
    return Equations(
        each=each,
        mean=location_and_scale(series)[0],
        scale=np.where(basis.scale < 1e100, basis.scale, 0)[:, None],
        filters=basis.filters,
        bounds=np.column_stack([straight.min(axis=1), straight.max(axis=1)]),
        growth=growth,
        unlogged=np.hstack([*location_and_scale(unlogged), tops]),
        lags=lags,
        autocorrelation=basis.autocorrelation,
    )
