"""One target's forecast, and what each source adds to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._typing import Floats, Ints
from .evidence import MARGIN, SMALLEST_PVALUE, judge
from .model import Model, Setting
from .proposals import propose_terms
from .search import Search
from .terms import FEWEST_ROWS, involves

_FLOOR_OVER_RESIDUAL = 10.0  # the most that tests pretend, in SDs, so an exact law stays exact


class Forecast(NamedTuple):
    """The arrays run over all series as sources. One that it could not use reads as no link."""

    model: Model
    series: Sequence[int]  # those that it could use, the target included
    pvalue: Floats
    statistic: Floats  # in nats
    effect: Floats  # less what its terms would gain by chance
    lag: Ints  # the strongest
    drivers: list[int]  # the sources in the model, strongest first
    tested: dict[int, Model]  # for each source that had the whole test, the model with it
    residuals: Floats  # for each row of the recording, and NaN where it is not forecast
    noise: float  # the SD below which a residual means nothing
    n_rows: int

    @property
    def target(self) -> int:
        return self.model.target


def found_model(found: Search, setting: Setting) -> Model:
    """The best forecast of a search, as plain data."""
    pool, best = found.pool, found.best
    most = _FLOOR_OVER_RESIDUAL**2 * best.squares / max(pool.n_rows, 1)
    floor = min(float(pool.basis.noise[pool.target]) ** 2, most)
    return Model(pool.target, pool.terms[best.chosen], best.weights, setting, found.required, floor)


def judge_sources(
    found: Search, setting: Setting, sources: Sequence[int], level: float
) -> Forecast:
    """Test the forecast's own sources and ``sources``.

    Those whose screening stays above ``level``, or among few far above it, keep its figures.
    """
    pool, best, screening = found.pool, found.best, found.screening
    basis, target, series = pool.basis, pool.target, list(screening.series)
    model, noise = found_model(found, setting), float(basis.noise[target])
    floor = model.floor * pool.n_rows

    pvalue, (statistic, effect) = np.ones(len(basis.present)), np.zeros((2, len(basis.present)))
    lag = np.ones(len(basis.present), dtype=np.int64)
    chi2, prior, _ = screening.best
    shrinkage = best.squares / (best.squares + floor)
    pvalue[series] = (MARGIN * chdtrc(1, shrinkage * chi2) / prior).clip(SMALLEST_PVALUE, 1)
    # Of so many far terms, one is always lucky. The near ones rank weak sources better.
    chi2, prior, lag[series] = screening.best_near
    statistic[series] = shrinkage * chi2 / (2 * pool.dof)
    effect[series] = statistic[series] - (0.5 + np.log(pool.best_prior / prior)) / pool.dof
    pvalue[target], statistic[target], effect[target] = 1, 0, 0

    drivers, tested = pool.sources(best), {}
    level = max(level, 2 / max(len(sources), 1))
    wanted = [s for s in sources if s in pool.first_lags or pvalue[s] <= level]
    for source in sorted({*drivers, *wanted}):
        null = found.without[source] if source in drivers else best
        selected = best.chosen[involves(model.terms, source)]
        others = np.flatnonzero(involves(pool.terms, source))
        small = pool.only(np.concatenate([null.chosen, others]))
        small.add_source(source)
        if not len(others) and screening.best.lag[place := series.index(source)] > basis.lags.near:
            propose_terms(small, screening, [place])
        first = len(null.chosen) + 1
        null, selected = (
            null._replace(chosen=np.arange(1, first)),
            first + others.searchsorted(selected),
        )
        verdict = judge(small, null, source, selected, floor)
        pvalue[source], statistic[source], effect[source], lag[source] = verdict[:4]
        tested[source] = model._replace(terms=verdict.terms, weights=verdict.weights)
    if pool.n_rows < FEWEST_ROWS:
        pvalue[:] = 1
    drivers.sort(key=lambda source: -effect[source])
    return Forecast(
        model, series, pvalue, statistic, effect, lag, drivers, tested, found.by_row(), noise,
        pool.n_rows,
    )  # fmt: skip
