"""What the regressor and the classifier share: inspection, saving and loading."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import ThreadpoolController

from rbfpde.arrays import Array, Indices
from rbfpde.errors import ProblemError
from rbfpde.io.archive import write_archive
from rbfpde.io.atomic import FilePath
from rbfpde.io.kernels import kernel_from_record, kernel_to_record
from rbfpde.kernels.kernel import as_kernel
from rbfpde.parallel.threads import blas_threads
from rbfpde.regression.model import Model, unit_range
from rbfpde.regression.network.neighborhoods import centroids, nearest
from rbfpde.regression.network.training import Task
from rbfpde.regression.outliers import bulk_bounds
from rbfpde.regression.records import checked
from rbfpde.regression.relevance import feature_weights
from rbfpde.regression.settings import check_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_THREADED_FROM = 3e10
"""The rows times the neurons squared from which a fit's matrices are large enough to gain from threads."""


def fitting_threads(task: Task) -> AbstractContextManager[None]:
    """Keep a small fit on one thread. On a busy machine, threads that wait for each other make it crawl."""
    return nullcontext() if len(task) * task.settings.neurons**2 >= _THREADED_FROM else _one_thread()


@contextmanager
def _one_thread() -> Iterator[None]:
    with blas_threads(1), _openmp().limit(limits=1):
        yield


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


