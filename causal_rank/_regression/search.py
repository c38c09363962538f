"""Select one target's forecast: propose terms, select among them, and repeat."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from .._cleaning.trend import LEAST_TREND
from .._constants import LEAST_ROWS_LEFT
from .._typing import Bools, Floats, Ints
from . import terms as t
from .basis import Basis
from .pool import LEAST_NONLINEAR_GAIN, Pool
from .proposals import (
    Best,
    propose_breaks,
    propose_quadratic,
    propose_refinements,
    propose_sources,
    screen,
)
from .selection import Penalties, Selection, select
from .terms import BREAK, CLOCK, FEWEST_ROWS, LINEAR, Term, term

ROUNDS = 5  # of a whole search
DETRENDED = "detrended"  # in a model's cleaning; "trend" alone allows only a linear trend
_LARGE_MODEL = 12  # selected terms, beyond which the search also tries a start from a quadratic
_CONVERGED = 0.02  # of the residual variance: a round that gains less, and no source, is the last
_SPARE_ROWS = 0.02  # the share of the rows that gaps in a weak term may cost
_STEP_FUNCTION = 0.98  # the autocorrelation of a source that has little else but its breaks
_LEAST_SHIFT = 0.02  # of a source's variance: the squared change of level that makes a break
_SPELL = 20  # rows over which volatility is judged
_CHANCE_CLUSTERING = 0.1  # the excess in `_volatility_clustering` that independent residuals reach


class Rules(NamedTuple):
    """What a forecast may use."""

    series: Sequence[int]  # sorted, and with the target
    most_sources: int
    first_lags: Mapping[int, int]  # of the sources that may act sooner than in the next step
    cleaning: tuple[str, ...]  # that of the basis
    least_nonlinear_gain: float = LEAST_NONLINEAR_GAIN


class FaintTrend(NamedTuple):
    """A trend that the target may have. The tests allow for it, unless a source outlasts it."""

    dof: int = 0
    survivors: frozenset[int] = frozenset()


class Checkpoint(NamedTuple):
    """The state of a search, without the rows, so that a later stage or process can resume it."""

    target: int
    rules: Rules
    terms: Ints  # of the pool
    gram: Floats
    best: Selection
    screening: tuple[Best, Best] | None
    faint_trend: FaintTrend
    n_rounds: int
    is_settled: bool
    strictness: float


class Search:
    """A selection that can be carried on. Until `without_gaps`, it fills the gaps of its terms."""

    best: Selection
    _residuals: Floats | None
    _screening: tuple[Best, Best] | None

    def __init__(
        self,
        basis: Basis,
        target: int,
        rules: Rules,
        start: Sequence[Term] | Checkpoint = (),
        required: Sequence[Term] | None = None,
    ) -> None:
        """Select from some terms on, or resume at a checkpoint.

        If the terms that must have no gap are ``required``, no others are forced.
        """
        own = [term(target, LINEAR, lag) for lag in range(basis.lags.own + 1)]
        self.rules = rules
        self.required = own[:2] + list(required or ())
        is_whole = required is None or not basis.has_gaps[target]
        forced = clock_terms(basis, target, "trend" in rules.cleaning)
        forced += [one for one in own[1:] if is_whole or one in self.required]
        self.pool = Pool(basis, target, basis.complete_rows(self.required), forced)
        self.faint_trend = FaintTrend()
        self.n_rounds = 0
        self._strictness = 1.0
        may_break = "breaks" in rules.cleaning and DETRENDED not in rules.cleaning
        self._may_break = may_break and basis.is_one_trial and not basis.is_count[target]
        self.is_settled = False
        self._allow(rules.first_lags, with_terms=required is None)
        if isinstance(start, Checkpoint):
            self._restore(start)
        else:
            kept = [one for one in start if one[0] != CLOCK and (one[0] >= 0 or self._may_break)]
            self._select(self.pool.add(kept))

    def _restore(self, saved: Checkpoint) -> None:
        self.pool.restore(saved.terms, saved.gram)
        self.best = saved.best
        self.faint_trend = saved.faint_trend
        self.n_rounds = saved.n_rounds
        self.is_settled = saved.is_settled
        self._residuals = None
        self._screening = saved.screening
        self._strictness = saved.strictness

    def checkpoint(self) -> Checkpoint:
        """Save a search that has not yet been through `allow` or `without_gaps`."""
        return Checkpoint(
            target=self.pool.target,
            rules=self.rules,
            terms=self.pool.terms,
            gram=self.pool.gram,
            best=self.best,
            screening=self._screening,
            faint_trend=self.faint_trend,
            n_rounds=self.n_rounds,
            is_settled=self.is_settled,
            strictness=self._strictness,
        )

    def advance(self, n_rounds: int = ROUNDS) -> Self:
        """Propose and select until nothing more is gained, or ``n_rounds`` have passed in all."""
        pool = self.pool
        series = self.rules.series
        while self.n_rounds < n_rounds and not self.is_settled:
            last = self.best
            residuals = self.residuals
            self.n_rounds += 1
            chi2 = screen(pool, residuals, series)
            propose_sources(pool, chi2, series)
            propose_refinements(pool, last, residuals, series)
            start = last.chosen
            if self._may_break:
                # Several breaks hide each other, so they all start in the model.
                start = np.concatenate([start, propose_breaks(pool, last, residuals)])
            self._strictness = _volatility_clustering(residuals, pool.rows)
            if len(last.chosen) > len(pool.forced) + _LARGE_MODEL:
                self._select(start, propose_quadratic(pool, last))
            else:
                self._select(start)
            if set(self.best.chosen.tolist()) == set(last.chosen.tolist()):
                self.is_settled = True
                self._residuals = residuals
                self._screening = self._summarise(chi2)
            # Where a law is all but exact, there is always one more term.
            elif self.best.squares > last.squares * (1 - _CONVERGED):
                self.is_settled = pool.sources(self.best) == pool.sources(last)
        return self

    def allow(self, parents: Iterable[int]) -> Self:
        """Let some sources act in the same step, and select again."""
        first_lags = dict.fromkeys(parents, 0) | dict(self.rules.first_lags)
        self.rules = self.rules._replace(first_lags=first_lags)
        self._allow(first_lags, with_terms=True)
        # With the parents first, the lags that stood in for them are the redundant ones.
        present = self.pool.add(term(parent, LINEAR, 0) for parent in parents)
        self._select(np.concatenate([present, self.best.chosen]))
        self.is_settled = False
        self.n_rounds = min(self.n_rounds, ROUNDS - 2)
        return self

    def admit_weak_terms(self) -> Self:
        """The last step: a weak nonlinear term that was left out could make a false link."""
        was_held_back = self.pool.surcharge(self.rules.least_nonlinear_gain) > 0
        self.rules = self.rules._replace(least_nonlinear_gain=0.0)
        if was_held_back and t.are_nonlinear(self.pool.terms).any():
            last = set(self.best.chosen.tolist())
            known = self._residuals, self._screening
            self._select(self.best.chosen)
            if set(self.best.chosen.tolist()) == last:
                self._residuals, self._screening = known
        return self

    def without_gaps(self) -> "Search":
        """The same on the rows that have all its terms, less the weak terms that cost many rows.

        A needed term that would cost nearly all rows keeps its filled gaps instead.
        """
        pool = self.pool
        best = self.best
        basis = self.pool.basis
        if not basis.has_gaps[[pool.target, *pool.sources(best)]].any():
            return self
        rows = pool.rows
        kept = list[Term]()
        required = list[Term]()
        terms = self.terms
        for i in np.argsort(-best.losses, kind="stable"):
            fewer = rows & basis.complete_rows(terms[i : i + 1] * basis.touches_gaps(terms[i]))
            is_needed = best.losses[i] * pool.dof > math.log(pool.n_rows + 1) * best.squares
            least = min(FEWEST_ROWS, rows.sum()) if is_needed else (1 - _SPARE_ROWS) * rows.sum()
            if fewer.sum() >= least:
                kept.append(terms[i])
                if basis.touches_gaps(terms[i]) and fewer.sum() >= LEAST_ROWS_LEFT * pool.n_rows:
                    rows = fewer
                    required.append(terms[i])
        search = Search(basis, pool.target, self.rules, kept, required)
        search.faint_trend = self.faint_trend
        return search

    def shifts_of(self, source: int) -> list[Term]:
        """The breaks that a test of ``source`` allows for."""
        return own_shifts(self.pool.basis, source) if self._may_break else []

    @property
    def terms(self) -> list[Term]:
        """Those of the best forecast."""
        return t.listed(self.pool.terms[self.best.chosen])

    @property
    def residuals(self) -> Floats:
        """For each step, and 0 outside the rows."""
        if self._residuals is None:
            self._residuals = self.pool.residuals(self.best)
        return self._residuals

    @property
    def screening(self) -> tuple[Best, Best]:
        """Each series' best term against the residuals: at any lag, and at the near ones."""
        return self._screening or self._summarise(
            screen(self.pool, self.residuals, self.rules.series)
        )

    def by_row(self) -> Floats:
        """The residual of each row of the recording, and NaN where it is not forecast."""
        return np.where(self.pool.rows, self.residuals, np.nan)[self.pool.basis.steps]

    @property
    def penalties(self) -> Penalties:
        """Of the terms in the pool."""
        rules = self.rules
        return self.pool.penalties(
            len(rules.series), rules.most_sources, self._strictness, rules.least_nonlinear_gain
        )

    def _summarise(self, chi2: Floats) -> tuple[Best, Best]:
        lags = self.pool.basis.lags
        return Best.of(chi2, lags, lags.far), Best.of(chi2, lags, lags.near)

    def _allow(self, first_lags: Mapping[int, int], with_terms: bool) -> None:
        pool = self.pool
        pool.set_first_lags(first_lags)
        if 0 in first_lags.values():
            forced = clock_terms(pool.basis, pool.target, line=False, in_step=True)
            pool.forced = np.union1d(pool.forced, pool.add(forced))
        for source, first in first_lags.items() if with_terms else ():
            lags = range(first, pool.basis.lags.near + 1)
            pool.add(term(source, LINEAR, lag) for lag in lags)
            pool.add(term(source, shape, lag) for shape in t.CURVE for lag in range(first, 1))

    def _select(self, *starts: Ints) -> None:
        """Take the best selection that any of ``starts`` leads to."""
        pool = self.pool
        penalties = self.penalties
        starts = tuple(np.concatenate([pool.forced, start]) for start in starts)
        start = starts[0]
        if len(starts) > 1:
            fits = (select(pool.gram, penalties, start) for start in starts)
            start = min(fits, key=lambda fit: fit.criterion).chosen
        self.best = select(pool.gram, penalties, start, displace=True)
        self._residuals = self._screening = None


