"""Write a vector condition along a wall, such as a zero shear traction, by its tangential parts.

Beside the scalar condition across the wall, it has one component too many. On a side that faces along an
axis, that component cancels to rounding noise, which would pass for a condition once its row is scaled.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
import sympy

from rbfpde.arrays import Array
from rbfpde.symbolic.calculus import derivative
from rbfpde.symbolic.fields import NORMAL, Field, Normal

_FRAME = ((12, -3, 4), (3, -4, -12), (4, 12, -3))
"""Three orthogonal directions of length 13. The tangents in 3D are undefined only opposite to the last."""
_ROUNDING = 1e-13

Values = Callable[[sympy.Expr], Array]


def without_normal_parts(conditions: Sequence[Sequence[sympy.Expr]], dim: int) -> list[sympy.Expr]:
    """The residuals of one boundary's conditions, each of which is given by its components."""
    scalars, values = [own[0] for own in conditions if len(own) == 1], _random_values(dim)
    residuals: list[sympy.Expr] = []
    for own in conditions:
        if len(own) == dim > 1 and any(_normal_part_repeats(own, scalar, values) for scalar in scalars):
            residuals += [_without_idle_fields(part, values) for part in _tangential_parts(own)]
        else:
            residuals += own
    return residuals


def _normal_part_repeats(components: Sequence[sympy.Expr], scalar: sympy.Expr, values: Values) -> bool:
    """Whether the normal part is zero, or a multiple of the scalar condition."""
    if not all(component.has(Normal) for component in components):
        return False
    parts = np.array([values(n) * values(part) for n, part in zip(NORMAL, components, strict=False)])
    total, own = parts.sum(axis=0), values(scalar)
    return bool(abs(total - own * (own @ total) / (own @ own)).max() < _ROUNDING * abs(parts).max())


def _tangential_parts(components: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    vector, n = sympy.Matrix(components), sympy.Matrix(NORMAL[: len(components)])
    if len(vector) == 2:
        return [n[0] * vector[1] - n[1] * vector[0]]
    # Turn the frame until its last direction is the normal. The other two are then tangents.
    *others, pole = (sympy.Matrix(direction) / 13 for direction in _FRAME)
    return [vector.dot(other) - n.dot(other) * vector.dot(pole) / (1 + n.dot(pole)) for other in others]


def _without_idle_fields(part: sympy.Expr, values: Values) -> sympy.Expr:
    """A pressure cancels from a shear traction. If it stayed, the condition would seem to fix its level."""
    for field in sorted(part.atoms(Field), key=str):
        # The slope of a step in a field is zero too, though the field acts.
        if not field._key.order and part.is_polynomial(field):
            slope = derivative(part, field)
            if abs(values(slope)).max() <= _ROUNDING * _size(slope, values):
                part = part.xreplace({field: sympy.S.Zero})
    return part


def _size(expression: sympy.Expr, values: Values) -> float:
    """What the expression would amount to if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        return (sum if expression.is_Add else math.prod)(_size(part, values) for part in expression.args)
    return float(abs(values(expression)).max())


def _random_values(dim: int) -> Values:
    """A function that evaluates expressions for one random normal and data, and four states of the fields."""
    random = np.random.default_rng(0)
    direction = random.uniform(0.5, 1, dim)
    normal = dict(zip(NORMAL, direction / np.linalg.norm(direction), strict=False))

    @cache
    def values(node: sympy.Expr) -> Array:
        if node.is_Add or node.is_Mul:
            return reduce(np.add if node.is_Add else np.multiply, map(values, node.args))
        if node.is_Pow and node.exp.is_Integer:
            return values(node.base) ** int(node.exp)
        if node.has(Field):
            return random.uniform(0.5, 1, 4)
        return np.full(4, float(node) if node.is_Number else normal.get(node, random.uniform(0.5, 1)))

    return values
