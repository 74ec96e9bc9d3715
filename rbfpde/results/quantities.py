"""Check a user's expression of a solution's fields, and evaluate it at points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.function import AppliedUndef

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.axis import near_axis
from rbfpde.assembly.supports import cells_at, normals_at
from rbfpde.errors import ProblemError
from rbfpde.geometry.interface import extent_of
from rbfpde.parallel.threads import threads
from rbfpde.results.sides import cells_in, cells_on_side, undefined_in
from rbfpde.solvers.result import Result
from rbfpde.symbolic.calculus import as_expression, canonical
from rbfpde.symbolic.constructs import pointwise
from rbfpde.symbolic.equations import with_parameters
from rbfpde.symbolic.evaluation import Evaluator, Sites
from rbfpde.symbolic.fields import Field, Jet, Normal, jets_in, scalars_in
from rbfpde.symbolic.operators import expand_divergences, in_geometry_of
from rbfpde.symbols import Side, without_jumps

CHUNK = 100_000
"""The most points that are evaluated at once."""

MOST_GRID_POINTS = 50_000_000

_WORTH_THREADS = 4_000


@dataclass(frozen=True)
class Quantity:
    """A scalar, a vector or a tensor, checked against one solution's fields and parameters."""

    entries: tuple[sympy.Expr, ...]
    shape: tuple[int, ...]
    label: str


def named_fields(result: Result) -> dict[str, Any]:
    """Each field as the user made it: a scalar or a column."""
    found = {}
    for name in dict.fromkeys(jet.name for jet in result.fields):
        jets = sorted(jet for jet in result.fields if jet.name == name)
        parts = [Field._of(jet) for jet in jets]
        found[name] = parts[0] if jets[0].component < 0 else sympy.ImmutableMatrix(parts)
    return found


def quantity_of(result: Result, expr: Any) -> Quantity:
    """``expr`` is what a user gave: an expression, a field's name, or None for the only field."""
    fields = named_fields(result)
    if expr is None:
        if len(fields) > 1:
            raise ProblemError(
                f"This solution has the fields {', '.join(fields)}. Give the one you want as expr."
            )
        (expr,) = fields.values()
    elif isinstance(expr, str) and expr in fields:
        expr = fields[expr]
    given = as_expression(expr)
    label = next((name for name, field in fields.items() if field == given), None)
    if undefined := given.atoms(AppliedUndef):
        raise ProblemError(f"{min(undefined, key=str)} is an undefined function. {_known(result)}")
    expression = without_jumps(
        expand_divergences(
            with_parameters(pointwise(in_geometry_of(result.domain, canonical(given))), result.parameters)
        )
    )
    expression = with_unknowns(expression, result)
    own = {jet: jet.among(result.fields) for jet in jets_in(expression)}
    for jet in own.values():
        _check(jet, result)
    expression = expression.xreplace({Field._of(a): Field._of(b) for a, b in own.items() if a != b})
    if not expression.is_Matrix:
        return Quantity((expression,), (), label or str(given))
    shape = expression.shape if min(expression.shape) > 1 else (len(expression),)
    return Quantity(tuple(expression), shape, label or str(given.tolist() if shape[1:] else tuple(given)))


def with_unknowns(expression: Any, result: Result) -> Any:
    """The expression with a number for each Unknown."""
    for jet in (jets := scalars_in(expression)):
        if jet.base not in result.scalars:
            names = ", ".join(own.name for own in result.scalars if not own.rate)
            raise ProblemError(f"{jet.base} is not an unknown of this solution, which has {names or 'none'}.")
        if jet not in result.scalars:
            raise ProblemError(f"{jet} is a derivative in time that this solution does not hold.")
    return expression.xreplace({Field._of(jet): sympy.sympify(result.scalars[jet]) for jet in jets})


