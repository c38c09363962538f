"""Let drift and trials compete with the sources, as random effects in the target's regression.

A random effect adds variance along some orthonormal directions, such as slow cosines. That makes
the regression a weighted one, whose marginal likelihood sets the effect's penalty by itself.
"""

from collections.abc import Iterable

import numpy as np
from scipy.fft import dct
from scipy.sparse import csr_array

from .._cleaning.trend import SLOPES
from .._data.recording import Recording
from .._typing import Floats
from .pool import TERM_PENALTY
from .search import Search
from .selection import Penalties, select


def allow_for_drift(found: Search, cutoff: float) -> tuple[float, set[int]]:
    """What a power law in the residuals' spectrum gains, and the sources that survive it."""
    n = found.pool.n_rows
    frequency = np.arange(1, n) / (2 * n)
    knees = cutoff * 2.0 ** np.arange(-1, 3)
    spectra = ((knee / frequency) ** slope for knee in knees for slope in SLOPES)
    return _compete(found, found.penalties, dct(_values(found), norm="ortho")[:, 1:], spectra)


def variance_ratio(detrended: Search, plain: Search) -> float:
    """Of the residuals with and without detrending."""
    before, after = (
        found.best.squares / found.pool.dof * found.pool.basis.scale[found.pool.target] ** 2
        for found in (plain, detrended)
    )
    return float(after / before)


def have_effects(found: Search, recording: Recording) -> bool:
    """Whether trials clearly have levels or a shared response, with the sources in or without."""
    rows = found.pool.rows[found.pool.basis.steps]
    values = _values(found)
    if found.pool.n_rows < 2:
        return False
    penalties = found.penalties
    own_only = np.where(penalties.owners.any(axis=1), np.inf, penalties.term)
    both = penalties, penalties._replace(term=own_only)
    for group in recording.unit[rows], recording.clock[rows]:
        sizes = np.bincount(group)
        design = csr_array((1 / np.sqrt(sizes[group]), (group, np.arange(len(group)))))
        variances = [ratio * sizes / sizes.mean() for ratio in 3.0 ** np.arange(-1, 5)]
        along = (design @ values.T).T
        if any(_compete(found, each, along, variances)[0] > 2 * TERM_PENALTY for each in both):
            return True
    return False


def _values(found: Search) -> Floats:
    """The target and then the selected terms, on the rows that are forecast."""
    pool = found.pool
    terms = pool.terms[np.r_[0, found.best.chosen]]
    return pool.basis.combine(terms, np.eye(len(terms)), pool.rows).compress(pool.rows, axis=1)


def _compete(
    found: Search, penalties: Penalties, along: Floats, variances: Iterable[Floats]
) -> tuple[float, set[int]]:
    """The chi-square of the likeliest variances, and the sources that pass twice the penalty.

    ``along`` holds `_values` in the effect's directions. Terms that only stood in for the effect
    drop out, and no longer count in the penalty.
    """
    kept = np.r_[0, found.best.chosen]
    plain = found.pool.gram[kept[:, None], kept]
    start = np.arange(1, len(kept))
    penalties = penalties._replace(term=penalties.term[kept], owners=penalties.owners[kept])
    least = np.inf
    likeliest = plain
    for each in variances:
        gram = plain - (along * (each / (1 + each))) @ along.T
        if (criterion := select(gram, penalties, start).criterion + np.log1p(each).sum()) < least:
            least = criterion
            likeliest = gram
    strict = select(
        likeliest, penalties._replace(term=2 * penalties.term, owner=2 * penalties.owner), start
    )
    survivors = found.pool.sources(strict._replace(chosen=kept[strict.chosen]))
    return select(plain, penalties, start).criterion - least, set(survivors)
