"""From a stream of surrogates to a p-value, with no more of them than it needs."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtri, stdtr

from .._regression.evidence import SMALLEST_PVALUE
from .._tools.warnings import warn
from .._typing import Floats
from .surrogates import Surrogates

Formula = Callable[[int, int], float]

TIE_TOLERANCE = 1e-10  # nats. Values of a statistic that differ by less count as equal
QUANTILES = (np.arange(999) + 0.5) / 999  # at which a null distribution in closed form is reported
_MOST_SURROGATES = 999  # that n_surrogates="auto" draws
_FIRST_BATCH = 16  # surrogates
_FEWEST_FOR_TAIL = 48  # surrogates to which a tail may be fitted
_SAFETY_FACTOR = 10  # a p-value this many times below the one needed is settled
_MOST_EXTRAPOLATION = 1000  # no p-value is reported more than this many times below the one needed
_STOPPING_Z = 3  # Poisson SDs by which the exceedances must pass their expected number to stop
_ENOUGH_TO_AGREE = 128  # surrogates that tell whether a p-value is below 0.05; 48 lose weak links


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
    smallest: float | None = None  # p-values must resolve down to this, by a fitted tail if need be
    exceedances: int = 50  # this many surrogates at or above the observed value are enough
    most: float = np.inf  # a limit on the surrogates, if n_surrogates is None

    @property
    def enough(self) -> float:
        """A p-value so small that more surrogates would not change the decision."""
        if self.n_surrogates is None and self.smallest is not None:
            return self.smallest / _SAFETY_FACTOR
        return 1 / (1 + (self.n_surrogates or _MOST_SURROGATES))

    def down_to(self, pvalue: float) -> "Precision":
        """The same, where a p-value need only be known to reach ``pvalue``."""
        smallest = max(_SAFETY_FACTOR * pvalue, self.smallest or 0.0)
        return replace(self, smallest=smallest, most=max(1 / pvalue, _ENOUGH_TO_AGREE))


def plain_pvalue(n_above: int, n_surrogates: int) -> float:
    """(b + 1) / (M + 1)."""
    return (n_above + 1) / (n_surrogates + 1)


def paper_pvalue(n_above: int, n_surrogates: int) -> float:
    """The paper's formula, from the rank of the observed value among all M + 1."""
    return 1 - (n_surrogates + 1 - n_above - 0.326) / (n_surrogates + 1 + 0.348)


def warn_if_unreachable(precision: Precision, formula: Formula) -> None:
    """Warn if a fixed number of surrogates cannot give as small a p-value as is needed."""
    fixed = precision.n_surrogates
    level = precision.smallest or 1.0
    if fixed is None or formula(0, fixed) <= level:
        return
    needed = bisect_left(range(2**62), True, key=lambda count: formula(0, count) <= level)
    warn(
        f"With n_surrogates={fixed} the smallest p-value is {formula(0, fixed):.2g}, but a lone "
        f"link needs {level:.2g}, so links may be missed. Use n_surrogates={needed} or more, or "
        "'auto'."
    )


def run_surrogates(stream: Surrogates, precision: Precision, formula: Formula) -> Outcome:
    """Draw surrogates, and return the p-value with their values."""
    if precision.n_surrogates is None:
        return _run_until_clear(stream, precision, formula)
    values = stream.draw(0, precision.n_surrogates)
    return Outcome(_pvalue(stream, values, formula), stream.observed, values)


def _run_until_clear(stream: Surrogates, precision: Precision, formula: Formula) -> Outcome:
    """Double the surrogates until the decision is clear, after Besag and Clifford (1991)."""
    most = int(min(_MOST_SURROGATES, precision.most, stream.n_distinct))
    values = np.empty(0)
    while True:
        stop = min(max(2 * len(values), _FIRST_BATCH), most)
        values = np.concatenate([values, stream.draw(len(values), stop)])
        n_above = _count_above(stream.observed, values)
        by_chance = precision.largest * stop
        if precision.smallest is None:
            pvalue = _pvalue(stream, values, formula)
            clearly_linked = False
        else:
            floor = precision.smallest / _MOST_EXTRAPOLATION
            pvalue = max(_smallest_supported(stream, values, formula), floor)
            clearly_linked = pvalue <= precision.smallest / _SAFETY_FACTOR
        clearly_null = n_above >= by_chance + _STOPPING_Z * np.sqrt(by_chance)
        if clearly_null or clearly_linked or n_above >= precision.exceedances or stop == most:
            return Outcome(pvalue, stream.observed, values)


def _count_above(observed: float, values: Floats) -> int:
    """Ties count against the link."""
    return int(np.count_nonzero(values >= observed - TIE_TOLERANCE))


def _pvalue(stream: Surrogates, values: Floats, formula: Formula) -> float:
    """The counted p-value, raised if repeated surrogates would make it too small."""
    counted = formula(_count_above(stream.observed, values), len(values))
    if stream.cluster == 1 and len(values) <= stream.n_distinct:
        return counted
    return max(counted, _smallest_supported(stream, values, formula))


def _smallest_supported(stream: Surrogates, values: Floats, formula: Formula) -> float:
    """The p-value by the distinct surrogates or, beyond the last of them, by a fitted tail."""
    values = values[: int(min(len(values), stream.n_distinct))]
    n_above = _count_above(stream.observed, values)
    # In a scan over delays, the smallest shifts would reproduce the observed value. They are never
    # drawn, so add their expected number to the exceedances.
    n_undrawn = int((stream.cluster - 1) * len(values) / stream.n_distinct)
    counted = formula(min(n_above + n_undrawn, len(values)), len(values))
    if n_above or len(values) < _FEWEST_FOR_TAIL or np.ptp(values) <= TIE_TOLERANCE:
        return counted
    n_independent = max(min(len(values), stream.n_distinct / stream.cluster), 2)
    return min(counted, tail_probability(stream.observed, values, n_independent))


def tail_probability(observed: float, values: Floats, count: float) -> float:
    """P(value >= observed) under a shifted Gamma fitted by moments, erring on the large side.

    ``values`` are worth ``count`` independent draws.
    """
    centred = values - values.mean()
    sd = values.std(ddof=1)
    # Student's t allows for the error of the mean and the SD; the skewness gets a standard error.
    student = (observed - values.mean()) / (sd * np.sqrt(1 + 1 / count))
    z = -ndtri(max(stdtr(count - 1, -student), SMALLEST_PVALUE))
    skewness = max(np.mean(centred**3) / sd**3, 0) + np.sqrt(6 / count)
    shape = 4 / skewness**2
    return max(float(gammaincc(shape, max(shape + z * np.sqrt(shape), 0))), SMALLEST_PVALUE)
