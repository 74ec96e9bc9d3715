r"""
Poisson's equation round a hole
===============================

A manufactured solution is the simplest test of a solver. Choose the answer, here

.. math:: u^* = \sin 2 \pi x \, \cos \pi y + e^{x y},

and solve :math:`\nabla^2 u = \nabla^2 u^*` on a square with a round hole. The value of :math:`u^*` is given
on the outer edges, and its normal derivative on the hole. The operators work on any SymPy expression, so
nothing is differentiated by hand.
"""

from pathlib import Path

import numpy as np
from sympy import cos, exp, pi, sin

import rbfpde as rp
from rbfpde import x, y


def main(kernel: str = "gaussian") -> float:
    plate = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), 0.4, name="hole")
    u = rp.Field("u", plate)
    exact = sin(2 * pi * x) * cos(pi * y) + exp(x * y)
    boundary = {"hole": rp.Eq(rp.dn(u), rp.dn(exact)), "*": rp.Eq(u, exact)}
    problem = rp.Problem(plate, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), boundary)
    solution = problem.solve(tol=1e-9, kernel=kernel)

    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    error = float(np.nanmax(abs(solution(points, u - exact))))
    print(f"max error {error:.1e}; estimated RMS error {solution.error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/plate_with_hole.vtu", {"error": u - exact})
    solution.plot().figure.savefig("output/plate_with_hole.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
