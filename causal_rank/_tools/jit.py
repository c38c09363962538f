"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit
from numba.core.compiler import Compiler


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
        pipeline_class=_OnePassCompiler,
    )
    if not inner:  # whose code is cached as part of its callers'
        # There may be no source to read or no folder to write in, and the cache builds on a
        # private class of numba's, which may move or change. Each costs only a compile.
        with suppress(Exception):
            from .kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
    return compiled


# What `_OnePassCompiler` needs of a library of code. numba does not publish these.
_LIBRARY_PARTS = (
    "add_ir_module",
    "_optimize_functions",
    "_optimize_final_module",
    "_final_module",
    "_shared_module",
)


class _OnePassCompiler(Compiler):
    """Optimise a kernel and its inner kernels together, once.

    numba would optimise each function, then each kernel, and then each again in every caller, and
    make machine code every time. It still does if its libraries lack any of `_LIBRARY_PARTS`.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        flags = self.state.flags
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
        if all(hasattr(library, part) for part in _LIBRARY_PARTS):
            if not flags.nrt:  # or else these passes are needed, to prune the reference counts
                library._optimize_functions = partial(_set_layout, library)
            if flags.no_cpython_wrapper:
                library._optimize_final_module = partial(_leave_to_callers, library)
            if flags.no_cpython_wrapper and not flags.forceinline:
                library.add_ir_module = partial(_forbid_inlining, library.add_ir_module)
        self.state.library = library
        return super().compile_extra(func)


def _set_layout(library: Any, module: Any) -> None:
    """All that a module needs before it joins the library."""
    module.data_layout = library._final_module.data_layout


def _forbid_inlining(add_module: Callable[[Any], None], module: Any) -> None:
    """Mark a module before it is parsed. Afterwards, old releases of llvmlite misplace the mark."""
    for function in _definitions(module):
        if not function.linkage:  # the kernel itself, and none of numba's helpers
            function.attributes.add("noinline")
    add_module(module)


def _leave_to_callers(library: Any) -> None:
    """Keep an inner kernel's code as it is for its callers, and make no machine code of it."""
    library._shared_module = library._final_module.clone()
    for function in _definitions(library._shared_module):
        if function.linkage.name == "external":
            function.linkage = "linkonce_odr"  # several callers may each bring a copy
    for function in _definitions(library._final_module):
        function.linkage = "available_externally"


def _definitions(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
