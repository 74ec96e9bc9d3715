"""STEP files, which the tests make with OpenCASCADE, and shapes in memory."""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde.io.cad import solids
from rbfpde.io.cad.topology import parts_of
from rbfpde.mechanics import stress

if not os.environ.get("RBFPDE_REQUIRE_CAD"):
    pytest.importorskip("OCP", exc_type=ImportError)

from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepBuilderAPI import BRepBuilderAPI_NurbsConvert
from OCP.BRepFilletAPI import BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeBox,
    BRepPrimAPI_MakeCone,
    BRepPrimAPI_MakeCylinder,
    BRepPrimAPI_MakeSphere,
    BRepPrimAPI_MakeTorus,
)
from OCP.gp import gp_Ax1, gp_Ax2, gp_Dir, gp_Pnt, gp_Trsf, gp_Vec
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS_Compound
from OCP.XCAFDoc import XCAFDoc_DocumentTool


def box(low, high):
    return BRepPrimAPI_MakeBox(gp_Pnt(*low), gp_Pnt(*high)).Shape()


def rod(radius, height, base=(0, 0, 0), turn=0.0):
    axes = gp_Ax2(gp_Pnt(*base), gp_Dir(0, 0, 1), gp_Dir(np.cos(turn), np.sin(turn), 0))
    return BRepPrimAPI_MakeCylinder(axes, radius, height).Shape()


def cut(first, second):
    return BRepAlgoAPI_Cut(first, second).Shape()


def placed(offset=(0, 0, 0), angle=0.0):
    move = gp_Trsf()
    move.SetRotation(gp_Ax1(gp_Pnt(), gp_Dir(1, 2, 3)), angle)
    move.SetTranslationPart(gp_Vec(*offset))
    return TopLoc_Location(move)


def together(*shapes):
    whole, builder = TopoDS_Compound(), BRep_Builder()
    builder.MakeCompound(whole)
    for shape in shapes:
        builder.Add(whole, shape)
    return whole


def rounded_cube():
    fillet = BRepFilletAPI_MakeFillet(cube := box((0, 0, 0), (4, 4, 4)))
    for edge in parts_of(cube, "Edge"):
        fillet.Add(1.0, edge)
    return fillet.Shape()


def tube():
    return cut(rod(2, 1), rod(1, 1))


def step_text(folder, parts):
    """The file of an assembly. Each part is a name, a shape, and the places of its copies."""
    document = TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    tool = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())
    root = tool.NewShape()
    for name, shape, *locations in parts:
        label = tool.AddShape(shape, False)
        TDataStd_Name.Set_s(label, TCollection_ExtendedString(name, True))
        for location in locations or [placed()]:
            tool.AddComponent(root, label, location)
    tool.UpdateAssemblies()
    writer = STEPCAFControl_Writer()
    writer.Transfer(document)
    writer.Write(str(folder / "made.step"))
    return (folder / "made.step").read_text(encoding="utf-8")


@pytest.fixture
def in_process(monkeypatch):
    """Spares each reading the second that a process of its own takes to start."""
    monkeypatch.setattr(solids, "isolated", lambda function, *arguments, **limits: function(*arguments))


@pytest.mark.parametrize(
    ("make", "volume", "faces"),
    [
        (tube, 3 * np.pi, 4),
        (lambda: tube().Moved(placed((1000, 200, -30), 0.7)), 3 * np.pi, 4),
        (lambda: BRepBuilderAPI_NurbsConvert(tube()).Shape(), 3 * np.pi, 4),
        (lambda: BRepPrimAPI_MakeSphere(2).Shape(), 32 * np.pi / 3, 1),
        (lambda: BRepPrimAPI_MakeCone(1, 0, 3).Shape(), np.pi, 2),
        (lambda: BRepPrimAPI_MakeTorus(3, 1).Shape(), 6 * np.pi**2, 1),
        (rounded_cube, 8 + 24 + 6 * np.pi + 4 * np.pi / 3, 26),
        (lambda: cut(rod(10, 5), rod(9.995, 5, turn=0.1)), 5 * np.pi * (100 - 9.995**2), 4),
    ],
    ids=["tube", "turned", "splines", "ball", "cone", "torus", "fillets", "foil"],
)
def test_curved_solids_have_their_volume_and_no_sharp_seams(make, volume, faces):
    domain = rp.read_domain(make())
    assert domain.measure == pytest.approx(volume, rel=2e-5)
    assert domain.boundary_names == (*(f"face{k + 1}" for k in range(faces)), "boundary")
    assert domain.region_names == ()
    assert all(len(crease.patches) == 2 for crease in domain._partition().whole.creases)


