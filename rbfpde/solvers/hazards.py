"""What the data's formulas reveal in advance: jumps, narrow peaks, and places where they are infinite."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from sympy.core.relational import Relational

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import place_text, sites_in
from rbfpde.errors import ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.symbolic.boundary import plane_of
from rbfpde.symbolic.calculus import REAL
from rbfpde.symbolic.data import Data
from rbfpde.symbolic.form import Form
from rbfpde.symbolic.jumps import STEPS, is_known, jump_levels
from rbfpde.symbolic.probe import Probe

Plane = tuple[Array, float]

_SATURATING = (sympy.exp, sympy.tanh, sympy.cosh, sympy.sech, sympy.erf, sympy.erfc, sympy.atan)


@dataclass(frozen=True)
class Spot:
    """A place that needs neighborhoods of about ``width``; 0 for a point source."""

    point: Array
    width: float


@dataclass(frozen=True)
class Hazards:
    planes: tuple[Plane, ...]
    """Neighborhoods must not cross these."""
    spots: tuple[Spot, ...]
    curved_jumps: tuple[sympy.Expr, ...]
    """Where the principal coefficients jump along anything but a plane."""
    opaque: tuple[sympy.Expr, ...]
    """The equations' data whose narrow parts only sampling can find."""


def hazards_of(form: Form, domain: Domain, probe: Probe) -> Hazards:
    dim = form.dim
    residuals = list(form.equations.residuals)
    planes = [plane for level in jump_levels(residuals, kinks=True) if (plane := plane_of(level, dim))]
    planes += [(delta.normals[0], delta.offsets[0]) for delta in form.deltas if len(delta.offsets) == 1]
    top = form.equations.order()
    leading = [term.coefficient for term in form.equations.terms if term.jet.order == top > 1]
    curved = [level for level in jump_levels(leading, kinks=False) if plane_of(level, dim) is None]
    spots = [Spot(delta.point, 0.0) for delta in form.deltas if len(delta.offsets) == dim > 1]
    opaque = [Data._of(data._key.base) for residual in form.equations.residuals for data in residual.atoms(Data)]
    for part, point, directions, widths in _peaks(form, domain, probe):
        if isinstance(part, sympy.Expr):
            opaque.append(part)
        narrow = widths < probe.inside.size / 100
        if narrow.all() and dim > 1:
            spots.append(Spot(point, float(widths.min())))
            continue
        for direction, width in zip(directions[narrow], widths[narrow], strict=True):
            reaches = 4.0 ** np.arange(0.5, np.log(probe.inside.size / width / 8) / np.log(4)) * width
            planes += [(direction, direction @ point + reach) for reach in (*-reaches[:3], *reaches[:3])]
    return Hazards(_distinct(planes, probe.inside.size), tuple(spots), tuple(curved), tuple(dict.fromkeys(opaque)))


def _distinct(planes: list[Plane], size: float) -> tuple[Plane, ...]:
    kept: list[Plane] = []
    for normal, offset in planes:
        if not any(abs(normal @ n) > 1 - 1e-14 and abs(offset - (normal @ n) * o) < 1e-12 * size for n, o in kept):
            kept.append((normal, float(offset)))
    return tuple(kept)


def _peaks(form: Form, domain: Domain, probe: Probe) -> Iterator[tuple[sympy.Basic, Array, Array, Array]]:
    """The narrow peaks of the equations' data: the part, where, along which directions (d, d), and how wide along each."""
    size, dim = probe.inside.size, form.dim

    def function_of(expression: sympy.Basic) -> Callable[[Array], Array]:
        def values(points: Array) -> Array:
            cells = domain._plain_partition.locate(points) if domain.region_names else np.zeros(len(points), int)
            return probe.at(sites_in(domain, points, domain._plain_partition.regions[cells]), expression)

        return values

    for residual in form.equations.residuals:
        for part, level, is_pole in _suspects(residual, probe):
            level_at, part_at = function_of(level), function_of(part)
            sampled = probe(level).real
            goals = [lambda p, f=level_at: abs(f(p))] if is_pole else [lambda p, f=level_at, s=s: s * f(p).real for s in (1, -1)]
            for goal in goals:
                point = _minimize(goal, probe.inside.points, domain)
                if is_pole and abs(level_at(point[None])[0]) <= 1e-11 * abs(sampled).max():
                    _refuse_if_infinite(function_of(residual), part, point, domain, size)
                    continue
                directions = _principal_directions(level, point, function_of, dim)
                widths = np.array([_width(part_at, point, direction, size) for direction in directions])
                if widths.min() < size / 100:
                    yield part, point, directions, widths


