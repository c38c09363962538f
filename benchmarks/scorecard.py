"""Run the working tree and a released commit on the same seeds, and print the cells that moved.

With --full it runs the working tree alone, more often and beside the peers, and prints the tables
of the docs.
"""

import hashlib
import pickle
import re
import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import CHANGES, ERRORS, RELEASE, ROOT, checkout, make_parser, report
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

HIGHER_IS_BETTER = {"F1", "AUROC", "found", "right", "rows", "predicted", "links", *CHANGES}
RATIOS = {"seconds": 1.25, "worst error": 1.1} | dict.fromkeys(ERRORS, 1.02)  # least moves
SHARES = {
    "false link",
    "found",
    "right",
    "rows",
    "predicted",
    "warning",
    "covered",
    "error",
    "above",
    "back",
}  # shown in percent
OF_FILES = "suite", "arena", "files", "nodes-public"  # tables whose runs --scale cannot change
LEAST_MOVE = 0.02
STANDARD_ERRORS = 2.0

_cells = {}  # in a worker


def start_worker(package, data):
    """Import the package from a folder, and compile its kernels."""
    sys.path.insert(0, str(package))
    import rows

    import causal_rank

    assert Path(causal_rank.__file__).is_relative_to(package)
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    _cells.update(rows.cells(data))
    for method in rows.MAIN:
        rows.OURS[method](rows.make_random_network(1200, 5, random_state=0)[0])


def run_once(key, number, seed):
    try:
        return _cells[key].run(number, np.random.default_rng(seed * 1_000_000 + number))
    except Exception as error:  # one failure must not cost all other figures
        if not str(error).startswith("module 'causal_rank' has no"):  # which a release may lack
            print(f"{key}, run {number}: {error!r}", file=sys.stderr)
        return {}


def measure(package, n_runs, options, peers=()):
    """For each cell, the figures of each run. ``peers`` names the columns that are not ours."""
    source = b"".join(path.read_bytes() for path in sorted(package.glob("causal_rank/**/*.py")))
    version = hashlib.sha256(source).hexdigest()

    def stored(job):
        owner = "peer" if job[0][2] in peers else version
        return options.cache / hashlib.sha256(repr((owner, job)).encode()).hexdigest()

    jobs = [(key, number, options.seed) for key, n in n_runs.items() for number in range(n)]
    results = defaultdict(list)
    context = get_context("spawn")
    start = (package, options.data)
    with ProcessPoolExecutor(options.jobs, context, start_worker, start) as pool:
        waiting = [job for job in jobs if not (options.cache and stored(job).exists())]
        futures = {job: pool.submit(run_once, *job) for job in waiting}
        for job in jobs:
            if job not in futures:
                figures = pickle.loads(stored(job).read_bytes())
            elif (figures := futures[job].result()) and options.cache:
                stored(job).write_bytes(pickle.dumps(figures))
            results[job[0]].append(figures)
    return results


def by_figure(runs):
    """Each figure's values, with NaN for a run that failed."""
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: np.array([run.get(name, np.nan) for run in runs], float) for name in names}


def movement(figure, before, after):
    """+1 for better and -1 for worse, beyond the noise of runs on the same seeds; else 0."""
    if np.isnan(before).any() or np.isnan(after).any():
        return np.sign(np.isnan(before).sum() - np.isnan(after).sum())
    is_ratio = figure in RATIOS
    change = np.log(after / before) if is_ratio else after - before
    least = np.log(RATIOS[figure]) if is_ratio else LEAST_MOVE
    noise = change.std(ddof=1) / np.sqrt(len(change)) if len(change) > 2 else 0.0
    if abs(change.mean()) <= max(least, STANDARD_ERRORS * noise):
        return 0
    return np.sign(change.mean()) * (1 if figure in HIGHER_IS_BETTER else -1)


