"""The next resolution: a higher order where the solution is smooth, smaller neighborhoods where it is not."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.discretization import Discretization
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.partition import Partition
from rbfpde.kernels.polynomials import exponents, multi_indices
from rbfpde.solvers.corners import GRADING, Corner, spot_corner
from rbfpde.solvers.estimate import Assessment
from rbfpde.solvers.hazards import Spot

_SMOOTH = 0.25
"""Where two more degrees gain at least this factor, they are cheaper than a split."""
_LARGEST_GROWTH = 1e8


@dataclass(frozen=True)
class Resolution:
    partition: Partition
    orders: Indices
    parents: Indices
    """For each neighborhood, the one of the resolution before that holds it."""


def smallest_width(domain: Domain) -> float:
    """Below this the coordinates' rounding would show."""
    return max(1e-10 * np.ptp(domain._bounds, axis=0).max(), 1e5 * np.spacing(abs(domain._bounds).max()))


def grade_toward(domain: Domain, partition: Partition, spots: Sequence[Spot]) -> tuple[Partition, Indices]:
    """Neighborhoods that shrink toward each spot, and the old neighborhood of each."""
    parents = np.arange(len(partition))
    for spot in spots:
        smallest = max(3 * spot.width or 0.02 * np.ptp(domain._bounds, axis=0).max(), smallest_width(domain))
        if (corner := spot_corner(partition, spot.point)) is None:
            continue
        outlines = partition.outlines(np.arange(len(partition)))
        rings = corner.rings(outlines[corner.cell], 40, smallest)
        # The spot may lie next to a face, so the neighborhoods beyond it need the rings too.
        near = {corner.cell, *partition.locate(rings).tolist()} - {-1}
        if len(rings) > 1:
            partition, more = partition.split(dict.fromkeys(near, rings))
            parents = parents[more]
    return partition, parents


def refine(
    discretization: Discretization, coefficients: Array, assessment: Assessment, goal: float, highest: int
) -> Resolution | None:
    """A resolution that should bring the error to ``goal``, with orders up to ``highest``; None if none can."""
    space = discretization.space
    needs = assessment.blame / _allowance(assessment.blame, goal)
    smallest = smallest_width(discretization.domain)
    corners = defaultdict(list)
    for corner in assessment.corners:
        corners[corner.cell].append(corner)
    marked = np.flatnonzero(needs > 1)
    outlines = dict(zip(marked.tolist(), space.partition.outlines(marked), strict=True))
    orders, seeds, plain = space.orders.copy(), {}, []
    stride = 1 if space.dim == 3 else 2
    for cell in marked.tolist():
        need, decay = needs[cell], np.clip(assessment.decay[cell], 1e-3, 0.99)
        wanted = stride * int(np.ceil(2 / stride * np.log(need) / -np.log(decay)))
        room = min(highest - orders[cell], 3 * stride) if space.growth[cell] < _LARGEST_GROWTH else 0
        corner = _culprit(discretization, assessment, corners[cell], cell) if decay > 0.04 else None
        if corner is not None and (decay > 0.12 or wanted > room):
            rate = min(2 * corner.exponent, 1.0 if assessment.gain[cell] > 0.7 else 2.0) if not corner.centered else 2 * corner.exponent
            # A large, rough neighborhood at a harmless corner may be merely unresolved.
            sure = corner.exponent < 1 or space.half_widths[cell].max() < discretization.inside.size / 30
            levels = int(np.clip(np.ceil(np.log(2 * need) / (rate * -np.log(GRADING))), 1, 8 if sure else 2))
            rings = corner.rings(outlines[cell], levels, smallest)
            if len(rings) > len(corner.sectors):
                seeds[cell] = rings
                continue
        if room > 0 and (wanted <= min(room, 2) or (decay < _SMOOTH and wanted <= room + 2)):
            orders[cell] += min(wanted, room)
        elif space.half_widths[cell].max() > 2 * smallest:
            plain.append(cell)
    if plain:
        seeds.update(_plain_seeds(discretization, coefficients, assessment, np.array(plain), needs))
    if not seeds:
        changed = np.any(orders != space.orders)
        return Resolution(space.partition, orders, np.arange(len(space))) if changed else None
    partition, parents = space.partition.split(seeds)
    return Resolution(partition, orders[parents], parents)


