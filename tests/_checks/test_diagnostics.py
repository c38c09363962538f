"""Filled gaps, copies and smooth signals get a warning whose remedy works. Clean data gets none."""

import re
import warnings
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from simulate import detect, driven, links, noise, rate
from statsmodels.datasets import macrodata

from causal_rank import ForecastPTEEstimator, PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank._checks.diagnostics import diagnose
from causal_rank._checks.screening import is_freely_varying
from causal_rank._checks.sensitivity import find_filled
from causal_rank._data.recording import read_recording
from causal_rank.datasets import make_coupled_henon

ROWS = np.arange(2000)


def suspicions(X):
    """What would be said of filled gaps, if links hung on them."""
    recording = read_recording(np.asarray(X, dtype=float), None)
    columns = range(n_series := len(recording.names))
    checks = list(find_filled(recording, columns, ~np.eye(n_series, dtype=bool)))
    assert not (checks and is_freely_varying(recording, columns))
    return [f"{check.seen}: {check.remedy}" for check in checks]


def messages(X, groups=None):
    recording = read_recording(pd.DataFrame(np.asarray(X)).rename_axis("time"), groups)
    with warnings.catch_warnings(record=True, action="always") as caught:
        diagnose(recording, range(len(recording.names)))
    return [str(warning.message) for warning in caught]


def prices(seed):
    return 100 * np.exp(0.01 * noise(seed, 2000, 2, memory=1))


