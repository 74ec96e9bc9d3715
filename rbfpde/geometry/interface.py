"""The internal interface of geometry: all that the layers below it may ask of a domain.

A Domain's attributes without an underscore are a promise to users, so what only the package needs is
private there and is reached through these functions. Neighborhoods and quadrature are reached through the
``Partition`` that ``root_partition`` returns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.partition import Partition, Selector


def bounds_of(domain: Domain) -> Array:
    """(2, d) the lowest and the highest corner of a box round the domain."""
    return domain._bounds


def extent_of(domain: Domain) -> float:
    """The longest side of that box."""
    return float(np.ptp(domain._bounds, axis=0).max())


def rounding_of(domain: Domain) -> float:
    """The gap between adjacent floating-point numbers at the domain's largest coordinate."""
    return float(np.spacing(abs(domain._bounds).max()))


def rough_measure_of(domain: Domain) -> float:
    """The length, area or volume that neighborhoods fill, to a few percent, from which to take spacings.

    For a body of revolution it is the area of the section.
    """
    return domain._rough_measure


def is_revolved(domain: Domain) -> bool:
    """Whether it is a body of revolution. The rules of its partitions then integrate over the body."""
    return domain._revolved


MOST_FACETS = 1024
"""The most facets to a turn with which a CAD model can be read."""


def shape_error_of(domain: Domain) -> tuple[float, int]:
    """The relative error that the facets of a CAD model cause in a solution, and their number in a turn."""
    return domain._shape_error


def onto_facets(domain: Domain, points: Array) -> Array:
    """For points (n, d) on a CAD model's curved faces, the nearest points of its facets. Others give NaN."""
    return domain._onto_facets(points)


def facet_width_near(domain: Domain, point: Array) -> float:
    """The width of a CAD model's facets that lie within that distance of the point (d,); else 0."""
    return domain._facet_width_near(point)


def boundaries_near(domain: Domain, points: Array) -> Indices:
    """For each point (n, d), the position in ``boundary_names`` of what ``boundary_at`` gives."""
    return domain._boundary_numbers(points)


def boundary_mesh(domain: Domain) -> tuple[Array, Indices, Indices]:
    """The named boundary as points (n, d), simplices (m, d), and their positions in ``boundary_names``."""
    return domain._boundary_mesh()


def root_partition(
    domain: Domain, selectors: Sequence[Selector] = (), periodic: Sequence[tuple[str, str]] = ()
) -> Partition:
    """One cell for each connected piece of each material. Split each before taking rules on it.

    The boundary is cut where a selector changes. Each ``periodic`` pair of boundaries becomes inner faces.
    """
    return domain._partition(selectors, periodic) if selectors or periodic else domain._plain_partition


def domain_record(domain: Domain) -> dict[str, Any]:
    """The explicit geometry as nested JSON values and arrays, for saving."""
    return domain._record()
