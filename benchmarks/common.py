"""What the benchmarks share: options, repeated runs, timing and tables."""

import argparse
import re
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

DOCS = Path(__file__).parents[1] / "docs"


def parse_options(description, sections=()):
    warnings.simplefilter("ignore", UserWarning)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=0, help="another value gives fresh data")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    parser.add_argument("--data", type=Path, help="the folder of outside data, where it is used")
    if sections:
        parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    return parser.parse_args()


def seeds(options, n_runs):
    return [options.seed * 1_000_000 + run for run in range(max(round(n_runs * options.scale), 1))]


def repeat(function, n_runs, options, *args):
    """An array of ``function(seed, *args)``, computed on all cores."""
    runs = (delayed(_quietly)(function, seed, *args) for seed in seeds(options, n_runs))
    return np.array(Parallel(n_jobs=-1)(runs))


def _quietly(function, *args):
    # Many cases provoke warnings on purpose, such as the paper's 100 surrogates at K=5.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(*args)


def timed(function):
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def best_times(functions, rounds):
    """Each function's last result and best seconds. Taking turns evens out a noisy machine."""
    results, seconds = [None] * len(functions), np.full(len(functions), np.inf)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            until = time.perf_counter() + 0.3
            while time.perf_counter() < until:
                results[i], elapsed = timed(function)
                seconds[i] = min(seconds[i], elapsed)
    return results, seconds


def f1(found, truth):
    """1 if there are no links and none is found."""
    total = found.sum() + truth.sum()
    return 2 * (found & truth).sum() / total if total else 1.0


def false_share(found, truth):
    return (found & ~truth).sum() / max(found.sum(), 1)


def read_file(options, name):
    """One of the outside files: its values, its known links, and its trials if it has any."""
    X = pd.read_csv(options.data / f"{name}.csv").select_dtypes("number")
    truth = np.eye(X.shape[1], k=1, dtype=bool)  # a river's gauges are in downstream order
    if (path := options.data / f"{name}_truth.csv").exists():
        links = pd.read_csv(path)
        truth[:] = False
        truth[X.columns.get_indexer(links.source), X.columns.get_indexer(links.target)] = True
    return X.to_numpy(), truth, np.arange(len(X)) // 21 if name.startswith("dream3") else None


def report(options, name, header, rows):
    """Print a Markdown table. With --write, put it between its two markers in the docs."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{name}\n{table}", flush=True)
    marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md") if options.write else ():
        text = page.read_text(encoding="utf-8")
        if marked.search(text):
            page.write_text(marked.sub(lambda m: f"{m[1]}\n{table}\n\n{m[2]}", text), "utf-8")
