import numpy as np
import pytest
from sympy import DiracDelta, Matrix, cos, exp, eye, pi, sin

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, x, y
from rbfpde.mechanics import stress

SQUARE = rp.Rectangle((0, 0), (1, 1))
u, v, p = (rp.Field(name, SQUARE) for name in "uvp")
w, n = rp.VectorField("w", SQUARE), rp.normal(SQUARE)
SIGMA = stress(w, 2e11, 0.3, "stress")


@pytest.mark.parametrize("projected", [True, False])
def test_slip_on_slanted_sides(projected, largest_error):
    ring = rp.Disk((0, 0), 2, name="outer") - rp.Disk((0, 0), 1, name="inner")
    sector = ring & rp.Polygon([(0, 0), (5, 1), (1, 5)], names="cut")
    traction = SIGMA * n
    shear = traction - traction.dot(n) * n if projected else traction.dot(Matrix([-n[1], n[0]]))
    boundary = {
        "inner": Eq(traction, -3e6 * n),
        "outer": Eq(traction, 0),
        "cut": [Eq(w.dot(n), 0), Eq(shear, 0)],
    }
    lame = 1e6 / 2e11 * (0.7 + 1.3 * 4 / (x**2 + y**2)) * Matrix([x, y])
    assert largest_error(rp.Problem(sector, Eq(div(SIGMA), 0), boundary).solve(), w - lame) < 2e-10


@pytest.mark.parametrize("angle", [0, 1e-7, 0.3])
@pytest.mark.parametrize("dim", [2, 3])
def test_rollers_on_sides_that_face_along_an_axis_or_nearly(dim, angle):
    """The projected traction has a component that cancels there, which must not count as a condition."""
    bar = (rp.Rectangle if dim == 2 else rp.Box)((0, 0, 0)[:dim], (2, 1, 1)[:dim]).rotate(angle)
    w, n = rp.VectorField("w", bar), rp.normal(bar)
    sigma = stress(w, 2.1e11, 0.3, "stress" if dim == 2 else None)
    traction = sigma * n
    rollers = [Eq(w.dot(n), 0), Eq(traction - traction.dot(n) * n, 0)]
    boundary = {("left", "bottom", "front")[:dim]: rollers, "right": Eq(traction, 2.1e11 * n)}
    solution = rp.Problem(bar, Eq(div(sigma), 0), boundary | {"*": Eq(traction, 0)}).solve()
    along = np.array([np.cos(angle), np.sin(angle), 0])[:dim]
    assert solution(2 * along) == pytest.approx(2 * along, abs=1e-10)


@pytest.mark.parametrize(("dim", "angle"), [(2, 0), (2, 0.3), (3, 0.3)])
def test_a_slipping_wall_leaves_the_level_of_the_pressure_free(dim, angle):
    box = (rp.Rectangle if dim == 2 else rp.Box)((0, 0, 0)[:dim], (2, 1, 1)[:dim]).rotate(angle)
    w, p, n = rp.VectorField("w", box), rp.Field("p", box), rp.normal(box)
    sigma, friction = 0.37 * (grad(w) + grad(w).T) - p * eye(dim), 1.3
    traction, along = sigma * n, Matrix([np.cos(angle), np.sin(angle), 0][:dim])
    couette = (along[0] * y - along[1] * x + 0.37 / friction) * along
    slipping = [Eq(w.dot(n), 0), Eq(traction - traction.dot(n) * n, -friction * w)]
    boundary = {"bottom" if dim == 2 else "front": slipping, "*": Eq(w, couette)}
    solution = rp.Problem(box, [Eq(div(sigma), 0), Eq(div(w), 0)], boundary).solve(neighborhoods=4, order=3)
    assert solution.integrate((w - couette).dot(w - couette) + p**2) < 1e-18


def test_a_free_body_has_no_rigid_motion(largest_error):
    pull = Matrix([[2e5, 0], [0, 0]])
    solution = rp.Problem(SQUARE, Eq(div(SIGMA), 0), {"*": Eq(SIGMA * n, pull * n)}).solve()
    assert largest_error(solution, 1e6 * w - Matrix([x - 0.5, -0.3 * (y - 0.5)])) < 1e-8


def test_an_unbalanced_free_body_is_refused():
    with pytest.raises(rp.ProblemError, match="imbalance"):
        rp.Problem(SQUARE, Eq(div(SIGMA), (0, 1)), {"*": Eq(SIGMA * n, 0)}).solve()


