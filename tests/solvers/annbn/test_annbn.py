import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy
from sympy import cos, exp, pi, sin, sinh

import rbfpde as rp
from rbfpde import x, y, z

SQUARE = rp.Rectangle((0, 0), (1, 1))
u = rp.Field("u", SQUARE)
POINTS = np.random.default_rng(0).random((1000, 2))


def laplace(size=1.0, offset=0.0, factor=1.0):
    square = rp.Rectangle((offset, offset), (offset + size, offset + size))
    boundary = {"top": rp.Eq(u, sin(pi * (x - offset) / size)), "*": rp.Eq(u, 0)}
    return rp.Problem(square, rp.Eq(factor * rp.laplacian(u), 0), boundary)


def mean_error(solution, size=1.0, offset=0.0):
    exact = sympy.lambdify((x, y), sin(pi * x) * sinh(pi * y) / sinh(pi))(*POINTS.T)
    return abs(solution(offset + size * POINTS) - exact).mean()


def poisson(domain, exact):
    v = rp.Field("u", domain)
    return v, rp.Problem(domain, rp.Eq(rp.laplacian(v), rp.laplacian(exact)), {"*": rp.Eq(v, exact)})


def relative_error(solution, field, exact):
    points = np.random.default_rng(0).uniform(*solution.domain._bounds, (2000, solution.domain.dim))
    error, size = np.nanmean(abs(solution(points, (field - exact, exact))) ** 2, axis=0)
    return np.sqrt(error / size)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 10))])
def test_the_papers_problem_at_the_papers_settings(seed):
    solution = laplace().solve(method="annbn", tol=1e-2, seed=seed, workers=1 + seed % 2)
    assert mean_error(solution) < 5e-4
    assert solution.unknowns == 51
    assert len(solution._result.approximation.centers) == 49 * 49


@pytest.mark.parametrize(("size", "offset", "factor"), [(1e-6, 0, 1), (1e6, 0, 2e11), (1, 1e4, -1)])
def test_units_and_place_make_no_difference(size, offset, factor):
    assert mean_error(laplace(size, offset, factor).solve(method="annbn", tol=1e-2), size, offset) < 5e-4


def test_a_failure_is_reported_at_its_true_size():
    exact = sin(4 * pi * x) * sin(4 * pi * y)
    with pytest.warns(rp.AccuracyWarning, match="annbn"):
        solution = poisson(SQUARE, exact)[1].solve(method="annbn", tol=1e-2)
    assert not solution.converged
    assert 0.7 < solution.error_estimate / relative_error(solution, u, exact) < 1.5


@pytest.mark.parametrize(
    ("domain", "exact"),
    [
        (rp.Interval(0, 2), sin(x) + sympy.I * x),
        (rp.Disk((0, 0), 1), exp(x) * cos(y) + x**2),
        pytest.param(rp.Box((0, 0, 0), (1, 1, 1)), x * y + z**2, marks=pytest.mark.slow),
    ],
)
def test_any_dimension_with_an_honest_estimate(domain, exact):
    v, problem = poisson(domain, exact)
    solution = problem.solve(method="annbn", tol=1e-2)
    assert relative_error(solution, v, exact) < 1.5 * solution.error_estimate < 1.5e-2


def test_robin_conditions_variable_coefficients_and_systems():
    v, exact = rp.Field("v", SQUARE), exp(x) * sin(y)
    equations = [
        rp.Eq(rp.div((1 + x) * rp.grad(u)) + v, exact + x * y),
        rp.Eq(rp.laplacian(v), 0),
    ]
    boundary = {"*": [rp.Eq(rp.dn(u) + u, rp.dn(exact) + exact), rp.Eq(v, x * y)]}
    solution = rp.Problem(SQUARE, equations, boundary).solve(method="annbn", tol=1e-2)
    assert relative_error(solution, u, exact) < 1e-2
    assert relative_error(solution, v, x * y) < 1e-2


def test_a_free_constant_gets_zero_mean():
    problem = rp.Problem(SQUARE, rp.Eq(rp.laplacian(u), 2), {"*": rp.Eq(rp.dn(u), rp.dn(x**2))})
    assert relative_error(problem.solve(method="annbn", tol=1e-2), u, x**2 - 1 / 3) < 1e-2


def test_settings_are_honoured():
    kernel, seeds = rp.Kernel("multiquadric", shape=0.5), POINTS[:10]
    solution = laplace().solve(method="annbn", tol=0.1, kernel=kernel, neighborhoods=seeds, grid=24)
    network = solution._result.approximation
    assert (solution.unknowns, len(network.centers), network.shape) == (11, 24 * 24, 0.5)
    assert mean_error(solution) < 1e-2


def test_what_it_cannot_take():
    fixed, harmonic = {"*": rp.Eq(u, x)}, rp.Eq(rp.laplacian(u), 0)
    halves = rp.Regions({"a": SQUARE, "b": SQUARE.translate((1, 0))})
    point = sympy.DiracDelta(x - 0.5) * sympy.DiracDelta(y - 0.5)
    faults = [
        ("nonlinear", rp.Problem(SQUARE, rp.Eq(rp.laplacian(u), u**2), fixed), {}),
        ("periodic", rp.Problem(SQUARE, harmonic, fixed, periodic=[("bottom", "top")]), {}),
        ("materials", rp.Problem(halves, harmonic, fixed), {}),
        ("point sources", rp.Problem(SQUARE, rp.Eq(rp.laplacian(u), point), fixed), {}),
        ("NaN", rp.Problem(SQUARE, rp.Eq(rp.laplacian(u), sympy.sqrt(x - 0.5)), fixed), {}),
        ("too fine", laplace(), {"grid": 10**9}),
        ("past its limit", laplace(), {"grid": 120, "neighborhoods": 1}),
    ]
    for message, problem, settings in faults:
        with pytest.raises(rp.ProblemError, match=message):
            problem.solve(method="annbn", **settings)


@pytest.mark.slow
def test_the_benchmark_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = runpy.run_path(str(Path(__file__).parents[3] / "problems/scalar/laplace.py"))["main"]()
    assert results["annbn"]["u"] < 5e-4
    assert results["default"]["u"] < 1e-10
    assert results["default"]["u_xx"] < 1e-6
    # The source's mean, 0.05, times the integral of the square's torsion function, 0.03514.
    assert results["default, noisy"]["u"] == pytest.approx(0.05 * 0.03514, rel=0.1)
    assert results["annbn, noisy"]["u"] < 3e-3
    assert {path.name for path in (tmp_path / "output").iterdir()} == {"laplace.vtu", "laplace.png"}
