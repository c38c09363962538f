"""A network as the attributes of a fitted detector."""

from typing import Any

import numpy as np
import pandas as pd

from .._effects.influence import Influence
from .._links.base import StoredLink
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
    lags = np.empty(network.links.shape, dtype=object)
    lags.fill(())
    at_once = np.zeros_like(network.links)
    models = {}
    influences = []
    for source, target in np.argwhere(network.links).tolist():
        found = network.tests.by_target[target]
        link = StoredLink(source, target, found.models[source], found.forecast_lag[source] - 1)
        if tester.reports_lags or found.delay[source] < 0:
            lags[source, target] = tuple(map(int, tester.lags_of(link)))
        models[source, target] = link.model
        at_once[source, target] = 0 in lags[source, target]
        influence = tester.influence(link)
        # Only a measure on delay vectors sees a link that leaves the target's mean alone.
        moves_mean = tester.reports_lags or found.forecast_pvalue[source] <= _SIGN_LEVEL
        influences.append(influence if moves_mean else influence._replace(sign=0))
    described = {"_models": models, "contemporaneous_matrix_": at_once}
    return described | ({"lags_": lags} if tester.reports_lags else {}), influences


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
