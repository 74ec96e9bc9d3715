"""The error of values and modes, from the same search two orders lower."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Mask
from rbfpde.solvers.eigen.inverse import Inverse
from rbfpde.solvers.eigen.search import Aim, Iteration, Pairs
from rbfpde.solvers.estimate import Assessment, compare
from rbfpde.solvers.norms import norm_of

_GUARD_ERROR = 0.03
"""A guard is resolved well enough if its error is below this, or too small to make it a wanted mode."""


@dataclass(frozen=True)
class Accuracy:
    values: Array
    """(block,) with zeros, and imaginary parts that are only error, made exact."""
    changes: Array
    """(block,) how far the lower solve moves each value: a generous bound of its error."""
    assessments: list[Assessment]
    """Of each wanted mode with its value."""
    joint: Assessment
    """What guides the refinement."""
    guide: Array
    """In each neighborhood, the coefficients of the mode that it serves worst."""


def accuracy_of(inverse: Inverse, pairs: Pairs, aim: Aim, direction: int, tol: float) -> Accuracy:
    linearization, count = inverse.linearization, aim.count
    values, vectors = pairs.values[: aim.block], pairs.vectors[: aim.block]
    inverse.layer.release()
    coarser = Inverse(linearization, inverse.mass, inverse.shift, tol, lower=2)
    lower = Iteration(coarser, aim, direction, vectors).converged(0.1 * tol, 0.05)
    coarser.layer.release()
    others = lower.values[: len(lower.vectors)]
    moves = others[np.argmin(abs(others - values[:, None]), axis=1)] - values
    zero = _zeros(pairs.values, abs(moves), tol)
    # A zero has no size of its own. It must be far below the next value, whatever tol is.
    following = abs(np.r_[values[~zero], pairs.values[len(values) :], inverse.shift][0])
    sizes = np.where(zero, following * min(1, 1e-6 / tol), abs(values))
    relative = abs(moves) / sizes
    ranks = aim.ranks(values, direction)

    assessments, modes = [], [inverse.coefficients(vector) for vector in vectors]
    for i, mode in enumerate(modes):
        # Modes of nearly equal values mix at the slightest touch, so each is judged against their span.
        width = np.sqrt(np.clip(relative[:count].max(), tol, 0.01)) * (following if zero[i] else sizes[i])
        group = abs(others - values[i]) <= width + 2 * abs(moves[i])
        parts = np.linalg.lstsq(lower.vectors[group].T, vectors[i])[0][:, None] * lower.vectors[group]
        difference, norm = inverse.coefficients(parts.sum(axis=0)) - mode, norm_of(linearization, mode)
        residuals = inverse.residual(vectors[[i]], values[[i]]), inverse.residual(parts, others[group])
        own = compare(linearization, mode, residuals[0], difference, residuals[1], norm)
        # The value gains at least as much from the two orders as the mode does.
        of_value = min(relative[i], 1) * min(own.estimate / (norm(difference) or 1.0), 3) / abs(aim.pencil.power)
        own = _rescaled(own, max(own.estimate, of_value, pairs.errors[i] * (i < count)))
        if i >= count:
            allowed = np.clip((ranks[i] - ranks[:count].max()) / (3 * sizes[i]), _GUARD_ERROR, 0.3)
            own = _rescaled(own, own.estimate * min(tol / allowed, 1))
        assessments.append(own)

    if np.iscomplexobj(values):
        noise = (
            max(tol, relative[:count].max())
            if inverse.dtype.kind != "c"
            else 3 * np.max(abs(moves.imag / sizes)[:count])
        )
        limit = np.clip(noise, 1e-11, max(tol, *(own.estimate for own in assessments)))
        values = np.where(abs(values.imag) <= limit * sizes, values.real, values)
    return Accuracy(np.where(zero, 0, values), abs(moves), assessments[:count], *_joined(assessments, modes))


def _zeros(values: Array, changes: Array, tol: float) -> Mask:
    """Which values cannot be told from zero: by their error, or because all larger ones are vastly larger."""
    sizes = abs(values[: len(changes)])
    ordered = np.sort(abs(values))[: len(changes) + 6]
    rounding = ordered[:-1][ordered[:-1] < np.clip(tol, 1e-9, 1e-7) * ordered[1:]].max(initial=0)
    clear = np.r_[sizes[sizes > np.maximum(3 * changes, rounding)], abs(values[len(changes) :]), 0][0]
    return sizes <= np.maximum(np.minimum(3 * changes, 1e-3 * clear), rounding)


def _rescaled(assessment: Assessment, estimate: float) -> Assessment:
    factor = estimate / (assessment.estimate or 1.0)
    return replace(
        assessment, estimate=estimate, blame=assessment.blame * factor, errors=assessment.errors * factor
    )


def _joined(assessments: list[Assessment], modes: list[Array]) -> tuple[Assessment, Array]:
    """One assessment that has, in each neighborhood, that of the mode with the most blame there."""
    worst = np.argmax([own.blame for own in assessments], axis=0)
    cells, first = np.arange(len(worst)), max(assessments, key=lambda own: own.estimate)
    by_cell: dict[str, Any] = {
        part.name: np.array([getattr(own, part.name) for own in assessments])[worst, cells]
        for part in fields(Assessment)
        if part.name != "defects" and isinstance(getattr(first, part.name), np.ndarray)
    }
    by_cell["blame"] *= first.estimate / (np.linalg.norm(by_cell["blame"]) or 1.0)
    weights = [
        (own.estimate / (first.estimate or 1.0)) ** 2 / (own.defects.sum() or 1.0) for own in assessments
    ]
    defects = np.sum([weight * own.defects for weight, own in zip(weights, assessments, strict=True)], axis=0)
    return replace(first, defects=defects, **by_cell), np.array(modes)[worst, cells]
