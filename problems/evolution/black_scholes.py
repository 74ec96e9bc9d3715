r"""
The price of an option
======================

A European call is the right to buy an asset at the strike price :math:`K = 100`. Its value :math:`V` depends
on the asset's price :math:`S` and on the time :math:`t` that is left until expiry:

.. math:: \partial_t V = \tfrac{1}{2} \sigma^2 S^2 \, \partial_S^2 V + r S \, \partial_S V - r V.

It starts from the payoff :math:`\max(S - K, 0)`, which has a kink. The coordinate ``rp.x`` stands for
:math:`S`. Black and Scholes's formula gives the exact value.
"""

from pathlib import Path

import numpy as np
import sympy
from scipy.special import ndtr

import rbfpde as rp

STRIKE, RATE, VOLATILITY, HIGHEST = 100, 0.05, 0.2, 400


def closed_form(prices: np.ndarray, time: float) -> np.ndarray:
    spread = VOLATILITY * np.sqrt(time)
    upper = (np.log(prices / STRIKE) + RATE * time) / spread + spread / 2
    return prices * ndtr(upper) - STRIKE * np.exp(-RATE * time) * ndtr(upper - spread)


def main() -> float:
    prices, S = rp.Interval(0, HIGHEST), rp.x
    V = rp.Field("V", prices)
    problem = rp.Problem(
        prices,
        rp.Eq(V.diff(rp.t), VOLATILITY**2 * S**2 / 2 * V.diff(S, 2) + RATE * S * V.diff(S) - RATE * V),
        {"left": rp.Eq(V, 0), "right": rp.Eq(V, HIGHEST - STRIKE * sympy.exp(-RATE * rp.t))},
    )
    trajectory = problem.evolve(sympy.Max(S - STRIKE, 0), np.linspace(0, 1, 5))

    points = np.linspace(1, HIGHEST, 400)
    error = float(abs(trajectory[-1](points) - closed_form(points, 1)).max() / STRIKE)
    print(
        f"V(100) a year before expiry = {trajectory[-1](100):.5f}; known {closed_form(np.array(100), 1):.5f}"
    )
    print(f"largest error {error:.1e} of the strike")

    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/black_scholes.pvd", {"delta": V.diff(S), "gamma": V.diff(S, 2)})
    ax = trajectory[0].plot()
    for solution in trajectory[1:]:
        solution.plot(ax=ax)
    ax.set(xlim=(60, 140), ylim=(-1, 46), xlabel="price of the asset", ylabel="value of the call", title="")
    ax.legend([f"{12 * time:g} months to expiry" for time in trajectory.times])
    ax.figure.savefig("output/black_scholes.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