def show(figure, values):
    if np.isnan(values).all():
        return "fails"
    mean = np.nanmean(values)
    if figure in SHARES:
        return f"{mean:.{int(len(values) > 200)}%}"
    if figure in ("bias", "own slopes' error"):
        return f"{mean:.3f}"
    return f"{mean:.3g}" if figure in ("seconds", "links") else f"{mean:.2f}"


def compare(before, after, options):
    """Print the cells that moved, and each table's means, in which small moves add up."""
    moved = {-1: [], 0: [], 1: []}
    pooled = defaultdict(list)
    for (table, row, column), runs in after.items():
        then = by_figure(before[table, row, column])
        now = by_figure(runs)
        for figure in then | now:
            pair = [each.get(figure, np.full(len(runs), np.nan)) for each in (then, now)]
            line = [table, row, column, figure, len(runs), *(show(figure, each) for each in pair)]
            moved[movement(figure, *pair)].append(line)
            pooled[table, column, figure].append([each.mean() for each in pair])
    header = ["Table", "Row", "Column", "Figure", "Runs", options.against, "Now"]
    for name, direction in {"unmoved": 0, "better": 1, "worse": -1}.items():
        if direction or options.all:
            report(options, f"{len(moved[direction])} {name}", header, moved[direction])
    means = [[*key, *(f"{m:.3f}" for m in np.mean(cells, axis=0))] for key, cells in pooled.items()]
    report(options, "means", ["Table", "Column", "Figure", *header[-2:]], means)


def tabulate(results, options):
    """Print a table for each kind of cell, with a row's figures side by side."""
    tables = defaultdict(lambda: defaultdict(dict))
    for (table, row, column), runs in results.items():
        tables[table][row][column] = by_figure(runs)
    for name, table in tables.items():
        columns = list(dict.fromkeys(c for cells in table.values() for c in cells))
        lines = []
        for row, cells in table.items():
            figures = (cells.get(column, {}).items() for column in columns)
            lines.append([row, *("; ".join(show(*one) for one in each) for each in figures)])
        if name in ("suite", "arena", "standard", "unseen", "same-step", "blurred"):
            whole = [cells for cells in table.values() if len(cells) == len(columns)]
            means = (np.mean([np.nanmean(cells[c]["F1"]) for cells in whole]) for c in columns)
            lines.append([f"**mean F1 of {len(whole)}**", *(f"**{mean:.2f}**" for mean in means)])
        if name.startswith("steady"):
            means = (
                np.mean([c[columns[0]][each].mean() for c in table.values()]) for each in CHANGES
            )
            lines.append(["**mean**", "; ".join(f"**{mean:.2f}**" for mean in means)])
        if name == "forecasts":
            means = (gmean([c["Error"][each].mean() for c in table.values()]) for each in ERRORS)
            lines.append(["**geometric mean**", "; ".join(f"**{mean:.2f}**" for mean in means), ""])
        report(options, name, ["", *columns], lines)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--against", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--only", default="", help="a regular expression for 'table/row/column'")
    parser.add_argument("--full", action="store_true", help="the tables of the docs")
    parser.add_argument("--all", action="store_true", help="also print the cells that stayed")
    parser.add_argument("--cache", type=Path, help="a folder that keeps figures for the same code")
    parser.add_argument("--jobs", type=int, default=2, help="processes, each with one thread")
    options = parser.parse_args()
    if options.write and not options.full:
        parser.error("--write needs --full")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    import rows

    n_runs = {}
    for key, cell in rows.cells(options.data).items():
        n = cell.n_full if options.full else cell.n_quick
        if n and re.search(options.only, "/".join(key)):
            is_fixed = cell.n_full == cell.n_quick or key[0] in OF_FILES
            n_runs[key] = n if is_fixed else max(round(n * options.scale), 1)
    if options.full:
        return tabulate(measure(ROOT, n_runs, options, rows.PEERS), options)
    with checkout(options.against) as released:
        before = measure(released, n_runs, options)
    return compare(before, measure(ROOT, n_runs, options), options)


if __name__ == "__main__":
    main()
