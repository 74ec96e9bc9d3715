"""Solve the discrete problem on one space: by a linear solve, or by damped Newton steps.

A step is ``u <- u + damping * du``, with ``du = -J(u)^-1 R(u)``. It is accepted by the natural monotonicity
test: the step that would follow, found with the same factors, must be no longer than ``(1 - damping / 4)
|du|``. Where that fails, ``Newton.path`` raises the load in increments.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Discretization, NotFinite, Residual, State
from rbfpde.assembly.linearization import Linearization, linearize
from rbfpde.assembly.loads import loaded_residual
from rbfpde.linalg.multifrontal import Singular
from rbfpde.solvers.linear.layers import output_layer
from rbfpde.solvers.linear.norms import norm_of
from rbfpde.solvers.linear.null_modes import null_modes
from rbfpde.solvers.linear.output_layer import Correction, OutputLayer

_LOG = logging.getLogger("rbfpde")

# Steps are measured relative to the solution, in the norm of ``tol``.
_REUSE = 0.2
"""A Jacobian's factors are reused while each step is at most this fraction of the one before."""
_ROUNDING = 1e-9
"""A step below this that no longer shrinks is rounding error. Accepting it avoids a false failure."""
_MOST_JACOBIANS, _LEAST_DAMPING = 40, 1e-3
"""The default limits at which an iteration that wanders or creeps is given up."""
_DAMPING_FACTOR = 4
"""The damping grows by this after an accepted step, and shrinks by it after one that blows up."""
_BLOW_UP = 10
"""A trial whose next step is this many times longer is far off, so halving would waste residuals."""
_FIRST_INCREMENT = 0.25
"""The first load increment of a continuation, which starts only after the full load has failed."""
_INCREMENT_JACOBIANS, _INCREMENT_DAMPING = 8, 0.2
"""The limits within one load increment. They are tight, because a smaller increment is the cheaper cure."""
_INCREMENT_TOL = 1e-4
"""The tolerance at a partial load, whose solution only serves as the next initial guess."""
_LEAST_INCREMENT, _LEAST_COARSE_INCREMENT, _LEAST_LOAD = 0.004, 0.1, 1e-7
"""Continuation stops below these increments, so that it does not creep toward a limit point for ever.

The first two are relative to the load reached, and the last is absolute.
"""


@dataclass(frozen=True)
class Iterate:
    coefficients: Array
    layer: OutputLayer
    residual: Residual
    remaining: Correction
    """The next correction, which has been computed but not applied."""
    error: float
    """The relative size of that correction, which estimates the algebraic error."""
    at_zero: Residual | None = None
    """The residual of zero fields, where it is at hand."""

    @property
    def polished(self) -> Array:
        """The coefficients, with the remaining correction applied if the problem is linear."""
        if not self.layer.linearization.discretization.form.linear:
            return self.coefficients
        return self.coefficients + _normalised(self.layer, self.remaining.change)


