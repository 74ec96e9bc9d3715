"""Grouping, pairing and connecting by integer keys, without Python loops."""

import numpy as np

from rbfpde.arrays import Array, Indices


def sums(groups: Indices, values: Array, count: int) -> Array:
    """The sum of the rows (n, k) in each of ``count`` groups."""
    return np.stack([np.bincount(groups, column, count) for column in values.T], axis=1)


def ranges(starts: Indices, counts: Indices) -> Indices:
    """``arange(start, start + count)`` for each pair, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def groups_of(labels: Indices) -> list[Indices]:
    """The positions of each distinct label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def components(count: int, first: Indices, second: Indices) -> Indices:
    """The connected component of each node of a graph with the given links."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def edge_keys(edges: Indices) -> Indices:
    """One number for each edge (e, 2), the same in both directions."""
    start, end = edges[:, 0].astype(np.int64), edges[:, 1].astype(np.int64)
    return (np.minimum(start, end) << 32) + np.maximum(start, end)


def twins(keys: Indices) -> tuple[Indices, Indices]:
    """The two positions of each key that occurs exactly twice."""
    order = np.argsort(keys, kind="stable")
    same = np.concatenate([[False], np.diff(keys[order]) == 0, [False]])
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    return order[first], order[first + 1]


def uncancelled(edges: Indices, groups: Indices | None = None) -> Indices:
    """The positions of the edges left when opposite ones of the same group cancel."""
    if not len(edges):
        return np.zeros(0, dtype=int)
    keys = np.unique(edge_keys(edges), return_inverse=True)[1]
    if groups is not None:
        keys = np.unique(keys + len(edges) * groups, return_inverse=True)[1]
    sign = np.sign(edges[:, 1] - edges[:, 0])
    net = np.bincount(keys, sign).astype(int)
    alive = np.flatnonzero(sign * net[keys] > 0)
    alive = alive[np.argsort(keys[alive], kind="stable")]
    rank = np.arange(len(alive)) - np.searchsorted(keys[alive], keys[alive])
    return alive[rank < np.abs(net[keys[alive]])]
