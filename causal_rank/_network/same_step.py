"""The stages that deal with links inside one step."""

from collections.abc import Mapping

import numpy as np

from .._links.base import LinkTester, TargetTests
from .._regression.discount import NO_SERIES, REVERSE, ROUTE, discount
from .._regression.regression import LaggedModel
from .._structure.aggregation import spurious_effects
from .._structure.contemporaneous import Structure, find_structure
from .._structure.residuals import ResidualCorrelations
from .correction import Significance
from .link_tests import LinkTests


def select_lagged_models(tester: LinkTester) -> dict[int, LaggedModel]:
    """For each series that can be driven, its model from the past alone."""
    targets = tester.policy.endogenous
    return dict(zip(targets, tester.run(_lagged_model, targets), strict=True))


def orient_contemporaneous(
    tester: LinkTester, lagged: Mapping[int, LaggedModel], correlations: ResidualCorrelations
) -> Structure:
    """For each target, the series that clearly drive it in its own step."""
    if len(lagged) < 2:
        return tester.structure
    # Being no target or no source here does not say which way a link inside a step runs.
    allowed = ~np.eye(len(tester.recording.names), dtype=bool)
    for pair in tester.policy.forbidden:
        allowed[pair] = False
    return find_structure(tester.regression, lagged, correlations, allowed)


def discount_aggregation(
    tester: LinkTester, tests: LinkTests, significance: Significance
) -> Significance:
    """Test each link against the effect that temporal aggregation could make of stronger ones."""
    structure = tester.structure
    if not structure.is_aggregated.any():
        return significance
    pvalue = significance.pvalue
    effect = tests.matrix("forecast_effect")
    spurious, via = spurious_effects(
        effect * significance.is_significant,
        structure.is_aggregated,
        structure.is_mixed,
        structure.is_reversed,
    )
    discounts = {}
    for source, target in np.argwhere((pvalue <= tester.policy.level) & (spurious > 0)).tolist():
        pair = source, target
        cause = REVERSE if via[pair] == NO_SERIES else ROUTE
        discounts[pair] = discount(cause, pvalue[pair], effect[pair], spurious[pair], via[pair])
    return significance.discounted(discounts)


def correlate_residuals(
    tester: LinkTester, fits: Mapping[int, LaggedModel | TargetTests]
) -> ResidualCorrelations:
    """The contemporaneous correlation that some targets' models leave."""
    residuals = {
        target: found.residuals
        for target, found in fits.items()
        if target not in tester.policy.degenerate
    }
    return ResidualCorrelations(residuals, tester.loadings, tester.kept_share)


def _lagged_model(tester: LinkTester, target: int) -> LaggedModel:
    return tester.regression.lagged_model(target, tester.policy.most)
