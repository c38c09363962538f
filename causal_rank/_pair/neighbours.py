"""PTE."""

from collections.abc import Hashable, Sequence
from zlib import crc32

import numpy as np

from .._cleaning.series import standardise
from .._measures.base import Measure, Vectors
from .._measures.ksg import KSGMeasure
from .._significance.surrogates import MakeSurrogate
from .._tools.docs import fill_doc
from .._tools.parameters import MAX_COUNT, check_integer, count_workers
from .._typing import Floats, Seed
from .base import BaseTransferEntropy

_JITTER = 1e-10  # SDs of noise, which breaks ties among the distances


@fill_doc
class PTEEstimator(BaseTransferEntropy):
    """Partial transfer entropy by k nearest neighbours, in nats.

    It uses algorithm 1 of Kraskov, Stögbauer and Grassberger (2004) on z-scored series. On
    stationary data it has more power than the rank measures; drift and large outliers defeat
    it. Values can be negative, and are not clipped. Ties are broken by a fixed jitter of 1e-10 SD.

    Parameters
    ----------
    m : int, default=2
        The number of samples in a delay vector, from 1 to 20. So the default sees two steps back.
    {embedding}
    k : int, default=5
        The number of neighbours.
    theiler : int, default=0
        Rows of one trial that are at most this many steps apart are not neighbours.
    test : {"shift", "conditional_shift"}, callable or None, default="shift"
        ``"shift"`` is the paper's test. Under ``"conditional_shift"`` the source must also tell
        something that a forecast of the target does not, which keeps direction. A callable
        ``test(source, rng)`` returns one surrogate of a 1-D stretch of the source, given a NumPy
        generator. None skips the test.
    {testing}
    n_jobs : int or None, default=None
        The number of threads. It does not change the result.

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from causal_rank import PTEEstimator
    >>> from causal_rank.datasets import make_coupled_henon
    >>> X, _ = make_coupled_henon(random_state=0)
    >>> PTEEstimator(source=0, target=1, n_surrogates=199, random_state=0).fit(X).pvalue_ < 0.01
    True
    """

    def __init__(
        self,
        *,
        m: int = 2,
        tau: int = 1,
        T: int = 1,
        delay: int | Sequence[int] = 0,
        m_target: int | None = None,
        source: Hashable = 0,
        target: Hashable = 1,
        conditions: str | Sequence[Hashable] = "all",
        k: int = 5,
        theiler: int = 0,
        test: str | MakeSurrogate | None = "shift",
        n_surrogates: int | str = "auto",
        missing: str = "raise",
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            m=m,
            tau=tau,
            T=T,
            delay=delay,
            m_target=m_target,
            source=source,
            target=target,
            conditions=conditions,
            test=test,
            n_surrogates=n_surrogates,
            missing=missing,
            random_state=random_state,
        )
        self.k = k
        self.theiler = theiler
        self.n_jobs = n_jobs

    def build_measure(self, vectors: Vectors) -> Measure:
        return KSGMeasure(vectors, int(self.k), int(self.theiler), count_workers(self.n_jobs))

    def _min_rows(self) -> int:
        k = check_integer("k", self.k, 1)
        excluded = 2 * check_integer("theiler", self.theiler, 0, MAX_COUNT) + 1
        return max(k + excluded, super()._min_rows())

    def _prepare_series(self, series: Floats, column: int) -> Floats:
        # A seed of its own keeps the value, and so `score`, the same for every random_state.
        # The series' own rises give that seed, so that the order of the columns does not matter.
        seed = crc32(np.packbits(series[1:] > series[:-1]).tobytes())
        jitter = np.random.default_rng([0x717E5, seed]).standard_normal(len(series))
        return standardise(series) + _JITTER * jitter
