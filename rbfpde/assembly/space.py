"""The basis of every neighborhood, orthonormal on that neighborhood, with its quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.batches import Padded, batches_of, run_sums
from rbfpde.assembly.expansion import Expansion
from rbfpde.assembly.frames import frames_of
from rbfpde.assembly.rim import rim_of
from rbfpde.geometry.partition import Partition
from rbfpde.kernels.basis import USABLE, Basis, reference_basis
from rbfpde.kernels.derivatives import Orders
from rbfpde.kernels.kernel import Kernel
from rbfpde.kernels.polynomials import dimension
from rbfpde.threads import each, thread_count

_CACHED_ENTRIES = 130_000_000
"""Tables beyond this many numbers are computed again when needed."""
_ALIGNED = 0.15
"""The least cosine of an angle between a neighborhood's kernel sums and their flat limit."""


@dataclass
class Batch:
    """Neighborhoods of one order. Function k of each is a combination of its first k raw functions."""

    cells: Indices
    basis: Basis
    inside: Padded
    rim: Padded
    transform: Array
    """(b, raw functions, size)"""
    tables: tuple[Array | None, Array | None]
    """Derivatives (b, points, alphas, size) inside and on the rim."""


class Space:
    """Coefficients are arrays (cells, fields, width), padded with zeros, of functions whose RMS is 1.

    ``alphas`` and ``rim_alphas`` are the derivatives tabulated inside and on the rim; both begin with
    the value. ``exact`` asks for exact inner quadrature even where that is costly.
    """

    def __init__(
        self,
        partition: Partition,
        orders: Indices,
        kernel: Kernel,
        alphas: Sequence[Orders],
        rim_alphas: Sequence[Orders],
        exact: bool = False,
    ) -> None:
        self.partition, self.orders, self.dim = partition, orders, partition.dim
        self.alphas, self.rim_alphas = tuple(alphas), tuple(rim_alphas)
        self.inside = partition.cell_rules(np.arange(len(partition)), 2 * orders + 1, exact)
        self.owners = self.inside.owners
        self.volumes = run_sums(self.inside.weights, self.inside.offsets)
        self.shares = self.inside.weights / self.volumes[self.owners]
        self.rim = rim_of(partition, 2 * orders + 1)
        self.centers, self.frames = frames_of(partition, self.inside, self.rim)
        self.bases = {
            int(order): reference_basis(kernel, self.dim, int(order)) for order in np.unique(orders)
        }
        self.width = dimension(self.dim, int(orders.max()))
        self.trace = np.empty(len(orders))
        """The largest ratio of a squared norm on the rim to that inside, for degree order - 1."""
        self.growth = np.empty(len(orders))
        """By how much orthonormalising magnifies rounding."""

        sizes = np.array([0, *(dimension(self.dim, k) for k in range(1, orders.max() + 1))])[orders]
        inner, outer = np.diff(self.inside.offsets), np.diff(self.rim.offsets)
        groups = batches_of(orders, inner + outer, sizes, thread_count())
        # Every solve uses the rim's tables twice, so they have the first claim.
        entries = sizes * outer * len(rim_alphas), sizes * inner * len(alphas)
        kept = np.cumsum([part[cells].sum() for part in entries for cells in groups]) < _CACHED_ENTRIES
        self.batches = each(
            lambda job: self._batch(*job), list(zip(groups, *kept.reshape(2, -1), strict=True))
        )
        if (
            self.dim == 3 and not exact
        ):  # A mere sample overstates the constant, the more the higher the order.
            regular = orders * (orders + 2) / 3 * run_sums(self.rim.weights, self.rim.offsets) / self.volumes
            self.trace = np.minimum(self.trace, 2 * regular)

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def half_widths(self) -> Array:
        """(cells, d) along the axes of each frame."""
        return 1 / np.linalg.norm(self.frames, axis=1)

    def inner_table(self, batch: Batch) -> Array:
        if batch.tables[0] is not None:
            return batch.tables[0]
        return self.table(batch, self.inside.points[batch.inside.rows], self.alphas)

    def rim_table(self, batch: Batch) -> Array:
        if batch.tables[1] is not None:
            return batch.tables[1]
        return self.table(batch, self.rim.points[batch.rim.rows], self.rim_alphas)

    def table(self, batch: Batch, points: Array, alphas: Sequence[Orders]) -> Array:
        """Derivatives (b, n, alphas, size) of a batch's functions at points (b, n, d)."""
        local = self._local(batch.cells, points)
        return batch.basis.tables(local, self.frames[batch.cells], alphas, batch.transform)

    def inner_values(self, coefficients: Array) -> Array:
        """Derivatives (points, alphas, fields) at the inner points."""
        return self._values(coefficients, False)

    def rim_values(self, coefficients: Array) -> Array:
        """Derivatives (points, rim alphas, fields) at the rim points."""
        return self._values(coefficients, True)

    def project(self, values: Array) -> Array:
        """The coefficients that best fit values (points, fields) at the inner points."""
        result = np.zeros((len(self), values.shape[1], self.width), np.result_type(values, float))
        weighted = values * self.shares[:, None]

        def fill(batch: Batch) -> None:
            table = batch.tables[0]
            if table is None:
                table = self.table(batch, self.inside.points[batch.inside.rows], self.alphas[:1])
            moments = batch.inside.gather(weighted).mT @ table[:, :, 0]
            result[batch.cells, :, : batch.basis.size] = moments

        if values.any():
            each(fill, self.batches)
        return result

    def expansion(self, coefficients: Array) -> Expansion:
        longest = max(basis.raw_size for basis in self.bases.values())
        raw = np.zeros((len(self), longest, coefficients.shape[1]), coefficients.dtype)
        for batch in self.batches:
            own = coefficients[batch.cells, :, : batch.basis.size]
            raw[batch.cells, : batch.basis.raw_size] = batch.transform @ own.mT
        return Expansion(self.centers, self.frames, self.orders, self.bases, raw)

    def _values(self, coefficients: Array, on_rim: bool) -> Array:
        if np.iscomplexobj(coefficients):  # NumPy would make a complex copy of each table.
            parts = np.stack([coefficients.real, coefficients.imag], axis=2)
            return self._values(parts.reshape(len(self), -1, self.width), on_rim).view(complex)
        points, alphas = (self.rim.points, self.rim_alphas) if on_rim else (self.inside.points, self.alphas)
        result = np.zeros((len(points), len(alphas), coefficients.shape[1]), coefficients.dtype)

        def fill(batch: Batch) -> None:
            padded, table, size = (
                batch.rim if on_rim else batch.inside,
                batch.tables[on_rim],
                batch.basis.size,
            )
            own = coefficients[batch.cells, :, :size].mT
            if table is None:
                local = self._local(batch.cells, points[padded.rows])
                values = batch.basis.tables(local, self.frames[batch.cells], alphas, batch.transform @ own)
            else:
                values = (table.reshape(len(table), -1, size) @ own).reshape(*table.shape[:3], -1)
            padded.scatter(values, result)

        if coefficients.any():
            each(fill, self.batches)
        return result

    def _local(self, cells: Indices, points: Array) -> Array:
        return (points - self.centers[cells, None]) @ self.frames[cells]

    def _batch(self, cells: Indices, keep_rim: bool, keep: bool) -> Batch:
        basis = self.bases[self.orders[cells[0]]]
        inside, rim = (
            Padded.of(offsets[cells], offsets[cells + 1] - offsets[cells])
            for offsets in (self.inside.offsets, self.rim.offsets)
        )
        table = basis.values(self._local(cells, self.inside.points[inside.rows]))
        table *= np.sqrt(inside.gather(self.shares))[:, :, None]
        transform = _orthonormalise(basis, table)
        batch = Batch(cells, basis, inside, rim, transform, (None, None))
        on_rim = self.table(batch, self.rim.points[rim.rows], self.rim_alphas[: None if keep_rim else 1])
        if keep_rim:
            batch.tables = (self.inner_table(batch) if keep else None, on_rim)
        lower = dimension(self.dim, basis.order - 1)
        scaled = on_rim[:, :, 0, :lower] * np.sqrt(rim.gather(self.rim.weights))[:, :, None]
        self.trace[cells] = _largest_square(scaled) / self.volumes[cells]
        self.growth[cells] = abs(transform[:, :lower, :lower]).max(axis=(1, 2))
        return batch


