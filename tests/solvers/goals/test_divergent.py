"""An integral or a peak that is infinite where the boundary values jump is never given as a number."""

import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, x, y, z

SQUARE = rp.Rectangle((0, 0), (1, 1))
u = rp.Field("u", SQUARE)
LID = {"top": Eq(u, 1), "*": Eq(u, 0)}


def solved(problem, infinite, finite, place, tol=1e-3, **settings):
    """Each of ``infinite`` must be reported, and each of ``finite`` must converge to its given value."""
    goals = {f"infinite {k}": goal for k, goal in enumerate(infinite)}
    with pytest.warns(rp.AccuracyWarning) as caught:
        solution = problem.solve(tol=tol, goals=goals | {str(g): g for g in finite}, **settings)
    for name in goals:
        goal = solution.goals[name]
        assert np.isinf(goal.value).any() and not goal.converged, name
        assert (
            caught.pop(rp.AccuracyWarning)
            .message.args[0]
            .count(f"jump in the prescribed boundary values at {place}")
        )
    for goal, exact in finite.items():
        assert solution.goals[str(goal)].converged, goal
        if exact is not None:
            assert solution.goals[str(goal)].value == pytest.approx(
                exact, rel=3 * tol, abs=0 if exact else tol
            )
    return solution


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_the_flux_and_the_energy_beside_a_jump_are_infinite_and_the_rest_is_not(tol):
    odd = np.arange(1, 40, 2) * np.pi
    infinite = [rp.integral(dn(u), on="top"), rp.integral(grad(u).dot(grad(u))), rp.mean(u.diff(y), on="top")]
    infinite.append(rp.integral(u.diff(x, 2) ** 2))
    finite = {
        rp.integral(1 + rp.laplacian(u)): 1,
        rp.at((0.5, 0.5), u): 0.25,
        rp.mean(u): 0.25,
        rp.integral(u.diff(y)): 1,
        rp.integral(dn(u), on="bottom"): -np.sum(8 / (odd * np.sinh(odd))),
        rp.integral(dn(u), on="*"): 0,
        sum(rp.integral(dn(u), on=side) for side in ("top", "left", "right")): np.sum(
            8 / (odd * np.sinh(odd))
        ),
        rp.integral(sympy.sin(sympy.pi * x) * dn(u), on="top"): 2 / np.tanh(np.pi),
    }
    solved(rp.Problem(SQUARE, Eq(rp.laplacian(u), 0), LID), infinite, finite, "(", tol)


