"""The values of the goals on one discrete solution, and their derivatives by the chain rule.

A goal is a function of functionals, and a functional's integrand may hold other functionals. Each enters the
expression round it as a ``Parameter``, so that one kind of derivative serves for all.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from rbfpde.arrays import Array, Indices
from rbfpde.assembly.axis import near_axis, regular_near_axis
from rbfpde.assembly.border import Bordered, local_part
from rbfpde.assembly.discretization import Discretization, State, sites_in
from rbfpde.assembly.expansion import Expansion
from rbfpde.assembly.extrema import Summit, summit_of
from rbfpde.assembly.functional_rules import point_rule, rule_of
from rbfpde.assembly.functionals import DiscreteFunctional, Evaluation, Row
from rbfpde.assembly.supports import Support, no_boundary, support_of
from rbfpde.assembly.traces import Lifting, lifting_of
from rbfpde.errors import ProblemError
from rbfpde.solvers.linear.output_layer import Influence
from rbfpde.solvers.nonlinear.newton import Iterate
from rbfpde.symbolic.calculus import REAL, derivative
from rbfpde.symbolic.evaluation import Evaluator
from rbfpde.symbolic.fields import Field, Jet, Normal, jets_in
from rbfpde.symbolic.functionals import Extremum, Functional, PointValue, heights_of
from rbfpde.symbolic.sensitivity import Parameter, by_parameter, conjugate, wirtinger


@dataclass
class Measure:
    """One functional on the solution."""

    evaluation: Evaluation
    value: complex
    parts: tuple[Parameter, ...]
    """They stand for the real part of the value and, if it is complex, for the imaginary part."""
    drift: Array
    """(cells,) the change of the value with another quadrature."""
    lifting: Lifting | None
    summit: Summit | None = None
    support: Support | None = None
    """Both only for an extremum."""

    @cached_property
    def slopes(self) -> dict[Jet, tuple[sympy.Expr, sympy.Expr]]:
        """The integrand's derivatives by each jet, and by its conjugate."""
        integrand = self.evaluation.integrand
        return {jet: wirtinger(integrand, Field._of(jet)) for jet in jets_in(integrand)}

    @cached_property
    def rows(self) -> tuple[Row, Row | None]:
        """Rows a and b such that the value changes by a . du + conj(b . du)."""
        direct = {jet: p for jet, (p, _) in self.slopes.items()}
        mirrored = {jet: conjugate(q) for jet, (_, q) in self.slopes.items() if q != 0}
        row = self.evaluation.row_of
        return row(direct, self.lifting), row(mirrored, self.lifting) if mirrored else None

    def by(self, parameter: Parameter) -> complex:
        """The derivative with the fields held fixed."""
        evaluation, functional = self.evaluation, self.evaluation.functional
        slope = by_parameter(evaluation.integrand, parameter)
        for axis, coordinate in enumerate(functional.point if isinstance(functional, PointValue) else ()):
            if coordinate.has(parameter):
                slope += by_parameter(coordinate, parameter) * derivative(evaluation.integrand, REAL[axis])
        return 0 if slope == 0 else evaluation.value(slope)


@dataclass(frozen=True)
class Chain:
    """The derivatives of a real number R that is made of measures: dR = Re sum(weight * d value)."""

    expression: sympy.Expr
    factor: complex
    """R is the real part of the expression times this."""
    weights: list[tuple[Measure, complex]]
    equations: tuple[tuple[sympy.Expr, complex], ...] = ()
    """The scalar equations of a coupled problem, each with its weight in the adjoint."""

    def by(self, parameter: Parameter) -> float:
        """The derivative with the fields held fixed."""
        total = self.factor * complex(by_parameter(self.expression, parameter))
        total += sum(weight * complex(by_parameter(own, parameter)) for own, weight in self.equations)
        return float(np.real(total + sum(weight * measure.by(parameter) for measure, weight in self.weights)))

    def row(self, is_complex: bool, shape: tuple[int, ...]) -> Row:
        """dR = Re(row . du)"""
        terms = [
            (factor, row)
            for measure, weight in self.weights
            for factor, row in zip((weight, np.conj(weight)), measure.rows, strict=True)
            if row is not None
        ]
        coefficients = sum((factor * row.coefficients for factor, row in terms), np.zeros(shape))
        direct = [factor * row.mismatch for factor, row in terms if row.mismatch is not None]
        parts = (coefficients, np.sum(direct, axis=0)) if direct else (coefficients,)
        return Row(*(part if is_complex else part.real for part in parts))


