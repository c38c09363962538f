"""The units in which series are modelled, and the way back to those of the data."""

from typing import NamedTuple

import numpy as np

from .._cleaning.logs import take_logs
from .._cleaning.series import location_and_scale, standardise
from .._typing import Floats


class Scales(NamedTuple):
    """Columns, with a row for each series. Each is standardised, perhaps logged, and again."""

    mean: Floats
    scale: Floats
    origin: Floats  # NaN without a log
    log_mean: Floats
    log_scale: Floats

    @classmethod
    def of(cls, data: Floats, origins: Floats) -> "Scales":
        mean, scale = location_and_scale(data)
        log_mean, log_scale = location_and_scale(take_logs(standardise(data), origins))
        scale, log_scale = (np.where(np.isinf(each), 1.0, each) for each in (scale, log_scale))
        return cls(mean, scale, origins[:, None], log_mean, log_scale)

    @property
    def growth(self) -> Floats:
        """For each series, the log's scale: 0 without one, and negative if its origin is above."""
        return np.where(np.isnan(self.origin), 0, -np.sign(self.origin) * self.log_scale)[:, 0]

    def forward(self, data: Floats) -> Floats:
        scores = (data - self.mean) / self.scale
        logged = self.growth != 0
        side = np.sign(self.growth[logged, None])
        # New rows may lie beyond the origin, where there is no log. Clip at 6 SDs of the logs.
        least = np.exp(side * self.log_mean[logged] - 6 * self.log_scale[logged])
        scores[logged] = side * np.log(np.maximum(side * (scores - self.origin)[logged], least))
        return (scores - self.log_mean) / self.log_scale

    def back(self, series: Floats, variance: Floats | float = 0.0) -> Floats:
        """With the ``variance`` of a forecast, the mean of its lognormal."""
        series = series + self.growth[:, None] * variance / 2
        scores = series * self.log_scale + self.log_mean
        logged = self.growth != 0
        side = np.sign(self.growth[logged, None])
        logs = scores[..., logged, :]
        scores[..., logged, :] = side * np.exp((side * logs).clip(max=600)) + self.origin[logged]
        return scores * self.scale + self.mean
