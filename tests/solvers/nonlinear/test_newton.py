import numpy as np
import pytest
import sympy
from scipy.optimize import brentq
from sympy import cos, exp, log, pi, sin, sqrt, tanh

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, x, y

SQUARE, ROD = rp.Rectangle((0, 0), (1, 1)), rp.Interval(0, 1)
u, v = rp.Field("u", SQUARE), rp.Field("v", ROD)
heating = sympy.Symbol("L")
BRATU = rp.Problem(ROD, Eq(-v.diff(x, 2), heating * exp(v)), {"*": Eq(v, 0)})


def bratu_middle(parameter, bracket):
    root = brentq(lambda theta: theta - np.sqrt(2 * parameter) * np.cosh(theta / 4), *bracket)
    return 2 * np.log(np.cosh(root / 4))


def test_a_guess_picks_the_branch():
    lower = BRATU.solve(parameters={heating: 2})
    upper = BRATU.solve(parameters={heating: 2}, guess={v: 3 * sin(pi * x)})
    further = BRATU.solve(parameters={heating: 1.5}, guess=upper)
    assert lower([[0.5]]) == pytest.approx(bratu_middle(2, (0, 4.8)), rel=1e-6)
    assert upper([[0.5]]) == pytest.approx(bratu_middle(2, (4.8, 20)), rel=1e-6)
    assert further([[0.5]]) == pytest.approx(bratu_middle(1.5, (4.8, 20)), rel=1e-6)


def test_no_solution_beyond_the_fold():
    with pytest.raises(rp.ConvergenceError, match="guess") as caught:
        BRATU.solve(parameters={heating: 3.6})
    assert len(caught.value.history) > 3
    assert BRATU.solve(parameters={heating: 3.51})([[0.5]]) == pytest.approx(
        bratu_middle(3.51, (0, 4.8)), rel=1e-5
    )


@pytest.mark.parametrize(
    ("operator", "exact"),
    [
        (lambda e: div(e * grad(e, 2)), sqrt(1 + x + y**2)),
        (lambda e: div(e**2.5 * grad(e, 2)), 300 + 100 * sin(x + y)),
        (lambda e: div(grad(e, 2).dot(grad(e, 2)) * grad(e, 2)), exp(x + y / 2)),
        (lambda e: laplacian(e) - log(e), 2 + sin(x * y)),
        (lambda e: laplacian(e) - 10 * e * abs(e), 1 + x * y),
        (lambda e: laplacian(e) - 50 * sympy.sinh(e), 4 * cos(x + y)),
        (lambda e: (1 + e.diff(y) ** 2) * e.diff(x, 2) + (2 + e**2) * e.diff(y, 2), sin(x + 2 * y)),
    ],
)
def test_equations_that_degenerate_or_stiffen_at_the_start(operator, exact, largest_error):
    solution = rp.Problem(SQUARE, Eq(operator(u), operator(exact)), {"*": Eq(u, exact)}).solve()
    assert largest_error(solution, u / exact - 1 if exact.subs({x: 0, y: 0}) > 9 else u - exact) < 2e-5


def test_radiation_alone_fixes_the_temperature():
    boundary = {"left": Eq(20 * dn(v), 5e4), "right": Eq(-20 * dn(v), 5.67e-8 * (v**4 - 300**4))}
    solution = rp.Problem(ROD, Eq(20 * v.diff(x, 2), 0), boundary).solve()
    assert solution([[1.0]]) == pytest.approx((5e4 / 5.67e-8 + 300**4) ** 0.25, rel=1e-6)


def test_a_nonlinear_reaction_fixes_the_constant():
    solution = rp.Problem(SQUARE, Eq(u**3 - laplacian(u), 8), {"*": Eq(dn(u), 0)}).solve()
    assert solution((0.2, 0.7)) == pytest.approx(2)


def test_a_viscous_shock(largest_error):
    exact = tanh((1 - x) / 0.004)
    solution = rp.Problem(ROD, Eq(v * v.diff(x), 0.002 * v.diff(x, 2)), {"*": Eq(v, exact)}).solve()
    assert largest_error(solution, v - exact) < 2e-5


def test_monge_ampere_from_a_convex_guess(largest_error):
    exact = exp((x**2 + y**2) / 2)
    equation = Eq(u.diff(x, 2) * u.diff(y, 2) - u.diff(x, y) ** 2, (1 + x**2 + y**2) * exact**2)
    solution = rp.Problem(SQUARE, equation, {"*": Eq(u, exact)}).solve(guess=1 + 0.8 * (x**2 + y**2))
    assert largest_error(solution, u - exact) < 1e-5


@pytest.mark.parametrize(("power", "ambient"), [(1e2, 0), (1e4, 3), (1e6, 0)])
def test_a_heated_body_that_radiates_to_cold_space(power, ambient):
    conditions = {"left": Eq(dn(v), 0), "right": Eq(-200 * dn(v), 5.67e-8 * (v**4 - ambient**4))}
    solution = rp.Problem(ROD, Eq(-200 * v.diff(x, 2), power), conditions).solve()
    assert solution(1) == pytest.approx((power / 5.67e-8 + ambient**4) ** 0.25, rel=1e-6)


def test_a_root_of_a_field_that_reaches_zero_is_named_as_the_likely_cause():
    """A reaction of order one half uses up all of its reactant, which leaves a dead core."""
    slab = rp.Interval(0, 1)
    c = rp.Field("c", slab)

    def problem(argument):
        return rp.Problem(slab, rp.Eq(rp.laplacian(c), 400 * sympy.sqrt(argument)), {"*": rp.Eq(c, 1)})

    with pytest.raises(rp.ConvergenceError, match=r"sqrt\(Max"):
        problem(c).solve(tol=1e-3, neighborhoods=3)
    depth = np.sqrt(12 / 400)
    assert problem(sympy.Max(c, 0)).solve(tol=1e-3)(0.05) == pytest.approx((1 - 0.05 / depth) ** 4, abs=2e-3)
