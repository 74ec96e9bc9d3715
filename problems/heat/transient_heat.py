r"""
A wall heated in time
=====================

A steel wall, 0.1 m thick, starts at 0 °C. One face stays at 0 °C, while the other follows
:math:`100 \sin(\pi t / 40)` °C. Inside,

.. math:: \rho c \, \partial_t T = k \, \partial_x^2 T,

with :math:`\rho = 7200` kg/m³, :math:`c = 440.5` J/(kg K) and :math:`k = 35` W/(m K). This is the NAFEMS
benchmark T3, which asks for the temperature at :math:`x = 0.08` m after 32 s. A Fourier series gives the
known value.
"""

from pathlib import Path

import matplotlib.pyplot as plt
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
    ax = plt.figure().add_subplot()
    for solution in trajectory[4::4]:
        solution.plot(ax=ax)
    ax.legend([f"t = {time:g} s" for time in trajectory.times[4::4]])
    ax.set(xlabel="x in m", ylabel="temperature in °C", title="")
    ax.figure.savefig("output/transient_heat.png", bbox_inches="tight")
    return value


if __name__ == "__main__":
    main()
