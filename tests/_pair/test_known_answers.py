"""Values from outside programs, closed forms and invariances."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from causal_rank import PSTEEstimator, PTEEstimator, PTERVEstimator

DATA = Path(__file__).parents[1] / "data"
MEASURES = {"PTERV": PTERVEstimator, "PSTE": PSTEEstimator, "PTE": PTEEstimator}


@pytest.mark.filterwarnings("ignore:.*too thin", "ignore:Ties dominate")
@pytest.mark.parametrize("case", pd.read_csv(DATA / "values.csv").to_dict("records"))
def test_known_answers(case):
    names = ["source", "target", "m", "tau", "T"] + ["k", "theiler"] * (case["measure"] == "PTE")
    estimator = MEASURES[case["measure"]](test=None, **{name: int(case[name]) for name in names})
    estimator.fit(pd.read_csv(DATA / case["file"]))
    assert estimator.statistic_ == pytest.approx(case["nats"], abs=1e-9)


@pytest.mark.parametrize("gain", [0.0, 0.5, 1.0])
def test_pte_matches_the_gaussian_closed_form(gain):
    x, noise = np.random.default_rng(0).normal(size=(2, 6000))
    y = lfilter([1], [1, -0.5], gain * np.roll(x, 1) + noise)
    fit = PTEEstimator(m=1, test=None).fit(np.column_stack([x, y]))
    assert fit.statistic_ == pytest.approx(0.5 * np.log(1 + gain**2), abs=0.025)


def test_pte_is_not_clipped(henon):
    assert PTEEstimator(m=3, source="b", target="a", test=None).fit(henon).statistic_ < 0


@pytest.mark.parametrize("measure", [PTERVEstimator, PSTEEstimator])
def test_ranks_ignore_increasing_transforms(measure, henon):
    warped = pd.DataFrame({"a": np.exp(3 * henon.a), "b": henon.b**3, "c": 1e9 + 1e6 * henon.c})
    first, second = (measure(test="shift", random_state=0).fit(X) for X in (henon, warped))
    for attribute in ("statistic_", "effect_", "pvalue_", "bias_", "variance_"):
        assert getattr(first, attribute) == getattr(second, attribute)


def test_pte_ignores_units(henon):
    first, second = (PTEEstimator(test=None).fit(X) for X in (henon, henon * [1e200, 1e-200, -3]))
    assert first.statistic_ == pytest.approx(second.statistic_, abs=1e-9)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_centring_removes_the_bias(m):
    noise = np.random.default_rng(m).normal(size=(30, 1024, 3))
    fits = [PTERVEstimator(m=m, test=None).fit(X) for X in noise[:, :, : 3 if m < 4 else 2]]
    assert abs(np.mean([fit.effect_ for fit in fits])) < 0.01
    assert np.mean([fit.statistic_ for fit in fits]) > {2: 0.003, 3: 0.25, 4: 0.5}[m]


@pytest.mark.parametrize("measure", MEASURES.values())
def test_no_conditions_is_the_bivariate_measure(measure, henon):
    alone = measure(test=None).fit(henon[["a", "b"]]).statistic_
    assert measure(conditions=[], test=None).fit(henon).statistic_ == alone
    assert measure(test=None).fit(henon).statistic_ != alone
