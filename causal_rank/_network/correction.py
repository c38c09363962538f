"""Control of false discoveries over the pairs tested."""

import numpy as np
from scipy.stats import false_discovery_control

from .._typing import Bools, Floats


def adjust(pvalues: Floats, tested: Bools, correction: str | None) -> Floats:
    """Correct the entries that were tested."""
    adjusted = pvalues.copy()
    if correction in ("bh", "by") and tested.any():
        adjusted[tested] = false_discovery_control(pvalues[tested], method=correction)
    return adjusted


def strictest_level(alpha: float, correction: str | None, n_tests: int) -> float:
    """The p-value that a link needs when it is the only one."""
    if correction == "by":
        return alpha / n_tests / float(np.sum(1 / np.arange(1, n_tests + 1)))
    return alpha / n_tests if correction == "bh" else alpha
