"""A steady problem with goals, as a task of the adaptive loop."""

from dataclasses import dataclass, replace

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.functionals import Row
from rbfpde.assembly.traces import Traces
from rbfpde.solvers.adapt.loop import Found, Guide, History
from rbfpde.solvers.adapt.parameters import ROUNDING
from rbfpde.solvers.adapt.resolution import Resolution
from rbfpde.solvers.adapt.setup import Setup
from rbfpde.solvers.estimate.assessment import Assessment
from rbfpde.solvers.estimate.balance import traces_of
from rbfpde.solvers.goal import Goal
from rbfpde.solvers.goals import parameters
from rbfpde.solvers.goals.definition import Target, Targets
from rbfpde.solvers.goals.gradients import gradients_of
from rbfpde.solvers.goals.judging import Judge, Verdict
from rbfpde.solvers.goals.measures import Chain, Measures
from rbfpde.solvers.goals.seams import seam_remark
from rbfpde.solvers.linear.output_layer import Influence
from rbfpde.solvers.nonlinear.initial_guess import Start
from rbfpde.solvers.nonlinear.newton import Iterate, Newton
from rbfpde.solvers.progress import Progress
from rbfpde.solvers.result import Result
from rbfpde.solvers.settings import Settings
from rbfpde.solvers.steady import Steady


@dataclass(frozen=True)
class _Part:
    """The real or the imaginary part of one entry of a goal."""

    target: Target
    index: int
    chain: Chain
    row: Row
    influence: Influence


