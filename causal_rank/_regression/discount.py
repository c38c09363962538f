"""Test a link against the effect that something else could cause, in place of no effect."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

NO_SERIES = -1

# What can make a link that does not exist.
LEAKAGE = "leakage"  # a stronger reverse link, through drift or measurement error
REVERSE = "reverse"  # the reverse link, through temporal aggregation
ROUTE = "route"  # a route of stronger links, likewise
SYMMETRY = "symmetry"  # whatever looks the same in reversed time


class Discount(NamedTuple):
    """The record of a p-value that was raised. Fitted detectors store it."""

    cause: str
    before: float
    after: float
    effect: float = np.nan  # that was tested, in nats
    spurious: float = np.nan  # the effect that the cause could have
    via: int = NO_SERIES  # a series on the route


def discount(
    cause: str, pvalue: float, effect: float, spurious: float, via: int = NO_SERIES
) -> Discount:
    """A test's z-score grows as the root of the effect, so take off that of ``spurious``."""
    after = pvalue
    if spurious:
        share = max(1 - np.sqrt(spurious / max(effect, 1e-300)), 0.0)
        after = max(2 * ndtr(share * ndtri(pvalue / 2)), pvalue)
    return Discount(cause, float(pvalue), float(after), float(effect), float(spurious), int(via))
