"""The scikit-learn regressor."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, validate_data

from rbfpde.arrays import Array, Indices
from rbfpde.kernels.derivatives import as_orders
from rbfpde.kernels.kernel import Kernel
from rbfpde.regression.estimator import NeighborhoodEstimator, fitting_threads
from rbfpde.regression.interpolation.blend import Blend
from rbfpde.regression.model import Model, unit_range
from rbfpde.regression.network.neighborhoods import compact, nearest
from rbfpde.regression.network.network import Network
from rbfpde.regression.network.selection import MAX_ROWS, choose
from rbfpde.regression.network.training import Task, train_blend, train_ensemble
from rbfpde.regression.outliers import stray_targets


class NeighborhoodRegressor(MultiOutputMixin, RegressorMixin, NeighborhoodEstimator):
    """Regression by a network whose neurons are each solved for on one neighborhood of the data.

    Features are scaled to [0, 1]. Whatever is "auto" is chosen from the data. Each output is fitted apart.
    While ``shape`` and ``local_ridge`` are both "auto", features are also weighed by their relevance, a few
    far values do not set a feature's scale, and rows with a far and unexplained y are left out, with a
    warning.

    Parameters
    ----------
    kernel : a radial kernel's name, a ``Kernel``, or the sigmoid "logistic", "erf", "tanh" or "arctan"
    n_neurons : the number of neighborhoods; at most one a row is used
    shape : the factor on the scaled distance, as in exp(-(shape * r)**2)
    random_state : the seed
    neighborhoods : "kmeans", "equal", "consecutive", "random", seeds (N, n_features), or one label a row
    local_ridge : the ridge of each neuron's own solve
    ridge : the output layer's ridge, relative to its largest squared singular value
    margin : neurons are fitted to y scaled to [margin, 1 - margin] of the activation's range
    n_layers : the number of hidden layers
    deep : "stack" fits a later layer by neighborhoods again; "refit" fits its neurons to all rows
    n_estimators : the size of an ensemble, weighted by inverse error
    subsample : the share of the rows that each member of an ensemble is fitted to
    output_layer : "linear" is the network; "blend" joins local fits as ``interpolate`` does, up to 3 features

    Attributes
    ----------
    centers_ : ndarray of shape (n_neurons, n_features)
        The centres of the neighborhoods, in the units of X.
    n_neurons_ : int
        Their number.
    shape_ : float or None
        The shape that was used for the first output. It is None for a sigmoid, and for a blend that chose its
        own shapes.

    Examples
    --------
    >>> X = np.linspace(0, 3, 200)[:, None]
    >>> model = rp.NeighborhoodRegressor().fit(X, np.sin(X[:, 0]))
    """

    _KIND, _ERROR = "regressor", "mean absolute error"
    _flat: bool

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
        margin: float = 0.1,
        n_layers: int = 1,
        deep: str = "stack",
        n_estimators: int = 1,
        subsample: float = 0.8,
        output_layer: str = "auto",
    ) -> None:
        self.kernel, self.n_neurons, self.shape, self.random_state = kernel, n_neurons, shape, random_state
        self.neighborhoods, self.margin = neighborhoods, margin
        self.local_ridge, self.ridge = local_ridge, ridge
        self.n_layers, self.deep, self.n_estimators, self.subsample = n_layers, deep, n_estimators, subsample
        self.output_layer = output_layer

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the network to data.

        Parameters
        ----------
        X : array_like of shape (m, n)
        y : array_like of shape (m,) or (m, q)

        Returns
        -------
        self
        """
        inputs, values = validate_data(self, X, y, dtype=np.float64, multi_output=True, y_numeric=True)
        columns = check_array(values, dtype=np.float64, ensure_2d=False, input_name="y")
        columns = columns.reshape(len(inputs), -1)
        task, low, span, rng = self._begin(inputs, columns)
        kept = [_sound_rows(task, column) for column in columns.T]
        offset, scale = np.hstack([unit_range(columns[rows, i, None]) for i, rows in enumerate(kept)])
        task = replace(task, targets=(columns - offset) / scale)
        weights = self._weights(task.subset(reduce(np.intersect1d, kept)))
        task, span, seed = task.weighed(weights), span / weights, rng.integers(2**31)
        with fitting_threads(task):
            fits = [
                _fit_output(replace(task, targets=column[:, None]).subset(rows), np.random.default_rng(seed))
                for column, rows in zip(task.targets.T, kept, strict=True)
            ]
        parts = [
            (part, row[None])
            for (_, _, found), row in zip(fits, np.diag(scale), strict=True)
            for part in found
        ]
        self._flat = values.ndim == 1
        self._finish(Model(low, span, parts, offset), *fits[0][:2])
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Evaluate the fitted function.

        Parameters
        ----------
        X : array_like of shape (m, n)

        Returns
        -------
        ndarray of shape (m,) or (m, q)

        Examples
        --------
        >>> model.predict([[1.0]]).round(2).tolist()
        [0.84]
        """
        inputs = self._inputs(X)
        return self._shaped(self._model.evaluate(inputs))

    def derivative(self, X: ArrayLike, orders: Sequence[int]) -> Array:
        """Evaluate a partial derivative of the fitted function, in the units of X and y.

        Parameters
        ----------
        X : array_like of shape (m, n)
        orders : tuple of int
            How often to differentiate by each feature. (2, 0) is twice by feature 0.

        Returns
        -------
        ndarray of shape (m,) or (m, q)

        Examples
        --------
        >>> model.derivative([[1.0]], (1,)).round(2).tolist()
        [0.54]
        """
        inputs = self._inputs(X)
        return self._shaped(self._model.evaluate(inputs, as_orders(orders, inputs.shape[1])))

    def _shaped(self, columns: Array) -> Array:
        return columns[:, 0] if self._flat else columns

    def _row_errors(self, inputs: Array, y: ArrayLike) -> Array:
        predicted = self._model.evaluate(inputs)
        given = self._check_targets(check_array(y, ensure_2d=False, input_name="y"), predicted)
        return np.abs(predicted - given).mean(axis=1)

    def _targets_record(self) -> dict[str, Any]:
        return {"flat": self._flat}


def restore_regressor(record: dict[str, Any]) -> NeighborhoodRegressor:
    regressor = NeighborhoodRegressor._restore(record)
    regressor._flat = bool(record["flat"])
    return regressor


def _sound_rows(task: Task, column: Array) -> Indices:
    """The rows to fit, with a warning of any that are left out."""
    strays = np.flatnonzero(task.settings.is_automatic and stray_targets(task.inputs, column))
    if len(strays):
        warnings.warn(
            f"y is far from all other values in {len(strays)} row(s), first {column[strays[0]]:g} in row "
            f"{strays[0]}, and X does not explain it. They are left out as mistakes or missing-value codes. "
            "To fit them too, give local_ridge a number.",
            stacklevel=4,
        )
    return np.delete(np.arange(len(column)), strays)


def _fit_output(task: Task, rng: np.random.Generator) -> tuple[Task, Indices, Sequence[Network | Blend]]:
    """The task with its settings chosen, the neighborhood of each row, and the parts whose sum fits it."""
    settings = task.settings
    if settings.output_layer == "auto" and len(task) > MAX_ROWS:  # a network's cost grows with rows squared
        task = task.having(output_layer="blend")
    undecided = settings.local_ridge is None or (
        settings.shape is None and not isinstance(settings.kernel, str)
    )
    if undecided and task.settings.output_layer != "blend":
        task = choose(task, rng).task
    if task.settings.output_layer == "blend":
        blend = train_blend(task)
        centers = np.vstack([group.centers for group in blend.groups])
        return task, compact(nearest((task.inputs - blend.origin) / blend.scale, centers)), [blend]
    labels = task.labels(rng)
    return task, labels, train_ensemble(task, labels, rng)
