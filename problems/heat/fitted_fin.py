"""Fit a fin's conductivity and film coefficient to measured temperatures, with the gradients of goals.

The measurements are made up: the fin's Fourier series at k = 15 and h = 120, with noise of 0.05 kelvins.
"""

from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy.optimize import brentq, least_squares

import rbfpde as rp

LENGTH, HEIGHT, FLUX, AIR = 0.05, 0.01, 30_000, 20
SENSORS = np.column_stack([np.linspace(0.003, 0.047, 8), np.full(8, HEIGHT)])


def measured(k: float = 15, h: float = 120) -> np.ndarray:
    biot, (along, up) = h * HEIGHT / k, SENSORS.T
    brackets = np.pi * np.arange(40)[:, None] + (0, np.pi / 2)
    roots = np.array([brentq(lambda a: a * np.sin(a) - biot * np.cos(a), *ends) for ends in brackets])[
        :, None
    ]
    rates, shares = roots / HEIGHT, 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    decay = np.cosh(rates * (LENGTH - along)) / np.sinh(rates * LENGTH)
    exact = AIR + np.sum(FLUX / k * shares / rates * decay * np.cos(rates * up), axis=0)
    return exact + np.random.default_rng(0).normal(0, 0.05, len(exact))


def main() -> np.ndarray:
    fin = rp.Rectangle((0, 0), (LENGTH, HEIGHT))
    T, (k, h) = rp.Field("T", fin), sympy.symbols("k h", positive=True)
    inflow = k * rp.dn(T)
    boundary = {"left": rp.Eq(inflow, FLUX), "top": rp.Eq(inflow, h * (AIR - T)), "*": rp.Eq(inflow, 0)}
    problem = rp.Problem(fin, rp.Eq(rp.div(k * rp.grad(T)), 0), boundary)
    goals, data = {"readings": sympy.Matrix([rp.at(point, T) for point in SENSORS])}, measured()

    @cache
    def readings(*values: float) -> rp.Goal:
        return problem.solve(parameters={k: values[0], h: values[1]}, goals=goals).goals["readings"]

    fit = least_squares(
        lambda values: readings(*values).value - data,
        (50, 30),
        jac=lambda values: np.column_stack([readings(*values).gradient[p] for p in (k, h)]),
        bounds=(1, np.inf),
        x_scale="jac",
    )

    print(
        f"k = {fit.x[0]:.2f} and h = {fit.x[1]:.1f} after {fit.nfev} solves; the data were made at 15 and 120"
    )
    ax = plt.figure(layout="constrained").add_subplot(xlabel="x in metres", ylabel="temperature in °C")
    ax.plot(SENSORS[:, 0], data, "ko", label="measured")
    ax.plot(SENSORS[:, 0], readings(50, 30).value, "--", label="first guess")
    ax.plot(SENSORS[:, 0], data + fit.fun, label="fitted")
    ax.legend()
    Path("output").mkdir(exist_ok=True)
    problem.solve(parameters={k: fit.x[0], h: fit.x[1]}).write("output/fitted_fin.vtu")
    ax.figure.savefig("output/fitted_fin.png")
    return fit.x


if __name__ == "__main__":
    main()
