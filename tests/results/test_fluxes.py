"""Fluxes and tractions balance the load at any resolution."""

import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde import x, y, z
from rbfpde.mechanics import stress

ELL = rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], name="wall")
T = rp.Field("T", ELL)


@pytest.fixture(scope="module")
def beam():
    strip = rp.Rectangle((0, 0), (20, 1))
    w, n = rp.VectorField("w", strip), rp.normal(strip)
    sigma = stress(w, 1e4, 0.3, "strain")
    boundary = {"left": rp.Eq(w, 0), "right": rp.Eq(sigma * n, (0, -1)), "*": rp.Eq(sigma * n, 0)}
    return rp.Problem(strip, rp.Eq(rp.div(sigma), 0), boundary).solve(tol=1e-3), sigma, sigma * n


def test_the_reaction_of_a_beam_is_its_load(beam):
    solution, sigma, traction = beam
    assert solution.integrate(traction, on="left") == pytest.approx([0, 1], abs=1e-7)
    assert solution.integrate(-5 * sigma[0, 1], on=x < 1e-9) == pytest.approx(5, abs=1e-6)
    moment = x * traction[1] - y * traction[0]
    assert solution.value(rp.integral(moment, on="left")) == pytest.approx(20, abs=1e-6)
    assert solution.integrate(traction, on="top") == pytest.approx([0, 0], abs=1e-7)


def test_a_loaded_solution_has_the_same_reaction(beam, tmp_path):
    solution, _, traction = beam
    solution.save(tmp_path / "beam.rbf")
    assert rp.load(tmp_path / "beam.rbf").integrate(traction[1], on="left") == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("k", "sink"),
    [(2, 0), (1 + x * y, 0), (1 + T**2, 0), (2, 3 * T)],
    ids=["plain", "graded", "nonlinear", "sink"],
)
def test_heat_flows_sum_to_the_source(k, sink):
    held = sympy.Eq(y, 0) & (x < 0.7)
    boundary = {held: rp.Eq(T, 0), sympy.Eq(y, 2): rp.Eq(T, 1), "*": rp.Eq(-k * rp.dn(T), 0.5 * T)}
    problem = rp.Problem(ELL, rp.Eq(-rp.div(k * rp.grad(T)) + sink, 1), boundary)
    solution = problem.solve(tol=0.5, neighborhoods=6, order=4)
    assert solution.error_estimate > 1e-3
    cooled, source = ~held & (y < 2), 3 - solution.integrate(sink)
    flows = [solution.integrate(-k * rp.dn(T), on=place) for place in (held, sympy.Eq(y, 2), cooled)]
    assert sum(flows) == pytest.approx(source, abs=1e-6)
    assert solution.integrate(-k * rp.dn(T), on="*") == pytest.approx(source, abs=1e-6)
    if not sympy.sympify(k).has(T):
        assert solution.integrate(0.5 * T, on=cooled) == pytest.approx(flows[2], abs=1e-6)


def test_flow_rates_cancel():
    w, p, n = rp.VectorField("w", ELL), rp.Field("p", ELL), rp.normal(ELL)
    equations = [rp.Eq(rp.laplacian(w), rp.grad(p)), rp.Eq(rp.div(w), 0)]
    inlet, outlet = sympy.Eq(y, 2), sympy.Eq(x, 2)
    boundary = {inlet: rp.Eq(w, (0, -6 * x * (1 - x))), outlet: rp.Eq(rp.dn(w), p * n), "*": rp.Eq(w, 0)}
    solution = rp.Problem(ELL, equations, boundary).solve(tol=0.5, neighborhoods=6, order=4)
    assert solution.integrate(w.dot(n), on=outlet) == pytest.approx(1, abs=1e-9)
    assert solution.integrate(rp.dn(w) - p * n, on="*") == pytest.approx([0, 0], abs=1e-8)


def test_the_square_of_a_residual_is_not_corrected():
    solution = rp.Problem(ELL, rp.Eq(-rp.laplacian(T), 1), {"*": rp.Eq(rp.dn(T), -T)}).solve(
        tol=0.5, neighborhoods=4, order=3
    )
    assert solution.integrate((rp.dn(T) + T) ** 2, on="*") > 1e-6


@pytest.mark.slow
def test_a_solid_carries_its_weight():
    part = rp.Extrusion(ELL, 0, 1)
    w, n = rp.VectorField("w", part), rp.normal(part)
    traction, held = stress(w, 100, 0.3) * n, y > 1.8
    equation = rp.Eq(rp.div(stress(w, 100, 0.3)), (0, 0, 1))
    solution = rp.Problem(part, equation, {held: rp.Eq(w, 0), "*": rp.Eq(traction, 0)}).solve(
        tol=0.5, order=3
    )
    assert solution.integrate(traction, on=held) == pytest.approx([0, 0, 3], abs=1e-7)
    moments = solution.integrate(sympy.Matrix([x, y, z]).cross(traction), on=held)
    assert moments == pytest.approx(np.cross([5 / 6, 5 / 6, 0.5], [0, 0, 3]), abs=1e-7)


def test_a_strict_inequality_keeps_the_flux_at_the_ends_of_an_electrode():
    """By symmetry, the conductance between opposite quarters of a disk is 1."""
    disk = rp.Disk((0, 0), 1)
    v, electrode = rp.Field("v", disk), (rp.x > 0) & (rp.y > 0)
    boundary = {electrode: rp.Eq(v, 1), (rp.x < 0) & (rp.y < 0): rp.Eq(v, 0), "*": rp.Eq(rp.dn(v), 0)}
    solution = rp.Problem(disk, rp.Eq(rp.laplacian(v), 0), boundary).solve(tol=1e-7)
    assert solution.integrate(rp.dn(v), on=electrode) == pytest.approx(1, abs=1e-6)
