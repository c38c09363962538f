"""Links measured by the forecast itself."""

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np

from .._constants import FEWEST_TO_FIT
from .._data.recording import Recording, TooFewRows
from .._regression.discount import LEAKAGE, discount
from .._regression.leakage import leakage
from .._regression.model import Model, refit
from .._regression.selected import SelectedModel
from .._regression.terms import Lags
from .._typing import Floats
from .base import LinkTester, StoredLink, TargetTests


class ByForecast(LinkTester):
    """The effect of a source is what it takes off the log of the forecast error."""

    def __init__(self, recording: Recording, lags: Lags, cleaning: tuple[str, ...]) -> None:
        super().__init__(recording, lags, cleaning)
        if (n_rows := int(np.sum(recording.position >= lags.far))) < FEWEST_TO_FIT:
            raise TooFewRows.of(recording, n_rows, FEWEST_TO_FIT, lags.far + 1, "max_lag")

    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        found = TargetTests(len(self.recording.names))
        parents = self.structure.parents(target)
        forecast = self._forecast(target, sources)
        if self.policy.conditioning == "none":
            for source in sources:
                self._record(found, self.regression.bivariate(source, target, parents), [source])
        else:
            self._record(found, forecast, list(sources))
        found.forecast_pvalue = found.pvalue
        found.forecast_effect = found.effect
        found.forecast_lag = found.delay + 1
        found.residuals = forecast.residuals
        found.model = forecast.model
        found.rivals = forecast.rivals
        return found

    def local_values(self, link: StoredLink) -> Floats:
        """Each row's contribution to the statistic, and NaN where it is not forecast."""
        basis = self.regression.view(link.model.setting.cleaning).basis
        return refit(basis, link.model, link.source)[0]

    def _record(self, found: TargetTests, forecast: SelectedModel, sources: list[int]) -> None:
        policy = self.policy

        def conditions(lags: dict[int, int]) -> dict[Hashable, int]:
            recording = self.recording
            return {recording.names[recording.owner[s]]: lag - 1 for s, lag in lags.items()}

        found.statistic[sources] = forecast.statistic[sources]
        found.effect[sources] = forecast.effect[sources]
        found.delay[sources] = forecast.lag[sources] - 1
        found.n_samples_used[sources] = forecast.n_rows[sources]
        lags = {driver: int(forecast.lag[driver]) for driver in forecast.drivers}
        found.conditions[sources] = conditions(lags)
        for driver in lags.keys() & sources:
            model = forecast.tested[driver]  # in which others may have taken its place
            rest = sorted(model.sources - {driver})
            others = {series: lags.get(series, model.main_lag(series)) for series in rest}
            found.conditions[driver] = conditions(others)
        if forecast.target not in policy.degenerate:
            live = [source for source in sources if source not in policy.degenerate]
            found.pvalue[live] = forecast.pvalue[live]
        may_be_link = found.pvalue[sources] <= policy.level
        for source in compress(sources, may_be_link | (len(sources) == 1)):
            found.models[source] = forecast.tested[source]
            self._discount_leakage(found, forecast.tested[source], source)

    def _discount_leakage(self, found: TargetTests, model: Model, source: int) -> None:
        # Series that are correlated inside a step are sampled too slowly, which acts as
        # measurement error does.
        is_noisy = self.structure.is_correlated[source, model.target]
        # A node leaks as much as the worst of its series, each of which has its own drift.
        owner = self.recording.owner
        series = (one for one in model.setting.columns if owner[one] == model.target)
        models = (model._replace(target=one) for one in {model.target, *series})
        if leaked := max(leakage(self.regression, each, source, is_noisy) for each in models):
            record = discount(LEAKAGE, found.pvalue[source], found.effect[source], leaked)
            found.leakage[source] = record
            found.pvalue[source] = record.after
