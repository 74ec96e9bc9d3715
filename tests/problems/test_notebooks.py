"""The notebooks of the manual run without a warning. Each asserts its own answer."""

import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs" / "notebooks"
each_notebook = pytest.mark.parametrize("name", ["first_plate", "cad_part", "fit_to_measurements"])


@each_notebook
def test_a_notebook_is_stored_without_outputs(name):
    notebook = json.loads((FOLDER / f"{name}.ipynb").read_text(encoding="utf-8"))
    assert notebook["metadata"]["kernelspec"]["name"] == "python3"
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook["cells"])


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_without_a_warning(name, kernel, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    if name == "cad_part" and not os.environ.get("RBFPDE_REQUIRE_CAD"):
        pytest.importorskip("OCP", exc_type=ImportError)
    shutil.copy(FOLDER / "bracket.step", tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, kernel_name=kernel, timeout=600).execute(cwd=str(tmp_path))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    cards = [output for output in outputs if output.output_type == "execute_result"]
    assert sum("text/html" in card.data for card in cards) >= 2
    assert any("image/png" in output.get("data", {}) for output in outputs)
