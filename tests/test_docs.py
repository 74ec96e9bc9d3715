import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rbfpde as rp

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = ("tutorial.md", "equations.md", "geometry.md")


def copy_bracket():
    """The manual's part stands for the user's own."""
    if not os.environ.get("RBFPDE_REQUIRE_CAD"):
        pytest.importorskip("OCP", exc_type=ImportError)
    shutil.copy(ROOT / "docs" / "notebooks" / "bracket.step", ".")


def blocks(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=name_of(p), marks=[pytest.mark.slow] * (p.name not in QUICK))
        for p in PAGES
        if blocks(p)
    ],
)
def test_the_code_runs_and_does_something(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "bracket.step" in "".join(blocks(page)):
        copy_bracket()
    namespace = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    assert namespace["rp"] is rp


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(((?!https?:)[^)#\s]+\.[a-z]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", ["reference.md", "api.rst"])
def test_the_reference_names_all_that_is_public(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    names = [*rp.__all__, *rp.mechanics.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []
    assert all(getattr(rp, name) is not None for name in rp.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("index", [1, 2], ids=["scikit-fem", "FiPy"])
def test_other_libraries_solve_the_same_problem(index, capsys):
    exec(blocks(ROOT / "docs" / "from_finite_elements.md")[index], {})
    assert float(capsys.readouterr().out.strip("[] \n")) == pytest.approx(18.2538, abs=0.01)


@pytest.mark.slow
@pytest.mark.skipif("RBFPDE_FENICS" not in os.environ, reason="RBFPDE_FENICS names no Python with DOLFINx")
def test_fenics_solves_the_same_problem():
    (code,) = blocks(ROOT / "docs" / "from_finite_elements.md", "py")
    printed = subprocess.check_output([os.environ["RBFPDE_FENICS"], "-c", code], text=True)
    assert float(printed) == pytest.approx(18.2538, abs=0.01)


@pytest.mark.slow
def test_a_page_of_the_site_shows_a_plot_as_its_picture_alone(kernel, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONSTARTUP", str(ROOT / "docs" / "_site" / "kernel_start.py"))
    cell = nbformat.v4.new_code_cell("import rbfpde as rp\nrp.Disk((0, 0), 1).plot()")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.NotebookClient(notebook, kernel_name=kernel).execute(cwd=str(tmp_path))
    assert ["image/png" in output.data for output in notebook.cells[0].outputs] == [True]
    assert (tmp_path / "bracket.step").exists()
