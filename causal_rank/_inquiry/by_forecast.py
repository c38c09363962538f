"""Links measured by the forecast itself."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._blas import single_threaded_blas
from .._data.recording import Recording, TooFewRows
from .._forecast.basis import Lags
from .._forecast.forecast import Forecast
from .._forecast.forecaster import Forecaster, discount
from .._forecast.replay import needed_lags, replay
from .._lazy import cached_property
from .._typing import Floats
from .base import Findings, Inquiry, Policy

_FEWEST_TO_FIT = 6


class WithForecast(Inquiry):
    """What the inquiries that clean and forecast the series share."""

    def __init__(self, recording: Recording, lags: Lags) -> None:
        self.recording, self.lags = recording, lags

    @cached_property
    def forecaster(self) -> Forecaster:
        return Forecaster(self.recording, self.policy.columns, self.lags)

    @cached_property
    def backwards(self) -> Forecaster:
        return self.forecaster.reversed()

    def settle(self, policy: Policy) -> None:
        super().settle(policy)
        self.forecaster.basis  # noqa: B018, or each thread would build one

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        forecaster = self.backwards if backwards else self.forecaster
        if self.policy.conditioning != "none":
            return forecaster.forecast(target, sources, self.policy.most).effect
        return np.sum([forecaster.bivariate(source, target).effect for source in sources], axis=0)

    @property
    def cleaning(self) -> pd.DataFrame:
        return self.forecaster.cleaned.describe(self.recording.names, self.policy.columns)

    @property
    def kept_share(self) -> float:
        return 1 - self.forecaster.cleaned.n_removed / len(self.recording.trial)


class ByForecast(WithForecast):
    """The effect of a source is what it takes off the log of the forecast error."""

    def __init__(self, recording: Recording, lags: Lags) -> None:
        super().__init__(recording, lags)
        self._scorer: Forecaster | None = None
        if (n_rows := int(np.sum(recording.position >= lags.far))) < _FEWEST_TO_FIT:
            raise TooFewRows.of(recording, n_rows, _FEWEST_TO_FIT, lags.far + 1, "max_lag")

    def examine(self, target: int, sources: Sequence[int]) -> Findings:
        found = Findings.empty(len(self.recording.names))
        is_bivariate = self.policy.conditioning == "none"
        forecast = self.forecaster.forecast(target, sources, self.policy.most)
        for some in [[source] for source in sources] if is_bivariate else [list(sources)]:
            own = self.forecaster.bivariate(some[0], target) if is_bivariate else forecast
            self._record(found, own, some)
        found.forecast_pvalue, found.forecast_effect = found.pvalue, found.effect
        found.errors = forecast.errors
        return found

    def score(self, source: int, target: int, found: Mapping[str, Any]) -> float:
        recipe = found["recipe"]
        if self._scorer is None:  # the links of one fit share their columns and lags
            self._scorer = Forecaster(self.recording, recipe["columns"], Lags(*recipe["lags"]))
        return replay(self._scorer.basis, recipe)[1]

    def local_values(self, source: int, target: int, recipe: Any) -> Floats:
        """Each row's contribution to the statistic, and NaN where it is not forecast."""
        return replay(self.forecaster.basis, recipe)[0]

    def lags_of(self, source: int, recipe: Any) -> tuple[int, ...]:
        with single_threaded_blas():
            return needed_lags(self.forecaster.basis, recipe, source)

    def _record(self, found: Findings, forecast: Forecast, sources: list[int]) -> None:
        policy, names, target = self.policy, self.recording.names, forecast.target
        found.statistic[sources], found.effect[sources] = (
            values[sources] for values in (forecast.statistic, forecast.effect)
        )
        found.delay[sources] = forecast.lag[sources] - 1
        found.n_samples_used[sources] = forecast.n_rows
        drivers = {names[driver]: int(forecast.lag[driver]) - 1 for driver in forecast.drivers}
        found.conditions[sources] = drivers
        for driver in set(forecast.drivers).intersection(sources):
            found.conditions[driver] = {n: d for n, d in drivers.items() if n != names[driver]}
        if target not in policy.inert:
            live = [source for source in sources if source not in policy.inert]
            found.pvalue[live] = forecast.pvalue[live]
        promising = np.flatnonzero(found.pvalue <= policy.level).tolist()
        for source in sources if len(sources) == 1 else promising:
            mirrored = self.forecaster.mirrored(source, target, with_sensor_noise=False)
            found.pvalue[source] = discount(found.pvalue[source], found.effect[source], mirrored)
            setting = {"columns": self._columns, "lags": tuple(self.lags)}
            found.recipes[source] = forecast.recipe(source) | setting

    @cached_property
    def _columns(self) -> tuple[int, ...]:
        return tuple(self.policy.columns)
