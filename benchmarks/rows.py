"""The cells of the scorecard: which method meets which data, and how often."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import changing
import differences
import grouped
import multilevel
import numpy as np
import outside
import peers
import scores
import spectra
from scores import ours
from systems import blurred, conditions, networks, nodes, regimes, rhythms, structure, subjects
from systems.in_step import IN_STEP
from systems.recordings import RECORDINGS
from systems.tidy import TIDY
from systems.unlinked import UNLINKED, remember
from systems.unseen import UNSEEN

from causal_rank import ForecastPTEEstimator, PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank.datasets import make_common_driver, make_coupled_henon, make_random_network

FORECAST = ForecastPTEEstimator()
OURS = {
    "Main call": ours(FORECAST, contemporaneous=True),
    "Forecast": ours(FORECAST),
    "PTERV": ours(),
    "PSTE": ours(PSTEEstimator()),
    "PTE": ours(PTEEstimator()),
    "Forecast, reversal": ours(FORECAST, time_reversal=True),
    "PTERV, reversal": ours(time_reversal=True),
    "Forecast, no factors": ours(FORECAST, n_factors=0),
}
PEERS = {"VAR": peers.var_ftest, "PCMCI+": peers.pcmci_plus, "VARLiNGAM": peers.varlingam}
METHODS = OURS | PEERS
LONG_PEERS = {name: partial(peer, max_lag=5) for name, peer in PEERS.items()}
MAIN = "Main call", "PTERV"
# Long records, with no other peer so far. On the first, PCMCI+ and VARLiNGAM take many minutes.
VAR_ALONE = {
    *("ctown_water", "evaporator", "flux_tower", "fmri_hrf_lags", "groundwater", "office_room"),
    *("platoon_acc", "rig_pairs", "severn", "swiss_wells", "winding"),
}


class Cell(NamedTuple):
    """``run`` takes the number of a run and a generator, and returns figures by name."""

    table: str
    row: str
    column: str
    run: Callable
    n_quick: int  # runs for the scorecard; 0 for a cell that only the docs have
    n_full: int  # and for the docs


def cross(table, score, systems, quick, full, n_quick, n_full, methods=METHODS):
    """Each system with each method. Those in ``full`` are only for the docs."""
    for row, make in systems.items():
        for column in (*quick, *full):
            run = partial(_seeded, partial(score, make, methods[column]))
            yield Cell(table, row, column, run, n_quick * (column in quick), n_full)


def single(table, row, column, score, *args, runs):
    return Cell(table, row, column, partial(_seeded, partial(score, *args)), *runs)


def _seeded(score, _, rng):
    return score(rng)


def _on_file(paths, method, number, _):
    return scores.ranking(*outside.labelled(paths[number]), method)


def _overlaps_on_file(paths, method, number, rng):
    path = paths[number]
    return scores.overlaps(outside.read(path).to_numpy(), outside.trials(path), method, rng)


def _without_auroc(run, *args):
    return {name: value for name, value in run(*args).items() if name != "AUROC"}


def _series(make):
    return lambda rng: make(rng)[0]


def _split(systems, is_wide):
    return [{name: make for name, make in systems.items() if is_wide(name) == w} for w in (0, 1)]


def on_outside_data(folder):
    for name, paths in outside.sets(folder / "suite").items():
        is_wide = outside.read(paths[0]).shape[1] > 30  # there PCMCI+ takes over ten minutes
        rivals = ["VAR"] if name in VAR_ALONE else PEERS
        for column in (c for c in (*MAIN, *rivals) if not (is_wide and c == "PCMCI+")):
            run = partial(_without_auroc, partial(_on_file, paths, METHODS[column]))
            yield Cell("suite", name, column, run, len(paths) * (column in MAIN), len(paths))
    for name, paths in outside.sets(folder / "arena").items():
        for column in ("Main call", "Forecast", "PTERV", "VAR"):
            run = partial(_without_auroc, partial(_on_file, paths, METHODS[column]))
            yield Cell("arena", name, column, run, len(paths) * (column in OURS), len(paths))
    for table, files in {"steady": outside.STEADY, "steady-others": outside.STEADY_OTHERS}.items():
        for name, pattern in files.items():
            paths = sorted(folder.glob(pattern))
            run = partial(_overlaps_on_file, paths, OURS["Main call"])
            yield Cell(table, name, "Main call", run, len(paths), len(paths))
    for name in outside.SINGLE:
        for column in ("Main call", "Forecast", "PTERV", "VAR"):
            run = partial(_on_file, [folder / f"{name}.csv"], METHODS[column])
            yield Cell("files", name, column, run, int(column in OURS), 1)
    draws = {f"measured, {n} rows": partial(outside.unrelated, folder, n) for n in (200, 1000)}
    yield from cross("unlinked", scores.any_link, draws, MAIN, ["VAR"], 50, 400)
    yield from cross("unlinked", scores.any_link, draws, [], ["PCMCI+", "VARLiNGAM"], 0, 100)

    def recording(name):
        return lambda _: outside.read(folder / outside.MEASURED[name])

    timed = {
        name: recording(name) for name in ("delaware8", "danube", "servers 1", "servers 2", "air")
    }
    yield from cross("time", scores.cpu_time, timed, ["Main call"], [], 1, 1)
    files = {name: recording(name) for name in outside.MEASURED}
    # The average reference makes the channels collinear, which a VAR cannot take.
    files["ecog"] = lambda _: recording("ecog")(None).iloc[:, :-1]
    for name, make in (files | {"macrodata": lambda _: outside.economy()}).items():
        n_quick = int(name not in ("ecog", "danube"))
        yield single("forecasts", name, "Error", scores.held_out, make, runs=(n_quick, 1))
        yield single("forecasts", name, "Covered", scores.intervals, make, runs=(0, 1))


def of_networks():
    methods = OURS | LONG_PEERS
    others = ["PTE", "VAR", "PCMCI+"]
    narrow, wide = _split(networks.NETWORKS | networks.HENON, lambda n: "25" in n or "96" in n)
    yield from cross("standard", scores.recovery, narrow, MAIN, others, 6, 20, methods)
    yield from cross("standard", scores.recovery, wide, MAIN, others[1:2], 2, 6, methods)
    yield from cross("unseen", scores.recovery, UNSEEN, MAIN, others, 6, 20, methods)
    spikes = {
        "20 of 100 neurons": partial(networks.neurons, shared=0),
        "with a slow arousal": networks.neurons,
        "and the population's rate as a column": networks.neurons_and_their_rate,
    }
    yield from cross("spikes", scores.recovery, spikes, [], ["Forecast", "VAR"], 0, 1)
    # Beside slow drivers, PCMCI+ takes minutes for a run.
    quick, slow = _split(structure.SAME_STEP | structure.FRESH, lambda name: "slow" in name)
    for systems, others in (quick, ["PCMCI+", "VARLiNGAM"]), (slow, ["VARLiNGAM"]):
        yield from cross("same-step", scores.recovery, systems, MAIN[:1], others, 10, 20, methods)
    systems = blurred.BLURRED | blurred.FRESH
    others = ["VAR", "VARLiNGAM"]
    yield from cross("blurred", scores.recovery, systems, MAIN[:1], others, 3, 20)
    yield from cross("arrows", scores.any_false_link, IN_STEP, MAIN[:1], ["VARLiNGAM"], 10, 60)
    quick = ["Main call", "Forecast"]
    full = ["Forecast, no factors"]
    yield from cross("hidden", scores.recovery, structure.HIDDEN, quick, full, 5, 20)
    confounded = networks.CONFOUNDED | {n: networks.NETWORKS[n] for n in ("linear 500", "baccala")}
    quick = ["Forecast, reversal"]
    full = ["Forecast", "PTERV, reversal", "PTERV"]
    yield from cross("reversal", scores.recovery, confounded, quick, full, 6, 20)


def of_false_links():
    yield from cross("unlinked", scores.any_link, UNLINKED, MAIN, ["VAR"], 40, 400)
    one_way = {name: _series(make) for name, make in networks.ONE_WAY.items()}
    yield from cross("direction", scores.one_link, one_way, ["Forecast", "PTERV"], ["PTE"], 12, 50)
    yield from cross("recordings", scores.one_link, RECORDINGS, ["Forecast"], [], 40, 200)
    maps = {"drifting maps less a polynomial": networks.less_a_polynomial}
    yield from cross("recordings", scores.any_false_link, maps, ["Forecast"], [], 20, 200)
    yield from cross("warnings", scores.warns, TIDY, ["Forecast"], [], 8, 100)


def of_pair_tests():
    def dataset(make, **settings):
        return lambda rng: make(random_state=rng, **settings)[0]

    def backwards(make):
        return lambda rng: (X := make(rng))[:, [1, 0, *range(2, X.shape[1])]]

    feedback = partial(networks.chain, weights={(0, 1, 1): 0.3, (1, 0, 1): 0.3}, n=2000, k=2)
    cases = {
        "no link: AR(0.95)": lambda rng: remember(rng.normal(size=(1224, 3)), 0.95)[200:],
        "no link: a common driver": dataset(make_common_driver),
        "no link: drifting maps": dataset(make_coupled_henon, coupling=0, drift=1),
        "no link: Poisson counts": lambda rng: rng.poisson(2, (1024, 3)),
        "link: beside a common driver": dataset(make_common_driver, c=1),
        "link: drifting maps": dataset(make_coupled_henon, drift=1),
        "link: feedback of 0.3": _series(feedback),
        "wrong way: linear": backwards(_series(networks.ONE_WAY["linear"])),
        "wrong way: maps, C=0.5": backwards(dataset(make_coupled_henon, coupling=0.5)),
    }
    seed = {"random_state": scores.SEED}
    tests = {
        "PTERV": PTERVEstimator(**seed),
        **{f"`{t}`": PTERVEstimator(test=t, **seed) for t in ("shift", "gamma_centered", "gamma1")},
        "PSTE": PSTEEstimator(**seed),
        "PTE": PTEEstimator(n_surrogates=39, **seed),
    }
    for row, make in cases.items():
        figure = "found" if row.startswith("link") else "false link"
        for column, test in tests.items():
            runs = 20 * (column == "PTERV"), 100
            yield single("pairs", row, column, scores.rejects, make, test, figure, runs=runs)


def of_predictions():
    names = "linear 200", "curved", "montalto", "logistic", "seasonal", "outliers", "drifting"
    systems = {name: _series(networks.NETWORKS[name]) for name in names}
    systems["skewed"] = lambda rng: np.exp(systems["linear 200"](rng) / 2)
    systems["skewed noise"] = lambda rng: remember(rng.exponential(size=(1000, 3)), 0.7)
    for name, make in systems.items():
        yield single("simulated-forecasts", name, "Error", scores.held_out, make, runs=(1, 6))
        yield single("simulated-forecasts", name, "Covered", scores.intervals, make, runs=(0, 6))
    shapes = {
        "x": (np.positive, 1),
        "-tanh 2x": (lambda x: -np.tanh(2 * x), -1),
        "a step": (lambda x: 1.5 * (x > 0.5), 1),
        "x²": (np.square, 0),
    }
    checks = {
        f"the sign of {name}": (scores.sign, *link, FORECAST) for name, link in shapes.items()
    }
    checks |= {f"response bands, {n} rows": (scores.response_bands, n, False) for n in (300, 2000)}
    checks["response bands, 300 rows of random walks"] = scores.response_bands, 300, True
    checks["intervals of an effect"] = scores.effect_interval, 0.5, FORECAST
    for row, check in checks.items():
        yield single("checks", row, "Right", *check, runs=(8, 100))
    for column, estimator in {"Forecast": FORECAST, "PTERV": PTERVEstimator()}.items():
        yield single("windows", "middle third", column, scores.windows, estimator, runs=(3, 100))


def of_comparisons(folder):
    for row, make in conditions.EQUAL.items():
        yield single("equal", row, "Ours", differences.any_difference, make, runs=(5, 400))
    for row, make in (conditions.ONE_WEIGHT | conditions.RESHAPED).items():
        yield single("unequal", row, "Ours", differences.one_difference, make, runs=(5, 200))
    for row, make in conditions.ONE_WEIGHT.items():
        yield single("unequal", row, "t-test", differences.told_the_link, make, runs=(0, 200))
    for name in outside.MEASURED if folder else ():
        yield single(
            "blocks", name, "Ours", differences.arbitrary_labels, folder, name, runs=(1, 40)
        )


def of_subjects(folder):
    for table, score, systems, n_full in (
        ("no-typical", multilevel.any_typical, subjects.NO_TYPICAL, 400),
        ("alike", multilevel.equal_slopes, subjects.ALIKE, 400),
        ("different", multilevel.unequal_slopes, subjects.DIFFERENT, 100),
    ):
        for row, make in systems.items():
            yield single(table, row, "Ours", score, make, runs=(5, n_full))
    for n in 100, 1000:
        row = f"{n:,} subjects of 100 rows and 10 series"
        yield single("subjects", row, "Ours", multilevel.cpu_time, n, runs=(int(n < 1000), 2))
    if folder:
        yield single("subjects", "diary", "Ours", multilevel.diary, folder, runs=(1, 1))
    kinds = {"mirror images": multilevel.mirrored, "only in length": multilevel.unequal_lengths}
    for (row, make), column in product(kinds.items(), ("LinkFeatures", "Correlations")):
        yield single("features", row, column, multilevel.accuracy, make, column, runs=(0, 10))


def of_regimes(folder):
    steady = dict(regimes.STEADY) | {name: UNLINKED[name] for name in regimes.UNLINKED_TOO}
    for n in (500, 2000) if folder else ():
        steady[f"unrelated measured series, {n:,} rows"] = partial(outside.unrelated, folder, n)
    for row, make in steady.items():
        yield single("one-regime", row, "Ours", changing.any_regimes, make, runs=(5, 400))
    for row, make in regimes.CHANGING.items():
        yield single("regimes", row, "Ours", changing.regimes, make, runs=(3, 100))
        yield single("regime-networks", row, "Ours", changing.networks, make, runs=(2, 100))
    for row in "two seasons", "hidden switching":
        for column, score in ("Ours", changing.ours_timed), ("RPCMCI", changing.rpcmci):
            yield single("regime-peers", row, column, score, regimes.CHANGING[row], runs=(0, 1))
    for n in 5000, 50_000:
        row = f"10 series of {n:,} rows"
        yield single("regime-time", row, "Ours", changing.cpu_time, n, runs=(int(n < 10_000), 5))
    for row in changing.ARENA if folder else ():
        yield single("regime-files", row, "Ours", changing.in_arena, folder, row, runs=(1, 1))
    for part, share in (("half", 0.5), ("quarter", 0.25)) if folder else ():
        swap = partial(changing.swapped_gauge, folder, share)
        yield single("regime-files", f"hydropeaking, last {part}", "Ours", swap, runs=(1, 20))


def of_nodes(folder):
    for row, make in nodes.LINKED.items():
        yield single("nodes", row, "Nodes", grouped.as_nodes, make, runs=(3, 100))
        yield single("nodes", row, "Columns", grouped.as_columns, make, runs=(0, 100))
    unlinked = dict(nodes.UNLINKED)
    for n in (300, 2000) if folder else ():
        unlinked[f"measured, {n:,} rows"] = partial(outside.unrelated_nodes, folder, n)
    for row, make in unlinked.items():
        yield single("nodes-unlinked", row, "Nodes", grouped.unlinked, make, runs=(3, 400))
    public = {"measured sets": [], "simulated sets": []}
    for name, paths in outside.sets(folder / "suite").items() if folder else ():
        if outside.read(paths[0]).shape[1] in grouped.N_SERIES:
            row = "measured sets" if name in outside.MEASURED_SETS else "simulated sets"
            public[row].append(paths)
    for row, sets in public.items():
        for column in "Nodes", "Columns":
            run = partial(grouped.on_public_set, sets, column == "Nodes")
            yield Cell("nodes-public", row, column, run, 0, len(sets))
    for row, make in nodes.WIDE.items():
        yield single("nodes-time", row, "Nodes", grouped.cpu_time, make, runs=(0, 5))


def of_spectra():
    for row, case in {
        "Dhamala's chain, 200 trials of 500 rows": (rhythms.dhamala, 500, 200),
        "Dhamala's chain, 200 trials of 100 rows": (rhythms.dhamala, 100, 200),
        "Dhamala's chain, 1,000 rows": (rhythms.dhamala, 1000, 1),
        "Stokes and Purdon's, 500 rows": (rhythms.stokes_and_purdon, 500, 1),
        "a low-pass link, 2,000 rows": (rhythms.low_pass, 2000, 1),
    }.items():
        runs = (1, 60) if case[2] > 1 else (5, 200)
        yield single("spectra", row, "Ours", spectra.curves, *case, runs=runs)
    for n in 500, 2000:
        yield single("bands", f"{n:,} rows", "Ours", spectra.empty_band, n, runs=(5, 400))
    yield single("bands", "grasshopper", "Ours", spectra.hearing, runs=(1, 1))


def of_time():
    systems = {
        "K=10, N=500": _series(structure.structural),
        "K=25, N=1000, links inside the step": _series(partial(structure.structural, k=25, n=1000)),
    }
    yield from cross("time", scores.cpu_time, systems, MAIN, [], 5, 10)
    wide = {"K=100, N=2000": lambda rng: make_random_network(2000, 100, random_state=rng)[0]}
    yield from cross("time", scores.cpu_time, wide, MAIN, [], 1, 2)


def cells(folder):
    """All cells, by their table, row and column."""
    groups = [of_networks(), of_false_links(), of_pair_tests(), of_predictions(), of_time()]
    groups += [of_comparisons(folder), of_subjects(folder), of_regimes(folder), of_nodes(folder)]
    groups += [of_spectra()]
    groups = [on_outside_data(folder), *groups] if folder else groups
    return {cell[:3]: cell for group in groups for cell in group}
