"""
A surface from scattered points
===============================

Franke's function, a sum of four Gaussian hills and hollows, is a standard test of interpolation. It is fitted
from 1000 random points of the unit square, and compared with its formula at 1000 others. The same fit gives
the derivatives. Tuned models from scikit-learn run beside it.

The table is printed by ``comparison.py``, which lies beside this script in ``problems/regression``.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy
from comparison import Split, compare, regression_peers, scaled

import rbfpde as rp

U, V = 9 * rp.x, 9 * rp.y
FRANKE = (
    0.75 * sympy.exp(-((U - 2) ** 2 + (V - 2) ** 2) / 4)
    + 0.75 * sympy.exp(-((U + 1) ** 2) / 49 - (V + 1) / 10)
    + 0.5 * sympy.exp(-((U - 7) ** 2 + (V - 3) ** 2) / 4)
    - 0.2 * sympy.exp(-((U - 4) ** 2) - (V - 7) ** 2)
)


def franke(points: np.ndarray, orders: tuple[int, int] = (0, 0)) -> np.ndarray:
    return sympy.lambdify((rp.x, rp.y), FRANKE.diff(rp.x, orders[0], rp.y, orders[1]))(*points.T)


def data(rng: np.random.Generator) -> Split:
    points, tests = rng.random((2, 1000, 2))
    return scaled(points, franke(points), tests, franke(tests))


def main(peers: bool = True) -> dict[str, float]:
    models = {
        "defaults": rp.NeighborhoodRegressor(),
        "network": rp.NeighborhoodRegressor(output_layer="linear"),
    }
    results = compare("Mean error", data, models | (regression_peers(2) if peers else {}))
    points, tests = np.random.default_rng(0).random((2, 1000, 2))
    surface = rp.interpolate(points, franke(points))
    for orders in ((1, 0), (2, 0), (1, 1)):
        truth = franke(tests, orders)
        error = results[f"derivative {orders}"] = (
            np.abs(surface(tests, orders) - truth).mean() / np.abs(truth).mean()
        )
        print(f"interpolate, derivative {orders}: relative mean error {error:.1e}")

    Path("output").mkdir(exist_ok=True)
    surface.write("output/franke.vtu")
    grid = np.mgrid[0:1:101j, 0:1:101j]
    figure, ax = plt.subplots(layout="constrained")
    figure.colorbar(ax.contourf(*grid, surface(grid.reshape(2, -1).T).reshape(101, 101), 24), label="fit")
    ax.plot(*points.T, "k.", markersize=2)
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    figure.savefig("output/franke.png", bbox_inches="tight")
    return results


if __name__ == "__main__":
    main()
