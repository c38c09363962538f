"""The terms that compete for a place in one target's forecast, and their sums of products."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import compress
from typing import Self

import numpy as np

from .._typing import Bools, Floats, Ints
from .basis import Basis
from .selection import ROUNDING, Prices, Selection, select
from .terms import BREAK, STRAIGHT, candidates, prior_table, term

# A term must earn a chi-square of TERM_COST + SURPRISE ln(best prior / its prior), and a new
# source SURPRISE ln(number of series) more. Bonferroni's rule would have 2: entry is easier than
# significance, since a true driver left out does more harm than a false one let in.
TERM_COST, SURPRISE = 5.5, 1.5
_MOST_TERMS = 48  # beyond the forced ones; bounds the time on dense, collinear recordings


class Pool:
    """Term 0 is the target itself, and the ``forced`` terms follow."""

    def __init__(
        self,
        basis: Basis,
        target: int,
        rows: Bools,
        forced: Iterable[tuple],
        first_lags: Mapping[int, int] | None = None,
    ) -> None:
        """``first_lags`` has the sources that may act sooner than in the next step."""
        self.basis, self.target, self.rows = basis, target, rows
        self.first_lags = first_lags or {}
        self.n_rows = int(np.count_nonzero(rows))
        self.dof, self.best_prior = basis.dof(self.n_rows), prior_table(basis.lags)[STRAIGHT, 0]
        # The degrees of freedom of a trend that the target may have, and the sources exempt.
        self.doubt: tuple[int, set[int]] = 0, set()
        self.terms, self.priors = np.empty((0, 5), dtype=np.int64), np.empty(0)
        self.near: dict[int, Ints] = {}  # the positions of each source's near terms
        self._gram, self._places = np.empty((0, 0)), dict[tuple, int]()
        self.forced = self.add([term(target, STRAIGHT, 0), *forced], self.best_prior)[1:]

    def add(self, terms: Sequence[tuple], priors: Floats | float) -> Ints:
        """Add those that are new, and return the positions of all."""
        size, places = len(self._places), self._places
        positions = np.array([places.setdefault(one, len(places)) for one in terms], dtype=np.int64)
        if len(places) > size:
            self.terms = np.concatenate([self.terms, list(places)[size:]])
            self.priors = np.concatenate([self.priors, np.zeros(len(places) - size)])
        self.priors[positions] = np.maximum(self.priors[positions], priors)
        return positions

    def offer(self, terms: Sequence[tuple], prior: float, selection: Selection) -> None:
        """Add those that come near to paying beside a selection, which keeps the pool small."""
        if not (terms := [one for one in dict.fromkeys(terms) if one not in self._places]):
            return
        size, squares = 1 + len(selection.chosen), np.zeros(len(terms))
        across = np.zeros((len(terms), size))
        listed = np.concatenate([self.terms[:1], self.terms[selection.chosen], terms])
        for _, values in self.basis.blocks(listed, self.rows):
            across += values[size:] @ values[:size].T
            squares += np.einsum("ij,ij->i", values[size:], values[size:])
        left = squares - np.sum((across[:, 1:] @ selection.whitener) ** 2, axis=1)
        cross = across[:, 0] - across[:, 1:] @ selection.weights
        is_close = self.dof * cross**2 > TERM_COST * selection.squares * (left + ROUNDING * squares)
        self.add(list(compress(terms, is_close)), prior)

    def add_source(self, series: int) -> None:
        """Add a series in every shape at every near lag."""
        if series not in self.near:
            near = candidates(self.basis.lags, self.first_lags.get(series, 1))
            terms = [(series, *rest) for rest in near.terms[:, 1:].tolist()]
            self.near[series] = self.add(terms, near.priors)

    def only(self, positions: Ints) -> Self:
        """A pool of the target and then some terms, all of them forced."""
        kept, other = np.concatenate([[0], positions]), copy(self)
        other._gram = self.gram[kept[:, None], kept]
        other.terms, other.priors, other.near = self.terms[kept], self.priors[kept], {}
        other._places = {tuple(one): i for i, one in enumerate(other.terms.tolist())}
        other.forced = np.arange(1, len(kept))
        return other

    @property
    def gram(self) -> Floats:
        """Brought up to date when it is needed, since one large product is quicker than many."""
        if (known := len(self._gram)) < len(self.terms):
            gram = np.zeros((len(self.terms),) * 2)
            for _, values in self.basis.blocks(self.terms, self.rows):
                gram[known:, :known] += values[known:] @ values[:known].T
                gram[known:, known:] += values[known:] @ values[known:].T
            gram[:known, :known], gram[:known, known:] = self._gram, gram[known:, :known].T
            self._gram = gram
        return self._gram

    def prices(self, n_series: int, most_sources: int, strictness: float = 1.0) -> Prices:
        """Series s is owner s + 1. Steps that come close together make one break, and one owner."""
        price = strictness * (TERM_COST + SURPRISE * np.log(self.best_prior / self.priors))
        price[self.forced] = -np.inf
        owners, width = self.terms[:, ::3].copy(), len(self.basis.present)
        owners[(owners < 0) | (owners == self.target)] = -1
        owners[owners[:, 0] == owners[:, 1], 1] = -1
        owner_price = np.full(width + 1, SURPRISE * np.log(n_series))
        if len(steps := np.flatnonzero(self.terms[:, 0] == BREAK)):
            steps = steps[self.terms[steps, 2].argsort()]
            group = np.r_[0, (np.diff(self.terms[steps, 2]) > 1).cumsum()]
            owners[steps, 0] = width + group
            price_of_break = strictness * SURPRISE * np.log(self.n_rows)
            owner_price = np.r_[owner_price, np.full(group[-1] + 1, price_of_break)]
        owner_price[0] = 0
        most = len(self.forced) + min(_MOST_TERMS, int(self.dof) // 6)
        return Prices(price, owners + 1, owner_price, self.dof, most, most_sources, width)

    def fit_forced(self) -> Selection:
        """The regression on the forced terms alone."""
        owners = np.zeros((len(self.terms), 2), dtype=np.int64)
        prices = Prices(np.full(len(owners), -np.inf), owners, np.zeros(1), self.dof, 0)
        return select(self.gram, prices, self.forced)

    def residuals(self, selection: Selection) -> Floats:
        """For each step, and 0 outside the rows."""
        terms = self.terms[np.concatenate([[0], selection.chosen])]
        return self.basis.combine(terms, np.concatenate([[1], -selection.weights]), self.rows)

    def sources(self, selection: Selection) -> list[int]:
        """The other series that a selection uses."""
        used = set(self.terms[selection.chosen, ::3].ravel().tolist())
        return sorted(series for series in used if series >= 0 and series != self.target)
