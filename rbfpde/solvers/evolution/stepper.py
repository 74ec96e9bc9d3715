"""Steps of one length on one space, with factorisations that are kept for as long as they serve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Discretization, NotFinite, Residual, State
from rbfpde.assembly.linearization import Linearization, linearize
from rbfpde.assembly.loads import loaded_residual
from rbfpde.solvers.estimate import degrees_in
from rbfpde.solvers.evolution.character import Character
from rbfpde.solvers.evolution.radau import Scheme, Step, combined
from rbfpde.solvers.null_modes import NullModes, null_modes
from rbfpde.solvers.output_layer import OutputLayer
from rbfpde.solvers.sparse import Singular

REDUCE = False
"""Local solves would tie the space to the step length, and waves would then lose or gain energy."""

_ITERATIONS = 14
_UNUSED = np.zeros(0)


class StepFailed(ArithmeticError):
    """Newton's method did not converge, or the values overflowed."""


@dataclass(frozen=True)
class Demand:
    """What a stretch of steps must respect."""

    earliest: float
    latest: float
    """Data are read between these times only, since they may jump at either end."""
    excess: Callable[[Array, Array], float]
    """A change, and the fields that it belongs to -> its size over the error that iteration may leave."""


class Stepper:
    """``lower`` takes that many degrees off every neighborhood."""

    def __init__(
        self, discretization: Discretization, character: Character, scheme: Scheme, length: float, lower: int
    ) -> None:
        self.discretization, self.length, self.lower = discretization, length, lower
        self._character, self._scheme = character, scheme
        self._direct = character.constant and discretization.form.fluxes is not None
        self._layers: list[OutputLayer] = []
        self._speeds: list[Array] = []
        self._stale = True
        self.leak: Array | None = None
        """What a source did in the last step that had to be added because a constraint could not be met."""

    @property
    def linearization(self) -> Linearization:
        """That of the real shift."""
        return self._layers[0].linearization

    @property
    def modes(self) -> NullModes | None:
        return self._layers[0].modes

    def steps(self, phase: Array, start: float, count: int, demand: Demand, guide: list[Step]) -> list[Step]:
        """``count`` steps from ``phase``. ``guide`` is a run over the same time with half the step, or empty."""
        steps: list[Step] = []
        with np.errstate(all="ignore"):
            for k in range(count):
                begin = start + k * self.length
                times = begin + self.length * self._scheme.nodes
                guesses = self._guesses(phase, times, steps[-1] if steps else None, guide[2 * k : 2 * k + 2])
                step = self._step(
                    phase, begin, np.clip(times, demand.earliest, demand.latest), guesses, demand
                )
                if not abs(step.stages).max() < 1e150:
                    raise StepFailed
                steps.append(step.completed(self._character.orders))
                phase = step.end
        return steps

    def _guesses(self, phase: Array, times: Array, last: Step | None, guide: list[Step]) -> Iterator[Array]:
        if not self._direct and guide:
            values = [guide[int(time > guide[1].start)].at(time) for time in times]
            yield np.array(values) - guide[0].origin[0]
        elif not self._direct and last:
            yield np.array([last.at(time) for time in times]) - phase[0]
        yield np.zeros((len(times), *phase.shape[1:]), phase.dtype)

    def _step(
        self, phase: Array, start: float, times: Array, guesses: Iterator[Array], demand: Demand
    ) -> Step:
        middle = len(times) // 2
        for rises in guesses:
            try:
                for _ in range(3):
                    state = Step.of(self._scheme, start, self.length, phase, rises).state(
                        middle, times[middle]
                    )
                    fresh = self._refresh(state)
                    if self.lower or any(self.discretization.form.drops):
                        kept = degrees_in(self.linearization) <= self._layers[0].orders[:, None, None]
                        phase, rises = phase * kept, rises * kept
                    if self._direct:
                        return Step.of(self._scheme, start, self.length, phase, self._linear(phase, times))
                    rises, progress, done = self._iterate(phase, start, times, rises, demand)
                    if done:
                        return Step.of(self._scheme, start, self.length, phase, rises)
                    self._stale = True
                    if fresh and (not progress or self.discretization.form.linear):
                        break
            except (NotFinite, Singular, np.linalg.LinAlgError):
                self._stale = True
                if self.discretization.form.linear:
                    raise
        raise StepFailed

    def _refresh(self, state: State) -> bool:
        """Factorise at ``state`` if the last factorisation has ceased to serve, and say whether it had."""
        if self._character.constant and self._layers:
            return True
        # The weights of the faces are frozen with the factors, and must not come to face downwind.
        fluxes, on_rim = self.discretization.form.fluxes, self.discretization.evaluators(state)[1]
        kinds = (fluxes.diffusion, fluxes.convection, fluxes.carried) if fluxes else ()
        speeds = [np.array([on_rim.array(entry) for entry in kind.values()]) for kind in kinds if kind]
        moved = (
            abs(new - old).max() > 0.5 * abs(old).max() for new, old in zip(speeds, self._speeds, strict=True)
        )
        if not self._stale and not any(moved):
            return False
        self._layers = []
        shift = self._scheme.shifts[0].real / self.length
        first = linearize(self.discretization, state, (1, shift, shift**2))
        real = not any(map(np.iscomplexobj, (first.matrices[0], first.weights, state.coefficients[0])))
        modes = null_modes(first)
        layers = [OutputLayer(first, modes, self.lower, REDUCE)]
        for shift in (
            self._scheme.shifts[1 : len(self._scheme.nodes) // 2 + 1 if real else None] / self.length
        ):
            linearization = linearize(self.discretization, state, (1, shift, shift**2), first.sizes)
            layers.append(OutputLayer(linearization, modes, self.lower, REDUCE))
        self._layers, self._speeds, self._stale = layers, speeds, False
        return True

    def _iterate(
        self, phase: Array, start: float, times: Array, rises: Array, demand: Demand
    ) -> tuple[Array, bool, bool]:
        """Simplified Newton steps: the best rises, whether they improve on the given, and whether they will do."""
        first, last = rises, np.inf
        for iteration in range(_ITERATIONS):
            step = Step.of(self._scheme, start, self.length, phase, rises)
            change = self._solve([self._rows(step.state(k, time)) for k, time in enumerate(times)])
            size = max(demand.excess(change[k], step.stages[0, k] + change[k]) for k in (len(times) // 2, -1))
            if not size < (last if iteration != 1 else 2 * last):
                return (rises, True, last < 10) if iteration > 2 else (first, False, last < 10)
            rises, rate = rises + change, size / last
            if size * (min(3 * rate, 1) if iteration else 1) <= 1:
                self._stale = iteration > 6
                return rises, True, True
            if iteration > 2 and size * rate ** (_ITERATIONS - iteration) > 3:
                break
            last = size
        return rises, True, False

    def _linear(self, phase: Array, times: Array) -> Array:
        """The rises for a constant operator, whose rows at the nodes differ only in their data and inertia."""
        rest = np.zeros_like(phase[0])
        base = self._rows(State((phase[0], rest, rest), times[0]))
        rows = [base] * len(times)
        if self._character.driven:
            data = [self._rows(State((rest, rest, rest), time)) for time in times]
            rows = [base.plus(1, own.plus(-1, data[0])) for own in data]
        if len(phase) > 1:
            inertia = self._rows(State((phase[0], rest, phase[1] / self.length), times[0])).plus(-1, base)
            rows = [
                row.plus(-k, inertia) for row, k in zip(rows, self._scheme.slopes.sum(axis=1), strict=True)
            ]
        return self._solve(rows)

    def _rows(self, state: State) -> Residual:
        try:
            residual = loaded_residual(self.linearization, state)
        except NotFinite as error:
            raise NotFinite(f"At t = {state.time:.6g}: {error}") from None
        return Residual(residual.moments, residual.mismatch, _UNUSED)

    def _solve(self, rows: list[Residual]) -> Array:
        """The change (s, cells, fields, width) that cancels the rows at the nodes."""
        moments, mismatch = np.array([row.moments for row in rows]), np.array([row.mismatch for row in rows])
        count = len(self._layers)
        if count == len(rows):
            return self._decoupled(moments, mismatch, self._scheme.join)
        # With a real operator, conjugate shifts have conjugate solutions.
        join = self._scheme.join[:, :count] * np.r_[1, np.full(count - 1, 2)]
        change = self._decoupled(moments.real, mismatch.real, join).real
        if np.iscomplexobj(moments) or np.iscomplexobj(mismatch):
            return change + 1j * self._decoupled(moments.imag, mismatch.imag, join).real
        return change

    def _decoupled(self, moments: Array, mismatch: Array, join: Array) -> Array:
        changes = []
        for k, layer in enumerate(self._layers):
            weights = self._scheme.split[k] if k else self._scheme.split[k].real
            found = layer.correction(
                Residual(combined(weights, moments), combined(weights, mismatch), _UNUSED)
            )
            changes.append(found.change if layer.modes is None else layer.modes.removed(found.change))
            if k == 0 and layer.modes is not None and found.response is not None:
                self.leak = layer.modes.removed(found.response) / abs(weights.sum())
        return combined(join, np.array(changes))