def clock_terms(basis: Basis, target: int, line: bool, in_step: bool = False) -> list[Term]:
    """A constant, a line if the target clearly follows one, rhythms, and the factors' past.

    Beside sources that act ``in_step``, the factors' present shocks enter too.
    """
    terms = [term(CLOCK, shape, 0) for shape in (0, *range(2, 2 + basis.n_rhythms))]
    if line and basis.is_one_trial:
        along = basis.features[LINEAR, target] @ basis.clock[1] / len(basis.steps)
        terms += [term(CLOCK, 1, 0)] * bool(3 * along**2 > LEAST_TREND)
    n = basis.n_factors
    past = range(2 + basis.n_rhythms, 2 + basis.n_rhythms + 2 * n)
    present = range(past.stop, len(basis.clock))[target * n :][: n * in_step]
    terms += [term(CLOCK, f, 0) for f in present]
    return terms + [term(CLOCK, f, lag + 1) for f in past for lag in range(basis.lags.near)]


def own_shifts(basis: Basis, source: int) -> list[Term]:
    """A source's own breaks, which are no evidence: a slight one of the target may share them.

    A source that has little else but its steps keeps them.
    """
    steps = sorted(basis.breaks[source])
    if not steps or basis.is_count[source] or basis.autocorrelation[source] > _STEP_FUNCTION:
        return []
    # A long record has jumps by chance, but its level is the same after them.
    levels = [part.mean() for part in np.split(basis.features[LINEAR, source], steps)]
    return [term(BREAK, 0, step) for step in compress(steps, np.diff(levels) ** 2 > _LEAST_SHIFT)]


def _volatility_clustering(residuals: Floats, rows: Bools) -> float:
    """By how much spells of large residuals raise the gain that a useless term may show."""
    squares = residuals[rows] ** 2
    if len(squares) < 5 * _SPELL:
        return 1.0
    total = np.r_[0, squares.cumsum()]
    spells = total[_SPELL:] - total[:-_SPELL]  # from every row on, so that no row is special
    ratio = np.mean(spells[_SPELL:] * spells[:-_SPELL]) / (spells.mean() ** 2 + 1e-300)
    return max(float(ratio) - _CHANCE_CLUSTERING, 1.0)
