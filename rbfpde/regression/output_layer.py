"""The output layer: ridge regression on all neurons, in memory that does not grow with the rows.

The paper's (O'O)^-1 O'y squares a condition number that is already near 1e16. Here O is reduced by QR, chunk
by chunk. Only a large layer uses O'O, for speed, and then with a ridge above its rounding.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import linalg

from rbfpde.arrays import Array

_LARGEST_QR = 1500


def solve_output_layer(
    chunks: Iterable[tuple[slice, Array]], targets: Array, neurons: int, ridge: float | None
) -> tuple[Array, Array]:
    """The weights (N, q) and biases (q,) that take the neurons' outputs to ``targets`` (m, q).

    ``ridge`` is relative to the largest squared singular value. None minimises the generalised
    cross-validation score.
    """
    mean = targets.mean(axis=0)
    blocks = _blocks(chunks, targets - mean)
    factorize = _by_qr if neurons <= _LARGEST_QR else _by_gram
    means, sizes, squares, vectors, projections, outside, floor = factorize(blocks, neurons, len(targets))
    largest = squares.max()
    if not np.isfinite(largest) or largest <= 0:
        return np.zeros((neurons, len(mean))), mean
    strengths = largest * (
        10.0 ** np.arange(floor, 2.1, 0.25) if ridge is None else np.array([max(ridge, 10.0**floor)])
    )
    shrinkage = strengths[:, None] / (squares + strengths[:, None])
    residuals = outside + shrinkage**2 @ (projections**2).sum(axis=1)
    freedom = np.maximum(len(targets) - 1 - (1 - shrinkage).sum(axis=1), 1e-9)
    strength = strengths[np.argmin(residuals / freedom**2)]
    weights = vectors @ (projections * (np.sqrt(squares) / (squares + strength))[:, None]) / sizes[:, None]
    return weights, mean - means @ weights


# Of the neurons: their means and sizes. Of the centred and scaled O = U S V': S^2, V, U'y, the squared norm
# of y outside U, and the decimal logarithm of the least ridge that rounding allows.
_Factors = tuple[Array, Array, Array, Array, Array, float, int]


def _blocks(chunks: Iterable[tuple[slice, Array]], targets: Array) -> Iterator[Array]:
    """[1, O, y], a few thousand rows at a time."""
    parts: list[Array] = []
    for rows, hidden in chunks:
        parts.append(np.column_stack([np.ones(len(hidden)), hidden, targets[rows]]))
        if sum(map(len, parts)) >= 4000 or rows.stop >= len(targets):
            yield np.vstack(parts)
            parts = []


def _sizes(spreads: Array, means: Array, rows: int) -> Array:
    """Norms to scale the neurons by, which do not blow up one that is constant but for rounding."""
    return spreads + 1e-6 * np.abs(means) * rows**0.5 + 1e-100


def _by_qr(blocks: Iterator[Array], neurons: int, rows: int) -> _Factors:
    triangle: Any = np.linalg.qr(next(blocks), mode="r")
    for block in blocks:
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    # The column of ones comes first, so the rows below the first are those of the centred matrix.
    means = triangle[0, 1 : neurons + 1] / triangle[0, 0]
    centred, targets = np.split(np.pad(triangle[1:, 1:], ((0, 1), (0, 0))), [neurons], axis=1)
    sizes = _sizes(np.linalg.norm(centred, axis=0), means, rows)
    try:
        left, singular, right = np.linalg.svd(centred / sizes, full_matrices=False)
    except np.linalg.LinAlgError:
        left, singular, right = linalg.svd(centred / sizes, full_matrices=False, lapack_driver="gesvd")
    projections = left.T @ targets
    outside = float(np.sum((targets - left @ projections) ** 2))
    return means, sizes, singular**2 * (singular[0] > 1e-8), right.T, projections, outside, -26


def _by_gram(blocks: Iterator[Array], neurons: int, rows: int) -> _Factors:
    hidden, shift, gram = slice(1, neurons + 1), np.empty(0), np.empty(0)
    for block in blocks:
        if not gram.size:  # nearly centred columns keep the centring below from cancelling
            shift, gram = block[:, hidden].mean(axis=0), np.zeros((block.shape[1],) * 2, order="F")
        block[:, hidden] -= shift
        gram = linalg.blas.dsyrk(1.0, block.T, 1.0, gram, overwrite_c=True)
    offsets = gram[0, hidden] / rows
    centred = gram[hidden, hidden] - rows * np.outer(offsets, offsets)  # the upper triangle alone is valid
    sizes = _sizes(np.sqrt(np.abs(centred.diagonal())), offsets + shift, rows)
    centred /= np.outer(sizes, sizes)
    squares, vectors = linalg.eigh(centred, lower=False, overwrite_a=True, driver="evd")
    squares[squares < 1e-14 * max(squares[-1], 1)] = 0
    products = vectors.T @ (gram[hidden, neurons + 1 :] / sizes[:, None])
    projections = products / np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
    total = gram.diagonal()[neurons + 1 :].sum()
    outside = max(total - np.sum(projections**2), 1e-14 * total)
    return offsets + shift, sizes, squares, vectors, projections, float(outside), -14
