"""Small positive rules with the moments of large ones."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from rbfpde.arrays import Array, Indices
from rbfpde.geometry.solid.indexing import sums
from rbfpde.geometry.solid.vectors import dot


@cache
def gauss(count: int, power: int = 0) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1] for the weight function ``s ** power``."""
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(count, 0, power)
    return (nodes + 1) / 2, weights / 2 ** (power + 1)


def principal_box(points: Array, floor: float = 1e-12) -> tuple[Array, Array]:
    """The centre and the matrix for which ``(points - centre) @ matrix`` fills [-1, 1]^d, longest axis last.

    No side is taken shorter than ``floor`` times the second longest.
    """
    mean = points.mean(axis=0)
    axes = np.linalg.eigh((points - mean).T @ (points - mean))[1]
    local = (points - mean) @ axes
    low, high = local.min(axis=0), local.max(axis=0)
    half = (high - low) / 2
    half = np.maximum(half, max(floor * np.sort(half)[-2], 1e-14 * half.max(), 1e-300))
    return mean + axes @ (low + high) / 2, axes / half


@cache
def _exponents(dim: int, degree: int) -> Indices:
    every = np.indices((degree + 1,) * dim).reshape(dim, -1)
    return every[:, every.sum(axis=0) <= degree]


def _basis(local: Array, degree: int) -> Array:
    """(k, n) Legendre products of total degree up to ``degree`` at points (n, d)."""
    exponents = _exponents(local.shape[1], degree)
    values = np.ones((exponents.shape[1], len(local)))
    for coordinate, powers in zip(local.T, exponents, strict=True):
        values *= np.ascontiguousarray(legvander(coordinate, degree).T)[powers]
    return values


def _moments(local: Array, weights: Array, degree: int) -> Array:
    """(k, c) integrals of the basis under each column of weights (n, c)."""
    exponents, total = _exponents(local.shape[1], degree), 0.0
    for start in range(0, len(local), 4096):
        *others, last = (legvander(coordinate, degree) for coordinate in local[start : start + 4096].T)
        left = others[0] if len(others) == 1 else others[0][:, :, None] * others[1][:, None]
        right = last[:, :, None] * weights[start : start + 4096, None]
        total = total + left.reshape(len(last), -1).T @ right.reshape(len(last), -1)
    return np.reshape(total, (degree + 1,) * local.shape[1] + (-1,))[tuple(exponents)]


def strata(local: Array, weights: Array, importance: Array, count: int) -> tuple[Indices, Array]:
    """One point from each of about ``count`` compact groups of equal importance, with the group's weight."""
    from scipy.spatial import cKDTree

    if len(local) <= count:
        return np.arange(len(local)), weights
    importance = importance / importance.sum()
    for _ in range(3):
        importance = np.minimum(importance, 1 / count)
        importance /= importance.sum()
    order = cKDTree(local, leafsize=1).indices
    running = np.cumsum(importance[order]) - importance[order] / 2
    groups = np.unique((running * count).astype(int), return_inverse=True)[1]
    totals = np.bincount(groups, weights[order])
    middles = sums(groups, local[order] * weights[order, None], len(totals)) / totals[:, None]
    gaps = local[order] - middles[groups]
    ranked = np.lexsort((dot(gaps, gaps), groups))
    return order[ranked[np.searchsorted(groups[ranked], np.arange(len(totals)))]], totals


def plane_subrule(flat: Array, weights: Array, degree: int) -> tuple[Indices, Array]:
    """At most one point of (n, 2) for each polynomial, with positive weights that keep all the moments.

    Such a rule exists by Caratheodory's theorem if the weights are positive; else this is the best fit.
    """
    from scipy.linalg import qr, solve_triangular
    from scipy.optimize import nnls

    centre, matrix = principal_box(flat)
    local, scale = (flat - centre) @ matrix, np.abs(weights).sum()
    moments = _moments(local, weights[:, None] / scale, degree)[:, 0]
    usable = np.flatnonzero(weights > 0)
    count = 5 * len(moments)
    while True:
        chosen, prior = strata(local[usable], weights[usable] / scale, weights[usable] ** 0.3, count)
        chosen, roots = usable[chosen], np.sqrt(prior)
        values = _basis(local[chosen], degree) * roots
        # An orthonormal basis keeps the active-set method short and accurate.
        q, r, pivots = qr(values.T, mode="economic", pivoting=True)
        rank = int((np.abs(np.diag(r)) > 1e-12 * abs(r[0, 0])).sum())
        target = solve_triangular(r[:rank, :rank], moments[pivots[:rank]], trans="T")
        try:
            found = nnls(np.ascontiguousarray(q[:, :rank].T), target, maxiter=30 * len(chosen))[0]
        except RuntimeError:
            found = roots
        error = np.abs(values @ found - moments).max()
        if error < 1e-11 or count >= min(len(usable), 100 * len(moments)):
            found = found if error <= np.abs(values @ roots - moments).max() else roots
            return chosen[found > 0], (found * roots * scale)[found > 0]
        count *= 3


