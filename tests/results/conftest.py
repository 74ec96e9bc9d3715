"""Solutions with closed forms, shared by the tests of what a Solution does."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde import x, y, z


@dataclass(frozen=True)
class Case:
    solution: rp.Solution
    u: Any
    exact: Any
    accuracy: float

    @property
    def domain(self):
        return self.solution.domain

    def points(self, count=200):
        low, high = self.domain._bounds
        points = np.random.default_rng(0).uniform(low, high, (4 * count, self.domain.dim))
        return points[self.domain.contains(points)][:count]

    def truth(self, points, expr=None):
        function = sympy.lambdify((x, y, z)[: self.domain.dim], self.exact if expr is None else expr)
        return np.broadcast_to(function(*points.T), len(points))


def manufactured(domain, exact, accuracy, **settings):
    u = rp.Field("u", domain)
    problem = rp.Problem(domain, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), {"*": rp.Eq(u, exact)})
    return Case(problem.solve(**settings), u, exact, accuracy)


@pytest.fixture(scope="session")
def rod():
    return manufactured(rp.Interval(0, 2), sympy.sin(3 * x) + x, 1e-8, tol=1e-10)


@pytest.fixture(scope="session")
def plate():
    domain = rp.Rectangle((0, 0), (2, 1)) - rp.Disk((1, 0.5), 0.25, name="hole")
    return manufactured(domain, sympy.exp(x) * sympy.sin(y) + x**2, 1e-7, tol=1e-9)


@pytest.fixture(scope="session")
def block():
    domain = rp.Box((-1, -1, 0), (1, 1, 1)) - rp.Cylinder((0, 0, -1), (0, 0, 2), 0.4, name="hole")
    return manufactured(domain, x * y + z**2 + x**3, 1e-3, neighborhoods=4, order=5)


@pytest.fixture(scope="session")
def network():
    square = rp.Rectangle((0, 0), (1, 1))
    return manufactured(
        square, sympy.exp(x) * sympy.sin(y), 1e-2, method="annbn", tol=1e-2, grid=19, neighborhoods=12
    )


@pytest.fixture(scope="session")
def wave():
    line = rp.Interval(0, 1)
    u, k = rp.Field("u", line), sympy.Symbol("k")
    boundary = {"left": rp.Eq(u, 1), "right": rp.Eq(rp.dn(u), sympy.I * k * u)}
    solution = rp.Problem(line, rp.Eq(u.diff(x, 2) + k**2 * u, 0), boundary).solve(
        tol=1e-9, parameters={k: 5}
    )
    return Case(solution, u, sympy.exp(5 * sympy.I * x), 1e-7)


@pytest.fixture(scope="session")
def wire():
    """-div(k grad u) = 4 with k = 2 for r < 1 and k = 1 out to r = 2."""
    core = rp.Disk((0, 0), 1)
    domain = rp.Regions({"core": core, "coat": rp.Disk((0, 0), 2, name="skin") - core})
    u, k, r2 = rp.Field("u", domain), domain.piecewise({"core": 2, "coat": 1}), x**2 + y**2
    solution = rp.Problem(domain, rp.Eq(-rp.div(k * rp.grad(u)), 4), {"skin": rp.Eq(u, 0)}).solve(tol=1e-8)
    return Case(solution, u, sympy.Piecewise((3.5 - r2 / 2, r2 < 1), (4 - r2, True)), 1e-6)


@pytest.fixture(scope="session")
def flow():
    """Poiseuille flow: w = (y (1 - y), 0) and p = 2 - 2 x."""
    channel = rp.Rectangle((0, 0), (2, 1))
    w, p = rp.VectorField("w", channel), rp.Field("p", channel)
    equations = [rp.Eq(-rp.laplacian(w) + rp.grad(p), 0), rp.Eq(rp.div(w), 0)]
    return rp.Problem(channel, equations, {"*": rp.Eq(w, (y * (1 - y), 0))}).solve(tol=1e-8), w, p


@pytest.fixture
def case(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
