"""Select the regions or boundary faces that a quantity is taken over, and give their quadrature."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.assembly.traces import BoundaryRule
from rbfpde.errors import ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import extent_of, onto_facets, root_partition
from rbfpde.geometry.partition import Partition, Rules, Selector
from rbfpde.geometry.slicing import sliced
from rbfpde.geometry.walls import wall_of
from rbfpde.symbolic.boundary import Place, place_of, plane_of, selector_of
from rbfpde.symbolic.equations import with_parameters
from rbfpde.symbolic.interface_keys import Seam, faces_of

Plane = tuple[Array, float]
"""A unit normal and an offset."""

_ON_PLANE = 2e-6
"""A vertex this near to a plane, as a part of the domain's size, lies on it. Files hold single precision."""
_ON_BOUNDARY = 1e-5
"""A point this near to the boundary has its normal. Users round the coordinates of points on curves."""


@dataclass(frozen=True)
class Support:
    """Where to integrate or to search."""

    own: Partition
    """The solution's partition."""
    partition: Partition
    """The same, or another one if that lacks the faces that are needed."""
    regions: tuple[int, ...] = ()
    faces: Callable[[Partition], Mask] | None = None
    holds: Callable[[Array], Mask] | None = None
    planes: tuple[Plane, ...] = ()
    """Where ``holds`` changes."""
    parents: Indices | None = None
    """The cell of ``own`` that holds each of ``partition``, once fitted, if the two are nested."""
    viewpoint: int = -1
    """The region from which an interface is seen, if it is not the one that the domain lists first."""
    closure: Callable[[Array], Mask] | None = None
    """As ``holds``, but true on the limits of strict inequalities too."""

    def fitted(self, size: float, jumps: Sequence[Plane] = ()) -> "Support":
        """The support on a partition whose cells or faces cross neither its limits nor the ``jumps``."""
        nested = self.partition is self.own
        partition = self.partition if nested else divided_like(self.partition, self.own)
        parents: Indices = np.arange(len(partition))
        for normal, offset in (*self.planes, *jumps):
            if self.faces is None:
                outlines = partition.outlines(np.arange(len(partition)))
                points = np.concatenate(outlines)
                items: Indices = np.arange(len(partition)).repeat(list(map(len, outlines)))
                cells = items
            elif (faces := np.flatnonzero(self.faces(partition))).size:
                points, _, items = wall_of(partition, faces).vertices()
                cells = partition.faces[items, 0]
            else:
                break
            heights = (points @ normal - offset) / (_ON_PLANE * size)
            crossed = np.isin(items, np.intersect1d(items[heights > 1], items[heights < -1]))
            partition, holders = sliced(partition, np.unique(cells[crossed]), normal, offset)
            parents = parents[holders]
        return replace(self, partition=partition, parents=parents if nested else None)

    def seen_regions(self) -> Indices:
        """The regions in which an integrand is evaluated."""
        if self.faces is None:
            return np.unique(self.partition.regions[self.cells()])
        return np.unique(self.partition.regions[seen_from(self.partition, self.viewpoint)[self.chosen()]])

    def cells(self) -> Indices:
        """Those of a support that is a volume."""
        regions = self.partition.regions
        return np.flatnonzero(np.isin(regions, self.regions or regions))

    def chosen(self) -> Indices:
        """The faces of a fitted support on the boundary."""
        assert self.faces is not None
        faces = np.flatnonzero(self.faces(self.partition))
        if self.holds is None or not len(faces):
            return faces
        return faces[shares_where(self.holds, self.partition, faces) > 0.5]

    def shares_of(self, rule: BoundaryRule) -> Array:
        """For each point of a rule on the solution's faces, the part of its weight that is on the support."""
        assert self.faces is not None
        shares = self.faces(self.own)[rule.faces].astype(float)
        if self.holds is not None:
            shares[~rule.nodes] *= self._kept(rule.points[~rule.nodes], self.own, rule.faces[~rule.nodes])
            faces, places = np.unique(rule.faces[rule.nodes], return_inverse=True)
            shares[rule.nodes] *= shares_where(self.holds, self.own, faces)[places] if len(faces) else 1
        return shares

    def _kept(self, points: Array, partition: Partition, faces: Indices) -> Mask:
        """Whether quadrature points count. A face of the support keeps those that are rounded onto a limit.

        Toward the end of an electrode they crowd together, and carry a part of its flux.
        """
        assert self.holds is not None
        kept = np.array(np.broadcast_to(self.holds(points), len(points)))
        if self.closure and (doubtful := self.closure(points) & ~kept).any():
            own, places = np.unique(faces[doubtful], return_inverse=True)
            kept[doubtful] = shares_where(self.holds, partition, own)[places] > 0.5
        return kept

    def orders(self, orders: Indices) -> Indices:
        """For each cell of a fitted support, an order that is no lower than the solution's there."""
        return np.full(len(self.partition), orders.max()) if self.parents is None else orders[self.parents]

    def holders(self, cells: Indices, points: Array, normals: Array | None) -> Indices:
        """The solution's neighborhoods at points of the ``cells`` of a fitted support."""
        return cells_near(self.own, points, normals) if self.parents is None else self.parents[cells]

    def rule(
        self, partition: Partition, cells: Indices, degree: int
    ) -> tuple[Array, Array, Array | None, Indices]:
        """Points, weights, normals and the cell of each point, on the support's part of ``cells``."""
        if self.faces is None:
            cells = cells[np.isin(partition.regions[cells], self.regions)] if self.regions else cells
            rules = (
                partition.cell_rules(cells, np.full(len(cells), degree)) if len(cells) else _empty(partition)
            )
            return rules.points, rules.weights, None, cells[rules.owners]
        sides = seen_from(partition, self.viewpoint)
        faces = np.flatnonzero(self.faces(partition) & np.isin(sides, cells))
        rules = partition.quick_face_rules(faces, degree) if len(faces) else _empty(partition)
        assert rules.normals is not None
        kept = self._kept(rules.points, partition, faces[rules.owners]) if self.holds else slice(None)
        held = faces[rules.owners][kept]
        normals = np.where((sides == partition.faces[:, 0])[held, None], 1, -1) * rules.normals[kept]
        return rules.points[kept], rules.weights[kept], normals, sides[held]


