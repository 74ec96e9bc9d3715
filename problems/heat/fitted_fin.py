r"""
Fitting a fin to measurements
=============================

A known heat flux enters the root of a fin, and its top face loses the heat to the air:

.. math:: \nabla \cdot (k \nabla T) = 0, \qquad k \, \partial_n T = h \, (T_\text{air} - T) \text{ on top}.

Eight sensors read the temperature along the top. Which conductivity :math:`k` and film coefficient :math:`h`
explain the readings? Each solve returns the readings as a goal, with their derivatives by both parameters,
and SciPy's ``least_squares`` does the rest.

The readings are made up. They are the fin's Fourier series (``problems/known/fin.py``) at :math:`k = 15` and
:math:`h = 120`, with noise of 0.05 K.
"""

from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy.optimize import least_squares

import rbfpde as rp

LENGTH, HEIGHT, FLUX, AIR = 0.05, 0.01, 30_000, 20
SENSORS = np.column_stack([np.linspace(0.003, 0.047, 8), np.full(8, HEIGHT)])
MEASURED = np.array([93.37, 83.27, 75.2, 68.78, 63.86, 60.37, 58.13, 57.0])


def main() -> np.ndarray:
    fin = rp.Rectangle((0, 0), (LENGTH, HEIGHT))
    T, (k, h) = rp.Field("T", fin), sympy.symbols("k h", positive=True)
    inflow = k * rp.dn(T)
    boundary = {"left": rp.Eq(inflow, FLUX), "top": rp.Eq(inflow, h * (AIR - T)), "*": rp.Eq(inflow, 0)}
    problem = rp.Problem(fin, rp.Eq(rp.div(k * rp.grad(T)), 0), boundary)
    goals = {"readings": sympy.Matrix([rp.at(point, T) for point in SENSORS])}

    @cache
    def readings(*values: float) -> rp.Goal:
        return problem.solve(parameters={k: values[0], h: values[1]}, goals=goals).goals["readings"]

    fit = least_squares(
        lambda values: readings(*values).value - MEASURED,
        (50, 30),
        jac=lambda values: np.column_stack([readings(*values).gradient[p] for p in (k, h)]),
        bounds=(1, np.inf),
        x_scale="jac",
    )

    print(
        f"k = {fit.x[0]:.2f} and h = {fit.x[1]:.1f} after {fit.nfev} solves; the true values are 15 and 120"
    )
    ax = plt.figure(layout="constrained").add_subplot(xlabel="x in metres", ylabel="temperature in °C")
    ax.plot(SENSORS[:, 0], MEASURED, "ko", label="measured")
    ax.plot(SENSORS[:, 0], readings(50, 30).value, "--", label="first guess")
    ax.plot(SENSORS[:, 0], MEASURED + fit.fun, label="fitted")
    ax.legend()

    Path("output").mkdir(exist_ok=True)
    problem.solve(parameters={k: fit.x[0], h: fit.x[1]}).write("output/fitted_fin.vtu")
    ax.figure.savefig("output/fitted_fin.png")
    return fit.x


if __name__ == "__main__":
    main()
