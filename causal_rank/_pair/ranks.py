"""PTERV and PSTE."""

from collections.abc import Sequence
from typing import cast

from .._checks.diagnostics import warn_of_ties
from .._measures.base import Measure, Vectors
from .._measures.embedding import Offsets
from .._measures.order import midranks
from .._measures.patterns import future_ranks, rank_patterns
from .._measures.ranks import RankMeasure
from .._measures.study import Link, Study
from .._significance.nulls import PARAMETRIC_TESTS
from .._tools.docs import fill_doc
from .._typing import Floats
from .base import BaseTransferEntropy


class BaseRankEstimator(BaseTransferEntropy):
    """What the measures on rank patterns share."""

    _tests = BaseTransferEntropy._tests + PARAMETRIC_TESTS
    _is_quick = True
    _min_dimension = 2  # a single sample has only one pattern

    def _check_series(self, study: Study, columns: Sequence[int]) -> None:
        warn_of_ties(study.recording, columns, self.tau)

    def _describe(self, link: Link) -> tuple[Floats, dict[str, float]]:
        moments = cast(RankMeasure, link.context.measure).moments(link.vectors)
        return moments.local_values, {"bias_": moments.bias, "variance_": moments.variance}


@fill_doc
class PTERVEstimator(BaseRankEstimator):
    """Partial transfer entropy on rank vectors (Kugiumtzis 2013), in nats.

    It measures what the rank pattern of the source tells of where the target's next ``T`` samples
    rank among its last ones, beyond the patterns of the target and the conditions. Slow drift and
    outliers barely move it, and no increasing transform of a series changes it.

    Parameters
    ----------
    m : int, default=3
        The number of samples in a delay vector, from 2 to 20.
    {embedding}
    {rank_test}
    {testing}

    Attributes
    ----------
    {attributes}
    {moments}

    Examples
    --------
    >>> from causal_rank import PTERVEstimator
    >>> from causal_rank.datasets import make_coupled_henon
    >>> X, _ = make_coupled_henon(drift=1, random_state=0)
    >>> PTERVEstimator(source=0, target=1, random_state=0).fit(X).pvalue_ < 0.01
    True
    >>> PTERVEstimator(source=1, target=0, random_state=0).fit(X).pvalue_ < 0.01
    False
    """

    def build_measure(self, vectors: Vectors) -> Measure:
        future = vectors.future
        past = vectors.past
        return RankMeasure(
            future_ranks(past, future),
            vectors.known,
            height=lambda: midranks(future, past).sum(axis=0),
        )


@fill_doc
class PSTEEstimator(BaseRankEstimator):
    """Partial symbolic transfer entropy (Kugiumtzis 2013), in nats.

    It differs from `PTERVEstimator` in what is predicted: the target's whole rank pattern ``T``
    steps later. It has far less power at ``m=2``, and about as much from ``m=3``.

    Parameters
    ----------
    m : int, default=3
        The number of samples in a delay vector, from 2 to 20.
    {embedding}
    {rank_test}
    {testing}

    Attributes
    ----------
    {attributes}
    {moments}

    Examples
    --------
    >>> from causal_rank import PSTEEstimator
    >>> from causal_rank.datasets import make_coupled_henon
    >>> X, _ = make_coupled_henon(coupling=0.4, random_state=0)
    >>> PSTEEstimator(source=0, target=1, random_state=0).fit(X).pvalue_ < 0.01
    True
    """

    def build_measure(self, vectors: Vectors) -> Measure:
        future = vectors.future
        return RankMeasure(
            rank_patterns(future), vectors.known, height=lambda: midranks(future[:1], future)[0]
        )

    def _future_offsets(self, T: int, target: Offsets) -> Offsets:
        if len(target) == 1:
            raise ValueError("m_target=1 leaves PSTE only one pattern to predict: use at least 2.")
        return tuple(T + offset for offset in target)
