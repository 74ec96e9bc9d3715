"""The places where two faces with prescribed values meet, each seen as a wedge of material.

In the plane such a place is a point. In a solid it is an edge, and the wedges are its cross-sections.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.assembly.supports import Support, jumps_of
from rbfpde.geometry.interface import extent_of
from rbfpde.geometry.partition import Partition
from rbfpde.geometry.planar.shapes.edges import as_pairs
from rbfpde.geometry.walls import wall_of
from rbfpde.solvers.adapt.setup import Setup
from rbfpde.symbolic.interface_keys import faces_of

_BESIDE = 1e-4
"""At this part of the domain's size from a place, tests of the coordinates tell its two faces apart."""
_TOUCHING = 1e-6
"""Faces that come this near, as a part of the domain's size, meet."""
_SECTIONS = 48
"""The number of cross-sections round the border of a solid's face."""


@dataclass(frozen=True)
class Wedges:
    """The material of each lies between the angles 0 and ``angles``, from ``tangents`` toward ``inward``."""

    partition: Partition
    points: Array
    tangents: Array
    inward: Array
    """(n, d) each."""
    angles: Array
    lengths: Array
    """(n,) the length of the edge that each stands for; 1 in the plane."""
    faces: Indices
    """(n, 2) at the first angle and at the last."""
    beside: Array
    """(n, 2, d) a point of each face near the place."""

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, rows: Mask) -> "Wedges":
        return replace(self, **{name: own[rows] for name, own in vars(self).items() if name != "partition"})

    def directions(self, fractions: Array) -> tuple[Array, Array]:
        """(n, k, d) the unit vectors along and across the rays at these parts of each angle."""
        angles = self.angles[:, None, None] * fractions[:, None]
        first, second = self.tangents[:, None], self.inward[:, None]
        return (
            np.cos(angles) * first + np.sin(angles) * second,
            np.cos(angles) * second - np.sin(angles) * first,
        )


def wedges_of(setup: Setup) -> Wedges | None:
    """None if there are none. One on an interface with conditions is left out, as that may take the jump."""
    form, size = setup.form, extent_of(setup.domain)
    holding = [any(rows.order(row) == 0 for row in range(len(rows))) for rows in form.conditions]

    def held(partition: Partition) -> Mask:
        outer = partition.faces[:, 1] < 0
        return outer & np.array([*holding, False])[setup.owners[partition.face_patches]]

    if form.dim == 1 or form.equations.order() != 2 or not held(setup.partition).any():
        return None
    data = sympy.Tuple(*(residual for rows in form.conditions for residual in rows.residuals))
    support = Support(setup.partition, setup.partition, faces=held)
    partition = support.fitted(size, jumps_of(data, form.dim)).partition
    found = (_in_plane if form.dim == 2 else _in_solid)(partition, np.flatnonzero(held(partition)), size)
    if not found:
        return None
    points, tangents, first, second, lengths, faces, beside = map(np.concatenate, zip(*found, strict=True))
    angles = np.arctan2(np.vecdot(second, -tangents), np.vecdot(second, -first)) % (2 * np.pi)
    # Faces that lie back to back enclose a whole turn, as at the tip of a slit.
    angles[angles < _TOUCHING] = 2 * np.pi
    wedges = Wedges(partition, points, tangents, -first, angles, lengths, faces, beside)
    seams = np.flatnonzero(faces_of([own.seam for own in form.interfaces], partition)[0] >= 0)
    if len(seams):
        gaps = np.linalg.norm(wall_of(partition, seams).nearest(points)[0] - points, axis=1)
        wedges = wedges.subset(gaps > _TOUCHING * size)
    return wedges if len(wedges) else None


def _in_plane(partition: Any, faces: Indices, size: float) -> list[tuple[Array, ...]]:
    """Points, the first face's direction, both faces' normals, lengths, the faces, and points on them."""
    edges, ending, found = (
        {face: partition.mesh.edges[2 * face] for face in faces.tolist()},
        defaultdict(list),
        [],
    )
    for face, edge in edges.items():
        ending[edge.end].append(face)
    for face, edge in edges.items():
        # Where bodies touch in a point, several faces end in it, and no material joins them.
        for other in ending[edge.start] if len(ending[edge.start]) == 1 else ():
            last = edges[other]
            steps = [min(_BESIDE * size / abs(own.point(0.5) - own.start), 1) / 2 for own in (edge, last)]
            ways = [edge.start, edge.tangent(0), -1j * edge.tangent(0), -1j * last.tangent(1)]
            beside = as_pairs([edge.point(steps[0]), last.point(1 - steps[1])])
            found.append((*as_pairs(ways)[:, None], np.ones(1), np.array([[face, other]]), beside[None]))
    return found


def _in_solid(partition: Any, faces: Indices, size: float) -> list[tuple[Array, ...]]:
    """The same, evenly spaced along the border of each face. So each edge is met from both sides."""
    found: list[tuple[Array, ...]] = []
    for face in faces.tolist() if len(faces) > 1 else ():
        facets = partition.face_list[face].quadrature.facets
        _, twins, counts = np.unique(np.sort(facets.edges), axis=0, return_inverse=True, return_counts=True)
        if not len(border := np.flatnonzero(counts[twins.ravel()] == 1)):
            continue
        start, end = facets.points[facets.edges[border].T]
        spans = np.linalg.norm(end - start, axis=1)
        marks = (np.arange(_SECTIONS) + 0.382) * spans.sum() / _SECTIONS
        rows = np.cumsum(spans).searchsorted(marks)
        axes, edges = (end - start)[rows] / spans[rows, None], border[rows]
        points = end[rows] - (np.cumsum(spans)[rows] - marks)[:, None] * axes
        if not facets.is_flat:
            supports = np.stack([facets.supports[facets.owners[edges]], facets.across[edges]], axis=1)
            points = partition.whole.scene.project(points, supports)
        own, others = wall_of(partition, np.array([face])), wall_of(partition, faces[faces != face])
        first, (feet, second, beyond) = own.nearest(points)[1], others.nearest(points)
        if not (met := np.linalg.norm(feet - points, axis=1) < _TOUCHING * size).any():
            continue
        tangents = np.cross(first, axes)
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        steps = _BESIDE * size * tangents, _BESIDE * size * np.cross(axes, second)
        beside = [wall.nearest(points + step)[0] for wall, step in zip((own, others), steps, strict=True)]
        lengths, pairs = (
            np.full(_SECTIONS, spans.sum() / _SECTIONS / 2),
            np.c_[np.full(_SECTIONS, face), beyond],
        )
        parts = points, tangents, first, second, lengths, pairs, np.stack(beside, axis=1)
        found.append(tuple(part[met] for part in parts))
    return found
