"""The PyVista view, drawn off screen and driven by simulated clicks."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rbfpde as rp

pytestmark = pytest.mark.slow
BLOCK = rp.Box((0, 0, 0), (2, 1, 1))


@pytest.fixture(autouse=True)
def drawing(can_draw):
    if not can_draw:
        pytest.skip("needs OSMesa")


def click(plotter, column, row):
    interactor = plotter.iren.interactor
    interactor.SetEventPosition(int(column), int(row))
    interactor.MouseMoveEvent()
    interactor.LeftButtonPressEvent()
    interactor.LeftButtonReleaseEvent()


def name_at(plotter, point):
    plotter.renderer.SetWorldPoint(*point, 1)
    plotter.renderer.WorldToDisplay()
    click(plotter, *plotter.renderer.GetDisplayPoint()[:2])
    return plotter.actors["boundary"].GetText(4)


def test_a_click_tells_the_name_of_a_boundary(tmp_path):
    plotter = BLOCK.show(screenshot=tmp_path / "block.png")
    assert [name_at(plotter, point) for point in [(1, 0.5, 1), (2, 0.5, 0.5), (1, 1, 0.5)]] == [
        "top",
        "right",
        "back",
    ]
    assert np.mean(np.ptp(plt.imread(tmp_path / "block.png")[..., :3], axis=2) > 0.05) > 0.1
    plotter.close()
    plotter = rp.Rectangle((0, 0), (2, 1)).show(screenshot=tmp_path / "plate.png")
    assert name_at(plotter, (0.4, 0, 0)) == "bottom"
    plotter.close()


def test_a_solution_is_coloured_and_can_be_sliced(tmp_path):
    u = rp.Field("u", BLOCK)
    solution = rp.Problem(BLOCK, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, 3 * rp.x)}).solve()
    plotter = solution.show(label="heat", screenshot=tmp_path / "u.png")
    mapper = plotter.scalar_bars._scalar_bar_mappers["heat"][0]
    assert mapper.scalar_range == pytest.approx((0, 6), abs=1e-6)
    assert name_at(plotter, (1, 0.5, 1)) == "top"
    for end in (1, 2):
        click(plotter, 20, 20)
        assert mapper.dataset.bounds[:2] == pytest.approx((0, end))
        assert mapper.scalar_range == pytest.approx((0, 6), abs=1e-6)
    plotter.close()


def test_a_notebook_shows_the_view_once(kernel, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYVISTA_JUPYTER_BACKEND", "static")
    cell = nbformat.v4.new_code_cell("import rbfpde as rp\nrp.Box((0, 0, 0), (2, 1, 1)).show()")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.NotebookClient(notebook, kernel_name=kernel).execute(cwd=str(tmp_path))
    shown = [output.data for output in notebook.cells[0].outputs if "data" in output]
    assert len(shown) == 1 and "image/png" in shown[0]
