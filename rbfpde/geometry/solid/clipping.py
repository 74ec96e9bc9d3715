"""Exact clipping of facets by a plane."""

from dataclasses import replace

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.geometry.solid.facets import Facets, is_curved
from rbfpde.geometry.solid.indexing import edge_keys, uncancelled
from rbfpde.geometry.solid.vectors import cross, dot


def clip(facets: Facets, plane: Array, tolerance: float, cap: int | None = None) -> Facets:
    """The part where ``normal @ point <= offset``: ``facets`` itself if that is all of it.

    Points within ``tolerance`` count as on the plane, so a cut through a vertex or along a facet leaves
    no sliver. A facet in the plane stays if it faces the same way. A shell is closed again by a new
    facet with the label ``cap``.
    """
    heights = facets.points @ plane[:3] - plane[3]
    heights[np.abs(heights) <= tolerance] = 0
    if not len(facets) or heights.max() < 0 or (cap is not None and heights.max() == 0):
        return facets
    if heights.min() > 0 or (cap is not None and heights.min() == 0):
        return facets.take(np.zeros(0, dtype=int))
    part, rim = clip_at(facets, heights, np.broadcast_to(plane[:3], (len(facets), 3)), plane)
    if cap is not None:
        part = _capped(part, rim, plane, cap)
    return part.take(np.arange(len(part.edges)))


def clip_at(facets: Facets, heights: Array, slopes: Array, support: Array) -> tuple[Facets, Indices]:
    """The part where a function, linear on each facet, is negative, and the edges on which it is zero.

    The function has ``heights`` (v,) at the points and gradients along ``slopes`` (f, 3). New edges get
    the ``support``. Unused points and facets are left in the result.
    """
    normals = facets.planes[:, :3]
    ends = heights[facets.edges]
    low, high = np.minimum(ends[:, 0], ends[:, 1]), np.maximum(ends[:, 0], ends[:, 1])
    keep = low < 0
    level = np.flatnonzero((low == 0) & (high == 0))
    along = cross(slopes, normals)
    if len(level):
        owners = facets.owners[level]
        tilted = np.bincount(facets.owners, (low != 0) | (high != 0), len(facets)) > 0
        steps = facets.points[facets.edges[level, 1]] - facets.points[facets.edges[level, 0]]
        facing = dot(normals[owners], slopes[owners]) > 0
        keep[level] = np.where(tilted[owners], dot(steps, along[owners]) < 0, facing)
    edges, owners, across, ends = facets.edges[keep], facets.owners[keep], facets.across[keep], ends[keep]

    crossing = np.flatnonzero(high[keep] > 0)
    keys, positions = np.unique(edge_keys(edges[crossing]), return_inverse=True)
    a, b = keys >> 32, keys & 0xFFFFFFFF
    fraction = heights[a] / (heights[a] - heights[b])
    new = facets.points[a] + fraction[:, None] * (facets.points[b] - facets.points[a])
    edges[crossing, (ends[crossing, 1] > 0).astype(int)] = len(heights) + positions
    points = np.concatenate([facets.points, new])

    lying = np.flatnonzero((ends[:, 0] == 0) & (ends[:, 1] == 0))
    if len(lying):
        inner = lying[is_curved(across[lying]) & (across[lying, 3] == facets.curved[owners[lying]])]
        across[inner] = support

    # Along the cut, each facet's open ends in order: a running sum tells which gaps to close.
    rows, sides = np.nonzero(ends >= 0)
    vertices, holders = edges[rows, sides], owners[rows]
    order = np.lexsort((vertices, dot(points[vertices] - points[0], along[holders]), holders))
    vertices, holders = vertices[order], holders[order]
    charge = np.cumsum(2 * sides[order] - 1)[:-1]
    gaps = np.repeat(np.arange(len(charge)), np.abs(charge) * (vertices[1:] != vertices[:-1]))
    backward = (charge[gaps] < 0).astype(int)
    closing = np.column_stack([vertices[gaps + backward], vertices[gaps + 1 - backward]])
    part = replace(
        facets,
        points=points,
        edges=np.concatenate([edges, closing]),
        owners=np.concatenate([owners, holders[gaps]]),
        across=np.concatenate([across, np.broadcast_to(support, (len(gaps), 4))]),
    )
    return part, np.concatenate([lying, len(edges) + np.arange(len(gaps))])


def _capped(part: Facets, rim: Indices, plane: Array, label: int) -> Facets:
    """The shell with one more facet, whose edges oppose those on the rim."""
    rim = rim[uncancelled(part.edges[rim])]
    holders = part.owners[rim]
    across = part.planes[holders]
    bent = part.curved[holders] >= 0
    across[bent] = np.outer(part.curved[holders[bent]], [0, 0, 0, 1])
    flush = ~bent & (across[:, :3] @ plane[:3] > 1 - 1e-10)
    across[flush] = part.across[rim[flush]]
    return Facets(
        part.points,
        np.concatenate([part.edges, part.edges[rim, ::-1]]),
        np.concatenate([part.owners, np.full(len(rim), len(part))]),
        np.concatenate([part.across, across]),
        np.concatenate([part.planes, plane[None]]),
        np.append(part.curved, -1),
        np.append(part.labels, label),
    )
