r"""
The Gray-Scott reaction
=======================

Two chemicals react and diffuse on a periodic square:

.. math::

\partial_t u &= 0.0002 \, \nabla^2 u - u v^2 + 0.04 \, (1 - u), \\ \partial_t v &= 0.0001 \, \nabla^2 v + u
v^2 - 0.1 \, v.

A spot of :math:`v` in the middle grows into a ring. A Fourier series checks the result.

The reference solution is in ``problems/known/patterns.py``, so run this script from a clone, as
``python -m problems.evolution.gray_scott`` or ``python3 bootstrap.py gray_scott``.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp
from problems.known import patterns
from rbfpde import t, x, y

SPOT = sympy.exp(8 * (-sympy.cos(2 * sympy.pi * x) - 1.3 * sympy.cos(2 * sympy.pi * y) - 2.3))


def solved(end: float = 200, tol: float = 1e-3, workers: int | None = None) -> tuple[rp.Trajectory, rp.Field]:
    square = rp.Rectangle((0, 0), (1, 1))
    u, v = rp.Field("u", square), rp.Field("v", square)
    equations = [
        rp.Eq(u.diff(t), 2e-4 * rp.laplacian(u) - u * v**2 + 0.04 * (1 - u)),
        rp.Eq(v.diff(t), 1e-4 * rp.laplacian(v) + u * v**2 - 0.1 * v),
    ]
    problem = rp.Problem(square, equations, periodic=[("left", "right"), ("bottom", "top")])
    return problem.evolve({u: 1 - SPOT / 2, v: SPOT / 2}, np.linspace(0, end, 21), tol, workers=workers), v


def by_fourier(end: float = 200, steps: int = 400) -> tuple[np.ndarray, np.ndarray]:
    return patterns.gray_scott(sympy.lambdify((x, y), [1 - SPOT / 2, SPOT / 2]), end, steps)


def main(end: float = 200, tol: float = 1e-3) -> float:
    (trajectory, v), (points, known) = solved(end, tol), by_fourier(end)
    error = float(np.linalg.norm(trajectory[-1](points, v) - known) / np.linalg.norm(known))
    print(f"v differs from the Fourier series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/gray_scott.pvd")
    trajectory.animate(v, "output/gray_scott.gif")
    trajectory[-1].plot(v).figure.savefig("output/gray_scott.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
