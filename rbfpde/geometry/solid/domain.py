"""The solid domain, stored as one closed faceted surface for each material, and its booleans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.errors import GeometryError
from rbfpde.geometry.domain import Domain, Operation
from rbfpde.geometry.materials import overlap_error, unnamed_part_error
from rbfpde.geometry.partition import Partition, Selector
from rbfpde.geometry.solid import records
from rbfpde.geometry.solid.faceting import Faceting
from rbfpde.geometry.solid.inner_surfaces import InnerSurfaces
from rbfpde.geometry.solid.partition.partition import Whole, first_partition
from rbfpde.geometry.solid.partition.patches import Part, patched_faces
from rbfpde.geometry.solid.quadrature.facet_quadrature import FacetQuadrature
from rbfpde.geometry.solid.shapes.booleans import adopt, combine_shells
from rbfpde.geometry.solid.shapes.columns import Body, materials_at
from rbfpde.geometry.solid.shapes.contact import contact
from rbfpde.geometry.solid.shapes.facets import Facets, join
from rbfpde.geometry.solid.shapes.indexing import groups_of
from rbfpde.geometry.solid.shapes.nearest import feet_on, nearest_facets, nearest_within_reach
from rbfpde.geometry.solid.shapes.surfaces import Scene, Surface
from rbfpde.geometry.solid.shapes.vectors import dot, norm


def rounding_of(points: Array) -> float:
    """The distance below which two points of a shape with these vertices (n, 3) count as one."""
    return float(1e-10 * norm(np.ptp(points, axis=0)) + 1e-13 * np.abs(points).max())


class SolidDomain(Domain):
    """A solid with one shell for each material. A facet's label is an index into ``names``."""

    dim = 3

    def __init__(
        self,
        shells: Sequence[Facets],
        surfaces: Sequence[Surface],
        names: Sequence[frozenset[str]],
        region_names: Sequence[str] = (),
        *,
        inner_names: frozenset[str] = frozenset(),
        tolerance: float = 0.0,
        measure: float | None = None,
        faceting: Faceting | None = None,
        inner: InnerSurfaces | None = None,
    ) -> None:
        """Interfaces keep only the ``inner_names``. A given ``measure`` spares computing the volume.

        With ``inner`` surfaces, a region may have several shells.
        """
        self._inner = inner
        self._shells, self._names, self._inner_names = tuple(shells), tuple(names), inner_names
        self.region_names = tuple(region_names)
        every = join(self._shells)
        tolerance = max(tolerance, rounding_of(every.points))
        sagitta, extremes = _true_extent(every, Scene(tuple(surfaces), tolerance, 0.0))
        self._scene = Scene(tuple(surfaces), tolerance, 3 * sagitta)
        self._bounds = np.array([extremes.min(axis=0), extremes.max(axis=0)])
        self._known_measure = measure
        self._faceting = faceting or Faceting()

    @cached_property
    def measure(self) -> float:  # type: ignore[override]
        """The volume."""
        if self._known_measure is not None:
            return float(self._known_measure)
        rules = [FacetQuadrature(shell, self._scene).linear_rule for shell in self._shells]
        middle = self._bounds.mean(axis=0)
        return float(sum(rule.weights @ dot(rule.points - middle, rule.normals) for rule in rules) / 3)

    @property
    def _rough_measure(self) -> float:
        return float(sum(shell.volume for shell in self._shells))

    @cached_property
    def boundary_names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names that conditions can be put on."""
        parts, names = self._surface
        used = np.unique(np.concatenate([facets.labels for _, _, facets in parts]))
        ordered = dict.fromkeys(name for label in used for name in sorted(names[label]))
        shared = [name for name in ordered if name == "boundary" and all(name in names[i] for i in used)]
        return (*(name for name in ordered if name not in shared), *shared)

    def plot(self, ax: Any = None) -> Any:
        """Draw the surface with the names of its boundaries and regions. Returns the Matplotlib axes."""
        from rbfpde.geometry.solid.display.plotting import plot_solid

        parts, names = self._surface
        if self._inner:
            regions = (*self._inner.regions, -1)
            parts = [(regions[first], regions[second], facets) for first, second, facets in parts]
        return plot_solid(parts, names, self.region_names, self._bounds, ax)

    @cached_property
    def _bodies(self) -> list[Body]:
        return [Body(shell, self._scene) for shell in self._shells]

    @cached_property
    def _surface(self) -> tuple[list[Part], list[frozenset[str]]]:
        """The boundary and the interfaces, and the names of their labels."""
        rests, parts = list(self._shells), []
        inner = [names & self._inner_names for names in self._names]
        labels = len(inner) + np.array([inner.index(names) for names in inner] if len(rests) > 1 else [])
        for second in range(len(rests)):
            for first in range(second):
                common, rests[first], rests[second] = contact(
                    rests[first], rests[second], self._scene.tolerance
                )
                if len(common):
                    common = self._inner.named(common, self._scene.tolerance) if self._inner else common
                    parts.append((first, second, replace(common, labels=labels[common.labels])))
        outer = [(region, -1, rest) for region, rest in enumerate(rests) if len(rest)]
        # An interface that a boolean turns into outer boundary has no name, so it gets the default one.
        return outer + parts, [*(names or frozenset(["boundary"]) for names in self._names), *inner]

    def _contains(self, points: Array) -> Mask:
        inside = materials_at(self._bodies, points) >= 0
        inside[~inside] = np.isfinite(self._onto_facets(points[~inside])[:, 0])
        return inside

    @cached_property
    def _named_surface(self) -> Body:
        parts, names = self._surface
        every = join([facets for _, _, facets in parts])
        named = every.select(np.array([bool(own) for own in names])[every.labels])
        return Body(named, replace(self._scene, tolerance=max(self._scene.tolerance, 1e-4 * named.size)))

    def _boundaries_near(self, points: Array) -> tuple[Indices, Sequence[frozenset[str]]]:
        body, names = self._named_surface, self._surface[1]
        used, labels = np.unique(body.shell.labels, return_inverse=True)
        return labels[nearest_facets(body, points)], [names[label] for label in used]

    def _boundary_mesh(self) -> tuple[Array, Indices, Indices]:
        body, names = self._named_surface, self._surface[1]
        used, labels = np.unique(body.shell.labels, return_inverse=True)
        numbers = self._numbered(labels[body.owners], [names[label] for label in used])
        return body.shell.points, body.shell.edges[body.corner_edges, 0], numbers

    @cached_property
    def _faceted_surface(self) -> tuple[Body, Array]:
        """The facets that stand for curved faces of a CAD model, and how far off each may be."""
        every = join(self._shells)
        gaps = np.array([self._faceting.gaps.get(names, 0.0) for names in self._names])[every.labels]
        return Body(every.select(gaps > 0), Scene((), gaps.max() / 4, 0.0)), gaps[gaps > 0]

    def _onto_facets(self, points: Array) -> Array:
        feet = np.full(points.shape, np.nan)
        if self._faceting.gaps and len(self._faceted_surface[1]):
            body, gaps = self._faceted_surface
            finite = np.flatnonzero(np.isfinite(points).all(axis=1))
            rows, triangles, distances = nearest_within_reach(body, points[finite])
            near = distances <= gaps[body.owners[triangles]]
            feet[finite[rows[near]]] = feet_on(points[finite[rows[near]]], body.corners[triangles[near]])
        return feet

    def _facet_width_near(self, point: Array) -> float:
        if not (self._faceting.gaps and len(self._faceted_surface[1])):
            return 0.0
        body, gaps = self._faceted_surface
        feet = feet_on(np.broadcast_to(point, (len(body.corners), 3)), body.corners)
        # A chord of the width L, which spans the angle a, lies L a / 8 from its arc.
        widths = gaps[body.owners] * 8 / (2 * np.pi / self._faceting.segments)
        return float(widths[np.linalg.norm(feet - point, axis=1) <= widths].max(initial=0))

    @property
    def _shape_error(self) -> tuple[float, int]:
        return self._faceting.error, self._faceting.segments

    def _partition(
        self, selectors: Sequence[Selector] = (), periodic: Sequence[tuple[str, str]] = ()
    ) -> Partition:
        faces, patches, scene = patched_faces(*self._surface, self._scene, selectors, periodic)
        bodies = self._bodies if scene is self._scene else [Body(shell, scene) for shell in self._shells]
        whole = Whole(scene, bodies, patches, faces, frozenset(self._faceting.gaps))
        whole = replace(whole, regions=self._inner.regions) if self._inner else whole
        return first_partition(whole, self._known_measure)

    def _record(self) -> dict[str, Any]:
        """The shells, the true surfaces and the names."""
        return {
            "kind": "solid",
            "scene": records.scene_record(self._scene),
            "shells": records.facets_record(self._shells),
            "names": [sorted(names) for names in self._names],
            "inner_names": sorted(self._inner_names),
            "region_names": list(self.region_names),
            "measure": self.measure,
            **({"faceting": self._faceting.record()} if self._faceting.gaps else {}),
            **({"inner": self._inner.record()} if self._inner else {}),
        }

    @staticmethod
    def _from_record(record: Mapping[str, Any]) -> "SolidDomain":
        scene = records.scene_from_record(record["scene"])
        return SolidDomain(
            records.facets_from_record(record["shells"]),
            scene.surfaces,
            [frozenset(names) for names in record["names"]],
            record["region_names"],
            inner_names=frozenset(record["inner_names"]),
            tolerance=scene.tolerance,
            measure=record["measure"],
            faceting=Faceting.from_record(record["faceting"]) if "faceting" in record else None,
            inner=InnerSurfaces.from_record(record["inner"]) if "inner" in record else None,
        )

    def _combine(self, other: "SolidDomain", operation: Operation) -> "SolidDomain":
        (mine, theirs), surfaces, names, inner_names, tolerance = _together([self, other])

        first, second = self.region_names, other.region_names
        if second and not first and operation != "difference":
            mine, theirs, first, second = theirs, mine, second, first
        materials: dict[str, list[Facets]] = {name: [] for name in (*(first or ("",)), *second)}
        if operation == "union" and first:
            # The first operand keeps its materials; what the second adds needs materials too.
            materials.update({name: [shell] for name, shell in zip(first, mine, strict=True)})
            tool = _united(mine, tolerance)
            for name, shell in zip(second or ("",), theirs, strict=True):
                if added := combine_shells(shell, tool, "difference", tolerance):
                    if not name:
                        raise unnamed_part_error(added.points[0], first)
                    materials[name].append(added)
        else:
            tool = _united(theirs, tolerance)
            for name, shell in zip(first or ("",), mine, strict=True):
                if result := combine_shells(shell, tool, operation, tolerance):
                    materials[name].append(result)
        shells = [_united(parts, tolerance) for parts in materials.values() if parts]
        if not shells:
            raise GeometryError(f"the {operation} of {self!r} and {other!r} is empty")
        regions = [name for name, parts in materials.items() if parts and name]
        faceting = Faceting.worst([self._faceting, other._faceting])
        return SolidDomain(
            shells, surfaces, names, regions, inner_names=inner_names, tolerance=tolerance, faceting=faceting
        )

    def _transformed(self, matrix: Array, offset: Array) -> "SolidDomain":
        known = self._known_measure
        return SolidDomain(
            [shell.transformed(matrix, offset) for shell in self._shells],
            [surface.transformed(matrix, offset) for surface in self._scene.surfaces],
            self._names,
            self.region_names,
            inner_names=self._inner_names,
            tolerance=self._scene.tolerance * float(np.cbrt(abs(np.linalg.det(matrix)))),
            measure=None if known is None else known * abs(np.linalg.det(matrix)),
            faceting=self._faceting.stretched(float(np.linalg.norm(matrix, 2))),
            inner=self._inner and self._inner.transformed(matrix, offset),
        )

    def _with_regions(self, mapping: Mapping[str, "SolidDomain"]) -> "SolidDomain":
        groups, surfaces, names, inner_names, tolerance = _together(list(mapping.values()))
        shells, regions = [_united(group, tolerance) for group in groups], list(mapping)
        for second, b in enumerate(shells):
            for first, a in enumerate(shells[:second]):
                if (
                    np.minimum(a.bounds[1], b.bounds[1]) - np.maximum(a.bounds[0], b.bounds[0])
                ).min() > tolerance:
                    common = combine_shells(a, b, "intersection", 10 * tolerance)
                    if common is not None:
                        where = common.centroids[common.areas.argmax()]
                        raise overlap_error(regions[first], regions[second], where)
        faceting = Faceting.worst([domain._faceting for domain in mapping.values()])
        return SolidDomain(
            shells, surfaces, names, regions, inner_names=inner_names, tolerance=tolerance, faceting=faceting
        )


def _united(shells: list[Facets], tolerance: float) -> Facets:
    return reduce(lambda a, b: combine_shells(a, b, "union", tolerance) or a, shells)


def _together(
    domains: Sequence[SolidDomain],
) -> tuple[list[list[Facets]], list[Surface], list[frozenset[str]], frozenset[str], float]:
    """Number the surfaces and names of several domains together.

    Returns each domain's shells, the common surfaces, names and inner names, and a tolerance for all.
    """
    surfaces: list[Surface] = []
    names = list(dict.fromkeys(entry for domain in domains for entry in domain._names))
    groups = []
    for domain in domains:
        labels = np.array([names.index(entry) for entry in domain._names])
        shells = adopt(domain._shells, domain._scene, surfaces)
        if domain._inner:  # A boolean takes whole regions, and forgets the surfaces inside them.
            members = groups_of(np.array(domain._inner.regions))
            shells = [_united([shells[k] for k in own], domain._scene.tolerance) for own in members]
        groups.append([replace(shell, labels=labels[shell.labels]) for shell in shells])
    inner_names = frozenset().union(*(domain._inner_names for domain in domains))
    return groups, surfaces, names, inner_names, max(domain._scene.tolerance for domain in domains)


def _true_extent(shell: Facets, scene: Scene) -> tuple[float, Array]:
    """The largest distance from a true surface to its facets, and points that bound the true solid."""
    sagitta, extremes = 0.0, [shell.bounds]
    for edges in groups_of(shell.curved[shell.owners]):
        number = shell.curved[shell.owners[edges[0]]]
        if number >= 0:
            middles = shell.points[shell.edges[edges]].mean(axis=1)
            points = np.concatenate([middles, shell.centroids[shell.curved == number]])
            distances, normals = scene.surfaces[number].level(points)
            sagitta = max(sagitta, np.abs(distances).max())
            extremes.append((points - distances[:, None] * normals)[len(edges) :])
    return sagitta, np.concatenate(extremes)
