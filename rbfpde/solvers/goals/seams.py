"""The error of a stress or a flux at a point of a CAD model's curved face, where flat facets meet.

Facets of width L that meet at the angle a make the stress along the face ripple. At the distance s from a
seam it changes by the part (2 a / pi) log(L / s). Neighborhoods much larger than the facets do not see that
ripple, and give the stress of the smooth face. Finer ones converge to that of the facets instead.
"""

import numpy as np

from rbfpde.assembly.discretization import Discretization
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import MOST_FACETS, facet_width_near, shape_error_of
from rbfpde.solvers.goals.measures import Measure
from rbfpde.solvers.goals.unbounded import order_of

_MARGIN = 2.0


def seam_error(discretization: Discretization, measure: Measure) -> float:
    """The part of a point value or a peak that the ripple may account for. Collective."""
    space, ranks, rule = discretization.space, discretization.ranks, measure.evaluation.rule
    facets = shape_error_of(discretization.domain)[1]
    if not facets or not order_of(discretization, measure):
        return 0.0
    width = facet_width_near(discretization.domain, ranks.sum(rule.points.sum(axis=0)))
    # A slab along the face resolves no seam, but a needle along the seam does.
    details = np.median(space.half_widths[rule.cells], axis=1) / space.orders[rule.cells]
    # A ripple takes two details to a facet. Below that, what shows of it fades quickly.
    return float(_MARGIN * 4 / facets * np.log(np.hypot(1, width / (2 * ranks.sum(details.sum())))))


def seam_remark(domain: Domain) -> str:
    facets = shape_error_of(domain)[1]
    cure = f"Read the part with facets_per_turn={MOST_FACETS}" if facets < MOST_FACETS else "Raise tol"
    return (
        f"a goal lies on a curved face, which is made of {facets} flat facets to a turn, and further "
        f"refinement would only find the stress or flux at their seams. {cure}"
    )
