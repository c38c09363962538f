"""What a fit keeps of its stages, so that `explain` needs neither the data nor a refit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._links.base import LinkTester
from .._regression.attribution import ATTRIBUTION
from .._regression.discount import Discount
from .._regression.model import Model
from .._regression.terms import FEWEST_ROWS
from .._typing import Bools
from .correction import Pair
from .decision import Network


class Interchangeable(NamedTuple):
    """Sources of which the target needs one, but none in particular."""

    sources: tuple[int, ...]
    pvalue: float  # that it needs none


class Grounds(NamedTuple):
    """Plain data, which a fitted detector stores. Few pairs have an entry in the mappings."""

    tested: Bools
    forbidden: tuple[tuple[int, ...], ...]
    exogenous: tuple[int, ...]
    degeneracy: Mapping[int, str]
    min_effect: float
    min_confidence: float
    contemporaneous: bool
    is_forecast: bool  # whether the measure is the forecast, or the classical linear model
    longest_lag: int
    threshold: float  # the p-value that one more link would need
    discounts: Mapping[Pair, tuple[Discount, ...]]
    interchangeable: Mapping[Pair, Interchangeable]
    seen_by_forecast: Mapping[Pair, float]  # its p-value, for the pairs that the measure misses
    attributions: np.ndarray  # of `ATTRIBUTION`


class Provenance(NamedTuple):
    """What a summary says of how a network came about. Fitted detectors store it."""

    version: str
    settings: str
    n_rows: int
    n_trials: int
    n_missing: int
    warnings: tuple[str, ...]
    degrees: np.ndarray | None  # of the classical F-tests, as [source, target, 2]


def record_provenance(network: Network, settings: str, warnings: Sequence[str]) -> Provenance:
    """``settings`` is the detector as text."""
    from .. import __version__

    recording = network.tester.recording
    degrees = network.tests.matrix("degrees")
    return Provenance(
        version=__version__,
        settings=" ".join(settings.split()),
        n_rows=len(recording.trial),
        n_trials=int(recording.trial[-1]) + 1,
        n_missing=int(np.isnan(recording.series).sum()),
        warnings=tuple(dict.fromkeys(warnings)),
        degrees=degrees if degrees.any() else None,
    )


def record_grounds(network: Network) -> Grounds:
    """Gather what the stages did, and find the series that explain the other pairs away."""
    policy = network.tester.policy
    threshold = network.final.threshold
    insignificant = network.tests.tested & ~network.first.is_significant
    by_forecast = network.tests.matrix("forecast_pvalue")
    seen = np.argwhere(insignificant & (by_forecast <= threshold)).tolist()
    return Grounds(
        tested=network.final.tested,
        forbidden=policy.forbidden,
        exogenous=policy.exogenous,
        degeneracy=dict(policy.degeneracy),
        min_effect=policy.min_effect,
        min_confidence=policy.min_confidence,
        contemporaneous=policy.contemporaneous,
        is_forecast=network.tester.reports_lags,
        longest_lag=network.tester.longest_lag,
        threshold=threshold,
        discounts=network.final.discounts,
        interchangeable=_interchangeable(network, threshold),
        seen_by_forecast={(s, t): by_forecast.item(s, t) for s, t in seen},
        attributions=_attributions(network, insignificant, threshold),
    )


def _interchangeable(network: Network, threshold: float) -> dict[Pair, Interchangeable]:
    if network.tester.policy.conditioning == "none":
        return {}
    is_significant = network.first.is_significant
    return {
        (source, target): Interchangeable(tuple(rivals.sources), float(rivals.pvalue))
        for target, found in network.tests.by_target.items()
        for rivals in reversed(found.rivals)  # so that the strongest group has the last word
        if rivals.pvalue <= threshold and not is_significant[rivals.sources, target].any()
        for source in rivals.sources
    }


def _attributions(network: Network, pairs: Bools, threshold: float) -> np.ndarray:
    policy = network.tester.policy
    tasks = []
    for target, found in network.tests.by_target.items():
        sources = np.flatnonzero(pairs[:, target] & (found.n_samples_used >= FEWEST_ROWS))
        if len(sources) and target not in policy.degenerate and policy.conditioning != "none":
            tasks.append((target, found.model, sources.tolist(), threshold))
    return np.concatenate([np.empty(0, ATTRIBUTION), *network.tester.run(_attribute, tasks)])


def _attribute(tester: LinkTester, task: tuple[int, Model | None, list[int], float]) -> np.ndarray:
    return tester.attribute(*task)
