"""Join the parts of a goal's error: the weighted residuals, the quadrature, the local errors and rounding."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.corner_space import CornerSpace
from rbfpde.assembly.expansion import Expansion
from rbfpde.assembly.functionals import Row
from rbfpde.solvers.adapt.setup import Setup
from rbfpde.solvers.estimate.assessment import Assessment
from rbfpde.solvers.estimate.sharp import Sharp, freedoms_of
from rbfpde.solvers.estimate.source_error import missed_moments
from rbfpde.solvers.goals import parameters
from rbfpde.solvers.goals.local import LocalErrors
from rbfpde.solvers.goals.measures import Chain, Measure, Measures
from rbfpde.solvers.goals.seams import seam_error
from rbfpde.solvers.goals.unbounded import Watch
from rbfpde.solvers.goals.value_jumps import Growth, ValueJumps
from rbfpde.solvers.goals.wedges import wedges_of
from rbfpde.solvers.goals.weighted import unseen_error, weighted_error
from rbfpde.solvers.linear.layers import output_layer
from rbfpde.solvers.linear.output_layer import Influence, OutputLayer
from rbfpde.solvers.nonlinear.newton import Iterate
from rbfpde.symbolic.functionals import Extremum, Functional

_ROUNDING = 1e-14
"""The least error, relative to the size of the integrand."""
_GRADED_RULE = 5e-10
"""The same with corner kernels, whose quadrature is only so exact: fluxes balance to about this much."""
_FINER_RULE = 2.0
"""The error of a rule over its difference from a finer one."""


@dataclass(frozen=True)
class Verdict:
    """On a real number."""

    value: float
    error: float
    size: float
    """That of its integrands."""
    indicators: Array
    """(cells,) in proportion to how much each neighborhood should gain."""
    unbounded: bool
    remark: str
    seams: float
    """The part of the error that the facets of a CAD model cause. Refinement only raises it."""


@dataclass(frozen=True)
class _Own:
    """What a functional adds to the error of any goal that holds it."""

    error: float
    by_cell: Array
    size: float
    watch: Watch | None
    seams: float = 0.0
    growth: Growth | None = None
    """That of an integral toward the jumps in the boundary values."""


class Judge:
    """Judges the goals in one round after another. Collective."""

    def __init__(self, setup: Setup, tol: float) -> None:
        self._tol, self._freedoms = tol, freedoms_of(setup.form, setup.owners)
        self._setup, self._wedges = setup, wedges_of(setup)
        self._earlier: dict[Hashable, list[tuple[float, float]]] = {}
        self._watches: dict[Functional, Watch] = {}

    def begin(self, iterate: Iterate, fields: Expansion, assessment: Assessment, measures: Measures) -> None:
        discretization, whole = iterate.layer.linearization.discretization, iterate.coefficients
        residual = replace(iterate.residual, moments=discretization.parted(iterate.residual.moments)[0])
        iterate = replace(iterate, coefficients=discretization.parted(whole)[0], residual=residual)
        self._iterate, self._assessment = iterate, assessment
        self._local = local = LocalErrors(iterate, fields, assessment)
        self._lower: OutputLayer | None = None
        if discretization.ranks.any(isinstance(discretization.space, CornerSpace)):
            # The last corner kernels cancel each other near the corner, so they cannot just be cut off.
            layer = iterate.layer
            self._lower = output_layer(layer.linearization, layer.modes, 2, layer.local_solves)
        self._missed = missed_moments(discretization, 0.0, whole) if discretization.form.dim < 3 else None
        self._jumps = ValueJumps(self._setup, self._wedges, measures.unknowns) if self._wedges else None
        self._own = {
            id(measure): self._of_measure(f, measure, local) for f, measure in measures.measures.items()
        }

    def end(self) -> None:
        """Let go of the round's tables."""
        if self._lower:
            self._lower.release()
        del self._local, self._lower, self._iterate, self._assessment, self._own

    def of(self, key: Hashable, chain: Chain, row: Row, influence: Influence) -> Verdict:
        """``key`` names the number from round to round."""
        iterate, assessment, linearization = (
            self._iterate,
            self._assessment,
            self._iterate.layer.linearization,
        )
        ranks, value = linearization.discretization.ranks, (chain.factor * complex(chain.expression)).real
        earlier = self._earlier.setdefault(key, [])
        changes = [(value - old, total) for old, total in earlier]
        lower = self._lower.influence(row.coefficients) if self._lower else None
        weighted = weighted_error(linearization, iterate.residual, assessment, row, influence, lower, changes)
        earlier.append((value, weighted.total))
        owns = [(abs(weight), self._own[id(measure)]) for measure, weight in chain.weights]
        size = sum(weight * own.size for weight, own in owns)
        unseen = unseen_error(linearization, assessment, influence)
        layers = self._local.in_layers(influence)
        hidden = assessment.junctions * size + np.zeros(len(unseen))
        terms = [
            (weighted.error, weighted.indicators),
            (ranks.norm(unseen), unseen),
            (ranks.norm(hidden), hidden),
        ]
        terms.append((ranks.sum(layers.sum()), layers))
        terms += [(weight * own.error, own.by_cell) for weight, own in owns]
        if self._missed is not None:
            work = np.sum(influence.moments * self._missed, axis=(1, 2))
            terms.append((_FINER_RULE * max(abs(ranks.sum(work.sum())), ranks.norm(work)), abs(work)))
        least = _ROUNDING if self._lower is None else _GRADED_RULE
        algebra = abs(ranks.sum(np.sum(row.coefficients * iterate.remaining.change))) + least * size
        # An adjoint holds for small errors only. About a crude state, a goal is no better than the fields.
        is_crude = (
            not linearization.discretization.form.linear and assessment.estimate > parameters.CRUDE_STATE
        )
        error = float(
            np.linalg.norm([algebra, is_crude and assessment.estimate * size, *(part for part, _ in terms)])
        )
        indicators = sum(part * by_cell / (ranks.sum(by_cell.sum()) or 1.0) for part, by_cell in terms)
        # A solid marks by the sum of the squares, and the goal's error is the plain sum.
        indicators = (
            np.sqrt(indicators) if linearization.discretization.form.dim == 3 else np.asarray(indicators)
        )
        watches = sorted(
            (own.watch for _, own in owns if own.watch and own.watch.suspect), key=lambda w: not w.proven
        )
        remark = watches[0].suspect.verdict(watches[0].proven) if watches and watches[0].suspect else ""
        seams, unbounded = (
            sum(weight * own.seams for weight, own in owns),
            bool(watches and watches[0].proven),
        )
        growths = [(w, own) for measure, w in chain.weights if (own := self._own[id(measure)].growth)]
        if self._jumps and growths and (jump := self._jumps.of_integrals(growths, self._tol * abs(value))):
            unbounded, remark = True, jump.verdict(True)
        return Verdict(value, float(np.hypot(error, seams)), size, indicators, unbounded, remark, seams)

    def _jump_under(self, measure: Measure) -> Sharp | None:
        """The jump in the boundary values that makes a peak or a point value infinite."""
        if not self._jumps:
            return None
        evaluation, negligible = measure.evaluation, self._tol * self._assessment.norm.sizes
        if isinstance(evaluation.functional, Extremum) and measure.support:
            return self._jumps.of_peak(
                evaluation.functional.sign * evaluation.integrand, measure.support, negligible
            )
        point = self._iterate.layer.linearization.discretization.ranks.sum(evaluation.rule.points.sum(axis=0))
        return self._jumps.of_point(evaluation.integrand, point, negligible)

    def _of_measure(self, functional: Functional, measure: Measure, local: LocalErrors) -> _Own:
        discretization, evaluation = self._iterate.layer.linearization.discretization, measure.evaluation
        ranks, weights = discretization.ranks, evaluation.rule.weights
        size = float(ranks.sum(abs(weights) @ abs(evaluation.values(evaluation.integrand))))
        units = []
        for jet, pair in measure.slopes.items():
            unit = self._assessment.norm.sizes[discretization.form.fields.index(jet.base)]
            slope = sum(abs(weights) @ np.nan_to_num(abs(evaluation.values(part))) for part in pair)
            units.append((float(ranks.sum(slope)) * unit, jet.order))
        typical = sum(unit / discretization.inside.size**order for unit, order in units)
        support, divisor = evaluation.rule.support, evaluation.rule.divisor
        if support is not None:
            drift = max(abs(ranks.sum(measure.drift.sum())), ranks.norm(measure.drift))
            error, by_cell = (_FINER_RULE if discretization.form.dim < 3 else 1.0) * drift, abs(measure.drift)
            if support.faces and discretization.form.dim > 1:
                unresolved = local.on_patch(measure)
                error, by_cell = error + ranks.sum(unresolved.sum()), by_cell + unresolved
            growth = self._jumps.growth(evaluation.integrand, support, divisor) if self._jumps else None
            return _Own(error, by_cell, max(size, parameters.LEAST_INTEGRAND * typical), None, growth=growth)
        watch = self._watches.setdefault(functional, Watch(self._freedoms))
        by_cell = local.at_point(measure)
        error = float(ranks.sum(by_cell.sum()))
        if jump := self._jump_under(measure):
            watch.suspect, watch.proven = jump, True
        if watch.proven:
            return _Own(error, by_cell, size, watch)
        if measure.summit is None:
            error = max(error, watch.of_point(discretization, measure, error, self._tol, units))
        else:
            rivals = local.rivals(measure)
            lasting = watch.of_peak(discretization, measure, rivals, self._tol, units)
            error = max(error, rivals.excess, lasting.max())
            by_cell = np.maximum.reduce([by_cell, rivals.indicators, lasting[discretization.share.cells]])
        return _Own(error, by_cell, max(size, typical), watch, size * seam_error(discretization, measure))