def test_the_facets_straddle_each_face_and_flat_faces_stay():
    """The total volume is matched on purpose, so this looks at each face alone."""
    shell = rp.read_domain(tube(), facets_per_turn=24)._shells[0]
    faces = sorted(shell.by_label(), key=lambda face: (len(face), face.areas.sum()))
    assert [len(face) for face in faces[:3]] == [1, 1, 24] and len(faces[3].edges) == 4 * len(faces[3]) < 128
    assert sorted(abs(face.planes[0, 3]) for face in faces[:2]) == pytest.approx([0, 1], abs=1e-14)
    sections = [abs(face.areas @ face.planes[:, 3]) / 2 for face in faces[2:]]
    assert sections == pytest.approx([np.pi, 4 * np.pi], rel=1e-4)


def test_points_of_the_true_faces_are_inside_also_when_loaded(tmp_path):
    domain = rp.read_domain(tube(), facets_per_turn=32).scale(2)
    angles = np.linspace(0, 6, 50)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    points, beyond = (np.vstack([a * ring, b * ring]) + np.array([0, 0, 1]) for a, b in ((2, 4), (1.9, 4.1)))
    assert domain.contains(points).all() and not domain.contains(beyond).any()
    assert not domain.contains((3, 0, 2.001))
    u = rp.Field("u", domain)
    problem = rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, rp.x)})
    problem.solve(tol=1e-2, neighborhoods=4, order=3).save(tmp_path / "a.rbf")
    solution = rp.load(tmp_path / "a.rbf")
    assert solution(points) == pytest.approx(points[:, 0], abs=1e-5)
    assert np.isnan(solution(beyond)).all()


