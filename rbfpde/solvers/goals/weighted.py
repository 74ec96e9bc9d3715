"""The error of a goal from the residuals, weighted by its adjoint z.

The error is the residual rows tested with z. The part of z that the space holds tests them to zero, so the
rest decides. That rest is taken to be the top two degrees of z, times the rate at which the degrees decay.
Each neighborhood's products are summed by magnitude, which gives an indicator that no sign can hide.

How much of the indicators' sum is error depends on how the signs fall. So it is calibrated by the goal's
change from a worse solution whose sum is known too: the solve two orders lower, or earlier rounds. The method
is that of dual-weighted residuals, by Becker and Rannacher.
"""

from dataclasses import dataclass

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.batches import run_sums
from rbfpde.assembly.corner_space import CornerSpace
from rbfpde.assembly.discretization import Discretization, Residual
from rbfpde.assembly.functionals import Row
from rbfpde.assembly.linearization import Linearization
from rbfpde.assembly.magnitudes import strengths
from rbfpde.assembly.space import Space
from rbfpde.assembly.transposed import tested_transposed
from rbfpde.solvers.estimate.assessment import Assessment, degrees_in
from rbfpde.solvers.estimate.corners import Corner
from rbfpde.solvers.goals import parameters
from rbfpde.solvers.linear.output_layer import Influence


@dataclass(frozen=True)
class Weighted:
    error: float
    indicators: Array
    """(cells,) in the units of the goal."""
    total: float


def weighted_error(
    linearization: Linearization,
    residual: Residual,
    assessment: Assessment,
    row: Row,
    influence: Influence,
    lower: Influence | None,
    earlier: list[tuple[float, float]],
) -> Weighted:
    """``earlier`` has, for each round before, the goal's change since then and that round's total.

    The adjoint two orders ``lower`` takes the place of the lower degrees, if it is given.
    """
    ranks = linearization.discretization.ranks
    weights = _Weights(linearization, assessment, influence, lower)
    indicators = weights.indicators(residual, True)
    total = float(ranks.sum(indicators.sum()))
    if assessment.lower is not None:
        difference, lower_residual = assessment.lower
        change = ranks.sum(np.sum(row.coefficients * difference)).real
        guess = _left(change, total, float(ranks.sum(weights.indicators(lower_residual, False).sum())))
    else:
        guess = _by_rounds(earlier, total)
    dim = linearization.discretization.form.dim
    scattered = max(
        parameters.SCATTERED_PART[dim - 1] * ranks.norm(indicators), parameters.SUMMED_PART[dim - 1] * total
    )
    return Weighted(max(scattered, parameters.GOAL_MARGIN[dim - 1] * guess), indicators, total)


def unseen_error(linearization: Linearization, assessment: Assessment, influence: Influence) -> Array:
    """(cells,) the goal's error from inexact quadrature of the data, which acts as a spurious source."""
    discretization, space = linearization.discretization, linearization.discretization.space
    waves = np.full(space.centers.shape, np.pi / discretization.inside.size)
    stiffness = strengths(discretization, linearization.coefficients, waves) @ assessment.norm.sizes
    felt = np.sum(stiffness * abs(influence.moments[:, :, 0]), axis=1) / space.volumes
    return assessment.unseen * discretization.volume * felt


def rougher_side(discretization: Discretization, assessment: Assessment) -> Array:
    """(facet points,) the part of the mismatch that is due to a point's own side; half on the boundary."""
    both = assessment.defects + discretization.share.across(assessment.defects)
    return np.divide(assessment.defects, both, out=np.full(len(both), 0.5), where=both > 0)


def _left(change: float, total: float, worse: float) -> float:
    """The error that is left after this ``change`` from a solution whose total was ``worse``."""
    return abs(change) * min(total / max(worse - total, 1e-300), parameters.MOST_LEFT)


