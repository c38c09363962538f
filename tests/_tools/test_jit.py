"""Inner kernels are compiled as part of their callers."""

import numba
import numpy as np
import pytest

from causal_rank._tools import compiler
from causal_rank._tools.jit import kernel


@pytest.mark.parametrize("kind", ["inner", "inline"])
@pytest.mark.parametrize("is_tested", [True, False])
def test_callers_share_an_inner_kernel(monkeypatch, kind, is_tested):
    if not is_tested:
        monkeypatch.setattr(compiler, "LATEST_TESTED", (0, 0))
    is_one_pass = numba.version_info.short <= compiler.LATEST_TESTED

    @kernel(**{kind: True})
    def first(values):
        return values[0]

    @kernel(inner=True)
    def second(values):
        return first(values[1:])

    @kernel
    def add(values):
        return first(values) + second(values)

    @kernel(allocates=True)
    def repeat(values):
        return np.full(2, second(values))

    values = np.array([1.0, 2.0])
    assert add(values) == 3
    assert repeat(values).tolist() == [2, 2]
    # In one pass, no machine code is made of an inner kernel by itself.
    assert ("available_externally" in second.inspect_llvm(second.signatures[0])) == is_one_pass
    assert not is_one_pass or "noinline" in second.inspect_llvm(second.signatures[0])


def test_a_users_own_code_is_compiled_as_ever():
    @kernel
    def ends(values):
        return min(values[0], values[-1]) + values.sum()

    @numba.njit
    def own(values):
        return values[1:] * (min(values[0], values[-1]) + values.sum())

    values = np.array([1.0, 2.0])
    assert ends(values) == 4
    assert own(values).tolist() == [8]
