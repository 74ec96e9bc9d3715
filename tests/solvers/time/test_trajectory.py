"""A run as a sequence, as files, and as a stream that can be taken up again."""

import subprocess
import sys
from pathlib import Path
from time import sleep
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from sympy import cos, exp, pi, sin
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import rbfpde as rp
from rbfpde import Eq, laplacian, t, x, y
from rbfpde.results.trajectory import files as trajectory_files

LINE, SQUARE = rp.Interval(0, 1), rp.Rectangle((0, 0), (1, 1))
u, w = rp.Field("u", LINE), rp.Field("w", SQUARE)
STRING = rp.Problem(LINE, Eq(u.diff(t, 2), laplacian(u)), {"*": Eq(u, 0)})
PLUCKED, SWING = {u: sin(pi * x), u.diff(t): 0}, sin(pi * x) * cos(pi * t)
COOLING = cos(x) * cos(y) * exp(-2 * t)


@pytest.fixture(scope="module")
def cooling():
    problem = rp.Problem(SQUARE, Eq(w.diff(t), laplacian(w)), {"*": Eq(w, COOLING)})
    return problem.evolve(COOLING, [0, 0.1, 0.3], tol=1e-4)


def series(index):
    """The time, the points and the point data of each file that an index lists."""
    for entry in ElementTree.parse(index).iter("DataSet"):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(index.parent / entry.get("file")))
        reader.Update()
        grid = reader.GetOutput()
        yield float(entry.get("timestep")), vtk_to_numpy(grid.GetPoints().GetData()), grid.GetPointData()


def test_it_is_a_sequence_of_solutions(cooling):
    assert [solution.time for solution in cooling] == cooling.times.tolist() == [0, 0.1, 0.3]
    assert (len(cooling), cooling[-2].time, cooling[np.int64(2)].time) == (3, 0.1, 0.3)
    assert cooling[::-2].times.tolist() == [0.3, 0]
    assert cooling.error_estimate == max(solution.error_estimate for solution in cooling)
    assert "3 times from 0 to 0.3" in repr(cooling)
    with pytest.raises(IndexError):
        cooling[3]
    with pytest.raises(TypeError, match="by position"):
        cooling[0.1]


def test_vtk_reads_back_each_file_of_a_series(cooling, tmp_path):
    cooling.write(tmp_path / "a & b.pvd", {"later": w + t})
    steps = list(series(tmp_path / "a & b.pvd"))
    assert [time for time, _, _ in steps] == [0, 0.1, 0.3]
    for time, points, data in steps:
        known = np.cos(points[:, 0]) * np.cos(points[:, 1]) * np.exp(-2 * time)
        assert vtk_to_numpy(data.GetArray("w")) == pytest.approx(known, abs=1e-4)
        assert vtk_to_numpy(data.GetArray("later")) == pytest.approx(known + time, abs=1e-4)
    with pytest.raises(ValueError, match="stream="):
        rp.load(tmp_path / "a & b.pvd")


def test_a_wrong_name_is_refused_before_any_work(cooling, tmp_path):
    with pytest.raises(ValueError, match=r"end in \.pvd"):
        cooling.write(tmp_path / "run.vtu")
    with pytest.raises(FileNotFoundError, match="Create it first"):
        STRING.evolve(PLUCKED, [0, 1], stream=tmp_path / "absent" / "run.pvd")
    assert not list(tmp_path.iterdir())


def test_it_is_saved_and_loaded(cooling, tmp_path):
    cooling.save(tmp_path / "run.rbf")
    loaded = rp.load(tmp_path / "run.rbf")
    assert (loaded.times.tolist(), loaded.error_estimate) == ([0, 0.1, 0.3], cooling.error_estimate)
    for old, new in zip(cooling, loaded, strict=True):
        assert new((0.2, 0.7), w + w.diff(t)) == old((0.2, 0.7), w + w.diff(t))


