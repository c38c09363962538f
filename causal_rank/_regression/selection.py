"""Stepwise least squares on a Gram matrix, whose first row and column are the target's.

The kernels keep one *table*. Its rows are the Cholesky factor of the chosen terms, extended over
all terms and then over an identity matrix. Two last rows hold what the chosen terms leave of each
column's square, and of its product with the target. So every gain is known at once, and the
identity's columns give the weights, their variances and the inverse factor.

A constant that reaches another kernel is wrapped in ``int64``, or numba would compile that
kernel once more for the constant alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from .._constants import ROUNDING
from .._tools.jit import kernel
from .._typing import Floats, Ints


class Penalties(NamedTuple):
    """The penalties of terms, as chi-squares. -inf forces a term in, and inf keeps it out."""

    term: Floats
    owners: Ints  # each term's two owners, such as its sources. Owner 0 stands for none
    owner: Floats  # counted once for each owner that has a term
    dof: float
    most_terms: int
    most_sources: int = 2**31
    n_sources: int = 0  # owners 1 to this count as sources, and any later ones are breaks
    floor: float = 0.0  # added to every sum of squared residuals

    @classmethod
    def flat(cls, n_terms: int, penalty: float, dof: float) -> "Penalties":
        """One penalty for every term, and none for owners."""
        owners = np.zeros((n_terms, 2), dtype=np.int64)
        return cls(np.full(n_terms, penalty), owners, np.zeros(1), dof, n_terms * (penalty > 0))


class Selection(NamedTuple):
    """Some terms, and their regression."""

    chosen: Ints
    weights: Floats
    losses: Floats  # what leaving each term out would add to `squares`
    whitener: Floats  # the inverse of the upper Cholesky factor of their Gram matrix
    squares: float  # of the residuals, and no less than rounding can tell from 0
    criterion: float  # the deviance, and the penalties of the terms and their owners
    without: dict[int, Ints]  # for each owner that was displaced in turn, the best terms without it


def select(gram: Floats, penalties: Penalties, start: Ints, displace: bool = False) -> Selection:
    """From ``start``, drop the worst term that gains less than its penalty, or else add the best.

    To ``displace`` is to do without each owner in turn, since it may only stand in for another.
    """
    n = len(gram)
    room = max(penalties.most_terms, len(start)) + 1
    tables = np.empty((1 + displace, room + 2, n + room))
    lists = np.empty((2, room), np.int64)
    without = np.empty((len(penalties.owner) * displace, room), np.int64)
    counts = np.zeros((2, len(penalties.owner)), np.int64)
    size, squares, criterion = _select(
        gram, *penalties[:3], float(penalties.dof), *penalties[4:7], float(penalties.floor),
        start, tables, lists, np.empty(n), without, counts,
    )  # fmt: skip
    inverse = tables[0, :, n : n + size].copy()
    weights = -inverse[-1]
    variances = -inverse[-2]
    owners = counts[1].nonzero()[0].tolist() if displace else ()
    others = {owner: without[owner, : counts[1, owner] - 1].copy() for owner in owners}
    losses = weights * weights / variances
    return Selection(lists[0, :size], weights, losses, inverse[:size].T, squares, criterion, others)


class Fits(NamedTuple):
    """Regressions, one to a row."""

    weights: Floats  # of all terms, and 0 for the target
    squares: Floats
    size: Ints  # the number of terms that are not redundant


def try_sets(gram: Floats, n_given: int, sets: Ints) -> tuple[Fits, Fits]:
    """Regress on the first terms alone, and with each set in turn. Sets are padded with -1."""
    room = n_given + sets.shape[1] + 1
    n = len(sets) + 1
    fits = Fits(np.zeros((n, len(gram))), np.empty(n), np.empty(n, np.int64))
    table = np.empty((room + 4, len(gram) + room))
    _try_sets(gram, n_given, sets, table, np.empty(room, np.int64), *fits)
    weights, squares, size = fits
    return Fits(weights[-1], squares[-1], size[-1]), Fits(weights[:-1], squares[:-1], size[:-1])


@kernel(inner=True)
def _copy(source: Floats, into: Floats) -> None:
    for i in range(uint64(len(source))):
        into[i] = source[i]


@kernel(inner=True)
def _clear(gram: Floats, table: Floats) -> None:
    for i in range(table.shape[1]):
        table[-2, i] = gram[i, i] if i < len(gram) else 0.0
        table[-1, i] = gram[0, i] if i < len(gram) else 0.0


@kernel(inner=True)
def _account(table: Floats, place: int, sign: float) -> None:
    """Take one row of the factor off what is left, or put it back."""
    row = table[place]
    left = table[-2]
    cross = table[-1]
    for i in range(uint64(len(row))):
        left[i] += sign * row[i] * row[i]
        cross[i] += sign * row[0] * row[i]


@kernel(inner=True)
def _enter(gram: Floats, table: Floats, chosen: Ints, size: int, term: int) -> int:
    """Add a term unless it is redundant, and return the new number of terms."""
    n = len(gram)
    row = table[size]
    _copy(gram[term], row)
    for i in range(n, len(row)):
        row[i] = i == n + size
    for k in range(size):
        overlap = table[k, term]
        other = table[k]
        for i in range(uint64(n + k + 1)):
            row[i] -= overlap * other[i]
    if row[term] <= ROUNDING * gram[term, term] + 1e-12:
        return size
    scale = 1 / math.sqrt(row[term])
    for i in range(uint64(n + size + 1)):
        row[i] *= scale
    _account(table, size, -1.0)
    chosen[size] = term
    return size + 1


@kernel(inner=True)
def _leave(n: int, table: Floats, chosen: Ints, size: int, place: int) -> int:
    """Drop a term. Rotations move its direction to the last row."""
    for k in range(place, size - 1):
        chosen[k] = chosen[k + 1]
        upper = table[k]
        lower = table[k + 1]
        a = upper[chosen[k]]
        b = lower[chosen[k]]
        cosine = a / math.sqrt(a * a + b * b)
        sine = b / math.sqrt(a * a + b * b)
        for i in range(uint64(n + k + 2)):
            a = upper[i]
            b = lower[i]
            upper[i] = cosine * a + sine * b
            lower[i] = cosine * b - sine * a
    _account(table, size - 1, 1.0)
    for k in range(place, size + 1):  # close the gap in the identity's columns
        row = table[k if k < size - 1 else k - size - 1]
        for i in range(n + place, n + size):
            row[i] = row[i + 1]
    return size - 1


@kernel(inner=True)
def _squares(gram: Floats, table: Floats) -> float:
    return max(table[-2, 0], 0.0) + ROUNDING * gram[0, 0] + 1e-300


@kernel(inner=True)
def _criterion(
    gram: Floats, penalties: Penalties, table: Floats, chosen: Ints, size: int, uses: Ints
) -> float:
    """Also count each owner's terms."""
    total_penalty = 0.0
    for owner in range(len(uses)):
        uses[owner] = 0
    for term in chosen[:size]:
        total_penalty += max(penalties.term[term], 0.0)
        for owner in penalties.owners[term]:
            total_penalty += penalties.owner[owner] * (uses[owner] == 0)
            uses[owner] += 1
    return penalties.dof * math.log(_squares(gram, table) + penalties.floor) + total_penalty


