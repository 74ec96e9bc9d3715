"""Joining the pieces of a mesh that touch without sharing nodes, and refusing those that do not match."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rbfpde.arrays import Array, Indices
from rbfpde.errors import GeometryError
from rbfpde.io.facets import components, place
from rbfpde.io.mesh import Cells, Mesh


def join_pieces(mesh: Mesh, cells: list[Cells]) -> Mesh:
    """Merge coincident nodes of separate pieces, such as parts, partitions or cells written one by one.

    Coincident nodes within one piece are the two faces of a crack, and stay apart.
    """
    count = len(mesh.points)
    hubs = np.concatenate([np.repeat(block.nodes[:, 0], block.nodes.shape[1]) for block in cells])
    pieces = components(count, hubs, np.concatenate([block.nodes.ravel() for block in cells]))
    used = np.unique(np.concatenate([block.nodes.ravel() for block in mesh.blocks]))
    if np.ptp(pieces[used]) == 0:
        return mesh
    edges = np.concatenate([mesh.points[block.at("1")] - mesh.points[block.at("0")] for block in cells])
    lengths = np.linalg.norm(edges, axis=1)
    distinct, inverse = np.unique(mesh.points[used], axis=0, return_inverse=True)
    size = np.ptp(distinct, axis=0).max()
    reach = min(1e-6 * size, 1e-3 * lengths[lengths > 0].min(initial=size))
    # Each point's nearest few are enough to link a cluster, and bound the work.
    _, nearest = KDTree(distinct).query(distinct, k=8, distance_upper_bound=reach)
    rows, columns = np.nonzero(nearest < len(distinct))
    clusters = components(len(distinct), rows, nearest[rows, columns])[inverse.ravel()]
    leaders = used[np.unique(clusters, return_index=True)[1]][clusters]
    is_shared = np.bincount(clusters, pieces[used] != pieces[leaders])[clusters] > 0
    target = np.arange(count)
    target[used[is_shared]] = leaders[is_shared]
    return Mesh(
        mesh.points,
        [replace(block, nodes=target[block.nodes]) for block in mesh.blocks],
        {name: target[nodes] for name, nodes in mesh.node_sets.items()},
    )


def refuse_hanging_nodes(points: Array, edges: Indices) -> None:
    """Cells that meet at nodes of one side only would otherwise read as a slit that nobody drew."""
    starts, spans = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    _, nearest = KDTree(starts).query(starts + spans / 2, k=list(range(1, min(len(edges), 4) + 1)))
    offsets = (starts[nearest] - starts[:, None]) @ np.array([1, 1j])
    with np.errstate(divide="ignore", invalid="ignore"):
        along = offsets / (spans @ np.array([1, 1j]))[:, None]  # 0 at the edge's start and 1 at its end
    hangs = (abs(along.imag) < 1e-7) & (abs(along.real - 0.5) < 0.499) & (lengths > 0)[:, None]
    if hangs.any():
        raise GeometryError(
            f"its cells do not match near {place(starts[nearest[hangs][0]])}: a node lies within another"
            " cell's edge. Export a conforming mesh (in gmsh, use Coherence or BooleanFragments)."
        )
