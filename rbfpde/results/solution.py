"""What a solve returns."""

from typing import Any

from numpy.typing import ArrayLike

from rbfpde.geometry.domain import Domain
from rbfpde.results.quantities import as_points, named_fields, quantity_of, values_anywhere
from rbfpde.solvers.outcome import Outcome


class Solution:
    """The fields of a solved problem, as functions on its domain.

    Wherever a method takes ``expr``, that is any scalar, vector or tensor expression of the fields, their
    derivatives, the coordinates and the solve's parameters. None stands for the only field.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def domain(self) -> Domain:
        return self._outcome.domain

    @property
    def error_estimate(self) -> float:
        """The estimated RMS error relative to the RMS of the solution, for the worst field."""
        return float(self._outcome.estimate)

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` meets the tolerance."""
        return self._outcome.converged

    @property
    def unknowns(self) -> int:
        """The size of the output layer."""
        return int(self._outcome.unknowns)

    @property
    def time(self) -> float | None:
        """The time of a step of a trajectory; None for a steady solution."""
        return self._outcome.time

    def __call__(self, points: ArrayLike, expr: Any = None) -> Any:
        """Values at ``points`` (n, d): shape (n,) for a scalar, (n, k) for a vector, (n, k, l) for a tensor.

        One point (d,) drops the first axis. In 1D a number or a flat array will do. The boundary counts
        as inside, and outside the values are NaN.
        """
        array, single = as_points(points, self.domain.dim)
        values = values_anywhere(self._outcome, quantity_of(self._outcome, expr), array)
        return values[0] if single else values

    def __repr__(self) -> str:
        outcome = self._outcome
        low, high = outcome.approximation.orders.min(), outcome.approximation.orders.max()
        orders = "" if outcome.method == "annbn" else f" of order {low}" + (f" to {high}" if high > low else "")
        when = "" if outcome.time is None else f" at t = {outcome.time:g}"
        count = len(outcome.partition)
        verdict = "converged" if outcome.converged else "NOT converged"
        lines = [
            f"Solution for {', '.join(named_fields(outcome))}{when} on {outcome.domain!r}",
            f"  {outcome.method}: {count} neighborhood{'s' * (count > 1)}{orders}, {outcome.unknowns} unknowns",
            f"  estimated error {outcome.estimate:.1e}, tol {outcome.tol:g}: {verdict}",
        ]
        if outcome.remark and not outcome.converged:
            lines[-1] += f" ({outcome.remark})"
        if outcome.parameters:
            values = (f"{name} = {value.evalf(6)}" for name, value in outcome.parameters.items())
            lines.append(f"  parameters: {', '.join(values)}")
        return "\n".join(lines)
