"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit

from .compiler import choose_compiler


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    reassociate: bool = False,
    inner: bool = False,
    inline: bool = False,
    allocates: bool = False,
) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk where that is possible.

    ``@kernel(reassociate=True)`` lets sums be reordered and fused, which vectorises dot products.
    NaN and inf keep their meaning, but the last digits then depend on the processor.
    An ``inner`` kernel can be called only by other kernels, and so compiles much faster.
    An ``inline`` kernel is an inner one that is copied to each place that calls it.
    Only a kernel that ``allocates`` counts references, as it must to make or return an array.
    """
    if function is None:
        return partial(
            kernel, reassociate=reassociate, inner=inner, inline=inline, allocates=allocates
        )
    inner = inner or inline
    # Flags are stated even when false, or a kernel would inherit those of its first caller.
    fastmath = {"reassoc", "contract"} if reassociate else False
    compiled = njit(
        function,
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=inner,
        fastmath=fastmath,
        forceinline=inline,
        _nrt=allocates,
        pipeline_class=choose_compiler(),
    )
    if not inner:  # whose code is cached as part of its callers'
        # There may be no source to read or no folder to write in, and the cache builds on a
        # private class of numba's, which may move or change. Each costs only a compile.
        with suppress(Exception):
            from .kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
    return compiled
