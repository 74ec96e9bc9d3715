"""The sharp places of a domain at which derivatives are unbounded, whatever the data (but for a few)."""

import itertools
from dataclasses import dataclass

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.discretization import place_text
from rbfpde.assembly.supports import Support
from rbfpde.geometry.partition import Partition
from rbfpde.geometry.walls import edges_in, wall_of
from rbfpde.symbolic.form import Form

JUMP = "a jump in the prescribed boundary values"
_REENTRANT = {2: np.radians(183), 3: np.radians(205)}
"""In a solid, the edges between the facets of a curved face are not taken for sharp."""
_HELD_TO_FREE = (np.radians(93), np.radians(65))
"""From these angles on, a held side beside a free one is singular: for a scalar, and for a vector."""
_TRIED = 3
_PROBE = 1e-6
"""The walls round a point are felt at this part of its neighborhood's width."""


@dataclass(frozen=True)
class Sharp:
    point: Array
    what: str

    def verdict(self, proven: bool) -> str:
        """What to say of a quantity that is taken here."""
        ask = "Round it off with a fillet, or ask" if "re-entrant" in self.what else "Ask"
        cure = f"{ask} for a mean over a patch"
        if self.what == JUMP:
            cure = (
                "If the values are not meant to jump, check which condition each boundary there has. "
                "Otherwise model the gap or the smooth change that the real part has"
            )
        return (
            f"is {'' if proven else 'probably '}unbounded: it grows without limit toward {self.what} at "
            f"{place_text(self.point)}. {cure}, or leave that place out with on="
        )


def freedoms_of(form: Form, owners: Indices) -> Array:
    """(patches,) the share of the conditions that hold a derivative: 0 if held, 1 if free; -1 if none."""
    shares = [
        len({term.row for term in rows.terms if term.jet.order}) / max(len(rows), 1)
        for rows in form.conditions
    ]
    return np.array([*shares, -1.0])[owners]


def sharp_places(partition: Partition, freedoms: Array, is_vector: bool) -> list[tuple[int, Sharp]]:
    """The singular corners, or points of the straight singular edges, with each neighborhood that has one."""
    found = []
    for feature in partition.features() if partition.dim > 1 else ():
        patches = [patch for patch in feature.patches if patch >= 0]
        if not feature.radius and (what := _kind(partition.dim, feature.angle, freedoms[patches], is_vector)):
            found.append((feature.cell, Sharp(feature.point, what)))
    return found


def touches(support: Support, point: Array, size: float) -> bool:
    """Whether a singular place in one of a fitted support's neighborhoods belongs to it."""
    if support.faces is None:
        return True
    foot = wall_of(support.partition, support.chosen()).nearest(point[None])[0][0]
    return bool(np.linalg.norm(foot - point) < 1e-6 * size)


def sharp_edge_in(
    partition: Partition, freedoms: Array, is_vector: bool, cell: int, near: Array, support: Support
) -> Sharp | None:
    """A point of a singular edge, straight or curved, in a solid's neighborhood and on the support."""
    feet, size = edges_in(partition, cell, near, freedoms == 0), float(np.cbrt(partition.volumes.sum()))
    for point in (near, *feet[:_TRIED]):
        if (sharp := sharp_at(partition, freedoms, is_vector, cell, point)) and touches(support, point, size):
            return sharp
    return None


def sharp_at(partition: Partition, freedoms: Array, is_vector: bool, cell: int, point: Array) -> Sharp | None:
    """The singular place at a point of a neighborhood, if there is one."""
    width = float(np.ptp(partition.outlines(np.array([cell]))[0], axis=0).max())
    if partition.dim < 3:
        places = (sharp for _, sharp in sharp_places(partition, freedoms, is_vector))
        return next((sharp for sharp in places if np.linalg.norm(sharp.point - point) < _PROBE * width), None)
    beside = partition.faces[(partition.faces == cell).any(axis=1)]
    faces = np.flatnonzero((partition.faces[:, 1] < 0) & np.isin(partition.faces[:, 0], beside))
    if not len(faces):
        return None
    steps = _PROBE * width * np.array(list(itertools.product((-1, 0.13, 1), repeat=3)))
    feet, normals, held = wall_of(partition, faces).nearest(point + steps)
    gaps = np.linalg.norm(feet - point, axis=1)
    if gaps.min() > 10 * _PROBE * width:
        return None
    turns = np.arccos(np.clip(normals @ normals.T, -1, 1))
    a, b = np.unravel_index(turns.argmax(), turns.shape)
    # At a re-entrant edge, each wall rises above the plane of the other.
    rises = ((feet - point) @ normals[[a, b]].T).max() > 0.1 * _PROBE * width
    angle = np.pi + (turns[a, b] if rises else -turns[a, b])
    what = _kind(3, angle, freedoms[partition.face_patches[held]], is_vector)
    return Sharp(point, what) if what else None


def _kind(dim: int, angle: float, freedoms: Array, is_vector: bool) -> str:
    word = "corner" if dim == 2 else "edge"
    if angle > _REENTRANT[dim]:
        return f"the sharp re-entrant {word}"
    if angle > _HELD_TO_FREE[is_vector] and 0 in freedoms and 1 in freedoms:
        return f"the {'point' if dim == 2 else 'edge'} where a held boundary meets a free one"
    return ""
