r"""
Burgers' equation
=================

A sine wave :math:`u = -\sin \pi x` on the interval from -1 to 1 steepens into a thin front:

.. math:: \partial_t u + u \, \partial_x u = \nu \, \partial_x^2 u, \qquad \nu = 0.01 / \pi,

with :math:`u = 0` at both ends. The solver refines at the front as it forms. The Cole-Hopf transformation
gives the exact slope of the front.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp

VISCOSITY = 0.01 / np.pi


def known_slope(time: float) -> float:
    """u_x(0, t) from u = -2 nu phi_x / phi, where phi solves the heat equation."""
    shifts = np.linspace(-2, 2, 40_001)
    weights = np.exp(
        -(np.cos(np.pi * shifts) + 1) / (2 * np.pi * VISCOSITY) - shifts**2 / (4 * VISCOSITY * time)
    )
    return float((1 - np.average(shifts**2, weights=weights) / (2 * VISCOSITY * time)) / time)


def main() -> tuple[float, float]:
    line = rp.Interval(-1, 1)
    u = rp.Field("u", line)
    equation = rp.Eq(u.diff(rp.t) + u * u.diff(rp.x), VISCOSITY * u.diff(rp.x, 2))
    problem = rp.Problem(line, equation, {"*": rp.Eq(u, 0)})
    trajectory = problem.evolve(-sympy.sin(sympy.pi * rp.x), np.linspace(0, 1, 21))

    slope, known = float(trajectory[10](0, u.diff(rp.x))), known_slope(0.5)
    print(f"u_x(0, 0.5) = {slope:.5f}; known {known:.5f}")

    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/burgers.pvd")
    ax = trajectory[0].plot()
    for solution in trajectory[5::5]:
        solution.plot(ax=ax)
    ax.legend([f"t = {time:g}" for time in trajectory.times[::5]])
    ax.set_title("")
    ax.figure.savefig("output/burgers.png", bbox_inches="tight")
    return slope, known


if __name__ == "__main__":
    main()
