"""Rounding in the matrices and in the source's moments, which both solves of the estimate share."""

import pytest
from sympy import cos, exp, pi, sin

import rbfpde as rp
from problems.calibration.case import manufactured, square
from problems.calibration.table import measure
from rbfpde import x, y


def near_resonance(answer):
    return manufactured(square(), answer, lambda u: (2 + x) * (rp.laplacian(u) + 5.00005 * pi**2 * u))


def test_rounding_in_the_basis_of_triangles_does_not_excite_a_resonance():
    # A triangle fills half of its box, so its basis of order 14 magnifies rounding a billionfold.
    case = near_resonance(sin(3 * x + 1) * exp(y))
    solution = case.problem.solve(tol=1e-9, neighborhoods=[(0.3, 0.3), (0.7, 0.7)], order=14)
    assert case.error(solution) <= solution.error_estimate <= 1e-9


@pytest.mark.slow
def test_refinement_near_a_resonance_meets_a_tight_tolerance():
    case = near_resonance(sin(14 * x + 1) * cos(11 * y) + 1 / (1 + 20 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)))
    solution = case.problem.solve(tol=1e-8, seed=2)
    assert case.error(solution) <= solution.error_estimate <= 1e-8


@pytest.mark.slow
def test_a_steep_indefinite_reaction_meets_a_tight_tolerance():
    solution, error = measure("nist_8_mild", 1e-9)
    assert error <= solution.error_estimate <= 1e-9