def test_the_slope_at_a_jump_has_no_peak():
    infinite = [rp.maximum(grad(u).norm()), rp.minimum(dn(u), on="left"), rp.at((0, 1), u.diff(x))]
    odd = np.arange(1, 40, 2)
    steepest = np.sum(4 * (-1) ** (odd // 2) / np.sinh(odd * np.pi))
    finite = {rp.minimum(dn(u), on="bottom"): -steepest, rp.at((0.5, 0), u.diff(y)): steepest}
    solved(rp.Problem(SQUARE, Eq(rp.laplacian(u), 0), LID), infinite, finite, "(")


def test_a_small_jump_on_a_high_level_counts_and_the_right_end_is_named():
    boundary = {"top": Eq(u, 300 + 0.1 * x), "*": Eq(u, 300)}
    finite = {rp.integral(dn(u), on="left"): None}
    solved(
        rp.Problem(SQUARE, Eq(rp.laplacian(u), 0), boundary), [rp.integral(dn(u), on="top")], finite, "(1, 1)"
    )


@pytest.mark.parametrize(
    "top", [sympy.sin(sympy.pi * x), sympy.sin(3.1415926 * x), (x * (1 - x)) ** 0.75], ids=str
)
def test_values_that_meet_have_a_finite_flux(top):
    problem = rp.Problem(SQUARE, Eq(rp.laplacian(u), 0), {"top": Eq(u, top), "*": Eq(u, 0)})
    assert problem.solve(tol=1e-2, goals={"flux": rp.integral(dn(u), on="top")}).converged


@pytest.mark.parametrize("piecewise", [False, True])
def test_a_jump_on_a_smooth_boundary(piecewise):
    step = {"*": Eq(u, sympy.Piecewise((1, y > 0), (0, True)))}
    boundary = step if piecewise else {y > 0: Eq(u, 1), "*": Eq(u, 0)}
    problem = rp.Problem(rp.Disk((0, 0), 1), Eq(rp.laplacian(u), 0), boundary)
    # The flux is 1 / (pi sin(angle)).
    finite = {rp.integral(dn(u), on=y > 0.5): 2 / np.pi * np.log(2 + 3**0.5)}
    solved(problem, [rp.integral(dn(u), on=(y > 0) & (x > 0))], finite, "(1, 0)", 1e-2)


def test_fluxes_cancel_across_unlike_materials_but_slopes_do_not():
    parts = rp.Regions({"a": rp.Rectangle((-1, 0), (0, 1)), "b": rp.Rectangle((0, 0), (1, 1))})
    k, anisotropy = 1e-11 * parts.piecewise({"a": 1, "b": 1.2}), sympy.Matrix([[2, 0.5], [0.5, 1]])
    flux, floor = k * anisotropy * grad(u), sympy.Eq(y, 0)
    boundary = {floor & (x < 0): Eq(u, 1), floor & (x > 0): Eq(u, 0), "*": Eq(flux.dot(rp.normal(parts)), 0)}
    finite = {rp.integral(flux.dot(rp.normal(parts)), on=floor): 0}
    solved(
        rp.Problem(parts, Eq(div(flux), 0), boundary), [rp.integral(dn(u), on=floor)], finite, "(0, 0)", 1e-2
    )


def test_an_insulating_sheet_between_the_two_values_keeps_the_flux_finite():
    shapes = {"a": ((-2, -1), (0, 0)), "b": ((0, -1), (2, 0)), "c": ((-2, -2), (2, -1))}
    soil = rp.Regions({name: rp.Rectangle(*corners) for name, corners in shapes.items()})
    up, down = sympy.Eq(y, 0) & (x < 0), sympy.Eq(y, 0) & (x > 0)
    boundary = {up: Eq(u, 1), down: Eq(u, 0), "*": Eq(dn(u), 0)}
    problem = rp.Problem(soil, Eq(rp.laplacian(u), 0), boundary, interfaces={("a", "b"): Eq(dn(u), 0)})
    assert problem.solve(tol=1e-2, goals={"flow": rp.integral(dn(u), on=up)}).converged


def test_a_conductivity_that_depends_on_the_field():
    flux = (1 + u**2) * dn(u)
    problem = rp.Problem(SQUARE, Eq(div((1 + u**2) * grad(u)), 0), LID)
    odd = np.arange(1, 40, 2) * np.pi
    finite = {rp.integral(flux, on="bottom"): -4 / 3 * np.sum(8 / (odd * np.sinh(odd)))}
    solved(problem, [rp.integral(flux, on="top")], finite, "(", 1e-2)


@pytest.mark.parametrize("reynolds", [0, pytest.param(50, marks=pytest.mark.slow)])
def test_the_force_on_the_lid_of_a_cavity(reynolds):
    v, p, n = rp.VectorField("v", SQUARE), rp.Field("p", SQUARE), rp.normal(SQUARE)
    viscous = grad(v) + grad(v).T
    equations = [Eq(reynolds * grad(v) * v, rp.laplacian(v) - grad(p)), Eq(div(v), 0)]
    problem = rp.Problem(SQUARE, equations, {"top": Eq(v, (1, 0)), "*": Eq(v, 0)})
    finite = {rp.integral((viscous * n)[0], on="bottom"): None, rp.integral(v.dot(v)): None}
    solved(problem, [rp.integral(viscous * n - p * n, on="top")], finite, "(", 1e-2)


@pytest.mark.parametrize(
    "solid", [rp.Box((0, 0, 0), (1, 1, 1)), rp.Cylinder((0, 0, 0), (0, 0, 1), 1)], ids=["box", "can"]
)
@pytest.mark.slow
def test_an_edge_of_a_solid(solid):
    T = rp.Field("T", solid)
    problem = rp.Problem(solid, Eq(rp.laplacian(T), 0), {z >= 1: Eq(T, 1), "*": Eq(T, 0)})
    infinite = [rp.integral(dn(T), on=z >= 1), rp.integral(grad(T).dot(grad(T)))]
    solved(problem, infinite, {rp.mean(T): None, rp.integral(dn(T), on="*"): None}, "(", 5e-2)


def test_values_that_meet_on_a_curved_edge_have_a_finite_flux():
    can = rp.Cylinder((0, 0, 0), (0, 0, 1), 1)
    T = rp.Field("T", can)
    problem = rp.Problem(can, Eq(rp.laplacian(T), 0), {z >= 1: Eq(T, 1 - x**2 - y**2), "*": Eq(T, 0)})
    assert problem.solve(tol=2e-2, goals={"flux": rp.integral(dn(T), on=z >= 1)}).converged
