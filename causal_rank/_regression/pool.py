"""The terms that compete for a place in one target's forecast, and their sums of products."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import compress

import numpy as np

from .._constants import ROUNDING
from .._typing import Bools, Floats, Ints
from . import terms as t
from .basis import Basis
from .selection import Penalties, Selection, select
from .terms import BREAK, LINEAR, Term

# To enter, a term must gain a chi-square of TERM_PENALTY + PRIOR_PENALTY ln(best prior / its
# prior), and a new source PRIOR_PENALTY ln(number of series) more. Bonferroni's rule would have 2
# for PRIOR_PENALTY: entry is easier than significance, since a true driver left out does more harm
# than a false one let in.
TERM_PENALTY = 5.5
PRIOR_PENALTY = 1.5
# In a long measured record, dozens of weak nonlinear terms are significant, and chance decides
# which of them a search takes. So until its last step they must explain this share of the variance.
LEAST_NONLINEAR_GAIN = 0.01
_MOST_TERMS = 48  # beyond the forced ones; bounds the time on dense, collinear recordings
_ROWS_PER_TERM = 6  # at least


class Pool:
    """Term 0 is the target itself."""

    def __init__(self, basis: Basis, target: int, rows: Bools, forced: Iterable[Term]) -> None:
        self.basis = basis
        self.target = target
        self.rows = rows
        self.n_rows = int(np.count_nonzero(rows))
        self.dof = basis.dof(self.n_rows)
        self.best_prior = t.prior_table(basis.lags).item(0)
        self.first_lags: Mapping[int, int] = {}  # of sources that may act before the next step
        self.places: dict[Term, int] = {}
        self.terms = t.stacked([])
        self._gram = np.empty((0, 0))
        self._penalties: list[float] = []
        self.forced = self.add([t.term(target, LINEAR, 0), *forced])[1:]

    def add(self, terms: Iterable[Term]) -> Ints:
        """Add those that are new, and return the positions of all."""
        size = len(self.places)
        places = self.places
        positions = [places.setdefault(one, len(places)) for one in terms]
        if len(places) > size:
            self.terms = np.concatenate([self.terms, t.stacked(list(places)[size:])])
        return np.array(positions, dtype=np.int64)

    def set_first_lags(self, first_lags: Mapping[int, int]) -> None:
        """Let some sources act before the next step, which changes the priors of their terms."""
        self.first_lags = first_lags
        self._penalties = []

    def restore(self, terms: Ints, gram: Floats) -> None:
        """Become an earlier pool of the same rows, whose first terms are those here."""
        self.add(t.listed(terms))
        self._gram = gram

    def offer(self, terms: Sequence[Term], selection: Selection) -> None:
        """Add those that would nearly enter beside a selection, which keeps the pool small."""
        if not (terms := [one for one in dict.fromkeys(terms) if one not in self.places]):
            return
        self.add(compress(terms, (self.gains(terms, selection) > TERM_PENALTY).tolist()))

    def gains(self, terms: Sequence[Term], selection: Selection) -> Floats:
        """The chi-square that each of some further terms would gain beside a selection."""
        both = np.concatenate([self.terms[:1], self.terms[selection.chosen], t.stacked(terms)])
        across, squares = self.basis.overlaps(both, self.rows, 1 + len(selection.chosen))
        along = across[:, 1:] @ selection.whitener
        left = (1 + ROUNDING) * squares - np.einsum("ij,ij->i", along, along)
        cross = across[:, 0] - across[:, 1:] @ selection.weights
        return self.dof * cross**2 / (selection.squares * np.maximum(left, 0) + 1e-100)

    @property
    def gram(self) -> Floats:
        """Brought up to date when it is needed, since one large product is quicker than many."""
        if len(self._gram) < len(self.terms):
            self._gram = self.basis.gram(self.terms, self.rows, self._gram)
        return self._gram

    def prior(self, one: Term) -> float:
        """How likely a term is thought to be."""
        if one[0] < 0:
            return self.best_prior
        return t.prior(one, self.basis.lags, self.first_lags.get(one[0], 1))

    def surcharge(self, least_gain: float) -> float:
        """What to add to a nonlinear term's penalty, which is about twice `TERM_PENALTY`.

        A common floor in its place would keep the priors from ranking the terms.
        """
        return least_gain * self.dof - 2 * TERM_PENALTY

    def penalties(
        self,
        n_series: int,
        most_sources: int = 2**31,
        strictness: float = 1.0,
        least_nonlinear_gain: float = 0.0,
    ) -> Penalties:
        """Series s is owner s + 1. Steps that come close together make one break, and one owner."""
        lags = self.basis.lags
        self._penalties += [
            _penalty(shape, lag, other != t.NONE, lags, self.first_lags.get(series, 1))
            if series >= 0
            else TERM_PENALTY
            for series, shape, lag, other, _ in self.terms[len(self._penalties) :].tolist()
        ]
        penalty = strictness * np.array(self._penalties)
        if (surcharge := self.surcharge(least_nonlinear_gain)) > 0:
            penalty += surcharge * t.are_nonlinear(self.terms)
        width = len(self.basis.present)
        penalty[self.forced] = -np.inf
        owners = t.series_of(self.terms) + 1
        steps = (owners[:, 0] == BREAK + 1).nonzero()[0]
        owners[(owners < 0) | (owners == self.target + 1)] = 0
        owners[owners[:, 0] == owners[:, 1], 1] = 0
        owner_penalty = np.full(width + 1, PRIOR_PENALTY * math.log(n_series))
        owner_penalty[0] = 0
        if len(steps):
            steps = steps[self.terms[steps, 2].argsort()]
            group = (np.diff(self.terms[steps, 2], prepend=-2) > 1).cumsum()
            owners[steps, 0] = width + group
            break_penalty = strictness * PRIOR_PENALTY * math.log(self.n_rows + 1)
            owner_penalty = np.append(owner_penalty, np.full(group[-1], break_penalty))
        most = len(self.forced) + min(_MOST_TERMS, int(self.dof) // _ROWS_PER_TERM)
        return Penalties(penalty, owners, owner_penalty, self.dof, most, most_sources, width)

    def fit_forced(self) -> Selection:
        """The regression on the forced terms alone."""
        return select(self.gram, Penalties.flat(len(self.terms), -np.inf, self.dof), self.forced)

    def residuals(self, selection: Selection) -> Floats:
        """For each step, and 0 outside the rows. An exact law leaves 0, and not rounding error."""
        weights = np.zeros(len(self.terms))
        weights[0] = 1
        weights[selection.chosen] = -selection.weights
        used = weights != 0
        residuals = self.basis.combine(self.terms[used], weights[used], self.rows)
        if residuals @ residuals < ROUNDING * self.gram[0, 0]:
            residuals[:] = 0
        return residuals

    def sources(self, selection: Selection) -> list[int]:
        """The other series that a selection uses."""
        used = set(t.series_of(self.terms[selection.chosen]).ravel().tolist())
        return sorted(series for series in used if series >= 0 and series != self.target)

    def strongest_sources(self, selection: Selection) -> list[int]:
        """The same by what their terms gain, which is an order that the columns do not decide."""
        chosen = self.terms[selection.chosen]

        def weakness(source: int) -> tuple[float, float]:
            gain = selection.losses[t.involves(chosen, source)].sum()
            return -gain, self.basis.autocorrelation[source]  # a product's factors gain alike

        return sorted(self.sources(selection), key=weakness)


@cache
def _penalty(shape: int, lag: int, is_product: bool, lags: t.Lags, first: int) -> float:
    """Of such a term of any series."""
    prior = t.prior((0, shape, lag, 0 if is_product else t.NONE, 0), lags, first)
    return TERM_PENALTY + PRIOR_PENALTY * math.log(t.prior_table(lags).item(0) / prior)
