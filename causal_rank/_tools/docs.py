"""The parts that several docstrings share. A line that reads ``{name}`` stands for one."""

import re
from textwrap import indent
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_SECTIONS = {
    "fit": """{fit_parameters}

Returns
-------
self
    The fitted estimator.""",
    "fit_parameters": """Parameters
----------
X : array-like or DataFrame of shape (n_times, n_series)
    The series, with the oldest row first.
y : None
    Ignored.
groups : array-like of shape (n_times,) or (n_times, 2), default=None
    A label for each row. Each run of equal labels is one trial. Two columns label the unit, such
    as a person, which has one level, and its stretch, such as a day, which no lag leaves.""",
    "score_parameters": """Parameters
----------
X : array-like or DataFrame of shape (n_times, n_series)
    The series, with the columns seen in `fit`.
y : None
    Ignored.
groups : array-like of shape (n_times,) or (n_times, 2), default=None
    Trials, as in `fit`.""",
    "predict_parameters": """Parameters
----------
X : array-like or DataFrame of shape (n_times, n_series)
    The series, with the columns seen in `fit`.
groups : array-like of shape (n_times,) or (n_times, 2), default=None
    Trials, as in `fit`.""",
    "names": """series_names_ : list
    The column labels of ``X``, or the positions if it has none.
n_features_in_ : int
    The number of series.
feature_names_in_ : ndarray of str
    The column labels, if all are text.""",
    "future": """X : array-like or DataFrame of shape (n_times, n_series)
    One recording or trial, with the columns seen in `fit`.
steps : int
    The number of rows to forecast. Each builds on the forecasts before it.
known : DataFrame or None, default=None
    Future values of some columns, and NaN where they are unknown. Its index has the labels
    of the forecast, or counts from 0. A value informs its own step and the later ones.""",
    "ax": """ax : matplotlib.axes.Axes, default=None
    Where to draw.

Returns
-------
matplotlib.axes.Axes
    The axes drawn on.""",
    "system": """Returns
-------
X : ndarray of shape (n_times, n_series)
    The series.
true_adjacency : ndarray of bool, shape (n_series, n_series)
    ``[i, j]`` means that series ``i`` drives series ``j``.""",
    "embedding": """tau : int, default=1
    The number of time steps between the samples of a delay vector.
T : int, default=1
    How many steps ahead the target is predicted, at most 1000.
delay : int or sequence of int, default=0
    Moves the source's vector this many steps further back, so ``delay=d`` suits a link that
    acts after ``d + 1`` steps. A sequence is scanned, and the p-value allows for the search.
m_target : int or None, default=None
    The number of samples in the target's own delay vector, at most 20. None means ``m``.
source, target : int or column name, default=0 and 1
    The link to measure.
conditions : "all" or list of int or column names, default="all"
    The series whose past is accounted for. An empty list gives the bivariate measure.""",
    "rank_test": """test : str, callable or None, default="conditional_shift"
    Under ``"conditional_shift"`` the source must add to a regression model of the target, which
    guards against spurious reverse links; and the ranks must confirm that, by Mantel's test or
    against time-shifted surrogates. ``"shift"``, ``"gaussian"``,
    ``"gamma1"`` and ``"gamma2"`` are the paper's tests. ``"gamma_centered"`` is a quick
    closed form. A callable ``test(source, rng)`` returns one surrogate of a 1-D stretch of the
    source, given a NumPy generator. None skips the test.""",
    "testing": """n_surrogates : int or "auto", default="auto"
    The number of surrogates, at most 1,000,000. ``"auto"`` draws none where a closed form
    settles the link, stops early on a clearly null one, and otherwise draws up to 999.
missing : {"raise", "drop"}, default="raise"
    ``"drop"`` leaves out the delay vectors that touch a NaN in a series that the test uses.
random_state : int, Generator, RandomState or None, default=None
    Seeds the surrogates.""",
    "attributes": """statistic_ : float
    The paper's value, in nats.
effect_ : float
    The centred value: ``statistic_`` less what chance alone would give.
pvalue_ : float
    Never 0. It is NaN if ``test`` is None, and 1 if the data allow no test.
null_distribution_ : ndarray of shape (n_values,)
    What ``statistic_`` would be with no link: the surrogates' values, or evenly spaced
    quantiles of a closed form. Of two nulls, it is the one that gave the p-value.
local_values_ : ndarray of shape (n_times,)
    Each time step's contribution, at the row of the last sample predicted, and NaN where
    unused. Their mean is ``statistic_``.
delay_ : int
    The delay at which the link is strongest.
n_samples_used_ : int
    The number of delay vectors used.
{names}""",
    "moments": """bias_, variance_ : float
    The paper's approximations of the bias and the variance of ``statistic_``.""",
}


def fill_doc(documented: Documented) -> Documented:
    """Fill in the docstring of a function, or those of a class and its methods."""
    each: Any
    for each in documented, *filter(callable, vars(documented).values()):
        if each.__doc__ and (filled := _fill(each.__doc__)) != each.__doc__:
            each.__doc__ = filled
    return documented


def _fill(text: str) -> str:
    def section(line: re.Match) -> str:
        return indent(_fill(_SECTIONS[line[2]]), line[1])

    return re.sub(r"^( *)\{(\w+)\}$", section, text, flags=re.MULTILINE)
