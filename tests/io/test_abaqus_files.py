import numpy as np
import pytest

import rbfpde as rp

NODES = "*Node, nset=Nall\n1, 0., 0.\n2, 1., 0.\n3, 2., 0.\n4, 2., 1.\n5, 1., 1.\n6, 0., 1.\n"
ELEMENTS = "*Element, type=CPS4R\n1, 1, 2, 5, 6\n2, 2, 3, 4, 5\n"
CAE = f"""*Heading
** Job name: Job-1
*Part, name=Plate
{NODES}{ELEMENTS}*Nset, nset=Set-1, generate
 1, 6, 1
*Elset, elset=Set-1, generate
 1, 2, 1
*Solid Section, elset=Set-1, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Instance, name=Plate-2, part=Plate
 1., 1., 0.
 1., 1., 0., 1., 1., 1., 90.
*End Instance
*Node
 1, 7., 7., 0.
*Nset, nset="Fixed end", instance=Plate-1
 3, 4
*Elset, elset="Fixed end", instance=Plate-1
 2,
*Elset, elset=_Load_S2, internal, instance=Plate-2
 2,
*Surface, type=ELEMENT, name=Load
_Load_S2, S2
*End Assembly
*Step
*Node Output
U
*End Step
"""


def test_an_assembly_as_cae_writes_it(read_as):
    domain = read_as("job.inp", CAE.replace("\n", "\r\n"))
    assert domain.measure == pytest.approx(4)
    assert domain.contains([(0.5, 2.9), (1.5, 1.5)]).tolist() == [True, False]
    assert set(domain.boundary_names) == {"Fixed end", "Load", "boundary"}
    assert set(domain.region_names) == {"Plate-1.Set-1", "Plate-2.Set-1"}


def test_a_cut_off_part_or_assembly_is_refused(read_as, cuts_are_refused):
    cuts_are_refused("cut.inp", CAE, spare=len(CAE) - CAE.index("*End Part"))
    with pytest.raises(rp.GeometryError, match="cut off"):
        read_as("cut.inp", CAE[: CAE.index("*Instance, name=Plate-2")])


def test_a_cut_among_plain_elements_is_refused(read_as):
    nodes = "".join(f"{i + 1}, {i // 2}, {i % 2}\n" for i in range(20))
    with pytest.raises(rp.GeometryError, match="cut off"):
        read_as("cut.inp", f"*NODE\n{nodes}*ELEMENT, TYPE=CPE4\n1, 1, 3, 4, 2\n")


def test_sets_of_every_kind(read_as):
    sets = """*ELEMENT, TYPE=T2D2, ELSET=inlet
3, 1, 6
*ELSET, ELSET=soft
1
*ELSET, ELSET=hard
2
*ELSET, ELSET=both
SOFT, hard
*NSET, NSET=corner
3
*NSET, NSET=right
corner, 4
*SURFACE, NAME=top, TYPE=NODE
4
5
6
*SURFACE, NAME=skin
both,
"""
    domain = read_as("sets.inp", NODES + ELEMENTS + sets)
    assert set(domain.region_names) == {"soft", "hard"}
    assert set(domain.boundary_names) == {"inlet", "right", "top", "skin"}


def test_a_quadratic_brick_over_two_lines(read_as):
    corners = np.array([(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]])
    edges = [(i + k, (i + 1) % 4 + k) for k in (0, 4) for i in range(4)] + [(i, i + 4) for i in range(4)]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    nodes = "".join(f"{i},{x:.3E},{y},{z}\n".replace("E", "D") for i, (x, y, z) in enumerate(points, 1))
    cell = ",".join(map(str, range(1, 21))).replace("15,", "15,\n")
    text = f"*node\n{nodes}*element,\n type=C3D20R\n7,{cell}\n*surface,name=lid\n7,S2\n"
    domain = read_as("brick.inp", text)
    assert (domain.measure, set(domain.boundary_names)) == (pytest.approx(6), {"lid", "boundary"})


def test_included_files(tmp_path, read_as):
    (tmp_path / "nodes.inp").write_text(NODES)
    assert read_as("job.inp", f"*INCLUDE, INPUT=nodes.inp\n{ELEMENTS}").measure == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NODES + ELEMENTS.replace("CPS4R", "U1"), "type U1"),
        (NODES + ELEMENTS + "*NGEN\n1, 9\n", "NGEN"),
        (NODES + ELEMENTS + "*NSET, NSET=a, GENERATE\n1, 900000000000\n", "limit"),
        (NODES.replace("2, 1., 0.", "2, 1.O, 0.") + ELEMENTS, "'1.o'"),
        ("*INCLUDE, INPUT=bad.inp\n", "includes itself"),
        ("*INCLUDE, INPUT=../mesh.inp\n", "not in its folder"),
    ],
)
def test_refusals_name_the_cause(read_as, text, cause):
    with pytest.raises(rp.GeometryError, match=rf"bad\.inp: .*{cause}"):
        read_as("bad.inp", text)
