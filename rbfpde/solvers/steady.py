"""Steady problems, linear or not, as a task of the adaptive loop."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy

from rbfpde.arrays import Array
from rbfpde.assembly.coupled import parted
from rbfpde.assembly.discretization import Residual, State
from rbfpde.assembly.kept import Kept
from rbfpde.assembly.traces import Traces
from rbfpde.errors import ConvergenceError, ProblemError
from rbfpde.linalg.multifrontal import Singular
from rbfpde.parallel.ranks import world
from rbfpde.solvers.adapt.budget import Budget
from rbfpde.solvers.adapt.data_sampling import DataSample
from rbfpde.solvers.adapt.first_resolution import first_resolution, wave_numbers
from rbfpde.solvers.adapt.loop import Found, Guide, Task, adapt
from rbfpde.solvers.adapt.resolution import Resolution
from rbfpde.solvers.adapt.setup import Setup, with_fallback
from rbfpde.solvers.estimate.assessment import Assessment
from rbfpde.solvers.estimate.balance import traces_of
from rbfpde.solvers.estimate.quadrature_error import quadrature_error
from rbfpde.solvers.estimate.recovery import Recovery
from rbfpde.solvers.estimate.rounds import Rounds
from rbfpde.solvers.estimate.scalars import border_doubt, constraint_defect, quantity_error
from rbfpde.solvers.estimate.sharp import freedoms_of
from rbfpde.solvers.estimate.source_error import source_error
from rbfpde.solvers.linear.cost import unknowns_of
from rbfpde.solvers.linear.norms import norm_of
from rbfpde.solvers.nonlinear.initial_guess import Start, default_starts, transferred
from rbfpde.solvers.nonlinear.newton import Iterate, Newton
from rbfpde.solvers.progress import Progress
from rbfpde.solvers.result import Result
from rbfpde.solvers.settings import Settings
from rbfpde.symbolic.fields import Field, jets_in


def solve_steady(
    setup: Setup,
    settings: Settings,
    guess: Start | None,
    progress: Progress,
    kind: Callable[..., "Steady"] | None = None,
) -> Result:
    """``kind`` makes the task, if it is not the plain one."""

    def solve(setup: Setup, settings: Settings) -> Result:
        with world().together():
            task = (kind or Steady)(setup, settings, guess, progress)
            waves = wave_numbers(setup) if setup.form.linear else 0.0
            found = adapt(task, first_resolution(setup, task.budget, waves))
            if not found.complete:
                raise task.no_solution(task.reached)
            return task.answer(found)

    singular = "The problem has no unique solution: its matrix is singular."
    return with_fallback(solve, setup, settings, singular)


class Steady(Task[Result]):
    def __init__(self, setup: Setup, settings: Settings, guess: Start | None, progress: Progress) -> None:
        self._setup, self._settings, self._guess, self._progress = setup, settings, guess, progress
        self.budget = Budget(setup.form, settings, not setup.form.by_parts)
        self.data_sample = DataSample(setup) if setup.data_features.opaque else None
        self.reached = 0.0
        """The part of the load for which the last round found a solution."""
        self._rounds, self._recovery = Rounds(), Recovery()
        self._blocks = Kept() if setup.form.linear and world().size == 1 else None
        self._last: Result | None = None
        self._sizes: Array | None = None
        self._steps: list[float] = []
        self._scalars: Array = np.zeros(0)
        self._anchor: Start = lambda discretization: discretization.zeros()
        self._crude = settings.neighborhoods is None
        """Whether the space is still too coarse for the solution."""
        self._stuck = 0.0
        """The rounds in a row in which continuation got no further. A crude one counts a quarter."""

    def solve(self, resolution: Resolution) -> tuple[Found[Result], Guide]:
        iterate, reached = self._iterate(resolution)
        discretization = iterate.layer.linearization.discretization
        if self.reached < 1:  # The rounds so far solved for a part of the load.
            self._rounds = Rounds()
        doubt = self._recovery.doubt(iterate.layer) or border_doubt(iterate.layer)
        assessment = self._assess(iterate, resolution)
        result = replace(self._result(iterate, assessment), remark=doubt)
        no_gain = self._last is not None and reached < min(1.02 * self.reached, 1)
        self._stuck = self._stuck + (0.25 if self._crude else 1) if no_gain else 0
        self._crude = self._settings.neighborhoods is None and result.estimate > 0.01
        self._last, self.reached, self._sizes = result, reached, assessment.norm.sizes
        self._scalars = discretization.parted(iterate.coefficients)[1]
        self._report(result, f" at {reached:.1%} of the load" if reached < 1 else "")
        if self._stuck > 1:
            raise self.no_solution(reached)
        found = Found(result, result.unknowns, result.estimate, result.tol, complete=reached == 1)
        return found, Guide(discretization, iterate.coefficients, assessment)

    def answer(self, found: Found[Result]) -> Result:
        """The result of the round that the loop has ended with."""
        if found.answer.remark:
            return replace(found.answer, estimate=np.inf)
        return replace(found.answer, estimate=found.estimate, remark=found.remark)

    def _report(self, result: Result, note: str) -> None:
        self._progress.report_round(len(result.partition), result.unknowns, result.estimate, result.tol, note)

    def _traces(self, iterate: Iterate) -> Traces | None:
        return traces_of(iterate)

    def _iterate(self, resolution: Resolution) -> tuple[Iterate, float]:
        """The discrete solution, and the part of the load that it is for."""
        tol, last = self._settings.tol, self._last
        local_solves = not ((last is None or last.estimate > 0.03) and self._is_small_flow(resolution))
        # A guess must not be evaluated outside the domain, where the nodes of exact moments may lie.
        moments = self._setup.form.linear or self._guess is None
        discretization = self._setup.discretize(
            resolution, self._settings.kernel, not local_solves, moments, self._blocks
        )
        # The local solves' spaces would jump with a table's slope, and let in roots that are no solutions.
        local_solves = local_solves and not discretization.form.by_parts
        if last is not None and not discretization.form.linear:
            tol = max(tol, min(1e-3 * last.estimate, 1e-4))
        newton = Newton(discretization, max(0.03 * tol, 1e-14), self._sizes, self._steps, local_solves)
        if discretization.form.linear:
            return newton.solve_linear(), 1.0
        if last is None:
            return self._solve_nonlinear(newton, None)
        start = transferred(last.approximation, resolution.parents, discretization, self._scalars)
        return self._solve_nonlinear(newton, (start, self.reached))

    def _is_small_flow(self, resolution: Resolution) -> bool:
        """Whether to keep every function free. The local solves' spaces move with an unresolved flow's
        velocity, which upsets Newton's method.
        """
        form = self._setup.form
        speeds = (
            () if form.fluxes is None else (*form.fluxes.convection.values(), *form.fluxes.carried.values())
        )
        small = unknowns_of(form, resolution.orders, False) <= min(4000, self._settings.max_unknowns or 4000)
        return small and {jet.order for jet in jets_in(*speeds)} == {0}

    def _solve_nonlinear(self, newton: Newton, current: tuple[Array, float] | None) -> tuple[Iterate, float]:
        """Newton's method from the coarser solution or from the starts, and continuation if that fails."""
        discretization = newton.discretization
        if current is not None:
            if current[1] == 1 and (found := newton.solve(current[0], 15, 0.02)):
                return found, 1.0
            if current[1] < 1 and (followed := self._follow(newton, *current)):
                return followed
        failed: list[Start] = []
        for start in [self._guess] if self._guess else default_starts(discretization):
            newton.restart()
            found = newton.solve(
                start(discretization), 25 if failed or self._guess else 12, 1e-4 if failed else 0.02
            )
            if found:
                return found, 1.0
            failed.append(start)
            self._anchor = start
            if (followed := self._follow(newton, start(discretization), 0.0)) and followed[1] > 1e-3:
                return followed
        if not self._steps:  # No start could even be evaluated: say why.
            discretization.residual(State((failed[-1](discretization),)))
        raise self.no_solution(0.0)

    def _follow(self, newton: Newton, current: Array, reached: float) -> tuple[Iterate, float] | None:
        """Continue the load until it is whole, no step succeeds, or the solution outgrows the space."""
        furthest = None
        # While the space is too coarse for the solution, a finer one helps more than shorter strides.
        for load, iterate in newton.path(self._anchor(newton.discretization), current, reached, self._crude):
            furthest = iterate, load
            self._progress.report(f"continuation reached {load:.1%} of the load", 0.0)
        return furthest

    def _assess(self, iterate: Iterate, resolution: Resolution) -> Assessment:
        layer, step, residual = iterate.layer, iterate.remaining, iterate.residual
        linearization = layer.linearization
        discretization = linearization.discretization
        if not np.isfinite(iterate.coefficients).all():
            raise Singular
        floor = () if step.response is None else (step.response,)
        norm = norm_of(linearization, iterate.coefficients, *floor, tol=self._settings.tol)
        if layer.modes is not None:
            source = np.tensordot(step.imbalance, layer.modes.coefficients, 1)
            pointwise = discretization.space.inner_values(discretization.parted(source)[0])[:, 0]
            residual = residual.plus(1, Residual(source, np.zeros(1), pointwise))
        missed = np.hypot(
            source_error(layer, iterate.coefficients, norm),
            quantity_error(layer, State((iterate.coefficients,)), norm),
        )
        layer.release()
        assessment = self._rounds.assess(layer, resolution.parents, iterate.coefficients, residual, norm)
        excess = (
            0.0 if step.response is None or layer.modes is None else norm(layer.modes.removed(step.response))
        )
        if step.response is not None and excess > max(self._settings.tol, 300 * assessment.estimate, 1e-11):
            totals = discretization.ranks.sum(discretization.space.volumes @ source[:, : len(norm.sizes), 0])
            raise ProblemError(
                "The problem has no solution: the conditions leave a constant or a rigid motion free, so "
                "the sources and the fluxes through the boundary must balance, but the imbalance is "
                f"{', '.join(f'{total + 0.0:.6g}' for total in totals)}. Balance them, or fix a value on "
                "some boundary."
            )
        unseen = 0.0 if discretization.weak else quadrature_error(iterate, residual, norm.sizes)
        indicators = np.hypot(assessment.indicators, np.hypot(unseen, missed))
        total = discretization.ranks.norm(indicators)
        forced = constraint_defect(
            linearization, iterate.coefficients, max(total, iterate.error), norm, self._settings.tol
        )
        estimate = max(total, iterate.error, excess, forced)
        indicators = indicators * estimate / (total or 1)
        return replace(assessment, estimate=estimate, indicators=indicators, unseen=unseen)

    def _result(self, iterate: Iterate, assessment: Assessment) -> Result:
        setup, layer = self._setup, iterate.layer
        discretization = layer.linearization.discretization
        (fields,), scalars = parted(setup.form, [iterate.polished])
        return Result(
            setup.domain,
            discretization.share.partition,
            setup.form.fields,
            discretization.expansion(fields),
            discretization.share.whole(assessment.errors),
            assessment.estimate,
            self._settings.tol,
            int(discretization.ranks.sum(layer.unknowns)),
            setup.method,
            setup.parameters,
            traces=self._traces(iterate),
            freedoms=freedoms_of(setup.form, setup.owners),
            scalars=scalars,
        )

    def no_solution(self, reached: float) -> ConvergenceError:
        how_far = f"Continuation got no further than {reached:.1%} of the load. " if reached else ""
        return ConvergenceError(
            f"Newton's method found no solution. {how_far}There may be none for these data. If there is one, "
            "start nearer to it with guess=, for instance from the solution for milder parameters."
            + _advice_on_roots(self._setup),
            self._steps,
        )


def _advice_on_roots(setup: Setup) -> str:
    """Empty unless a field stands under a root or a logarithm and may turn negative there."""
    parts = sympy.Tuple(*setup.statement.expressions).atoms(sympy.Pow, sympy.log)
    arguments = [part.args[0] for part in parts if not (part.is_Pow and part.exp.is_integer)]
    if not any(own.has(Field) and not own.has(sympy.Max, sympy.Abs) for own in arguments):
        return ""
    return (
        " A root or a logarithm is undefined where its argument turns negative, even slightly: if that can "
        "happen, write it as in sqrt(Max(u, 0))."
    )
