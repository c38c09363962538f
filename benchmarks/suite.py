"""Other people's benchmark data, and statsmodels' macrodata, beside the peers.

``--data`` must hold ``suite/NAME/data_N.csv`` with ``truth_N.csv``, and ``trial_N.csv`` for trials.
"""

import numpy as np
import pandas as pd
import rivals
from common import f1, false_share, parse_options, report
from joblib import Parallel, delayed
from statsmodels.datasets import macrodata

from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector

MACRO = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]


def ours(estimator, **settings):
    detector = NetworkCausalityDetector(estimator, random_state=0, **settings)
    return lambda X, groups: detector.fit_predict(X, groups=groups)


# The peers have three lags, or the VAR up to six by AIC, and take trials as one recording.
METHODS = {
    "Forecast, `contemporaneous=True`": ours(ForecastPTEEstimator(), contemporaneous=True),
    "Forecast": ours(ForecastPTEEstimator()),
    "PTERV": ours(None),
    "VAR": lambda X, _: rivals.var_ftest(X, 6)[0],
    "PCMCI+": lambda X, _: rivals.pcmci_plus(X, 3)[0],
    "VARLiNGAM": lambda X, _: rivals.varlingam(X, 3)[0],
}


def read(path):
    X, links = (
        pd.read_csv(path.with_name(path.name.replace("data", kind))) for kind in ("data", "truth")
    )
    truth = np.zeros((X.shape[1],) * 2, dtype=bool)
    truth[X.columns.get_indexer(links.source), X.columns.get_indexer(links.target)] = True
    np.fill_diagonal(truth, False)
    trials = path.with_name(path.name.replace("data", "trial"))
    return (
        X.to_numpy(float),
        truth,
        pd.read_csv(trials)["trial"].to_numpy() if trials.exists() else None,
    )


def judge(path):
    X, truth, groups = read(path)
    networks = (method(X, groups) for method in METHODS.values())
    return [(f1(found, truth), false_share(found, truth)) for found in networks]


def files(options):
    rows, means = [], []
    for folder in sorted((options.data / "suite").iterdir()) if options.data else ():
        paths = sorted(folder.glob("data_*.csv"))
        means.append(np.mean(Parallel(n_jobs=-1)(map(delayed(judge), paths)), axis=0))
        rows.append([f"`{folder.name}`", len(paths), *(f"{a:.2f}; {b:.2f}" for a, b in means[-1])])
    if rows:
        rows.append(["**mean F1**", "", *(f"**{mean:.2f}**" for mean in np.mean(means, 0)[:, 0])])
        report(options, "suite-files", ["Data", "Files", *METHODS], rows)


def macro(options):
    levels, rows = macrodata.load_pandas().data[MACRO].to_numpy(), []
    for name, method in METHODS.items():
        rows.append([name])
        for X in levels, np.diff(np.log(levels), axis=0):
            found = method(X, None)
            led = " and ".join(MACRO[target] for target in (0, 2) if found[1, target])
            rows[-1] += [led or "neither", found.sum()]
    header = ["Method", "In levels, `realcons` drives", "Links", "As growth rates", "Links"]
    report(options, "suite-macrodata", header, rows)


if __name__ == "__main__":
    options = parse_options(__doc__, ["files", "macro"])
    for section in options.only:
        {"files": files, "macro": macro}[section](options)
