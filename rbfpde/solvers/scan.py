"""A search for parts of the data that fall between the quadrature points."""

import numpy as np

from rbfpde.assembly.discretization import Discretization, NotFinite, place_text, sites_in
from rbfpde.assembly.batches import run_sums
from rbfpde.solvers.hazards import Spot
from rbfpde.solvers.seeds import sample
from rbfpde.solvers.setup import Setup

SCAN_POINTS = {1: 20_000, 2: 100_000, 3: 200_000}


class Scan:
    """The equations' data on a dense sample, to compare with what a space sees of them."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        domain = setup.domain
        self._points, cells = sample(domain, setup.partition, SCAN_POINTS[domain.dim], 2)
        self._spacing = (domain.measure / len(cells)) ** (1 / domain.dim)
        sites = sites_in(domain, self._points, setup.partition.regions[cells])
        self._values = np.column_stack([setup.probe.at(sites, part) for part in setup.hazards.opaque])
        if not (finite := np.isfinite(self._values)).all():
            row, column = np.argwhere(~finite)[0]
            raise NotFinite(f"{setup.hazards.opaque[column]} is NaN or infinite at {place_text(self._points[row])}.")

    def missed(self, discretization: Discretization) -> list[Spot]:
        """The worst point of each neighborhood whose fit of the data is far worse there than at its own points."""
        space, probe = discretization.space, self._setup.probe
        own = np.column_stack([probe.at(discretization.inside, part) for part in self._setup.hazards.opaque])
        fit = space.project(own)
        seen = np.sqrt(run_sums(abs(own - space.inner_values(fit)[:, 0]) ** 2 * space.shares[:, None], space.inside.offsets))
        cells = space.partition.locate(self._points)
        points, values, cells = self._points[cells >= 0], self._values[cells >= 0], cells[cells >= 0]
        defects = abs(values - space.expansion(fit).evaluate(cells, points, space.alphas[:1])[:, 0])
        excess = (defects / (300 * seen[cells] + 1e-9 * abs(values).mean(axis=0) + 1e-300)).max(axis=1)
        excess[space.half_widths[cells].max(axis=1) < 2 * space.orders[cells] * self._spacing] = 0
        worst = np.argsort(-excess)[: np.count_nonzero(excess > 1)]
        return [Spot(points[row], self._spacing) for row in worst[np.unique(cells[worst], return_index=True)[1]][:16]]
