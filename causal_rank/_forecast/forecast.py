"""One target's forecast, and what each source adds to it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from .basis import Basis
from .constants import (
    ANCHORS,
    CALM,
    FEWEST_ROWS,
    MOST_TERMS,
    N_SHAPES,
    SHAPE_WEIGHTS,
    SHAPES,
    SPELL,
    SURPRISE,
)
from .evidence import Verdicts
from .pool import Pool, Rules
from .search import search_and_judge


class Forecast(NamedTuple):
    """The arrays run over all series as sources. One that was not judged reads as no link."""

    target: int
    series: Ints  # those that it could use, the target included
    pvalue: Floats
    statistic: Floats  # in nats
    effect: Floats  # less what its terms would gain by chance
    lag: Ints  # the strongest
    drivers: list[int]  # the sources in the forecast, strongest first
    errors: Floats  # for each row of the recording, and NaN where it is not forecast
    noise: float  # the SD below which an error means nothing
    n_rows: int
    verdicts: Verdicts
    terms: Ints  # those that `verdicts` points to
    required: Ints  # the terms that must have no gap in a row
    floor: float

    def recipe(self, source: int) -> dict[str, Any]:
        """The two forecasts that a source was judged by, as plain data that `replay` takes."""
        given = self._listed(self.verdicts.given[source])
        return {
            "target": self.target,
            "given": given[given[:, 1] > 0],  # the mean and any rhythms belong to the new rows
            "added": self._listed(self.verdicts.added[source]),
            "lag": int(self.lag[source]),
            "required": self.required,
            "floor": self.floor,
            "chance": float(self.verdicts.chance[source]),
        }

    def _listed(self, padded: Ints) -> Ints:
        return self.terms[padded[padded > 0]]


def fit_forecast(
    basis: Basis, target: int, allowed: Sequence[int], sources: Sequence[int], most: int
) -> Forecast:
    """Forecast ``target`` from at most ``most`` of the ``allowed`` series; judge ``sources``."""
    series = np.array(sorted({target, *allowed}))
    wanted = np.zeros(len(basis.present), dtype=bool)
    wanted[list(sources)] = True
    own = np.array([[1 + N_SHAPES * target, lag, 0, 0] for lag in (0, 1)])
    forecast, essential = _fit(basis, target, series, wanted, most, own, 1.0)
    if (strictness := _restlessness(forecast.errors)) > 1:
        forecast, essential = _fit(basis, target, series, wanted, most, own, strictness)
    # Which gaps matter is known only once the terms are.
    required = np.vstack([own, essential])
    if FEWEST_ROWS <= complete_rows(basis, required).sum() < forecast.n_rows:
        forecast, _ = _fit(basis, target, series, wanted, most, required, strictness)
    return forecast


def complete_rows(basis: Basis, terms: Ints) -> Bools:
    """For each step from ``pad`` on, whether it is settled and has all that ``terms`` need."""
    rows = basis.settled[basis.pad :].copy()
    for row, lag in terms.reshape(-1, 2).tolist():
        if 0 <= (series := (row - 1) // N_SHAPES) < len(basis.present):
            rows &= basis.present[series, basis.pad - lag :][: len(rows)]
    return rows


def freedom(basis: Basis, n_rows: int) -> float:
    """The degrees of freedom of some rows, less their share of what cleaning took."""
    return max(n_rows * (1 - (basis.n_removed - 1) / len(basis.steps)), 1.0)


def _restlessness(errors: Floats) -> float:
    """By how much spells of large errors raise the gain that a useless term may show, or 1."""
    squares = errors[~np.isnan(errors)] ** 2
    if len(squares) < 5 * SPELL:
        return 1.0
    spells = squares[: len(squares) // SPELL * SPELL].reshape(-1, SPELL).mean(axis=1)
    spells /= spells.mean() + 1e-300
    ratio = float(spells[1:] @ spells[:-1]) / (len(spells) - 1)
    return ratio if ratio > CALM else 1.0


def _fit(
    basis: Basis,
    target: int,
    series: Ints,
    wanted: Bools,
    most: int,
    required: Ints,
    strictness: float,
) -> tuple[Forecast, Ints]:
    """The forecast on the rows that have all ``required`` terms, and the terms that it needs."""
    n_series, rows = len(basis.present), complete_rows(basis, required)
    pool = _empty_pool(basis, target, series, rows, most, strictness)
    longest = pool.rules.n_forced + MOST_TERMS
    verdicts = Verdicts(
        pvalue=np.ones(n_series),
        statistic=np.zeros(n_series),
        chance=np.zeros(n_series),
        lag=np.ones(n_series, dtype=np.int64),
        given=np.zeros((n_series, longest), dtype=np.int64),
        added=np.zeros((n_series, longest), dtype=np.int64),
    )
    uses, essential, errors, floor = search_and_judge(pool, basis.lags.own, wanted, verdicts)
    effect = verdicts.statistic - verdicts.chance / (2 * pool.rules.freedom)
    drivers = sorted(np.flatnonzero(uses[:-1]).tolist(), key=lambda source: -effect[source])
    forecast = Forecast(
        target=target,
        series=series,
        pvalue=verdicts.pvalue if pool.rules.n_rows >= FEWEST_ROWS else np.ones(n_series),
        statistic=verdicts.statistic,
        effect=effect,
        lag=verdicts.lag,
        drivers=drivers,
        errors=np.where(rows, errors, np.nan)[basis.steps - basis.pad],
        noise=pool.rules.noise,
        n_rows=pool.rules.n_rows,
        verdicts=verdicts,
        terms=pool.terms,
        required=required,
        floor=floor,
    )
    return forecast, pool.terms[essential]


def _empty_pool(
    basis: Basis, target: int, series: Ints, rows: Bools, most: int, strictness: float
) -> Pool:
    n_series, lags, n_rows = len(basis.present), basis.lags, int(np.count_nonzero(rows))
    n_forced = lags.own + len(basis.features) - N_SHAPES * n_series
    rules = Rules(
        target=int(target),
        n_series=n_series,
        pad=basis.pad,
        near=lags.near,
        far=lags.far,
        n_forced=n_forced,
        most_sources=most,
        n_rows=n_rows,
        freedom=freedom(basis, n_rows),
        best_weight=SHAPE_WEIGHTS[0] / sum(1 / lag for lag in range(1, lags.near + 1)),
        source_cost=SURPRISE * float(np.log(len(series))),
        strictness=strictness,
        noise=float(basis.noise[target]),
        memory=float(basis.memory[target]),
    )
    room = 1 + n_forced + len(series) * len(SHAPES) * lags.near + 100 * ANCHORS
    n_slots = n_forced + 4 * MOST_TERMS
    return Pool(
        rules=rules,
        features=basis.features,
        mask=rows.astype(float),
        allowed=series,
        terms=np.empty((room, 4), dtype=np.int64),
        owners=np.empty((room, 2), dtype=np.int64),
        weight=np.empty(room),
        cost=np.empty(room),
        norm=np.empty(room),
        slot=np.empty(room, dtype=np.int64),
        gram=np.empty((n_slots, room)),
        filled=np.empty(n_slots, dtype=np.int64),
        sizes=np.zeros(2, dtype=np.int64),
    )
