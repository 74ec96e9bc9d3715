from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

from rbfpde.io.vtk import write_pvd, write_pvtu, write_vtk

READERS = {
    ".vtk": vtkUnstructuredGridReader,
    ".vtu": vtkXMLUnstructuredGridReader,
    ".pvtu": vtkXMLPUnstructuredGridReader,
}
TRIANGLE = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])


@pytest.fixture(params=[".vtu", ".vtk"])
def path(request, tmp_path):
    return tmp_path / f"grid{request.param}"


def read(path):
    reader = READERS[path.suffix]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def arrays(data):
    return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}


@pytest.mark.parametrize(
    ("dim", "measure", "size"), [(1, "Length", 1), (2, "Area", 1 / 2), (3, "Volume", 1 / 6)]
)
def test_vtk_reads_cells_vectors_and_tensors(path, dim, measure, size):
    points = np.vstack([np.zeros(dim), np.eye(dim)])
    tensor = np.random.default_rng(0).random((dim + 1, dim, dim))
    both_windings = [list(range(dim + 1)), [1, 0, *range(2, dim + 1)]]
    write_vtk(path, points, both_windings, {"v": 2 * points, "s": tensor}, {"c": [0.5, np.nan]}, time=0.1)
    grid = read(path)
    padded = np.pad(points, ((0, 0), (0, 3 - dim)))
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetPoints().GetData()), padded)
    np.testing.assert_array_equal(arrays(grid.GetPointData())["v"], 2 * padded)
    np.testing.assert_array_equal(arrays(grid.GetPointData())["s"].reshape(-1, 3, 3)[:, :dim, :dim], tensor)
    np.testing.assert_array_equal(arrays(grid.GetCellData())["c"], [0.5, np.nan])
    assert arrays(grid.GetFieldData())["TimeValue"] == [0.1]
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    np.testing.assert_allclose(arrays(sizes.GetOutput().GetCellData())[measure], size)


def test_every_type_of_number_is_kept(path):
    data = {kind: np.array([1, 0, 1], dtype=kind) for kind in ("bool", "uint8", "int32", "int64", "float32")}
    write_vtk(path, *TRIANGLE, data | {"p": np.full(3, 3 - 4j)})
    parts = {"p_real": [3] * 3, "p_imag": [-4] * 3, "p_magnitude": [5] * 3}
    np.testing.assert_equal(arrays(read(path).GetPointData()), data | parts)


def test_names_stay_as_they_are(path):
    names = ['a<b & "c">', "von Mises", " x ", "温度 é", "5%20", "it's", "a\tb\nc", "METADATA", "NULL_ARRAY"]
    data = {name: np.full(3, float(i)) for i, name in enumerate(names)}
    write_vtk(path, *TRIANGLE, data)
    np.testing.assert_equal(arrays(read(path).GetPointData()), data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"u": [1, 2]}, "3 rows"),
        ({"": [1, 2, 3]}, "name"),
        ({"u": ["a", "b", "c"]}, "numbers"),
        ({"u": [1j] * 3, "u_real": [1] * 3}, "Rename"),
    ],
)
def test_bad_data_writes_nothing(path, data, cause):
    with pytest.raises(ValueError, match=cause):
        write_vtk(path, *TRIANGLE, data)
    assert not list(path.parent.iterdir())


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"grid\.png.*\.vtu or \.vtk"):
        write_vtk(tmp_path / "grid.png", *TRIANGLE, {})


def test_a_series_holds_exact_times_and_names(tmp_path):
    entries = [(0.0, "a & b/0.vtu"), (np.float64(1 / 3), "a & b/1.vtu")]
    write_pvd(tmp_path / "run.pvd", entries)
    steps = ElementTree.parse(tmp_path / "run.pvd").findall("Collection/DataSet")
    assert [(float(step.get("timestep")), step.get("file")) for step in steps] == entries


def test_pieces_join_even_if_one_is_empty(tmp_path):
    points, cells = TRIANGLE
    write_vtk(tmp_path / "0.vtu", points, cells, {"v <": points}, {"rank": [0]})
    write_vtk(tmp_path / "1.vtu", points[:0], cells[:0], {"v <": points[:0]}, {"rank": cells[:0, 0]})
    write_vtk(tmp_path / "2.vtu", points + 1, cells, {"v <": points + 1}, {"rank": [2]})
    write_pvtu(tmp_path / "all.pvtu", ["0.vtu", "1.vtu", "2.vtu"], 2, {"v <": points}, {"rank": [0]})
    grid = read(tmp_path / "all.pvtu")
    np.testing.assert_array_equal(arrays(grid.GetPointData())["v <"][:, :2], np.vstack([points, points + 1]))
    np.testing.assert_array_equal(arrays(grid.GetCellData())["rank"], [0, 2])
