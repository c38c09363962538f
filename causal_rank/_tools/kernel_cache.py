"""Keep machine code on disk, and load it only if it is whole and made from today's source.

numba's own cache watches only a kernel's own file, unpickles its index before it checks it, and
lets every error of the disk through.
"""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):
    """numba's cache with a file format of its own. Any failure costs a compile and no more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not hasattr(self, "_cache_file"):  # numba's own files would go stale unnoticed
            raise RuntimeError("numba keeps its cache in a way that is not known here.")
        name = f"{function.__module__}.{function.__name__}"
        self._cache_file = _SealedFiles(Path(self.cache_path), name, _fingerprint(function))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _SealedFiles:
    """A file for each signature. It starts with a hash of the fingerprint and of its own rest."""

    def __init__(self, folder: Path, name: str, fingerprint: bytes) -> None:
        self._folder = folder
        self._name = name
        self._fingerprint = fingerprint

    def load(self, key: tuple) -> Any:
        seal, _, body = self._path(key).read_bytes().partition(b"\n")
        if seal != self._seal(body):
            return None
        stored_key, code = pickle.loads(body)
        return code if stored_key == key else None

    def save(self, key: tuple, code: Any) -> None:
        body = dumps((key, code))
        draft = self._folder / f"{uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._seal(body) + b"\n" + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: tuple) -> Path:
        # The name is free of the source, so that an upgrade overwrites the old code.
        signature, processor = key[:2]
        variant = repr((signature, processor, sys.implementation.cache_tag)).encode()
        return self._folder / f"{self._name}.{hashlib.sha256(variant).hexdigest()[:12]}.nbc"

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + body).hexdigest().encode()


def _fingerprint(function: Callable[..., Any]) -> bytes:
    """A hash of the compiler, the kernel's module, and all that it imports from its package."""
    package = function.__module__.partition(".")[0]
    root = Path(sys.modules[package].__file__ or "").parent
    sources: dict[Path, bytes] = {}
    modules = [function.__module__]
    while modules:
        module = modules.pop()
        top, *parts = module.split(".")
        stem = root.joinpath(*parts)
        for path in (stem / "__init__.py", stem.with_suffix(".py")) if top == package else ():
            if path not in sources and path.is_file():
                sources[path] = path.read_bytes()
                parent = module if path.stem == "__init__" else module.rpartition(".")[0]
                modules += [resolve_name(name, parent) for name in _imports(sources[path])]
    if not sources:
        raise FileNotFoundError(f"The source of {function.__module__} is not in a file.")
    compiler = numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK
    return hashlib.sha256(b"\0".join([repr(compiler).encode(), *sources.values()])).digest()


@cache
def _imports(source: bytes) -> list[str]:
    """Every name in an import statement that could be a module."""
    return list(_imports_under(ast.parse(source)))


def _imports_under(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = "." * node.level + (node.module or "")
        yield origin
        yield from (origin + "." * bool(node.module) + alias.name for alias in node.names)
    elif not isinstance(node, ast.FunctionDef | ast.expr):  # kernels see only global names
        for child in ast.iter_child_nodes(node):
            yield from _imports_under(child)