@kernel(inner=True)
def _descend(
    gram: Floats,
    penalties: Penalties,
    penalty: Floats,
    table: Floats,
    chosen: Ints,
    size: int,
    uses: Ints,
) -> int:
    """Take steps while any lowers the criterion, with ``penalty`` in place of the terms' own."""
    n = len(gram)
    left = table[-2]
    cross = table[-1]
    owners = penalties.owners
    for place in range(size - 1, -1, -1):
        if penalty[chosen[place]] == np.inf:
            size = _leave(n, table, chosen, size, place)
    for _ in range(8 * len(chosen)):
        _criterion(gram, penalties, table, chosen, size, uses)
        squares = _squares(gram, table) + penalties.floor
        worst = int64(-1)
        lowest = 0.0
        for k in range(size):
            loss = cross[n + k] * cross[n + k] / -left[n + k]
            net_gain = penalties.dof * math.log1p(loss / squares) - penalty[chosen[k]]
            for owner in owners[chosen[k]]:
                net_gain -= penalties.owner[owner] * (uses[owner] == 1)
            if net_gain < lowest:
                worst = k
                lowest = net_gain
        if worst >= 0:
            size = _leave(n, table, chosen, size, worst)
            continue

        best = int64(-1)
        highest = 1e-6
        spare = penalties.most_sources
        for owner in range(1, penalties.n_sources + 1):
            spare -= uses[owner] > 0
        for term in range(1, n if size < penalties.most_terms else 1):
            gain = min(cross[term] * cross[term] / left[term], max(left[0], 0.0))
            # Nearly all terms fail this first look, which takes no log.
            may_enter = penalties.dof * gain > (penalty[term] + highest) * (squares - gain)
            if may_enter and left[term] > 2 * ROUNDING * gram[term, term] + 2e-12:
                net_gain = -penalties.dof * math.log1p(-gain / squares) - penalty[term]
                n_new = 0
                for owner in owners[term]:
                    if owner and not uses[owner]:
                        net_gain -= penalties.owner[owner]
                        n_new += owner <= penalties.n_sources
                if net_gain > highest + 1e-6 and n_new <= spare:  # of equals, the first
                    best = term
                    highest = net_gain
        if best < 0:
            break
        size = _enter(gram, table, chosen, size, best)
    return size


