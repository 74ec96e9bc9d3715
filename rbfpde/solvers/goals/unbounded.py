"""Tell a peak that does not exist from one that is not resolved yet.

At a singular place the solution looks alike at every scale, so the values and their local errors both grow as
the neighborhoods shrink. At any other place the errors fall. A peak is never accepted while a singular place
of its support shows an error, however low the values there still are.
"""

from dataclasses import dataclass, replace

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.discretization import Discretization
from rbfpde.assembly.loads import boundary_point
from rbfpde.assembly.supports import cells_near
from rbfpde.solvers.adapt.parameters import ROUNDING
from rbfpde.solvers.estimate.sharp import Sharp, sharp_at, sharp_edge_in, sharp_places, touches
from rbfpde.solvers.goals import parameters
from rbfpde.solvers.goals.local import Rivals
from rbfpde.solvers.goals.measures import Measure

_LOAD = "the concentrated load"
_PROBED = 4
"""In a solid, curved edges are looked for in so many of the neighborhoods with the largest errors."""
Units = list[tuple[float, int]]
"""For each derivative in a quantity, its factor there times the size of its field, and its order."""


@dataclass(frozen=True)
class _Sighting:
    height: float
    error: float
    length: float
    units: Units

    @property
    def rounding(self) -> float:
        """By how much rounding may change the height. A derivative over a short length magnifies it."""
        return ROUNDING * sum(unit / self.length**order for unit, order in self.units)


