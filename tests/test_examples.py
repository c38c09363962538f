"""The quick start and the notebooks run, and the docstrings are whole."""

import pydoc
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import causal_rank
from causal_rank import base, datasets, metrics, plot

ROOT = Path(__file__).parents[1]


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples/quickstart.py"), run_name="__main__")
    found, true = (
        line.partition(":")[2].strip() for line in capsys.readouterr().out.splitlines()[-2:]
    )
    assert found == true != ""


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    cells = NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute().cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]


@pytest.mark.parametrize("module", [causal_rank, base, datasets, metrics, plot])
def test_no_docstring_keeps_a_placeholder(module):
    for name in module.__all__:
        text = pydoc.plain(pydoc.render_doc(getattr(module, name)))
        assert not re.findall(r"^[ |]*\{\w+\}$", text, flags=re.MULTILINE), name
