"""Parse the user's boundary conditions, and assign each piece of the boundary to one of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.errors import ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import bounds_of
from rbfpde.geometry.partition import Partition, Patch, Selector
from rbfpde.symbolic.calculus import REAL, canonical
from rbfpde.symbolic.equations import Eq, residuals_of
from rbfpde.symbolic.evaluation import Evaluator, Sites
from rbfpde.symbolic.fields import Field, Normal
from rbfpde.symbolic.operators import in_geometry_of
from rbfpde.symbolic.tangential import without_normal_parts
from rbfpde.symbols import without_jumps

_ROUNDING = {1: 2e-7, 2: 2e-7, 3: 2e-6}
"""By dimension, the tolerance on coordinates, relative to the domain's extent.

Geometry files often hold single precision, and the faces of a solid gather several such roundings.
"""

_SIGNS = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1), ">=": (0, 1), ">": (1,)}


@dataclass(frozen=True)
class Place:
    """A key of the boundary dict: names, a SymPy condition, or neither for "all the rest"."""

    label: str
    names: frozenset[str] = frozenset()
    test: sympy.Basic | None = None

    @property
    def is_rest(self) -> bool:
        return not self.names and self.test is None


@dataclass(frozen=True)
class Condition:
    place: Place
    residuals: tuple[sympy.Expr, ...]


def place_of(key: Any, domain: Domain) -> Place:
    if isinstance(key, Eq):
        key = sympy.And(*(sympy.Eq(residual, 0) for residual in key._residuals()))
    if isinstance(key, Relational | BooleanFunction):
        if key.has(Field, Normal) or canonical(key).has(*REAL[domain.dim :]):
            raise ProblemError(
                f"The boundary key {key} may hold only the coordinates of this {domain.dim}D domain."
            )
        return Place(str(key), test=canonical(key))
    if isinstance(key, str) and key == "*":
        return Place('"*"')
    names = key if isinstance(key, tuple | frozenset) else (key,)
    for name in names or (key,):
        if not isinstance(name, str) or name not in domain.boundary_names:
            hint = (
                " Write equality as sympy.Eq(y, 0), not ==." if isinstance(name, bool | BooleanAtom) else ""
            )
            if callable(name) and not isinstance(name, sympy.Basic):
                hint = " Select a part with a SymPy condition such as x < 0, not with a Python function."
            raise ProblemError(f"There is no boundary {name!r}. {_existing(domain)}{hint}")
    return Place(repr(key), names=frozenset(names))


def conditions_of(boundary: Any, domain: Domain) -> tuple[Condition, ...]:
    if not isinstance(boundary, Mapping):
        raise ProblemError(
            f'The boundary conditions must be a dict, as in {{"*": Eq(u, 0)}}, not {boundary!r}. '
            f"{_existing(domain)}"
        )
    places = [place_of(key, domain) for key in boundary]
    return tuple(
        Condition(place, tuple(without_normal_parts(_written_on(place, value, domain), domain.dim)))
        for place, value in zip(places, boundary.values(), strict=True)
    )


def _written_on(place: Place, equations: Any, domain: Domain) -> list[list[sympy.Expr]]:
    """For each equation, the residuals of its components."""
    if isinstance(equations, list | tuple):
        return [components for entry in equations for components in _written_on(place, entry, domain)]
    return [[without_jumps(in_geometry_of(domain, r)) for r in residuals_of(equations, f"on {place.label}")]]


def plane_of(level: sympy.Expr, dim: int) -> tuple[Array, float] | None:
    """(unit normal, offset) of ``level == 0`` if that is a fixed plane."""
    slopes = [level.diff(symbol) for symbol in REAL[:dim]]
    if not all(slope.is_number and slope.is_real for slope in slopes) or not any(slopes):
        return None
    offset = level.subs(dict.fromkeys(REAL[:dim], 0))
    if not offset.is_number or level.has(sympy.Piecewise, sympy.floor):
        return None
    direction = np.array(slopes, dtype=float)
    length = np.linalg.norm(direction)
    return direction / length, -float(offset) / length


def _has_own_margin(relation: Relational, tolerance: float) -> bool:
    """Whether it is like ``x < 1e-9`` or ``x > 1 - 1e-9``, the usual ways to say that x is at a limit."""
    decimals = int(-np.log10(tolerance))
    numbers = map(float, relation.atoms(sympy.Float))
    return relation.rel_op in ("<", ">") and any(
        abs(n - round(n, decimals)) > 1e-15 * abs(n) for n in numbers
    )


def selector_of(test: sympy.Basic, domain: Domain) -> Selector:
    """The condition as functions of points, where a point within rounding of a limit counts as on it."""
    low, high = bounds_of(domain)
    steps = np.diag(_ROUNDING[domain.dim] * (high - low) + 8 * np.spacing(np.maximum(abs(low), abs(high))))
    size = float(np.max(high - low))
    strictness = min(float(np.max(64 * np.spacing(np.maximum(abs(low), abs(high))) / steps.diagonal())), 1)

    def level_of(relation: Relational) -> Callable[[Array], Array]:
        difference = relation.lhs - relation.rhs
        return lambda points: Evaluator(Sites(points, np.zeros(len(points), int), (), size)).array(difference)

    test = sympy.to_nnf(test, simplify=False)
    levels = {relation: level_of(relation) for relation in sorted(test.atoms(Relational), key=str)}
    literal = {relation for relation in levels if _has_own_margin(relation, _ROUNDING[domain.dim] * size)}

    def holds(points: Array, node: sympy.Basic = test) -> Mask:
        if isinstance(node, Relational):
            value = levels[node](points)
            slack = sum(np.nan_to_num(abs(levels[node](points + step) - value)) for step in steps)
            if node in literal:
                slack = slack * strictness
            return np.isin(np.where(abs(value) <= slack, 0, np.sign(value)), _SIGNS[node.rel_op])
        if isinstance(node, BooleanAtom):
            return np.full(len(points), bool(node))
        parts = [holds(points, argument) for argument in node.args]
        return np.all(parts, axis=0) if isinstance(node, sympy.And) else np.any(parts, axis=0)

    planes = [plane_of(relation.lhs - relation.rhs, domain.dim) for relation in levels]
    return Selector(holds, tuple(levels.values()), tuple(filter(None, planes)))


def assign(places: Sequence[Place], partition: Partition, domain: Domain) -> Indices:
    """For each patch of ``partition``, the position of the place that claims it, or -1.

    The partition's first selectors must be those of the places that have a test, in order.
    """
    owners = np.full(len(partition.patches), -1)
    outer = np.unique(partition.face_patches[partition.faces[:, 1] < 0])
    tested = [k for k, place in enumerate(places) if place.test is not None]
    rest = [k for k, place in enumerate(places) if place.is_rest]
    # The axis of a body of revolution is no wall, so it goes only to a key that singles it out.
    for index, is_axis in sorted(
        zip(outer, np.isin(outer, partition.axis_patches), strict=True), key=lambda e: e[1]
    ):
        patch = partition.patches[index]
        taken = np.delete(owners, partition.axis_patches) if is_axis else ()
        claims = [k for k, place in enumerate(places) if place.names & patch.names]
        claims += [k for k, chosen in zip(tested, patch.selected, strict=False) if chosen and k not in taken]
        if len(claims) > 1:
            raise ProblemError(
                f"Both {places[claims[0]].label} and {places[claims[1]].label} claim {describe(patch)}. "
                "Each piece "
                f'of the boundary takes one key; "*" stands for all the rest. {_existing(domain)}'
            )
        owners[index] = (claims or (not is_axis and rest) or [-1])[0]
    outer_names = set().union(*(partition.patches[index].names for index in outer))
    for k, place in enumerate(places):
        if hidden := sorted(place.names - outer_names):
            raise ProblemError(
                f"{hidden[0]!r} lies inside the domain or is periodic, so it takes no boundary condition. "
                f"The boundaries that do are {sorted(outer_names)}."
            )
        if not place.is_rest and k not in owners:
            raise ProblemError(f"The key {place.label} matches no part of the boundary. {_existing(domain)}")
    return owners


def describe(patch: Patch) -> str:
    return ("part of " if patch.selected else "") + " / ".join(repr(name) for name in sorted(patch.names))


def missing_condition(patches: Sequence[Patch], domain: Domain, what: str = "boundary") -> ProblemError:
    listed = ", ".join(dict.fromkeys(describe(patch) for patch in patches))
    return ProblemError(
        f'The {what} {listed} has no condition. Give it one, or use "*" for all the rest; an insulated side '
        f"is Eq(dn(u), 0). {_existing(domain)}"
    )


def _existing(domain: Domain) -> str:
    return f"The boundary names are {', '.join(map(repr, domain.boundary_names))}."
