"""What the regression scripts share: the paper's scaling of y, tuned peers, and the table of results."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeRegressor

Split = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # X and y to fit, X and y to test


def scaled(inputs: np.ndarray, y: np.ndarray, test_inputs: np.ndarray, truth: np.ndarray) -> Split:
    """The training y mapped to [0.1, 0.9], as the paper does, and the noiseless test y by the same map."""
    low, span = y.min(), np.ptp(y)
    return inputs, 0.1 + 0.8 * (y - low) / span, test_inputs, 0.1 + 0.8 * (truth - low) / span


def tuned(model: Any, **grid: Any) -> GridSearchCV:
    scoring = None if is_classifier(model) else "neg_mean_absolute_error"
    return GridSearchCV(model, grid, scoring=scoring, cv=KFold(3, shuffle=True, random_state=0))


def regression_peers(features: int) -> dict[str, Any]:
    forest = ensemble.RandomForestRegressor(100, random_state=0)
    adaboost = ensemble.AdaBoostRegressor(DecisionTreeRegressor(max_features="sqrt"), random_state=0)
    boosting = ensemble.GradientBoostingRegressor(n_estimators=300, max_features="sqrt", random_state=0)
    ridge = TransformedTargetRegressor(KernelRidge(kernel="rbf"), transformer=StandardScaler())
    ridge_grid = {
        "ridge__regressor__gamma": np.logspace(-2, 2.5, 10) / features,
        "ridge__regressor__alpha": np.logspace(-12, 0, 7),
    }
    return {
        "random forest": tuned(forest, max_features=["sqrt", 0.3], min_samples_leaf=[1, 4]),
        "AdaBoost": tuned(adaboost, estimator__max_depth=[3, 6, 12]),
        "gradient boosting": tuned(boosting, max_depth=[1, 2, 4], learning_rate=[0.05, 0.2]),
        "kernel ridge": tuned(Pipeline([("scale", MinMaxScaler()), ("ridge", ridge)]), **ridge_grid),
    }


def compare(
    title: str,
    data: Callable[[np.random.Generator], Split],
    models: dict[str, Any],
    seeds: int = 5,
    paper: dict[str, float] | None = None,
) -> dict[str, float]:
    """Print and return each model's median test error, or a classifier's accuracy.

    A peer is tuned on the first seed only. The time is that of the first seed, with any tuning.
    """
    print(f"\n{title}; median of {seeds} seed(s)\n{'':32}{'here':>10}{'paper':>10}{'fit, CPU s':>12}")
    results = {}
    for name, template in models.items():
        scores, times = [], []
        for seed in range(seeds):
            inputs, y, test_inputs, truth = data(np.random.default_rng(seed))
            model = clone(template)
            if hasattr(model, "random_state"):
                model.set_params(random_state=seed)
            start = time.process_time()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", LinAlgWarning)  # the flattest of kernel ridge's trials
                model.fit(inputs, y)
            times.append(time.process_time() - start)
            template = getattr(model, "best_estimator_", template)
            predicted = model.predict(test_inputs)
            scores.append(np.mean(predicted == truth if is_classifier(model) else np.abs(predicted - truth)))
        results[name] = float(np.median(scores))
        style = ".2%" if is_classifier(template) else ".2e"
        known = format(paper[name], style) if paper and name in paper else ""
        print(f"{name:32}{results[name]:>10{style}}{known:>10}{times[0]:>12.2f}", flush=True)
    return results
