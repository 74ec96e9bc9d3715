"""Unions, intersections and differences of shells, by manifold3d."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbfpde.errors import GeometryError
from rbfpde.geometry.domain import Operation
from rbfpde.geometry.solid.facets import Facets, is_curved, join
from rbfpde.geometry.solid.surfaces import Scene, Surface
from rbfpde.geometry.solid.triangulation import shell_from_triangles, triangles_of


def combine_shells(first: Facets, second: Facets, operation: Operation, tolerance: float) -> Facets | None:
    """The boolean of two shells whose labels and surfaces are numbered together; None if it is empty."""
    import manifold3d

    both = join([first, second])
    origin = both.bounds.mean(axis=0)
    # A power of two leaves faces that are flush exactly so.
    scale = 2.0 ** np.ceil(np.log2(both.size))
    origin = np.round(origin / scale) * scale

    def manifold(shell: Facets, offset: int) -> Any:
        triangles, owners = triangles_of(shell)
        mesh = manifold3d.Mesh64(
            np.ascontiguousarray((shell.points - origin) / scale),
            np.ascontiguousarray(triangles, dtype=np.uint64),
            face_id=np.ascontiguousarray(owners + offset, dtype=np.uint64),
        )
        return manifold3d.Manifold(mesh)

    a, b = manifold(first, 0), manifold(second, len(first))
    result = a + b if operation == "union" else a - b if operation == "difference" else a ^ b
    if result.status() != manifold3d.Error.NoError:
        raise GeometryError(f"the {operation} failed ({result.status().name}): a solid may touch itself")
    if result.volume() <= result.surface_area() * tolerance / scale:
        return None
    mesh = result.to_mesh64()
    points = np.array(mesh.vert_properties)[:, :3] * scale + origin
    source = np.array(mesh.face_id, dtype=int)
    normals = both.planes[source, :3]
    if operation == "difference":
        normals[source >= len(first)] *= -1
    triangles = np.array(mesh.tri_verts, dtype=int)
    return shell_from_triangles(
        points, triangles, both.curved[source], both.labels[source], tolerance, normals
    )


def adopt(shells: Sequence[Facets], scene: Scene, surfaces: list[Surface]) -> list[Facets]:
    """The shells with their surfaces numbered by ``surfaces``, which gains those that it lacks."""
    numbers = np.full(len(scene.surfaces) + 1, -1)
    every = join(list(shells))
    for number in np.unique(every.curved[every.curved >= 0]):
        samples = every.centroids[every.curved == number]
        samples = scene.project(samples[:: len(samples) // 40 + 1], [np.array([0.0, 0, 0, number])])
        equal = (
            i for i, other in enumerate(surfaces) if np.abs(other.level(samples)[0]).max() < scene.tolerance
        )
        numbers[number] = next(equal, len(surfaces))
        if numbers[number] == len(surfaces):
            surfaces.append(scene.surfaces[number])
    adopted = []
    for shell in shells:
        across, bent = shell.across.copy(), is_curved(shell.across)
        across[bent, 3] = numbers[across[bent, 3].astype(int)]
        adopted.append(replace(shell, across=across, curved=numbers[shell.curved]))
    return adopted
