"""The docstring sections that the estimators on delay vectors share."""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

_SECTIONS = {
    "{embedding}": """tau : int, default=1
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
    "{rank_test}": """test : str, callable or None, default="conditional_shift"
        Under ``"conditional_shift"`` the source must tell something that a forecast of the target
        does not, which keeps direction; and the ranks must bear that out, by their order (Mantel's
        test) or by beating their shifts. ``"shift"``, ``"gaussian"``,
        ``"gamma1"`` and ``"gamma2"`` are the paper's tests. ``"gamma_centered"`` is a quick
        closed form. A callable ``test(source, rng)`` returns one surrogate of a 1-D stretch of the
        source, given a NumPy generator. None skips the test.""",
    "{testing}": """n_surrogates : int or "auto", default="auto"
        The number of surrogates, at most 1,000,000. ``"auto"`` draws none where a closed form
        settles the link, stops early on a plainly null one, and otherwise draws up to 999.
    missing : {"raise", "drop"}, default="raise"
        ``"drop"`` leaves out the delay vectors that touch a NaN in a series that the test uses.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the surrogates.""",
    "{attributes}": """statistic_ : float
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
    series_names_ : list
        The column labels of ``X``, or the positions if it has none.
    n_features_in_ : int
        The number of series.
    feature_names_in_ : ndarray of str
        The column labels, if all are text.""",
    "{moments}": """bias_, variance_ : float
        The paper's approximations of the bias and the variance of ``statistic_``.""",
}


def with_shared_sections(cls: _Class) -> _Class:
    """Fill in the placeholders of a class's docstring."""
    if doc := cls.__doc__:
        is_indented = "\n    Parameters" in doc  # Python 3.13 strips the indent of docstrings
        for placeholder, text in _SECTIONS.items():
            doc = doc.replace(placeholder, text if is_indented else text.replace("\n    ", "\n"))
        cls.__doc__ = doc
    return cls
