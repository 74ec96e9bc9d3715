"""What a notebook shows."""

import base64
import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde.display import outline

NAME = '<script>"a"</script> $b$ & c'


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(shown._repr_html_())
        assert "script" not in self.tags and not plt.get_fignums()

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            data = base64.b64decode(dict(attributes)["src"].partition(",")[2])
            self.pictures.append(plt.imread(io.BytesIO(data)))

    def handle_data(self, data):
        self.text += data

    @property
    def has_a_picture(self):
        return len(self.pictures) == 1 and np.mean(np.ptp(self.pictures[0][..., :3], axis=2) > 0.1) > 0.002


@pytest.fixture(autouse=True)
def no_figures():
    plt.close("all")


@pytest.mark.parametrize(
    "domain",
    [rp.Interval(0, 1, name=NAME), rp.Disk((0, 0), 1, name=NAME), rp.Box((0, 0, 0), (1, 2, 1), name=NAME)],
    ids=["1D", "2D", "3D"],
)
def test_a_domain_a_problem_and_a_solution_keep_names_as_text(domain):
    u = rp.Field("<script>u", domain)
    problem = rp.Problem(domain, rp.Eq(-rp.laplacian(u), 0.25), {NAME: sympy.Eq(u, 0)})
    assert NAME in Page(domain).text and Page(domain).has_a_picture
    assert f"on {NAME}" in Page(problem).text and "= 0.25$" in Page(problem).text
    solution = problem.solve(tol=1e-2, goals={NAME: rp.mean(u)})
    page = Page(solution)
    assert NAME in page.text and f"{solution.error_estimate:.1e}" in page.text and page.has_a_picture


def test_a_spectrum_a_trajectory_and_a_missed_tolerance():
    line = rp.Interval(0, 1)
    u, k = rp.Field("u", line), sympy.Symbol("k")
    held = {"*": rp.Eq(u, 0)}
    page = Page(rp.Problem(line, rp.Eq(-u.diff(rp.x, 2), k * u), held).eigen(k, 3))
    assert "9.869604" in page.text and page.has_a_picture
    run = rp.Problem(line, rp.Eq(u.diff(rp.t), u.diff(rp.x, 2) + 1), held).evolve({u: 0}, [0, 0.5], tol=1e-3)
    assert "from 0 to 0.5" in Page(run).text and Page(run).has_a_picture
    assert "without steps" in Page(run[:0]).text
    with pytest.warns(rp.AccuracyWarning):
        rough = rp.Problem(line, rp.Eq(u.diff(rp.x, 2), sympy.exp(9 * rp.x)), held).solve(
            neighborhoods=1, order=3
        )
    assert "NOT converged" in Page(rough).text and "refinement is off" in Page(rough).text


def test_a_large_surface_is_sketched_and_a_long_formula_is_left_out(monkeypatch):
    ball = rp.Ball((0, 0, 0), 1, name=NAME)
    monkeypatch.setattr(outline, "MOST_TRIANGLES", 500)
    monkeypatch.setattr(type(ball), "plot", None)
    assert Page(ball).has_a_picture
    line = rp.Interval(0, 1)
    u, series = rp.Field("u", line), sum(sympy.sin(k * rp.x) for k in range(200))
    assert "too long" in Page(rp.Problem(line, rp.Eq(u.diff(rp.x, 2), series), {"*": rp.Eq(u, 0)})).text


@pytest.mark.slow
def test_in_a_real_kernel_the_bar_shows_and_leaves_nothing(kernel):
    import nbclient
    import nbformat

    source = """
import rbfpde as rp
disk = rp.Disk((0, 0), 1)
u = rp.Field("u", disk)
rp.Problem(disk, rp.Eq(rp.laplacian(u), 1), {"*": rp.Eq(u, 0)}).solve(progress=True)
"""
    seen = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            seen.append(str(message["content"].get("data")))
            return super().process_message(message, *rest)

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    bar, result = Client(notebook, kernel_name=kernel, timeout=300).execute().cells[0].outputs
    assert any("<progress" in data for data in seen) and bar.data == {"text/plain": ""}
    assert "<img" in result.data["text/html"]