def support_of(domain: Domain, own: Partition, on: Any, has_normal: bool, parameters: Any = None) -> Support:
    """``on`` is what a user gave, and ``own`` is the solution's partition."""
    if on is None:
        return Support(own, own)
    names = tuple(on) if isinstance(on, list | tuple | set | frozenset) else (on,)
    if all(isinstance(name, str) for name in names) and names != ("*",):
        are_boundaries = bool(names) and set(names) <= set(domain.boundary_names)
        if (
            has_normal
            and len(set(names) & set(domain.region_names)) == len(names) == 2
            and not are_boundaries
        ):
            seam = Seam("", (domain.region_names.index(names[0]), domain.region_names.index(names[1])))
            return Support(own, own, faces=lambda p: faces_of([seam], p)[0] == 0, viewpoint=seam.regions[0])
        if names and set(names) <= set(domain.region_names) and not (has_normal and are_boundaries):
            return Support(own, own, regions=tuple(map(domain.region_names.index, names)))
        if not are_boundaries:
            raise ProblemError(f"on={on!r} must name either boundaries or regions. {names_of(domain)}")
    place = place_of(names[0] if len(names) == 1 else names, domain)
    # A periodic pair of boundaries is one set of inner faces in the solution's partition.
    unpaired = root_partition(domain) if own.face_shifts.any() else own
    if place.test is None:
        return Support(own, unpaired, faces=lambda partition: _claimed(place, partition))
    test = sympy.to_nnf(with_parameters(place.test, parameters or {}), simplify=False)
    selector = selector_of(test, domain)
    closure = selector_of(test.xreplace({r: r.weak for r in test.atoms(sympy.Lt, sympy.Gt)}), domain).holds
    if domain.dim == 1 or len(selector.planes) == len(selector.levels):
        return Support(own, unpaired, (), _outer, selector.holds, selector.planes, closure=closure)

    if unpaired is own and _follows(own, selector):
        return Support(own, own, (), _outer, selector.holds, closure=closure)

    def selected(partition: Partition) -> Mask:
        if partition is own:
            return _outer(own)
        chosen = np.array([patch.selected[0] for patch in partition.patches])
        return _outer(partition) & chosen[partition.face_patches]

    return Support(own, root_partition(domain, [selector]), faces=selected, holds=selector.holds)


