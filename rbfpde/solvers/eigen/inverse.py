"""Shift and invert: the steady solve whose source is the eigenvalue's term."""

from functools import cached_property

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Residual, State
from rbfpde.assembly.linearization import Linearization
from rbfpde.solvers.null_modes import NullModes
from rbfpde.solvers.output_layer import OutputLayer


class Inverse:
    """``-(A + shift B)^-1 B``, whose eigenvalues are ``1 / (mu - shift)``.

    It acts on vectors: coefficients without their padding, weighted so that a vector's length is the
    RMS of its fields. ``modes`` are the functions that solve the problem for every mu.
    """

    def __init__(
        self, linearization: Linearization, modes: NullModes | None, shift: complex, lower: int = 0
    ) -> None:
        self.linearization, self.modes, self.shift = linearization, modes, shift
        self.layer = OutputLayer(linearization, modes, lower)
        space = linearization.discretization.space
        self._zeros = linearization.discretization.zeros()
        self._used = np.zeros(self._zeros.shape, bool)
        for batch in space.batches:
            self._used[batch.cells, :, : batch.basis.size] = True
        weights = np.sqrt(space.volumes / space.volumes.sum())[:, None, None] / linearization.sizes[:, None]
        self._weights = np.broadcast_to(weights, self._used.shape)[self._used]
        self.length = len(self._weights)

    @cached_property
    def dtype(self) -> np.dtype:
        return self.linearization.coefficients.dtype

    def vectors(self, coefficients: Array) -> Array:
        """(n, length) from (n, cells, fields, width)"""
        return coefficients[:, self._used] * self._weights

    def coefficients(self, vector: Array) -> Array:
        result = np.zeros(self._used.shape, vector.dtype)
        result[self._used] = vector / self._weights
        return result

    def __call__(self, vectors: Array) -> Array:
        images = []
        for vector in vectors:
            source = self.linearization.discretization.residual(
                State((self._zeros, self.coefficients(vector)))
            )
            change = self.layer.correction(source).change
            images.append(change if self.modes is None else self.modes.removed(change))
        return self.vectors(np.array(images))

    def residual(self, vectors: Array, values: Array) -> Residual:
        """The rows' values for the sum of some modes (n, length) with eigenvalues (n,)."""
        state = State((self.coefficients(vectors.sum(axis=0)), self.coefficients(values @ vectors)))
        return self.linearization.discretization.residual(state)
