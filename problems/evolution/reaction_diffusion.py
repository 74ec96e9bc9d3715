r"""
Turing spots
============

Two chemicals react and diffuse in a closed square, by Schnakenberg's model:

.. math::

\partial_t u &= \nabla^2 u + 700 \, (0.1 - u + u^2 v), \\ \partial_t v &= 20 \, \nabla^2 v + 700 \, (0.9 - u^2
v).

Nothing crosses the walls. The uniform state is unstable, so one small bump grows into a pattern of spots. A
cosine series checks the result.

The reference solution is in ``problems/known/patterns.py``, so run this script from a clone, as
``python -m problems.evolution.reaction_diffusion`` or ``python3 bootstrap.py reaction_diffusion``.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp
from problems.known import patterns


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    u, v = rp.Field("u", square), rp.Field("v", square)
    equations = [
        rp.Eq(u.diff(rp.t), rp.laplacian(u) + 700 * (0.1 - u + u**2 * v)),
        rp.Eq(v.diff(rp.t), 20 * rp.laplacian(v) + 700 * (0.9 - u**2 * v)),
    ]
    problem = rp.Problem(square, equations, {"*": [rp.Eq(rp.dn(u), 0), rp.Eq(rp.dn(v), 0)]})
    bump = 0.2 * sympy.exp(-80 * ((rp.x - 0.35) ** 2 + (rp.y - 0.45) ** 2))
    trajectory = problem.evolve({u: 1 + bump, v: 0.9}, np.linspace(0, 0.06, 11), tol=1e-2)

    points, known = patterns.schnakenberg(sympy.lambdify((rp.x, rp.y), [1 + bump, 0.9]), 0.06)
    error = float(np.linalg.norm(trajectory[-1](points, u) - known) / np.linalg.norm(known))
    print(f"u differs from the cosine series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/reaction_diffusion.pvd")
    trajectory[-1].plot(u).figure.savefig("output/reaction_diffusion.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
