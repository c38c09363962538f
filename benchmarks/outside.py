"""Other people's data, from a folder that is not in the repository.

It holds ``suite/NAME/data_N.csv`` with ``truth_N.csv``, and ``trial_N.csv`` for trials; single
files ``NAME.csv`` with ``NAME_truth.csv``; and recordings without a truth.
"""

from functools import cache

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

MACRO = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]
SINGLE = "var3", "lorenz96", "finance", "hydropeaking", "dream3_ecoli1"
MEASURED = {
    "delaware8": "suite/delaware8/data_1.csv",
    "danube": "suite/danube/data_1.csv",
    "servers 1": "suite/servers/data_1.csv",
    "servers 2": "suite/servers/data_2.csv",
    "heaters": "suite/heaters/data_1.csv",
    "hydropeaking": "hydropeaking.csv",
    "ecog": "ecog.csv.gz",
    **{name: f"measured/{name}.csv" for name in ("air", "pacific", "dairy", "three_rivers")},
}
_DREAM3_TRIAL = 21  # rows


@cache
def read(path):
    return pd.read_csv(path).select_dtypes("number").astype(float)


def economy():
    return macrodata.load_pandas().data[MACRO]


def suite(folder):
    """The files of each set."""
    sets = sorted((folder / "suite").iterdir())
    return {each.name: sorted(each.glob("data_*.csv")) for each in sets}


def labelled(path):
    """A file's values, its known links, and its trials if it has any."""
    X, groups = read(path), None
    if path.name.startswith("data_"):
        links = pd.read_csv(path.with_name(path.name.replace("data", "truth")))
        if (trials := path.with_name(path.name.replace("data", "trial"))).exists():
            groups = pd.read_csv(trials)["trial"].to_numpy()
    else:
        links = pd.read_csv(path.with_name(f"{path.stem}_truth.csv"))
        if path.name.startswith("dream3"):
            groups = np.arange(len(X)) // _DREAM3_TRIAL
    truth = np.zeros((X.shape[1],) * 2, dtype=bool)
    truth[X.columns.get_indexer(links.source), X.columns.get_indexer(links.target)] = True
    np.fill_diagonal(truth, False)
    return X.to_numpy(), truth, groups


def unrelated(folder, n_rows, rng, n_series=5):
    """One stretch of one column from each of several recordings. No link can be true."""
    recordings = [read(folder / path).to_numpy() for path in MEASURED.values()]
    recordings = [X for X in recordings if len(X) >= n_rows]
    columns = []
    for i in rng.permutation(len(recordings))[:n_series]:
        X, stretch = recordings[i], np.zeros(1)
        while np.ptp(stretch) == 0:
            start = rng.integers(len(X) - n_rows + 1)
            stretch = X[start : start + n_rows, rng.integers(X.shape[1])]
        columns.append(stretch)
    return np.column_stack(columns), None
