"""The scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from rbfpde.arrays import Array, Indices
from rbfpde.errors import ProblemError
from rbfpde.kernels.kernel import Kernel
from rbfpde.regression.estimator import NeighborhoodEstimator
from rbfpde.regression.model import Model
from rbfpde.regression.selection import MAX_ROWS, choose, shuffled_evenly
from rbfpde.regression.training import predict, train_ensemble


class NeighborhoodClassifier(ClassifierMixin, NeighborhoodEstimator):
    """Classification by a network whose neurons are each solved for on one neighborhood of the data.

    One hidden layer serves all classes. Probabilities are calibrated on rows that the network has not seen.
    The parameters and attributes are those of ``NeighborhoodRegressor``, without ``output_layer`` and with
    ``classes_``.
    """

    _KIND, _ERROR = "classifier", "share of wrong labels"

    def __init__(
        self,
        kernel: str | Kernel = "gaussian",
        n_neurons: int | str = "auto",
        shape: float | str = "auto",
        random_state: Any = 0,
        *,
        neighborhoods: str | ArrayLike = "auto",
        local_ridge: float | str = "auto",
        ridge: float | str = "auto",
        margin: float = 0.01,
        n_layers: int = 1,
        deep: str = "stack",
        n_estimators: int = 1,
        subsample: float = 0.8,
    ) -> None:
        self.kernel, self.n_neurons, self.shape, self.random_state = kernel, n_neurons, shape, random_state
        self.neighborhoods, self.local_ridge, self.ridge, self.margin = (
            neighborhoods,
            local_ridge,
            ridge,
            margin,
        )
        self.n_layers, self.deep, self.n_estimators, self.subsample = n_layers, deep, n_estimators, subsample

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit X (m, n) to the labels y (m,)."""
        inputs, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ProblemError(f"y holds only one class, {classes[0]!r}: a classifier needs at least two")
        binary = len(classes) == 2
        task, low, span, rng = self._begin(inputs, np.eye(len(classes))[:, int(binary) :][codes])
        choice = choose(task, rng)
        task, rows, scores = choice.task, choice.rows, choice.predictions
        large = len(task) > 2 * MAX_ROWS
        if large:  # the small networks that chose the settings do not score as this one will
            order = shuffled_evenly(task.targets, rng)
            common = order[np.bincount(codes)[codes[order]] >= 20]
            rows = common[: min(len(task) // 10, MAX_ROWS)]
            held, task = task.inputs[rows], task.subset(np.setdiff1d(order, rows))
        labels = task.labels(rng)
        networks = train_ensemble(task, labels, rng)
        gain, biases = _calibrate(predict(networks, held) if large else scores, codes[rows], len(classes))
        mixing = gain * np.eye(len(biases))
        self.classes_ = classes
        self._finish(Model(low, span, [(network, mixing) for network in networks], biases), task, labels)
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """The logits (m, classes), or for two classes the log odds (m,) of the second."""
        inputs = self._inputs(X)
        logits = self._model.evaluate(inputs)
        return logits[:, 0] if len(self.classes_) == 2 else logits

    def predict_proba(self, X: ArrayLike) -> Array:
        inputs = self._inputs(X)
        return softmax(_all_logits(self._model.evaluate(inputs)), axis=1)

    def predict(self, X: ArrayLike) -> Array:
        return self._labels(self._inputs(X))

    def _labels(self, inputs: Array) -> Array:
        return self.classes_[_all_logits(self._model.evaluate(inputs)).argmax(axis=1)]

    def _row_errors(self, inputs: Array, y: ArrayLike) -> Array:
        predicted = self._labels(inputs)
        return predicted != self._check_targets(np.asarray(y), predicted)

    def _targets_record(self) -> dict[str, Any]:
        if self.classes_.dtype.kind in "biuf":
            return {"classes": self.classes_}
        return {"classes": self.classes_.tolist()}


def restore_classifier(record: dict[str, Any]) -> NeighborhoodClassifier:
    classifier = NeighborhoodClassifier._restore(record)
    classifier.classes_ = np.asarray(record["classes"])
    if classifier.classes_.shape != (max(len(classifier._model.offset), 2),):
        raise ValueError("its classes do not match its weights")
    return classifier


def _all_logits(logits: Array) -> Array:
    """Two classes have one output; the first class's logit is zero."""
    return np.pad(logits, ((0, 0), (1, 0))) if logits.shape[1] == 1 else logits


def _calibrate(scores: Array, codes: Indices, classes: int) -> tuple[float, Array]:
    """The gain and the biases (q,) for which softmax(gain * scores + biases) is likeliest on held-out rows.

    As in Platt's method the labels are softened by one row's worth, so that the gain stays finite when
    every row is right. The biases are drawn toward the plain rule, by which the highest score wins.
    """
    centre = 0.5 * (classes == 2)
    doubt = 1 / (len(codes) + 2)
    truth = np.full((len(codes), classes), doubt / (classes - 1))
    truth[np.arange(len(codes)), codes] = 1 - doubt
    scores = np.clip(scores - centre, -2, 2)
    pull = 1.0 if classes == 2 else 10.0

    def loss(parameters: Array) -> tuple[float, Array]:
        gain, biases = parameters[0], parameters[1:]
        logs = log_softmax(_all_logits(gain * scores + biases), axis=1)
        slopes = (np.exp(logs) - truth)[:, -len(biases) :]
        gradient = np.r_[np.sum(slopes * scores), slopes.sum(axis=0) + pull * biases]
        return -np.sum(truth * logs) + pull * biases @ biases / 2, gradient

    start = np.r_[4.0, np.zeros(scores.shape[1])]
    best = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(0.1, 100)] + [(None, None)] * scores.shape[1]
    ).x
    return float(best[0]), best[1:] - centre * best[0]
