"""Cut one cell along straight segments.

Each segment is reduced to its stretches inside the cell, which are then hung into the cell's rim, and
the new cells are read off as the loops of that graph. Only the first step looks at distances, so
cuts through vertices and along edges cannot leave gaps or overlaps.
"""

import cmath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rbfpde.geometry.planar.edges import Edge, Tolerance, interior_angle
from rbfpde.geometry.planar.intersections import nearby_pairs
from rbfpde.geometry.planar.loops import cycles, merge_points, nest, perimeter
from rbfpde.geometry.planar.subdivision import Subdivision

Cut = tuple[complex, complex, complex]
"""A start, an end, and an anchor: snapping gets finer toward it, as the cells do toward a graded seed."""

_Stretch = tuple[list[complex], list[complex]]
"""The candidates for each end: one point, or several where the two banks of a crack coincide."""


@dataclass(slots=True)
class _Stop:
    """A place on a cut's line where it meets the rim, or ends."""

    position: float
    contacts: list[tuple[int, float, complex]]
    """(half-edge, fraction, point); the half-edge is -1 at an end of the cut."""
    open_after: bool = False
    """Whether the line goes on inside the cell, and not along its rim."""


class _Cutter:
    def __init__(self, mesh: Subdivision, cell: int, snap: float) -> None:
        self.mesh, self.cell, self.snap = mesh, cell, snap
        self.coarsest = max(snap * 2 * mesh.areas[cell] / perimeter(mesh.rim(cell)), mesh.rounding)

    def tolerance(self, anchor: complex) -> Tolerance:
        floor, ceiling, snap = self.mesh.rounding, self.coarsest, self.snap
        return lambda point: min(ceiling, floor + snap * abs(point - anchor))

    def halves(self) -> list[int]:
        return [half for loop in self.mesh.loops[self.cell] for half in loop]

    def onto_rim(self, point: complex, tolerance: float) -> complex:
        """The point itself, or a vertex of the rim if the rim is that close."""
        edges = self.mesh.edges
        touched = []
        for half in self.halves():
            edge = edges[half]
            if abs(point - edge.start) <= 2 * tolerance:
                return edge.start
            if edge.path or abs(((point - edge.start) * edge.leaving.conjugate()).imag) <= tolerance:
                touched.append(half)
        for half in touched:
            if (fraction := edges[half].touch(point, tolerance)) is not None:
                return self.mesh.divide(half, fraction)
        return point

    def stops(self, start: complex, direction: complex, tolerance: Tolerance) -> list[_Stop]:
        """Where the whole line meets the rim, in order."""
        back, edges = direction.conjugate(), self.mesh.edges
        events = []
        for half in self.halves():
            edge = edges[half]
            first, second = ((edge.start - start) * back).imag, ((edge.end - start) * back).imag
            margin = edge.reach + self.coarsest
            if (first > margin and second > margin) or (first < -margin and second < -margin):
                continue
            stations = edge.stations(start, direction, tolerance)
            for i, (at, side) in enumerate(stations):
                if side:
                    continue
                point = edge.start if at == 0 else edge.end if at == 1 else edge.point(at)
                before = stations[i - 1][1] if i else None
                after = stations[i + 1][1] if i + 1 < len(stations) else None
                # The winding number just left of the line, and the count of edges lying along it.
                winding = (before == 1) - (after == 1)
                along = ((after == 0) - (before == 0)) * (
                    1 if ((edge.end - edge.start) * back).real > 0 else -1
                )
                events.append((((point - start) * back).real, half, at, point, winding, along))
        events.sort(key=lambda event: event[0])
        stops: list[_Stop] = []
        depth = covered = 0
        for position, half, at, point, winding, along in events:
            if not stops or position - stops[-1].position > tolerance(point):
                stops.append(_Stop(position, []))
            depth, covered = depth + winding, covered + along
            stops[-1].contacts.append((half, at, point))
            stops[-1].open_after = depth > 0 and covered == 0
        return stops

    def inside(self, cut: Cut, first_only: bool) -> list[_Stretch]:
        """The stretches of a cut that are inside the cell. The rim gets a vertex at their ends."""
        start, end, anchor = cut
        length, tolerance = abs(end - start), self.tolerance(anchor)
        line = self.stops(start, (end - start) / length, tolerance)
        for position, point in ((0.0, start), (length, end)):
            if not any(abs(stop.position - position) <= 2 * tolerance(point) for stop in line):
                rank = sum(stop.position < position for stop in line)
                line.insert(rank, _Stop(position, [(-1, 0.0, point)], rank > 0 and line[rank - 1].open_after))
        low, high = -2 * tolerance(start), length + 2 * tolerance(end)
        spans = [
            (a, b) for a, b in pairwise(line) if a.open_after and a.position >= low and b.position <= high
        ]
        spans = spans[:1] if first_only else spans
        divided = set()
        for stop in {id(stop): stop for span in spans for stop in span}.values():
            for i, (half, at, _) in enumerate(stop.contacts):
                if 0 < at < 1:
                    if half // 2 in divided:  # The fraction is stale: the face was met twice.
                        return self.inside(cut, first_only)
                    divided.add(half // 2)
                    stop.contacts[i] = half, 0.0, self.mesh.divide(half, at)
        return [([c[2] for c in a.contacts], [c[2] for c in b.contacts]) for a, b in spans]

    def stretches(self, cuts: Sequence[Cut], first_only: bool) -> list[_Stretch]:
        ends = [point for start, end, _ in cuts for point in (start, end)]
        slacks = [4 * self.tolerance(cuts[i // 2][2])(point) for i, point in enumerate(ends)]
        ends = merge_points(ends, slacks)
        proper = [i for i in range(len(cuts)) if ends[2 * i] != ends[2 * i + 1]]
        near = proper
        if len(proper) > 200:
            segments = [Edge(ends[2 * i], ends[2 * i + 1]) for i in proper]
            pairs = nearby_pairs(self.mesh.rim(self.cell), segments, 16 * self.coarsest)
            near = sorted({proper[j] for _, j in pairs})
        loose = {ends[k]: slacks[k] for i in near for k in (2 * i, 2 * i + 1)}
        moved = {point: self.onto_rim(point, slack) for point, slack in loose.items()}
        found = []
        for i in near:
            start, end = moved[ends[2 * i]], moved[ends[2 * i + 1]]
            if start != end:
                found += self.inside((start, end, cuts[i][2]), first_only)
        # A cut far from the rim is inside if it hangs on one that is.
        links = defaultdict(list)
        far = set(proper) - set(near)
        for i in sorted(far):
            links[ends[2 * i]].append(i)
            links[ends[2 * i + 1]].append(i)
        for starts, finishes in found if far else ():
            for i in links.pop(starts[0], []) + links.pop(finishes[0], []):
                if i in far:
                    far.remove(i)
                    found.append(([ends[2 * i]], [ends[2 * i + 1]]))
        return found

    def apply(self, stretches: Sequence[_Stretch]) -> list[int] | None:
        """Hang the stretches into the rim and make the loops cells. None, and no change, if that fails."""
        mesh = self.mesh
        successors = {a: b for loop in mesh.loops[self.cell] for a, b in pairwise((*loop, loop[0]))}
        wedges = defaultdict(list)
        for before, after in successors.items():
            wedges[mesh.edges[after].start].append(before)

        def attach(points: list[complex], direction: complex) -> tuple[int | complex, complex, float]:
            """The node (the half-edge that ends in the wedge, or a free point), its place, and the angle."""
            options = []
            for point in dict.fromkeys(points):
                for before in wedges.get(point, ()):
                    after = mesh.edges[successors[before]]
                    half_width = interior_angle(mesh.edges[before], after) / 2
                    angle = cmath.phase(direction / (after.leaving * cmath.rect(1.0, half_width)))
                    options.append((abs(angle) - half_width, before, point, angle))
            if not options:
                return points[0], points[0], cmath.phase(direction)
            return min(options, key=lambda option: option[0])[1:]

        # Nodes are keyed with their type, since the half-edge 0 equals the point 0j.
        fans: dict[tuple[bool, int | complex], dict[int, float]] = defaultdict(dict)
        links: dict[frozenset[tuple[bool, int | complex]], Edge] = {}
        first = len(mesh.edges)
        nodes = []
        for starts, ends in stretches:
            one, start, leaving = attach(starts, ends[0] - starts[0])
            two, end, returning = attach(ends, starts[0] - ends[0])
            pair = (isinstance(one, int), one), (isinstance(two, int), two)
            if start != end and frozenset(pair) not in links:
                half = first + 2 * len(links)
                links[frozenset(pair)] = Edge(start, end)
                fans[pair[0]][half], fans[pair[1]][half + 1] = leaving, returning
                nodes += pair
        dangling = [node for node, fan in fans.items() if not node[0] and len(fan) == 1]
        for node in dangling:
            for half in list(fans[node]):
                other = nodes[(half ^ 1) - first]
                del fans[node][half], fans[other][half ^ 1]
                if not other[0] and len(fans[other]) == 1:
                    dangling.append(other)
        for (_, key), fan in fans.items():
            ring = sorted(fan, key=fan.__getitem__)
            if ring and isinstance(key, int):
                successors[ring[0] ^ 1], successors[key] = successors[key], ring[-1]
            elif ring:
                successors[ring[0] ^ 1] = ring[-1]
            successors.update((later ^ 1, earlier) for earlier, later in pairwise(ring))

        added = [edge for link in links.values() for edge in (link, link.reversed())]
        alive = [half for half in range(first, first + len(added), 2) if half in successors]
        loops = cycles(successors)
        shapes = [[mesh.edges[h] if h < first else added[h - first] for h in loop] for loop in loops]
        pieces = nest(shapes, mesh.rounding)
        if pieces is None or len(loops) - len(pieces) >= len(mesh.loops[self.cell]):
            return None
        number = {}
        for half in alive:
            number[half] = mesh.add_face(added[half - first], added[half + 1 - first])
            number[half + 1] = number[half] + 1
        cells = [self.cell, *range(len(mesh.loops), len(mesh.loops) + len(pieces) - 1)]
        for cell, (members, area) in zip(cells, pieces, strict=True):
            mesh.set_cell(cell, tuple(tuple(number.get(h, h) for h in loops[i]) for i in members), area)
        return cells


def cut_cell(mesh: Subdivision, cell: int, cuts: Sequence[Cut], first_only: bool = False) -> list[int]:
    """Cut along segments that do not cross each other, and return the pieces; the first is ``cell``.

    With ``first_only`` a cut stops where it first leaves the cell.
    """
    # What is ambiguous at one snapping distance is clear at another.
    for snap in (1e-6, 1e-4, 1e-9):
        cutter = _Cutter(mesh, cell, snap)
        stretches = cutter.stretches(cuts, first_only)
        pieces = cutter.apply(stretches) if stretches else [cell]
        if pieces is not None:
            return pieces
    return [cell]


def cut_across(
    mesh: Subdivision, cell: int, point: complex, direction: complex, ray: bool = False
) -> list[int]:
    """Cut along the whole line through a point, or along the ray from it as far as the rim."""
    rim = mesh.rim(cell)
    arm = direction * (perimeter(rim) + max(abs(edge.start - point) for edge in rim))
    return cut_cell(mesh, cell, [(point if ray else point - arm, point + arm, point)], first_only=ray)