def _suspects(residual: sympy.Expr, probe: Probe) -> Iterator[tuple[sympy.Basic, sympy.Expr, bool]]:
    """Parts that could hide between points: the part, the function inside it, and whether it is a pole."""
    dim = probe.inside.points.shape[1]
    parts = residual.atoms(sympy.Pow, sympy.log, sympy.tan, Relational, sympy.Max, sympy.Min, *STEPS, *_SATURATING)
    for part in sorted(filter(is_known, parts), key=sympy.default_sort_key):
        if isinstance(part, Relational | sympy.Max | sympy.Min | sympy.Heaviside | sympy.sign):
            level = part.args[0] - (0 if isinstance(part, STEPS) else part.args[1])
            if plane_of(level, dim) is None:
                yield part, level, False
        elif isinstance(part, _SATURATING):
            if np.ptp(probe(part.args[0]).real) > 300 and plane_of(part.args[0], dim) is None:
                yield part, part.args[0], False
        elif not part.is_Pow or part.exp.is_negative:
            level = sympy.cos(part.args[0]) if isinstance(part, sympy.tan) else part.args[0]
            values = abs(probe(level))
            if values.min() < 0.3 * values.max() and not level.has(*_SATURATING):
                yield part, level, True


def _minimize(goal: Callable[[Array], Array], starts: Array, domain: Domain) -> Array:
    """A minimum within the domain's box, by a shrinking pattern search from the best start."""
    low, high = domain._bounds
    best = starts[np.argmin(np.nan_to_num(goal(starts), nan=np.inf))]
    pattern = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * len(low)), axis=-1).reshape(-1, len(low))
    pattern = pattern[np.argsort(abs(pattern).sum(axis=1), kind="stable")]
    for scale in 0.3 * 0.4 ** np.arange(38):
        trials = np.clip(best + scale * (high - low) * pattern, low, high)
        best = trials[np.argmin(np.nan_to_num(goal(trials), nan=np.inf))]
    return best


def _principal_directions(
    level: sympy.Expr, point: Array, function_of: Callable[[sympy.Basic], Callable[[Array], Array]], dim: int
) -> Array:
    if not level.is_polynomial(*REAL[:dim]):
        return np.eye(dim)
    hessian = [[function_of(level.diff(a, b))(point[None])[0].real for a in REAL[:dim]] for b in REAL[:dim]]
    return np.linalg.eigh(hessian)[1].T


def _width(part_at: Callable[[Array], Array], point: Array, direction: Array, size: float) -> float:
    """The distance at which the part has made half of its change, along one direction."""
    distances = size * 2.0 ** np.arange(-34, -2)
    values = part_at(point + np.r_[0, distances][:, None] * direction).astype(complex)
    change = np.nan_to_num(abs(values[1:] - values[0]))
    if change.max() <= 1e-6 * abs(values[0]):
        return np.inf
    return float(distances[np.argmax(change >= change.max() / 2)])


def _refuse_if_infinite(
    residual_at: Callable[[Array], Array], part: sympy.Basic, point: Array, domain: Domain, size: float
) -> None:
    """Raise if the pole lies strictly inside, and no other factor cancels it."""
    dim = len(point)
    around = np.vstack([np.eye(dim), -np.eye(dim), np.full(dim, 0.6), np.full(dim, -0.6)])
    if not np.all(domain._contains(point + 1e-6 * size * around)):
        return
    far, middle, near = (residual_at(point + scale * size * around) for scale in (1e-3, 1e-5, 1e-7))
    first, second = np.nan_to_num(abs(middle - far)), np.nan_to_num(abs(near - middle))
    if np.any((second > 0.9 * first) & (second > 0.05 * abs(far)) & (first > 1e-3 * abs(far))):
        raise ProblemError(
            f"The term with {part} is infinite at {place_text(np.round(point / size, 9) * size + 0.0)}, inside the "
            "domain. Data may be singular only on the boundary; write a point source as a DiracDelta."
        )