def _stepped(weights: Array, change: Array, misfit: Callable[[Array], Array]) -> Array:
    """Positive weights near ``weights * (1 + change)``: clipped if that fits better, else a shorter step."""
    trial = weights * np.maximum(1 + change, 0.05)
    if np.linalg.norm(misfit(trial)) < np.linalg.norm(misfit(weights)):
        return trial
    return weights * (1 + change * min(1.0, 0.9 / max(-change.min(), 1e-300)))


def _solve_damped(gram: Array, damping: float, right: Array) -> Array:
    from scipy.linalg import cho_factor, cho_solve

    gram[np.diag_indices_from(gram)] += damping * gram.trace()
    return cho_solve(cho_factor(gram, overwrite_a=True, check_finite=False), right, check_finite=False)


def surface_subrule(
    points: Array, weights: Array, normals: Array, degree: int, count: int
) -> tuple[Indices, Array]:
    """About ``count`` of the points (n, 3), weighted to match the integrals of polynomials closely.

    Those of polynomials times the normal are matched too, as the divergence theorem needs. The weights
    are the nearest positive ones to an even sample's; low degrees count most.
    """
    centre, matrix = principal_box(points, 0.3)
    local, scale = (points - centre) @ matrix, np.abs(weights).sum()
    factors = np.column_stack([np.ones(len(points)), normals])
    degree = min(degree, 12)  # Higher moments weigh too little to matter.
    decay = 0.35 ** _exponents(3, degree).sum(axis=0)[:, None]
    moments = decay * _moments(local, factors * (weights / scale)[:, None], degree)
    usable = np.flatnonzero(weights > 0)
    # Polynomials are largest at the rim, so it needs more points.
    importance = weights[usable] ** 0.7 * (1.02 - local[usable, 1:] ** 2).prod(axis=1) ** -0.5
    chosen, fitted = strata(
        np.hstack([local, normals / 5])[usable], weights[usable] / scale, importance, count
    )
    chosen = usable[chosen]
    values, factors = decay * _basis(local[chosen], degree), factors[chosen]
    gram = (values.T @ values) * (factors @ factors.T)

    def misfit(trial: Array) -> Array:
        return moments - values @ (factors * trial[:, None])

    for damping in (1e-5, 1e-7, 1e-8, 1e-10, 1e-11, 1e-12, 1e-13):
        roots = np.sqrt(fitted)
        right = roots * dot(values.T @ misfit(fitted), factors)
        fitted = _stepped(
            fitted, _solve_damped(gram * roots * roots[:, None], damping, right) / roots, misfit
        )
    # Forces and moments balance only if the lowest degrees are right, so they get the last word.
    low = _exponents(3, degree).sum(axis=0) <= 3
    rows = (values[low, None] * factors.T).reshape(-1, len(fitted))
    for damping in (1e-13, 1e-14):
        change = _solve_damped((rows * fitted) @ rows.T, damping, misfit(fitted)[low].ravel()) @ rows
        fitted = _stepped(fitted, change, lambda trial: misfit(trial)[low])
    return chosen, fitted * (weights.sum() / fitted.sum())


def fitted_weights(sample: Array, prior: Array, points: Array, signed: Array, degree: int) -> Array:
    """Positive weights near ``prior`` on the ``sample`` (k, 3) with the moments of a signed rule.

    Where the sample allows no such weights, the low moments are matched first.
    """
    centre, matrix = principal_box(sample)
    decay = 0.45 ** _exponents(3, degree).sum(axis=0)
    moments = decay * _moments((points - centre) @ matrix, signed[:, None] / prior.sum(), degree)[:, 0]
    values, fitted = decay[:, None] * _basis((sample - centre) @ matrix, degree), prior / prior.sum()

    def misfit(trial: Array) -> Array:
        return moments - values @ trial

    for damping in (1e-7, 1e-9, 1e-11, 1e-12, 1e-13, 1e-14, 1e-14, 1e-14):
        if np.abs(misfit(fitted)).max() < 1e-12:
            break
        scaled = values * np.sqrt(fitted)
        fitted = _stepped(fitted, _solve_damped(scaled @ scaled.T, damping, misfit(fitted)) @ values, misfit)
    return fitted * prior.sum()
