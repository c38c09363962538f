"""By how much the chi-square of some terms overstates the evidence for them."""

import numpy as np

from .._typing import Bools, Floats, Ints
from .basis import Basis
from .sums import add_moments
from .terms import BREAK, CLOCK, STRAIGHT, UNLOGGED

_KURTOSIS = 4.0  # the most of light tails; a Gaussian has 3


def inflation(
    basis: Basis, given: Ints, rows: Bools, n_doubtful: int, residuals: Floats, added: Floats
) -> Floats:
    """``given`` holds the target and the terms that leave ``residuals``.

    Each row of ``added`` is what one attempt adds to the forecast. ``n_doubtful`` counts the
    degrees of freedom of a trend that the target may have.
    """
    target, n, total = given[0, 0], np.count_nonzero(rows), residuals @ residuals + 1e-300
    add_moments(residuals, added, moments := np.zeros((6, len(added))))
    sizes, with_last, left, left_fourth, white, held_out = moments
    if basis.is_count[target]:
        values = basis.features[STRAIGHT, target, rows]
        uneven = sizes * n / total / _saddlepoint(values, residuals[rows], added[:, rows], sizes)
    else:
        # Residuals that are large where the source is: White's variance over the usual one. The
        # link itself makes them so. If it leaves light tails, each row's residual is therefore
        # taken from the fit with the link and without that row (HC3), and one standard error of
        # the ratio is put down to chance.
        if_light = held_out * n / (sizes * total) - np.sqrt(8 / n)
        if_heavy = white * n / (sizes * (total + 2 * sizes))
        uneven = np.where(left_fourth * n < _KURTOSIS * left**2, if_light, if_heavy).clip(1)

    # A fit understates the target's autocorrelation (Kendall 1954), and leaves some in the
    # residuals. Each slow term that it has, or that cleaning took, adds to that.
    n_slow = sum(
        one == BREAK or (one == CLOCK and shape < 2) for one, shape in given[:, :2].tolist()
    )
    n_slow += (basis.n_slow + n_doubtful) * n / len(basis.steps)
    rho, own = np.maximum(with_last / sizes, 0), max(basis.autocorrelation[target], 0)
    bias = ((1 + own) * n_slow + 2 * own) / n
    return uneven * (1 + 2 * bias * rho / (1 - rho * own + 1e-9))


def by_coincidence(basis: Basis, target: int, rows: Bools) -> float:
    """The least p-value of a target that hardly ever changes, such as a setting or an alarm.

    However well a term fits a switch or a pulse, it meets it by chance once in so many rows.
    """
    data = basis.features[UNLOGGED, target, rows]
    n_events = (np.count_nonzero(np.diff(data)) + 1) // 2
    return float(len(data)) ** -n_events


def _saddlepoint(target: Floats, e: Floats, z: Floats, sums: Floats) -> Floats:
    """The chi-squares of ``sums = z @ e``, where e are residuals of rare events or low counts.

    A few coincidences are far from Gaussian. So the residuals are taken as Poisson jumps up and
    down that match their first four cumulants, at a rate that follows the forecast.
    """
    forecast = target - e
    forecast -= forecast.mean()
    second, third, fourth = ((e**power).mean() + 1e-300 for power in (2, 3, 4))
    variance = second + forecast * (forecast @ e**2) / (forecast @ forecast + 1e-300)
    jump = max(np.sqrt(max(fourth / second - 3 * second, 0)), abs(third) / second, 1e-3 * e.std())
    upward = (1 + third / second / (jump + 1e-300)) / 2
    rate, z = variance.clip(second / 4) / (jump**2 + 1e-300), z * jump
    tilt = np.minimum(sums / (z**2 @ rate + 1e-300), 2 / (np.abs(z).max(axis=1) + 1e-300))
    for _ in range(6):  # any tilt gives a valid bound, and Newton's steps tighten it
        growth = np.exp(tilt[:, None] * z)
        up, down = upward * growth, (1 - upward) / growth
        slope = (z * (up - down + 1 - 2 * upward)) @ rate
        cumulant = (up + down - 1 + (1 - 2 * upward) * tilt[:, None] * z) @ rate
        chi2 = 2 * (tilt * sums - cumulant)
        step = (sums - slope) / ((z**2 * (up + down)) @ rate + 1e-300)
        tilt += step.clip(-tilt / 2, tilt / 2)
    return np.maximum(chi2, 1e-12)
