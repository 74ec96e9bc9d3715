"""NAFEMS T3: heat flows into a steel wall, one face of which follows a sine in time."""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp


def main() -> float:
    wall = rp.Interval(0, 0.1)
    T = rp.Field("T", wall)
    problem = rp.Problem(
        wall,
        rp.Eq(7200 * 440.5 * T.diff(rp.t), 35 * rp.laplacian(T)),
        {"left": rp.Eq(T, 0), "right": rp.Eq(T, 100 * sympy.sin(sympy.pi * rp.t / 40))},
    )
    trajectory = problem.evolve({T: 0}, np.linspace(0, 32, 17))

    value = float(trajectory[-1](0.08))
    print(f"T(0.08, 32) = {value:.6f}; known 36.603116")
    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/transient_heat.pvd")
    ax = trajectory[4].plot()
    for solution in trajectory[8::4]:
        solution.plot(ax=ax)
    ax.set_title("t = 8, 16, 24 and 32 s")
    ax.figure.savefig("output/transient_heat.png", bbox_inches="tight")
    return value


if __name__ == "__main__":
    main()