def _allowance(blame: Array, goal: float) -> float:
    """The error a neighborhood may keep such that, with all the larger ones cut to it, the total is ``goal``."""
    ordered = np.sort(blame) ** 2
    kept = np.r_[0, np.cumsum(ordered)[:-1]]
    levels = (goal**2 - kept) / np.arange(len(blame), 0, -1)
    first = np.argmax(levels <= ordered) if np.any(levels <= ordered) else -1
    return float(np.sqrt(max(min(levels[first], 0.9 * ordered[-1]), 1e-300)))


def _culprit(
    discretization: Discretization, assessment: Assessment, corners: Sequence[Corner], cell: int
) -> Corner | None:
    """The corner near which the neighborhood's mismatch gathers, if there is one."""
    if not corners:
        return None
    if sources := [corner for corner in corners if corner.centered]:
        return sources[0] if len(sources) == 1 else None
    space = discretization.space
    rows = slice(*space.rim.offsets[cell : cell + 2])
    defects = assessment.defects[rows]
    peaks = []
    for corner in corners:
        distances = np.linalg.norm(corner.arms(space.rim.points[rows]), axis=1)
        peaks.append(defects[distances < 0.25 * distances.max()].max(initial=0))
    # Of two corners that share the blame neither can be graded well, so those are parted first.
    first, second = np.sort([0, *peaks])[[-1, -2]]
    return corners[np.argmax(peaks)] if first > max(0.3 * defects.max(), 3 * second) else None


def _plain_seeds(
    discretization: Discretization, coefficients: Array, assessment: Assessment, cells: Indices, needs: Array
) -> dict[int, Array]:
    """Halve each neighborhood across the directions in which its solution varies most."""
    space, dim = discretization.space, discretization.space.dim
    degrees = exponents(dim, int(space.orders.max())).sum(axis=1)
    rough = coefficients * (degrees > space.orders[:, None, None] // 3) / assessment.norm.sizes[:, None]
    rows = np.flatnonzero(np.isin(space.owners, cells))
    slopes = space.expansion(rough).evaluate(space.owners[rows], space.inside.points[rows], multi_indices(dim, 1)[1:])
    tensors = np.zeros((len(space), dim, dim))
    np.add.at(tensors, space.owners[rows], (slopes * space.shares[rows, None, None] @ slopes.conj().mT).real)
    seeds = {}
    for cell in cells.tolist():
        own = slice(*space.inside.offsets[cell : cell + 2])
        middle = space.shares[own] @ space.inside.points[own]
        edges = np.linalg.inv(space.frames[cell])  # rows: from the centre to the middle of each side of the box
        variation = np.einsum("ak,kl,al->a", edges, tensors[cell], edges)
        if (layer := _layer_seeds(discretization, cell, tensors[cell], edges, needs[cell])) is not None:
            seeds[cell] = layer
            continue
        across = edges[variation >= variation.max() / (6 if dim < 3 else 2.5)]
        seeds[cell] = middle + np.array(list(itertools.product((-0.5, 0.5), repeat=len(across)))) @ across
    return seeds


def _layer_seeds(discretization: Discretization, cell: int, tensor: Array, edges: Array, need: float) -> Array | None:
    """Slabs that thin toward a flat piece of boundary, if the solution varies only across it."""
    rim = discretization.space.rim
    rows = np.arange(*rim.offsets[cell : cell + 2])
    outer = rows[rim.patches[rows] >= 0]
    if not len(outer) or need < 30:
        return None
    normals = rim.normals[outer]
    best = np.argmax(np.einsum("pk,kl,pl->p", normals, tensor, normals))
    normal, wall = normals[best], outer[normals @ normals[best] > 0.9]
    depths = (rim.points[outer[best]] - rim.points[rows]) @ normal
    flatten = np.eye(len(normal)) - np.outer(normal, normal)
    along = np.trace(edges @ flatten @ tensor @ flatten @ edges.T)
    if np.ptp(rim.points[wall] @ normal) > 0.01 * depths.max() or normal @ tensor @ normal * depths.max() ** 2 < 60 * along:
        return None
    return rim.points[outer[best]] - np.outer(0.55 * depths.max() * GRADING ** np.arange(3), normal)
