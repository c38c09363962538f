"""Select one target's forecast: propose terms, select among them, and repeat."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._cleaning.trend import LEAST_TREND
from .._typing import Bools, Floats, Ints
from .basis import Basis
from .pool import Pool
from .proposals import (
    BATCH,
    Screening,
    propose_breaks,
    propose_quadratic,
    propose_refinements,
    propose_sources,
    screen,
)
from .selection import Prices, Selection, select
from .terms import BREAK, CLOCK, FEWEST_ROWS, STRAIGHT, term

_SLIGHT = 0.02  # of the variance; a round that gains less is the last
_SPELL = 20  # rows over which volatility is judged


class Rules(NamedTuple):
    """What a forecast may use."""

    series: Sequence[int]  # sorted, and with the target
    most_sources: int
    first_lags: Mapping[int, int]  # of the sources that may act sooner than in the next step
    line: bool
    breaks: bool
    n_rounds: int = 6


class Search(NamedTuple):
    """The best forecast, and for each of its sources the best without that one."""

    pool: Pool
    prices: Prices
    best: Selection
    without: dict[int, Selection]
    residuals: Floats
    screening: Screening
    required: Ints  # the terms that must have no gap in a row

    def by_row(self) -> Floats:
        """The residual of each row of the recording, and NaN where it is not forecast."""
        return np.where(self.pool.rows, self.residuals, np.nan)[self.pool.basis.steps]


def search(basis: Basis, target: int, rules: Rules) -> Search:
    """Select the forecast, on the rows that have all the terms that it needs."""
    own = np.array([term(target, STRAIGHT, lag) for lag in (0, 1)])
    found = _search(basis, target, rules, own)
    # Which gaps matter is known only once the terms are. A stray one in a long record is filled.
    pool, best = found.pool, found.best
    is_needed = best.losses * pool.dof > np.log(pool.n_rows + 1) * best.squares
    required = np.vstack([own, pool.terms[best.chosen[is_needed]]])
    has_gaps = not basis.present[rules.series, basis.pad : -basis.pad].all()
    if has_gaps and FEWEST_ROWS <= basis.complete_rows(required).sum() < 0.9998 * pool.n_rows:
        return _search(basis, target, rules, required)
    return found


def clock_terms(basis: Basis, target: int, line: bool, in_step: bool = False) -> list[tuple]:
    """A constant, a line if the target plainly follows one, rhythms, and the factors' past.

    Beside sources that act ``in_step``, the factors' present shocks enter too.
    """
    terms = [term(CLOCK, shape, 0) for shape in (0, *range(2, 2 + basis.n_rhythms))]
    along = basis.features[STRAIGHT, target] @ basis.clock[1] / len(basis.steps)
    if line and 3 * along**2 > LEAST_TREND:
        terms.append(term(CLOCK, 1, 0))
    factors = range(2 + basis.n_rhythms, len(basis.clock))
    terms += [term(CLOCK, f, 0) for f in factors[: len(factors) // 2 * in_step]]
    return terms + [term(CLOCK, f, lag + 1) for f in factors for lag in range(basis.lags.near)]


def _search(basis: Basis, target: int, rules: Rules, required: Ints) -> Search:
    forced = clock_terms(basis, target, rules.line, 0 in rules.first_lags.values())
    forced += [term(target, STRAIGHT, lag + 1) for lag in range(basis.lags.own)]
    pool = Pool(basis, target, basis.complete_rows(required), forced, rules.first_lags)
    best = pool.fit_forced()
    for _ in range(rules.n_rounds):
        residuals = pool.residuals(best)
        screening = screen(pool, best, residuals, rules.series)
        for series in rules.first_lags:
            pool.add_source(series)
        propose_sources(pool, screening)
        propose_refinements(pool, best, residuals, rules.series)
        starts = [best.chosen]
        if rules.breaks and not basis.is_count[target]:
            # Several breaks hide each other, so they start inside and must earn their stay.
            starts = [np.concatenate([best.chosen, propose_breaks(pool, best, residuals)])]
        if len(best.chosen) > len(pool.forced) + 2 * BATCH:  # it may have gone astray
            starts.append(np.concatenate([pool.forced, propose_quadratic(pool, best)]))
        prices = pool.prices(
            len(rules.series), rules.most_sources, _restlessness(residuals, pool.rows)
        )
        fits = (select(pool.gram, prices, start) for start in starts)
        last, (best, without) = (
            best,
            _displace(pool, prices, min(fits, key=attrgetter("criterion"))),
        )
        if set(best.chosen.tolist()) == set(last.chosen.tolist()):
            return Search(pool, prices, best, without, residuals, screening, required)
        # Where a law is all but exact, there is always one more term.
        if pool.sources(best) == pool.sources(last) and best.squares > last.squares * (1 - _SLIGHT):
            break
    residuals = pool.residuals(best)
    screening = screen(pool, best, residuals, rules.series)
    return Search(pool, prices, best, without, residuals, screening, required)


def _displace(
    pool: Pool, prices: Prices, best: Selection
) -> tuple[Selection, dict[int, Selection]]:
    """Do without each source and break in turn, since it may only stand in for another."""
    without: dict[int, Selection] = {}
    while waiting := set(prices.owners[best.chosen].ravel().tolist()) - {0} - {*without}:
        owner = min(waiting)
        # Breaks stay as they are. A new one could mimic any rare event, and so take its place.
        price, is_break = prices.term.copy(), pool.terms[:, 0] == BREAK
        is_owned = (prices.owners == owner).any(axis=1)
        kept = best.chosen[(is_break & ~is_owned)[best.chosen]]
        price[is_break | is_owned], price[kept] = np.inf, -np.inf
        without[owner] = other = select(pool.gram, prices._replace(term=price), best.chosen)
        if other.criterion + prices.term[kept].sum() < best.criterion - 1e-3:
            best, without = select(pool.gram, prices, other.chosen), {}
    return best, {owner - 1: other for owner, other in without.items()}


def _restlessness(residuals: Floats, rows: Bools) -> float:
    """By how much spells of large residuals raise the gain that a useless term may show."""
    squares = residuals[rows] ** 2
    if len(squares) < 5 * _SPELL:
        return 1.0
    spells = squares[: len(squares) // _SPELL * _SPELL].reshape(-1, _SPELL).sum(axis=1)
    ratio = spells[1:] @ spells[:-1] / (len(spells) - 1) / (spells.mean() ** 2 + 1e-300)
    return max(float(ratio) - 0.1, 1.0)
