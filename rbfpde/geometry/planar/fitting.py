"""Replace a closed SymPy curve by polynomial pieces that match it to rounding."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from rbfpde.arrays import Array
from rbfpde.errors import GeometryError
from rbfpde.geometry.domain import finite_numbers
from rbfpde.geometry.planar.curves import Polynomial, chebyshev_fit
from rbfpde.geometry.planar.edges import Edge, cross, find_root, gentle

_DEGREE = 20
_MOST_PIECES = 5000

_Sampler = Callable[[Array], Array]
_Piece = tuple[float, float, Array | None]
"""A range of the parameter, and the Chebyshev coefficients there; None if no series converges."""


def _sampler(coordinates: Sequence[Any], limits: Sequence[Any]) -> tuple[_Sampler, float, float]:
    try:
        symbol, first, last = limits
        fx, fy = (sympy.sympify(coordinate, strict=True) for coordinate in coordinates)
        if not isinstance(symbol, sympy.Symbol):
            raise TypeError
    except (TypeError, ValueError):
        raise GeometryError(
            "a curve is given as Curve((fx, fy), (s, s0, s1)), with a SymPy symbol s"
        ) from None
    if stray := (fx.free_symbols | fy.free_symbols) - {symbol}:
        raise GeometryError(f"the curve may depend only on {symbol}, not on {sorted(map(str, stray))}")
    low, high = sorted(float(finite_numbers(limit, f"each limit of {symbol}")) for limit in (first, last))
    if low == high:
        raise GeometryError(f"the two limits of {symbol} must differ")
    # lambdify prints a float with its own precision, which for 53 bits is only 15 digits.
    exact = [f.xreplace({n: sympy.Float(n, 20) for n in f.atoms(sympy.Float)}).doit() for f in (fx, fy)]
    function = sympy.lambdify(symbol, exact, ["scipy", "numpy"])

    def sample(parameters: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                x, y, _ = np.broadcast_arrays(*function(parameters), parameters)
        except (NameError, TypeError) as error:
            raise GeometryError(f"the curve cannot be evaluated: {error}") from None
        bad = ~(np.isfinite(x) & np.isfinite(y) & np.isreal(x) & np.isreal(y))
        if bad.any():
            raise GeometryError(f"the curve is not real and finite at {symbol} = {parameters[bad][0]:.6g}")
        return x + 1j * y

    return sample, low, high


def _pieces(sample: _Sampler, stops: Sequence[float], noise: float) -> list[_Piece]:
    """Halve each range until a Chebyshev series converges on it."""
    nodes, fit = chebyshev_fit(2 * _DEGREE)
    resolution = 4e-16 * max(abs(stops[0]), abs(stops[-1]))
    pieces: list[_Piece] = []
    pending = list(pairwise(stops))[::-1]
    while pending:
        low, high = pending.pop()
        values = sample(np.clip(low + (high - low) * nodes, low, high))
        series = fit @ (values - values[0])
        # Rounding the parameter moves a point too, by the speed times that error.
        floor = noise + min(abs(series[1]) * resolution / (high - low), 1e3 * noise)
        if np.abs(series[_DEGREE + 1 :]).max() <= floor:
            size = max(3, int(np.flatnonzero(np.abs(series) > floor / 4).max(initial=0)) + 1)
            series[0] += values[0]
            pieces.append((low, high, series[: min(size, _DEGREE + 1)]))
        elif high - low <= 4 * resolution:
            pieces.append((low, high, None))
        else:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
        if len(pieces) > _MOST_PIECES:
            raise GeometryError(f"the curve is too rough for {_MOST_PIECES} smooth pieces: use a Polygon")
    return pieces


def _kinks(pieces: Sequence[_Piece], span: float) -> list[float]:
    """The parameters on which the halving closed in."""
    kinks, run = [], []
    for low, high, _ in [*pieces, (0.0, span, None)]:
        if high - low < 1e-4 * span:
            run.append((high - low, (low + high) / 2))
        elif run:
            kinks.append(min(run)[1])
            run = []
    return kinks


def _edges(series: Array, start: complex, end: complex, noise: float) -> list[Edge]:
    """One polynomial piece, cut at its cusps and inflections."""
    path = Polynomial(tuple(series.tolist()))
    grid = np.linspace(-1, 1, 129)
    chord = Edge(start, end)
    if np.abs(cross(chord.leaving, path.point(grid) - start)).max() <= 8 * noise:
        return [chord]
    cusps = [root.real for root in path.stalls(0.0) if abs(root.imag) < 1e-7 and abs(root.real) < 1 - 1e-6]
    second = chebyshev.chebder(series, 2)

    def bending(t: Any) -> Any:
        return cross(path.velocity(t), chebyshev.chebval(t, second))

    values = bending(grid)
    clear = np.flatnonzero(np.abs(values) > 1e-8 * np.abs(values).max() + 1e4 * noise * chord.chord)
    stops = list(cusps)
    for i, j in pairwise(clear.tolist()):
        if values[i] * values[j] < 0 and not any(grid[i] <= cusp <= grid[j] for cusp in cusps):
            stops.append(float(find_root(bending, float(grid[i]), float(grid[j]))))
    parts = Edge(start, end, path, -1.0, 1.0).divided([(stop + 1) / 2 for stop in sorted(stops)])
    return [edge for part in parts for edge in gentle(part)]


def fit_closed_curve(coordinates: Sequence[Any], limits: Sequence[Any]) -> list[Edge]:
    sample, low, high = _sampler(coordinates, limits)
    survey = sample(np.linspace(low, high, 1025))
    size = float(np.abs(survey - survey[0]).max())
    noise = 1e-15 * float(np.abs(survey).max())
    if size <= 1e3 * noise:
        raise GeometryError("the curve encloses no area: it stays at one point")
    if abs(survey[-1] - survey[0]) > 1e-6 * size:
        ends = " and ends at ".join(f"({z.real:.9g}, {z.imag:.9g})" for z in survey[[0, -1]])
        raise GeometryError(f"the curve is not closed: it starts at {ends}")
    quarters = np.linspace(low, high, 5).tolist()
    pieces = _pieces(sample, quarters, noise)
    if kinks := [
        k for k in _kinks(pieces, high - low) if min(abs(k - q) for q in quarters) > 1e-9 * (high - low)
    ]:
        apart = [q for q in quarters[1:-1] if min(abs(k - q) for k in kinks) > 1e-2 * (high - low)]
        pieces = _pieces(sample, sorted([low, *kinks, *apart, high]), noise)

    ends_at = sample(np.array([piece[1] for piece in pieces])).tolist()
    origin = start = complex(survey[0])
    edges: list[Edge] = []
    for (first, _, series), end in zip(pieces, ends_at, strict=True):
        if series is None and abs(end - start) > 1e-3 * size:
            raise GeometryError(f"the curve is not closed: it jumps where the parameter is {first:.6g}")
        if abs(end - start) > 1e-9 * size:
            tiny = series is None or abs(end - start) < 1e-6 * size
            edges += [Edge(start, end)] if series is None or tiny else _edges(series, start, end, noise)
            start = end
    if abs(start - origin) > 1e-9 * size and edges[-1].path is not None:
        # A curve that runs a little past its start is taken back to it.
        at = edges[-1].nearest(origin)
        edges[-1:] = (
            [edges[-1].part(0.0, at, edges[-1].start, origin)] if at < 1 else [edges[-1], Edge(start, origin)]
        )
    else:
        edges[-1] = edges[-1].part(0.0, 1.0, edges[-1].start, origin)
    return edges
