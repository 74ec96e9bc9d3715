"""Quadrature on one face."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.geometry.solid.charts import Chart, charts
from rbfpde.geometry.solid.compression import gauss, plane_subrule, principal_box, surface_subrule
from rbfpde.geometry.solid.facets import Facets, is_curved
from rbfpde.geometry.solid.indexing import groups_of
from rbfpde.geometry.solid.surfaces import Scene
from rbfpde.geometry.solid.triangulation import quadrilaterals, triangles_of
from rbfpde.geometry.solid.vectors import cross, dot, norm, tangents

_MOST_EXACT_FACETS = 12
"""A face with more flat facets than this is a faceted curved surface: its small facets share one rule."""


@dataclass(frozen=True)
class SurfaceRule:
    """Points (n, 3), weights (n,) and unit normals (n, 3)."""

    points: Array
    weights: Array
    normals: Array

    def take(self, rows: Indices | Mask, weights: Array | None = None) -> "SurfaceRule":
        """Some of the points, perhaps with new weights."""
        weights = self.weights[rows] if weights is None else weights
        return SurfaceRule(self.points[rows], weights, self.normals[rows])


def chain(rules: list[SurfaceRule]) -> SurfaceRule:
    """Rules end to end."""
    rules = [SurfaceRule(np.zeros((0, 3)), np.zeros(0), np.zeros((0, 3))), *rules]
    return SurfaceRule(
        np.concatenate([rule.points for rule in rules]),
        np.concatenate([rule.weights for rule in rules]),
        np.concatenate([rule.normals for rule in rules]),
    )


@cache
def _longest_spans(degree: int, error: float) -> Array:
    """The share of a face's width over which 1, 2, ... Gauss points are accurate to ``error``."""
    counts = np.arange(1, (degree + 1) // 2 + 1)
    # The Gauss error on a wave of number w over [-1, 1] is about (e w / 4 k)^(2 k).
    return error ** (0.5 / counts) * 4 * counts / (np.e * 1.5 * (degree + 1))


def _quadrilateral_rule(corners: Array, normals: Array, degree: int, box: Array, error: float) -> SurfaceRule:
    """Gauss rules on flat quadrilaterals (q, 4, 3), of lower order along sides that are short in ``box``."""
    a, b, c, d = corners.transpose(1, 0, 2)
    spans = [np.maximum(norm(p @ box), norm(q @ box)) / 2 for p, q in ((b - a, c - d), (d - a, c - b))]
    counts = 1 + np.searchsorted(_longest_spans(degree, error), spans)
    # A parallelogram's Jacobian is constant, and a triangle's is so in one direction.
    twist = a - b + c - d
    skew = np.abs([dot(cross(b - a, twist), normals), dot(cross(twist, d - a), normals)])
    constant = skew <= 1e-13 * norm(cross(c - a, d - b))
    counts = np.where(constant, np.minimum(counts, degree // 2 + 1), np.maximum(counts, 2))
    rules = []
    for group in groups_of(counts[0] * 1000 + counts[1]):
        (u, across), (v, up) = gauss(int(counts[0, group[0]])), gauss(int(counts[1, group[0]]))
        u, v = u[:, None, None], v[None, :, None]
        start, first, second, mixed = (x[group, None, None] for x in (a, b - a, d - a, twist))
        jacobians = dot(cross(first + v * mixed, second + u * mixed), normals[group, None, None])
        points = (start + u * first + v * second + u * v * mixed).reshape(-1, 3)
        weights = (jacobians * np.outer(across, up)).ravel()
        rules.append(SurfaceRule(points, weights, np.repeat(normals[group], len(across) * len(up), axis=0)))
    return chain(rules)


class Sheet:
    """The facets of one face, and the rules on the true face, which are kept once made."""

    def __init__(self, facets: Facets, scene: Scene) -> None:
        self.facets, self.scene = facets, scene
        self._rules: dict[int, SurfaceRule] = {}

    @cached_property
    def _bent(self) -> Mask:
        """(f,) the facets that are curved or have a curved edge."""
        facets = self.facets
        return (facets.curved >= 0) | (np.bincount(facets.owners, is_curved(facets.across), len(facets)) > 0)

    @cached_property
    def _charts(self) -> list[Chart]:
        if not self._bent.any():
            return []
        part = self.facets.select(self._bent)
        kinds = np.where(part.curved < 0, -1 - np.arange(len(part)), part.curved)
        return [c for edges in groups_of(kinds[part.owners]) for c in charts(part.take(edges), self.scene)]

    @cached_property
    def _quadrilaterals(self) -> tuple[Facets, Array, Indices]:
        """The facets with straight edges, the quadrilaterals (q, 4, 3) that fill them, and whose they are."""
        part = self.facets.select(~self._bent) if self._bent.any() else self.facets
        triangles, owners = triangles_of(part)
        # Numbering the points anew in each facet lets a corner tell the facet.
        keys, local = np.unique((owners[:, None] << 32) + triangles, return_inverse=True)
        points = part.points[keys & 0xFFFFFFFF]
        quads = quadrilaterals(points, local.reshape(-1, 3), part.planes[owners, :3], owners)
        return part, points[quads], keys[quads[:, 0]] >> 32

    @cached_property
    def linear_rule(self) -> SurfaceRule:
        """A rule for areas and volumes. A weight may be negative where the true face is a mere sliver."""
        facets = self.facets
        flat = SurfaceRule(facets.centroids, facets.areas, facets.planes[:, :3]).take(~self._bent)
        return chain([flat, *(SurfaceRule(*c.lift(*c.plane_rule(13), self.scene)) for c in self._charts)])

    def rule(self, degree: int) -> SurfaceRule:
        """A positive rule for polynomials of the degree."""
        if degree not in self._rules:
            rules = [self._chart_rule(chart, degree) for chart in self._charts]
            if not self._bent.all():
                rules += self._flat_rules(degree)
            rule = chain(rules)
            rule = rule.take(rule.weights > 1e-15 * rule.weights.max(initial=0))
            if not len(rule.weights):
                # The true face has no area to speak of, but its cells are still neighbors.
                point = self.scene.project(self.facets.centroids[:1], [self.facets.supports[0]])
                rule = SurfaceRule(point, np.array([self.scene.tolerance**2]), self.facets.planes[:1, :3])
            if len(self._rules) > 3:
                self._rules = {}
            self._rules[degree] = rule
        return self._rules[degree]

    def _chart_rule(self, chart: Chart, degree: int) -> SurfaceRule:
        curved = bool(is_curved(chart.support))
        local, weights = chart.plane_rule(max(degree // 2 + 3, 9))
        fitted = max(degree + 4, 14) if curved else degree
        if weights.sum() <= 0:
            return chain([])
        if len(weights) > _most_points(fitted) or weights.min() < -1e-13 * weights.max():
            rows, weights = plane_subrule(local[:, :2], weights, fitted)
            local = local[rows]
        return SurfaceRule(*chart.lift(local, weights, self.scene))

    def _flat_rules(self, degree: int) -> list[SurfaceRule]:
        part, corners, owners = self._quadrilaterals
        normals = part.planes[owners, :3]
        box = principal_box(part.points, 0.3)[1]
        large = part.areas > (part.areas.sum() / _MOST_EXACT_FACETS if len(part) > _MOST_EXACT_FACETS else 0)
        rules = []
        for facet in np.flatnonzero(large):
            own = owners == facet
            rule = _quadrilateral_rule(corners[own], normals[own], degree, box, 1e-13)
            if len(rule.weights) > _most_points(degree):
                flat = (rule.points - rule.points[0]) @ tangents(part.planes[facet, :3]).T
                rule = rule.take(*plane_subrule(flat, rule.weights, degree))
            rules.append(rule)
        small = ~large[owners]
        if small.any() and len(part) > _MOST_EXACT_FACETS:
            rule = _quadrilateral_rule(corners[small], normals[small], degree, box, 1e-5)
            count = 9 * (degree + 2) ** 2 // 4
            if len(rule.weights) > 1.5 * count:
                rule = rule.take(*surface_subrule(rule.points, rule.weights, rule.normals, degree, count))
            rules.append(rule)
        return rules


def _most_points(degree: int) -> int:
    """Past this many points on one piece, finding a smaller rule costs less than using them all."""
    return max(5 * (degree + 1) * (degree + 2) // 3, 60)
