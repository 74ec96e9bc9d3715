"""Goals, and their derivatives by parameters, in problems with scalars, interfaces and tables."""

import numpy as np
import pytest
import sympy
from pytest import approx

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, side, x

BAR, SQUARE, CORE = rp.Interval(0, 1), rp.Rectangle((0, 0), (1, 1)), rp.Disk((0, 0), 1)
V0, (a, b) = rp.Unknown("V0"), sympy.symbols("a b")


def assert_honest(goal, exact, tol):
    assert abs(goal.value - exact) <= max(goal.error, 1e-13) and goal.error <= tol * abs(exact)


@pytest.mark.parametrize("charge", [3, 3 + 1j])
def test_a_floating_potential_as_a_goal(charge):
    gap = rp.Disk((0, 0), 2) - rp.Disk((0, 0), 1, name="metal")
    v, unit = rp.Field("V", gap), np.log(2) / (2 * np.pi)
    equations = [Eq(laplacian(v), 0), Eq(rp.integral(a * dn(v), on="metal"), b)]
    problem = rp.Problem(gap, equations, {"metal": Eq(v, V0), "*": Eq(v, 0)})
    goals = {"V0": V0, "power": V0 * rp.integral(dn(v), on="metal")}
    found = problem.solve(1e-5, parameters={a: 2, b: charge}, goals=goals).goals
    assert_honest(found["V0"], unit * charge / 2, 1e-5)
    assert found["V0"].gradient == approx({a: -unit * charge / 4, b: unit / 2}, rel=1e-5)
    assert found["power"].gradient == approx({a: -unit * charge**2 / 4, b: unit * charge / 2}, rel=1e-5)


def assert_alike(coupled, plain):
    """The same number, found once as an unknown and once without one."""
    assert coupled.value == approx(plain.value, rel=1e-8) and coupled.error == approx(plain.error, rel=0.2)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_an_unknown_beside_singular_corners_is_judged_as_a_flux_is(tol):
    gap = rp.Rectangle((-2, -2), (2, 2)) - rp.Rectangle((-1, -1), (1, 1), name="metal")
    v = rp.Field("V", gap)
    laplace, charge = Eq(laplacian(v), 0), rp.integral(dn(v), on="metal")
    floating = rp.Problem(gap, [laplace, Eq(charge, 1)], {"metal": Eq(v, V0), "*": Eq(v, 0)})
    held = rp.Problem(gap, laplace, {"metal": Eq(v, 1), "*": Eq(v, 0)})
    goal = floating.solve(tol, goals={"C": 1 / V0}).goals["C"]
    assert_alike(goal, held.solve(tol, goals={"C": charge}).goals["C"])
    assert goal.value == approx(10.2340925694, rel=tol)


def test_a_nonlocal_term():
    u = rp.Field("u", BAR)
    problem = rp.Problem(BAR, Eq(-laplacian(u) + a * rp.integral(u), 1), {"*": Eq(u, 0)})
    goal = problem.solve(parameters={a: 10}, goals={"middle": rp.at(0.5, u)}).goals["middle"]
    assert (goal.value, goal.gradient[a]) == approx((3 / 44, -1.5 / 22**2))


def test_a_density_that_only_its_total_fixes():
    p = rp.Field("p", BAR)
    flux = p.diff(x) + a * p
    problem = rp.Problem(BAR, [Eq(flux.diff(x), 0), Eq(rp.integral(p), b)], {"*": Eq(flux, 0)})
    goal = problem.solve(parameters={a: 2, b: 3}, goals={"end": rp.at(0, p)}).goals["end"]
    exact, values = a * b / (1 - sympy.exp(-a)), {a: 2.0, b: 3.0}
    assert_honest(goal, float(exact.subs(values)), 1e-6)
    assert goal.gradient == approx({s: float(exact.diff(s).subs(values)) for s in (a, b)})


def test_an_unknown_beside_a_free_constant():
    u = rp.Field("u", SQUARE)
    equations = [Eq(-laplacian(u), V0 * sympy.cos(sympy.pi * x)), Eq(rp.at((0, 0.3), u) - rp.mean(u), a)]
    goals = {"V0": V0, "side": rp.mean(u, on="right")}
    found = rp.Problem(SQUARE, equations, {"*": Eq(dn(u), 0)}).solve(parameters={a: 2}, goals=goals).goals
    assert (found["V0"].gradient[a], found["side"].gradient[a]) == approx((np.pi**2, -1))


