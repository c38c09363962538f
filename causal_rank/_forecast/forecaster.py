"""A recording made ready for forecasts of any of its series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._blas import single_threaded_blas
from .._data.recording import Recording
from .._lazy import cached_property
from .._typing import Bools, Floats, Ints
from .algebra import largest_lagged_sums
from .basis import Basis, Lags, build_basis
from .cleaning import Cleaned, clean
from .constants import (
    CLEANING_LAGS,
    DETRENDING_LEAK,
    DRIFT_STEPS,
    N_SHAPES,
    RELATED,
    SENSOR_LEAK,
    SHAPES,
)
from .forecast import Forecast, fit_forecast
from .own_past import memory, standardise


@dataclass
class Forecaster:
    """Cleans ``columns`` once for all targets. The other series play no part."""

    recording: Recording
    columns: Sequence[int]
    lags: Lags
    backwards: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """The basis is a dozen times the data, so each worker builds its own."""
        return Forecaster, (self.recording, self.columns, self.lags, self.backwards)

    @cached_property
    def cleaned(self) -> Cleaned:
        with single_threaded_blas():
            return clean(self.recording, self.columns)

    @cached_property
    def basis(self) -> Basis:
        cleaned, recording = self.cleaned, self.recording
        if self.backwards:  # cleaned as forwards, so that only the direction differs
            turned = {name: getattr(cleaned, name)[:, ::-1] for name in ("series", "rhythms")}
            cleaned, recording = cleaned._replace(**turned), recording.reversed()
        return build_basis(cleaned, recording.trial, recording.position, self.lags)

    def reversed(self) -> "Forecaster":
        """The same, with time running backwards."""
        return replace(self, backwards=True)

    def forecast(self, target: int, sources: Sequence[int], most: int | None = None) -> Forecast:
        """Forecast ``target`` from at most ``most`` other series, and judge ``sources``."""
        most = len(self.columns) if most is None else most
        return fit_forecast(self.basis, target, self.columns, sources, most)

    def bivariate(self, source: int, target: int) -> Forecast:
        """Forecast ``target`` from one source alone."""
        return fit_forecast(self.basis, target, [source], [source], 1)

    def relatives(self, driver: int) -> Bools:
        """The series whose news is correlated with a driver within a few steps."""
        news = np.arange(2, 1 + N_SHAPES * len(self.basis.present), N_SHAPES)
        return self._correlated(1 + N_SHAPES * driver, news, -CLEANING_LAGS, CLEANING_LAGS)

    def mirrored(self, source: int, target: int, with_sensor_noise: bool) -> float:
        """The effect, in nats, that a stronger link the other way could lend to this one.

        A source that the target drives is a second record of the target's past. That helps a
        forecast wherever the first is blurred: by removing its trend or level, or by noise in a
        slow series.
        """
        leak = DETRENDING_LEAK * self.cleaned.slowest[target]
        if with_sensor_noise:
            leak += SENSOR_LEAK * self._raw_memory[target] ** 2
        else:  # drift that was too rough to remove blurs as noise does
            leak += SENSOR_LEAK * max(self.basis.memory[target], 0) ** DRIFT_STEPS
        shapes, news = np.arange(len(SHAPES)) + 1 + N_SHAPES * target, 2 + N_SHAPES * source
        # Most sources show no sign of an echo, and so need no forecast of their own.
        if (
            leak * len(self.recording.trial) < 1
            or not self._correlated(news, shapes, 1, self.lags.far).any()
        ):
            return 0.0
        back = _share(self.bivariate(target, source).effect[target])
        return leak * max(back - _share(self.bivariate(source, target).effect[source]), 0.0)

    def _correlated(self, row: int, rows: Ints, first_lag: int, last_lag: int) -> Bools:
        """Whether each of ``rows``, at any of some lags, plainly goes with one more feature."""
        features, variances = self.basis.features, self.basis.variances
        sums = largest_lagged_sums(features, row, rows, first_lag, last_lag)
        by_chance = np.sqrt(len(self.basis.steps) * variances[row] * variances[rows])
        return sums > RELATED * by_chance + 1e-9

    @cached_property
    def _raw_memory(self) -> Floats:
        return memory(standardise(self.recording.series), self.recording.position)


def discount(pvalue: float, effect: float, mirrored: float) -> float:
    """The p-value against an effect of ``mirrored`` in place of none."""
    if not mirrored:
        return pvalue
    share = max(1 - np.sqrt(mirrored / max(effect, 1e-300)), 0.0)
    return float(max(2 * ndtr(share * ndtri(pvalue / 2)), pvalue))


def _share(effect: float) -> float:
    """The share of the forecast error's variance that an effect stands for."""
    return float(-np.expm1(-2 * effect))
