"""The error bar of a goal counts the detail at a singular corner that its kernels leave out."""

import pytest

import rbfpde as rp
from rbfpde import Eq, dn


@pytest.mark.parametrize("quarter", [(1 + 0.3j, 1 + 1j), (1, 2 + 2j)], ids=["square", "star"])
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_the_conductance_of_a_plate_lies_within_its_bar(quarter, tol):
    """A quarter turn swaps the electrodes with the insulated sides, so the conductance is exactly 1."""
    corners = [point * 1j**turn for turn in range(4) for point in quarter]
    names = [name for name in ("in", "side", "out", "side") for _ in quarter]
    plate = rp.Polygon([(corner.real, corner.imag) for corner in corners], names)
    u = rp.Field("u", plate)
    problem = rp.Problem(
        plate, Eq(rp.laplacian(u), 0), {"in": Eq(u, 1), "out": Eq(u, 0), "side": Eq(dn(u), 0)}
    )
    goal = problem.solve(tol=tol, goals={"current": rp.integral(dn(u), on="in")}).goals["current"]
    assert goal.converged and abs(goal.value - 1) < goal.error
