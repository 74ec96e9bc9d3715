import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

import rbfpde as rp
from rbfpde import x, y, z


def color_at(ax, point):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform(point).astype(int)
    return pixels[len(pixels) - 1 - row, column] / 255


def assert_shows(ax, point, value):
    assert_allclose(color_at(ax, point), ax.collections[0].to_rgba(value), atol=0.06)


def test_a_curve(rod):
    ax = plt.subplots()[1]
    assert rod.solution.plot(ax=ax) is ax
    xs, values = ax.lines[0].get_data()
    assert (xs[0], xs[-1]) == (0, 2)
    assert_allclose(values, np.sin(3 * xs) + xs, atol=1e-7)


def test_a_complex_curve_has_both_parts(wave):
    real, imaginary = wave.solution.plot().lines
    assert (real.get_label(), imaginary.get_label()) == ("Re u", "Im u")
    assert_allclose(imaginary.get_ydata(), np.sin(5 * imaginary.get_xdata()), atol=1e-7)


def test_contours_have_the_right_colors_and_an_open_hole(plate):
    ax = plate.solution.plot()
    assert_shows(ax, (1.7, 0.5), np.exp(1.7) * np.sin(0.5) + 1.7**2)
    assert_allclose(color_at(ax, (1, 0.5)), 1)


def test_a_spike_does_not_take_all_the_colors(plate):
    contours = plate.solution.plot((x**2 + y**2 + 1e-12) ** -0.25).collections[0]
    assert contours.extend == "max"
    assert 3 < contours.levels[-1] < 10


def test_vectors_and_complex_values_show_a_labelled_magnitude(flow):
    solution, w, _ = flow
    ax = solution.plot(w)
    (arrows,) = (item for item in ax.collections if isinstance(item, Quiver))
    assert np.all(1e3 * abs(arrows.V) < arrows.U)
    assert ax.figure.axes[1].get_ylabel() == "|w|"
    ax = solution.plot(3 * x + 4 * sympy.I * x)
    assert ax.figure.axes[1].get_ylabel().startswith("|")
    assert_shows(ax, (1.5, 0.5), 7.5)


@pytest.mark.slow
def test_constants_jumps_and_gaps(wire):
    assert_shows(wire.solution.plot(0), (0.5, 0), 0)
    ax = wire.solution.plot(wire.domain.piecewise({"core": 5, "coat": 1}))
    assert_shows(ax, (0.9, 0), 5)
    assert_shows(ax, (1.1, 0), 1)
    assert_allclose(color_at(wire.solution.plot(sympy.sqrt(x)), (-0.5, 0)), 1)


@pytest.mark.slow
def test_a_solid_shows_its_surface(block):
    ax = block.solution.plot(z)
    assert ax.name == "3d"
    assert_allclose(ax.collections[0].get_clim(), (0, 1), atol=1e-9)


@pytest.mark.parametrize("height", [0, 0.37])
def test_a_slice(block, height):
    ax = block.solution.plot(slice=sympy.Eq(z, height))
    assert_shows(ax, (0.8, 0.5), 0.4 + height**2 + 0.8**3)
    assert_allclose(color_at(ax, (0, 0)), 1)


