"""Partial derivatives of a radial function in any dimension, from those of its profile g(s), s = r^2."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from math import factorial, prod
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from rbfpde.arrays import Array
from rbfpde.errors import ProblemError

if TYPE_CHECKING:
    from rbfpde.kernels.kernel import Kernel

Orders = tuple[int, ...]


def as_orders(orders: Any, dim: int) -> Orders:
    """A user's derivative orders, checked. In one dimension a bare integer will do."""
    counts = tuple(orders) if np.iterable(orders) else (orders,)
    if len(counts) != dim or not all(isinstance(count, Integral) and int(count) >= 0 for count in counts):
        raise ProblemError(
            f"a derivative needs {dim} non-negative integer(s), its order along each axis, not {orders!r}"
        )
    return tuple(int(count) for count in counts)


@lru_cache(maxsize=4096)
def chain_rule(alpha: Orders) -> tuple[tuple[int, Orders, int], ...]:
    """The terms (k, beta, coefficient) of d^alpha g(|v|^2) = sum coefficient v^beta g^(k)(|v|^2).

    Along one axis, d^a g(v^2) = sum_j a! / (j! (a - 2j)!) (2v)^(a - 2j) g^(a - j); the axes multiply.
    """
    terms = []
    for pairs in itertools.product(*(range(a // 2 + 1) for a in alpha)):
        beta = tuple(a - 2 * j for a, j in zip(alpha, pairs, strict=True))
        count = prod(map(factorial, alpha)) // prod(map(factorial, pairs + beta))
        terms.append((sum(alpha) - sum(pairs), beta, count * 2 ** sum(beta)))
    return tuple(terms)


def kernel_matrices(
    kernel: "Kernel", shape: float, points: Array, centers: Array, alphas: Sequence[Sequence[int]]
) -> list[Array]:
    """d^alpha phi(shape |point - center|) with respect to the point, for each alpha.

    points (..., n, d) and centers (..., m, d) give one new array (..., n, m) an alpha.
    """
    points, centers = shape * points, shape * centers
    offsets = {}
    s: Any = 0.0
    for axis in range(points.shape[-1]):
        offset = points[..., :, None, axis] - centers[..., None, :, axis]
        if any(alpha[axis] for alpha in alphas):
            offsets[axis] = offset
        s += offset * offset
    profile = kernel._profile(s, max(map(sum, alphas), default=0))
    return [assemble(tuple(alpha), profile, offsets, shape) for alpha in alphas]


def assemble(alpha: Orders, profile: Sequence[Array], offsets: dict[int, Array], shape: float) -> Array:
    """Sum the chain rule, given g^(k)(|v|^2) and, by axis, the parts of v = shape (point - center)."""
    total: Any = None
    for k, beta, coefficient in chain_rule(alpha):
        term = profile[k] * (coefficient * shape ** sum(alpha))
        for axis, power in enumerate(beta):
            for _ in range(power):
                term *= offsets[axis]
        total = term if total is None else np.add(total, term, out=total)
    return total
