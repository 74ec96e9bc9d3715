"""Burgers' equation: a sine steepens into a thin front, whose slope the Cole-Hopf transform gives."""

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
    ax.set_title("t = 0, 0.25, 0.5, 0.75 and 1")
    ax.figure.savefig("output/burgers.png", bbox_inches="tight")
    return slope, known


if __name__ == "__main__":
    main()