def test_an_oblique_slice_has_the_right_area(block):
    view = block.solution._canvas.view(rp.Eq(x + y, 1))
    a, b, c = view.points[view.simplices.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(np.sqrt(2))


def test_errors_and_neighborhoods(rod, plate, block):
    result = plate.solution._result
    assert set(plate.solution.plot_error().collections[0].get_array()) == set(result.errors)
    assert set(plate.solution.plot_neighborhoods().collections[0].get_array()) == set(
        result.approximation.orders
    )
    bars = rod.solution.plot_neighborhoods().collections[0].get_segments()
    assert sum(np.ptp(bar[:, 0]) for bar in bars) == pytest.approx(2)
    assert rod.solution.plot_error().get_yscale() == "log"
    assert block.solution.plot_neighborhoods().name == "3d"
    assert block.solution.plot_error(slice=sympy.Eq(y, 0)).get_ylabel() == "z"


def test_bad_requests(plate, block):
    faults = {
        "3D axes": lambda: block.solution.plot(ax=plt.subplots()[1]),
        "equation of a plane": lambda: block.solution.plot(slice=sympy.Eq(x**2, y)),
        "does not pass": lambda: block.solution.plot(slice=sympy.Eq(z, 4)),
        "is 2D": lambda: plate.solution.plot(slice=sympy.Eq(x, 1)),
        "Matplotlib axes": lambda: plate.solution.plot(plate.u, "ax"),
        "nothing to draw": lambda: plate.solution.plot(sympy.sqrt(-1 - x)),
    }
    for message, request in faults.items():
        with pytest.raises(rp.ProblemError, match=message):
            request()


def test_a_label_and_matplotlibs_keywords(plate, rod, block):
    ax = plate.solution.plot(label=r"$\theta$", cmap="inferno", vmin=1, vmax=3)
    assert ax.figure.axes[1].get_ylabel() == r"$\theta$" and ax.figure.axes[1].yaxis.label.get_parse_math()
    assert ax.collections[0].cmap.name == "inferno" and ax.collections[0].get_clim() == (1, 3)
    assert_shows(ax, (1.8, 0.8), 3)
    assert plate.solution.plot(levels=[0, 1, 5]).collections[0].levels.tolist() == [0, 1, 5]
    assert_shows(plate.solution.plot(plate.u + 1, norm="log"), (1.5, 0.5), np.exp(1.5) * np.sin(0.5) + 3.25)
    ax = rod.solution.plot(label=r"$\nonsense$", color="red")
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == r"$\nonsense$" and ax.lines[0].get_color() == "red"
    facets = block.solution.plot(cmap="magma", vmax=9, edgecolor="k").collections[0]
    assert facets.cmap.name == "magma" and facets.get_clim()[1] == 9


def test_a_deformed_shape_carries_its_values(plate, block):
    ax = plate.solution.plot(deform=(0, x))
    assert ax.get_ylim() == pytest.approx((0, 3))
    assert_shows(ax, (1.5, 2), np.exp(1.5) * np.sin(0.5) + 2.25)
    assert block.solution.plot(deform=(0, 0, z)).get_zlim() == pytest.approx((0, 2), abs=0.1)


def test_stream_lines_follow_the_flow(flow):
    solution, w, p = flow
    for lines in (True, w):
        segments = solution.plot(p, streamlines=lines).collections[-1].get_segments()
        assert sum(np.ptp(segment[:, 0]) for segment in segments) > 10
        assert max(np.ptp(segment[:, 1]) for segment in segments) < 1e-3


def test_keywords_that_do_not_fit_are_refused(plate, rod, block):
    for case, keywords, message in [
        (plate, {"deform": plate.u}, "vector of 2"),
        (plate, {"streamlines": True}, "vector of 2"),
        (plate, {"streamlines": (x, y), "deform": (x, y)}, "one of the two"),
        (rod, {"deform": rod.u}, "2D or 3D"),
        (block, {"streamlines": (x, y, z)}, "slice="),
    ]:
        with pytest.raises(rp.ProblemError, match=message):
            case.solution.plot(**keywords)


@pytest.mark.parametrize("size", [(80, 20, 2), (2, 80, 20), (1, 1, 1e-3), (10, 1, 1), (80, 20, 40)])
def test_the_tick_labels_of_a_thin_solid_do_not_overlap(size):
    ax = rp.Box((0, 0, 0), size).plot()
    ax.figure.canvas.draw()
    for axis, width in zip((ax.xaxis, ax.yaxis, ax.zaxis), size, strict=True):
        shown = [tick.label1 for tick in axis.get_major_ticks() if 0 <= tick.get_loc() <= width]
        boxes = [label.get_window_extent() for label in shown]
        assert boxes or f"{axis.axis_name} from 0 to {width:g}" in ax.texts[-1].get_text()
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("limit", [30, 23])
def test_the_labels_of_a_short_colour_bar_lie_in_its_range_and_apart(limit):
    strip = rp.Rectangle((0, 0), (6, 1))
    u = rp.Field("u", strip)
    solution = rp.Problem(strip, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, 10 * x - 30)}).solve()
    figure, axes = plt.subplots(2, figsize=(8, 5), layout="constrained")
    solution.plot(ax=axes[0], vmin=-limit, vmax=limit)
    figure.canvas.draw()
    assert abs(figure.axes[-1].get_yticks()).max() <= limit
    boxes = [label.get_window_extent() for label in figure.axes[-1].get_yticklabels()]
    assert len(boxes) > 1
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_small_electrode_is_no_spike():
    air = rp.Rectangle((-100, 0), (100, 100)) - rp.Disk((0, 1), 0.5, name="wire")
    v = rp.Field("v", air)
    problem = rp.Problem(air, rp.Eq(rp.laplacian(v), 0), {"wire": rp.Eq(v, 1), "*": rp.Eq(v, 0)})
    assert problem.solve(tol=1e-2).plot().collections[0].levels[-1] == pytest.approx(1, abs=0.1)


def test_axes_keep_the_ticks_and_the_scale_that_their_owner_gave(plate):
    ax = plt.figure().add_subplot(xticks=[0.25], yscale="symlog")
    assert plate.solution.plot(ax=ax).get_xticks().tolist() == [0.25]
    assert ax.get_yscale() == "symlog"
