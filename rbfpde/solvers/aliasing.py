"""The error from integrating rough data inexactly, which both solves of the estimate share."""

from dataclasses import replace

import numpy as np
import sympy

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.batches import run_sums
from rbfpde.assembly.discretization import Discretization, NotFinite, Residual, State
from rbfpde.assembly.linearization import Linearization
from rbfpde.assembly.magnitudes import strengths
from rbfpde.symbolic.calculus import REAL
from rbfpde.symbolic.data import Data
from rbfpde.symbolic.evaluation import Evaluator
from rbfpde.symbolic.fields import Field, jets_in
from rbfpde.symbolic.operators import divergence_of


def aliasing(linearization: Linearization, solution: Array, residual: Residual, sizes: Array) -> Array:
    """(cells,) the relative error that each neighborhood's quadrature of the data may cause, anywhere.

    If a basis leaves the part q of the data unmatched, a rule of twice its degree misses about q^2 of them.
    That much source acts on the whole domain, however small the neighborhood.
    """
    discretization, coefficients = linearization.discretization, linearization.coefficients
    space, outer, share = discretization.space, discretization.boundary, discretization.share
    rim, wave = space.rim, np.pi / discretization.inside.size
    stiffness = strengths(discretization, coefficients, np.full(space.centers.shape, wave)) @ sizes
    lost = leakage(linearization, State((solution,)), sizes) * discretization.volume
    data = discretization.ranks.attempt(
        lambda: discretization.residual(State((discretization.zeros(),))), NotFinite
    )
    if data is None:
        return lost / discretization.volume

    def missed(given: Array, left: Array, weights: Array, offsets: Array) -> Array:
        whole, part = (run_sums(abs(values) * weights, offsets) for values in (given, left))
        return np.sum(np.minimum(part, whole) ** 2 / np.maximum(whole, 1e-300), axis=1)

    weights = space.inside.weights[:, None] / np.where(stiffness > 0, stiffness, np.inf)[space.owners]
    inside = lost + missed(data.pointwise, residual.pointwise, weights, space.inside.offsets)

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
    if len(sample := _sample(discretization, held, 2000)):
        worst = np.flatnonzero(np.isin(share.cells, np.argsort(-share.whole(inside))[:200]))
        distances = np.linalg.norm(space.centers[worst, None] - sample, axis=2).min(axis=1)
        inside[worst] *= np.minimum(2 * wave * distances, 1)
    return (inside + on_boundary) / discretization.volume


def leakage(linearization: Linearization, state: State, sizes: Array) -> Array:
    """(cells,) the relative error that the flux lost in each neighborhood may cause, anywhere."""
    discretization = linearization.discretization
    space, lost = discretization.space, _lost_flux(discretization, state)
    if not discretization.ranks.any(lost.any()):
        return np.zeros(len(space))
    waves = np.full(space.centers.shape, np.pi / discretization.inside.size)
    stiffness = strengths(discretization, linearization.coefficients, waves) @ sizes
    # A coefficient's steep slope makes its own neighborhood stiff, but not those that take the lost flux.
    least = np.minimum(stiffness, discretization.ranks.sum(space.volumes @ stiffness) / discretization.volume)
    return np.sum(lost / np.where(least > 0, least, np.inf), axis=1) / discretization.volume


def _lost_flux(discretization: Discretization, state: State) -> Array:
    """(cells, equations) by how much the rows break the divergence theorem.

    They hold a coefficient's slope only at the inner points. A step, a kink or a steep rise between those
    points acts as a source, though every residual may be zero. A solid's sampled rules cannot tell.
    """
    form, space = discretization.form, discretization.space
    rim, lost = space.rim, np.zeros((len(space), len(form.fields)))
    if form.fluxes is None or form.dim == 3:
        return lost
    varying = {i for (i, *_), entry in form.fluxes.diffusion.items() if entry.has(Field)}
    varying |= {i for i, flux in enumerate(form.fluxes.flux) if sympy.Tuple(*flux).has(*REAL[:3], Data)}
    if not varying:
        return lost
    inside, nudged, _ = discretization.evaluators(state)
    slopes = {source: values for source, values in discretization.rim.data.items() if any(source.orders)}
    on_rim = Evaluator(
        replace(discretization.rim, points=rim.points, data=slopes),
        lambda jet: nudged(Field._of(jet)),
        state.time,
    )
    for i in sorted(varying):
        flux = form.fluxes.flux[i]
        divergence = divergence_of(flux)
        if not {jet.alpha for jet in jets_in(divergence)} <= set(space.alphas):
            continue
        exact, near = (np.column_stack([side.array(entry) for entry in flux]) for side in (on_rim, nudged))
        outward = np.sum(np.where(np.isfinite(exact), exact, near) * rim.normals, axis=1) * rim.weights
        made = run_sums(inside.array(divergence) * space.inside.weights, space.inside.offsets)
        rounding = 1e-13 * run_sums(abs(outward), rim.offsets)
        lost[:, i] = np.fmax(abs(run_sums(outward, rim.offsets) - made) - rounding, 0)
    return lost


def _sample(discretization: Discretization, rows: Indices, most: int) -> Array:
    """Every k-th point of all ranks' rim ``rows``, in the order of the cells."""
    rim, share = discretization.space.rim, discretization.share
    cells = rim.cells[rows]
    counts = share.whole(np.bincount(cells, minlength=len(share.cells)))
    before = (np.cumsum(counts) - counts)[share.cells[cells]]
    positions = before + np.arange(len(rows)) - np.searchsorted(cells, cells)
    return np.vstack(share.ranks.gather(rim.points[rows[positions % (1 + counts.sum() // most) == 0]]))
