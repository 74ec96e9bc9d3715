r"""
Phase separation
================

A nearly uniform mixture on a periodic square separates into two phases, by Cahn and Hilliard's equation. It
is written for the concentration :math:`c` and the chemical potential :math:`m`:

.. math:: \partial_t c = \nabla^2 m, \qquad m = 200 \, c (1 - c) (1 - 2 c) - 0.1 \, \nabla^2 c.

The second equation has no time derivative, so only :math:`c` needs initial values. A Fourier series checks
the result.

The reference solution is in ``problems/known/patterns.py``, so run this script from a clone, as
``python -m problems.evolution.cahn_hilliard`` or ``python3 bootstrap.py cahn_hilliard``.
"""

from pathlib import Path

import numpy as np
import sympy
from sympy import cos, pi, sin

import rbfpde as rp
from problems.known import patterns
from rbfpde import t, x, y

START = 0.63 + 0.06 * cos(2 * pi * x) * cos(2 * pi * y) + 0.04 * sin(2 * pi * (x + 2 * y))


def solved(
    end: float = 4e-4, tol: float = 1e-3, workers: int | None = None
) -> tuple[rp.Trajectory, rp.Field]:
    square = rp.Rectangle((0, 0), (1, 1))
    c, m = rp.Field("c", square), rp.Field("m", square)
    equations = [
        rp.Eq(c.diff(t), rp.laplacian(m)),
        rp.Eq(m, 200 * c * (1 - c) * (1 - 2 * c) - 0.1 * rp.laplacian(c)),
    ]
    problem = rp.Problem(square, equations, periodic=[("left", "right"), ("bottom", "top")])
    return problem.evolve({c: START}, np.linspace(0, end, 21), tol, workers=workers), c


def by_fourier(end: float = 4e-4, steps: int = 4000) -> tuple[np.ndarray, np.ndarray]:
    return patterns.cahn_hilliard(sympy.lambdify((x, y), START), end, steps)


def main(end: float = 4e-4, tol: float = 1e-3) -> float:
    (trajectory, c), (points, known) = solved(end, tol), by_fourier(end)
    error = float(np.linalg.norm(trajectory[-1](points, c) - known) / np.linalg.norm(known))
    print(f"c differs from the Fourier series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/cahn_hilliard.pvd")
    trajectory.animate(c, "output/cahn_hilliard.gif")
    trajectory[-1].plot(c).figure.savefig("output/cahn_hilliard.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
