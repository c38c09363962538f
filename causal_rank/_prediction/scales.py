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
        """For each series, the log's scale, or 0 if it has none."""
        return np.where(np.isnan(self.origin), 0, self.log_scale)[:, 0]

    def forward(self, data: Floats) -> Floats:
        scores, logged = (data - self.mean) / self.scale, self.growth > 0
        # New rows may fall below the origin. They count as far below all that was seen.
        least = np.exp(self.log_mean - 6 * self.log_scale)[logged]
        scores[logged] = np.log(np.maximum((scores - self.origin)[logged], least))
        return (scores - self.log_mean) / self.log_scale

    def back(self, series: Floats) -> Floats:
        scores, logged = series * self.log_scale + self.log_mean, self.growth > 0
        scores[logged] = np.exp(scores[logged].clip(max=600)) + self.origin[logged]
        return scores * self.scale + self.mean
