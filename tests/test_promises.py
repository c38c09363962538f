"""Programs and stored estimators of a release keep working. See data/record_release.py."""

import gzip
import inspect
import json
import pickle
import pkgutil
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data.record_release import fit, plain, predictions
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from causal_rank import __version__, link_spectra, plot

DATA = Path(__file__).parent / "data"
RELEASES = {"0.1.0": "60e6eb0", "0.2.0": "e284a06", "0.3.0": "0739563", "0.4.0": "abdac6f"}
SIGNATURES, STORED = {}, {"unfitted": {}, "fitted": {}}
for version in RELEASES:
    for path, listed in json.loads((DATA / f"release-{version}.json").read_text()).items():
        SIGNATURES[f"{version} {path}"] = listed
    record = pickle.loads(gzip.decompress((DATA / f"release-{version}.pickle.gz").read_bytes()))
    for stage, entries in STORED.items():
        entries |= {f"{version} {name}": entry for name, entry in record[stage].items()}
X = pd.DataFrame(record["X"])

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
each_estimator = pytest.mark.parametrize("name", STORED["fitted"])
fitted_or_not = pytest.mark.parametrize("stage", ["unfitted", "fitted"])


def test_this_version_is_no_released_one():
    assert __version__ not in RELEASES


@pytest.mark.parametrize("entry", SIGNATURES)
def test_public_names_and_their_parameters(entry):
    path = entry.split()[1]
    item, released = pkgutil.resolve_name(path), SIGNATURES[entry]
    module, name = path.split(":")
    assert name.partition(".")[0] in pkgutil.resolve_name(module).__all__
    if released is None:
        return
    parameters = inspect.signature(item).parameters.values()
    now = {f"{p.kind.name} {p.replace(annotation=p.empty)}": p for p in parameters}
    assert set(released) <= set(now)
    positional = [text for text in released if text.startswith("POSITIONAL")]
    assert list(now)[: len(positional)] == positional
    for new in (now[text] for text in set(now) - set(released)):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)


def load(stage, name):
    return pickle.loads(STORED[stage][name]["pickle"])


def attribute(estimator, path):
    def step(item, name):
        return item[name] if isinstance(item, Pipeline) else getattr(item, name)

    return plain(reduce(step, path, estimator))


def innermost(estimator):
    estimator = getattr(estimator, "best_estimator_", estimator)
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def assert_gives_what_it_gave(estimator, name):
    method, expected = STORED["fitted"][name]["gives"]
    # The paper's values stay. The forecast's follow its cleaning, which may be corrected.
    tolerance = 0.01 if "forecast" in name or "knowledge" in name else 1e-7
    given = getattr(estimator, method)(X.iloc[-300:])
    np.testing.assert_allclose(given, expected, rtol=tolerance, atol=1e-9)


@fitted_or_not
@each_estimator
def test_every_stored_attribute_is_there(stage, name):
    estimator, state = load(stage, name), STORED[stage][name]["state"]
    assert state
    for path, expected in state.items():
        np.testing.assert_equal(attribute(estimator, path), expected, err_msg=str(path))


@fitted_or_not
@each_estimator
def test_display(stage, name):
    estimator, layout_and_addresses = load(stage, name), re.compile(r"\s|0x\w+")
    shown = repr(estimator), STORED[stage][name]["text"]
    assert layout_and_addresses.sub("", shown[0]) == layout_and_addresses.sub("", shown[1])
    assert type(innermost(estimator)).__name__ in estimator_html_repr(estimator)


@fitted_or_not
@each_estimator
def test_clone(stage, name):
    copy = clone(load(stage, name))
    with pytest.raises(NotFittedError):
        check_is_fitted(copy)
    for path, expected in STORED["unfitted"][name]["state"].items():
        assert attribute(copy, path) == expected


@pytest.mark.parametrize("name", [n for n, entry in STORED["fitted"].items() if "gives" in entry])
def test_score_or_transform(name):
    estimator = load("fitted", name)
    assert_gives_what_it_gave(estimator, name)
    assert_gives_what_it_gave(pickle.loads(pickle.dumps(estimator)), name)


@pytest.mark.parametrize("name", [n for n, one in STORED["fitted"].items() if "predicts" in one])
def test_predictions_and_responses(name):
    given = predictions(load("fitted", name), X)
    for method, expected in STORED["fitted"][name]["predicts"].items():
        np.testing.assert_allclose(given[method], expected, atol=0.01 * np.nanstd(expected))


