r"""
A backward-facing step
======================

A fluid enters a channel through the upper half of its left end, and an eddy forms behind the step. The
velocity :math:`w` and the pressure :math:`p` obey the steady Navier-Stokes equations,

.. math:: (w \cdot \nabla) w + \nabla p = \nu \nabla^2 w, \qquad \nabla \cdot w = 0,

at the Reynolds number :math:`1 / \nu = 800`. The fluid sticks to the walls and leaves freely on the right.
The eddy ends where the shear on the floor changes its sign, which Gartling's benchmark puts at
:math:`x = 6.10`.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp
from rbfpde import y


def main() -> float:
    channel = rp.Rectangle((0, -0.5), (30, 0.5))
    w, p = rp.VectorField("velocity", channel), rp.Field("pressure", channel)
    equations = [rp.Eq(rp.grad(w) * w + rp.grad(p), rp.laplacian(w) / 800), rp.Eq(rp.div(w), 0)]
    boundary = {
        "left": rp.Eq(w, (sympy.Max(24 * y * (0.5 - y), 0), 0)),
        "right": rp.Eq(rp.dn(w) / 800, p * rp.normal(channel)),
        "*": rp.Eq(w, 0),
    }
    solution = rp.Problem(channel, equations, boundary).solve(tol=1e-3)

    floor = np.linspace((1, -0.5), (10, -0.5), 9001)
    length = float(floor[np.argmax(solution(floor, w[0].diff(y)) > 0), 0])
    print(f"the lower eddy ends at x = {length:.3f}; known 6.10")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/backward_step.vtu", {"vorticity": rp.curl(w)})
    axes = solution.plot(w[0], label="velocity along x", cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    axes.axvline(length, color="black", linestyle="dotted")
    axes.set_xlim(0, 12)
    axes.figure.savefig("output/backward_step.png", bbox_inches="tight")
    return length


if __name__ == "__main__":
    main()
