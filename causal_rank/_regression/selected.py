"""One target's forecast, and what each source adds to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._typing import Floats, Ints
from . import terms as t
from .evidence import MARGIN, SMALLEST_PVALUE, judge, judge_without_rivals, terms_with_gaps
from .model import Model, Setting
from .search import Search

_FLOOR_OVER_RESIDUAL = 10.0  # the most that tests pretend, in SDs, so an exact law stays exact
_SURE_LEVEL = 0.01  # a source that passes it over all pairs is a link, whatever its rivals
_SLOW = 0.9  # the autocorrelation from which a source's screening allows for the model's terms


class Rivals(NamedTuple):
    """Sources that can take each other's place in a forecast."""

    sources: list[int]
    pvalue: float  # that none of them is needed
    effect: float  # of one of them, without the others


class SelectedModel(NamedTuple):
    """The arrays run over all series as sources. One that it could not use reads as no link."""

    model: Model
    series: Sequence[int]  # those that it could use, the target included
    pvalue: Floats
    statistic: Floats  # in nats
    effect: Floats  # less what its terms would gain by chance
    lag: Ints  # the strongest
    n_rows: Ints
    drivers: list[int]  # the sources in the model, strongest first
    tested: dict[int, Model]  # for each source that had the whole test, the model with it
    residuals: Floats  # for each row of the recording, and NaN where it is not forecast
    noise: float  # the SD below which a residual means nothing
    rivals: list[Rivals]

    @property
    def target(self) -> int:
        return self.model.target


def found_model(search: Search, setting: Setting) -> Model:
    """The best forecast of a search, as plain data."""
    pool = search.pool
    best = search.best
    most = _FLOOR_OVER_RESIDUAL**2 * best.squares / max(pool.n_rows, 1)
    floor = min(float(pool.basis.noise[pool.target]) ** 2, most)
    setting = setting._replace(cleaning=search.rules.cleaning)
    required = t.stacked(search.required)
    return Model(pool.target, pool.terms[best.chosen], best.weights, setting, required, floor)


def judge_sources(
    search: Search, setting: Setting, sources: Sequence[int], level: float
) -> SelectedModel:
    """Test the forecast's own sources and ``sources``.

    Those whose screening stays above ``level``, or among few far above it, keep its figures.
    """
    pool = search.pool
    best = search.best
    anywhere, nearby = search.screening
    basis = pool.basis
    target = pool.target
    series = list(search.rules.series)
    model = found_model(search, setting)
    width = len(basis.present)

    pvalue = np.ones(width)
    statistic, effect = np.zeros((2, width))
    lag = np.ones(width, dtype=np.int64)
    n_rows = np.full(width, pool.n_rows)
    shrinkage = best.squares / (best.squares + model.floor * pool.n_rows)
    pvalue[series] = MARGIN * chdtrc(1, shrinkage * anywhere.chi2) / anywhere.prior
    # The model already holds most of a slow series, so screening understates what that would add.
    slow = [s for s in sources if basis.autocorrelation[s] > _SLOW]
    if slow:
        chi2 = shrinkage * pool.gains([t.term(s, t.LINEAR, 1) for s in slow], best)
        pvalue[slow] = np.minimum(pvalue[slow], MARGIN * chdtrc(1, chi2) / pool.best_prior)
    # Of so many far terms, one is always lucky. The near ones rank weak sources better.
    lag[series] = nearby.lag
    statistic[series] = shrinkage * nearby.chi2 / (2 * pool.dof)
    effect[series] = statistic[series] - (0.5 + np.log(pool.best_prior / nearby.prior)) / pool.dof
    pvalue[target] = 1
    statistic[target] = 0
    effect[target] = 0
    pvalue = pvalue.clip(SMALLEST_PVALUE, 1)
    for source in np.flatnonzero(basis.has_gaps).tolist():
        n_rows[source] = basis.complete_rows([t.term(source, 0, lag[source])])[pool.rows].sum()

    drivers = pool.sources(best)
    tested = {}
    level = max(level, 2 / max(len(sources), 1))
    wanted = [s for s in sources if s in pool.first_lags or pvalue[s] <= level]
    for source in sorted({*drivers, *wanted}):
        place = series.index(source)
        luckiest = t.term(source, int(anywhere.shape[place]), int(anywhere.lag[place]))
        verdict = judge(search, source, model.floor, [luckiest])
        pvalue[source], statistic[source], effect[source], lag[source] = verdict[:4]
        n_rows[source] = verdict.n_rows
        required = model.required
        if verdict.n_rows < pool.n_rows:
            more = terms_with_gaps(basis, verdict.terms, source)
            required = t.stacked([*search.required, *more])
        tested[source] = model._replace(
            terms=verdict.terms, weights=verdict.weights, required=required
        )
    pvalue[n_rows < t.FEWEST_ROWS] = 1
    drivers.sort(key=lambda source: -effect[source])
    rivals = []
    for driver in drivers:
        others = tested[driver].sources - {*drivers}
        if others and pvalue[driver] > _SURE_LEVEL / width**2:
            verdict = judge_without_rivals(search, driver, model.floor)
            rivals.append(Rivals([driver, *sorted(others)], verdict.pvalue, verdict.effect))
    return SelectedModel(
        model=model,
        series=series,
        pvalue=pvalue,
        statistic=statistic,
        effect=effect,
        lag=lag,
        n_rows=n_rows,
        drivers=drivers,
        tested=tested,
        residuals=search.by_row(),
        noise=float(basis.noise[target]),
        rivals=rivals,
    )