@dataclass
class Newton:
    """Solves ``R(u) = (1 - s) R(anchor)`` for a load factor s.

    The state ``anchor`` solves this at s = 0, and s = 1 is the user's problem.
    """

    discretization: Discretization
    tol: float
    sizes: Array | None = None
    history: list[float] = field(default_factory=list)
    local_solves: bool = True
    _offset: Residual | None = None

    def restart(self) -> None:
        """Return to the problem itself, s = 1."""
        self._offset = None

    def layer_at(self, coefficients: Array) -> OutputLayer:
        linearization = linearize(self.discretization, State((coefficients,)), sizes=self.sizes)
        return output_layer(linearization, null_modes(linearization), local_solves=self.local_solves)

    def residual(self, linearization: Linearization, coefficients: Array) -> Residual:
        residual = loaded_residual(linearization, State((coefficients,)))
        return residual if self._offset is None else residual.plus(-1, self._offset)

    def solve_linear(self) -> Iterate:
        """One solve, and iterative refinement for as long as that helps."""
        coefficients = self.discretization.zeros()
        layer = self.layer_at(coefficients)
        residual = at_zero = self.residual(layer.linearization, coefficients)
        step = layer.correction(residual)
        errors = [np.inf]
        while True:
            moved = _normalised(layer, coefficients + step.change)
            residual = self._residual_after(layer.linearization, coefficients, residual, moved)
            coefficients, step = moved, layer.correction(residual)
            errors.append(self._size(layer, coefficients, step))
            if not errors[-1] > self.tol or errors[-1] > errors[-2] / 2:
                return Iterate(coefficients, layer, residual, step, errors[-1], at_zero)

    def solve(
        self,
        start: Array,
        limit: int = _MOST_JACOBIANS,
        least_damping: float = _LEAST_DAMPING,
        tol: float = 0,
    ) -> Iterate | None:
        """Newton's method from ``start``; None if it fails within ``limit`` factorisations."""
        start = self.discretization.cleared(start)
        with np.errstate(all="ignore"):
            return self.discretization.ranks.attempt(
                lambda: self._iterate(start, limit, least_damping, max(tol, self.tol)),
                NotFinite,
                Singular,
                np.linalg.LinAlgError,
            )

    def settled(self, iterate: Iterate, tol: float) -> Iterate:
        """The iterate after further steps with its factors, for as long as they gain and ``tol`` is unmet."""
        layer = iterate.layer
        while iterate.error > tol:
            further: Iterate | None
            if self.discretization.form.linear:
                moved = iterate.polished
                residual = self._residual_after(
                    layer.linearization, iterate.coefficients, iterate.residual, moved
                )
                step = layer.correction(residual)
                further = Iterate(
                    moved, layer, residual, step, self._size(layer, moved, step), iterate.at_zero
                )
            elif (further := self._advance(layer, iterate.coefficients, iterate.remaining, 1.0)) is None:
                break
            if not further.error < iterate.error / 2:
                break
            iterate = further
        return iterate

    def _residual_after(
        self, linearization: Linearization, start: Array, residual: Residual, moved: Array
    ) -> Residual:
        """The residual of a linear problem at ``moved``, where that at ``start`` is ``residual``.

        It is evaluated afresh. The matrices and the moments of the source hold rounding errors that the basis
        has magnified. A residual updated by the matrices would hide those from refinement and from the
        estimate. Only the weak form of a solid is defined by its matrices.
        """
        if self.discretization.weak:
            return residual.plus(1, linearization.response(moved - start))
        return self.residual(linearization, moved)

    def _iterate(self, current: Array, limit: int, least_damping: float, tol: float) -> Iterate | None:
        damping, last = 1.0, np.inf
        for _ in range(limit):
            layer = self.layer_at(current)
            residual = self.residual(layer.linearization, current)
            step = layer.correction(residual)
            size = self._size(layer, current, step)
            self.history.append(size)
            _LOG.debug("Newton step %d: %.2e", len(self.history), size)
            if not np.isfinite(size):
                return None
            norm = norm_of(layer.linearization, current, current + step.change, tol=self.tol)
            rounding = _ROUNDING * norm.offset
            if size <= tol or last / 2 < size < rounding:
                return Iterate(current, layer, residual, step, size)
            last, damping = size, min(1.0, _DAMPING_FACTOR * damping)
            # The test compares corrections and not residuals, so the scaling of the rows does not affect it.
            while (trial := self._advance(layer, current, step, damping)) is None or (
                ratio := norm(_normalised(layer, trial.remaining.change))
                / norm(_normalised(layer, step.change))
            ) > 1 - damping / 4:
                if size < rounding:
                    return Iterate(current, layer, residual, step, size)
                damping /= _DAMPING_FACTOR if trial is None or ratio > _BLOW_UP else 2
                if damping < least_damping:
                    return None
            while damping == 1 and ratio < _REUSE and trial.error > tol:
                self.history.append(trial.error)
                further = self._advance(layer, trial.coefficients, trial.remaining, 1.0)
                if further is None or further.error >= trial.error:
                    break
                trial, ratio = further, further.error / trial.error
            if trial.error <= tol:
                return trial
            current = trial.coefficients
        return None

    def _advance(
        self, layer: OutputLayer, current: Array, step: Correction, damping: float
    ) -> Iterate | None:
        """Take a damped step, and find the next correction with the same factors. None if not finite."""
        moved = current + damping * _normalised(layer, step.change)
        residual = self.discretization.ranks.attempt(
            lambda: self.residual(layer.linearization, moved), NotFinite
        )
        if residual is None:
            return None
        following = layer.correction(residual)
        error = self._size(layer, moved, following)
        return Iterate(moved, layer, residual, following, error) if np.isfinite(error) else None

    def _size(self, layer: OutputLayer, coefficients: Array, step: Correction) -> float:
        change = _normalised(layer, step.change)
        floor = () if step.response is None else (step.response,)
        return norm_of(layer.linearization, coefficients, coefficients + change, *floor, tol=self.tol)(change)

    def path(
        self, anchor: Array, current: Array, reached: float, hasty: bool
    ) -> Iterator[tuple[float, Iterate]]:
        """Continuation: yield solutions for growing s, starting from ``current`` at s = ``reached``.

        The increment doubles after a success and is quartered after a failure. It ends at s = 1, or when the
        increment gets too small, which is sooner if ``hasty``.
        """
        self.restart()
        full = self.discretization.ranks.attempt(
            lambda: self.residual(linearize(self.discretization, State((anchor,)), sizes=self.sizes), anchor),
            NotFinite,
        )
        if full is None:
            return
        stride = 0.0 if reached else _FIRST_INCREMENT
        before: tuple[float, Array] | None = None
        while True:
            goal = min(reached + stride, 1.0)
            self._offset = full.plus(-goal, full) if goal < 1 else None
            start = current
            if before is not None:  # Extrapolate along the secant.
                start = current + (current - before[1]) * (goal - reached) / (reached - before[0])
            found = self.solve(
                start, _INCREMENT_JACOBIANS, _INCREMENT_DAMPING, _INCREMENT_TOL if goal < 1 else 0
            )
            _LOG.info("continuation to %.4g of the load %s", goal, "failed" if found is None else "succeeded")
            if found is None:
                stride = (goal - reached) / 4
                if stride < max(
                    (_LEAST_COARSE_INCREMENT if hasty else _LEAST_INCREMENT) * reached, _LEAST_LOAD
                ):
                    return
                continue
            yield goal, found
            if goal == 1:
                return
            before = (reached, current) if stride else None
            reached, current, stride = goal, found.coefficients, 2 * stride or 0.5 * reached


def _normalised(layer: OutputLayer, coefficients: Array) -> Array:
    """The coefficients without their part along the null modes."""
    return coefficients if layer.modes is None else layer.modes.removed(coefficients)