def test_a_file_of_the_first_release_opens(meets):
    loaded = rp.load(Path(__file__).parents[2] / "fixtures" / "trajectory_v1.rbf")
    assert loaded.times.tolist() == [0, 0.25, 1]
    meets(loaded, SWING, 1e-4)
    assert loaded[1](0.5, u.diff(t)) == pytest.approx(-np.pi / np.sqrt(2), rel=1e-4)


@pytest.mark.slow
def test_an_animation_has_a_frame_for_each_time(cooling, tmp_path):
    for trajectory in (cooling, STRING.evolve(PLUCKED, [0, 0.3, 1], tol=1e-3)):
        trajectory.animate(path=tmp_path / "run.gif")
        with Image.open(tmp_path / "run.gif") as image:
            assert image.n_frames == 3
    plt.close("all")


def test_an_animation_takes_axes_a_label_and_a_style(cooling, tmp_path):
    ax = plt.figure().add_subplot(xlim=(0.1, 0.4), ylim=(0.2, 0.3))
    cooling.animate(path=tmp_path / "run.gif", ax=ax, label="warmth", cmap="inferno", vmin=0, vmax=5)
    assert (ax.get_xlim(), ax.figure.axes[1].get_ylabel()) == ((0.1, 0.4), "warmth")
    assert (ax.collections[0].cmap.name, ax.collections[0].levels[-1]) == ("inferno", 5)
    plt.close("all")


def test_an_interrupted_stream_is_valid_and_goes_on(meets, tmp_path, monkeypatch):
    index, times, write_step = tmp_path / "run.pvd", np.linspace(0, 1.4, 8), trajectory_files.write_step

    def interrupted(path, result, *rest):
        if result.time > 0.7:
            raise KeyboardInterrupt
        write_step(path, result, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trajectory_files, "write_step", interrupted)
        STRING.evolve(PLUCKED, times, stream=index)
    assert [time for time, _, _ in series(index)] == times[:4].tolist()

    rest = STRING.evolve(rp.load(index)[-1], times[3:], stream=index)
    assert rest.times.tolist() == times[3:].tolist()
    assert [time for time, _, _ in series(index)] == times.tolist()
    meets(rp.load(index), SWING)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["0", "u**2 - swing**2"], ids=["without steps", "with steps"])
def test_a_stream_goes_on_after_its_process_is_killed(source, meets, tmp_path):
    text = f"""
import numpy as np, sympy, rbfpde as rp
line = rp.Interval(0, 1)
u, swing = rp.Field("u", line), sympy.sin(sympy.pi * rp.x) * sympy.cos(sympy.pi * rp.t)
string = rp.Problem(line, rp.Eq(u.diff(rp.t, 2) - rp.laplacian(u), {source}), {{"*": rp.Eq(u, 0)}})
string.evolve({{u: swing, u.diff(rp.t): 0}}, np.arange(5000) / 2001, stream="run.pvd")
"""
    index = tmp_path / "run.pvd"
    with subprocess.Popen([sys.executable, "-c", text], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "run" / "000020.vtu").exists():
            sleep(0.01)
        process.kill()
    written = [time for time, _, _ in series(index)]
    assert 20 <= len(written) < 5000

    STRING.evolve(rp.load(index)[-1], [written[-1], 3, 4], stream=index)
    assert [time for time, _, _ in series(index)] == [*written, 3, 4]
    meets(rp.load(index)[-5:], SWING, 1e-5)  # The second run takes its start as exact.


def test_a_steady_solution_serves_as_a_start(meets):
    sag = rp.Problem(LINE, Eq(-laplacian(u), pi**2 * sin(pi * x)), {"*": Eq(u, 0)}).solve(tol=1e-9)
    with pytest.raises(rp.ProblemError, match="u_t is missing"):
        STRING.evolve(sag, [0, 1])
    meets(STRING.evolve({u: sag, u.diff(t): 0}, [0, 1]), SWING)
