"""The spectra of the links out of one source, in a vector autoregression.

Every array has a first axis for draws of the model. ``weights`` are those of the source alone, by
series and lag from 1: first in its own equation, and then in those of its targets. ``precision`` is
the part of the inverse covariance of all shocks that belongs to the same series.
"""

import numpy as np

from .._typing import Floats

_DOUBLINGS = 40  # each doubles the steps that the filter has run


def transfer(weights: Floats, frequencies: Floats, first_lag: int = 1) -> np.ndarray:
    """The frequency response of filters that lie along the last axis."""
    lags = first_lag + np.arange(weights.shape[-1])
    return weights @ np.exp(-2j * np.pi * np.outer(lags, frequencies))


def coherence(weights: Floats, variances: Floats, frequencies: Floats) -> Floats:
    """Generalised partial directed coherence (Baccalá and Sameshima 2007), by target."""
    outflow = transfer(weights, frequencies)
    outflow[:, 0] -= 1
    power = np.abs(outflow) ** 2 / variances[..., None]
    return np.sqrt(power[:, 1:] / (power.sum(axis=1, keepdims=True) + 1e-300))


def geweke(weights: Floats, precision: Floats, variances: Floats, frequencies: Floats) -> Floats:
    """Half of Geweke's conditional measure, by target.

    Without the source, a Kalman filter must infer its past from the other series. That gives the
    reduced model exactly, with no second fit (Barnett and Seth 2015). The measure compares a
    target's error there with the part of it that the target's own shocks make.
    """
    covariance, transition = _filter(weights, precision)
    seen = weights[:, 1:]
    own = variances[:, 1:, None]
    state = seen @ covariance / own
    order = weights.shape[-1]
    reduced = 1 + np.sum(state * seen, axis=2, keepdims=True)
    # The error's response to an own shock is a ratio of polynomials, which its first steps fix.
    response = [np.ones(seen.shape[:2])]
    for _ in range(order):
        state = state @ transition.swapaxes(1, 2)
        response.append(-np.sum(state * seen, axis=2))
    turns = np.exp(-2j * np.pi * np.arange(order + 1) / (2 * order + 1))
    poles = np.prod(1 - np.linalg.eigvals(transition)[:, None, :, None] * turns, axis=2)
    product = np.fft.rfft(np.stack(response, axis=2), 2 * order + 1) * poles
    above, below = (
        np.abs(transfer(np.fft.irfft(x, 2 * order + 1)[..., : order + 1], frequencies, 0)) ** 2
        for x in (product, poles)
    )
    return np.log(np.maximum(reduced * below / (above + 1e-300), 1)) / 2


def _filter(weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The covariance and the transition of the filter's error in the source's last values.

    This solves the Riccati equation by doubling, for all draws at once.
    """
    order = weights.shape[-1]
    seen = weights[:, 1:]
    own = precision[:, :1, :1]
    across = precision[:, :1, 1:]
    system = np.tile(np.eye(order, k=-1), (len(weights), 1, 1))
    system[:, :1] = weights[:, :1] + across @ seen / own  # given the others' shocks
    among_others = precision[:, 1:, 1:] - across.swapaxes(1, 2) @ across / own
    information = seen.swapaxes(1, 2) @ among_others @ seen
    covariance = np.zeros(system.shape)
    covariance[:, :1, :1] = 1 / own
    step = system
    gathered = information
    identity = np.eye(order)
    for _ in range(_DOUBLINGS):
        damped = step @ np.linalg.inv(identity + covariance @ gathered)
        gained = damped @ covariance @ step.swapaxes(1, 2)
        gathered = gathered + step.swapaxes(1, 2) @ gathered @ np.linalg.solve(
            identity + covariance @ gathered, step
        )
        covariance = covariance + gained
        step = damped @ step
        if np.abs(gained).max() < 1e-14 * np.abs(covariance).max():
            break
    return covariance, system @ np.linalg.inv(identity + covariance @ information)