class NeighborhoodEstimator(BaseEstimator):
    _KIND: ClassVar[str]
    _ERROR: ClassVar[str]
    _model: Model
    random_state: Any

    def neighborhood_errors(self, X: ArrayLike, y: ArrayLike) -> Array:
        """The error on the rows nearest each of ``centers_``, or NaN where there are none.

        It is the mean absolute error of a regressor, and the share of wrong labels of a classifier.

        Parameters
        ----------
        X : array_like of shape (m, n)
            The rows to test on.
        y : array_like of shape (m,) or (m, q)
            Their true values or labels.

        Returns
        -------
        ndarray of shape (n_neurons,)

        Examples
        --------
        >>> errors = model.neighborhood_errors(X, model.predict(X))
        >>> float(np.nanmax(errors))
        0.0
        """
        inputs = self._inputs(X)
        errors = self._row_errors(inputs, y)
        low, span = self._model.low, self._model.span
        labels, count = nearest((inputs - low) / span, (self.centers_ - low) / span), len(self.centers_)
        with np.errstate(invalid="ignore"):
            return np.bincount(labels, errors, count) / np.bincount(labels, minlength=count)

    def plot_errors(self, X: ArrayLike, y: ArrayLike, ax: "Axes | None" = None) -> "Axes":
        """Plot ``neighborhood_errors`` at the centres; past two features, on their two principal axes.

        Parameters
        ----------
        X : array_like of shape (m, n)
            The rows to test on.
        y : array_like of shape (m,) or (m, q)
            Their true values or labels.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = model.plot_errors(X, model.predict(X))
        """
        import matplotlib.pyplot as plt

        errors, centers = self.neighborhood_errors(X, y), self.centers_
        names = getattr(self, "feature_names_in_", [f"feature {i}" for i in range(centers.shape[1])])
        names = [name.replace("$", r"\$") for name in names]
        if ax is None:
            ax = plt.subplots(layout="constrained")[1]
        if centers.shape[1] == 1:
            order = np.argsort(centers[:, 0])
            ax.plot(centers[order, 0], errors[order], "o-")
            ax.set(xlabel=names[0], ylabel=self._ERROR)
            return ax
        if centers.shape[1] > 2:
            centred = (centers - centers.mean(axis=0)) / self._model.span
            centers = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
            names = ["first principal axis", "second principal axis"]
        order = np.argsort(errors)  # the worst on top
        dots = ax.scatter(centers[order, 0], centers[order, 1], c=errors[order])
        ax.figure.colorbar(dots, ax=ax, label=self._ERROR)
        ax.set(xlabel=names[0], ylabel=names[1])
        return ax

    def dense_weights(self) -> tuple[list[Array], list[Array]]:
        """The weights and the biases of a sigmoid model, as an MLP's ``coefs_`` and ``intercepts_``.

        They take unscaled X. Each layer is ``sigmoid(h @ weights + biases)`` but the last, which is linear
        and gives a regressor's prediction or a classifier's ``decision_function``.

        Returns
        -------
        weights, biases : list of ndarray
            One entry for each layer.

        Examples
        --------
        >>> network = type(model)(kernel="logistic", n_neurons=10).fit(X, model.predict(X))
        >>> weights, biases = network.dense_weights()
        >>> len(weights)
        2
        """
        check_is_fitted(self)
        return self._model.dense_weights()

    def save(self, path: FilePath) -> None:
        """Save the fitted estimator, without pickle, to a file that ``load`` opens.

        Parameters
        ----------
        path : path
            By convention it ends in .rbf.

        Examples
        --------
        >>> model.save("model.rbf")
        >>> np.array_equal(rp.load("model.rbf").predict(X), model.predict(X))
        True
        """
        check_is_fitted(self)
        parameters = self.get_params()
        if not isinstance(parameters["kernel"], str):
            parameters["kernel"] = kernel_to_record(as_kernel(parameters["kernel"]))
        if not isinstance(parameters["neighborhoods"], str):
            parameters["neighborhoods"] = np.asarray(parameters["neighborhoods"])
        if not isinstance(self.random_state, int | np.integer):
            parameters["random_state"] = None
        record = {
            "parameters": parameters,
            "model": self._model.to_record(),
            "centers": self.centers_,
            "shape": self.shape_,
            "feature_names": list(getattr(self, "feature_names_in_", [])),
        }
        write_archive(path, self._KIND, record | self._targets_record())

    @classmethod
    def _restore(cls, record: dict[str, Any]) -> Self:
        estimator = cls(**record["parameters"])
        if isinstance(estimator.kernel, dict):
            estimator.kernel = kernel_from_record(estimator.kernel)
        estimator._model = Model.from_record(record["model"])
        estimator.n_features_in_ = len(estimator._model.low)
        estimator.centers_ = checked(record, "centers", None, estimator.n_features_in_)
        estimator.n_neurons_, estimator.shape_ = len(estimator.centers_), record["shape"]
        if record["feature_names"]:
            estimator.feature_names_in_ = np.array(list(map(str, record["feature_names"])), dtype=object)
        return estimator

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _begin(self, X: Array, targets: Array) -> tuple[Task, Array, Array, np.random.Generator]:
        """The task on scaled inputs, the low and span that scaled them, and the seeded generator."""
        if hasattr(self, "_model"):  # a fit that fails must not leave the last one half replaced
            del self._model
        settings = check_settings(self.get_params(), len(X), X.shape[1], self._KIND == "classifier")
        low, span = unit_range(bulk_bounds(X) if settings.is_automatic else X)
        task = Task((X - low) / span, targets, settings)
        if not isinstance(settings.neighborhoods, str) and settings.neighborhoods.ndim == 2:
            task = task.having(neighborhoods=nearest(task.inputs, (settings.neighborhoods - low) / span))
        state = self.random_state
        if not isinstance(state, np.random.Generator):
            state = np.random.default_rng(check_random_state(state).randint(2**31 - 1))
        return task, low, span, state

    @staticmethod
    def _weights(task: Task) -> Array:
        """The factors for the task's inputs."""
        if not task.settings.is_automatic or task.settings.output_layer == "blend":
            return np.ones(task.inputs.shape[1])
        with _one_thread():
            return feature_weights(task)

    def _finish(self, model: Model, task: Task, labels: Indices) -> None:
        self._model, self.shape_ = model, task.settings.shape
        self.centers_ = model.low + model.span * centroids(task.inputs, labels)
        self.n_neurons_ = len(self.centers_)

    def _inputs(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    @staticmethod
    def _check_targets(given: Array, predicted: Array) -> Array:
        if len(given) != len(predicted) or given.size != predicted.size:
            raise ProblemError(f"y has the shape {given.shape}, but the predictions have {predicted.shape}")
        return given.reshape(predicted.shape)

    def _row_errors(self, inputs: Array, y: ArrayLike) -> Array:
        raise NotImplementedError

    def _targets_record(self) -> dict[str, Any]:
        raise NotImplementedError
