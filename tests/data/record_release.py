"""Record what a release promises: ``python record_release.py PATH_OF_CHECKOUT VERSION``.

It writes the public signatures to release-VERSION.json, and estimators pickled by that code, with
what they did, to release-VERSION.pickle.gz. tests/test_promises.py reads them.
"""

import gzip
import importlib
import inspect
import json
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
MODULES = [f"causal_rank{name}" for name in ["", ".base", ".datasets", ".metrics", ".plot"]]


def signatures():
    """The parameters of each public name, method and attribute; None if it takes none."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}:{name}"
            found[path] = parameters(item)
            for owner in getattr(item, "__mro__", ()):
                for member in vars(owner) if is_ours(owner) else ():
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = parameters(getattr(item, member))
    return found


def is_ours(item):
    return getattr(item, "__module__", "").startswith("causal_rank")


def parameters(item):
    is_warning = isinstance(item, type) and issubclass(item, Warning)
    if callable(item) and is_ours(item) and not is_warning:
        listed = inspect.signature(item).parameters.values()
        return [f"{p.kind.name} {p.replace(annotation=p.empty)}" for p in listed]
    return None


def make_data():
    """Four series with the strong links a -> b, after one step, and b -> c, after two."""
    from simulate import driven

    X = driven(0, [(0, 1, 1), (1, 2, 2)], 800, 4)
    return pd.DataFrame(X, columns=list("abcd"))


def make_estimators(version):
    from own_measure import Granger
    from simulate import add_clock, add_dates, share_noise, tie
    from sklearn.impute import SimpleImputer
    from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    import causal_rank as cr
    from causal_rank.metrics import make_adjacency_scorer

    def detector(*args, **settings):
        return cr.NetworkCausalityDetector(*args, alpha=0.01, random_state=0, **settings)

    truth = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    pair = {"m": 2, "n_surrogates": 39, "random_state": 0}
    named = {"source": "b", "target": "c", "conditions": ["a"], "delay": [0, 1]}
    estimators = {
        "PTERV": cr.PTERVEstimator(**pair),
        "PTERV by name with delays": cr.PTERVEstimator(**pair, **named, missing="drop"),
        "PTERV with a parametric test": cr.PTERVEstimator(m=2, test="gamma1"),
        "PSTE": cr.PSTEEstimator(**pair),
        "PTE": cr.PTEEstimator(**pair, k=4, theiler=2),
        "own measure": Granger(ridge=0.5, random_state=0),
        "polynomial": cr.Detrender(degree=3),
        "moving average": cr.Detrender("moving_average", window=50),
        "difference": cr.Detrender("difference"),
        "detector": detector(),
        "detector of PSTE": detector(cr.PSTEEstimator(m=2), conditioning="all"),
        "detector of PTE": detector(cr.PTEEstimator(), n_jobs=2),
        "detector of own measure": detector(Granger()),
        "detector with delays and selection": detector(
            cr.PTERVEstimator(m=2, delay=[0, 1, 2]), conditioning="select", max_conditions=2
        ),
        "pipeline of a pair": make_pipeline(cr.Detrender(), cr.PTERVEstimator(**pair)),
        "pipeline of a detector": make_pipeline(cr.Detrender(degree=2), detector()),
        "search": GridSearchCV(
            detector(cr.PTERVEstimator(m=2)),
            {"estimator__tau": [1, 5]},
            scoring=make_adjacency_scorer(truth),
            cv=TimeSeriesSplit(2),
        ),
    }
    if version == "0.1.0":
        return estimators
    forecast, linear = cr.ForecastPTEEstimator, cr.ForecastPTEEstimator(model="linear")
    known = {"sources": ["a", "b"], "targets": ["b", "c"], "forbidden": [("a", "c")]}
    estimators |= {
        "forecast": forecast(),
        "forecast by name": forecast(source="b", target="c", conditions=["a"], max_lag=9),
        "forecast of logs": make_pipeline(FunctionTransformer(np.exp), forecast()),
        "forecast of a curve": make_pipeline(FunctionTransformer(np.tanh), forecast()),
        "linear": forecast(model="linear", max_lag=3),
        "seasonal": cr.Detrender("seasonal", period=(7, 24)),
        "detector of the forecast": detector(forecast()),
        "detector of the linear model": detector(linear),
        "detector with knowledge": detector(forecast(), time_reversal=True, **known),
        "windows": cr.SlidingWindowDetector(detector(forecast()), window=400),
        "default windows": cr.SlidingWindowDetector(detector(), window=400, step=400),
    }
    if version == "0.2.0":
        return estimators

    def spoiled(spoil, final):
        return make_pipeline(FunctionTransformer(spoil), final)

    estimators |= {
        "forecast with some cleaning": forecast(clean=["log", "cycles"]),
        "forecast inside a step": spoiled(tie, detector(forecast(), contemporaneous=True)),
        "ranks beside a forecast inside a step": spoiled(tie, detector(contemporaneous=True)),
        "forecast with a factor": spoiled(share_noise, detector(forecast(), n_factors=1)),
        "forecast with an exogenous series": detector(forecast(), exogenous=["a"]),
        "forecast of seasons and drift": spoiled(add_clock, detector(forecast())),
        "forecaster": cr.NetworkForecaster(),
        "linear forecaster": cr.NetworkForecaster(detector(linear)),
        "forecaster inside a step": spoiled(
            tie, cr.NetworkForecaster(detector(forecast(), contemporaneous=True))
        ),
        "forecaster of logs": spoiled(np.exp, cr.NetworkForecaster()),
        "forecaster of seasons and drift": spoiled(add_clock, cr.NetworkForecaster()),
        "drivers": cr.LaggedDrivers(target="c"),
        "drivers for a regressor": make_pipeline(
            cr.LaggedDrivers(detector(), target="b"), SimpleImputer()
        ),
    }
    if version == "0.3.0":
        return estimators
    return estimators | {
        "forecaster of working days": spoiled(add_dates, cr.NetworkForecaster()),
        "forecaster with a factor": spoiled(
            share_noise, cr.NetworkForecaster(detector(forecast(), n_factors=1))
        ),
        "comparison": cr.NetworkComparison(random_state=0),
    }


def fit(estimator, X):
    """A comparison gets the two halves of the rows as its conditions."""
    is_comparison = type(estimator).__name__ == "NetworkComparison"
    return estimator.fit(X, X.index >= len(X) // 2) if is_comparison else estimator.fit(X)


def state_of(item):
    """The public attributes of our estimators within ``item``, as plain data, by their paths."""
    parts = dict(getattr(item, "steps", []))
    state = {}
    for name, value in (parts or vars(item)).items():
        if name.startswith("_"):
            continue
        if hasattr(value, "get_params"):
            state |= {(name, *path): inner for path, inner in state_of(value).items()}
        elif any(map(is_ours, type(item).__mro__)):
            state[name,] = plain(value)
    return state


def plain(value):
    """Tables and mappings as dicts, so that they can be compared without our classes."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("list")
    if isinstance(value, np.ndarray) and value.size and isinstance(value.flat[0], Mapping):
        return np.vectorize(dict, otypes=[object])(value)
    return value


