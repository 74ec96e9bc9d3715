"""VTK itself writes these files, and gives the places of its cells' nodes."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkGenericCell, vtkUnstructuredGrid
from vtkmodules.vtkFiltersSources import vtkCubeSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

import rbfpde as rp
from rbfpde.io.vtk import write_vtk

SQUARES = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)], dtype=float)
TRIANGLES = np.array([(0, 1, 4), (0, 4, 5), (1, 2, 3), (1, 3, 4)])
WAYS = [
    *((".vtk", {"FileType": kind, "FileVersion": version}) for kind in (1, 2) for version in (42, 51)),
    (".vtu", {"DataMode": 0}),
    *(
        (
            ".vtu",
            {"DataMode": mode, "EncodeAppendedData": base64, "CompressorType": packing, "HeaderType": bits},
        )
        for mode, base64 in ((1, 1), (2, 1), (2, 0))
        for packing, bits in ((0, 32), (0, 64), (1, 32), (1, 64), (3, 32))
    ),
    (".vtu", {"ByteOrder": 0, "BlockSize": 16}),
]


def grid_of(points, cells, **cell_data):
    grid, holder = vtkUnstructuredGrid(), vtkPoints()
    holder.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - len(points[0])))).astype(float), deep=True))
    grid.SetPoints(holder)
    for code, nodes in cells:
        grid.InsertNextCell(code, len(nodes), list(nodes))
    for name, values in cell_data.items():
        array = numpy_to_vtk(np.array(values), deep=True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    return grid


def write(path, data, **settings):
    writers = {".vtk": vtkDataSetWriter, ".vtu": vtkXMLUnstructuredGridWriter, ".vtp": vtkXMLPolyDataWriter}
    writer = writers[path.suffix]()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


@pytest.mark.parametrize(("suffix", "settings"), WAYS, ids=str)
def test_every_encoding_with_groups_among_other_data(tmp_path, suffix, settings):
    cells = [(5, (0, 1, 4)), (5, (0, 5, 4)), (9, (1, 2, 3, 4)), (3, (0, 5)), (1, (0,))]
    data = {"vtkOriginalCellIds": range(5), "T": [0.5] * 5, "v": np.ones((5, 3)), "mat_id": [0, 0, 2, 7, 9]}
    grid = grid_of(SQUARES, cells, **data)
    grid.GetCellData().SetActiveScalars("T")
    grid.GetCellData().SetActiveVectors("v")
    grid.GetPoints().GetData().GetRange(-1)  # leaves metadata in the file
    note = vtkStringArray()
    note.SetName("a note")
    note.InsertNextValue("two words")
    grid.GetFieldData().AddArray(note)
    domain = rp.read_domain(write(tmp_path / f"grid{suffix}", grid, **settings))
    assert domain.measure == pytest.approx(2)
    assert (set(domain.region_names), set(domain.boundary_names)) == ({"0", "2"}, {"7", "boundary"})


@pytest.mark.parametrize(("suffix", "settings"), WAYS[::3], ids=str)
def test_a_cut_off_file_is_refused(tmp_path, cuts_are_refused, suffix, settings):
    path = write(tmp_path / f"grid{suffix}", grid_of(SQUARES, [(5, cell) for cell in TRIANGLES]), **settings)
    cuts_are_refused(f"cut{suffix}", path.read_bytes(), spare=32 if suffix == ".vtu" else 4)


def reference_cell(code):
    cell = vtkGenericCell()
    cell.SetCellType(code)
    points = np.array(cell.GetParametricCoords()).reshape(-1, 3)[: cell.GetNumberOfPoints()]
    return points, cell.GetCellDimension()


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    ("code", "measure"),
    [(code, 1) for code in (3, 8, 9, 11, 12)] + [(5, 1 / 2), (13, 1 / 2), (10, 1 / 6), (14, 1 / 3)],
)
def test_straight_cells(tmp_path, code, measure, mirror):
    points, dim = reference_cell(code)
    domain = rp.read_domain(write(tmp_path / "a.vtu", grid_of(mirror * points, [(code, range(len(points)))])))
    assert (domain.dim, domain.measure) == (dim, pytest.approx(measure))


@pytest.mark.parametrize(
    ("code", "measure", "moment"),
    [
        (22, 1 / 2, 1 / 6),
        (23, 1, 1 / 2),
        (28, 1, 1 / 2),
        (24, 1 / 6, 1 / 24),
        (26, 1 / 2, 1 / 6),
        (32, 1 / 2, 1 / 6),
    ]
    + [(code, 1, 1 / 2) for code in (25, 29)],
)
def test_curved_cells(tmp_path, code, measure, moment):
    """The map (x, y) -> (x, y + x y / 5 + x^2 / 4) has the Jacobian 1 + x / 5; ``moment`` is that of x."""
    points, _ = reference_cell(code)
    x, y, _ = points.T
    y += x * y / 5 + x**2 / 4
    domain = rp.read_domain(write(tmp_path / "a.vtk", grid_of(points, [(code, range(len(points)))])))
    assert domain.measure == pytest.approx(measure + moment / 5, rel=1e-6)
    assert not domain.contains([0.9, 0.19, 0.01][: domain.dim])
    assert domain.contains([0.5, 0.08, 0.1][: domain.dim])


def test_a_hexahedron_collapsed_to_a_wedge(tmp_path):
    grid = grid_of(reference_cell(13)[0], [(12, (0, 1, 2, 2, 3, 4, 5, 5))])
    assert rp.read_domain(write(tmp_path / "a.vtu", grid)).measure == pytest.approx(1 / 2)


def test_a_concave_polygon(tmp_path):
    grid = grid_of(np.array([(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1), (0, 0)]), [(7, range(7))])
    assert rp.read_domain(write(tmp_path / "a.vtu", grid)).measure == pytest.approx(3)


@pytest.mark.parametrize("suffix", [".vtk", ".vtp"])
def test_closed_polygonal_data_is_a_solid(tmp_path, suffix):
    cube = vtkCubeSource()
    cube.SetXLength(3)
    cube.Update()
    assert rp.read_domain(write(tmp_path / f"a{suffix}", cube.GetOutput())).measure == pytest.approx(3)


@pytest.mark.parametrize("suffix", [".vtk", ".vtu"])
def test_cells_written_one_by_one_are_joined(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_vtk(
        path, SQUARES[TRIANGLES.ravel()], np.arange(12).reshape(4, 3), {}, {"neighborhood": [0, 0, 1, 1]}
    )
    domain = rp.read_domain(path)
    assert (domain.measure, domain.region_names) == (pytest.approx(2), ())


def test_two_solid_materials(tmp_path):
    cube = reference_cell(12)[0]
    cells = [(12, range(8)), (12, range(8, 16)), (9, range(4))]
    grid = grid_of(np.vstack([cube, cube + np.eye(3)[0]]), cells, material=[1, 2, 3])
    domain = rp.read_domain(write(tmp_path / "a.vtu", grid))
    assert (domain.measure, set(domain.region_names)) == (pytest.approx(2), {"1", "2"})
    assert set(domain.boundary_names) == {"3", "boundary"}


@pytest.mark.parametrize("code", [9, 12])
@pytest.mark.parametrize("shift", [0.25, 0.75, 1], ids=["nested", "overlapping", "touching"])
def test_bodies_that_were_meshed_apart_are_refused(tmp_path, code, shift):
    cell, dim = reference_cell(code)
    other = cell / 2 + [shift, 0.2, 0.2 * (dim == 3)]
    cells = [(code, range(len(cell))), (code, range(len(cell), 2 * len(cell)))]
    with pytest.raises(rp.GeometryError, match="overlap, or touch without matching"):
        rp.read_domain(write(tmp_path / "a.vtu", grid_of(np.vstack([cell, other]), cells, mat_id=[1, 2])))
    other[:, 0] += 1.001 - shift
    apart = rp.read_domain(write(tmp_path / "a.vtu", grid_of(np.vstack([cell, other]), cells, mat_id=[1, 2])))
    assert apart.measure == pytest.approx(1 + 0.5**dim)


def test_tangled_cells_within_a_sound_boundary_do_no_harm(tmp_path):
    points = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -0.2)])
    grid = grid_of(points, [(5, (i, (i + 1) % 4, 4)) for i in range(4)])
    assert rp.read_domain(write(tmp_path / "a.vtu", grid)).measure == pytest.approx(1)


def test_refusals_name_the_cause(tmp_path, read_as):
    grid = grid_of(SQUARES, [(5, cell) for cell in TRIANGLES])
    with pytest.raises(rp.GeometryError, match=r"LZ4.*ZLib"):
        rp.read_domain(write(tmp_path / "a.vtu", grid, CompressorType=2))
    with pytest.raises(rp.GeometryError, match="first and second order"):
        rp.read_domain(write(tmp_path / "a.vtu", grid_of(SQUARES, [(68, range(4))])))
    with pytest.raises(rp.GeometryError, match="announces"):
        read_as(
            "a.vtk", write(tmp_path / "a.vtk", grid).read_text().replace("POINTS 6", "POINTS 60000000000")
        )
    with pytest.raises(rp.GeometryError, match="should hold"):
        read_as(
            "a.vtu", write(tmp_path / "a.vtu", grid).read_text().replace('Points="6"', 'Points="6000000000"')
        )