def _by_rounds(earlier: list[tuple[float, float]], total: float) -> float:
    guesses = []
    for change, worse in reversed(earlier):
        if worse >= parameters.UNLIKE_ROUNDS[0] * total:
            guesses.append(_left(change, total, worse))
        if worse >= parameters.UNLIKE_ROUNDS[1] * total:
            break
    return float(np.sqrt(np.mean(np.square(guesses or [_left(c, 1, 0) for c, _ in earlier[-1:]] or 0.0))))


class _Weights:
    """The magnitudes with which the top degrees of an adjoint weigh the rows."""

    def __init__(
        self,
        linearization: Linearization,
        assessment: Assessment,
        influence: Influence,
        lower: Influence | None,
    ) -> None:
        discretization = self._discretization = linearization.discretization
        space, test = discretization.space, influence.test
        degrees = degrees_in(linearization)
        bands = np.where(degrees > 0, (space.orders[:, None, None] - degrees) // 2, -1)

        def sizes(array: Array, band: int) -> Array:
            return np.linalg.norm(array * (bands == band), axis=2)

        if linearization.equation_weights is not None:
            # Least squares is not orthogonal to the adjoint's lower degrees, so all of it counts.
            self._on_facets, self._decay = abs(influence.mismatch), np.ones(len(space))
            self._inside = np.linalg.norm(influence.moments, axis=2)
        else:
            orders, drops = np.maximum(space.orders - 2, 1), discretization.form.drops
            top = test - (space.truncated(test, orders, drops) if lower is None else lower.test)
            if lower is not None and influence.scalars is not None:
                # The lower solve's scalars rescale its whole adjoint. That is no error of the goal.
                products = [np.vdot(test, space.volumes[:, None, None] * own) for own in (top, test)]
                along, whole = discretization.ranks.sum(np.array(products))
                top = top - test * along / (whole or 1.0)
            self._on_facets = abs(tested_transposed(linearization, top)[1])
            leading = np.array(discretization.form.drops) == 0
            own, below = (np.linalg.norm(sizes(test, band)[:, leading], axis=1) for band in (0, 1))
            self._decay = np.minimum(np.maximum(_ratio(own, below), assessment.decay), 1)
            # The local solutions lack the adjoint's response to its own source. The moments' weights show it.
            first, second, third = (sizes(influence.moments, band) for band in range(3))
            self._inside = np.maximum(first, second * np.minimum(_ratio(second, third), 1))
        self._lasting = _within_the_poles(space, assessment.corners)
        self._rougher = rougher_side(discretization, assessment)

    def indicators(self, residual: Residual, decayed: bool) -> Array:
        """(cells,) Half of a face goes to the side whose adjoint weighs it, and half to the rougher side."""
        discretization, space = self._discretization, self._discretization.space
        products = np.sum(self._on_facets * abs(residual.mismatch), axis=1)
        products *= np.maximum(self._decay[space.facets.cells], self._lasting) if decayed else 1
        products = (products + self._rougher * (products + discretization.share.across(products))) / 2
        if discretization.moments:
            sizes = np.linalg.norm(residual.moments, axis=2)
        else:
            sizes = np.sqrt(
                run_sums(abs(residual.pointwise) ** 2 * space.shares[:, None], space.inside.offsets)
            )
        inside = np.sum(self._inside * sizes, axis=1) * (self._decay if decayed else 1)
        return run_sums(products, space.facets.offsets) + inside


def _within_the_poles(space: Space, corners: list[Corner]) -> Array:
    """(facet points,) about 1 where a singular corner is nearer than the poles of its kernels, and 0 far off.

    No degree resolves the solution or the adjoint there, so the error does not decay with the degrees.
    """
    shares = np.zeros(len(space.facets.points))
    enrichments = space.enrichments if isinstance(space, CornerSpace) else {}
    for corner in corners:
        if corner.exponent < 1 and corner.cell in enrichments:
            rows = slice(*space.facets.offsets[corner.cell : corner.cell + 2])
            distances = np.linalg.norm(space.facets.points[rows] - corner.point, axis=1)
            for point, nearest, _ in enrichments[corner.cell].foci:
                if (point == corner.point).all():
                    shares[rows] = np.maximum(shares[rows], nearest / (distances + nearest))
    return shares


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