class Measures:
    """``functionals`` come from the inside out. ``precision`` is that of a search for a peak. Collective."""

    def __init__(
        self, iterate: Iterate, fields: Expansion, functionals: list[Functional], precision: float
    ) -> None:
        self._whole = iterate.layer.linearization
        linearization, self._state = local_part(self._whole, State((iterate.coefficients,)))
        self._discretization, self._fields, self._precision = linearization.discretization, fields, precision
        self._lifting = lifting_of(linearization)
        self._traces = self._lifting.traces(iterate.residual.mismatch) if self._lifting else None
        self.measures: dict[Functional, Measure] = {}
        self.unknowns = self._state.scalars
        self._scalars = {jet: self._parts(jet.name, complex(own)) for jet, own in self._state.scalars.items()}
        self._numbers = {Field._of(jet): _number(parts) for jet, parts in self._scalars.items()}
        quantities = self._whole.discretization.quantities if isinstance(self._whole, Bordered) else []
        self._quantities = [quantity.functional.functional for quantity in quantities]
        for functional in dict.fromkeys([*functionals, *self._quantities]):
            measure = self.measures[functional] = self._measure(functional)
            self._numbers[functional] = _number(measure.parts)

    def value(self, expression: sympy.Expr) -> complex:
        return complex(expression.xreplace(self._numbers))

    def chain(self, expression: sympy.Expr, factor: complex) -> Chain:
        """The real part of ``factor * expression``, differentiated from the outside in."""
        chain = Chain(expression.xreplace(self._numbers), factor, [])
        for functional in reversed(self.measures):
            if expression.has(functional):
                measure = self.measures[functional]
                chain.weights.append((measure, _weight(chain, measure.parts)))
        return chain

    def row(self, chain: Chain, is_complex: bool) -> Row:
        """The chain's derivative by the fields and by the scalars, if there are any."""
        whole, discretization = self._whole, self._discretization
        row = chain.row(is_complex, self._state.coefficients[0].shape)
        if not isinstance(whole, Bordered):
            return row
        weights = np.array([_weight(chain, parts) for parts in self._scalars.values()])
        for j, column in whole.columns.items() if row.mismatch is not None else ():
            weights[j] += discretization.ranks.sum(np.sum(row.mismatch * column.mismatch))
        joined = whole.discretization.joined(row.coefficients, weights if is_complex else weights.real)
        joined[:, -len(weights) :, 0] *= discretization.space.volumes[:, None] / discretization.volume
        return replace(row, coefficients=joined)

    def coupled(self, chain: Chain, influence: Influence) -> Chain:
        """The chain with the scalar rows added, as the adjoint weighs them. Their quantities err too."""
        if (coupling := self._discretization.form.coupling) is None or influence.scalars is None:
            return chain
        first, second = np.split(influence.scalars, [len(self._quantities)])
        more = zip(map(self.measures.__getitem__, self._quantities), -first, strict=True)
        equations = zip((own.xreplace(self._numbers) for own in coupling.equations), second, strict=True)
        return replace(chain, weights=[*chain.weights, *more], equations=tuple(equations))

    def _parts(self, name: str, value: complex) -> tuple[Parameter, ...]:
        is_complex = bool(value.imag) or np.iscomplexobj(self._fields.coefficients)
        return (Parameter(f"real {name}", value.real), Parameter(f"imaginary {name}", value.imag))[
            : 1 + is_complex
        ]

    def _measure(self, given: Functional) -> Measure:
        discretization, functional = self._discretization, given.of(given.integrand.xreplace(self._numbers))
        summit = support = rule = None
        if isinstance(functional, Extremum):
            summit, support = self._search(functional)
            rule = point_rule(discretization, summit.point, summit.cell, summit.normal)
        discrete = DiscreteFunctional(discretization, functional, rule)
        evaluation, drift = discrete.at(self._state, self._traces), np.zeros(len(discretization.space))
        if discrete.rule.support is not None:
            evaluation.require_finite()
        if not discrete.rule.exact:
            other = DiscreteFunctional(
                discretization, functional, rule_of(discretization, functional, discrete.rule)
            )
            drift = np.nan_to_num(other.at(self._state).by_cell() - discrete.at(self._state).by_cell())
        value = complex(evaluation.value())
        if np.isnan(value):
            raise ProblemError(f"The expression in {given} is NaN at its point.")
        parts = self._parts(f"quantity {len(self.measures)}", value)
        return Measure(evaluation, value, parts, drift, self._lifting, summit, support)

    def _search(self, extremum: Extremum) -> tuple[Summit, Support]:
        """Each rank searches the whole domain."""
        discretization, domain = self._discretization, self._discretization.domain
        support = support_of(
            domain, discretization.share.partition, extremum.on, extremum.integrand.has(Normal)
        )
        support = support.fitted(discretization.inside.size)
        if support.faces and not len(support.chosen()):
            raise no_boundary(extremum.on, domain)

        def height(cells: Indices, points: Array, normals: Array | None) -> Array:
            evaluator = evaluator_at(discretization, self._fields, extremum.integrand, cells, points, normals)
            values, names = evaluator.array(extremum.integrand), discretization.form.fields
            if near := near_axis(
                extremum.integrand, names, self._fields, cells, points, discretization.inside.size
            ):
                regular = regular_near_axis(extremum.integrand, near.powers, discretization.inside.size)
                places = near.cells, points[near.rows], None if normals is None else normals[near.rows]
                values = values.copy()
                values[near.rows] = evaluator_at(discretization, self._fields, regular, *places).array(
                    regular
                )
            return heights_of(extremum, values)

        summit = summit_of(support, discretization.share.orders, height, self._precision)
        return discretization.ranks.first(summit), support


def _number(parts: tuple[Parameter, ...]) -> sympy.Expr:
    return sympy.Add(*(a * b for a, b in zip(parts, (1, sympy.I), strict=False)))


def _weight(chain: Chain, parts: tuple[Parameter, ...]) -> complex:
    """The factor w in dR = Re(w d number), for the number that has these ``parts``."""
    slopes = np.nan_to_num([chain.by(part) for part in parts])
    return complex(slopes @ np.array([1, -1j])[: len(slopes)])


def evaluator_at(
    discretization: Discretization,
    fields: Expansion,
    expression: sympy.Expr,
    cells: Indices,
    points: Array,
    normals: Array | None,
) -> Evaluator:
    """For the jets of an expression, at points of the ``cells`` of the whole partition."""
    alphas, names = sorted({jet.alpha for jet in jets_in(expression)}), discretization.form.fields
    table = fields.evaluate(cells, points, alphas) if alphas else np.empty(0)
    regions = discretization.share.partition.regions[cells]
    sites = sites_in(discretization.domain, points, regions, normals=normals)
    return Evaluator(sites, lambda jet: table[:, alphas.index(jet.alpha), names.index(jet.base)])
