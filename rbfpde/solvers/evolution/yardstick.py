"""The size that an error is relative to, for a field that decays, swings through zero, or starts from it."""

from dataclasses import dataclass, replace

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Discretization, State
from rbfpde.assembly.linearization import Linearization, linearize
from rbfpde.assembly.loads import loaded_residual
from rbfpde.solvers.norms import Norm, norm_of
from rbfpde.solvers.null_modes import null_modes
from rbfpde.solvers.output_layer import OutputLayer

DEPTH = 1e-4
"""A field below this part of its largest size is judged against that part."""
SWING = 0.1
"""Nor is it judged against less than it changes, at its present rate, in this part of the time since the start."""


@dataclass(frozen=True)
class Yardstick:
    linearization: Linearization
    """At the pace of the whole run; it tells how large one field makes another."""
    start: float
    depth: float
    leniency: float
    """The part of ``expected`` that serves as the least size between requested times."""
    peak: Array
    """(fields,) the largest RMS so far."""
    expected: Array
    """(fields,) the RMS that the data are likely to bring."""

    def rms(self, coefficients: Array) -> Array:
        volumes = self.linearization.discretization.space.volumes
        return np.sqrt(volumes @ np.sum(abs(coefficients) ** 2, axis=2) / volumes.sum())

    def including(self, *values: Array) -> "Yardstick":
        return replace(self, peak=np.max([self.peak, *map(self.rms, values)], axis=0))

    def norm(self, values: Array, rates: Array, time: float, requested: bool = True) -> Norm:
        """Between the requested times, an error matters only by what it will be among the later values."""
        swing = np.minimum(self.peak, SWING * (time - self.start) * self.rms(rates))
        anticipated = self.expected * (self.depth if requested else self.leniency)
        return self._at_least(np.max([swing, self.depth * self.peak, anticipated], axis=0), values)

    def overall(self) -> Norm:
        """Relative to the largest sizes of the run."""
        return self._at_least(np.maximum(self.peak, self.leniency * self.expected))

    def _at_least(self, sizes: Array, *values: Array) -> Norm:
        constants = self.linearization.discretization.zeros()
        constants[:, :, 0] = sizes
        return norm_of(self.linearization, constants, *values)


def paced(discretization: Discretization, phase: Array, time: float, duration: float) -> Linearization:
    """The rows' derivatives for changes that take ``duration``."""
    return linearize(discretization, State((*phase, 0 * phase[0]), time), (1, 1 / duration, duration**-2))


def forced_change(discretization: Discretization, phase: Array, switches: Array, driven: bool) -> Array:
    """Roughly the largest change (cells, fields, width) that the data bring to fields at rest, or by varying."""
    longest = np.argsort(np.diff(switches))[np.unique(np.linspace(0, len(switches) - 2, 4).astype(int))]
    fractions = (np.arange(1, 17) * 0.618034) % 1
    first = paced(
        discretization, phase, switches[0] + 1e-3 * (switches[1] - switches[0]), switches[-1] - switches[0]
    )
    rest = 0 * phase[0]
    reference = loaded_residual(
        first, State((*phase, rest), switches[0] + 1e-9 * (switches[1] - switches[0]))
    )
    best = (0.0, reference, switches[-1] - switches[0])
    for piece in longest if driven else ():
        length = switches[piece + 1] - switches[piece]
        for time in switches[piece] + length * fractions:
            now, soon = (
                loaded_residual(first, State((*phase, rest), t)) for t in (time, time + 1e-6 * length)
            )
            change, drift = now.plus(-1, reference), soon.plus(-1, now)
            size, slope = (
                float(np.linalg.norm(first.tested(r.moments, r.mismatch))) for r in (change, drift)
            )
            if size > best[0]:
                best = size, change, length / max(slope / size * 1e6, 4)
    if not best[0] and phase.any():
        return rest
    linearization = paced(discretization, phase, (switches[0] + switches[1]) / 2, best[2])
    layer = OutputLayer(linearization, null_modes(linearization))
    change = layer.correction(best[1]).change
    return change if layer.modes is None else layer.modes.removed(change)
