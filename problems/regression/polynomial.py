"""The paper's polynomial in five variables, from 1000 noisy rows; also its ensembles and deep networks."""

import numpy as np
from comparison import Split, compare, regression_peers, scaled

from rbfpde import NeighborhoodRegressor

PAPER = {
    "paper's settings": 4.69e-3,
    "random forest": 2.37e-2,
    "AdaBoost": 3.00e-2,
    "gradient boosting": 3.51e-2,
}


def data(rng: np.random.Generator) -> Split:
    inputs, powers = rng.uniform(0.1, 0.9, (2, 1000, 5)), np.arange(1, 6)
    y = np.sum((-inputs) ** powers / powers, axis=2)
    return scaled(inputs[0], y[0] + rng.uniform(-0.05, 0.05, 1000), inputs[1], y[1])


def main(peers: bool = True) -> dict[str, float]:
    # exp(-r^2), on x that spans 0.8
    papers: dict = {"n_neurons": 166, "shape": 0.8, "local_ridge": 0, "ridge": 0}
    models = {
        "defaults": NeighborhoodRegressor(),
        "paper's settings": NeighborhoodRegressor(**papers),
        "the same, ensemble of 10": NeighborhoodRegressor(n_estimators=10, **papers),
        "sigmoid": NeighborhoodRegressor("logistic"),
        "sigmoid, 3 layers, stack": NeighborhoodRegressor("logistic", n_layers=3),
        "sigmoid, 3 layers, refit": NeighborhoodRegressor("logistic", n_layers=3, deep="refit", margin=0.4),
    }
    return compare("Mean error", data, models | (regression_peers(5) if peers else {}), paper=PAPER)


if __name__ == "__main__":
    main()
