import numpy as np
import pytest


@pytest.fixture
def largest_error():
    """The largest magnitude of an expression at random points of the solution's domain."""

    def measure(solution, difference):
        low, high = solution.domain._bounds
        points = np.random.default_rng(0).uniform(low, high, (1500, len(low)))
        return abs(solution(points[solution.domain.contains(points)], difference)).max()

    return measure
