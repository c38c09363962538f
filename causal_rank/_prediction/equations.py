"""An equation for each series, on its own past and its drivers', that can be run forwards."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._regression import terms as t
from .._regression.terms import LINEAR, Lags, Term
from .._typing import Floats, Ints
from .shocks import LOADINGS

Look = Callable[[Floats, int], Floats]  # the values some steps before the rows in question


class Equation(NamedTuple):
    """The terms in which series appear, without those of the clock."""

    terms: Ints
    weights: Floats
    constant: float
    root: Floats  # a square root of the weights' covariance
    spread: float  # the SD of the residuals


class Past(NamedTuple):
    """What terms are made of, by series, then any further axes, and then time."""

    linear: Floats
    innovation: Floats
    level: Floats  # the series before their trends were taken out


Step = Callable[[Past, Look], Floats]


class Equations(NamedTuple):
    """In units in which each series has a mean of 0 and an SD of 1.

    ``each`` has the selected equations, and ``plain`` a ridge regression on linear lags for each
    series. A forecast departs from the plain one by no more than it did on the fitted rows, so
    nonlinear terms cannot diverge.
    """

    each: list[Equation]
    mean: Floats  # of the series as they were given, as a column
    scale: Floats
    filters: Floats  # the weights of each series' last samples in its innovation, and a constant
    bounds: Floats  # the least and the greatest value seen
    growth: Floats  # as in `Scales`
    unlogged: Floats  # with any log undone: each series' mean and SD, and a cap on its level
    lags: Lags
    autocorrelation: Floats
    plain: Sequence[Equation] = ()
    leeway: Floats | None = None  # for each series, the least and greatest departure from `plain`
    correlation: Floats | None = None  # of the residuals

    @property
    def spreads(self) -> Floats:
        return np.array([each.spread for each in self.each])

    @property
    def units(self) -> Floats:
        """The scales as divisors, which turn a constant series into 0."""
        return np.where(self.scale, self.scale, np.inf)

    @property
    def depth(self) -> int:
        """The steps back that any term could read."""
        return max(self.lags) + t.WIDTHS[t.LONG_MEAN]

    def linearised(self) -> "Equations":
        """With the plain equations in place of the others."""
        return self._replace(each=list(self.plain or self.each), leeway=None)

    def shocks(self, kind: str = "symmetric") -> Floats:
        """In each column, what one series' shock adds to the residuals of all in its step."""
        return self.spreads[:, None] * self.loadings(kind)

    def loadings(self, kind: str) -> Floats:
        """The `shocks` in SDs of each residual. ``kind`` is a key of `LOADINGS`."""
        if self.correlation is None:
            return np.eye(len(self.each))
        return LOADINGS[kind](self.correlation)

    def reach(self) -> int:
        """The longest lag of a term that matters beside the noise."""
        lags = [t.lags_of(e.terms[np.abs(e.weights) > e.spread / 4]) for e in self.each]
        return int(np.concatenate(lags).max(initial=self.lags.own))

    def innovation(self, linear: Floats, series: int | slice, look: Look) -> Floats:
        """Of one series, or of several by series and path."""
        *weights, constant = self.filters[series].T[..., None]
        return constant + sum(w * look(linear[series], lag) for lag, w in enumerate(weights))

    def value(self, one: Term, past: Past, look: Look) -> Floats:
        """Of one term."""

        def sample(series: int, shape: int, lag: int) -> Floats:
            if shape == t.UNLOGGED:
                mean, scale, top = self.unlogged[series]
                level = look(past.level[series], lag)
                if growth := self.growth[series]:
                    level = np.exp(np.minimum(growth * level, growth * top))
                return (level - mean) / scale
            return look((past.linear if shape == LINEAR else past.innovation)[series], lag)

        def bounded(series: int, shape: int, lag: int) -> Floats:
            """Nonlinear terms are not extrapolated beyond the fitted range."""
            values = sample(series, shape, lag)
            return values.clip(*self.bounds[series]) if shape == LINEAR else values

        return t.evaluate(one, sample if t.is_linear(one) else bounded)

    def stepper(self) -> Step:
        """A function that forecasts all series at once, by series and row or path."""
        selected = self._compile(self.each)
        if self.leeway is None:
            return selected
        plain = self._compile(self.plain)
        least, most = self.leeway.T[..., None]

        def step(past: Past, look: Look) -> Floats:
            base = plain(past, look)
            return base + (selected(past, look) - base).clip(least, most)

        return step

    def _compile(self, each: Sequence[Equation]) -> Step:
        """The linear terms, which are most, become a matrix for each lag."""
        terms = np.concatenate([equation.terms for equation in each])
        weights = np.concatenate([equation.weights for equation in each])
        targets = np.repeat(range(k := len(each)), [len(equation.terms) for equation in each])
        is_linear = (terms[:, 1] == LINEAR) & (terms[:, 3] == t.NONE)
        matrices = {}
        for lag in np.unique(terms[is_linear, 2]).tolist():
            at = is_linear & (terms[:, 2] == lag)
            matrices[lag] = csr_array((weights[at], (targets[at], terms[at, 0])), shape=(k, k))
        others = targets[~is_linear], weights[~is_linear], t.listed(terms[~is_linear])
        constants = np.array([[equation.constant] for equation in each])

        def step(past: Past, look: Look) -> Floats:
            total = constants + np.zeros(look(past.linear, 1).shape)
            for lag, matrix in matrices.items():
                total += matrix @ look(past.linear, lag)
            for target, weight, one in zip(*others, strict=True):
                total[target] += weight * self.value(one, past, look)
            return total

        return step
