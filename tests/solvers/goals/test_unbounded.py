"""A peak that does not exist is never given as a number."""

import numpy as np
import pytest
import sympy

import rbfpde as rp
from rbfpde import x, y, z
from rbfpde.mechanics import stress, von_mises

ELL = rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
u = rp.Field("u", ELL)
slope = rp.grad(u).norm()


def poisson(domain, source=1):
    return rp.Problem(domain, rp.Eq(-rp.laplacian(u), source), {"*": rp.Eq(u, 0)})


def unbounded(problem, goal, message, **settings):
    with pytest.warns(rp.AccuracyWarning, match=f"'peak' is unbounded.*{message}"):
        solution = problem.solve(goals={"peak": goal, **settings.pop("more", {})}, **settings)
    assert (
        not solution.converged
        and np.isinf([solution.goals["peak"].value, solution.goals["peak"].error]).all()
    )
    return solution


def test_a_reentrant_corner_is_named_and_other_goals_go_on(tmp_path):
    more = {"integral": rp.integral(u)}
    solution = unbounded(
        poisson(ELL),
        rp.maximum(slope),
        r"re-entrant corner at \(1, 1\).*fillet.*mean over a patch",
        more=more,
    )
    assert solution.goals["integral"].converged
    assert solution.goals["integral"].value == pytest.approx(0.2140758036, rel=1e-6)
    solution.save(tmp_path / "ell.rbf")
    loaded = rp.load(tmp_path / "ell.rbf")
    assert loaded.goals["peak"].value == np.inf and not loaded.converged
    with pytest.warns(rp.AccuracyWarning, match=r"probably unbounded.*\(1, 1\)"):
        loaded.value(rp.maximum(slope))


@pytest.mark.parametrize("goal", [rp.at((1, 1), slope), rp.minimum(rp.dn(u), on="*")], ids=str)
def test_other_ways_to_ask_for_it(goal):
    unbounded(poisson(ELL), goal, "re-entrant", tol=1e-2)


def test_a_slight_kink_is_unbounded_at_a_loose_tolerance_too():
    kinked = rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 0.9), (0, 1)])
    unbounded(poisson(kinked), rp.maximum(slope), r"\(1, 0.9\)", tol=0.05)


def test_what_is_bounded_beside_a_singular_corner_converges():
    goals = {
        "value": rp.maximum(u),
        "far": rp.maximum(slope, on=sympy.Eq(x, 0)),
        "least": rp.minimum(u.diff(x) ** 2 + 1),
    }
    assert poisson(ELL).solve(tol=1e-3, goals=goals).converged
    answer = sympy.sin(x + 0.4) * sympy.sin(y + 0.7)
    smooth = rp.Problem(ELL, rp.Eq(-rp.laplacian(u), 2 * answer), {"*": rp.Eq(u, answer)})
    assert smooth.solve(tol=1e-4, goals={"peak": rp.maximum(slope)}).converged


def test_a_point_source_has_no_peak_but_a_sink_has():
    square, delta = rp.Rectangle((0, 0), (1, 1)), sympy.DiracDelta(x - 0.3) * sympy.DiracDelta(y - 0.4)
    unbounded(poisson(square, delta), rp.maximum(u), r"concentrated load at \(0.3, 0.4\)", tol=1e-3)
    assert poisson(square, 100 - delta).solve(tol=1e-3, goals={"peak": rp.maximum(u)}).converged


@pytest.mark.slow
def test_a_clamped_corner_counts_even_while_a_hole_has_the_higher_stress():
    plate = rp.Rectangle((0, 0), (6, 2)) - rp.Disk((3, 1), 0.4, name="hole")
    w, n = rp.VectorField("w", plate), rp.normal(plate)
    sigma = stress(w, 1, 0.3, "stress")
    boundary = {"left": rp.Eq(w, 0), "right": rp.Eq(sigma * n, (1, 0)), "*": rp.Eq(sigma * n, 0)}
    more = {"hole": rp.maximum(von_mises(sigma), on="hole")}
    problem = rp.Problem(plate, rp.Eq(rp.div(sigma), 0), boundary)
    solution = unbounded(
        problem, rp.maximum(von_mises(sigma)), "held boundary meets a free one", tol=1e-3, more=more
    )
    # Howland's factor for a hole of 0.4 times the width is 3.74.
    assert solution.goals["hole"].value == pytest.approx(3.74, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rib",
    [rp.Box((0.6, 0, 0), (1.4, 2, 1.5)), rp.Cylinder((1, 1, 0), (1, 1, 1.5), 0.4)],
    ids=["straight", "round"],
)
def test_a_reentrant_edge_of_a_solid(rib):
    part = rp.Box((0, 0, 0), (2, 2, 0.5)) | rib
    T = rp.Field("T", part)
    boundary = {z <= 0: rp.Eq(T, 0), z >= 1.5: rp.Eq(T, 1), "*": rp.Eq(rp.dn(T), 0)}
    problem = rp.Problem(part, rp.Eq(rp.laplacian(T), 0), boundary)
    unbounded(problem, rp.maximum(rp.grad(T).norm()), r"re-entrant edge at \(.*, 0.5\)")


@pytest.mark.slow
def test_rounding_at_a_smooth_corner_is_not_taken_for_growth():
    """The exit gradient beside a sheet pile halfway through a long layer, from a conformal map."""
    corners = [(0, -10), (200, -10), (200, 0), (0, 0), (0, -5)]
    soil = rp.Polygon(corners, ["rock", "far", "top", "pile", "gap"])
    boundary = {"top": rp.Eq(u, 0), "gap": rp.Eq(u, 2), "*": rp.Eq(rp.dn(u), 0)}
    problem = rp.Problem(soil, rp.Eq(rp.div(sympy.diag(4, 1) * rp.grad(u)), 0), boundary)
    goal = problem.solve(goals={"exit": rp.maximum(-u.diff(y), on="top")}).goals["exit"]
    exact = np.pi / (10 * float(sympy.elliptic_k(0.5)) * 0.5**0.5)
    assert goal.converged and goal.value == pytest.approx(exact, rel=1e-6)


def test_a_logarithmic_peak_that_the_data_cause_is_still_found():
    boundary = {"top": rp.Eq(u, 0), "left": rp.Eq(rp.dn(u), 1), "*": rp.Eq(rp.dn(u), 0)}
    problem = rp.Problem(rp.Rectangle((0, 0), (1, 1)), rp.Eq(rp.laplacian(u), 0), boundary)
    unbounded(problem, rp.maximum(slope), r"singular point at \(0, 1\)")
