"""A batch's functions at points. Polynomials are differentiated in their coefficients, which spares a table
for each derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.dense import real_product, times_upper
from rbfpde.kernels.basis import step_down
from rbfpde.kernels.derivatives import Orders
from rbfpde.kernels.polynomials import dimension


@dataclass(frozen=True)
class Table:
    alphas: tuple[Orders, ...]
    """The derivatives that it gives; the first is the value."""
    order: int
    values: Array
    """(b, n, size); n is 0 if they are not kept."""
    slopes: Array
    """(b, d, lower, size): from coefficients to those of a first derivative. Zero on kernel sums."""
    users: Indices
    """The neighborhoods whose last functions are kernel sums."""
    sums: Array | None
    """(users, n, alphas, sums): the derivatives of those functions."""
    loose: bool = False
    """Whether columns that should be orthonormal are so only roughly."""

    def up_to(self, order: int) -> "Table":
        """The table of the first functions, of which there are at least as many as ``order`` has."""
        size = dimension(len(self.alphas[0]), order)
        if self.sums is not None and size > self.values.shape[2] - self.sums.shape[3]:
            return self
        return replace(self, order=order, values=self.values[:, :, :size], users=self.users[:0], sums=None)

    def fit(self, samples: Array, cells: Indices | slice = slice(None)) -> Array:
        """The least-squares coefficients (b, size, m) of samples (b, n, m), if the columns are orthonormal."""
        if not isinstance(cells, slice) and len(cells) == len(self.values):
            cells = slice(None)
        values = self.values[cells]
        moments = real_product(values.mT, samples)
        if self.loose and samples.shape[2] > 12:
            moments += moments - real_product(self._gram[cells], moments)
        elif self.loose:
            moments += real_product(values.mT, samples - real_product(values, moments))
        return moments

    @cached_property
    def _gram(self) -> Array:
        return self.values.mT @ self.values

    def operators(self, chosen: Sequence[int]) -> dict[int, Array | None]:
        """Like ``slopes``, for some of the ``alphas``, without the rows that are zero. None for the value."""
        found: dict[int, Array | None] = {}
        for k in chosen:
            alpha, product = self.alphas[k], None
            while any(alpha):
                step, alpha = self._step(alpha)
                product = step if product is None else times_upper(product, step, True)
            found[k] = product
        return found

    def derivatives(self, coefficients: Array) -> Array:
        """(b, n, alphas, m) of combinations (b, size, m)."""
        if coefficients.dtype.kind == "c":
            return self.derivatives(np.ascontiguousarray(coefficients).view(float)).view(complex)
        count, size, width = coefficients.shape
        known = {self.alphas[0]: coefficients}
        derived = [self._derive(alpha, known) for alpha in self.alphas]
        tail, everyone = size - (0 if self.sums is None else self.sums.shape[3]), len(self.users) == count
        if everyone:
            derived = [part[:, :tail] for part in derived]
        elif len(self.users):
            derived[0] = coefficients.copy()
            derived[0][self.users, tail:] = 0
        result = np.empty((*self.values.shape[:2], len(derived), width))
        if width > 12:
            for k, part in enumerate(derived):
                np.matmul(self.values[:, :, : part.shape[1]], part, out=result[:, :, k])
        else:  # Reading the table costs more than the arithmetic, so it is read once.
            stacked = np.zeros((count, derived[0].shape[1], len(derived) * width))
            for k, part in enumerate(derived):
                stacked[:, : part.shape[1], k * width : (k + 1) * width] = part
            flat = result.reshape(count, -1, stacked.shape[2])
            np.matmul(self.values[:, :, : stacked.shape[1]], stacked, out=flat)
        if self.sums is not None:
            more = self.sums.reshape(len(self.users), -1, size - tail) @ coefficients[self.users, tail:]
            result[slice(None) if everyone else self.users] += more.reshape(-1, *result.shape[1:])
        return result

    def moments(self, weights: Array) -> Array:
        """(b, size, m): the transpose of ``derivatives``, on weights (b, n, alphas, m)."""
        if weights.dtype.kind == "c":
            return self.moments(np.ascontiguousarray(weights).view(float)).view(complex)
        count, length, _, width = weights.shape
        stacked = (self.values.mT @ weights.reshape(count, length, -1)).reshape(count, -1, *weights.shape[2:])
        total = stacked[:, :, 0].copy()
        for k, alpha in enumerate(self.alphas[1:], 1):
            part = stacked[:, :, k]
            while any(alpha):
                step, alpha = self._step(alpha)
                part = step.mT @ part[:, : step.shape[1]]
            total += part
        if self.sums is not None:
            sums = self.sums.reshape(len(self.users), -1, self.sums.shape[3])
            total[self.users, -sums.shape[2] :] = sums.mT @ weights[self.users].reshape(len(sums), -1, width)
        return total

    def _step(self, alpha: Orders) -> tuple[Array, Orders]:
        axis, lower = step_down(alpha)
        dim, left = len(alpha), self.order - sum(alpha)
        return self.slopes[:, axis, : dimension(dim, left), : dimension(dim, left + 1)], lower

    def _derive(self, alpha: Orders, known: dict[Orders, Array]) -> Array:
        if alpha not in known:
            step, lower = self._step(alpha)
            known[alpha] = step @ self._derive(lower, known)
        return known[alpha]