def record(estimator, X):
    """The pickle of an estimator, and what it shows and gives."""
    entry = {"pickle": pickle.dumps(estimator), "state": state_of(estimator)}
    entry["text"] = repr(estimator)
    methods = [name for name in ("score", "transform") if hasattr(estimator, name)]
    for method in methods[:1] if X is not None else ():
        result = getattr(estimator, method)(X.iloc[-300:])
        entry["gives"] = method, result if method == "score" else np.asarray(result)
    if X is not None and hasattr(estimator, "predict"):
        entry["predicts"] = predictions(estimator, X)
    return entry


def predictions(forecaster, X):
    """What a forecaster, alone or at the end of a pipeline, says of the last rows."""
    if hasattr(forecaster, "steps"):
        forecaster, X = forecaster[-1], forecaster[0].transform(X)
    return {
        "predict": forecaster.predict(X.iloc[-300:]).to_numpy(),
        "forecast": forecaster.forecast(X, 12).to_numpy(),
        "response": forecaster.impulse_response("a", 6).response.to_numpy(),
    }


def main(checkout, version):
    sys.path[:0] = [str(checkout), str(HERE.parent)]
    pd.set_option("mode.string_storage", "python")  # or the pickles would need pyarrow
    import causal_rank

    if not Path(causal_rank.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} is not a checkout of causal_rank.")
    X, stem = make_data(), f"release-{version}"
    stored = {"X": X.to_dict("list"), "unfitted": {}, "fitted": {}}
    for name, estimator in make_estimators(version).items():
        stored["unfitted"][name] = record(estimator, None)
        stored["fitted"][name] = record(fit(estimator, X), X)
    (HERE / f"{stem}.json").write_text(json.dumps(signatures(), indent=1) + "\n")
    (HERE / f"{stem}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
