"""What a source says of the residuals of the target's forecast.

A source that only follows the target, or stands in for another series, says nothing of them.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._measures.base import Measure, Sources
from .._measures.embedding import Layout
from .._measures.order import midranks
from .._measures.patterns import quantile_bins
from .._measures.ranks import RankMeasure
from .._measures.study import Context
from .._regression.discount import LEAKAGE, Discount, discount
from .._regression.evidence import SMALLEST_PVALUE
from .._regression.leakage import leakage
from .._regression.regression import Regression
from .._regression.selected import SelectedModel
from .._regression.terms import LINEAR, involves
from .._regression.volatility import size_evidence
from .._typing import Floats
from .pvalues import Precision

# Shares of the level: for the forecast, the size of its residuals, and the measure on them.
_SHARES = np.array([[0.7], [0.15], [0.15]])
_JITTER = 0.2  # noise, in SDs of the residuals, so that among tied values their order means nothing
_RESIDUAL_BINS = 4
_LEVEL_BINS = 3


class Screened(NamedTuple):
    """P-values for a source, already corrected for there being several."""

    by_forecast: float  # it improves the forecast
    by_residuals: float  # it predicts the size of the residuals, or the measure links it to them
    scores: Callable[[], Floats | None]  # those of `Screen.scores`


class Screen:
    """A target's forecast, to hold sources against."""

    def __init__(self, regression: Regression, forecast: SelectedModel, layout: Layout) -> None:
        self.regression = regression
        self.forecast = forecast
        self._basis = regression.view(forecast.model.setting.cleaning).basis
        lags = sorted({1 - offset for offset in layout.delayed(*layout.delays)})
        self._size_pvalue, self._size_effect = size_evidence(self._basis, forecast, lags)
        self._latest: tuple[Context, Measure] | None = None
        self.leakage: dict[int, Discount] = {}  # for each source, that of its least p-value

    def pvalues(
        self, context: Context, sources: list[int], scanned: Floats, precision: Precision
    ) -> Floats:
        """The two p-values of `Screened` for each source, whose vectors are in ``scanned``."""
        forecast = self.forecast
        level = precision.largest
        pvalues = np.ones((3, len(sources)))
        pvalues[:2] = forecast.pvalue[sources], self._size_pvalue[sources]
        pvalues = (pvalues / _SHARES).clip(SMALLEST_PVALUE, 1)

        @cache
        def leaked(source: int) -> float:
            model = forecast.tested.get(source, forecast.model)
            return leakage(self.regression, model, source, with_sensor_noise=True)

        def discounted(source: int, pvalue: float, effect: float) -> float:
            record = discount(LEAKAGE, pvalue, effect, leaked(source))
            if record.spurious and pvalue <= self.leakage.get(source, record).before:
                self.leakage[source] = record
            return record.after

        for kind, i in np.argwhere(pvalues <= level).tolist():
            effect = (forecast.effect, self._size_effect)[kind][sources[i]]
            pvalues[kind, i] = discounted(sources[i], pvalues[kind, i], effect)

        # The measure costs the most, so it is asked only where the answer is still open.
        unsettled = np.flatnonzero(pvalues[0] > (precision.smallest or SMALLEST_PVALUE))
        if len(unsettled):
            if self._latest is None or self._latest[0] is not context:
                self._latest = context, self._on_residuals(context)
            measure = self._latest[1]
            some = scanned[unsettled] if len(unsettled) < len(sources) else scanned
            strengths = measure.strengths(some.reshape(-1, *some.shape[2:])).reshape(some.shape[:2])
            tails = some.shape[1] * ndtr(-strengths.max(axis=1))
            pvalues[2, unsettled] = (tails / _SHARES[2]).clip(SMALLEST_PVALUE, 1)
            for j in np.flatnonzero(pvalues[2, unsettled] <= level):
                i = unsettled[j]
                if leaked(sources[i]):
                    vectors = Sources(some[j, strengths[j].argmax()][None])
                    effect = measure.comparable_values(vectors).item()
                    pvalues[2, i] = discounted(sources[i], pvalues[2, i], effect)
        return np.column_stack([pvalues[0], pvalues[1:].min(axis=0)])

    def screened(self, context: Context, source: int, pvalues: Floats) -> Screened:
        """What the tests need of a source, given its `pvalues`."""
        return Screened(float(pvalues[0]), float(pvalues[1]), partial(self.scores, context, source))

    def scores(self, context: Context, source: int) -> Floats | None:
        """How high the source's part of the forecast ranks among its last values, in each row.

        That part has the link's lags and shape. It is None unless the forecast sees a link, and
        within the measure's lags.
        """
        forecast = self.forecast
        basis = self._basis
        layout = context.study.layout
        model = forecast.tested.get(source)
        reach = 1 - min(layout.delayed(*layout.delays))
        if model is None or source not in forecast.drivers or forecast.lag[source] > reach:
            return None
        own = involves(model.terms, source)
        everywhere = np.ones(len(basis.settled), dtype=bool)
        part = basis.combine(model.terms[own], model.weights[own], everywhere)[basis.steps]
        ahead = [offset for offset in layout.future if offset > 0]
        future, past = (part[np.add.outer(at, context.rows)] for at in (ahead, layout.target))
        return midranks(future, past).sum(axis=0, keepdims=True)

    def _on_residuals(self, context: Context) -> Measure:
        """The measure, with the residuals in place of the target's future."""
        forecast = self.forecast
        ahead = context.rows + 1
        residuals = forecast.residuals[ahead]
        unknown = np.isnan(residuals)
        spread = 1.0 if unknown.all() else float(np.std(residuals[~unknown]))
        # A seed of its own keeps the p-value the same for every random_state.
        noise = np.random.default_rng([0xE2202, forecast.target]).standard_normal(len(residuals))
        jittered = residuals + max(_JITTER * spread, forecast.noise) * noise
        jittered[unknown] = spread * noise[unknown]
        if context.measure.sees_levels:
            future = jittered[None] / (jittered.std() or 1.0)
            return context.study.build_measure(context.vectors._replace(future=future))
        # A residual's size may go with the target's level, which its followers would give away.
        last = self._basis.features[LINEAR, forecast.target, self._basis.steps[context.rows]]
        state = quantile_bins(last, _LEVEL_BINS)
        return RankMeasure(
            quantile_bins(jittered, _RESIDUAL_BINS), context.vectors.conditions, state
        )
