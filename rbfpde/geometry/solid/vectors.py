"""Arithmetic on arrays of 3-vectors."""

import numpy as np

from rbfpde.arrays import Array

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def dot(a: Array, b: Array) -> Array:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def cross(a: Array, b: Array) -> Array:
    """``np.cross`` without its overhead, which dominates on small arrays."""
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def norm(vectors: Array) -> Array:
    """Lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Vectors scaled to length one; zero stays zero."""
    return vectors / np.maximum(norm(vectors), 1e-300)[..., None]


def tangents(normal: Array) -> Array:
    """(2, 3) orthonormal vectors whose cross product is the unit ``normal``."""
    first = np.eye(3)[np.argmin(np.abs(normal).round(9))]
    first = unit(first - (first @ normal) * normal)
    return np.array([first, cross(normal, first)])


def place(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"