def test_an_assembly_has_its_names_places_and_units(tmp_path, in_process):
    pin, holes = rod(1, 2), together(rod(1, 2, (2, 2, 0)), rod(1, 2, (6, 2, 0)))
    parts = [
        ("Gehäuse", cut(box((0, 0, 0), (8, 4, 2)), holes)),
        ("pin", pin, placed((2, 2, 0)), placed((6, 2, 0))),
    ]
    text = step_text(tmp_path, parts).replace("ADVANCED_FACE(''", "ADVANCED_FACE('inlet'", 1)
    (tmp_path / "a.STP").write_text(text, encoding="utf-16")
    domain = rp.read_domain(tmp_path / "a.STP", units="cm")
    assert domain.region_names == ("Gehäuse", "pin_1", "pin_2")
    assert [shell.volume for shell in domain._shells] == pytest.approx(
        np.array([64 - 4 * np.pi, 2 * np.pi, 2 * np.pi]) / 1e3
    )
    assert domain.boundary_at((0, 0.2, 0.1)) == "inlet"
    assert len(domain.boundary_names) == 10 + 1
    interfaces = [facets.areas.sum() for _, front, facets in domain._surface[0] if front >= 0]
    assert interfaces == pytest.approx([0.04 * np.pi] * 2, rel=1e-3)
    (tmp_path / "m.step").write_text(text.replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT($,.METRE.)"), "utf-8")
    assert rp.read_domain(tmp_path / "m.step", "m").measure == pytest.approx(64)


def test_the_smaller_solid_keeps_an_overlap():
    with pytest.warns(UserWarning, match="overlap: 'solid2' and 'solid1'"):
        domain = rp.read_domain(together(box((0, 0, 0), (4, 4, 1)), rod(1, 2, (2, 2, 0))))
    assert [shell.volume for shell in domain._shells] == pytest.approx([16 - np.pi, 2 * np.pi])


def test_facets_that_cross_are_refined_or_warned_of(recwarn):
    """The two walls of the foil have their seams at different places."""
    foil = cut(rod(10, 5), rod(9.9995, 5, turn=0.1))
    assert rp.read_domain(foil).measure == pytest.approx(5 * np.pi * (100 - 9.9995**2)) and not recwarn
    bearing = together(cut(box((-2, -2, 0), (2, 2, 1)), rod(1.0005, 1)), rod(1, 2, turn=0.1))
    with pytest.warns(UserWarning, match=r"Faces touch near \(.*well above 32") as caught:
        rp.read_domain(bearing, facets_per_turn=32)
    assert caught[0].filename == __file__


def test_a_labelled_shape_in_memory_is_left_as_it_is():
    """build123d's shapes have these attributes."""
    shapes = box((0, 0, 0), (1, 1, 1)), box((1, 0, 0), (2, 1, 0.5))
    children = [SimpleNamespace(wrapped=shape, label=name) for shape, name in zip(shapes, "ab", strict=True)]
    whole = SimpleNamespace(wrapped=together(*shapes).Moved(placed((5, 0, 0))), children=children)
    domain = rp.read_domain(whole)
    assert domain.region_names == ("a", "b") and domain.contains((6.9, 0.5, 0.4))
    assert BRep_Tool.Triangulation_s(next(parts_of(shapes[0], "Face")), TopLoc_Location()) is None


def test_faulty_files_name_their_fault(tmp_path, read_as, cuts_are_refused, in_process):
    text = step_text(tmp_path, [("tube", tube())])
    cuts_are_refused("cut.step", text, 3)
    with pytest.raises(rp.GeometryError, match=r"#\d+ is used but not defined"):
        read_as("a.step", re.sub(r"#\d+ = FACE_BOUND.*\n", "", text, count=1))
    with pytest.raises(rp.GeometryError, match=r"surfaces \(4 faces\) but no solid"):
        read_as("a.step", step_text(tmp_path, [("skin", together(*parts_of(tube(), "Face")))]))
    with pytest.raises(rp.GeometryError, match="no solid"):
        read_as(
            "a.step",
            text[: text.index("DATA;")] + "DATA;\n#1 = DIRECTION('',(1.,0.,0.));\nENDSEC;\nEND-ISO-10303-21;",
        )
    with pytest.raises(rp.GeometryError, match=r"no solid|gap between faces"):
        read_as("a.step", re.sub(r"(CLOSED_SHELL\('',\()#\d+,", r"\1", text))
    with pytest.raises(rp.GeometryError, match="not a STEP file"):
        read_as("a.step", "solid cube\nendsolid\n")


def test_bad_settings_and_a_missing_extra(tmp_path, monkeypatch):
    with pytest.raises(rp.GeometryError, match=r"units must be one of.*'mm'"):
        rp.read_domain(tube(), units="furlong")
    with pytest.raises(rp.GeometryError, match="from 16 to 1024"):
        rp.read_domain(tube(), facets_per_turn=4)
    with pytest.raises(TypeError, match="path"):
        rp.read_domain(3)
    step_text(tmp_path, [("tube", tube())])
    monkeypatch.setattr(solids, "find_spec", lambda name: None)
    with pytest.raises(rp.GeometryError, match=r'pip install "rbfpde\[cad\]"'):
        rp.read_domain(tmp_path / "made.step")


@pytest.mark.slow
def test_heat_crosses_the_joint_of_an_assembly(tmp_path, capfd):
    step_text(tmp_path, [("copper", rod(1, 1)), ("steel", rod(1, 2, (0, 0, 1), turn=0.3))])
    capfd.readouterr()
    bar = rp.read_domain(tmp_path / "made.step")
    assert capfd.readouterr() == ("", "")
    heat, k = rp.Field("T", bar), bar.piecewise({"copper": 8, "steel": 1})
    hot, cold = bar.boundary_at((0, 0, 0)), bar.boundary_at((0, 0, 3))
    ends = {hot: rp.Eq(heat, 17), cold: rp.Eq(heat, 0), "*": rp.Eq(rp.dn(heat), 0)}
    solution = rp.Problem(bar, rp.Eq(rp.div(k * rp.grad(heat)), 0), ends).solve()
    assert solution([(0.3, 0.2, 0.5), (0, 0, 1), (1, 0, 2)]) == pytest.approx([16.5, 16, 8], rel=1e-3)
    assert solution.integrate(k * rp.dn(heat), hot) == pytest.approx(8 * np.pi, rel=1e-3)


@pytest.mark.slow
def test_the_stress_at_a_round_hole_is_kirschs(tmp_path, in_process):
    """A quarter of the plate. Its outer sides carry the stresses of the infinite one."""
    step_text(tmp_path, [("plate", cut(box((0, 0, 0), (8, 8, 0.5)), rod(1, 3, (0, 0, -1))))])
    plate = rp.read_domain(tmp_path / "made.step")
    w, x, y = rp.VectorField("w", plate), rp.x, rp.y
    sigma, square = stress(w, 1, 0), x**2 + y**2
    airy = y**2 / 2 - sympy.log(square) / 4 + (2 - 1 / square) * (x**2 - y**2) / square / 4
    exact = sympy.Matrix(
        [[airy.diff(y, 2), -airy.diff(x, y), 0], [-airy.diff(x, y), airy.diff(x, 2), 0], [0, 0, 0]]
    )
    load, at = sigma * rp.normal(plate), plate.boundary_at
    boundary = {
        (at((8, 4, 0.2)), at((4, 8, 0.2))): rp.Eq(load, exact * rp.normal(plate)),
        "*": rp.Eq(load, 0),
    }
    for axis, point in enumerate([(0, 4, 0.2), (4, 0, 0.2), (4, 4, 0)]):
        boundary[at(point)] = [rp.Eq(w[k] if k == axis else load[k], 0) for k in range(3)]
    solution = rp.Problem(plate, rp.Eq(rp.div(sigma), 0), boundary).solve(tol=1e-5)
    assert solution([(0, 1, 0.25), (0.02, 0.9998, 0.1)], sigma[0, 0]) == pytest.approx([3, 3], rel=1e-2)


@pytest.mark.slow
def test_a_peak_on_a_curved_face_is_not_refined_into_the_seams_of_its_facets(in_process):
    """Flow past a cylinder, whose largest speed is 2. On the facets it is unbounded."""

    def peak(facets, tol):
        shape = cut(box((0, 0, 0), (4, 4, 0.5)), rod(1, 3, (0, 0, -1)))
        plate, x, y = rp.read_domain(shape, facets_per_turn=facets), rp.x, rp.y
        u, at = rp.Field("u", plate), plate.boundary_at
        held = at((4, 2, 0.25)), at((2, 4, 0.25)), at((0, 2, 0.25))
        boundary = {held: rp.Eq(u, x + x / (x**2 + y**2)), "*": rp.Eq(rp.dn(u), 0)}
        goals = {"speed": rp.maximum(rp.grad(u).norm(), on=at((0.7, 0.7, 0.25)))}
        return rp.Problem(plate, rp.Eq(rp.laplacian(u), 0), boundary).solve(tol, goals=goals).goals["speed"]

    with pytest.warns(rp.AccuracyWarning, match="128 flat facets.*facets_per_turn=1024"):
        coarse = peak(128, 2e-2)
    assert not coarse.converged and abs(coarse.value - 2) < coarse.error < 0.2
    fine = peak(512, 1e-2)
    assert fine.converged and abs(fine.value - 2) < fine.error


@pytest.mark.slow
def test_the_estimate_holds_the_error_of_the_facets():
    def solve(facets, tol):
        domain = rp.read_domain(tube(), facets_per_turn=facets)
        u = rp.Field("u", domain)
        walls = {domain.boundary_at((r, 0, 0.5)): rp.Eq(u, r - 1) for r in (1, 2)}
        problem = rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {**walls, "*": rp.Eq(rp.dn(u), 0)})
        return problem.solve(tol=tol)

    points = np.random.default_rng(0).uniform((-2, -2, 0), (2, 2, 1), (4000, 3))
    radii = np.hypot(*points.T[:2])
    points, exact = points[abs(radii - 1.5) < 0.5], np.log2(radii[abs(radii - 1.5) < 0.5])
    with pytest.warns(rp.AccuracyWarning, match=r"flat facets.*16 to a turn.*facets_per_turn=\d+"):
        coarse = solve(16, 2e-3)
    for solution in (coarse, solve(None, 1e-3)):
        error = np.sqrt(np.mean((solution(points) - exact) ** 2) / np.mean(exact**2))
        assert error < 1.5 * solution.error_estimate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "volume", "faces"),
    [
        ("featuretype.STEP", 190447.7, 96),
        ("screw.step", 3788.274, 10),
        ("so100_horn.step", 578.9955, 6),
        ("so101_plate.step", 9093.306, 37),
        ("so101_upper_arm.step", 117417, 326),
    ],
)
def test_real_parts(real_parts, in_process, name, volume, faces):
    domain = rp.read_domain(Path(real_parts, name))
    seams = [crease.angle for crease in domain._partition().whole.creases if len(crease.patches) == 1]
    assert seams == []
    assert domain.measure == pytest.approx(volume, rel=1e-5)
    assert len(domain.boundary_names) == faces + 1
