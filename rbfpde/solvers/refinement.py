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
        smallest = max(
            0.6 * spot.width or 0.02 * np.ptp(domain._bounds, axis=0).max(), smallest_width(domain)
        )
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
    discretization: Discretization,
    coefficients: Array,
    assessment: Assessment,
    goal: float,
    final: float,
    highest: int,
) -> Resolution | None:
    """A resolution that should bring the error to ``goal``, with orders up to ``highest``; None if none can.

    Corners are graded at once to the depth that the ``final`` goal needs.
    """
    space = discretization.space
    needs = assessment.blame / _allowance(assessment.blame, goal)
    # The RMS hardly sees small neighborhoods, but they lie at the corners, where users read off values.
    needs *= np.clip(np.sqrt(0.1 * discretization.inside.size / space.half_widths.max(axis=1)), 1, 4)
    final_needs = assessment.blame / _allowance(assessment.blame, final)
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
        if assessment.gain[cell] > 0.7 and decay > 0.1 and (nook := _nook(discretization, assessment, cell)):
            far = (
                np.linalg.norm(corner.arms(nook.point[None])) > 3 * nook.radius
                for corner in corners[cell]
                if corner.exponent < 1
            )
            if (
                (space.dim == 3 or not corners[cell])
                and all(far)
                and len(rings := nook.rings(outlines[cell], 3, smallest)) > 1
            ):
                seeds[cell] = rings
                continue
        # Residuals that hardly fall with the order, beside a corner, tell of a singularity.
        if corners[cell] and assessment.gain[cell] > (0.35 if wanted <= room else 0.2) and decay > 0.04:
            graded = _corner_seeds(
                discretization, assessment, corners[cell], outlines[cell], final_needs[cell]
            )
            if graded is not None:
                seeds[cell] = graded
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


def _nook(discretization: Discretization, assessment: Assessment, cell: int) -> Corner | None:
    """A small part of the boundary that holds most of a neighborhood's mismatch, as a hole or a fillet does."""
    space = discretization.space
    rows = np.arange(*space.rim.offsets[cell : cell + 2])
    weights = assessment.defects[rows] * space.rim.weights[rows]
    outer = space.rim.patches[rows] >= 0
    if weights[outer].sum() <= 0.2 * weights.sum():
        return None
    points, weights = space.rim.points[rows[outer]], weights[outer]
    distances = np.linalg.norm(points - points[np.argmax(assessment.defects[rows[outer]])], axis=1)
    near = distances < 0.4 * space.half_widths[cell].max()
    if weights[near].sum() < 0.6 * weights.sum():
        return None
    point = np.average(points[near], axis=0, weights=weights[near])
    radius = np.sqrt(np.average(np.sum((points[near] - point) ** 2, axis=1), weights=weights[near]))
    inward = space.centers[cell] - point
    if np.linalg.norm(inward) < 0.3 * space.half_widths[cell].max():
        return None
    return Corner(cell, point, inward[None] / np.linalg.norm(inward), 1.0, radius)


def _corner_seeds(
    discretization: Discretization,
    assessment: Assessment,
    corners: Sequence[Corner],
    outline: Array,
    need: float,
) -> Array | None:
    """Rings round the corner where a neighborhood's mismatch gathers, or seeds that part rival corners."""
    space, cell = discretization.space, corners[0].cell
    corners = [corner for corner in corners if corner.centered] or corners
    rows = slice(*space.rim.offsets[cell : cell + 2])
    peaks = np.zeros(len(corners))
    for k, corner in enumerate(corners):
        distances = np.linalg.norm(corner.arms(space.rim.points[rows]), axis=1)
        peaks[k] = assessment.defects[rows][distances < 0.25 * distances.max()].max(initial=0)
    rivals = [corner for corner, peak in zip(corners, peaks, strict=True) if peak >= peaks.max() / 10]
    if (strongest := min(corner.exponent for corner in rivals)) < 0.9:
        rivals = [corner for corner in rivals if corner.exponent < 1.2 * strongest]
    if len(rivals) > 1:
        points = np.unique([corner.point for corner in rivals], axis=0)
        spread = np.ptp(points, axis=0).max() / space.half_widths[cell].max()
        if spread > 0.2:
            return points if space.dim == 2 and len(points) <= 8 else None
    corner = next(corners[k] for k in np.argsort(-peaks) if any(corners[k] is rival for rival in rivals))
    # Where all is unresolved, a large error at a harmless corner proves nothing.
    stands_out = (
        assessment.blame[cell] > 4 * np.quantile(assessment.blame, 0.3) and assessment.gain[cell] > 0.55
    )
    sure = (
        stands_out or corner.exponent < 1 or space.half_widths[cell].max() < discretization.inside.size / 30
    )
    if not sure and peaks.max() < 0.2 * assessment.defects[rows].max():
        return None
    rate = min(2 * corner.exponent, 1.0 if assessment.gain[cell] > 0.75 and not corner.centered else 2.0)
    levels = np.clip(
        np.ceil(np.log(2 * need) / (rate * -np.log(GRADING))), 1, 8 if sure and len(rivals) == 1 else 2
    )
    rings = corner.rings(outline, int(levels), smallest_width(discretization.domain))
    return rings if len(rings) > len(corner.sectors) else None


def _plain_seeds(
    discretization: Discretization, coefficients: Array, assessment: Assessment, cells: Indices, needs: Array
) -> dict[int, Array]:
    """Halve each neighborhood across the directions in which its solution varies most."""
    space, dim = discretization.space, discretization.space.dim
    degrees = exponents(dim, int(space.orders.max())).sum(axis=1)
    rough = coefficients * (degrees > space.orders[:, None, None] // 3) / assessment.norm.sizes[:, None]
    rows = np.flatnonzero(np.isin(space.owners, cells))
    slopes = space.expansion(rough).evaluate(
        space.owners[rows], space.inside.points[rows], multi_indices(dim, 1)[1:]
    )
    tensors = np.zeros((len(space), dim, dim))
    np.add.at(tensors, space.owners[rows], (slopes * space.shares[rows, None, None] @ slopes.conj().mT).real)
    seeds = {}
    for cell in cells.tolist():
        own = slice(*space.inside.offsets[cell : cell + 2])
        middle = space.shares[own] @ space.inside.points[own]
        edges = np.linalg.inv(
            space.frames[cell]
        )  # rows: from the centre to the middle of each side of the box
        variation = np.einsum("ak,kl,al->a", edges, tensors[cell], edges)
        if (layer := _layer_seeds(discretization, cell, tensors[cell], edges, needs[cell])) is not None:
            seeds[cell] = layer
            continue
        across = edges[variation >= variation.max() / (6 if dim < 3 else 2.5)]
        seeds[cell] = middle + np.array(list(itertools.product((-0.5, 0.5), repeat=len(across)))) @ across
    return seeds


def _layer_seeds(
    discretization: Discretization, cell: int, tensor: Array, edges: Array, need: float
) -> Array | None:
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
    if (
        np.ptp(rim.points[wall] @ normal) > 0.01 * depths.max()
        or normal @ tensor @ normal * depths.max() ** 2 < 60 * along
    ):
        return None
    return rim.points[outer[best]] - np.outer(0.55 * depths.max() * GRADING ** np.arange(3), normal)
