"""From an inquiry to a network: survey the pairs, correct, check, and report."""

from typing import Any, NamedTuple

import numpy as np

from .._inquiry.base import Inquiry, warn_of_little_data
from .._typing import Bools
from .correction import adjust
from .missed import warn_of_missed_links
from .report import edge_table
from .reversal import reversal_pvalues
from .same_step import SameStep
from .survey import Survey, survey

_MATRICES = "statistic", "effect", "pvalue", "delay", "n_samples_used", "conditions", "covariates"


class Criteria(NamedTuple):
    """What makes a link, besides the policy's alpha."""

    correction: str | None
    min_effect: float
    time_reversal: bool


def find_network(
    inquiry: Inquiry, pairs: Bools, criteria: Criteria, n_jobs: int | None, verbose: bool
) -> dict[str, Any]:
    """The detector's fitted attributes, by name."""
    policy, names = inquiry.policy, inquiry.recording.names
    takes_part = np.isin(np.arange(len(names)), policy.columns)
    examined = pairs & np.outer(takes_part, takes_part)
    findings = survey(inquiry, examined, n_jobs, verbose)
    fitted: dict[str, Any] = {f"{field}_": findings.matrix(field) for field in _MATRICES}
    pvalue, is_large = fitted["pvalue_"], fitted["effect_"] >= criteria.min_effect
    passed = adjust(pvalue, pairs, criteria.correction) <= policy.alpha
    _warn_of_blind_spots(inquiry, findings, fitted["n_samples_used_"][examined], passed, criteria)

    if criteria.time_reversal:
        is_forecast = findings.matrix("forecast_pvalue") <= policy.level
        doubt = reversal_pvalues(inquiry, passed, is_forecast, fitted["n_samples_used_"], n_jobs)
        pvalue[doubt > policy.alpha] = doubt[doubt > policy.alpha]
    fitted["qvalue_"] = adjust(pvalue, pairs, criteria.correction)
    fitted["adjacency_matrix_"] = links = (fitted["qvalue_"] <= policy.alpha) & is_large

    errors = {t: f.errors for t, f in findings.by_target.items() if t not in policy.inert}
    same_step = SameStep(errors, inquiry.kept_share)
    if not criteria.time_reversal:
        same_step.warn_if_widespread()
    fitted["same_step_"] = same_step.table(names, policy.alpha, criteria.correction)

    if inquiry.reports_lags:
        fitted["lags_"] = np.empty(links.shape, dtype=object)
        fitted["lags_"].fill(())
        fitted["_recipes"] = findings.recipes(links)
        for (source, target), recipe in fitted["_recipes"].items():
            fitted["lags_"][source, target] = inquiry.lags_of(source, recipe)
    fitted["edges_"] = edge_table(fitted, pairs, names)
    return fitted | {"conditioning_": policy.conditioning, "cleaning_": inquiry.cleaning}


def _warn_of_blind_spots(
    inquiry: Inquiry, findings: Survey, n_rows: np.ndarray, passed: Bools, criteria: Criteria
) -> None:
    policy, names = inquiry.policy, inquiry.recording.names
    if len(n_rows):
        support = min(found.support for found in findings.by_target.values())
        remedy = "conditioning='select'" if policy.conditioning == "all" else "a smaller m_target"
        warn_of_little_data(n_rows.min(), support, remedy)
    warn_of_missed_links(
        findings, passed, names, policy.strictest, criteria.min_effect, inquiry.reach
    )
