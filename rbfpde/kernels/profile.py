"""From a SymPy kernel phi(r) to a NumPy function for g(s) = phi(sqrt(s)) and its derivatives.

g^(k) = (1 / (2r) d/dr)^k phi holds terms as large as r^(1 - 2k), which cancel near r = 0. The closed form
is therefore compared with a many-digit evaluation of itself, and where it loses digits a Chebyshev series
of the many-digit values takes its place. That needs no symbolic series, so it works for any expression.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy
from numpy.polynomial import chebyshev

from rbfpde.arrays import Array
from rbfpde.errors import ProblemError

RADIUS = sympy.Symbol("r", positive=True)

_ORIGIN = 1e-32  # an s below this is zero: r is under the rounding of the coordinates
_TOLERANCE = 3e-14
_NODES = 48
_PROBES = np.concatenate([0.99 * 2.0 ** -np.arange(-1.5, 4, 0.25), 0.9 * 10.0 ** -np.arange(2.0, 16, 2)])
_LOCK = threading.RLock()  # mpmath's precision is global


@dataclass(frozen=True)
class _Series:
    """g^(k) = polynomial(t) / r^poles[k] for s < limit, with t in [-1, 1] linear in s, or else in r."""

    limit: float
    smooth: bool
    polynomials: list[Array]
    poles: list[int]

    def __call__(self, s: Array) -> list[Array]:
        r = s if self.smooth else np.sqrt(s)
        t = r * (2 / (self.limit if self.smooth else self.limit**0.5)) - 1
        values = []
        for polynomial, pole in zip(self.polynomials, self.poles, strict=True):
            value = np.full_like(t, polynomial[-1])
            for coefficient in polynomial[-2::-1]:
                value *= t
                value += coefficient
            values.append(value / r**pole if pole else value)
        return values


@dataclass(frozen=True)
class Profile:
    """Maps s to [g(s), g'(s), ...].

    A g^(k) that is unbounded at 0 is given as 0 there. Any partial derivative that exists at the centre
    multiplies it by a power of the offset, and that product tends to 0.
    """

    closed_form: Callable[[Array], list[Any]]
    at_origin: Array
    series: _Series | None = None

    def __call__(self, s: Array) -> list[Array]:
        flat = s.ravel()
        with np.errstate(all="ignore"):
            if self.series is None:
                values = [
                    value if np.ndim(value) else np.full(flat.shape, float(value))
                    for value in self.closed_form(np.sqrt(flat))
                ]
            else:
                inside = flat < self.series.limit
                near, far = np.flatnonzero(inside), np.flatnonzero(~inside)
                values = [np.empty(flat.shape) for _ in self.at_origin]
                parts = zip(
                    values, self.series(flat[near]), self.closed_form(np.sqrt(flat[far])), strict=True
                )
                for value, near_part, far_part in parts:
                    value[near], value[far] = near_part, far_part
        origin = np.flatnonzero(flat < _ORIGIN)
        for value, limit in zip(values, self.at_origin, strict=True):
            value[origin] = limit
        return [value.reshape(s.shape) for value in values]


def compile_profile(expression: sympy.Expr, order: int) -> Profile:
    with _LOCK:
        return _compile(expression, order)


@lru_cache(maxsize=256)
def _derivative(expression: sympy.Expr, k: int) -> sympy.Expr:
    if k == 0:
        # Exact numbers let the singular terms cancel exactly; Piecewise differentiates without deltas.
        exact = expression.xreplace({f: sympy.Rational(str(f)) for f in expression.atoms(sympy.Float)})
        kinks = (sympy.Max, sympy.Min, sympy.Abs, sympy.Heaviside)
        return sympy.piecewise_fold(exact.rewrite(kinks, sympy.Piecewise)) if exact.has(*kinks) else exact
    return sympy.expand_mul(_derivative(expression, k - 1).diff(RADIUS) / (2 * RADIUS), deep=False)


@lru_cache(maxsize=256)
def _compile(expression: sympy.Expr, order: int) -> Profile:
    derivatives = [_derivative(expression, k) for k in range(order + 1)]
    try:
        closed_form = _vectorise(derivatives)
        many_digits = sympy.lambdify(RADIUS, derivatives, "mpmath", cse=True, docstring_limit=0)

        def exact(radii: Any) -> Array:
            """(order + 1, len(radii)), with enough digits to survive the cancellation."""
            rows = []
            for r in radii:
                with mpmath.workdps(30 + int((2 * order + 4) * max(0, -np.log10(r)))):
                    rows.append([float(value) for value in many_digits(mpmath.mpf(float(r)))])
            return np.array(rows).T

        truth = exact(_PROBES)
        plain = Profile(closed_form, _limits(exact))
        lossy = _relative_error(plain(_PROBES**2), truth) > _TOLERANCE
    except (NameError, TypeError, NotImplementedError, ZeroDivisionError, ValueError) as error:
        raise ProblemError(
            f"the kernel {expression} and its first {order} derivatives must be real and finite for r >= 0, "
            f"and made of functions that SciPy can evaluate: {error}"
        ) from error
    if not lossy.any():
        return plain
    for radius in 1.2 * _PROBES[lossy].max() * 0.7 ** np.arange(8):
        series = _fit_series(exact, radius, smooth=True) or _fit_series(exact, radius, smooth=False)
        if series is not None:
            return Profile(closed_form, plain.at_origin, series)
    return plain


def _vectorise(expressions: list[sympy.Expr]) -> Callable[[Array], list[Any]]:
    """NumPy code in which whole powers are products, several times faster than ``pow``."""
    power = sympy.Function("whole_power")
    rewritten = [
        expression.replace(
            lambda e: e.is_Pow and e.base.has(RADIUS) and (2 * e.exp).is_Integer and abs(e.exp) > 1,
            lambda e: power(sympy.root(e.base, e.exp.q), e.exp.p),
        )
        for expression in expressions
    ]
    modules = [{"whole_power": _whole_power}, "scipy", "numpy"]
    return sympy.lambdify(RADIUS, rewritten, modules, cse=True, docstring_limit=0)


def _whole_power(base: Array, exponent: int) -> Array:
    if exponent < 0:
        return 1 / _whole_power(base, -exponent)
    if exponent == 1:
        return base
    value = np.square(_whole_power(base, exponent // 2))
    if exponent % 2:
        value *= base
    return value


def _limits(exact: Callable[[Any], Array]) -> Array:
    """g^(k)(0), or 0 where it is unbounded."""
    near, nearer = exact([1e-18, 1e-24]).T
    bounded = np.isfinite(nearer) & (np.abs(nearer) <= 1.01 * np.abs(near))
    if not bounded[0]:
        raise ValueError("it is unbounded at r = 0")
    return np.where(bounded & (np.abs(nearer) >= 0.99 * np.abs(near)), nearer, 0.0)


def _relative_error(values: list[Array], truth: Array) -> Array:
    """The worst error at each probe, against the size of g^(k) there and a little further out."""
    size = np.abs(truth)
    for _ in range(3):  # a zero crossing is no loss of accuracy
        size[:, 1:] = np.maximum(size[:, 1:], size[:, :-1])
    size = np.maximum(size, np.abs(truth[:, _PROBES > 0.3]).max(axis=1, keepdims=True)) + 1e-300
    return np.nan_to_num(np.abs(np.array(values) - truth) / size, nan=np.inf).max(axis=0)


def _fit_series(exact: Callable[[Any], Array], radius: float, smooth: bool) -> _Series | None:
    """Polynomials for r < radius, or None if they do not reach rounding there.

    A kernel with odd powers of r is not smooth in s, but r^pole g^(k) is smooth in r.
    """
    t = chebyshev.chebpts1(_NODES)
    r = radius * (np.sqrt((t + 1) / 2) if smooth else (t + 1) / 2)
    polynomials, poles = [], []
    for k, values in enumerate(exact(r)):
        for pole in range(1 if smooth else 2 * k + 1):
            target = values * r**pole
            size = np.abs(target).max()
            coefficients = chebyshev.chebfit(t, target, _NODES - 1)
            polynomial = chebyshev.cheb2poly(chebyshev.chebtrim(coefficients, 1e-15 * size))
            if len(polynomial) < _NODES - 6 and np.abs(polynomial).sum() <= 30 * size:
                polynomials.append(polynomial)
                poles.append(pole)
                break
        else:
            return None
    return _Series(radius**2, smooth, polynomials, poles)