class Watch:
    """Follows one point value or peak through the rounds."""

    def __init__(self, freedoms: Array) -> None:
        self._freedoms = freedoms
        self._at_sharp: list[_Sighting] = []
        self._anywhere: list[_Sighting] = []
        self._sinks: set[tuple[float, ...]] = set()
        """The concentrated loads toward which the values have turned out to fall."""
        self.suspect: Sharp | None = None
        """The singular place that showed the largest error in the last round."""
        self.proven = False

    def of_peak(
        self, discretization: Discretization, measure: Measure, rivals: Rivals, tol: float, units: Units
    ) -> Array:
        """(all cells,) the errors at singular places, which refinement must remove or prove to be lasting."""
        summit, errors = measure.summit, np.zeros(len(rivals.errors))
        assert summit is not None and measure.support is not None
        # Toward a place where the values fall without limit, a maximum is safe.
        open_ = (summit.tops > 0) & (rivals.errors > parameters.NEGLIGIBLE_CORNER * tol * abs(summit.height))
        places = [(cell, sharp) for cell, sharp in self._places(discretization, measure) if open_[cell]]
        whole, support = discretization.share.partition, measure.support
        found = {
            cell: sharp for cell, sharp in places if touches(support, sharp.point, discretization.inside.size)
        }
        if discretization.form.dim == 3 and order_of(discretization, measure):
            for cell in np.argsort(-rivals.errors * open_)[: min(_PROBED, open_.sum())].tolist():
                arguments = whole, self._freedoms, _is_vector(discretization), cell, summit.points[cell]
                if cell not in found and (sharp := sharp_edge_in(*arguments, support)):
                    found[cell] = sharp
        self.suspect = None
        if found:
            cells = np.array(list(found))
            cell = int(cells[np.argmax(summit.tops[cells])])
            self._note(
                found[cell], _Sighting(summit.tops[cell], rivals.errors[cell], rivals.lengths[cell], units)
            )
            errors[cells] = rivals.errors[cells]
            errors *= max(1, 2 * tol * abs(summit.height) / errors.max())
        sighting = _Sighting(summit.height, rivals.errors[summit.cell], rivals.lengths[summit.cell], units)
        self._note_anywhere(discretization, summit.point, sighting)
        return errors

    def of_point(
        self, discretization: Discretization, measure: Measure, error: float, tol: float, units: Units
    ) -> float:
        """The same for a value at a point, whose local error is ``error``."""
        space, ranks, rule = discretization.space, discretization.ranks, measure.evaluation.rule
        point, size = ranks.sum(rule.points.sum(axis=0)), discretization.inside.size
        self.suspect, height = None, abs(measure.value)
        if not error > parameters.NEGLIGIBLE_CORNER * tol * height:
            return 0.0
        own = np.isin(space.facets.cells, rule.cells)
        lengths = discretization.depths[own] / space.orders[space.facets.cells[own]]
        sighting = _Sighting(height, error, -ranks.max(-lengths.min(initial=size)), units)
        places = [sharp for _, sharp in self._places(discretization, measure)]
        if space.dim == 3 and order_of(discretization, measure):
            cell = int(ranks.sum(discretization.share.cells[rule.cells].sum()))
            places += filter(
                None,
                [
                    sharp_at(
                        discretization.share.partition,
                        self._freedoms,
                        _is_vector(discretization),
                        cell,
                        point,
                    )
                ],
            )
        for sharp in [sharp for sharp in places if np.linalg.norm(sharp.point - point) < 1e-7 * size][:1]:
            self._note(sharp, sighting)
        self._note_anywhere(discretization, point, sighting)
        return 2 * tol * height if self.suspect else 0.0

    def _note(self, sharp: Sharp, now: _Sighting) -> None:
        self.suspect = sharp
        self.proven = any(_grown(old, now, parameters.SHRINKAGE_AT_CORNER) for old in self._at_sharp)
        if sharp.what == _LOAD and any(_fallen(old, now) for old in self._at_sharp):
            self._sinks.add(tuple(sharp.point))
        self._at_sharp.append(now)

    def _note_anywhere(self, discretization: Discretization, point: Array, now: _Sighting) -> None:
        """Other singular places, as in the data, look like thin layers until the neighborhoods are tiny."""
        tiny = now.length < parameters.THINNEST_LAYER * discretization.inside.size
        least = replace(now, height=now.height - now.rounding)
        if (
            not self.proven
            and tiny
            and any(_grown(old, least, parameters.SHRINKAGE_ELSEWHERE) for old in self._anywhere[-3:])
        ):
            self.suspect, self.proven = Sharp(point, "a singular point"), True
        self._anywhere.append(now)

    def _places(self, discretization: Discretization, measure: Measure) -> list[tuple[int, Sharp]]:
        """Where the measure's integrand is unbounded, with the neighborhood in the whole partition."""
        form, whole = discretization.form, discretization.share.partition
        order = order_of(discretization, measure)
        if form.dim == 1 or order < form.equations.order() - form.dim:
            return []
        points = [delta.point for delta in form.deltas if len(delta.offsets) == form.dim]
        for rows, deltas in zip(discretization.claimed, form.boundary_deltas, strict=True):
            points += [boundary_point(discretization, delta, rows)[0] for delta in deltas]
        points = [point for point in points if tuple(point) not in self._sinks]
        cells = cells_near(whole, np.array(points)).tolist()
        found = [(cell, Sharp(point, _LOAD)) for cell, point in zip(cells, points, strict=True)]
        if order >= form.equations.order() // 2 > 0:
            found += sharp_places(whole, self._freedoms, _is_vector(discretization))
        return found


def _grown(old: _Sighting, now: _Sighting, shrinkage: float) -> bool:
    return bool(
        old.length >= shrinkage * now.length
        and now.height > old.height + parameters.LEAST_GROWTH * abs(old.height)
        and now.error > parameters.LASTING_ERROR * old.error
    )


def _fallen(old: _Sighting, now: _Sighting) -> bool:
    return bool(
        old.length >= parameters.SHRINKAGE_AT_CORNER * now.length and now.height < old.height - now.error
    )


def order_of(discretization: Discretization, measure: Measure) -> int:
    """The highest order of the integrand's derivatives. A pressure counts as a first derivative."""
    form = discretization.form
    return max((jet.order + form.drops[form.fields.index(jet.base)] for jet in measure.slopes), default=0)


def _is_vector(discretization: Discretization) -> bool:
    return any(field.component >= 0 for field in discretization.form.fields)