def test_the_load_of_bratus_problem_is_level_at_its_fold():
    u, fold = rp.Field("u", BAR), 1.1868421686
    equations = [Eq(-laplacian(u), V0 * sympy.exp(u)), Eq(rp.at(0.5, u), a)]
    goal = (
        rp.Problem(BAR, equations, {"*": Eq(u, 0)})
        .solve(parameters={a: fold}, goals={"load": V0})
        .goals["load"]
    )
    assert (goal.value, goal.gradient[a]) == approx((3.513830719, 0), abs=3e-6)


def test_an_unknown_in_a_cube_is_judged_as_a_mean_is():
    cube = rp.Box((0, 0, 0), (1, 1, 1))
    u = rp.Field("u", cube)
    problem = rp.Problem(cube, [Eq(-laplacian(u), V0), Eq(rp.mean(u), a)], {"*": Eq(u, 0)})
    goal = problem.solve(parameters={a: 2}, goals={"V0": V0}).goals["V0"]
    plain = rp.Problem(cube, Eq(-laplacian(u), 1), {"*": Eq(u, 0)}).solve(goals={"V0": 2 / rp.mean(u)})
    assert_alike(goal, plain.goals["V0"])
    assert goal.gradient[a] == approx(goal.value / 2)


def test_the_derivative_by_a_contact_conductance():
    cable = rp.Regions({"a": CORE, "b": rp.Disk((0, 0), 2) - CORE})
    u = rp.Field("u", cable)
    contact = {("a", "b"): Eq(side(-dn(u), "a"), a * (side(u, "a") - side(u, "b")))}
    heating = Eq(-laplacian(u), cable.piecewise({"a": 1, "b": 0}))
    problem = rp.Problem(cable, heating, {"*": Eq(u, 0)}, interfaces=contact)
    goal = problem.solve(1e-8, parameters={a: 4}, goals={"middle": rp.at((0, 0), u)}).goals["middle"]
    assert (goal.value, goal.gradient[a]) == approx((3 / 8 + np.log(2) / 2, -1 / 32))


def test_the_derivative_by_the_scale_of_a_table():
    u, k = rp.Field("u", BAR), rp.table([0, 0.5, 2], [1, 2, 2])
    problem = rp.Problem(BAR, Eq(-div(a * k(u) * grad(u)), 8e6), {"*": Eq(u, 0)})
    goal = problem.solve(1e-5, parameters={a: 1e6}, goals={"middle": rp.at(0.5, u)}).goals["middle"]
    assert (goal.value, 1e6 * goal.gradient[a]) == approx((0.625, -0.5), rel=1e-4)


def test_a_table_of_a_parameter_and_of_a_quantity():
    u, k = rp.Field("u", BAR), rp.table([0, 1], [0, 8])
    problem = rp.Problem(BAR, Eq(-laplacian(u), k(a)), {"*": Eq(u, 0)})
    goal = problem.solve(parameters={a: 0.5}, goals={"cost": k(rp.at(0.5, u))}).goals["cost"]
    assert (goal.value, goal.gradient[a]) == approx((4, 8))


def test_the_drop_across_a_contact_as_a_goal():
    cable = rp.Regions({"a": CORE, "b": rp.Disk((0, 0), 2) - CORE})
    u = rp.Field("u", cable)
    drop = side(u, "a") - side(u, "b")
    contact = {("a", "b"): Eq(side(-dn(u), "a"), a * drop)}
    problem = rp.Problem(cable, Eq(-laplacian(u), 1), {"*": Eq(u, 0)}, interfaces=contact)
    goals = {"drop": rp.mean(drop, on=("a", "b")), "flux": rp.integral(1 + side(dn(u), "b"), on=("a", "b"))}
    found = problem.solve(parameters={a: 4}, goals=goals).goals
    assert (found["drop"].value, found["drop"].gradient[a]) == approx((1 / 8, -1 / 32))
    assert found["flux"].value == approx(np.pi)
    for wrong in (rp.mean(drop**2, on=("a", "b")), rp.at((1, 0), drop), rp.mean(side(u, "c"), on=("a", "b"))):
        with pytest.raises(rp.ProblemError, match="one of their sides only"):
            problem.solve(parameters={a: 4}, goals={"wrong": wrong})


def test_a_goal_with_a_foreign_unknown_is_refused():
    u = rp.Field("u", BAR)
    with pytest.raises(rp.ProblemError, match="V0, which is no unknown"):
        rp.Problem(BAR, Eq(laplacian(u), 1), {"*": Eq(u, 0)}).solve(goals={"V0": V0})
