"""Periodic pairs of boundaries."""

import numpy as np
import pytest
import sympy
from sympy import cos, exp, pi, sin

import rbfpde as rp
from rbfpde import Eq, div, grad, laplacian, x, y

LINE, SQUARE = rp.Interval(0, 1), rp.Rectangle((0, 0), (1, 1))
f, u = rp.Field("f", LINE), rp.Field("u", SQUARE)
ALONG_X, BOTH = [("left", "right")], [("left", "right"), ("bottom", "top")]
RIPPLE = exp(sin(2 * pi * x + 1))
EXACT = RIPPLE * cos(2 * pi * y + 0.3)


@pytest.mark.parametrize(
    "operator", [f + f.diff(x), f - f.diff(x, 2), f + f.diff(x, 4), f**3 + f - f.diff(x, 2)], ids=str
)
def test_ring(operator, largest_error):
    solution = rp.Problem(LINE, Eq(operator, operator.subs(f, RIPPLE)), periodic=ALONG_X).solve(tol=1e-7)
    assert largest_error(solution, f - RIPPLE) < 2e-6


@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
def test_torus_gets_zero_mean(method, largest_error):
    solution = rp.Problem(SQUARE, Eq(laplacian(u), laplacian(EXACT, 2)), periodic=BOTH).solve(method=method)
    assert largest_error(solution, u - EXACT) < 1e-5


def test_one_neighborhood_is_its_own_neighbor(largest_error):
    exact = sin(2 * pi * x) + cos(2 * pi * y)
    problem = rp.Problem(SQUARE, Eq(u - laplacian(u), (1 + 4 * pi**2) * exact), periodic=BOTH)
    assert largest_error(problem.solve(neighborhoods=1, order=18), u - exact) < 1e-8


def test_holes_may_cut_the_periodic_sides(largest_error):
    domain = SQUARE - rp.Disk((0, 0.5), 0.2, name="hole") - rp.Disk((1, 0.5), 0.2, name="hole")
    problem = rp.Problem(domain, Eq(laplacian(u), laplacian(EXACT, 2)), {"*": Eq(u, EXACT)}, BOTH)
    assert largest_error(problem.solve(), u - EXACT) < 1e-5


def test_skew_cell(largest_error):
    cell = rp.Polygon([(0, 0), (1, 0), (1.5, 1), (0.5, 1)], ["a", "b", "c", "d"])
    exact = sin(2 * pi * x - pi * y) * cos(2 * pi * y)
    problem = rp.Problem(
        cell, Eq(u - laplacian(u), exact - laplacian(exact, 2)), periodic=[("a", "c"), ("d", "b")]
    )
    assert largest_error(problem.solve(), u - exact) < 1e-5


def test_materials_meet_across_the_pair():
    layers = rp.Regions({"a": rp.Rectangle((0, 0), (0.5, 1)), "b": rp.Rectangle((0.5, 0), (1, 1))})
    flux = layers.piecewise({"a": 1, "b": 3}) * (grad(u) + sympy.Matrix([1, 0]))
    solution = rp.Problem(layers, Eq(div(flux), 0), periodic=BOTH).solve()
    assert solution.integrate(flux[0]) == pytest.approx(1.5)  # the harmonic mean


def test_oscillating_channel_flow(largest_error):
    w, p = rp.VectorField("w", SQUARE), rp.Field("p", SQUARE)
    equations = [Eq(20j * w - laplacian(w) + grad(p), (1, 0)), Eq(div(w), 0)]
    solution = rp.Problem(SQUARE, equations, {"*": Eq(w, 0)}, ALONG_X).solve()
    root = np.sqrt(20j)
    womersley = (1 - sympy.cosh(root * (y - 0.5)) / np.cosh(root / 2)) / 20j
    assert largest_error(solution, w - sympy.Matrix([womersley, 0])) < 1e-7


@pytest.mark.slow
def test_box(largest_error):
    box = rp.Box((0, 0, 0), (1, 1, 1))
    v, exact = rp.Field("v", box), sin(2 * pi * x) + cos(2 * pi * y) * cos(rp.z)
    pairs = [("left", "right"), ("front", "back")]
    problem = rp.Problem(box, Eq(laplacian(v), laplacian(exact, 3)), {"*": Eq(v, exact)}, pairs)
    assert largest_error(problem.solve(), v - exact) < 5e-3


def test_a_source_with_nowhere_to_go():
    with pytest.raises(rp.ProblemError, match="imbalance"):
        rp.Problem(SQUARE, Eq(laplacian(u), 1), periodic=BOTH).solve()


@pytest.mark.parametrize(
    ("boundary", "periodic", "message"),
    [
        ({"*": Eq(u, 0)}, [("left", "top")], "shifted copy"),
        ({"*": Eq(u, 0)}, [("left", "rihgt")], "no boundary 'rihgt'"),
        ({"*": Eq(u, 0)}, [("left", "left")], "only once"),
        ({"left": Eq(u, 0), "*": Eq(u, 1)}, ALONG_X, "takes no boundary condition"),
        ({}, ALONG_X, "has no condition"),
    ],
)
def test_pairs_that_are_refused(boundary, periodic, message):
    with pytest.raises(rp.ProblemError, match=message):
        rp.Problem(SQUARE, Eq(laplacian(u), 0), boundary, periodic)
