"""The raw functions, made orthonormal on each neighborhood's own quadrature."""

from contextlib import suppress

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.tables import Table
from rbfpde.dense import times_upper, triangular_inverse
from rbfpde.kernels.basis import USABLE, Basis
from rbfpde.kernels.derivatives import Orders

_ALIGNED = 0.15
"""The least cosine of an angle between a neighborhood's kernel sums and their flat limit."""
_TIGHT = 3e3
"""Up to this growth, one Cholesky factor fits smooth functions to rounding."""
_ONE_PASS = 1e6
"""Up to this growth, one step of refinement in each fit makes up for the rest."""
_CHOLESKY = 5e6
"""Beyond this growth, the Gram matrix has lost too much."""
_HOPE = {1: np.inf, 2: 0.06, 3: 3.0}
"""Kernel sums were never seen to be of use where the polynomials' growth over their clarity is larger."""


def orthonormal_basis(
    basis: Basis, points: Array, roots: Array, frames: Array, alphas: tuple[Orders, ...]
) -> tuple[Array, Table]:
    """Transforms (b, raw functions, size), and the functions that they give, times ``roots``.

    ``points`` (b, n, d) are reference coordinates, and ``roots`` (b, n) the roots of their weights.
    """
    size, tail = basis.size, basis.tail_size
    polynomials = basis.polynomials(points, roots)
    values, triangles, inverses, loose = _factors(polynomials, _ONE_PASS)
    transform = np.zeros((len(points), basis.raw_size, size))
    transform[:, :size] = inverses
    steps = basis.slopes(frames)
    lower = steps.shape[2]
    slopes = times_upper(
        triangles[:, None, :lower, :lower], times_upper(steps, inverses[:, None], True), True
    )

    users, sums = _hopeful(basis, inverses), None
    if len(users):
        raw = basis.sums(points[users], frames[users], alphas[:1])[:, 0] * roots[users, :, None]
        kept, own, combinations = _kernel_sums(basis, raw, values[users], inverses[users])
        users = users[kept]
    if len(users):
        transform[users, :, tail:] = combinations[kept]
        raw = basis.sums(points[users], frames[users], alphas) * roots[users, None, :, None]
        sums = sum_table(basis, polynomials[users], raw, frames[users], alphas, transform[users])
        values[users, :, tail:] = sums[:, :, 0] = own[kept]
        slopes[users, :, :, tail:] = 0
    return transform, Table(alphas, basis.order, values, slopes, users, sums, loose)


def sum_table(
    basis: Basis, polynomials: Array, raw: Array, frames: Array, alphas: tuple[Orders, ...], transform: Array
) -> Array:
    """Derivatives (b, n, alphas, sums) of the functions that hold kernel sums, from those of the raw ones."""
    last = transform[:, :, basis.tail_size :]
    table = basis.differentiated(polynomials, frames, alphas, last[:, : basis.size])
    table += (raw @ last[:, None, basis.size :]).swapaxes(1, 2)
    return table


def _factors(table: Array, one_pass: float) -> tuple[Array, Array, Array, bool]:
    """Q, R and the inverse of R for ``table = Q R``, and whether Q is only roughly orthonormal."""
    growth = np.inf
    with suppress(np.linalg.LinAlgError):
        triangles = np.linalg.cholesky(table.mT @ table, upper=True)
        inverses = triangular_inverse(triangles)
        growth = abs(inverses).max()
    if not growth < _CHOLESKY:
        triangles = _positive(np.asarray(np.linalg.qr(table, mode="r")))
        inverses = triangular_inverse(triangles)
    values = times_upper(table, inverses)
    if not growth < one_pass:
        with suppress(np.linalg.LinAlgError):
            second = np.linalg.cholesky(values.mT @ values, upper=True)
            undone = triangular_inverse(second)
            return times_upper(values, undone), second @ triangles, inverses @ undone, False
    return values, triangles, inverses, bool(_TIGHT < growth < one_pass)


def _hopeful(basis: Basis, inverses: Array) -> Indices:
    """The neighborhoods on which rounding may leave the kernel sums visible."""
    if basis.tail_size == basis.size:
        return np.empty(0, int)
    growth = abs(inverses[:, basis.tail_size :]).max(axis=(1, 2))
    return np.flatnonzero(growth * USABLE < _HOPE[basis.dim] * basis.clarity)


def _kernel_sums(basis: Basis, sums: Array, flat: Array, inverses: Array) -> tuple[Array, Array, Array]:
    """Where the kernel sums are of use; their orthonormal values; and their raw coefficients.

    They are of use unless rounding hides them, or they miss a direction of their ``flat`` limit, as can
    happen on a sliver. The local solve would then be ill conditioned.
    """
    tail, lower = basis.tail_size, flat[:, :, : basis.tail_size]
    removed = 0
    for _ in range(2 + bool(abs(inverses).max() > 1e5)):
        along = lower.mT @ sums
        sums, removed = sums - lower @ along, removed + along
    scales = np.linalg.norm(sums, axis=1, keepdims=True) + 1e-300
    own, _, inverse, _ = _factors(sums / scales, _TIGHT)
    inverse = inverse / scales.mT
    combinations = np.zeros((len(sums), basis.raw_size, sums.shape[2]))
    combinations[:, :tail] = -(inverses[:, :tail, :tail] @ removed) @ inverse
    combinations[:, basis.size :] = inverse
    clear = abs(inverse).max(axis=(1, 2)) * basis.noise * USABLE < 1
    cosines = np.linalg.svd(flat[:, :, tail:].mT @ own, compute_uv=False)[:, -1]
    return clear & (cosines > _ALIGNED), own, combinations


def _positive(triangles: Array) -> Array:
    steps = np.arange(triangles.shape[1])
    triangles = triangles * np.where(triangles[:, steps, steps] < 0, -1.0, 1.0)[:, :, None]
    triangles[:, steps, steps] = np.maximum(triangles[:, steps, steps], 1e-18)
    return triangles
