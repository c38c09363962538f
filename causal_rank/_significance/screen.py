"""What a source says of the errors of the target's forecast.

An echo of the target, or a stand-in for another series, says nothing of them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._forecast.forecast import Forecast
from .._forecast.forecaster import Forecaster, discount
from .._forecast.own_past import known
from .._forecast.sizes import size_evidence
from .._measures.base import Measure, Sources
from .._measures.embedding import Layout
from .._measures.patterns import quantile_bins
from .._measures.ranks import RankMeasure
from .._measures.study import Context
from .._typing import Floats
from .pvalues import SMALLEST_PVALUE, Precision

# Shares of the level: for the forecast, the size of its errors, and the measure on its errors.
_SHARES = np.array([[0.7], [0.15], [0.15]])
_BLUR = 0.2  # noise, in SDs of the errors, so that among tied values their order means nothing
_ERROR_BINS, _LEVEL_BINS = 4, 3


class Clues(NamedTuple):
    """P-values for a source, already corrected for there being several."""

    by_forecast: float  # it improves the forecast
    by_errors: float  # it foretells the size of the errors, or the measure links it to them


class Screen:
    """A target's forecast, to hold sources against."""

    def __init__(self, forecaster: Forecaster, forecast: Forecast, layout: Layout) -> None:
        self.forecaster, self.forecast = forecaster, forecast
        lags = sorted({1 - offset for offset in layout.delayed(*layout.delays)})
        self._size_pvalue, self._size_effect = size_evidence(forecaster.basis, forecast, lags)
        self._latest: tuple[Context, Measure] | None = None

    def clues(
        self, context: Context, sources: list[int], scanned: Floats, precision: Precision
    ) -> Floats:
        """A row of `Clues` for each source, whose vectors are in ``scanned``."""
        forecast, level = self.forecast, precision.largest
        pvalues = np.ones((3, len(sources)))
        pvalues[:2] = forecast.pvalue[sources], self._size_pvalue[sources]
        pvalues = (pvalues / _SHARES).clip(SMALLEST_PVALUE, 1)

        @cache
        def mirrored(source: int) -> float:
            return self.forecaster.mirrored(source, forecast.target, with_sensor_noise=True)

        for kind, i in np.argwhere(pvalues <= level).tolist():
            effect = (forecast.effect, self._size_effect)[kind][sources[i]]
            pvalues[kind, i] = discount(pvalues[kind, i], effect, mirrored(sources[i]))

        # The measure costs the most, so it is asked only where the answer is still open.
        unsettled = np.flatnonzero(pvalues[0] > (precision.smallest or SMALLEST_PVALUE))
        if len(unsettled):
            if self._latest is None or self._latest[0] is not context:
                self._latest = context, self._on_errors(context)
            measure = self._latest[1]
            some = scanned[unsettled] if len(unsettled) < len(sources) else scanned
            strengths = measure.strengths(some.reshape(-1, *some.shape[2:])).reshape(some.shape[:2])
            tails = some.shape[1] * ndtr(-strengths.max(axis=1))
            pvalues[2, unsettled] = (tails / _SHARES[2]).clip(SMALLEST_PVALUE, 1)
            for j in np.flatnonzero(pvalues[2, unsettled] <= level):
                if lent := mirrored(sources[i := unsettled[j]]):
                    vectors = Sources(some[j, strengths[j].argmax()][None])
                    effect = measure.comparable_values(vectors).item()
                    pvalues[2, i] = discount(pvalues[2, i], effect, lent)
        return np.column_stack([pvalues[0], pvalues[1:].min(axis=0)])

    def _on_errors(self, context: Context) -> Measure:
        """The measure, with the errors in place of the target's future."""
        forecast, ahead = self.forecast, context.rows + 1
        errors = forecast.errors[ahead]
        unknown = np.isnan(errors)
        spread = 1.0 if unknown.all() else float(np.std(errors[~unknown]))
        # A seed of its own keeps the p-value the same for every random_state.
        noise = np.random.default_rng([0xE2202, forecast.target]).standard_normal(len(errors))
        blurred = errors + max(_BLUR * spread, forecast.noise) * noise
        blurred[unknown] = spread * noise[unknown]
        if context.measure.sees_levels:
            future = blurred[None] / (blurred.std() or 1.0)
            return context.study.build_measure(context.vectors._replace(future=future))
        # The size of an error may follow the target's own level, which an echo would give away.
        last = known(self.forecaster.cleaned.series[forecast.target, context.rows])
        state = quantile_bins(last, _LEVEL_BINS)
        return RankMeasure(quantile_bins(blurred, _ERROR_BINS), context.vectors.conditions, state)
