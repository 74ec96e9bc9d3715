"""The true curved surfaces. Each tells the signed distance and the normal of points near it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from rbfpde.arrays import Array
from rbfpde.geometry.solid.vectors import cross, dot, norm, unit


@dataclass(frozen=True, eq=False)
class Quadric:
    """Where ``v @ form @ v == 0`` for ``v = (point - origin, 1)``: spheres, cylinders and their images."""

    origin: Array
    form: Array

    def level(self, points: Array) -> tuple[Array, Array]:
        """Signed distances (n,), right to first order, and the unit normals (n, 3) along which they grow."""
        local = points - self.origin
        half = local @ self.form[:3] + self.form[3]
        slope = np.maximum(norm(half[:, :3]), 1e-150)
        return (dot(half[:, :3], local) + half[:, 3]) / (2 * slope), half[:, :3] / slope[:, None]

    def transformed(self, matrix: Array, offset: Array) -> "Quadric":
        """The image under an affine map."""
        back = np.eye(4)
        back[:3, :3] = np.linalg.inv(matrix)
        return Quadric(matrix @ self.origin + offset, back.T @ self.form @ back)


@dataclass(frozen=True, eq=False)
class Wall:
    """Where ``frame @ (point - origin)`` lies on a plane Chebyshev series (k, 2): an extruded curve."""

    origin: Array
    frame: Array
    coefficients: Array

    @cached_property
    def _search(self) -> tuple[Array, Array, Any]:
        """The series with its two derivatives (k, 3, 2), sample parameters, and a tree of their points."""
        from scipy.spatial import cKDTree

        series = np.zeros((len(self.coefficients), 3, 2))
        for order in range(3):
            derivative = chebyshev.chebder(self.coefficients, order)
            series[: len(derivative), order] = derivative
        samples = np.linspace(-1, 1, 401)
        return series, samples, cKDTree(chebyshev.chebval(samples, self.coefficients).T)

    def level(self, points: Array) -> tuple[Array, Array]:
        """As for ``Quadric``."""
        series, samples, tree = self._search
        flat = (points - self.origin) @ self.frame.T
        t, step = samples[tree.query(flat)[1]], np.zeros(len(points))
        for _ in range(12):
            # The series is trusted only a little beyond its ends; past that the wall goes on straight.
            t, before = np.clip(t + step, -1.05, 1.05), t
            spot, velocity, bend = np.tensordot(chebyshev.chebvander(t, len(series) - 1), series, 1).swapaxes(
                0, 1
            )
            if step.any() and np.abs(t - before).max() < 1e-7:
                break
            speed = dot(velocity, velocity) + 1e-300
            step = dot(flat - spot, velocity) / np.maximum(speed - dot(flat - spot, bend), speed / 4)
        normals = unit(velocity)[:, ::-1] * [1, -1]
        gradients = normals @ self.frame
        return dot(flat - spot, normals) / np.maximum(norm(gradients), 1e-150), unit(gradients)

    def transformed(self, matrix: Array, offset: Array) -> "Wall":
        """The image under an affine map."""
        return replace(self, origin=matrix @ self.origin + offset, frame=self.frame @ np.linalg.inv(matrix))


def quadratic_triangles(nodes: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """Points and both derivatives of second-order triangles (..., 6, 3): corners, then mid-edge nodes."""
    a, b, c, ab, bc, ca = np.moveaxis(nodes, -2, 0)
    u, v = u[..., None], v[..., None]
    first, second, third = 4 * ab - 2 * (a + b), 4 * bc - 2 * (b + c), 4 * ca - 2 * (c + a)
    w = 1 - u - v
    points = a + u * (b - a) + v * (c - a) + w * u * first + u * v * second + v * w * third
    along_u = b - a + (w - u) * first + v * (second - third)
    return points, along_u, c - a + (w - v) * third + u * (second - first)


@dataclass(frozen=True, eq=False)
class Quilt:
    """Second-order triangles (m, 6, 3), all wound alike, that meet at small angles."""

    nodes: Array

    @cached_property
    def _search(self) -> tuple[Array, Any]:
        from scipy.spatial import cKDTree

        spots = np.array([(i + 1 / 3, j + 1 / 3) for i in range(5) for j in range(5 - i)]) / 5
        return spots, cKDTree(quadratic_triangles(self.nodes[:, None], *spots.T)[0].reshape(-1, 3))

    def level(self, points: Array) -> tuple[Array, Array]:
        """As for ``Quadric``."""
        spots, tree = self._search
        nearest = tree.query(points, k=12)[1]
        distances, normals = np.zeros(len(points)), np.zeros((len(points), 3))
        best = np.full(len(points), np.inf)
        # The nearest sample is nearly always on the right triangle; the other points try eleven more.
        for columns in (slice(0, 1), slice(1, None)):
            rows = np.flatnonzero(best > 1e-9)
            triangles, spot = np.divmod(nearest[rows, columns], len(spots))
            nodes, u, v = self.nodes[triangles], spots[spot, 0], spots[spot, 1]
            for _ in range(4):
                feet, du, dv = quadratic_triangles(nodes, u, v)
                gap, normal = points[rows, None] - feet, cross(du, dv)
                dual = normal / (dot(normal, normal)[..., None] + 1e-300)
                u = np.clip(u + dot(cross(gap, dv), dual), -0.5, 1.5)
                v = np.clip(v + dot(cross(du, gap), dual), -0.5, 1.5)
            beyond = np.maximum(np.maximum(-u, -v), u + v - 1)
            pick = np.arange(len(rows)), beyond.argmin(axis=1)
            better = beyond[pick] < best[rows]
            rows, pick = rows[better], (pick[0][better], pick[1][better])
            best[rows], normals[rows] = beyond[pick], unit(normal[pick])
            distances[rows] = dot(gap[pick], normals[rows])
        return distances, normals

    def transformed(self, matrix: Array, offset: Array) -> "Quilt":
        """The image under an affine map."""
        return Quilt(self.nodes @ matrix.T + offset)


Surface = Quadric | Wall | Quilt


@dataclass(frozen=True)
class Scene:
    """What turns facets into the true geometry."""

    surfaces: tuple[Surface, ...]
    tolerance: float
    """Points nearer than this are the same."""
    band: float
    """No true surface is farther than this from its facets."""

    def level(self, support: Array, points: Array) -> tuple[Array, Array]:
        """Signed distances and unit normals of points (n, 3) near one support (4,)."""
        if support[:3].any():
            return points @ support[:3] - support[3], np.broadcast_to(support[:3], points.shape)
        return self.surfaces[int(support[3])].level(points)

    def project(self, points: Array, supports: Sequence[Array]) -> Array:
        """Points (n, 3) moved to where all the supports meet or, where they do not, onto the first."""
        moved = points
        for _ in range(30):
            levels = [self.level(support, moved) for support in supports]
            gaps = np.stack([level[0] for level in levels], axis=1)
            if np.abs(gaps).max(initial=0) < 1e-3 * self.tolerance:
                break
            normals = np.stack([level[1] for level in levels], axis=1)
            # The damping lets surfaces be tangent or the same.
            gram = normals @ normals.transpose(0, 2, 1) + 1e-12 * np.eye(len(supports))
            moved = moved - (np.linalg.solve(gram, gaps[..., None]) * normals).sum(axis=1)
        else:
            lost = ~(np.abs(gaps).max(axis=1) < 1e-2 * self.band)
            if len(supports) > 1 and lost.any():
                moved[lost] = self.project(points[lost], supports[:-1])
        return moved