@pytest.mark.parametrize("ratio", [1.5, 4999])
def test_naviers_equations_need_no_div(ratio, largest_error):
    exact = rp.curl(sin(2 * x) * exp(y))

    def navier(e):
        return laplacian(e) + (ratio + 1) * grad(div(e), 2)

    def traction(e):
        return (grad(e, 2) + grad(e, 2).T + ratio * div(e) * eye(2)) * n

    boundary = {"left": Eq(w, exact), "*": Eq(traction(w), traction(exact))}
    assert largest_error(rp.Problem(SQUARE, Eq(navier(w), navier(exact)), boundary).solve(), w - exact) < 2e-5


def test_two_materials_in_series():
    domain = rp.Regions({"soft": SQUARE, "stiff": rp.Rectangle((1, 0), (2, 1))})
    sigma = stress(w, domain.piecewise({"soft": 1, "stiff": 1e6}), 0, "stress")
    boundary = {"left": Eq(w, 0), "right": Eq(sigma * n, (1, 0)), "*": Eq(sigma * n, 0)}
    solution = rp.Problem(domain, Eq(div(sigma), 0), boundary).solve()
    assert solution((2, 0.3), w) == pytest.approx([1 + 1e-6, 0], abs=1e-7)


def test_a_jumping_factor_outside_div_is_not_part_of_the_flux():
    rod = rp.Regions({"a": rp.Interval(0, 1), "b": rp.Interval(1, 2)})
    heat = rp.Field("T", rod)
    k, c = rod.piecewise({"a": 1, "b": 3}), rod.piecewise({"a": 1, "b": 100})
    boundary = {x < 1: Eq(heat, 0), "*": Eq(heat, 4)}
    for operator in (div(k * grad(heat)) / c, k * laplacian(heat)):
        assert rp.Problem(rod, Eq(operator, 0), boundary).solve()([[1.0]]) == pytest.approx(3)


def test_thermal_stress_couples_fields_of_very_different_units(largest_error):
    sigma = SIGMA - 2e11 * 1e-5 / 0.7 * u * eye(2)
    heat = 300 * exp(x) * cos(y)
    free = 3e-3 * exp(x) * Matrix([cos(y), sin(y)])
    boundary = {"left": [Eq(w, free), Eq(u, heat)], "*": [Eq(u, heat), Eq(sigma * n, 0)]}
    solution = rp.Problem(SQUARE, [Eq(1e-3 * laplacian(u), 0), Eq(div(sigma), 0)], boundary).solve()
    assert largest_error(solution, w - free) < 2e-8


@pytest.mark.parametrize("viscosity", [1e-6, 1e9])
@pytest.mark.parametrize("outlet", ["traction", "pressure", "enclosed"])
def test_poiseuille_flow(outlet, viscosity, largest_error):
    profile = Matrix([y * (1 - y), 0])
    right = {
        "traction": Eq(viscosity * dn(w) - p * n, 0),
        "pressure": [Eq(p, 0), Eq(w[1], 0)],
        "enclosed": Eq(w, profile),
    }[outlet]
    equations = [Eq(0, 7 * div(w)), Eq(viscosity * laplacian(w), grad(p))]
    solution = rp.Problem(SQUARE, equations, {"right": right, "*": Eq(w, profile)}).solve()
    assert largest_error(solution, w - profile) < 1e-9
    assert largest_error(solution, p / viscosity - (1 if outlet == "enclosed" else 2) + 2 * x) < 1e-7


def test_a_fluid_at_rest_converges(largest_error):
    equations = [Eq(grad(p) - laplacian(w), (0, -9.81)), Eq(div(w), 0)]
    solution = rp.Problem(SQUARE, equations, {"*": Eq(w, 0)}).solve()
    assert largest_error(solution, p - 9.81 * (0.5 - y)) < 1e-9


def test_inflow_without_outflow_is_refused():
    equations = [Eq(grad(p), laplacian(w)), Eq(div(w), 0)]
    with pytest.raises(rp.ProblemError, match="imbalance"):
        rp.Problem(SQUARE, equations, {"left": Eq(w, (sin(pi * y) ** 2, 0)), "*": Eq(w, 0)}).solve()


def test_stokes_by_least_squares(largest_error):
    exact = rp.curl(sin(x) * cos(2 * y))
    equations = [Eq(grad(p) - laplacian(w), grad(x * y, 2) - laplacian(exact)), Eq(div(w), 0)]
    solution = rp.Problem(SQUARE, equations, {"*": Eq(w, exact)}).solve(method="least_squares")
    assert largest_error(solution, w - exact) < 1e-5


