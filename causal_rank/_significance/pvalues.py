"""From a stream of surrogates to a p-value, with no more of them than it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtri, stdtr

from .._typing import Floats
from .shuffling import Null

Formula = Callable[[int, int], float]

SMALLEST_PVALUE = float(np.finfo(float).tiny)
ROUNDING = 1e-11  # in nats: above rounding error, below any real difference
_FIRST_BATCH = 16
_MOST_AUTOMATIC = 999
_FEWEST_FOR_TAIL = 48


class Outcome(NamedTuple):
    """A p-value, and the observed and null values behind it."""

    pvalue: float
    observed: float
    null: Floats


def no_link(observed: float) -> Outcome:
    """The outcome where there is nothing to test."""
    return Outcome(1.0, observed, np.array([observed]))


@dataclass(frozen=True)
class Precision:
    """How exactly a p-value must be known."""

    n_surrogates: int | None  # None lets the test decide
    largest: float = 0.05  # p-values clearly above this do not matter
    smallest: float | None = None  # p-values must resolve down to this, if need be by a tail
    exceedances: int = 50  # this many surrogates at or above the observed value are enough


def plain_pvalue(n_above: int, n_surrogates: int) -> float:
    """(b + 1) / (M + 1)."""
    return (n_above + 1) / (n_surrogates + 1)


def paper_pvalue(n_above: int, n_surrogates: int) -> float:
    """The paper's formula, from the rank of the observed value among all M + 1."""
    return 1 - (n_surrogates + 1 - n_above - 0.326) / (n_surrogates + 1 + 0.348)


def run_surrogates(null: Null, precision: Precision, formula: Formula) -> Outcome:
    """Draw surrogates, and return the p-value with their values."""
    if precision.n_surrogates is None:
        return _run_until_clear(null, precision, formula)
    values = null.draw(0, precision.n_surrogates)
    return Outcome(_pvalue(null, values, formula), null.observed, values)


def _run_until_clear(null: Null, precision: Precision, formula: Formula) -> Outcome:
    """Double the surrogates until the answer is plain, after Besag and Clifford (1991)."""
    most = int(min(_MOST_AUTOMATIC, null.n_distinct))
    values = np.empty(0)
    while True:
        stop = min(max(2 * len(values), _FIRST_BATCH), most)
        values = np.concatenate([values, null.draw(len(values), stop)])
        n_above, by_chance = _count_above(null.observed, values), precision.largest * stop
        if precision.smallest is None:
            pvalue, plainly_linked = _pvalue(null, values, formula), False
        else:
            pvalue = max(_smallest_supported(null, values, formula), precision.smallest / 1000)
            plainly_linked = pvalue <= precision.smallest / 10
        plainly_null = n_above >= by_chance + 3 * np.sqrt(by_chance)
        if plainly_null or plainly_linked or n_above >= precision.exceedances or stop == most:
            return Outcome(pvalue, null.observed, values)


def _count_above(observed: float, values: Floats) -> int:
    """Ties count against the link."""
    return int(np.count_nonzero(values >= observed - ROUNDING))


def _pvalue(null: Null, values: Floats, formula: Formula) -> float:
    """The counted p-value, unless repeats among the surrogates make it claim too much."""
    counted = formula(_count_above(null.observed, values), len(values))
    if null.cluster == 1 and len(values) <= null.n_distinct:
        return counted
    return max(counted, _smallest_supported(null, values, formula))


def _smallest_supported(null: Null, values: Floats, formula: Formula) -> float:
    """The p-value by the distinct surrogates or, beyond the last of them, by a fitted tail."""
    values = values[: int(min(len(values), null.n_distinct))]
    n_above = _count_above(null.observed, values)
    # The rest of the observed value's own cluster lies among the small shifts, never drawn.
    n_undrawn = int((null.cluster - 1) * len(values) / null.n_distinct)
    counted = formula(min(n_above + n_undrawn, len(values)), len(values))
    if n_above or len(values) < _FEWEST_FOR_TAIL or np.ptp(values) <= ROUNDING:
        return counted
    n_independent = max(min(len(values), null.n_distinct / null.cluster), 2)
    return min(counted, tail_probability(null.observed, values, n_independent))


def tail_probability(observed: float, values: Floats, count: float) -> float:
    """P(value >= observed) under a shifted Gamma fitted by moments, erring on the large side.

    ``values`` are worth ``count`` independent draws.
    """
    centred, sd = values - values.mean(), values.std(ddof=1)
    # Student's t allows for the error of the mean and the SD; the skewness gets a standard error.
    student = (observed - values.mean()) / (sd * np.sqrt(1 + 1 / count))
    z = -ndtri(max(stdtr(count - 1, -student), SMALLEST_PVALUE))
    skewness = max(np.mean(centred**3) / sd**3, 0) + np.sqrt(6 / count)
    shape = 4 / skewness**2
    return max(float(gammaincc(shape, max(shape + z * np.sqrt(shape), 0))), SMALLEST_PVALUE)
