"""Griewank's function of 100 variables on [-80, 80], from 1000 rows.

There its product of cosines is below rounding, so this is the fit of a sphere.
"""

import numpy as np
from comparison import Split, compare, regression_peers, scaled

from rbfpde import NeighborhoodRegressor

PAPER = {
    "paper's settings": 9.00e-3,
    "random forest": 9.46e-2,
    "AdaBoost": 9.91e-2,
    "gradient boosting": 1.23e-1,
}


def data(rng: np.random.Generator) -> Split:
    inputs = rng.uniform(-80, 80, (2, 1000, 100))
    y = 1 + np.sum(inputs**2, axis=2) / 4000 - np.prod(np.cos(inputs / np.sqrt(np.arange(1, 101))), axis=2)
    return scaled(inputs[0], y[0], inputs[1], y[1])


def main(peers: bool = True) -> dict[str, float]:
    models = {
        "defaults": NeighborhoodRegressor(),
        # exp(-r^2 / 100), on x mapped to [0.1, 0.9]
        "paper's settings": NeighborhoodRegressor(n_neurons=100, shape=0.08, local_ridge=0, ridge=0),
        "sigmoid": NeighborhoodRegressor("logistic"),
    }
    return compare("Mean error", data, models | (regression_peers(100) if peers else {}), paper=PAPER)


if __name__ == "__main__":
    main()
