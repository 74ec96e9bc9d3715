"""The error from integrating rough data inexactly, which both solves of the estimate share."""

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.batches import run_sums
from rbfpde.assembly.discretization import NotFinite, Residual, State
from rbfpde.assembly.linearization import Linearization
from rbfpde.assembly.magnitudes import strengths


def aliasing(linearization: Linearization, residual: Residual, sizes: Array) -> Array:
    """(cells,) the relative error that each neighborhood's quadrature of the data may cause, anywhere.

    If a basis leaves the part q of the data unmatched, a rule of twice its degree misses about q^2 of them.
    That much source acts on the whole domain, however small the neighborhood.
    """
    discretization, coefficients = linearization.discretization, linearization.coefficients
    space, outer = discretization.space, discretization.boundary
    rim, wave = space.rim, np.pi / discretization.inside.size
    try:
        data = discretization.residual(State((discretization.zeros(),)))
    except NotFinite:
        return np.zeros(len(space))

    def missed(given: Array, left: Array, weights: Array, offsets: Array) -> Array:
        whole, part = (run_sums(abs(values) * weights, offsets) for values in (given, left))
        return np.sum(np.minimum(part, whole) ** 2 / np.maximum(whole, 1e-300), axis=1)

    stiffness = strengths(discretization, coefficients, np.full(space.centers.shape, wave)) @ sizes
    weights = space.inside.weights[:, None] / np.where(stiffness > 0, stiffness, np.inf)[space.owners]
    inside = missed(data.pointwise, residual.pointwise, weights, space.inside.offsets)

    slow = abs(coefficients.rim[outer]) @ sizes @ wave ** np.sum(space.rim_alphas, axis=1)
    weights = np.zeros(residual.mismatch.shape)
    weights[outer] = rim.weights[outer, None] / wave / np.where(slow > 0, slow, np.inf)
    # Data that are constant on a side are integrated exactly, whatever mismatch a singularity leaves there.
    sides = np.r_[rim.sides[:, 2], len(weights)]
    varying = data.mismatch - np.repeat(data.mismatch[sides[:-1]], np.diff(sides), axis=0)
    by_side = missed(data.mismatch, np.minimum(abs(residual.mismatch), abs(varying)), weights, sides)
    on_boundary = run_sums(by_side, rim.side_offsets)

    # A source next to a boundary with given values drains away through it.
    held = outer[~coefficients.rim[outer, :, 1:].any(axis=(1, 2, 3))]
    if len(held) and len(worst := np.argsort(-inside)[:200]):
        sample = rim.points[held[:: 1 + len(held) // 2000]]
        distances = np.linalg.norm(space.centers[worst, None] - sample, axis=2).min(axis=1)
        inside[worst] *= np.minimum(2 * wave * distances, 1)
    return (inside + on_boundary) / space.volumes.sum()
