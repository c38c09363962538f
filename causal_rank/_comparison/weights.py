"""One regression's weights in one condition, and their standard errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._constants import ROUNDING
from .._regression.least_squares import LeastSquares, fit_moments, sandwich
from .._regression.panel import Panel
from .._typing import Bools, Floats, Ints

_RIDGE = 1e-10  # for each row, on the diagonal of the Gram matrix
_BIAS_REACH = 10  # the most earlier rows that the bias correction sums over
_PRIOR_ROWS = 80  # the weight, in rows, with which a unit's variance is shrunk to the median one


class Weights(NamedTuple):
    """A weighted least-squares fit, with what its standard errors by rows or by units need."""

    values: Floats
    plain: Floats  # their covariance, if the errors have equal variance
    influence: Floats  # of each row's target on each weight
    errors: Floats  # the leave-one-out residuals
    shifts: Floats  # the jackknife's deviations, by unit; 0 where ``has_unit`` is false
    has_unit: Bools
    dof: float

    def take(self, places: Ints) -> "Weights":
        """Some of the weights."""
        return self._replace(
            values=self.values[places],
            plain=self.plain[np.ix_(places, places)],
            influence=self.influence[places],
            shifts=self.shifts[:, places],
        )

    def variance(self, sums: Floats) -> tuple[Floats, Floats]:
        """The HC3 variance of ``sums @`` the weights, and its degrees of freedom.

        Those are few where a few rows dominate it (Bell and McCaffrey 2002). Then it can also be
        far too small, so the classical variance is its lower bound.
        """
        squares = (sums @ self.influence) ** 2
        shares = squares * self.errors**2
        dof = np.minimum(_n_effective(squares), 2 * _n_effective(shares)).clip(1, self.dof)
        return np.maximum(shares.sum(axis=1), _variance_of(sums, self.plain)), dof


def fit_weights(table: Floats, panel: Panel) -> Weights:
    """Regress the table's first row on the others. Units are weighted by inverse variance."""
    unit = panel.unit
    # With the ridge, a weight that is not identified gets a huge variance.
    ridge = _RIDGE * len(unit) * np.eye(len(table) - 1)
    n_rows = panel.sizes
    has_unit = n_rows > 0

    def regress(gram: Floats) -> LeastSquares:
        return fit_moments(gram[1:, 1:] + ridge, gram[1:, :1], gram[0, :1], len(unit))

    residuals = regress(table @ table.T).residuals(table[1:], table[:1])[0]
    squares = panel.sums(residuals**2)
    typical = np.median(squares[has_unit] / n_rows[has_unit]) + 1e-300
    table = table / np.sqrt((squares / typical + _PRIOR_ROWS) / (n_rows + _PRIOR_ROWS))[unit]

    grams = panel.grams(table)[has_unit]
    gram = grams.sum(axis=0)
    fit = regress(gram)
    design = table[1:]
    inverse = fit.inverse_gram()
    influence = inverse @ design
    residuals = fit.residuals(design, table[:1])[0]
    values = fit.weights[:, 0] + influence @ _recent_sums(panel.leverage * residuals, panel.window)
    leverage = panel.leverage + np.sum(influence * design, axis=0)
    dof = max(len(unit) - leverage.sum(), 1.0)
    errors = residuals / np.maximum(1 - leverage, 0.01)

    others = gram - grams
    shifts = np.zeros((panel.n_units, len(values)))
    without = np.linalg.solve(others[:, 1:, 1:] + ridge, others[:, 1:, :1])[..., 0]
    shifts[has_unit] = (without - without.mean(axis=0)) * np.sqrt(1 - 1 / len(without))
    plain = inverse * (residuals @ residuals / dof + 1e-20)
    return Weights(values, plain, influence, errors, shifts, has_unit, dof)


def _recent_sums(shares: Floats, window: Ints) -> Floats:
    """For each row, the sum of ``shares`` over the last few rows of its window.

    A window's mean contains its errors, which later rows have in their lags. That biases the
    weights of short windows (Nickell 1981). These sums correct it (Hahn and Kuersteiner 2002).
    """
    rows = np.arange(len(window))
    sums = np.r_[0, shares.cumsum()]
    reach = np.minimum(np.bincount(window)[window] // 4, _BIAS_REACH)
    return sums[rows] - sums[np.maximum(rows - reach, window.searchsorted(window))]


class Estimate(NamedTuple):
    """Some sums of weights, each with its standard error and that one's degrees of freedom."""

    value: Floats
    error: Floats
    dof: Floats


def by_rows(sums: Floats, first: Weights, second: Weights | None = None) -> Estimate:
    """``sums @`` the weights, less that of any ``second`` condition, if rows are independent."""
    fits = [first] if second is None else [first, second]
    variances, dofs = np.array([fit.variance(sums) for fit in fits]).swapaxes(0, 1)
    value = sums @ (first.values - (0 if second is None else second.values))
    return _satterthwaite(value, variances, dofs)


def by_units(sums: Floats, first: Weights, second: Weights | None = None) -> Estimate:
    """The same if only units are independent. Those that are in both conditions are paired."""
    second = second or Weights._make(map(np.zeros_like, first))
    squares = ((first.shifts - second.shifts) @ sums.T) ** 2
    kind = first.has_unit + 2 * second.has_unit
    kinds = np.array([kind == each for each in (1, 2, 3)])
    value = sums @ (first.values - second.values)
    dofs = np.maximum(kinds.sum(axis=1, keepdims=True) - 1, 1)
    value, error, dof = _satterthwaite(value, kinds @ squares, dofs)
    # A few units may agree by luck, so half the classical standard error is a lower bound.
    least = np.sqrt(_variance_of(sums, first.plain + second.plain)) / 2
    return Estimate(value, np.maximum(error, least), dof)


def pvalue_of_scatter(fits: list[Weights], places: Ints) -> float:
    """Test whether some weights vary among the units by more than their sampling error."""
    chi2 = dof = 0.0
    for fit in (fit.take(places) for fit in fits):
        variances, axes = np.linalg.eigh(sandwich(fit.influence, fit.errors))
        is_identified = variances > ROUNDING * variances.max(initial=0)
        ratios = (
            np.sum((fit.shifts @ axes[:, is_identified]) ** 2, axis=0) / variances[is_identified]
        )
        n_free = fit.has_unit.sum() - 1
        chi2 = chi2 + n_free * ratios.sum()
        dof = dof + n_free * len(ratios)
    return float(chdtrc(dof, chi2)) if dof else 1.0


def _n_effective(sizes: Floats) -> Floats:
    """Kish's effective number of entries, for each row."""
    shares = sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
    return 1 / (np.sum(shares**2, axis=1) + 1e-300)


def _variance_of(sums: Floats, covariance: Floats) -> Floats:
    return np.abs(np.sum(sums @ covariance * sums, axis=1))


def _satterthwaite(value: Floats, variances: Floats, dofs: Floats) -> Estimate:
    total = variances.sum(axis=0) + 1e-300
    dof = 1 / np.maximum(np.sum((variances / total) ** 2 / dofs, axis=0), 1 / dofs.sum(axis=0))
    return Estimate(value, np.sqrt(total), dof)
