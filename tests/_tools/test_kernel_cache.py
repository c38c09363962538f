"""The disk cache of kernels across upgrades and accidents, on a small package of its own."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from causal_rank._tools.jit import kernel

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "unrelated.py": "",
    "inner.py": """
from typing import NamedTuple
from causal_rank._tools.jit import kernel
from .constants import FACTOR

class Pair(NamedTuple):
    first: int
    second: int

@kernel
def scale(x):
    return FACTOR * x
""",
    "folder/__init__.py": "",
    "folder/outer.py": """
from causal_rank._tools.jit import kernel
from .. import inner

@kernel
def combine(pair):
    return inner.scale(pair.first) + pair.second

def answer():
    return combine(inner.Pair(10, 1))
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "toy" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return tmp_path / "toy"


def run(before=lambda: None):
    """Import the package as a new process would. Give its answer, and how it got the code."""
    try:
        outer = importlib.import_module("toy.folder.outer")
        before()
        return outer.answer(), "loaded" if outer.combine.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]


def edit(package, old, new):
    for path in package.rglob("*.py"):
        path.write_text(path.read_text().replace(old, new))


def test_the_cache_outlives_a_change_that_no_kernel_sees(package):
    assert run() == (21, "compiled")
    (package / "unrelated.py").write_text("FACTOR = 3")
    assert run() == (21, "loaded")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FACTOR * x", "FACTOR + x", 13),
        ("FACTOR = 2", "FACTOR = 3", 31),
        ("first: int\n    second", "second: int\n    first", 12),
        ("Pair", "Couple", 21),
    ],
)
def test_an_upgrade_of_another_file(package, old, new, expected):
    run()
    edit(package, old, new)
    assert [run(), run()] == [(expected, "compiled"), (expected, "loaded")]


def test_an_upgrade_while_the_old_version_runs(package):
    assert run(lambda: edit(package, "FACTOR = 2", "FACTOR = 3")) == (21, "compiled")
    assert run() == (31, "compiled")


def test_an_upgrade_on_a_full_disk(package, monkeypatch):
    def write_half(path, data):
        with path.open("wb") as file:
            file.write(data[: len(data) // 2])
        raise OSError("No space left on device")

    run()
    edit(package, "FACTOR = 2", "FACTOR = 3")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert [run(), run()] == [(31, "compiled")] * 2
    assert not list(package.rglob("*.tmp"))


@pytest.mark.parametrize(
    "tear",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:2000] + bytes(512) + b[2512:]],
    ids=["empty", "cut", "with a hole"],
)
def test_a_torn_cache_is_made_again(package, tear):
    run()
    for path in package.rglob("__pycache__/*"):
        path.write_bytes(tear(path.read_bytes()))
    assert [run(), run()] == [(21, "compiled"), (21, "loaded")]


def test_a_cache_folder_that_is_lost_after_the_import(package):
    def block():
        for folder in list(package.rglob("__pycache__")):
            shutil.rmtree(folder)
            folder.touch()

    assert run(block) == (21, "compiled")


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "caching.FunctionCache.__init__ = lambda self, function, more: None",
        "caching.FunctionCache.__init__ = lambda self, function: None",
    ],
)
def test_kernels_run_without_a_cache_if_numba_changes_its_own(package, change):
    script = (
        f"import sys; sys.path.append({str(package.parent)!r}); from numba.core import caching\n"
        # numba's own modules would follow the change, so they are loaded before it.
        "import numba; numba.njit(lambda: 0)()\n"
        f"{change}\nfrom toy.folder import outer; print(outer.answer())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "21"
    assert not list(package.rglob("*.nbc"))


def test_a_reassociated_sum_keeps_nan_and_inf():
    @kernel(reassociate=True)
    def dot(first, second):
        total = 0.0
        for i in range(len(first)):
            total += first[i] * second[i]
        return total, np.isnan(total), np.isinf(total)

    ones = np.ones(100)
    assert dot(np.arange(100.0), ones) == (4950, False, False)
    assert dot(np.r_[ones[1:], np.nan], ones)[1:] == (True, False)
    assert dot(np.r_[ones[1:], np.inf], ones)[1:] == (False, True)
