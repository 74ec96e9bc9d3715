"""One pass from the first time to the last, window by window, with steps and spaces that meet a goal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Discretization, NotFinite
from rbfpde.errors import ConvergenceError, ProblemError
from rbfpde.solvers.evolution.character import briskness
from rbfpde.solvers.evolution.clock import Clock
from rbfpde.solvers.evolution.control import Control
from rbfpde.solvers.evolution.course import Course
from rbfpde.solvers.evolution.fitting import Fit, Fitter, moved, moved_steps, profile_of
from rbfpde.solvers.evolution.radau import Step, step_at
from rbfpde.solvers.evolution.stepper import Demand, StepFailed, Stepper
from rbfpde.solvers.evolution.switches import rounding
from rbfpde.solvers.evolution.window import Window, difference, distance, safety
from rbfpde.solvers.evolution.yardstick import DEPTH, Yardstick, forced_change, paced
from rbfpde.solvers.norms import Norm
from rbfpde.solvers.outcome import Outcome
from rbfpde.solvers.progress import Progress
from rbfpde.solvers.sparse import Singular

_DISTRUST = 6
"""Where the initial values jump, a finer quadrature is hardly better, so the shadow magnifies the difference."""
_WORTH_COARSENING = 250
"""Unknowns."""


@dataclass(frozen=True)
class _Accepted:
    clock: Clock
    window: Window
    check: list[Step]
    shadow: list[Step]
    doublings: int
    """By how much the next steps may grow."""


class March:
    """``goal`` is what each window aims at. It starts at the tolerance, and is lowered for a second pass."""

    def __init__(self, course: Course, goal: float, progress: Progress) -> None:
        self._course, self._progress = course, progress
        self._refiner, self._times = course.refiner, course.times
        many = 1000 if course.refiner.setup.domain.dim == 1 else 400
        self.control = Control(
            goal, np.ptp(course.times), len(course.scheme.nodes), course.character.smoothing, many
        )
        self._calm_size = np.inf
        """The largest coefficient when the steps were last long."""
        self._emitted = 0
        self._lost = 0.0
        """Errors that the shadow cannot show."""
        self._steppers: dict[tuple[float, int], Stepper] = {}

        floors = np.where(
            np.arange(course.character.orders.max())[:, None] < course.character.orders, 0, np.inf
        )
        self._initial: Fitter | None = Fitter(course.profile, floors, self._refiner)
        first = self._refiner.first(course.profile.formulas)
        self._start_from(self._initial.coarsest(first, 0.1 * goal, self._refiner.most / 2))
        zeros = np.zeros(floors.shape[1])
        pace = paced(self._discretization, self._phase, course.early, self.control.duration)
        depth = min(max(DEPTH, 1e-12 / self._refiner.settings.tol), 1.0)
        self._yardstick = Yardstick(
            pace, self._times[0], depth, 0.03 if course.character.smoothing else 0.3, zeros, zeros
        ).including(self._phase[0])
        if course.character.driven or not self._phase.any():
            self._yardstick = replace(self._yardstick, expected=self._expected())
        self._reviewed = (1, self._times[0])
        """The unknowns and the time when coarsening was last tried."""

    def outcomes(self) -> Iterator[Outcome]:
        """The solution at each requested time, as soon as it is known."""
        switches = self._course.switches
        for begin, end in zip(switches[:-1].tolist(), switches[1:].tolist(), strict=True):
            margin = rounding(switches[0], switches[-1])
            ahead = self._times[np.searchsorted(self._times, begin + 4 * margin, "right")]
            brisk = briskness(self._discretization, self._phase, begin + 1e-3 * (end - begin))
            clock = Clock.opening(begin, end, ahead - begin, 10 / brisk if brisk else np.inf)
            while clock.count:
                accepted = self._window(clock)
                yield from self._outcomes_of(accepted)
                self._move_on(accepted)
                clock = accepted.clock.advanced(accepted.doublings)

    def _start_from(self, fit: Fit) -> None:
        self._fit, self._phase, self._shadow = fit, fit.phase, fit.phase + _DISTRUST * (fit.rough - fit.phase)
        self._use(fit.discretization)

    def _use(self, discretization: Discretization) -> None:
        self._discretization = discretization
        self._unknowns = self._refiner.unknowns(discretization.space.orders)
        self._steppers.clear()
        self._guide: list[Step] = []
        """The last attempt at this window, for Newton's method to start from."""
        self._assessed = 0.0
        """The error in space when it was last assessed."""

    def _expected(self) -> Array:
        try:
            course = self._course
            change = forced_change(
                self._discretization, self._phase, course.switches, course.character.driven
            )
            return self._yardstick.rms(change)
        except (NotFinite, Singular):  # The steps will meet that in their turn, and say when.
            return self._yardstick.expected

    def _stepper(self, length: float, lower: int) -> Stepper:
        key = (float(f"{length:.12e}"), lower)
        if key not in self._steppers:
            course = self._course
            self._steppers[key] = Stepper(
                self._discretization, course.character, course.scheme, length, lower
            )
        return self._steppers[key]

    def _window(self, clock: Clock) -> _Accepted:
        """Shorten the steps and refine the space until the next window meets the goal, or cannot."""
        self.control.begin_window()
        history: list[tuple[int, float]] = []
        while True:
            self._require_progress(clock)
            try:
                result = self._attempt(clock, history)
            except StepFailed:
                result = clock.shortened(self.control.after_failure(), False)
            if isinstance(result, _Accepted):
                return result
            clock = result

    def _attempt(self, clock: Clock, history: list[tuple[int, float]]) -> "_Accepted | Clock":
        """The window, or the clock for another attempt. Each further run is made only if it is still needed."""
        control, demand = self.control, self._demand(clock)
        window = self._main_run(clock, demand)
        least = window.truncation(self._stepper(clock.length / 2, 0))
        if least > control.space_allowance() and self._refined(window, demand, least, history, clock):
            self._report(clock, 0, least)
            return clock

        def rerun(phase: Array, lower: int) -> list[Step]:
            return self._stepper(clock.length, lower).steps(
                phase, clock.start, clock.count, demand, window.main, True
            )

        shadow = None
        if self._initial is not None and clock.parts <= 2 * clock.count:  # A short run may need no check.
            shadow = rerun(self._shadow, 2)
        check = shadow if shadow and control.allows(clock, *window.errors(shadow)) else rerun(self._phase, 0)
        errors = window.errors(check)
        if halvings := control.halvings(clock, *errors):
            self._report(clock, max(errors), least)
            return clock.shortened(halvings, clock.done == 0 and window.fades(check))
        try:
            shadow = shadow or rerun(self._shadow, 2)
        except StepFailed:
            if control.estimate < 0.01:
                raise
            # It has strayed so far that it meets trouble of its own. Nothing is known of the error from here on.
            shadow, self._lost = rerun(self._phase, 2), np.inf
        gap = distance(window.main if check is shadow else check, shadow, window.marks)
        if self._initial is None and gap > control.space_allowance():  # It may all be inherited.
            gap = distance(check, rerun(self._phase, 2), window.marks)
        self._report(clock, max(errors), gap)
        if self._refined(window, demand, gap, history, clock) or not control.allows(clock, *errors):
            return clock
        return _Accepted(clock, window, check, shadow, control.doublings(clock, *errors))

    def _demand(self, clock: Clock) -> Demand:
        if (
            self._yardstick.linearization.discretization is not self._discretization
            or not self._course.character.constant
        ):
            pace = paced(
                self._discretization, self._phase, max(clock.start, self._course.early), self.control.duration
            )
            self._yardstick = replace(self._yardstick, linearization=pace)
        yardstick, allowed = self._yardstick, self.control.iteration_allowance(clock)
        margin = rounding(self._times[0], self._times[-1])

        norms: list[Norm] = []
        sizes: list[Any] = []

        def excess(changes: Array, values: Array) -> float:
            if not norms or not 0.5 < np.linalg.norm(values) / sizes[0] < 2:
                rates = self._phase[0] / self.control.duration
                norms[:], sizes[:] = (
                    [yardstick.norm(values, rates, clock.stop, False)],
                    [np.linalg.norm(values) + 1e-300],
                )
            return norms[0](abs(changes).max(axis=0)) / allowed

        return Demand(clock.begin + margin, clock.end - margin, excess)

    def _main_run(self, clock: Clock, demand: Demand) -> Window:
        fine = self._stepper(clock.length / 2, 0)
        self._steppers = {
            key: own
            for key, own in self._steppers.items()
            if own is fine or abs(own.length / clock.length - 1) < 0.1
        }
        self._guide = main = fine.steps(self._phase, clock.start, 2 * clock.count, demand, self._guide)
        reached = np.searchsorted(
            self._times, clock.stop + 4 * rounding(self._times[0], self._times[-1]), "right"
        )
        yardstick = self._yardstick.including(*(step.end[0] for step in main))
        return Window(main, self._times[max(self._emitted, 1) : reached], yardstick, self._course.character)

    def _refined(
        self, window: Window, demand: Demand, gap: float, history: list[tuple[int, float]], clock: Clock
    ) -> bool:
        """Move to a finer space if that is needed and can be had."""
        control = self.control
        if self._assessed and gap <= min(3 * self._assessed, control.space_allowance()):
            control.space_met(gap)
            return False
        assessment = window.assessment(self._stepper(clock.length / 2, 0), demand)
        gain = np.linalg.norm(assessment.blame * np.minimum(assessment.gain, 1)) / (
            assessment.estimate or 1.0
        )
        self._assessed = max(gap, 1e-3 * control.goal)
        control.space_safety = safety(float(gain)) if gap > 1e-12 else safety(0)
        if gap <= (allowed := control.space_allowance()):
            control.space_met(gap)
            return False
        history.append((self._unknowns, gap))
        doubt = (self._shadow - self._phase)[0] * (self._initial is not None)
        blamed = window.blamed(assessment, gap * control.safety, clock.done == 0, doubt)
        finer = self._refiner.hopeless(history, allowed) or self._refiner.finer(
            self._discretization, *blamed, allowed * control.safety
        )
        if isinstance(finer, str):
            control.give_up_in_space(gap, finer)
            return False
        discretization = self._refiner.discretize(finer)
        guide = (
            []
            if self._course.character.constant
            else moved_steps(window.main, self._discretization, discretization)
        )
        if self._initial is not None:
            self._start_from(self._initial.on(discretization))
        else:
            self._transfer(discretization)
        self._guide = guide
        return True

    def _transfer(self, discretization: Discretization) -> None:
        self._phase, self._shadow = moved(
            np.array([self._phase, self._shadow]), self._discretization, discretization
        )
        self._use(discretization)

    def _outcomes_of(self, accepted: _Accepted) -> Iterator[Outcome]:
        window, control = accepted.window, self.control
        self._require_balance(accepted)
        if not self._emitted:
            remark = "the initial values jump, bend or are noisy where the neighborhoods cannot follow"
            yield self._outcome(window.main[0], self._times[0], self._fit.errors, self._fit.error, remark)
        for time in window.requested.tolist():
            norm = window.norm(time)
            squares = norm.by_cell(difference(window.main, accepted.shadow, time))
            local = norm(difference(window.main, accepted.check, time))
            estimate = control.safety * max(np.sqrt(squares.sum(axis=0).max()), local) + self._lost
            yield self._outcome(
                step_at(window.main, time), time, np.sqrt(squares.max(axis=1)), estimate, control.remark
            )

    def _outcome(self, step: Step, time: float, spread: Array, estimate: float, remark: str) -> Outcome:
        setup, space = self._refiner.setup, self._discretization.space
        values, *rates = (space.expansion(step.at(time, level)) for level in range(len(step.stages)))
        errors = (
            spread
            * min(estimate, 1e9)
            / (np.linalg.norm(spread) or 1.0)
            / np.sqrt(space.volumes / space.volumes.sum())
        )
        self._emitted += 1
        outcome = Outcome(
            setup.domain,
            space.partition,
            setup.form.fields,
            values,
            errors,
            float(estimate),
            self._refiner.settings.tol,
            self._unknowns,
            setup.method,
            setup.parameters,
            float(time),
            tuple(rates),
        )
        return outcome if outcome.converged else replace(outcome, remark=remark)

    def _move_on(self, accepted: _Accepted) -> None:
        window, clock = accepted.window, accepted.clock
        self._phase, self._shadow, self._initial = window.main[-1].end, accepted.shadow[-1].end, None
        self._yardstick, self._guide = window.yardstick, []
        self.control.accept(
            clock, distance(window.main, accepted.shadow, window.ends) * self.control.safety + self._lost
        )
        unknowns, time = self._reviewed
        if not unknowns:
            self._reviewed = (self._unknowns, time)
        elif self._refiner.adaptive and self._times[-1] - clock.stop > 2 * (clock.stop - clock.start):
            if self._unknowns > 1.5 * unknowns or clock.stop - self._times[0] > 4 * (time - self._times[0]):
                self._reviewed = (0, clock.stop)
                self._coarsen(window)

    def _coarsen(self, window: Window) -> None:
        """Partitions only ever divide, so a coarser one is built anew from the first."""
        first = self._course.coarsest
        most = 0.6 * self._unknowns
        if self._unknowns < _WORTH_COARSENING or self._refiner.unknowns(first.orders) > most:
            return
        sizes = window.ends[-1][1].sizes
        floors = [
            np.where(self._course.character.orders > k, sizes / (2 * window.main[0].length) ** k, np.inf)
            for k in range(len(self._phase))
        ]
        goal = 0.03 * self.control.space_allowance() * self.control.safety
        fit = Fitter(profile_of(self._discretization, self._phase), np.array(floors), self._refiner).coarsest(
            first, goal, most
        )
        if fit.error <= goal and self._refiner.unknowns(fit.discretization.space.orders) <= most:
            self._transfer(fit.discretization)

    def _require_balance(self, accepted: _Accepted) -> None:
        leak = self._stepper(accepted.clock.length / 2, 0).leak
        size = (
            0.0 if leak is None or not self._course.character.constant else accepted.window.ends[-1][1](leak)
        )
        if size > max(self._refiner.settings.tol, 300 * self.control.estimate, 1e-9):
            raise ProblemError(
                f"The problem has no solution at t = {accepted.clock.stop:.6g}: the conditions leave a constant "
                "free, such as an enclosed pressure, so what flows in through the boundary must flow out, but it "
                "does not. Balance the flow, or leave a boundary open."
            )

    def _require_progress(self, clock: Clock) -> None:
        elapsed, size = clock.start - clock.begin, abs(self._phase[0]).max()
        if clock.length > 1e-3 * elapsed:
            self._calm_size = size or np.inf
        # Shorter steps tell nothing once the values explode, or the time of the trouble is no longer certain.
        doomed = size > 100 * self._calm_size or self.control.estimate > 0.03
        least = (1e-5 if doomed and not self._course.character.constant else 1e-11) * elapsed
        if clock.length > max(
            least, 1e-12 * (clock.end - clock.begin), rounding(clock.start, clock.stop) / 16
        ):
            return
        if clock.parts <= 16:  # a piece between two switches that nearly coincide
            return
        raise ConvergenceError(
            f"The run cannot go on beyond t = {clock.start:.6g}: the steps have shrunk to {clock.length / 2:.1e}, and "
            f"the fields' RMS has reached {self._yardstick.rms(self._phase[0]).max():.3g}. The solution probably "
            "blows up there, or leaves the range in which the equations make sense. This error's trajectory holds "
            "the requested times before that.",
            time=clock.start,
        )

    def _report(self, clock: Clock, in_time: float, in_space: float) -> None:
        self._progress.report(
            f"t = {clock.start:.6g}, step {clock.length / 2:.2g}, {self._unknowns} unknowns, "
            f"error {self.control.estimate:.1e} (+ {in_time:.0e} in time, {in_space:.0e} in space)",
            (clock.start - self._times[0]) / self.control.duration,
        )
