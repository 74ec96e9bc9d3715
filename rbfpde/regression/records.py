"""Checks on the arrays of a saved model, so that a malformed file fails on loading and not in use."""

import numpy as np

from rbfpde.arrays import Array


def checked(record: dict, key: str, *shape: int | None, positive: bool = False) -> Array:
    """``record[key]`` as finite floats of the given shape, in which None is any length."""
    array = np.asarray(record[key], dtype=float)
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{key} has the shape {array.shape}, not {shape}")
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise ValueError(f"{key} holds numbers that are out of range")
    return array
