"""A quicker way to compile kernels, for the releases of numba on which it is known to work."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core.compiler import Compiler

# `_OnePassCompiler` replaces parts of numba that are not published. A later release may change
# what they do, and then crash, so it compiles in the usual way until it has been tested.
LATEST_TESTED = 0, 68


def choose_compiler() -> type[Compiler]:
    """The compiler for the installed numba."""
    return _OnePassCompiler if numba.version_info.short <= LATEST_TESTED else Compiler


class _OnePassCompiler(Compiler):
    """Optimise a kernel and its inner kernels together, once.

    numba would optimise each function, then each kernel, and then each again in every caller, and
    make machine code every time.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        flags = self.state.flags
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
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