def _check(jet: Jet, result: Result) -> None:
    if jet.base not in result.fields:
        other = f", made for a {jet.dim}D domain," if jet.dim != result.domain.dim else ""
        raise ProblemError(f"{jet.base}{other} is not a field of this solution. {_known(result)}")
    if jet.rate > len(result.rates):
        held = f"them up to order {len(result.rates)}" if result.rates else "none"
        raise ProblemError(f"{jet} is a derivative in time, and this solution holds {held}.")


def _known(result: Result) -> str:
    return f"The solution's fields are {', '.join(map(str, result.fields))}."


def as_points(points: ArrayLike, dim: int) -> tuple[Array, tuple[int, ...]]:
    """A user's points as (n, d), and the shape in which they were laid out."""
    wanted = f"Points must be real numbers of shape (n, {dim}), or ({dim},) for one point"
    try:
        if np.iscomplexobj(points) or points is None:
            raise TypeError
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"{wanted}, as in solution(points, expr), not {points!r:.80}.") from None
    if array.ndim >= 2 and array.shape[-1] == dim:
        return array.reshape(-1, dim), array.shape[:-1]
    if array.shape in ((dim,), (0,)) or (dim == 1 and array.ndim < 2):
        return array.reshape(-1, dim), () if array.size == dim else (array.size // dim,)
    hint = " Put each point in a row: transpose the array." if array.ndim == 2 and len(array) == dim else ""
    if array.ndim > 2:
        hint = " The coordinates go along the last axis, as in numpy.stack([X, Y], axis=-1)."
    if array.ndim < 2:
        hint = (
            " The coordinates go in one argument: solution((x, y)) for a point, and "
            "solution(numpy.column_stack([xs, ys])) for many."
        )
    raise ProblemError(f"{wanted}, not {array.shape}.{hint}")


def grid_points(axes: Sequence[Any], dim: int) -> Array:
    """(n₁, ..., n_d, d) the points of a grid with these coordinates."""
    wanted = f"grid needs {', '.join(('xs', 'ys', 'zs')[:dim])} in {dim}D, as flat arrays of real numbers"
    try:
        if any(axis is None or np.iscomplexobj(axis) for axis in axes):
            raise TypeError
        arrays = [np.atleast_1d(np.asarray(axis, dtype=float)) for axis in axes]
    except (TypeError, ValueError):
        raise ProblemError(f"{wanted}.") from None
    if any(array.ndim > 1 for array in arrays):
        raise ProblemError(
            f"{wanted}. For the arrays of meshgrid, call solution(numpy.stack([X, Y], axis=-1))."
        )
    if (count := math.prod(map(len, arrays))) > MOST_GRID_POINTS:
        raise ProblemError(
            f"This grid has {count:,} points, and the limit is {MOST_GRID_POINTS:,}. Take it in parts."
        )
    return np.stack(np.meshgrid(*arrays, indexing="ij", copy=False), axis=-1)


def values_anywhere(result: Result, quantity: Quantity, points: Array) -> Array:
    """Values (n, *shape) at points (n, d); NaN outside the domain."""
    cells, normals = np.full(len(points), -1), None
    for start in range(0, len(points), CHUNK):
        rows = start + np.flatnonzero(np.isfinite(points[start : start + CHUNK]).all(axis=1))
        if len(rows):
            cells[rows] = cells_at(result.domain, result.partition, points[rows])
    whole = sympy.Tuple(*quantity.entries)
    sides = [node.which for node in whole.atoms(Side)]
    if whole.has(Normal) or 0 in sides or 1 in sides:
        normals, inside = np.zeros(points.shape), cells >= 0
        if inside.any():
            found = normals_at(result.domain, result.partition, cells[inside], points[inside], bool(sides))
            cells[inside], normals[inside] = found
    if (undefined := undefined_in(result, quantity.entries).any(axis=1)).any():  # A field's edge is inside.
        beside = cells_in(result, np.asarray(~undefined), cells, points)
        cells = np.where(beside >= 0, beside, cells)
    return values_in(result, quantity, cells, points, normals)


def values_in(
    result: Result, quantity: Quantity, cells: Indices, points: Array, normals: Array | None = None
) -> Array:
    """Values (n, *shape) at points (n, d) of the given neighborhoods (n,); NaN where that is -1."""
    table = np.full((len(points), len(quantity.entries)), np.nan)
    # In the order of the neighborhoods, a chunk has long runs of points that share their coefficients.
    inside = np.argsort(cells, kind="stable")[np.count_nonzero(cells < 0) :]
    with threads(None if len(inside) > _WORTH_THREADS else 1):
        for start in range(0, max(len(inside), 1), CHUNK):
            rows = inside[start : start + CHUNK]
            values = _values(
                result, quantity, cells[rows], points[rows], None if normals is None else normals[rows]
            )
            if np.iscomplexobj(values) and not np.iscomplexobj(table):
                table = table.astype(complex)
                table[cells < 0] = complex(np.nan, np.nan)
            table[rows] = values
    return table.reshape(len(points), *quantity.shape)


def _values(
    result: Result, quantity: Quantity, cells: Indices, points: Array, normals: Array | None
) -> Array:
    fields = fields_at(result, quantity.entries, cells, points)
    if not len(points):  # Users' functions are spared an empty array.
        kinds = map(fields, jets_in(*quantity.entries))
        return np.empty((0, len(quantity.entries)), np.result_type(float, *kinds))
    evaluator = Evaluator(sites_of(result, cells, points, normals), fields, result.time)
    size = extent_of(result.domain)

    def evaluate(jet: Jet, cells: Indices, points: Array) -> Array:
        return fields_at(result, (Field._of(jet),), cells, points)(jet)

    def column(entry: sympy.Expr) -> Array:
        if stand_ins := {node: sympy.Dummy() for node in entry.atoms(Side)}:
            for node, dummy in stand_ins.items():
                own = cells_on_side(result, node, cells, points, normals)
                evaluator.assume(
                    dummy, values_in(result, Quantity(node.args[:1], (), ""), own, points, normals)
                )
            return evaluator.array(entry.xreplace(stand_ins))
        values = evaluator.array(entry)
        if near := near_axis(entry, result.fields, result.approximation, cells, points, size):
            sites = sites_of(result, near.cells, near.points, None if normals is None else normals[near.rows])
            limits = Evaluator(sites, lambda jet: near.values(jet, evaluate), result.time).array(entry)
            values = values.astype(np.result_type(values, limits))
            values[near.rows] = limits
        return values

    values, undefined = (
        np.column_stack([*map(column, quantity.entries)]),
        undefined_in(result, quantity.entries),
    )
    return np.where(undefined[result.partition.regions[cells]], np.nan, values) if undefined.any() else values


def fields_at(
    result: Result, entries: tuple[sympy.Expr, ...], cells: Indices, points: Array
) -> Callable[[Jet], Array]:
    """The values (n,) of the fields and derivatives that the ``entries`` hold."""
    jets = jets_in(*entries)
    known: dict[Jet, Array] = {}
    for rate, approximation in enumerate((result.approximation, *result.rates)):
        if wanted := [jet for jet in jets if jet.rate == rate]:
            alphas = sorted({jet.alpha for jet in wanted})
            table = approximation.evaluate(cells, points, alphas)
            known |= {jet: table[:, alphas.index(jet.alpha), result.fields.index(jet.base)] for jet in wanted}
    return known.__getitem__


def sites_of(result: Result, cells: Indices, points: Array, normals: Array | None) -> Sites:
    domain = result.domain
    return Sites(points, result.partition.regions[cells], domain.region_names, extent_of(domain), normals)


def as_scalar(values: Array, label: str) -> tuple[Array, str]:
    """Real scalars as they are, and the magnitude of all else, with a label that says which."""
    if values.ndim == 1 and not np.nan_to_num(np.imag(values)).any():
        return np.real(values), label
    return np.linalg.norm(values.reshape(len(values), -1), axis=1), label and f"|{label}|"
