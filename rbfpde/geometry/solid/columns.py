"""Which points lie inside a shell: rays and distances through a grid of columns."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.geometry.solid.facets import Facets
from rbfpde.geometry.solid.indexing import groups_of, ranges
from rbfpde.geometry.solid.surfaces import Scene
from rbfpde.geometry.solid.triangulation import area_vectors, triangulate
from rbfpde.geometry.solid.vectors import cross, dot, norm, tangents, unit

# No grid of points or edge of a part is likely to line up with this direction.
_RAY = unit(np.array([0.2137813, 0.3411797, 0.9153271]))
_AXES = np.vstack([tangents(_RAY), _RAY])
_PAIRS_AT_ONCE = 200_000


def triangle_distances(points: Array, corners: Array) -> Array:
    """The distance from each point (n, 3) to its triangle (n, 3, 3)."""
    steps, gaps = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    normals = unit(cross(steps[:, 0], steps[:, 1]))
    above = (dot(cross(steps, gaps), normals[:, None]) > 0).all(axis=1)
    along = np.clip(dot(gaps, steps) / np.maximum(dot(steps, steps), 1e-300), 0, 1)
    return np.where(
        above, np.abs(dot(gaps[:, 0], normals)), norm(gaps - along[..., None] * steps).min(axis=1)
    )


class Body:
    """A shell with its triangles, ready for queries. Distances are known up to ``reach``."""

    def __init__(self, shell: Facets, scene: Scene) -> None:
        self.shell, self.scene = shell, scene
        self.reach = 4 * scene.tolerance + (scene.band if (shell.curved >= 0).any() else 0)
        self._grids: dict[int, tuple[Array, Array, int, Indices, Indices]] = {}

    @cached_property
    def corner_edges(self) -> Indices:
        """(t, 3) the triangles, with each corner as the edge that starts there."""
        return triangulate(self.shell)

    @cached_property
    def corners(self) -> Array:
        """(t, 3, 3)"""
        return self.shell.points[self.shell.edges[self.corner_edges, 0]]

    @cached_property
    def owners(self) -> Indices:
        """(t,) the facet of each triangle."""
        return self.shell.owners[self.corner_edges[:, 0]]

    @cached_property
    def areas(self) -> Array:
        """(t,)"""
        return norm(area_vectors(self.corners))

    def distances(self, points: Array) -> Array:
        """For points (n, 3): the distance to the facets, negative inside and capped at twice the reach."""
        result = np.empty(len(points))
        for rows, inside, near, _, distances in self._query(points):
            nearest = np.full(len(inside), 2 * self.reach)
            np.minimum.at(nearest, near, distances)
            result[rows] = np.where(inside, -nearest, nearest)
        return result

    def near(self, points: Array) -> tuple[Indices, Indices, Array]:
        """Each pair of a point (n, 3) and a triangle within reach of it, and their distance."""
        found = [(rows.start + near, *pairs) for rows, _, near, *pairs in self._query(points)]
        rows, triangles, distances = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        return rows, triangles, distances

    def contains(self, points: Array, margin: float = 1.0) -> Mask:
        """Whether points (n, 3) are in the true solid, grown by ``margin`` tolerances (or shrunk)."""
        limit = margin * self.scene.tolerance
        result = np.empty(len(points), dtype=bool)
        for rows, inside, near, triangles, distances in self._query(points):
            inside[near[distances <= abs(limit)]] = margin > 0
            bent = np.zeros(len(inside), dtype=bool)
            bent[near[self.shell.curved[self.owners[triangles]] >= 0]] = True
            if bent.any():
                pairs = np.flatnonzero(bent[near])
                pairs = pairs[np.lexsort((distances[pairs], near[pairs]))]
                inside[bent] = self._true_levels(points[rows], near[pairs], triangles[pairs]) <= limit
            result[rows] = inside
        return result

    def _true_levels(self, points: Array, near: Indices, triangles: Indices) -> Array:
        """The true signed distance of each point in ``near``, from its triangles, nearest first.

        Near an edge the solid is the intersection of two sides if that is convex, and else their union.
        """
        facets = self.owners[triangles]
        curved = self.shell.curved[facets]
        kinds = np.where(curved < 0, facets + len(self.scene.surfaces), curved)
        distinct = np.sort(np.unique((near << 32) + kinds, return_index=True)[1])
        near, triangles, facets, curved = (
            near[distinct],
            triangles[distinct],
            facets[distinct],
            curved[distinct],
        )
        normals, middles = self.shell.planes[facets, :3], self.corners[triangles].mean(axis=1)
        levels = dot(points[near] - middles, normals)
        for group in groups_of(curved):
            if curved[group[0]] >= 0:
                distances, directions = self.scene.surfaces[curved[group[0]]].level(points[near[group]])
                levels[group] = distances * np.sign(dot(directions, normals[group]))
        _, firsts, slots = np.unique(near, return_index=True, return_inverse=True)
        leader = firsts[slots]
        sharp = dot(normals, normals[leader]) < 0.97
        convex = dot(middles - middles[leader], normals[leader] - normals) < 0
        result = levels[firsts]
        np.minimum.at(result, slots[sharp & ~convex], levels[sharp & ~convex])
        np.maximum.at(result, slots[sharp & convex], levels[sharp & convex])
        return result

    @cached_property
    def _shadows(self) -> tuple[Array, Array, Array]:
        """In the ray's frame: corners (t, 3, 3), inward unit edge lines (t, 3, 3), and planes (t, 4)."""
        corners = (self.corners - self.shell.points[0]) @ _AXES.T
        normals = unit(area_vectors(corners))
        steps = (np.roll(corners, -1, axis=1) - corners)[..., :2]
        inward = unit(steps[..., ::-1] * [-1, 1]) * np.where(normals[:, 2] < 0, -1, 1)[:, None, None]
        lines = np.concatenate([inward, -dot(inward, corners[..., :2])[..., None]], axis=2)
        # A triangle without area stops no ray, and its neighbors give the distance.
        lines[self.areas <= 1e-14 * dot(steps, steps).max(axis=1)] = [0, 0, -np.inf]
        return corners, lines, np.column_stack([normals, dot(normals, corners[:, 0])])

    def _grid(self, budget: int) -> tuple[Array, Array, int, Indices, Indices]:
        """Columns, halved until they list ``budget`` triangles: origin, width, count, offsets, lists."""
        if budget not in self._grids:
            corners, lines, _ = self._shadows
            low, high = corners[..., :2].min(axis=1) - self.reach, corners[..., :2].max(axis=1) + self.reach
            origin, count = low.min(axis=0), 1
            width = high.max(axis=0) - origin
            triangles, tiles = np.arange(len(corners)), np.zeros((len(corners), 2), dtype=int)
            while (4 * count**2 < len(triangles) or count < 64) and len(triangles) < budget:
                count, width = 2 * count, width / 2
                own, found = lines[triangles], []
                slack = own[..., 2] + np.abs(own[..., :2]) @ width / 2 + self.reach
                for quarter in ((0, 0), (0, 1), (1, 0), (1, 1)):
                    middle = origin + (2 * tiles + quarter + 0.5) * width
                    meets = (middle + width / 2 >= low[triangles]) & (middle - width / 2 <= high[triangles])
                    meets = meets.all(axis=1) & (dot(own[..., :2], middle[:, None]) + slack >= 0).all(axis=1)
                    found.append((triangles[meets], 2 * tiles[meets] + quarter))
                triangles, tiles = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
            keys = tiles[:, 0] * count + tiles[:, 1]
            offsets = np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count**2))])
            self._grids[budget] = origin, width, count, offsets, triangles[np.argsort(keys)]
        return self._grids[budget]

    def _query(self, points: Array) -> Iterator[tuple[slice, Mask, Indices, Indices, Array]]:
        """For each batch: its rows, which are inside, and (row, triangle, distance) within reach."""
        _, lines, planes = self._shadows
        work = len(points) * len(lines)
        extra = 2000 if len(points) < 10_000 else 40_000 if len(points) < 100_000 else 1_000_000
        budget = 0 if work < 30_000 else 3 * len(lines) + extra
        origin, width, count, offsets, lists = self._grid(max([budget, *self._grids]))
        for block in range(0, len(points), _PAIRS_AT_ONCE):
            local = (points[block : block + _PAIRS_AT_ONCE] - self.shell.points[0]) @ _AXES.T
            spots = (local[:, :2] - origin) / width
            covered = ((spots >= 0) & (spots < count)).all(axis=1)
            keys = np.where(covered[:, None], spots, 0).astype(int) @ [count, 1]
            counts = (offsets[keys + 1] - offsets[keys]) * covered
            for batch in groups_of(np.cumsum(counts) // _PAIRS_AT_ONCE):
                rows = np.repeat(np.arange(len(batch)), counts[batch])
                triangles = lists[ranges(offsets[keys[batch]], counts[batch])]
                spot, own, plane = local[batch[0] + rows], lines[triangles], planes[triangles]
                depths = own[..., 0] * spot[:, :1] + own[..., 1] * spot[:, 1:2] + own[..., 2]
                depth = np.minimum(np.minimum(depths[:, 0], depths[:, 1]), depths[:, 2])
                height = dot(spot, plane[:, :3]) - plane[:, 3]
                hits = (depth > 0) & (height * plane[:, 2] < 0)
                inside = np.bincount(rows[hits], np.sign(plane[hits, 2]), len(batch)) > 0
                close = np.flatnonzero((np.abs(height) <= self.reach) & (depth >= -self.reach))
                span = slice(block + batch[0], block + batch[-1] + 1)
                distances = triangle_distances(points[span][rows[close]], self.corners[triangles[close]])
                within = distances <= self.reach
                yield span, inside, rows[close[within]], triangles[close[within]], distances[within]


def materials_at(materials: Sequence[Body], points: Array) -> Indices:
    """The material of each point (n, 3), or -1. The boundary, to rounding, is inside."""
    found = np.full(len(points), -1)
    for number, body in enumerate(materials):
        low, high = body.shell.bounds
        boxed = ((points >= low - body.reach) & (points <= high + body.reach)).all(axis=1)
        rows = np.flatnonzero(boxed & (found < 0))
        found[rows[body.contains(points[rows])]] = number
    return found
