"""The four problems, and the error by which every solver is judged.

plate: Poisson's equation in [-1, 1]^2 minus a disk; values on the outside, fluxes on the hole.
block: the same in [-1, 1]^3 minus a ball.
l_shape: Laplace's equation with u = x^2 on the boundary, probed next to the re-entrant corner.
cook: Cook's membrane in plane stress, clamped on the left and sheared on the right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import cos, exp, pi, sin

Answer = Callable[[np.ndarray], np.ndarray]
"""What a solver returns: points (n, d) -> values (n,). For the membrane, the values are u_y."""

Ladders = dict[str, list[dict[str, Any]]]
"""For each case, a solver's settings from the cheapest to the most accurate."""

AXES = x, y, z = sympy.symbols("x y z", real=True)


@dataclass(frozen=True)
class Holed:
    """[-1, 1]^dim minus a ball at the origin, with a manufactured solution."""

    dim: int
    radius: float
    solution: sympy.Expr

    def functions(self, modules: Any = "numpy") -> list[Callable[..., Any]]:
        """The solution, its gradient and minus its Laplacian, as functions of the coordinates."""
        axes, u = AXES[: self.dim], self.solution
        expressions = u, tuple(u.diff(a) for a in axes), -sum(u.diff(a, 2) for a in axes)
        return [sympy.lambdify(axes, e, modules, cse=True) for e in expressions]

    def sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Random points (n, d) of the domain, and the solution there (n,)."""
        points = np.random.default_rng(0).uniform(-1, 1, (count, self.dim))
        points = points[np.linalg.norm(points, axis=1) > self.radius]
        return points, self.functions()[0](*points.T)


HOLED = {
    "plate": Holed(2, 0.4, sin(2 * pi * x) * cos(pi * y) + exp(x * y)),
    "block": Holed(3, 0.5, sin(pi * x) * cos(2 * y) * exp(z)),
}

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
REENTRANT = (1, 1)

COOK = [(0, 0), (48, 44), (48, 60), (0, 44)]
COOK_SIDES = ["free", "loaded", "free", "clamped"]
YOUNG, POISSON, SHEAR = 1, 1 / 3, 1 / 16
MU, LAMBDA = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / (1 - POISSON**2)


@dataclass(frozen=True)
class Case:
    """The error is the largest difference from ``values`` (n,) at ``points`` (n, d)."""

    title: str
    measure: str
    goal: float
    points: np.ndarray
    values: np.ndarray
    relative: bool = False

    def error(self, answer: Answer, sample: int | None = None) -> float:
        """Taken at the first ``sample`` points; by default at all."""
        values = self.values[:sample]
        errors = abs(answer(self.points[:sample]) - values)
        return float(np.max(errors / abs(values) if self.relative else errors))


CASES = {
    "plate": Case("Plate", "max error", 1e-8, *HOLED["plate"].sample(50_000)),
    "block": Case("Block", "max error", 1e-5, *HOLED["block"].sample(50_000)),
    # Trefethen's value.
    "l_shape": Case(
        "L-shape", "error of u(0.99, 0.99)", 1e-7, np.array([[0.99, 0.99]]), np.array([1.0267919261073])
    ),
    # The limit of hp refinement in NGSolve, which tests/problems/test_peers.py repeats.
    "cook": Case(
        "Cook's membrane",
        "relative error of u_y(48, 52)",
        1e-4,
        np.array([[48.0, 52.0]]),
        np.array([23.967741]),
        relative=True,
    ),
}