@pytest.mark.parametrize(
    "name", [n for n, entry in STORED["fitted"].items() if ("adjacency_matrix_",) in entry["state"]]
)
def test_a_stored_detector_explains_its_links_and_admits_what_it_did_not_record(name):
    detector = load("fitted", name)
    if not hasattr(detector, "explain"):
        assert hasattr(detector, "windows_")
        return
    table = detector.explain()
    assert table.link.sum() == len(detector.edges_)
    assert table.reason.tolist() == np.where(table.link, "link", "not recorded").tolist()
    assert table.detail[~table.link].str.contains("fit it again").all()
    assert table.confidence.isna().all()
    summary = detector.summary()
    assert str(summary).startswith(f"{len(detector.edges_)} link")
    assert "kept no record" in summary._repr_html_()


POSSIBLE = np.eye(4, k=1, dtype=bool)[:, [0, 1, 2, 2]]  # a -> b -> c, and where tied, b -> d


@fitted_or_not
@each_estimator
def test_refit(stage, name):
    """The values and the true links stay, and no link is added. A false one may go."""
    before, refitted = innermost(load("fitted", name)), fit(load(stage, name), X)
    after = innermost(refitted)
    assert {key for key in vars(before) if key[0] != "_"} <= set(dir(after))
    if hasattr(before, "adjacency_matrix_"):
        is_new = after.adjacency_matrix_ != before.adjacency_matrix_
        assert not (is_new & ~(before.adjacency_matrix_ & ~POSSIBLE)).any()
        assert list(after.edges_)[: before.edges_.shape[1]] == list(before.edges_)
    elif hasattr(before, "differences_"):
        assert after.differences_.empty
        np.testing.assert_allclose(after.edges_.slope, before.edges_.slope, atol=0.01)
    elif "forecaster" in name and "linear" not in name:  # a new fit may forecast better
        assert refitted.score(X.iloc[-300:]) > 0.99 * STORED["fitted"][name]["gives"][1]
    else:
        assert_gives_what_it_gave(refitted, name)
    if "forecast" in name and hasattr(before, "local_values_"):
        assert after.lags_ == before.lags_
        assert after.statistic_ == pytest.approx(before.statistic_, rel=0.01)
    elif hasattr(before, "local_values_"):
        assert after.statistic_ == pytest.approx(before.statistic_, abs=1e-9)
        np.testing.assert_allclose(after.local_values_, before.local_values_, atol=1e-9)


def stored_with(attribute):
    states = {name: entry["state"] for name, entry in STORED["fitted"].items()}
    return [name for name, state in states.items() if any(p[-1] == attribute for p in state)]


def texts(ax):
    ax.figure.canvas.draw()
    return {text.get_text() for text in [*ax.texts, *ax.get_xticklabels()]}


@pytest.mark.parametrize("name", stored_with("conditioning_"))
def test_pictures_of_a_detector(name):
    estimator = load("fitted", name)
    parts = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
    estimator = next((part.detector_ for part in parts if hasattr(part, "detector_")), estimator)
    assert set(X) <= texts(plot.plot_network(estimator))
    assert set(X) <= texts(plot.plot_matrix(estimator))
    detector = innermost(estimator)
    links = {(X.columns[i], X.columns[j]) for i, j in np.argwhere(detector.adjacency_matrix_)}
    assert set(detector.to_networkx().edges) == links


@pytest.mark.parametrize("name", stored_with("conditioning_"))
@pytest.mark.filterwarnings("ignore:A spectrum shows little")
def test_spectra_of_a_detector(name):
    estimator = load("fitted", name)
    parts = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
    detector = innermost(next((p.detector_ for p in parts if hasattr(p, "detector_")), estimator))
    table = link_spectra(detector, X.set_axis(detector.series_names_, axis=1))
    assert len(table.groupby(["source", "target"])) == detector.adjacency_matrix_.sum()
    assert (table.effect >= 0).all()


@pytest.mark.parametrize("name", stored_with("null_distribution_"))
def test_picture_of_a_null(name):
    estimator = load("fitted", name)
    marked = [line.get_xdata()[0] for line in plot.plot_null(estimator).lines]
    assert innermost(estimator).statistic_ in marked


@pytest.mark.parametrize("name", stored_with("windows_"))
def test_picture_of_windows(name):
    ax = plot.plot_windows(load("fitted", name))
    assert any("a" in label.get_text() for label in ax.get_yticklabels())


@pytest.mark.parametrize("name", stored_with("differences_"))
def test_picture_of_a_comparison(name):
    panels = plot.plot_comparison(load("fitted", name))
    assert {ax.get_title().splitlines()[0] for ax in panels} == {"a → b", "b → c"}


@pytest.mark.parametrize("version", RELEASES)
def test_picture_of_a_search(version):
    search = load("fitted", f"{version} search")
    assert {"1", "5"} <= texts(plot.plot_search(search))
