"""What a source says of the errors of the target's forecast.

An echo of the target, or a stand-in for another series, says nothing of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._data.embedding import Layout
from .._forecast.forecast import Forecast
from .._forecast.forecaster import Forecaster, discount
from .._forecast.sizes import size_evidence
from .._measures.base import Measure, Sources
from .._measures.patterns import quantile_bins
from .._measures.ranks import RankMeasure
from .._study.study import Context
from .._typing import Floats
from .pvalues import SMALLEST_PVALUE

_SHARES = 0.7, 0.15, 0.15  # of the level: for the forecast, the size of its errors, and the measure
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

    def clues(self, context: Context, sources: list[int], scanned: Floats, level: float) -> Floats:
        """A row of `Clues` for each source, whose vectors are in ``scanned``.

        P-values above ``level`` are not refined.
        """
        if self._latest is None or self._latest[0] is not context:
            self._latest = context, self._on_errors(context)
        on_errors, forecast = self._latest[1], self.forecast
        strengths = on_errors.strengths(scanned.reshape(-1, *scanned.shape[2:]))
        strengths = strengths.reshape(scanned.shape[:2])
        by_measure = strengths.shape[1] * ndtr(-strengths.max(axis=1))
        pvalues = np.column_stack(
            [forecast.pvalue[sources], self._size_pvalue[sources], by_measure]
        )
        pvalues = (pvalues / _SHARES).clip(SMALLEST_PVALUE, 1)
        for i in np.flatnonzero(pvalues.min(axis=1) <= level):
            source = sources[i]
            if mirrored := self.forecaster.mirrored(
                source, forecast.target, with_sensor_noise=True
            ):
                effects = [forecast.effect[source], self._size_effect[source], np.inf]
                if pvalues[i, 2] <= level:
                    vectors = Sources(scanned[i, strengths[i].argmax()][None])
                    effects[2] = on_errors.comparable_values(vectors).item()
                pvalues[i] = [
                    discount(*one, mirrored) for one in zip(pvalues[i], effects, strict=True)
                ]
        return np.column_stack([pvalues[:, 0], pvalues[:, 1:].min(axis=1)])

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
        level = np.where(
            unknown, 0, self.forecaster.cleaned.series[forecast.target, ahead] - errors
        )
        state = quantile_bins(level, _LEVEL_BINS)
        return RankMeasure(quantile_bins(blurred, _ERROR_BINS), context.vectors.conditions, state)