def _follows(partition: Partition, selector: Selector) -> bool:
    """Whether the boundary is divided where the selector changes, as it is if that is a condition's key."""
    faces = np.flatnonzero(_outer(partition))
    selected = np.array([patch.selected for patch in partition.patches])[partition.face_patches[faces]]
    if (
        not selected.size
        or not (shares_where(selector.holds, partition, faces) == selected.T).all(axis=1).any()
    ):
        return False
    points, _, owners = wall_of(partition, faces).vertices()
    heights = [level(points) for level in selector.levels]
    signs = [np.sign(own) * (abs(own) > _ON_BOUNDARY * np.ptp(own)) for own in heights]
    return not any(np.intersect1d(owners[own > 0], owners[own < 0]).size for own in signs)


def no_boundary(on: Any, domain: Domain) -> ProblemError:
    return ProblemError(f"on={on} matches no part of the boundary. {names_of(domain)}")


def shares_where(holds: Callable[[Array], Mask], partition: Partition, faces: Indices) -> Array:
    """Roughly the part of each face on which a condition holds."""
    rules = partition.face_samples(faces)
    return np.bincount(rules.owners, holds(rules.points) * rules.weights, len(faces)) / np.maximum(
        np.bincount(rules.owners, rules.weights, len(faces)), 1e-300
    )


def seen_from(partition: Partition, viewpoint: int = -1) -> Indices:
    """The cell from which each face is seen. For an interface it lies in the region that is listed first."""
    first, second = partition.faces.T
    ranks = np.where(partition.regions == viewpoint, -1, partition.regions)
    return np.where((second >= 0) & (ranks[second] < ranks[first]), second, first)


def jumps_of(whole: sympy.Basic, dim: int) -> list[Plane]:
    """The planes on which an integrand has a jump or a kink."""
    levels = {relation.lhs - relation.rhs for relation in whole.atoms(Relational)}
    levels |= {step.args[0] for step in whole.atoms(sympy.Heaviside, sympy.sign, sympy.Abs)}
    levels |= {
        a - b for part in whole.atoms(sympy.Max, sympy.Min) for a, b in itertools.combinations(part.args, 2)
    }
    return list(filter(None, (plane_of(level, dim) for level in sorted(levels, key=str))))


def cells_at(domain: Domain, partition: Partition, points: Array) -> Indices:
    """The cell of each finite point (n, d), or -1 outside the domain."""
    cells = partition.locate(points)
    # A curved face of a CAD model lies partly outside the facets that stand for it.
    lost = np.flatnonzero(cells < 0)
    feet = onto_facets(domain, points[lost])
    near = np.isfinite(feet[:, 0])
    cells[lost[near]] = cells_near(partition, feet[near])
    return cells


