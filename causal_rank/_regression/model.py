"""A fitted forecast as plain data, and what can be read from it."""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from . import terms as t
from .basis import Basis
from .evidence import by_chance
from .pool import TERM_PENALTY, Pool
from .proposals import propose_breaks
from .search import clock_terms, own_shifts
from .selection import Penalties, select
from .terms import BREAK, CLOCK, LINEAR, Lags, involves, term


class Setting(NamedTuple):
    """All that it takes to turn a recording into regressors."""

    columns: tuple[int, ...]  # the series that take part
    lags: Lags
    cleaning: tuple[str, ...]
    exogenous: tuple[int, ...] = ()
    contemporaneous: bool = False
    n_factors: int = 0


class Model(NamedTuple):
    """One target's terms, their weights, and the cleaning that they apply to."""

    target: int
    terms: Ints
    weights: Floats
    setting: Setting
    required: Ints  # the terms that must have no gap in a row
    floor: float  # the variance of the noise that the target is taken to have at least

    @property
    def sources(self) -> set[int]:
        """The other series that it uses."""
        return {one for one in t.series_of(self.terms).ravel().tolist() if one >= 0} - {self.target}

    def rows(self, basis: Basis) -> Bools:
        """The steps that it can forecast."""
        return basis.complete_rows(t.listed(self.required))

    def main_lag(self, source: int) -> int:
        """The lag of a source's term with the largest weight."""
        own = np.flatnonzero(involves(self.terms, source))
        one, _, lag, _, other_lag = self.terms[own[np.abs(self.weights[own]).argmax()]].tolist()
        return int(lag if one == source else other_lag)

    def acts_at_once(self, source: int) -> bool:
        """Whether a source acts in the same step, or ahead of its date."""
        return bool(np.any((t.series_of(self.terms) == source) & (t.lags_of(self.terms) < 1)))


def clock_of(basis: Basis, model: Model) -> list[t.Term]:
    """The terms that take the place of a model's clock on other rows, or under another cleaning."""
    in_step = any(one == CLOCK and shape > 1 and not lag for one, shape, lag, *_ in model.terms)
    return clock_terms(basis, model.target, "trend" in model.setting.cleaning, in_step)


def refit(basis: Basis, model: Model, source: int) -> tuple[Floats, float]:
    """Fit a model's weights afresh, with and without a source: local values, and the effect."""
    rows = model.rows(basis)
    local = np.full(len(basis.settled), np.nan)
    if not rows.any():
        return local[basis.steps], 0.0
    # The clock belongs to the rows at hand, and so do any breaks.
    terms = t.listed(model.terms)
    clock = clock_of(basis, model)
    breaks = {one for one in terms if one[0] == BREAK and basis.is_one_trial}
    shifts = own_shifts(basis, source) if breaks else []
    may_break = not breaks <= set(shifts)  # or else the test added them, and the target has none
    clock += shifts
    pool = Pool(basis, model.target, rows, clock + [one for one in terms if one[0] >= 0])
    whole = pool.fit_forced()
    for _ in range(3 * may_break):
        start = np.concatenate([whole.chosen, propose_breaks(pool, whole, pool.residuals(whole))])
        whole = select(pool.gram, pool.penalties(1), start)
    given = whole.chosen[~involves(pool.terms[whole.chosen], source)]
    reduced = pool.residuals(select(pool.gram, Penalties.flat(len(pool.terms), -np.inf, 1), given))

    squares = (each[rows] ** 2 + model.floor for each in (reduced, pool.residuals(whole)))
    local[rows] = local_values(*squares)
    rank = len(whole.chosen) - len(given)
    dof = pool.dof - len(given)
    # With no rows to spare, any terms fit perfectly.
    effect = local[rows].mean() - by_chance(rank, dof) if dof > rank + 1 else 0.0
    return local[basis.steps], float(effect)


def local_values(without: Floats, with_source: Floats) -> Floats:
    """Each row's log likelihood ratio between two Gaussian forecasts, from squared residuals."""
    before = without.mean() + 1e-300
    after = with_source.mean() + 1e-300
    return (np.log(before / after) + without / before - with_source / after) / 2


def needed_lags(basis: Basis, model: Model, source: int, strongest: int) -> tuple[int, ...]:
    """The source's strongest lag, and the others that the forecast clearly needs."""
    own = involves(model.terms, source)
    # Innovations and means are sums of several lags, so those take their place.
    terms = [term(source, LINEAR, strongest)]
    for one in t.listed(model.terms[own]):
        if one[1] in (t.INNOVATION, *t.WIDTHS):
            lags = (lag for _, lag in t.samples_of(one, basis.lags) if lag <= basis.lags.far)
            terms += [term(source, LINEAR, lag) for lag in lags]
        else:
            terms.append(one)
    if own.sum() == 1 and model.terms[own][0, 1] == t.LONG_MEAN:  # too weak for single lags
        return tuple(sorted({each[2] for each in terms}))
    stacked = t.stacked(terms)
    lags_of = np.where(t.series_of(stacked) == source, t.lags_of(stacked), strongest)
    if (lags_of == strongest).all():
        return (strongest,)

    pool = Pool(basis, model.target, model.rows(basis), t.listed(model.terms[~own]))
    places = pool.add(terms)
    penalty = np.full(len(pool.terms), -np.inf)
    penalty[places] = 2.0
    owners = np.zeros((len(penalty), 2), dtype=np.int64)
    owners[places] = np.where(lags_of == strongest, 0, lags_of + t.LEAD + 1)
    owners[owners[:, 0] == owners[:, 1], 1] = 0
    lag_penalty = np.r_[0, np.full(owners.max(), 2 * TERM_PENALTY)]
    penalties = Penalties(
        penalty, owners, lag_penalty, pool.dof, 0, floor=model.floor * pool.n_rows
    )
    kept = set(
        owners[select(pool.gram, penalties, np.arange(1, len(penalty))).chosen].ravel().tolist()
    )
    return tuple(sorted({strongest, *(owner - t.LEAD - 1 for owner in kept - {0})}))