SIGNALS = {
    "noise": lambda seed: noise(seed, 2000, 2, memory=0.5),
    "rounded": lambda seed: (15 + noise(seed, 2000, 2, memory=0.5)).round(1),
    "prices": lambda seed: prices(seed).round(2),
    "counts": lambda seed: np.random.default_rng(seed).poisson(30, (2000, 2)),
}
GAPS = {
    "two outages": np.c_[ROWS % 1000 // 20 == 7, ROWS % 1000 // 20 == 7],
    "weekends": np.c_[ROWS % 7 >= 5, ROWS % 7 >= 5],
    "a slower series": np.c_[ROWS < 0, ROWS % 3 > 0],
}
FILLS = {
    "forward": (pd.DataFrame.ffill, "flat stretches"),
    "backward": (pd.DataFrame.bfill, "flat stretches"),
    "mean": (lambda X: X.fillna(X.mean()), "(one value|flat stretches)"),
    "sentinel": (lambda X: X.fillna(-9999), "one value.*s == -9999.0"),
    "line": (pd.DataFrame.interpolate, "lines or smooth curves"),
    "line, in float32": (lambda X: X.interpolate().astype("float32"), "lines or smooth curves"),
    "spline": (lambda X: X.interpolate("cubic"), "lines or smooth curves"),
    "forward, as steps": (lambda X: X.ffill().diff(), ""),
    "line, as steps": (lambda X: X.interpolate().diff(), ""),
}


@pytest.mark.parametrize("make", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize(("fill", "cause"), FILLS.values(), ids=FILLS)
def test_filled_gaps_are_found(make, gaps, fill, cause):
    (message,) = suspicions(fill(pd.DataFrame(make(0)).mask(gaps)))
    assert re.search(cause, message)
    assert ("columns 0, 1:" if gaps[:, 0].any() else "column 1:") in message


@pytest.mark.parametrize("how", ["forward", "mean", "line", "spline", "forward, as steps"])
@pytest.mark.parametrize("estimator", [ForecastPTEEstimator, PTERVEstimator])
def test_a_fit_names_the_fill_that_makes_its_link(estimator, how):
    """The series share their noise and their dynamics, so any link is the fill's."""
    fill, cause = FILLS[how]
    outcomes = []
    for make in SIGNALS.values():
        X = pd.DataFrame(make(0), dtype=float)
        X[1] = (3 * X[0] + X[1]).mask(np.isin(ROWS % 31, [20, 21, 22, 25, 26, 27]))
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = links(detect(fill(X).dropna(), estimator(), alpha=0.001))
        said = " ".join(str(each.message) for each in caught)
        outcomes += [bool(re.search(cause, said)) and "filled gaps" in said] * bool(found)
    assert outcomes
    assert all(outcomes)


@pytest.mark.parametrize(
    "fill",
    [
        lambda X: X.fillna(0),
        lambda X: X.ffill().pct_change(),
        lambda X: X.interpolate().pct_change(),
        lambda X: np.log(X.interpolate()).diff(),
    ],
)
@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
def test_filled_prices_and_their_returns(gaps, fill):
    assert "filled gaps" in suspicions(fill(pd.DataFrame(prices(0)).mask(gaps)))[0]


@pytest.mark.parametrize("gaps", ["weekends", "a slower series"])
def test_coarse_values_that_are_carried_forward_on_a_schedule(gaps):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(1, (2000, 2)))
    assert "flat stretches" in suspicions(counts.mask(GAPS[gaps]).ffill())[0]


@pytest.mark.parametrize("measure", [PTERVEstimator, PSTEEstimator, PTEEstimator])
def test_every_measure_warns_of_the_columns_that_it_uses(measure):
    X = pd.DataFrame(noise(0, 2000, memory=0.8), columns=list("xyz"))
    X = X.assign(z=(X.x + 0.3 * X.z)[::2]).ffill()
    with pytest.warns(UserWarning, match="flat stretches .* in column 'z'"):
        measure(target="z", conditions=[], n_surrogates=39).fit(X)
    with warnings.catch_warnings(action="error"):
        measure(conditions=[], n_surrogates=39).fit(X)


@pytest.mark.parametrize(
    "fill", [pd.DataFrame.ffill, lambda X: X.fillna(0), pd.DataFrame.interpolate]
)
def test_the_remedy_for_filled_gaps_restores_the_level(fill):
    def filled(seed):
        outages = np.repeat(np.random.default_rng(seed).random((100, 1)) < 0.1, 20, axis=0)
        return fill(pd.DataFrame(SIGNALS["noise"](seed)).mask(outages.repeat(2, axis=1))).dropna()

    remedy = re.search(r"s\.mask\(.*\)(?=, and pass)", suspicions(filled(0))[0])[0]

    def mended(seed):
        return filled(seed).apply(lambda s: eval(remedy, {"s": s, "value": 0}))

    with warnings.catch_warnings(action="error"):
        assert rate(PTERVEstimator(missing="drop"), mended, 40) <= 0.15


@pytest.mark.filterwarnings("error")
def test_dropping_filled_weekends_restores_the_level():
    def mended(seed):
        X = pd.DataFrame(prices(seed), pd.bdate_range("2015", periods=2000)).asfreq("D").ffill()
        return X[X.index.day_of_week < 5]

    assert rate(PTERVEstimator(), mended, 40) <= 0.15


LINKED = pd.DataFrame(driven(0, [(0, 1, 1)], 2000, 3), columns=list("xyw"))


@pytest.mark.parametrize(
    ("z", "members"),
    [
        (100 - LINKED.x, "'x', 'z'"),
        ((1.8 * LINKED.x + 32).round(2), "'x', 'z'"),
        ((1.8 * LINKED.x + 32).round(), "'x', 'z'"),
        (np.exp(-3 * LINKED.x), "'x', 'z'"),
        (1e200 * LINKED.x, "'x', 'z'"),
        (LINKED.x + LINKED.y, "'x', 'y', 'z'"),
        ((LINKED.x - 0.3 * LINKED.w).round(1), "'x', 'w', 'z'"),
        (LINKED.mean(axis=1).astype("float32"), "'x', 'y', 'w', 'z'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_that_others_determine(z, members):
    with pytest.warns(UserWarning, match=f"columns {members}[.:].*hides") as caught:
        PTERVEstimator(test=None).fit(LINKED.assign(z=z))
    assert len(caught) == 1


def test_a_sum_of_columns_with_gaps():
    X = LINKED.mask(noise(1, 2000) > 1.5)
    assert "collinear columns 0, 1, 3:" in messages(X.assign(z=X.x + X.y))[0]


@pytest.mark.parametrize(("n_times", "n_series"), [(2000, 30), (60, 100)])
@pytest.mark.parametrize("decimals", [2, 15])
def test_an_average_reference(n_times, n_series, decimals):
    X = pd.DataFrame(noise(0, n_times, n_series), pd.date_range("2020", periods=n_times))
    X = X.sub(X.mean(axis=1), axis=0).round(decimals)
    (message,) = messages(X)
    assert f"19 and {n_series - 20} more" in message
    assert "average reference" in message
    assert not messages(X.drop(columns=0))


def test_dropping_one_column_brings_the_link_back():
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 2000, 8))
    X = X.sub(X.mean(axis=1), axis=0).drop(columns=7)
    assert not messages(X)
    with warnings.catch_warnings(action="ignore"):  # the reference makes weak links of its own
        assert (0, 1) in links(detect(X))


def test_a_sum_among_more_series_than_rows():
    X = noise(0, 60, 100)
    X[:, 50] = X[:, 3] - 2 * X[:, 70]
    (message,) = messages(X)
    assert "columns 3, 50, 70:" in message


@pytest.mark.parametrize("band", [(8, 12), (4, 30), (60, 70)])
@pytest.mark.parametrize("apply", [signal.sosfiltfilt, signal.sosfilt])
def test_narrow_bands(band, apply):
    sections = signal.butter(6, band, "band", fs=250, output="sos")
    (message,) = messages(apply(sections, LINKED, axis=0))
    assert re.search("narrow-band.*columns 0, 1, 2:.*as they were before.*link_spectra", message)


@pytest.mark.parametrize("sensor_noise", [0, 0.01])
def test_keeping_fewer_rows_mends_oversampling(sensor_noise):
    X = signal.resample(driven(0, [(0, 1, 1)], 1500), 24_000)
    X += sensor_noise * noise(1, 24_000, 2)
    (message,) = messages(X)
    stride = int(re.search(r"oversampled.*X\[::(\d+)\]", message)[1])
    with warnings.catch_warnings(action="error"):
        assert (0, 1) in links(detect(X[::stride]))


@pytest.mark.filterwarnings("error")
def test_wrapped_phases():
    phases = 0.2 * noise(0, 2000, 2)
    for t in range(1, 2000):
        x, y = phases[t - 1]
        phases[t] += x + 0.5, y + 0.6 + 0.3 * np.sin(x - y)
    for X in phases % (2 * np.pi), np.angle(np.exp(1j * phases), deg=True):
        assert re.search(r"wrapped.*columns 0, 1:.*numpy.sin", messages(X)[0])
    assert links(detect(np.sin(phases))) == {(0, 1)}


def rain(seed):
    wet = noise(seed, 2000, 1, memory=0.8) > 0
    return (wet * np.random.default_rng(seed).gamma(0.8, 5, (2000, 3))).round(1)


CLEAN = {
    **SIGNALS,
    "coarse walks": lambda seed: (0.2 * noise(seed, 2000, 3, memory=1)).round(),
    "returns of cheap shares": lambda seed: np.diff(np.log((prices(seed) / 50).round(2)), axis=0),
    "a finer sensor halfway": lambda seed: np.r_[noise(seed).round(), noise(seed + 99).round(3)],
    "sparse counts": lambda seed: np.random.default_rng(seed).poisson(0.1, (1000, 5)),
    "clipped": lambda seed: noise(seed, memory=0.9).clip(-2, 3),
    "outliers": lambda seed: np.random.default_rng(seed).standard_cauchy((1000, 3)),
    "uniform angles": lambda seed: np.random.default_rng(seed).uniform(0, 2 * np.pi, (500, 2)),
    "close sensors": lambda seed: noise(seed, n_series=1, memory=0.9) + 0.05 * noise(seed + 99),
    "shared trend": lambda seed: noise(seed) + np.linspace(0, 300, 600)[:, None],
    "more series than rows": lambda seed: noise(seed, 40, 70),
    "rain": rain,
    "synchronised maps": lambda seed: make_coupled_henon(1024, 25, random_state=seed)[0],
}


@pytest.mark.parametrize("make", CLEAN.values(), ids=CLEAN)
def test_clean_data_stays_quiet(make):
    assert sum(bool(messages(X) + suspicions(X)) for X in map(make, range(50))) <= 1


def test_measured_rain_and_short_trials_stay_quiet():
    path = files("spotpy") / "examples/cmf_data/fulda_climate.csv"
    X = pd.read_csv(path, comment="#")[["Prec", "Q", "tmax", "tmin"]]
    assert not messages(X) + suspicions(X)
    trials = ROWS // 10
    assert not messages(noise(0, 2000) + 1000 * noise(1, 200, 1)[trials], trials)


@pytest.mark.parametrize("transform", [lambda X: X, lambda X: np.log(X).diff()[1:]])
def test_the_american_economy_stays_quiet(transform):
    columns = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]
    X = transform(macrodata.load_pandas().data[columns])
    assert not messages(X) + suspicions(X)