def _orthonormalise(basis: Basis, table: Array) -> Array:
    """Transforms (b, raw functions, size) that make the weighted raw functions ``table`` orthonormal.

    A neighborhood takes the kernel sums unless rounding hides them there, or they miss a direction of
    their flat limit, as can happen on a sliver. The local solve would then be ill conditioned.
    """
    size, tail = basis.size, basis.tail_size
    triangles = np.asarray(np.linalg.qr(table, mode="r"))
    transform = np.zeros((len(table), basis.raw_size, size))
    transform[:, :size] = _inverses(triangles[:, :size, :size])
    if tail < size:
        rotations, own = np.linalg.qr(triangles[:, tail:, size:])
        mixed = triangles[:, :size, :size].copy()
        mixed[:, :tail, tail:], mixed[:, tail:, tail:] = triangles[:, :tail, size:], own
        inverse = _inverses(mixed)
        clear = abs(inverse[:, tail:]).max(axis=(1, 2)) * basis.noise * USABLE < 1
        cosines = np.linalg.svd(rotations[:, : size - tail], compute_uv=False)[:, -1]
        kept = clear & (cosines > _ALIGNED)
        transform[kept] = 0
        transform[kept, :tail], transform[kept, size:] = inverse[kept, :tail], inverse[kept, tail:]
    return transform


def _inverses(triangles: Array) -> Array:
    """The inverses of upper triangular factors, after making their diagonals positive."""
    steps = np.arange(triangles.shape[1])
    triangles = triangles * np.where(triangles[:, steps, steps] < 0, -1.0, 1.0)[:, :, None]
    triangles[:, steps, steps] = np.maximum(triangles[:, steps, steps], 1e-18)
    return np.stack([lapack.dtrtri(triangle.T, lower=True)[0].T for triangle in triangles])


def _largest_square(matrices: Array) -> Array:
    """Each matrix's largest squared singular value, to a few percent, by the power method."""
    vectors = np.einsum("bpi,bpi->bi", matrices, matrices)[:, :, None]
    vectors = vectors * np.cos(np.arange(matrices.shape[2])[:, None] * [1, 2.3, 3.9])
    for _ in range(6):
        vectors = matrices.mT @ (matrices @ (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)))
    return np.linalg.norm(vectors, axis=1).max(axis=1)
