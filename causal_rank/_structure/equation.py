"""One series' model for any set of contemporaneous parents, and the criterion that scores it."""

from typing import NamedTuple

import numpy as np

from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.model import Model
from .._regression.pool import LEAST_NONLINEAR_GAIN, TERM_PENALTY, Pool
from .._regression.search import clock_terms
from .._regression.selection import Penalties, Selection, select
from .._regression.terms import CURVE, LINEAR, term
from .._typing import Floats, Ints
from .asymmetry import DECISIVE, negentropy, negentropy_influence

Parents = frozenset[int]

_EXACT = 1e-4  # of a residual's variance: what an exact law inside the step is taken to leave
_LINK_PENALTY = 2.0  # more for a source, since a further link is a larger claim than a further lag


class Fit(NamedTuple):
    """The model for one set of parents."""

    selection: Selection
    residuals: Floats
    bonus: float  # what the residuals' skew and tails take off the selection's criterion


class StructuralEquation:
    """It selects among the terms of the target's lagged model and of its partners' models."""

    def __init__(self, basis: Basis, model: Model, others: list[Model]) -> None:
        target = model.target
        # Flags and counts are far from Gaussian in either direction, and nonlinear in either.
        self._is_continuous = not basis.is_count[
            [target, *(other.target for other in others)]
        ].any()
        forced = clock_terms(basis, target, line=False, in_step=True)
        forced += [term(target, LINEAR, lag + 1) for lag in range(basis.lags.own)]
        present = [term(other.target, LINEAR, 0) for other in others]
        rows = model.rows(basis) & basis.complete_rows(present)
        self.pool = pool = Pool(basis, target, rows, forced)
        # The rhythms are those of this basis. Under another cleaning, the model may have others.
        found = [one for one in t.listed(model.terms) if one[0] != t.CLOCK or one[1] < 2]
        self._start = np.setdiff1d(pool.add(found), pool.forced)
        clock = pool.add(clock_terms(basis, target, line=False))
        self.present = {}  # by partner, the places of its terms at lag 0, with the linear one first
        self.past = {}  # and of the terms that forecast it
        for other in others:
            past = pool.add(one for one in t.listed(other.terms) if one[0] != t.CLOCK or one[1] < 2)
            self.past[other.target] = np.union1d(clock, past)
            shapes = (LINEAR,) if basis.is_count[target] else (*CURVE, *t.BENDS)
            self.present[other.target] = pool.add(term(other.target, s, 0) for s in shapes)
            pool.add([term(other.target, LINEAR, 1)])
        penalties = pool.penalties(
            len(model.setting.columns), least_nonlinear_gain=LEAST_NONLINEAR_GAIN
        )
        penalties.term[pool.add(present)] = TERM_PENALTY
        self._penalties = penalties._replace(
            owner=penalties.owner + _LINK_PENALTY * (penalties.owner > 0)
        )
        self._fits: dict[Parents, Fit] = {}
        lagged = self.fit(frozenset()).selection
        self._penalties = self._penalties._replace(floor=_EXACT * lagged.squares)

    def fit(self, parents: Parents) -> Fit:
        """Select with the present values of ``parents``, and of no other partner."""
        if parents not in self._fits:
            best = select(self.pool.gram, self.penalties(parents), self.start(parents))
            residuals = self.pool.residuals(best)
            share = 1 - self._penalties.floor / best.squares
            bonus = 2 * self.pool.dof * negentropy(residuals[self.pool.rows]) * share**2
            # Gaussian residuals reach a small bonus by chance, which would only add noise.
            bonus = max(bonus - TERM_PENALTY, 0) * self._is_continuous
            self._fits[parents] = Fit(best, residuals, bonus)
        return self._fits[parents]

    def penalties(self, parents: Parents) -> Penalties:
        """Those that keep out the present values of all partners but ``parents``."""
        penalty = self._penalties.term.copy()
        for other in self.present.keys() - parents:
            penalty[self.present[other]] = np.inf
        return self._penalties._replace(term=penalty)

    def start(self, parents: Parents) -> Ints:
        """With the parents first, the lags that stood in for them are the redundant ones."""
        linear = np.array([self.present[other][0] for other in sorted(parents)], dtype=int)
        return np.concatenate([self.pool.forced, linear, self._start])

    def influence(self, parents: Parents) -> Floats:
        """For each step, its influence on the bonus."""
        influence = np.zeros(len(rows := self.pool.rows))
        _, residuals, bonus = self.fit(parents)
        if bonus:
            influence[rows] = 2 * negentropy_influence(residuals[rows])
        return influence

    def is_exact(self, parents: Parents) -> bool:
        """Whether the parents leave next to nothing, so that the residuals are mere misfit."""
        return self.fit(parents).selection.squares < 10 * self._penalties.floor

    def spills(self, source: int, parents: Parents) -> bool:
        """Whether a parent clearly acts in the next step too, and with the same sign."""
        pool = self.pool
        chosen = self.fit(parents).selection.chosen
        now, next_step = pool.add(term(source, LINEAR, lag) for lag in (0, 1))
        start = np.r_[now, next_step, chosen[~t.involves(pool.terms[chosen], source)]]
        fit = select(pool.gram, Penalties.flat(len(pool.terms), -np.inf, pool.dof), start)
        weight, loss = (dict(zip(fit.chosen, x, strict=True)) for x in (fit.weights, fit.losses))
        is_clear = loss.get(next_step, 0) * pool.dof > DECISIVE**2 * fit.squares
        return is_clear and weight.get(now, 0) * weight[next_step] > 0
