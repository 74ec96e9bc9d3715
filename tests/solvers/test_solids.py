import numpy as np
import pytest
from sympy import Matrix, cos, exp, pi, sin, sqrt

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, x, y, z
from rbfpde.mechanics import stress

CUBE = rp.Box((0, 0, 0), (1, 1, 1))
u, p, w, n = rp.Field("u", CUBE), rp.Field("p", CUBE), rp.VectorField("w", CUBE), rp.normal(CUBE)
SIGMA = stress(w, 1, 0.3)
RADIUS = sqrt(x**2 + y**2 + z**2)
slow = pytest.mark.slow


def test_a_nonlinear_problem(largest_error):
    exact = sin(x + 2 * y) * exp(z / 2)

    def operator(e):
        return div((1 + e**2) * grad(e, 3))

    boundary = {"top": Eq(dn(u), dn(exact)), "*": Eq(u, exact)}
    assert (
        largest_error(rp.Problem(CUBE, Eq(operator(u), operator(exact)), boundary).solve(), u - exact) < 1e-3
    )


@slow
def test_the_block_on_the_true_sphere(largest_error):
    block = rp.Box((-1, -1, -1), (1, 1, 1)) - rp.Ball((0, 0, 0), 0.5, name="hole")
    exact = sin(pi * x) * cos(2 * y) * exp(z)
    problem = rp.Problem(
        block, Eq(laplacian(u), laplacian(exact)), {"hole": Eq(dn(u), dn(exact)), "*": Eq(u, exact)}
    )
    assert largest_error(problem.solve(tol=1e-6), u - exact) < 1e-5


@slow
def test_lames_hollow_sphere():
    shell = rp.Ball((0, 0, 0), 2, name="outer") - rp.Ball((0, 0, 0), 1, name="inner")
    solution = rp.Problem(
        shell, Eq(div(SIGMA), 0), {"inner": Eq(SIGMA * n, -n), "outer": Eq(SIGMA * n, 0)}
    ).solve()
    exact = (0.4 + 5.2 / RADIUS**3) / 7 * Matrix([x, y, z])
    assert (
        np.sqrt(solution.integrate((w - exact).dot(w - exact)) / solution.integrate(exact.dot(exact))) < 1e-3
    )


@slow
def test_a_cantilever_agrees_with_beam_theory():
    boundary = {"left": Eq(w, 0), "right": Eq(SIGMA * n, (0, 0, 1)), "*": Eq(SIGMA * n, 0)}
    solution = rp.Problem(rp.Box((0, 0, 0), (10, 1, 1)), Eq(div(SIGMA), 0), boundary).solve()
    assert solution((10, 0.5, 0.5), w[2]) == pytest.approx(4000, rel=5e-3)


@slow
def test_a_thin_plate_bends_as_kirchhoff_says():
    plate = rp.Box((0, 0, 0), (1, 1, 0.01))
    boundary = {"top": Eq(SIGMA * n, (0, 0, 1e-6)), "bottom": Eq(SIGMA * n, 0), "*": Eq(w, 0)}
    solution = rp.Problem(plate, Eq(div(SIGMA), 0), boundary).solve(tol=1e-2)
    assert solution((0.5, 0.5, 0.005), w[2]) == pytest.approx(0.00126532 * 12 * 0.91, rel=2e-2)


@slow
def test_stokes_flow_in_a_pipe(largest_error):
    pipe = rp.Cylinder((0, 0, 0), (0, 0, 3), 1)
    profile = Matrix([0, 0, 1 - x**2 - y**2])
    equations = [Eq(grad(p), laplacian(w)), Eq(div(w), 0)]
    solution = rp.Problem(pipe, equations, {"end": Eq(dn(w), p * n), "*": Eq(w, profile)}).solve()
    assert largest_error(solution, w - profile) < 1e-6
    assert largest_error(solution, p - 4 * (3 - z)) < 1e-4


@slow
def test_a_heated_core_in_another_material():
    core = rp.Ball((0, 0, 0), 1)
    ball = rp.Regions({"core": core, "shell": rp.Ball((0, 0, 0), 2) - core})
    k, source = ball.piecewise({"core": 100, "shell": 1}), ball.piecewise({"core": 6, "shell": 0})
    solution = rp.Problem(ball, Eq(-div(k * grad(u)), source), {"*": Eq(u, 0)}).solve()
    assert solution((0, 0, 0)) == pytest.approx(1.01, rel=1e-3)
