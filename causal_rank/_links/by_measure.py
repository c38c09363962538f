"""Links measured on delay vectors, with the forecast as a guide."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np

from .._data.recording import TooFewRows
from .._measures.base import Sources
from .._measures.embedding import Condition
from .._measures.study import Context, Link, Study
from .._regression.selected import SelectedModel
from .._regression.terms import choose_lags
from .._significance.confounds import warn_of_shared_cycles, warn_of_trial_effects
from .._significance.dispatch import MeasureTest
from .._significance.nulls import PARAMETRIC_TESTS
from .._significance.pvalues import Outcome, Precision, warn_if_unreachable
from .._significance.screening import Screen, Screened
from .._significance.surrogates import MakeSurrogate
from .._tools.lazy import cached_property
from .._typing import Floats
from .base import LinkTester, Policy, StoredLink, TargetTests
from .conditions import Conditioner, supports_all


class ByMeasure(LinkTester):
    """``statistic`` and ``effect`` are always the measure's own, on the series as they came."""

    reports_lags = False
    _is_guided: bool  # whether the forecast screens the pairs and chooses their conditions
    _measure_test: MeasureTest

    def __init__(
        self,
        study: Study,
        test: str | MakeSurrogate | None,
        n_surrogates: int | None,
        check_series: Callable[[Study, Sequence[int]], None],
        is_quick: bool,
    ) -> None:
        """A measure ``is_quick`` if it takes less time than the forecast that guides it."""
        if not is_quick:
            self.rows_for_threads = 0
        layout = study.layout
        self.reach = 1 - min(layout.delayed(*layout.delays))
        super().__init__(study.recording, choose_lags(study.recording.trial, None, self.reach))
        self.study = study
        self._test = test
        self._n_surrogates = n_surrogates
        self._check_series = check_series

    def diagnose(self, columns: Sequence[int]) -> dict[int, str]:
        self.study.check_length()
        return super().diagnose(columns)

    def with_policy(self, policy: Policy) -> Self:
        if self._test is None:
            raise ValueError("The estimator has test=None, but links need p-values: name a test.")
        is_guided = policy.conditioning not in ("all", "none")
        precision = Precision(self._n_surrogates, policy.level, policy.strictest, exceedances=10)
        measure_test = MeasureTest(self._test, precision, policy.seed, policy.degenerate)
        if self._test not in PARAMETRIC_TESTS:
            warn_if_unreachable(precision, measure_test.formula)
        if not is_guided:  # otherwise the forecast tells whether links are missed
            self._check_series(self.study, policy.live)
            self._warn_of_confounds(measure_test, policy.columns)
        return super().with_policy(policy).but(_is_guided=is_guided, _measure_test=measure_test)

    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        study = self.study
        names = self.recording.names
        found = TargetTests(len(names))
        forecast = self._forecast(target, sources)
        found.forecast_effect = forecast.effect
        found.forecast_lag = forecast.lag
        found.residuals = forecast.residuals
        found.model = forecast.model
        found.rivals = forecast.rivals
        screen = self._screen(forecast)
        conditioner = Conditioner(study, self.policy, self.regression, forecast)
        for conditions, context, some in conditioner.batches(sources):
            study.stop_if_cancelled()
            found.conditions[some] = {names[column]: delay for column, delay in conditions}
            if self._is_guided:
                left_out = set(forecast.drivers).difference(dict(conditions))
                found.covariates[some] = {names[column] for column in left_out}
                for source in left_out.intersection(some):
                    found.covariates[source] = found.covariates[source] - {names[source]}
            if context is not None:
                self._test_batch(found, screen, context, some)
        # The paper's tests do not look at the screening.
        if self._is_guided or self._measure_test.uses_forecast:
            found.leakage = screen.leakage
        for source in sources:
            if source in forecast.tested and forecast.tested[source].acts_at_once(source):
                self._take_from_forecast(found, forecast, source)
            if found.pvalue[source] <= self.policy.level:
                is_tested = source in forecast.tested
                with_it = forecast if is_tested else self._forecast(target, [source])
                found.models[source] = with_it.tested[source]
        return found

    def test_pair(self, link: Link, policy: Policy) -> Outcome:
        """Test a link on its own, as a pair estimator does."""
        precision = Precision(self._n_surrogates)
        measure_test = MeasureTest(self._test, precision, policy.seed, policy.degenerate)
        self._check_series(self.study, policy.live)
        if self._test is not None:
            self._warn_of_confounds(measure_test, [link.source, link.context.target])
        regression = self._regression_under(policy)
        tester = self.but(policy=policy, regression=regression, _measure_test=measure_test)
        return measure_test(link, cache(partial(tester._screened, link)))

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        if not own:
            return super().effects(target, sources, backwards, own)
        study = self._reversed_study if backwards else self.study
        effects = np.zeros(len(self.recording.names))
        for source in sources:
            with suppress(TooFewRows):
                effects[source] = study.link(source, target, ()).effect
        return effects

    def score(self, link: StoredLink) -> float:
        if link.delay < 0:
            return super().score(link)
        conditions = tuple(Condition(*condition) for condition in link.conditions.items())
        context = self.study.context(link.target, conditions, link.source)
        return Link(context, link.source, [link.delay]).effect

    def cancel(self) -> None:
        self.study.cancelled = True

    @cached_property
    def _reversed_study(self) -> Study:
        return replace(self.study, recording=self.recording.reversed())

    def _automatic(self, policy: Policy) -> str:
        may_take_all = policy.most >= len(policy.columns) - 2
        return "all" if may_take_all and supports_all(self.study, policy.columns) else "select"

    def _is_classical(self) -> bool:
        uses_forecast = self._is_guided or self._measure_test.uses_forecast
        return not uses_forecast or super()._is_classical()

    def _take_from_forecast(self, found: TargetTests, forecast: SelectedModel, source: int) -> None:
        """No delay vector holds the present, so a link inside a step is the forecast's to judge."""
        if not {source, forecast.target} & self.policy.degenerate:
            found.pvalue[source] = found.forecast_pvalue[source] = forecast.pvalue[source]
        found.leakage.pop(source, None)
        found.statistic[source] = forecast.statistic[source]
        found.effect[source] = forecast.effect[source]
        found.delay[source] = min(forecast.lag[source], 0) - 1

    def _warn_of_confounds(self, measure_test: MeasureTest, columns: Sequence[int]) -> None:
        live = [column for column in columns if column not in measure_test.degenerate]
        if len(live) > 1 and not measure_test.uses_forecast:
            warn_of_shared_cycles(self.recording, live)
            if measure_test.test in PARAMETRIC_TESTS:
                warn_of_trial_effects(self.recording, live)

    def _screened(self, link: Link) -> Screened:
        """What the forecast says of a link that is tested on its own."""
        context = link.context
        source = link.source
        if context.conditions:
            screen = self._screen(self._forecast(context.target, [source]))
        else:
            screen = self._screen(self.regression.bivariate(source, context.target))
        pvalues = screen.pvalues(
            context, [source], link.scanned[None], self._measure_test.precision
        )
        return screen.screened(context, source, pvalues[0])

    def _screen(self, forecast: SelectedModel) -> Screen:
        return Screen(self.regression, forecast, self.study.layout)

    def _test_batch(
        self, found: TargetTests, screen: Screen, context: Context, sources: list[int]
    ) -> None:
        delays = self.study.layout.delays
        n_rows = len(context.rows)
        level = self.policy.level
        scanned = context.sources(self.study.series, sources, delays)
        best, is_named = self._best_delays(context, scanned, sources, screen.forecast)
        found.delay[sources] = np.take(delays, best)
        found.n_samples_used[sources] = n_rows
        found.support = min(found.support, context.measure.support)
        screened = screen.pvalues(context, sources, scanned, self._measure_test.precision)
        live = np.array([self._measure_test.can_judge(s, context.target, n_rows) for s in sources])
        screened[~live] = 1
        found.forecast_pvalue[sources] = screened[:, 0]
        found.pvalue[sources] = screened.min(axis=1)
        # A pair that is screened out needs no surrogates.
        is_promising = (found.pvalue[sources] <= level) | (not self._is_guided)
        chosen = scanned[np.arange(len(sources)), best] if len(delays) > 1 else scanned[:, 0]
        estimates = context.measure.estimates(chosen, is_promising)
        found.statistic[sources], found.effect[sources] = estimates
        for i in np.flatnonzero(is_promising & live):
            source = sources[i]
            link = Link(context, source, [delays[best[i]]] if is_named[i] else None)
            link.estimate = float(found.statistic[source]), float(found.effect[source])
            if self._is_guided:
                found.pvalue[source] = self._measure_test.confirm(
                    link, screen.screened(context, source, screened[i])
                )
            elif context.conditions:
                from_all = partial(screen.screened, context, source, screened[i])
                found.pvalue[source] = self._measure_test(link, from_all).pvalue
            else:
                alone = cache(partial(self._screened, link))
                found.pvalue[source] = self._measure_test(link, alone).pvalue

    def _best_delays(
        self, context: Context, scanned: Floats, sources: list[int], forecast: SelectedModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """The position of each source's delay, and whether the forecast named it without a scan."""
        delays = np.array(self.study.layout.delays)
        if len(delays) == 1:
            return np.zeros(len(sources), dtype=int), np.ones(len(sources), dtype=bool)
        named = forecast.lag[sources] - 1
        is_named = (
            self._is_guided
            & np.isin(named, delays)
            & (forecast.pvalue[sources] <= self.policy.strictest)
        )
        values = context.measure.comparable_values(Sources(scanned.reshape(-1, *scanned.shape[2:])))
        best = values.reshape(len(sources), -1).argmax(axis=1)
        return np.where(is_named, delays.searchsorted(named), best), is_named
