"""Control of false discoveries over all ordered pairs."""

import warnings
from bisect import bisect_left

import numpy as np
from scipy.stats import false_discovery_control

from .._significance.dispatch import Tester
from .._significance.parametric import PARAMETRIC_TESTS
from .._typing import Floats

CORRECTIONS = ("bh", "by", "none", None)


def adjust(pvalues: Floats, correction: str | None) -> Floats:
    """Correct the entries off the diagonal."""
    adjusted, tested = pvalues.copy(), ~np.eye(len(pvalues), dtype=bool)
    if correction in ("bh", "by"):
        adjusted[tested] = false_discovery_control(pvalues[tested], method=correction)
    return adjusted


def strictest_level(alpha: float, correction: str | None, n_tests: int) -> float:
    """The p-value that a link needs when it is the only one."""
    if correction == "by":
        return alpha / n_tests / float(np.sum(1 / np.arange(1, n_tests + 1)))
    return alpha / n_tests if correction == "bh" else alpha


def warn_if_unreachable(tester: Tester, level: float) -> None:
    """Warn if a fixed number of surrogates cannot give a p-value as small as ``level``."""
    fixed = tester.precision.n_surrogates
    if fixed is None or tester.test in PARAMETRIC_TESTS or tester.formula(0, fixed) <= level:
        return
    needed = bisect_left(range(2**62), True, key=lambda count: tester.formula(0, count) <= level)
    warnings.warn(
        f"With n_surrogates={fixed} the smallest p-value is {tester.formula(0, fixed):.2g}, but a "
        f"lone link needs {level:.2g}, so links may be missed. Use n_surrogates={needed} or "
        "more, or 'auto'.",
        stacklevel=4,
    )
