"""scikit-learn's 1797 handwritten digits of 8 x 8 pixels, a quarter of them kept for the test."""

import numpy as np
from comparison import Split, compare, tuned
from sklearn import ensemble
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from rbfpde import NeighborhoodClassifier


def data(rng: np.random.Generator) -> Split:
    images, labels = load_digits(return_X_y=True)
    parts = train_test_split(images, labels, stratify=labels, random_state=rng.integers(2**31))
    return parts[0], parts[2], parts[1], parts[3]


def main(peers: bool = True) -> dict[str, float]:
    models = {"defaults": NeighborhoodClassifier(), "sigmoid": NeighborhoodClassifier("logistic")}
    if peers:
        adaboost = ensemble.AdaBoostClassifier(DecisionTreeClassifier(), n_estimators=100, random_state=0)
        boosting = ensemble.HistGradientBoostingClassifier(max_features=0.2, random_state=0)
        models |= {
            "random forest": tuned(ensemble.RandomForestClassifier(200, random_state=0), max_features=[4, 8]),
            "AdaBoost": tuned(adaboost, estimator__max_depth=[5, 8]),
            "gradient boosting": tuned(boosting, max_leaf_nodes=[8, 31]),
            "support vector machine": tuned(SVC(), C=[1, 10], gamma=[3e-4, 1e-3, 3e-3]),
        }
    return compare("Accuracy", data, models)


if __name__ == "__main__":
    main()
