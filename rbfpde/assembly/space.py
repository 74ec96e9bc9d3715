"""The basis of every neighborhood, orthonormal on that neighborhood, with its quadrature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.batches import Padded, batches_of, run_sums
from rbfpde.assembly.expansion import Expansion
from rbfpde.assembly.frames import frames_of
from rbfpde.assembly.orthonormal import orthonormal_basis, sum_table
from rbfpde.assembly.rim import Rim, rim_of
from rbfpde.assembly.tables import Table
from rbfpde.dense import times_upper
from rbfpde.geometry.partition import Partition
from rbfpde.kernels.basis import Basis, reference_basis
from rbfpde.kernels.derivatives import Orders
from rbfpde.kernels.kernel import Kernel
from rbfpde.kernels.polynomials import dimension
from rbfpde.threads import each, thread_count

_CACHED_ENTRIES = 130_000_000
"""Tables beyond this many numbers are computed again when needed."""
_LIGHT_ENTRIES = 1_500_000
"""With smaller tables, a pass over them ends sooner than handing it to threads."""


@dataclass
class Batch:
    """Neighborhoods of one order. Function k of each is a combination of its first k raw functions."""

    cells: Indices
    basis: Basis
    inside: Padded
    rim: Padded
    transform: Array
    """(b, raw functions, size)"""
    within: Table
    """At the inner points, times the space's ``roots``."""
    on_rim: Table | None = None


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
        rim_of: Callable[[Partition, Indices], Rim] = rim_of,
    ) -> None:
        self.partition, self.orders, self.dim = partition, orders, partition.dim
        self.alphas, self.rim_alphas = tuple(alphas), tuple(rim_alphas)
        self.inside = partition.cell_rules(np.arange(len(partition)), 2 * orders + 1, exact)
        self.owners = self.inside.owners
        self.volumes = run_sums(self.inside.weights, self.inside.offsets)
        self.shares = self.inside.weights / self.volumes[self.owners]
        self.roots = np.sqrt(np.maximum(self.shares, 1e-200))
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
        self._light = bool(sizes @ (inner + outer) < _LIGHT_ENTRIES)
        # Every solve passes over the rim's tables most often, so they have the first claim.
        entries = [sizes[cells] @ counts[cells] for counts in (outer, inner) for cells in groups]
        kept = (np.cumsum(entries) < _CACHED_ENTRIES).reshape(2, -1)
        self.batches = each(lambda job: self._batch(*job), list(zip(groups, *kept, strict=True)))
        if self.dim == 3 and not exact:
            # A mere sample overstates the constant, the more the higher the order.
            regular = orders * (orders + 2) / 3 * run_sums(self.rim.weights, self.rim.offsets) / self.volumes
            self.trace = np.minimum(self.trace, 2 * regular)

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def half_widths(self) -> Array:
        """(cells, d) along the axes of each frame."""
        return 1 / np.linalg.norm(self.frames, axis=1)

    def sweep(self, function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        """Run jobs that pass once over the batches' tables, on threads if that pays."""
        if self._light:
            for job in jobs:
                function(job)
        else:
            each(function, jobs)

    def inner_table(self, batch: Batch) -> Table:
        if batch.within.values.size:
            return batch.within
        local = self._local(batch.cells, self.inside.points[batch.inside.rows])
        polynomials = batch.basis.polynomials(local, batch.inside.gather(self.roots))
        values = times_upper(polynomials, batch.transform[:, : batch.basis.size])
        return replace(batch.within, values=values)

    def rim_table(self, batch: Batch) -> Table:
        return batch.on_rim or self._rim_table(batch)

    def table(self, batch: Batch, points: Array, alphas: Sequence[Orders]) -> Array:
        """Derivatives (b, n, alphas, size) of a batch's functions at points (b, n, d)."""
        local = self._local(batch.cells, points)
        return batch.basis.tables(local, self.frames[batch.cells], alphas, batch.transform)

    def inner_values(self, coefficients: Array) -> Array:
        """Derivatives (points, alphas, fields) at the inner points."""
        values = self._values(coefficients, False)
        values /= self.roots[:, None, None]
        return values

    def rim_values(self, coefficients: Array) -> Array:
        """Derivatives (points, rim alphas, fields) at the rim points."""
        return self._values(coefficients, True)

    def project(self, values: Array) -> Array:
        """The coefficients that best fit values (points, fields) at the inner points."""
        result = np.zeros((len(self), values.shape[1], self.width), np.result_type(values, float))
        weighted = values * self.roots[:, None]

        def fill(batch: Batch) -> None:
            moments = self.inner_table(batch).fit(batch.inside.gather(weighted))
            result[batch.cells, :, : batch.basis.size] = moments.mT

        if values.any():
            self.sweep(fill, self.batches)
        return result

    def expansion(self, coefficients: Array) -> Expansion:
        longest = max(basis.raw_size for basis in self.bases.values())
        raw = np.zeros((len(self), longest, coefficients.shape[1]), coefficients.dtype)
        for batch in self.batches:
            own = coefficients[batch.cells, :, : batch.basis.size]
            raw[batch.cells, : batch.basis.raw_size] = batch.transform @ own.mT
        return Expansion(self.centers, self.frames, self.orders, self.bases, raw)

    def _values(self, coefficients: Array, on_rim: bool) -> Array:
        points, alphas = (self.rim.points, self.rim_alphas) if on_rim else (self.inside.points, self.alphas)
        result = np.zeros((len(points), len(alphas), coefficients.shape[1]), coefficients.dtype)

        def fill(batch: Batch) -> None:
            padded, table = (batch.rim, batch.on_rim) if on_rim else (batch.inside, batch.within)
            own = coefficients[batch.cells, :, : batch.basis.size].mT
            if table is None or not table.values.size:
                local = self._local(batch.cells, points[padded.rows])
                values = batch.basis.tables(local, self.frames[batch.cells], alphas, batch.transform @ own)
                values *= 1 if on_rim else self.roots[padded.rows, None, None]
            else:
                values = table.derivatives(own)
            padded.scatter(values, result)

        if coefficients.any():
            self.sweep(fill, self.batches)
        return result

    def _local(self, cells: Indices, points: Array) -> Array:
        return (points - self.centers[cells, None]) @ self.frames[cells]

    def _batch(self, cells: Indices, keep_rim: bool, keep: bool) -> Batch:
        basis = self.bases[self.orders[cells[0]]]
        inside, rim = (
            Padded.of(offsets[cells], offsets[cells + 1] - offsets[cells])
            for offsets in (self.inside.offsets, self.rim.offsets)
        )
        local = self._local(cells, self.inside.points[inside.rows])
        roots = inside.gather(self.roots)
        transform, within = orthonormal_basis(basis, local, roots, self.frames[cells], self.alphas)
        if not keep and within.sums is None:
            within = replace(within, values=np.empty((len(cells), 0, basis.size)))
        batch = Batch(cells, basis, inside, rim, transform, within)
        on_rim = self._rim_table(batch, keep_rim)
        batch.on_rim = on_rim if keep_rim else None
        lower = dimension(self.dim, basis.order - 1)
        scaled = on_rim.values[:, :, :lower] * np.sqrt(rim.gather(self.rim.weights))[:, :, None]
        self.trace[cells] = _largest_square(scaled) / self.volumes[cells]
        self.growth[cells] = abs(transform[:, :lower, :lower]).max(axis=(1, 2))
        return batch

    def _rim_table(self, batch: Batch, whole: bool = True) -> Table:
        basis, frames = batch.basis, self.frames[batch.cells]
        local = self._local(batch.cells, self.rim.points[batch.rim.rows])
        polynomials, alphas = basis.polynomials(local), self.rim_alphas[: None if whole else 1]
        values, sums = times_upper(polynomials, batch.transform[:, : basis.size]), None
        if len(users := batch.within.users):
            raw = basis.sums(local[users], frames[users], alphas)
            sums = sum_table(basis, polynomials[users], raw, frames[users], alphas, batch.transform[users])
            values[users, :, basis.tail_size :] = sums[:, :, 0]
        return Table(alphas, basis.order, values, batch.within.slopes, users, sums)


def _largest_square(matrices: Array) -> Array:
    """Each matrix's largest squared singular value, to a few percent, by the power method."""
    gram = matrices.mT @ matrices
    vectors = np.einsum("bii->bi", gram)[:, :, None] * np.cos(
        np.outer(np.arange(len(gram[0])), [1, 2.3, 3.9])
    )
    gram /= (scale := np.einsum("bii->b", gram))[:, None, None] + 1e-300
    for _ in range(5):
        vectors = gram @ vectors
    growth = np.linalg.norm(gram @ vectors, axis=1) / (np.linalg.norm(vectors, axis=1) + 1e-300)
    return growth.max(axis=1) * scale