def test_two_conditions_on_one_field_fall_back_to_least_squares(largest_error):
    exact = sin(2 * x) * exp(y)
    equations = [Eq(laplacian(u), v), Eq(laplacian(v), laplacian(laplacian(exact)))]
    solution = rp.Problem(SQUARE, equations, {"*": [Eq(u, exact), Eq(dn(u), dn(exact))]}).solve()
    assert largest_error(solution, u - exact) < 1e-5


def test_a_point_load_on_a_simply_supported_plate():
    load = DiracDelta(x - 0.5) * DiracDelta(y - 0.5)
    problem = rp.Problem(SQUARE, Eq(laplacian(laplacian(u)), load), {"*": [Eq(u, 0), Eq(dn(dn(u)), 0)]})
    odd = np.arange(1, 2000, 2.0) ** 2
    navier = 4 / np.pi**4 * np.sum(1 / (odd[:, None] + odd) ** 2)
    assert problem.solve(tol=1e-4)((0.5, 0.5)) == pytest.approx(navier, rel=2e-4)


def test_a_supported_disk_feels_poissons_ratio():
    supported = [Eq(u, 0), Eq(0.3 * laplacian(u) + 0.7 * dn(dn(u)), 0)]
    solution = rp.Problem(rp.Disk((0, 0), 1), Eq(laplacian(laplacian(u)), 64), {"*": supported}).solve()
    assert solution((0, 0)) == pytest.approx(5.3 / 1.3)


def test_free_edges_of_a_plate_work_unless_they_meet():
    def free(a, b):
        return [Eq(u.diff(a, 2) + 0.3 * u.diff(b, 2), 0), Eq(u.diff(a, 3) + 1.7 * u.diff(a, b, b), 0)]

    equation, supported = Eq(laplacian(laplacian(u)), 1), [Eq(u, 0), Eq(u.diff(x, 2), 0)]
    bridge = rp.Problem(SQUARE, equation, {("left", "right"): supported, "*": free(y, x)})
    assert bridge.solve(tol=1e-4)((0.5, 0.5)) == pytest.approx(0.01309, abs=1e-5)
    balcony = rp.Problem(
        SQUARE, equation, {"left": [Eq(u, 0), Eq(dn(u), 0)], "right": free(x, y), "*": free(y, x)}
    )
    with pytest.raises(rp.ProblemError, match="corner force"):
        balcony.solve()


def test_a_stepped_beam():
    beam = rp.Regions({"thick": rp.Interval(0, 1), "thin": rp.Interval(1, 2)})
    sag, rigidity = rp.Field("w", beam), beam.piecewise({"thick": 8, "thin": 1})
    moment = rigidity * sag.diff(x, 2)
    boundary = {x < 1: [Eq(sag, 0), Eq(dn(sag), 0)], "*": [Eq(moment, 0), Eq(moment.diff(x), -3)]}
    assert rp.Problem(beam, Eq(moment.diff(x, 2), 0), boundary).solve()([[2.0]]) == pytest.approx(7 / 8 + 1)


def test_a_point_load_on_a_beam():
    beam = rp.Interval(0, 3)
    sag = rp.Field("w", beam)
    boundary = {"left": [Eq(sag, 0), Eq(dn(sag), 0)], "right": [Eq(sag.diff(x, 2), 0), Eq(sag.diff(x, 3), 0)]}
    solution = rp.Problem(beam, Eq(5 * sag.diff(x, 4), 7 * DiracDelta(2 * x - 4)), boundary).solve()
    assert solution([[2.0]]) == pytest.approx(3.5 * 8 / 15)


@pytest.mark.parametrize("where", ["equation", "condition"])
def test_a_point_load_on_the_boundary_obeys_reciprocity(where):
    inside = DiracDelta(x - 1) * DiracDelta(y - 0.4) if where == "equation" else 0
    flux = DiracDelta(y - 0.4) if where == "condition" else 0
    boundary = {"left": Eq(u, 0), "right": Eq(3 * dn(u), flux), "*": Eq(dn(u), 0)}
    solution = rp.Problem(SQUARE, Eq(-3 * laplacian(u), inside), boundary).solve(tol=1e-4)
    assert solution.integrate(u) == pytest.approx(1 / 6, rel=1e-4)


def test_a_field_that_is_zero_but_drives_another_converges(largest_error):
    equations = [Eq(laplacian(u), v), Eq(laplacian(v), 0)]
    conditions = {"*": [Eq(u, exp(x) * sin(y)), Eq(v, 0)]}
    solution = rp.Problem(SQUARE, equations, conditions).solve(max_unknowns=2000)
    assert largest_error(solution, u - exp(x) * sin(y)) < 1e-6
    assert largest_error(solution, v) < 1e-12
