"""The public Goal class: a quantity that a solve was refined for."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from rbfpde.errors import AccuracyWarning


class _BySymbol(dict[sympy.Symbol, Any]):
    """As in ``parameters=``, a symbol's name will do as its key."""

    def __missing__(self, key: Any) -> Any:
        for symbol, value in self.items():
            if symbol.name == str(key):
                return value
        raise KeyError(key)


class Goal:
    """A number that a solve was refined for, with its error. ``Solution.goals`` holds one for each name.

    Attributes
    ----------
    value : float, complex or ndarray
        An array for a vector or a tensor of quantities. Infinite for a peak that is unbounded.
    error : float or ndarray
        The estimated absolute error of ``value``.
    converged : bool
        Whether that is within ``tol`` of the value, or for a goal that is zero, of its integrand's size.
    gradient : dict
        For each parameter's symbol, the derivative of ``value``.

    Examples
    --------
    >>> rod = rp.Interval(0, 1)
    >>> u, k = rp.Field("u", rod), sympy.Symbol("k")
    >>> problem = rp.Problem(rod, rp.Eq(-k * rp.laplacian(u), 1), {"*": rp.Eq(u, 0)})
    >>> peak = problem.solve(parameters={k: 2}, goals={"peak": rp.maximum(u)}).goals["peak"]
    >>> print(f"{peak.value:.5f} {peak.gradient[k]:.5f} {peak.converged}")
    0.06250 -0.03125 True
    """

    def __init__(
        self,
        value: Any,
        error: Any,
        converged: bool,
        gradient: Mapping[sympy.Symbol, Any],
        remark: str = "",
        lacking: str = "",
    ) -> None:
        self.value, self.error, self.converged = value, error, converged
        self._gradient = _BySymbol(gradient)
        self._remark = remark
        """What is wrong with this goal in particular."""
        self._lacking = lacking
        """Why some derivatives are NaN."""

    @property
    def gradient(self) -> dict[sympy.Symbol, Any]:
        if self._lacking:
            warnings.warn(self._lacking, AccuracyWarning, stacklevel=2)
        return self._gradient

    def _with_error(self, error: Any, converged: bool) -> "Goal":
        return Goal(self.value, error, converged, self._gradient, self._remark, self._lacking)

    def __repr__(self) -> str:
        formats = {"float_kind": "{:.8g}".format, "complex_kind": "{:.8g}".format}
        value = " ".join(np.array2string(np.asarray(self.value), formatter=formats).split())  # type: ignore[arg-type]
        return f"{value} +- {np.max(self.error):.1e}{'' if self.converged else ' (NOT converged)'}"
