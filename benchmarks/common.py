"""What the benchmarks share: options, repeated runs, timing and tables."""

import argparse
import re
import subprocess
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "abdac6f"  # version 0.4.0
ERRORS = "over VAR, 1 step", "over VAR, 12 steps", "over AR, 1 step", "over AR, 12 steps"
CHANGES = "columns", "rounding", "first row", "last row", "first 1%"  # that should move no link


def make_parser(description):
    warnings.simplefilter("ignore", UserWarning)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=0, help="another value gives fresh data")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    parser.add_argument("--data", type=Path, help="the folder of outside data, where it is used")
    return parser


def parse_options(description, sections):
    parser = make_parser(description)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    return parser.parse_args()


@contextmanager
def checkout(commit):
    """A folder with the package as it was at a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "causal_rank"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder).resolve()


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
    results = [None] * len(functions)
    seconds = np.full(len(functions), np.inf)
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


def report(options, name, header, rows):
    """Print a Markdown table. With --write, put it between its two markers in the docs."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{name}\n{table}", flush=True)
    marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in ROOT.glob("docs/*.md") if options.write else ():
        text = page.read_text(encoding="utf-8")
        if marked.search(text):
            page.write_text(marked.sub(lambda m: f"{m[1]}{table}\n{m[2]}", text), "utf-8")
