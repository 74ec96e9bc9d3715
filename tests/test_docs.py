import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rbfpde as rp

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "tutorial.md", "equations.md", "geometry.md")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name not in QUICK))
        for p in PAGES
        if blocks(p)
    ],
)
def test_the_code_runs_and_does_something(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    assert namespace["rp"] is rp


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(((?!https?:)[^)#\s]+\.[a-z]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [
        name for name in rp.__all__ if getattr(rp, name) is None or not re.search(rf"\b{name}\b", text)
    ] == []
