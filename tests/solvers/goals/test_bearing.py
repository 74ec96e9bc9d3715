"""A smooth problem whose error indicators do not cancel."""

import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde import Eq, div, grad, x


@pytest.mark.slow
@pytest.mark.parametrize(("tol", "with_peak"), [(1e-6, True), (1e-9, False)])
def test_the_load_of_a_journal_bearing_has_an_honest_error(tol, with_peak):
    """Reynolds' equation for a full film. The known load is that of a Fourier series."""
    radius, viscosity, speed = 0.025, 0.03, 314.16
    film = rp.Rectangle((0, 0), (2 * np.pi * radius, 0.05))
    p, gap = rp.Field("p", film), 50e-6 * (1 + 0.6 * sympy.cos(x / radius))
    equation = Eq(div(gap**3 / (12 * viscosity) * grad(p)), speed * radius / 2 * gap.diff(x))
    problem = rp.Problem(film, equation, {"*": Eq(p, 0)}, periodic=[("left", "right")])
    goals = {"load": rp.integral(p * sympy.sin(x / radius))} | ({"peak": rp.maximum(p)} if with_peak else {})
    load = problem.solve(tol=tol, goals=goals).goals["load"]
    assert abs(load.value - 11406.0796119) < 3 * load.error
