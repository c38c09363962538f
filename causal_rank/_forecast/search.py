"""Choose one target's forecast, and test its sources."""

import numpy as np

from .._jit import kernel
from .._typing import Bools, Floats, Ints
from .constants import FLOOR_OVER_ERROR, SHAPES
from .evidence import Verdicts, judge
from .model import (
    Model,
    copy_into,
    criterion,
    errors,
    involves,
    leave,
    new_model,
    prune,
    restart,
    select,
    squared_error,
)
from .pool import Pool
from .proposals import propose_far, propose_near, propose_refinements

_ROUNDS = 4  # of proposing and selecting, and of letting one source displace another
_NOBODY = -2


@kernel(inner=True, inline=True)
def _search(pool: Pool, model: Model, spare: Model, n_own: int) -> None:
    """Select the terms of ``model``."""
    propose_near(pool, n_own)
    restart(pool, model, np.arange(1, pool.rules.n_forced + 1))
    select(pool, model, np.int64(_NOBODY))
    for _ in range(_ROUNDS):
        _refine(pool, model)
        before = criterion(pool, model)
        for source in pool.allowed:
            if model.uses[source]:  # it may only have stood in for a source that came too late
                _do_without(pool, model, spare, source)
                if criterion(pool, spare) < criterion(pool, model):
                    copy_into(pool, spare, model)
                    select(pool, model, np.int64(_NOBODY))
        if criterion(pool, model) > before - 1:
            return


@kernel(inner=True, inline=True)
def _refine(pool: Pool, model: Model) -> None:
    has_far_terms = True  # the far lags are many, so they are searched again only after a find
    for _ in range(_ROUNDS):
        before = criterion(pool, model)
        missed = errors(pool, model)
        if has_far_terms:
            propose_far(pool, missed)
        propose_refinements(pool, model, missed)
        restart(pool, model, model.chosen[: model.size[0]].copy())
        select(pool, model, np.int64(_NOBODY))
        if criterion(pool, model) > before - 1:
            return
        has_far_terms = False
        for term in model.chosen[: model.size[0]]:
            has_far_terms |= pool.terms[term, 1] > pool.rules.near


@kernel(inner=True)
def _do_without(pool: Pool, model: Model, reduced: Model, source: int) -> None:
    copy_into(pool, model, reduced)
    for place in range(model.size[0] - 1, -1, -1):
        if involves(pool, model.chosen[place], source):
            leave(pool, reduced, place)
    prune(pool, reduced, pool.rules.n_forced)
    select(pool, reduced, source)


@kernel(inner=True)
def _terms_of(owners: Ints, terms: Ints, source: int) -> Ints:
    found, count = np.empty(len(terms), np.int64), 0
    for term in terms:
        if owners[term, 0] == source or owners[term, 1] == source:
            found[count] = term
            count += 1
    return found[:count]


@kernel
def search_and_judge(
    pool: Pool, n_own: int, wanted: Bools, out: Verdicts
) -> tuple[Ints, Ints, Floats, float]:
    """Choose the forecast, and write the verdicts on its sources and on those ``wanted``.

    Return how many terms each source has, the terms that earn their place, the errors of those
    alone, and the variance of the noise that the tests pretended.
    """
    rules, model, spare = pool.rules, new_model(pool), new_model(pool)
    _search(pool, model, spare, n_own)
    # A source's terms are its own run of the near ones, and some of those proposed later.
    run, missed = len(SHAPES) * rules.near, errors(pool, model)
    candidates = np.arange(1 + rules.n_forced + run * (len(pool.allowed) - 1), pool.sizes[0])
    floor = min(rules.noise**2 * rules.n_rows, FLOOR_OVER_ERROR**2 * squared_error(pool, model))
    for place, source in enumerate(pool.allowed):
        if source != rules.target and (wanted[source] or model.uses[source]):
            chosen = _terms_of(pool.owners, model.chosen[: model.size[0]], source)
            without, its_errors = model, missed
            if len(chosen):
                _do_without(pool, model, spare, source)
                without, its_errors = spare, errors(pool, spare)
            for i in range(run):
                candidates[i] = 1 + rules.n_forced + run * place + i
            terms = _terms_of(pool.owners, candidates, source)
            judge(pool, without, its_errors, floor, source, terms, chosen, out)
    uses = model.uses.copy()
    prune(pool, model, np.int64(1))
    return uses, model.chosen[: model.size[0]], errors(pool, model), floor / max(rules.n_rows, 1)
