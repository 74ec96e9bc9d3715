r"""
Fitting a curve
===============

The curve :math:`0.3 \sin(e^{3 x}) + 0.5` is fitted from 100 evenly spaced points, with and without noise, and
tested midway between them. This experiment is from the paper that rbfpde builds on. The errors stand beside
the paper's, and beside those of tuned models from scikit-learn.

The table is printed by ``comparison.py``, which lies beside this script in ``problems/regression``.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from comparison import Split, compare, regression_peers, scaled

from rbfpde import NeighborhoodRegressor


def data(rng: np.random.Generator, noise: float = 0.0) -> Split:
    x = np.linspace(0.05, 0.95, 199)[:, None]
    y = 0.3 * np.sin(np.exp(3 * x[:, 0])) + 0.5
    return scaled(x[::2], y[::2] + rng.uniform(-noise, noise, 100), x[1::2], y[1::2])


def main(peers: bool = True) -> dict[str, float]:
    others = {"defaults": NeighborhoodRegressor(), **(regression_peers(1) if peers else {})}
    sigmoid: dict = {"kernel": "logistic", "local_ridge": 0}
    gaussian: dict = {"shape": 9, "local_ridge": 0}  # exp(-r^2 / 0.01), on x that spans 0.9
    exact = {
        "sigmoid": NeighborhoodRegressor(n_neurons=50, **sigmoid),
        "sigmoid, k-means": NeighborhoodRegressor(n_neurons=50, neighborhoods="kmeans", **sigmoid),
        "Gaussian": NeighborhoodRegressor(n_neurons=50, **gaussian),
        "Gaussian, k-means": NeighborhoodRegressor(n_neurons=50, neighborhoods="kmeans", **gaussian),
    }
    noisy = {
        "sigmoid": NeighborhoodRegressor(n_neurons=12, **sigmoid),
        "sigmoid, 8 neurons": NeighborhoodRegressor(n_neurons=8, **sigmoid),
    }
    results = compare(
        "No noise, mean error", data, exact | others, paper={"sigmoid": 8.01e-6, "Gaussian": 1.07e-7}
    )
    with_noise = compare(
        "Noise of 0.05", lambda rng: data(rng, 0.05), noisy | others, paper={"sigmoid": 1.48e-2}
    )
    plot()
    return results | {f"noisy {name}": error for name, error in with_noise.items()}


def plot() -> None:
    x, y, midway, _ = data(np.random.default_rng(0), 0.05)
    figure, ax = plt.subplots(layout="constrained")
    ax.plot(x, y, "k.", label="noisy data")
    for count in (2, 4, 8, 12):
        ax.plot(
            midway,
            NeighborhoodRegressor("logistic", count).fit(x, y).predict(midway),
            label=f"{count} neurons",
        )
    ax.set(xlabel="x", ylabel="y")
    ax.legend()

    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/curve.png")


if __name__ == "__main__":
    main()
