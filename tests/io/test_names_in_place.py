"""Names must lie on the right sides, with outward normals, and regions on the right cells."""

import numpy as np
import pytest

import rbfpde as rp
from rbfpde.io.vtk import write_vtk

SQUARE = [(0, 0), (1, 0), (1, 2), (0, 2)]
BRICK = [(x, y, z) for z in (0, 3) for x, y in SQUARE]


def area_vector(domain, name):
    """The integral of the outward normal over a boundary."""
    partition = domain._partition()
    patches = [i for i, patch in enumerate(partition.patches) if name in patch.names]
    faces = np.flatnonzero(np.isin(partition.face_patches, patches))
    rules = partition.face_rules(faces, np.full(len(faces), 2))
    return rules.weights @ rules.normals


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    ("kind", "points", "expected"),
    [
        ("CPE4", SQUARE, [(0, -1), (2, 0), (0, 1), (-2, 0)]),
        ("C3D8", BRICK, [(0, 0, -2), (0, 0, 2), (0, -3, 0), (6, 0, 0), (0, 3, 0), (-6, 0, 0)]),
        ("C3D4", np.vstack([np.zeros(3), np.eye(3)]), [(0, 0, -0.5), (0, -0.5, 0), (0.5,) * 3, (-0.5, 0, 0)]),
    ],
)
def test_the_faces_of_abaqus_elements(read_as, kind, points, expected, mirror):
    flip = np.array([mirror, 1, 1][: len(points[0])])
    lines = ["*NODE", *(",".join(map(str, [i, *point * flip])) for i, point in enumerate(points, 1))]
    lines += [f"*ELEMENT, TYPE={kind}", ",".join(map(str, [1, *range(1, len(points) + 1)]))]
    lines += [f"*SURFACE, NAME=side{i}\n1, S{i + 1}" for i in range(len(expected))]
    domain = read_as("cell.inp", "\n".join([*lines, "*NSET, NSET=by nodes", "1, 2, 3"]))
    for i, vector in enumerate(expected):
        np.testing.assert_allclose(area_vector(domain, f"side{i}"), vector * flip, atol=1e-12)
    if kind != "C3D8":
        by_nodes = np.sum(expected[: 2 if kind == "CPE4" else 1], axis=0)
        np.testing.assert_allclose(area_vector(domain, "by nodes"), by_nodes * flip, atol=1e-12)


def test_regions_lie_on_their_cells(tmp_path):
    write_vtk(tmp_path / "a.vtu", SQUARE, [(0, 1, 2), (0, 2, 3)], {}, {"mat_id": [8, 3]})
    domain = rp.read_domain(tmp_path / "a.vtu")
    partition = domain._partition()
    regions = partition.regions[partition.locate(np.array([(0.9, 0.1), (0.1, 1.9)]))]
    assert [domain.region_names[region] for region in regions] == ["8", "3"]


def test_a_crack_keeps_both_its_faces(read_as):
    nodes = "1,0,0\n2,1,0\n3,1,1\n4,-1,1\n5,-1,-1\n6,1,-1\n7,1,0\n"
    cells = "".join(f"{i},1,{i + 1},{i + 2}\n" for i in range(1, 6))
    sets = "*NSET,NSET=upper\n1,2\n*NSET,NSET=lower\n1,7\n"
    domain = read_as("crack.inp", f"*NODE\n{nodes}*ELEMENT,TYPE=CPS3\n{cells}{sets}")
    np.testing.assert_allclose(area_vector(domain, "upper"), (0, -1), atol=1e-12)
    np.testing.assert_allclose(area_vector(domain, "lower"), (0, 1), atol=1e-12)