class GoalTask(Steady):
    """Its estimate is the largest relative error of a goal. The answer keeps that of the RMS error."""

    def __init__(
        self, setup: Setup, settings: Settings, guess: Start | None, progress: Progress, targets: Targets
    ) -> None:
        super().__init__(setup, settings, guess, progress)
        self._targets, self._judge = targets, Judge(setup, settings.tol)
        self._goals: dict[str, Goal] = {}
        self._guidance: Assessment | None = None
        self._is_whole = self._is_at_seams = False

    def solve(self, resolution: Resolution) -> tuple[Found[Result], Guide]:
        found, guide = super().solve(resolution)
        guidance, self._guidance = self._guidance, None
        if guidance is None:
            return found, guide
        found = replace(found, answer=replace(found.answer, goals=self._goals), estimate=guidance.estimate)
        # An adjoint about an unresolved state is a poor guide, and Newton's method needs that state too.
        crude = guide.assessment.estimate > max(parameters.CRUDE_STATE, found.tol)
        return found, guide if crude and not self._setup.form.linear else replace(guide, assessment=guidance)

    def supersedes(self, new: Found[Result], best: Found[Result]) -> bool:
        """A round that has proved a peak to be unbounded knows better than all before it."""
        counts = [
            sum(np.isinf(goal.value).any() for goal in found.answer.goals.values()) for found in (new, best)
        ]
        return counts[0] > counts[1] or new.estimate < best.estimate

    def hopeless(self, history: History, tol: float) -> str:
        return seam_remark(self._setup.domain) if self._is_at_seams else super().hopeless(history, tol)

    def answer(self, found: Found[Result]) -> Result:
        answer = super().answer(found)
        return replace(answer, estimate=found.answer.estimate) if np.isfinite(answer.estimate) else answer

    def _report(self, result: Result, note: str) -> None:
        estimate = result.estimate if self._guidance is None else self._guidance.estimate
        super()._report(replace(result, estimate=estimate), note)

    def _iterate(self, resolution: Resolution) -> tuple[Iterate, float]:
        iterate, reached = super()._iterate(resolution)
        self._is_whole, layer = reached == 1, iterate.layer
        discretization = layer.linearization.discretization
        if not self._is_whole:
            return iterate, reached
        newton = Newton(discretization, self._settings.tol, self._sizes, self._steps, layer.local_solves)
        if not discretization.form.linear and any(self._targets.parameters.values()):
            # Newton's method gets by with an old Jacobian, but a gradient is only as good as that is.
            iterate = newton.solve(iterate.coefficients, 3, 0.5) or iterate
        return newton.settled(iterate, parameters.GOAL_ALGEBRA * self._settings.tol), reached

    def _assess(self, iterate: Iterate, resolution: Resolution) -> Assessment:
        if not self._is_whole or not np.isfinite(iterate.coefficients).all():
            return super()._assess(iterate, resolution)
        discretization, tol = iterate.layer.linearization.discretization, self._settings.tol
        fields = discretization.expansion(discretization.parted(iterate.coefficients)[0])
        measures = Measures(iterate, fields, self._targets.functionals, max(tol / 10, 1e-8))
        parts = self._adjoints(iterate, measures)
        assessment = super()._assess(iterate, resolution)
        self._judge.begin(iterate, fields, assessment, measures)
        verdicts = [
            self._judge.of(
                (part.target.name, part.index, part.chain.factor), part.chain, part.row, part.influence
            )
            for part in parts
        ]
        traced = [parameter for parameter in self._targets.parameters.values() if parameter is not None]
        gradients = gradients_of(iterate, traced, [(part.chain, part.influence) for part in parts])
        self._goals, estimates, squares = {}, [0.0], np.zeros(len(discretization.space))
        at_seams = []
        for target in self._targets.targets:
            own = [k for k, part in enumerate(parts) if part.target is target]
            factors = np.zeros((len(target.entries), len(own)), complex)
            for column, k in enumerate(own):
                factors[parts[k].index, column] = np.conj(parts[k].chain.factor)
            goal, estimate = self._goal(target, factors, [verdicts[k] for k in own], gradients[own])
            self._goals[target.name] = goal
            indicators = np.linalg.norm([verdicts[k].indicators for k in own], axis=0)
            squares += (estimate * indicators / (discretization.ranks.norm(indicators) or 1.0)) ** 2
            estimates.append(estimate)
            if estimate > tol:
                seams = np.linalg.norm([verdicts[k].seams for k in own])
                value, error = np.linalg.norm(goal.value), np.linalg.norm(goal.error)
                at_seams.append(seams > tol * value and 2 * seams**2 > error**2)
        self._is_at_seams = bool(at_seams) and all(at_seams)
        self._judge.end()
        indicators = np.sqrt(squares) * max(estimates) / (discretization.ranks.norm(np.sqrt(squares)) or 1.0)
        indicators = indicators if discretization.ranks.any(indicators.any()) else assessment.indicators
        self._guidance = replace(assessment, estimate=max(estimates), indicators=indicators)
        return assessment

    def _adjoints(self, iterate: Iterate, measures: Measures) -> list[_Part]:
        ranks = iterate.layer.linearization.discretization.ranks
        is_complex, parts = ranks.any(np.iscomplexobj(iterate.coefficients)), []
        for target in self._targets.targets:
            for index, entry in enumerate(target.entries):
                for factor in (1, -1j) if measures.value(entry).imag else (1,):
                    chain = measures.chain(entry, factor)
                    row = measures.row(chain, is_complex)
                    influence = iterate.layer.influence(row.coefficients)
                    chain = measures.coupled(chain, influence)
                    if (direct := chain.row(is_complex, influence.test.shape).mismatch) is not None:
                        influence = replace(influence, direct=direct)
                    parts.append(_Part(target, index, chain, row, influence))
        return parts

    def _goal(
        self, target: Target, factors: Array, verdicts: list[Verdict], gradients: Array
    ) -> tuple[Goal, float]:
        """The goal and its relative error. ``factors`` (entries, parts) put its real parts together."""
        tol, factors = self._settings.tol, factors if factors.imag.any() else factors.real

        def shaped(entries: Array) -> Array:
            return entries.reshape(target.shape)[()]

        values, errors, sizes = np.array([(own.value, own.error, own.size) for own in verdicts]).T
        value, error, size = map(np.linalg.norm, (values, errors, sizes))
        remark = next((own.remark for own in verdicts if own.remark), "")
        estimate = error / value if value else float(error > 0)
        converged = estimate <= tol
        if value <= parameters.ZERO_WITHIN * error and size > 0:
            strict = max(parameters.ZERO_MARGIN[self._setup.form.dim - 1], min(ROUNDING / tol, 1))
            estimate, converged = min(estimate, error / size / strict), error <= tol * size
        columns = iter((factors @ gradients).T)
        nothing = np.full(len(factors), np.nan)
        gradient = {
            s: shaped(next(columns) if p is not None else nothing)
            for s, p in self._targets.parameters.items()
        }
        lacking = self._targets.lacking
        if np.isnan(gradients).any():
            lacking = (
                f"Some derivatives of {target.name!r} are NaN: the problem is not differentiable by those "
                "parameters, or holds a step, re, im or Abs of a field. Take a difference of two solves."
            )
        entries, bars = factors @ values, np.sqrt(abs(factors) @ errors**2)
        if any(own.unbounded for own in verdicts):
            lost = abs(factors) @ [own.unbounded for own in verdicts] > 0
            entries, bars = (
                np.where(lost, np.copysign(np.inf, entries.real), entries),
                np.where(lost, np.inf, bars),
            )
            gradient, estimate, converged = dict.fromkeys(gradient, shaped(nothing)), 0.0, False
        goal = Goal(shaped(entries), shaped(bars), bool(converged), gradient, remark, lacking)
        return goal, float(np.nan_to_num(min(estimate, 1.0), nan=1.0))

    def _traces(self, iterate: Iterate) -> Traces | None:
        """The defect of the whole domain would spoil a flux for which only a part of it has been refined."""
        return traces_of(iterate, balanced=False)
