"""A network as the attributes of a fitted detector."""

from typing import Any

import numpy as np
import pandas as pd

from .._effects.influence import Influence
from .._links.base import LinkTester, StoredLink
from .._typing import Bools
from .correction import adjust
from .decision import Network
from .report import edge_table, factor_table, labels

_MATRICES = "statistic", "effect", "delay", "n_samples_used", "conditions", "covariates"
_SIGN_LEVEL = 0.01  # at which the forecast must see a link for it to have a sign


def fitted_attributes(network: Network) -> dict[str, Any]:
    """By name."""
    tester = network.tester
    names = tester.recording.names
    described, influences = _describe_links(network)
    fitted = {
        **{f"{field}_": network.tests.matrix(field) for field in _MATRICES},
        "pvalue_": network.final.pvalue,
        "qvalue_": network.final.qvalue,
        "adjacency_matrix_": network.links,
        "confidence_": network.confidence,
        **described,
    }
    return fitted | {
        "edges_": edge_table(fitted, network.final.tested, names, influences),
        "same_step_": _same_step_table(network, described["contemporaneous_matrix_"]),
        "factors_": factor_table(tester.loadings, names),
        "cleaning_": tester.describe_cleaning(network.tests.models),
        "conditioning_": tester.policy.conditioning,
    }


def _describe_links(network: Network) -> tuple[dict[str, Any], list[Influence]]:
    """The attributes that hold the links' models and lags; and what each link does."""
    tester = network.tester
    tasks = []
    for source, target in np.argwhere(network.links).tolist():
        found = network.tests.by_target[target]
        link = StoredLink(source, target, found.models[source], found.forecast_lag[source] - 1)
        has_lags = tester.reports_lags or found.delay[source] < 0
        # Only a measure on delay vectors sees a link that leaves the target's mean alone.
        has_sign = tester.reports_lags or found.forecast_pvalue[source] <= _SIGN_LEVEL
        tasks.append((link, has_lags, has_sign))

    lags = np.empty(network.links.shape, dtype=object)
    lags.fill(())
    at_once = np.zeros_like(network.links)
    models = {}
    results = tester.run(_describe_link, tasks)
    for (link, _, _), (its_lags, _) in zip(tasks, results, strict=True):
        pair = link.source, link.target
        models[pair] = link.model
        lags[pair] = its_lags
        at_once[pair] = 0 in its_lags
    described: dict[str, Any] = {"_models": models, "contemporaneous_matrix_": at_once}
    if tester.reports_lags:
        described["lags_"] = lags
    return described, [influence for _, influence in results]


def _describe_link(
    tester: LinkTester, task: tuple[StoredLink, bool, bool]
) -> tuple[tuple[int, ...], Influence]:
    link, has_lags, has_sign = task
    lags = tuple(map(int, tester.lags_of(link))) if has_lags else ()
    influence = tester.influence(link)
    return lags, influence if has_sign else influence._replace(sign=0)


def _same_step_table(network: Network, arrows: Bools) -> pd.DataFrame:
    """The pairs without an arrow that are correlated given all the others, strongest first."""
    policy = network.tester.policy
    names = network.tester.recording.names
    correlations = network.residual_correlations
    columns = correlations.columns
    pairs = np.triu(~(arrows | arrows.T)[np.ix_(columns, columns)], 1)
    qvalue = adjust(correlations.pvalue, pairs, policy.correction)
    first, second = found = np.nonzero(pairs & (qvalue <= policy.alpha))
    order = np.argsort(-np.abs(correlations.partial[found]), kind="stable")
    return pd.DataFrame(
        {
            "first": labels(names, columns[first[order]]),
            "second": labels(names, columns[second[order]]),
            "correlation": correlations.partial[found][order],
            "qvalue": qvalue[found][order],
        }
    )