@kernel(inner=True)
def _transfer(tables: Floats, lists: Ints, source: int, size: int) -> None:
    """Copy one of the two fits over the other."""
    for k in range(-2, size):
        _copy(tables[source, k], tables[1 - source, k])
    for k in range(size):
        lists[1 - source, k] = lists[source, k]


@kernel(inner=True)
def _weakest_untried(
    gram: Floats, owners: Ints, table: Floats, chosen: Ints, size: int, tried: Ints
) -> int:
    """The owner whose terms matter least, among those not yet displaced, or else 0.

    So the data decide the order in which owners are displaced, and the columns do not.
    """
    n = len(gram)
    weakest = 0
    least = np.inf
    for k in range(size):
        for side in range(2):
            owner = owners[chosen[k], side]
            if not owner or tried[owner]:
                continue
            total = 0.0
            for j in range(size):
                if owners[chosen[j], 0] == owner or owners[chosen[j], 1] == owner:
                    total += table[-1, n + j] * table[-1, n + j] / -table[-2, n + j]
            if total < least:
                weakest = owner
                least = total
    return weakest


@kernel
def _select(
    gram: Floats,
    term_penalty: Floats,
    owners: Ints,
    owner_penalty: Floats,
    dof: float,
    most_terms: int,
    most_sources: int,
    n_sources: int,
    floor: float,
    start: Ints,
    tables: Floats,
    lists: Ints,
    penalty: Floats,
    without: Ints,
    counts: Ints,
) -> tuple[int, float, float]:
    """``counts[1]`` gets one more than the number of terms in each row of ``without``."""
    penalties = Penalties(
        term_penalty, owners, owner_penalty, dof, most_terms, most_sources, n_sources, floor
    )
    table = tables[0]
    chosen = lists[0]
    uses = counts[0]
    size = int64(0)
    _clear(gram, table)
    for term in start:
        if term_penalty[term] < np.inf:
            size = _enter(gram, table, chosen, size, term)
    size = _descend(gram, penalties, term_penalty, table, chosen, size, uses)

    while len(without):
        owner = _weakest_untried(gram, owners, table, chosen, size, counts[1])
        if not owner:
            break
        # Breaks stay as they are. A new one could mimic any rare event, and so take its place.
        for term in range(len(gram)):
            a = owners[term, 0]
            b = owners[term, 1]
            penalty[term] = (
                np.inf if a == owner or b == owner or a > n_sources else term_penalty[term]
            )
        for term in chosen[:size]:
            if n_sources < owners[term, 0] != owner:
                penalty[term] = -np.inf
        _transfer(tables, lists, int64(0), size)
        other = _descend(gram, penalties, penalty, tables[1], lists[1], size, uses)
        rival = _criterion(gram, penalties, tables[1], lists[1], other, uses)
        if rival < _criterion(gram, penalties, table, chosen, size, uses) - 1e-3:
            _transfer(tables, lists, int64(1), other)
            size = _descend(gram, penalties, term_penalty, table, chosen, other, uses)
            for other in range(len(without)):
                counts[1, other] = 0
        else:
            counts[1, owner] = other + 1
            for k in range(other):
                without[owner, k] = lists[1, k]
    return (
        size,
        _squares(gram, table) + floor,
        _criterion(gram, penalties, table, chosen, size, uses),
    )


@kernel
def _try_sets(
    gram: Floats,
    n_given: int,
    sets: Ints,
    table: Floats,
    chosen: Ints,
    weights: Floats,
    squares: Floats,
    sizes: Ints,
) -> None:
    given = int64(0)
    _clear(gram, table)
    for term in range(1, n_given + 1):
        given = _enter(gram, table, chosen, given, term)
    _copy(table[-2], table[-4])
    _copy(table[-1], table[-3])
    for i in range(len(sets) + 1):
        size = given
        for j in range(sets.shape[1] if i < len(sets) else 0):
            if sets[i, j] >= 0:
                size = _enter(gram, table, chosen, size, sets[i, j])
        for k in range(size):
            weights[i, chosen[k]] = -table[-1, len(gram) + k]
        squares[i] = _squares(gram, table)
        sizes[i] = size
        _copy(table[-4], table[-2])
        _copy(table[-3], table[-1])