def normals_at(
    domain: Domain, partition: Partition, cells: Indices, points: Array, inner: bool = False
) -> tuple[Indices, Array]:
    """At points (n, d) of the boundary, the cells from which it is seen, and its outward normals.

    At a corner the normal is that of the side toward the nearest other point, as when a side is sampled from
    end to end. Raises ProblemError for a point off the boundary, and for a corner that nothing decides.
    With ``inner``, the points are those of interfaces, named or not.
    """
    from scipy.spatial import KDTree

    size, dim = extent_of(domain), partition.dim
    unique = np.unique(points, axis=0)
    toward = unique[KDTree(unique).query(points, [min(2, len(unique))])[1][:, 0]] - points
    toward /= np.maximum(np.linalg.norm(toward, axis=1, keepdims=True), 1e-300)
    probes = np.vstack([np.eye(dim), -np.eye(dim)]) if len(unique) == 1 and dim > 1 else np.empty((0, dim))
    walls, sides = (partition.face_patches >= 0) | _outer(partition), seen_from(partition)
    if inner:
        walls = (walls | (np.ptp(partition.regions[partition.faces], axis=1) > 0)) & ~_outer(partition)
    cells, normals = cells.copy(), np.empty(points.shape)
    on_curve = np.isfinite(onto_facets(domain, points)[:, 0])
    for cell, rows in [(cell, np.flatnonzero(cells == cell)) for cell in np.unique(cells).tolist()]:
        beside = partition.faces[(partition.faces == cell).any(axis=1)]
        faces = np.flatnonzero(walls & np.isin(partition.faces, beside[beside >= 0]).any(axis=1))
        far = rows
        if len(faces):
            wall = wall_of(partition, faces)
            feet, outward, held = wall.nearest(points[rows] + 1e-9 * size * toward[rows])
            gaps = np.linalg.norm(feet - points[rows], axis=1)
            far = rows[(gaps > _ON_BOUNDARY * size) & ~on_curve[rows]]
        if len(far):
            raise ProblemError(
                f"dn and normal have a meaning only on a boundary, and {_text(points[far[0]])} lies on none. "
                "Use grad inside the domain."
            )
        if len(probes) and abs(wall.nearest(feet[0] + 1e-8 * size * probes)[1] @ outward[0]).min() < 0.9:
            raise ProblemError(
                f"The boundary has a corner at {_text(points[0])}, so it has no one normal there. Move the "
                "point a little along the side that you mean, or use grad."
            )
        cells[rows] = sides[held]
        normals[rows] = np.where((sides[held] == partition.faces[held, 0])[:, None], outward, -outward)
    return cells, normals


def cells_near(partition: Partition, points: Array, outward: Array | None = None) -> Indices:
    """The cell of points (n, d) that belong to the domain, even if rounding has put some just outside.

    Where several cells meet at a point, ``outward`` (n, d) points away from the one that is wanted.
    """
    if not len(points):
        return np.empty(0, dtype=int)
    cells = np.full(len(points), -1)
    if outward is not None:
        size = partition.volumes.sum() ** (1 / partition.dim)
        cells = partition.locate(points - (1e-8 * size + 64 * np.spacing(abs(points).max())) * outward)
    if (lost := cells < 0).any():
        cells[lost] = partition.locate(points[lost])
    if (lost := cells < 0).any():
        from scipy.spatial import KDTree

        rules = partition.cell_rules(np.arange(len(partition)), np.full(len(partition), 6), exact=False)
        cells[lost] = rules.owners[KDTree(rules.points).query(points[lost])[1]]
    return cells


def names_of(domain: Domain) -> str:
    regions = f" and the regions {list(domain.region_names)}" if domain.region_names else ""
    return f"The domain has the boundaries {list(domain.boundary_names)}{regions}."


def divided_like(root: Partition, model: Partition) -> Partition:
    """The root partition, divided so that it is about as fine as ``model`` everywhere along the boundary."""
    cells = np.unique(model.faces[(model.face_patches >= 0) | _outer(model)])
    middles = np.array([outline.mean(axis=0) for outline in model.outlines(cells[cells >= 0])])
    return root.split(dict.fromkeys(range(len(root)), middles))[0]


def _text(point: Array) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"


def _empty(partition: Partition) -> Rules:
    nowhere = np.empty((0, partition.dim))
    return Rules(nowhere, np.empty(0), np.zeros(1, dtype=int), nowhere)


def _outer(partition: Partition) -> Mask:
    return partition.faces[:, 1] < 0


def _claimed(place: Place, partition: Partition) -> Mask:
    if place.is_rest:
        return _outer(partition)
    named = [k for k, patch in enumerate(partition.patches) if patch.names & place.names]
    return np.isin(partition.face_patches, named)
