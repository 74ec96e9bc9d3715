"""The estimated error of goals against their true error, as a Markdown table."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

import rbfpde as rp
from problems.flow import cylinder
from problems.known.kirsch import kirsch_stress
from rbfpde import x, y, z
from rbfpde.mechanics import stress

Known = tuple[rp.Problem, dict[str, tuple[Any, complex]]]
"""A problem, and for each goal its quantity and its true value."""
CASES: dict[str, Callable[[], Known]] = {}
ODD = np.arange(1, 200_001, 2)
ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
ELL_TORSION = 0.2140758036


def case(make: Callable[[], Known]) -> Callable[[], Known]:
    CASES[make.__name__] = make
    return make


def poisson(domain: rp.Domain, **natural: Any) -> tuple[rp.Problem, rp.Field]:
    u = rp.Field("u", domain)
    boundary = {key: rp.Eq(rp.dn(u), flux) for key, flux in natural.items()} | {"*": rp.Eq(u, 0)}
    return rp.Problem(domain, rp.Eq(-rp.laplacian(u), 1), boundary), u


@case
def layer_1d() -> Known:
    line = rp.Interval(0, 1)
    u = rp.Field("u", line)
    problem = rp.Problem(line, rp.Eq(-u.diff(x, 2) / 200 + u.diff(x), 1), {"*": rp.Eq(u, 0)})
    return problem, {"peak": (rp.maximum(u), 1 - (1 + np.log(200)) / 200)}


@case
def square() -> Known:
    """The true values are Fourier series."""
    problem, u = poisson(rp.Rectangle((0, 0), (1, 1)))
    waves = np.pi * ODD
    shear = 0.5 - np.sum(4 / waves**2 * (1 - np.tanh(waves / 2) ** 2) ** 0.5)
    flow = np.sum(4 / waves**3 * np.tanh(waves / 2) * (1 - np.cos(0.3 * waves)))
    return problem, {
        "mean": (rp.mean(u), 1 / 12 - np.sum(16 / waves**5 * np.tanh(waves / 2))),
        "steepest slope": (rp.maximum(rp.grad(u).norm()), shear),
        "flux through a part": (rp.integral(-rp.dn(u), on=sympy.Eq(y, 0) & (x < 0.3)), flow),
    }


@case
def l_shape() -> Known:
    problem, u = poisson(rp.Polygon(ELL))
    energy = rp.integral(rp.grad(u).dot(rp.grad(u)))
    return problem, {"integral": (rp.integral(u), ELL_TORSION), "energy": (energy, ELL_TORSION)}


@case
def change_of_condition() -> Known:
    half = rp.Disk((0, 0), 1, name="arc") & rp.Rectangle((-2, 0), (2, 2))
    u, held = rp.Field("u", half), sympy.Eq(y, 0) & (x >= 0)
    answer = (x**2 + y**2) ** 0.25 * sympy.sin(sympy.atan2(y, x) / 2)
    boundary = {held: rp.Eq(u, 0), "arc": rp.Eq(rp.dn(u), answer / 2), "*": rp.Eq(rp.dn(u), 0)}
    goals = {"value": (rp.at((-0.01, 0), u), 0.1), "mean on the arc": (rp.mean(u, on="arc"), 2 / np.pi)}
    return rp.Problem(half, rp.Eq(rp.laplacian(u), 0), boundary), goals


@case
def nafems_t4() -> Known:
    plate = rp.Rectangle((0, 0), (0.6, 1))
    T = rp.Field("T", plate)
    boundary = {"bottom": rp.Eq(T, 100), "left": rp.Eq(rp.dn(T), 0), "*": rp.Eq(52 * rp.dn(T) + 750 * T, 0)}
    return rp.Problem(plate, rp.Eq(rp.laplacian(T), 0), boundary), {
        "value": (rp.at((0.6, 0.2), T), 18.2537565)
    }


@case
def inclusion() -> Known:
    """A disk of ten times the conductivity, in a uniform field."""
    core = rp.Disk((0, 0), 0.5)
    plate = rp.Regions({"core": core, "rest": rp.Rectangle((-1, -1), (1, 1)) - core})
    u, k = rp.Field("u", plate), plate.piecewise({"core": 10, "rest": 1})
    outside = x * (1 - 9 / (44 * (x**2 + y**2)))
    problem = rp.Problem(plate, rp.Eq(rp.div(k * rp.grad(u)), 0), {"*": rp.Eq(u, outside)})
    return problem, {
        "mean flux": (rp.mean(k * u.diff(x), on="core"), 20 / 11),
        "steepest slope": (rp.maximum(u.diff(x), on="rest"), 20 / 11),
    }


@case
def nonlinear_conduction() -> Known:
    """With the conductivity 1 + T, the function T + T^2 / 2 is harmonic."""
    ring = rp.Disk((0, 0), 1, name="outer") - rp.Disk((0.4, 0), 0.25, name="inner")
    T = rp.Field("T", ring)
    equation = rp.Eq(rp.div((1 + T) * rp.grad(T)), 0)
    problem = rp.Problem(ring, equation, {"inner": rp.Eq(T, 2), "outer": rp.Eq(T, 0)})
    flow = 8 * np.pi / np.arccosh((1 + 0.25**2 - 0.4**2) / 0.5)
    return problem, {"heat flow": (rp.integral((1 + T) * rp.dn(T), on="inner"), flow)}


@case
def wave() -> Known:
    box = rp.Rectangle((0, 0), (1, 1))
    u, answer = rp.Field("u", box), sympy.exp(sympy.I * (12 * x + 16 * y))
    absorbing = rp.Eq(rp.dn(u) - 20j * u, rp.dn(answer, 2) - 20j * answer)
    problem = rp.Problem(box, rp.Eq(rp.laplacian(u) + 400 * u, 0), {"*": absorbing})
    return problem, {
        "value": (rp.at((0.3, 0.7), u), np.exp(14.8j)),
        "power": (rp.mean(abs(u) ** 2, "top"), 1),
    }


@case
def clamped_plate() -> Known:
    plate = rp.Rectangle((0, 0), (1, 1))
    w = rp.Field("w", plate)
    problem = rp.Problem(
        plate, rp.Eq(rp.laplacian(rp.laplacian(w)), 1), {"*": [rp.Eq(w, 0), rp.Eq(rp.dn(w), 0)]}
    )
    return problem, {"deflection": (rp.maximum(w), 0.001265319087)}


@case
def small_hole() -> Known:
    """Kirsch's stresses load the outer sides, so that the peak is 3 exactly."""
    plate = rp.Rectangle((-50, -40), (60, 45)) - rp.Disk((0, 0), 1, name="hole")
    w, n = rp.VectorField("w", plate), rp.normal(plate)
    sigma = stress(w, 1, 0.3, "stress")
    boundary = {"hole": rp.Eq(sigma * n, 0), "*": rp.Eq(sigma * n, kirsch_stress(rp.x, rp.y) * n)}
    return rp.Problem(plate, rp.Eq(rp.div(sigma), 0), boundary), {
        "peak stress": (rp.maximum(sigma[0, 0]), 3),
        "stress at a point": (rp.at((1, 0), sigma[1, 1]), -1),
        "mean stress": (rp.mean(sigma[0, 0], on="hole"), 1),
    }


@case
def flow_past_a_cylinder() -> Known:
    problem, goals = cylinder.problem_and_goals()
    return problem, {name: (goals[name], known) for name, known in cylinder.KNOWN.items()}


@case
def cube_3d() -> Known:
    problem, u = poisson(rp.Box((0, 0, 0), (1, 1, 1)))
    a, b = np.pi * ODD[:1000, None], np.pi * ODD[:1000]
    rates = np.hypot(a, b)
    mean = np.sum(64 / (a * b * rates) ** 2 * (1 - 2 * np.tanh(rates / 2) / rates))
    return problem, {"mean": (rp.mean(u), mean)}


@case
def edge_3d() -> Known:
    prism = rp.Extrusion(rp.Polygon(ELL), 0, 1)
    u = rp.Field("u", prism)
    boundary = {sympy.Eq(z * (1 - z), 0): rp.Eq(rp.dn(u), 0), "*": rp.Eq(u, 0)}
    return rp.Problem(prism, rp.Eq(-rp.laplacian(u), 1), boundary), {
        "integral": (rp.integral(u), ELL_TORSION)
    }


@case
def thick_tube_3d() -> Known:
    """A quarter of Lame's tube, between two smooth walls."""
    quarter = (rp.Disk((0, 0), 2) - rp.Disk((0, 0), 1, name="bore")) & rp.Rectangle((0, 0), (3, 3))
    tube = rp.Extrusion(quarter, 0, 0.5)
    w, n = rp.VectorField("w", tube), rp.normal(tube)
    sigma = stress(w, 1, 0.3)
    slip = [rp.Eq(w.dot(n), 0), rp.Eq((sigma * n).cross(n), 0)]
    walls = sympy.Eq(x, 0) | sympy.Eq(y, 0) | sympy.Eq(z, 0) | sympy.Eq(z, 0.5)
    boundary = {"bore": rp.Eq(sigma * n, -n), walls: slip, "*": rp.Eq(sigma * n, 0)}
    return rp.Problem(tube, rp.Eq(rp.div(sigma), 0), boundary), {
        "peak stress": (rp.maximum(sigma[1, 1]), 5 / 3)
    }


def tolerances(name: str) -> tuple[float, float]:
    return (1e-2, 1e-3) if name.endswith("3d") else (1e-3, 1e-5)


def measure(name: str, goal: str, tol: float) -> tuple[rp.Solution, float, float]:
    """The solution for one goal, with the estimated and the true error relative to the true value."""
    problem, goals = CASES[name]()
    quantity, known = goals[goal]
    solution = problem.solve(tol=tol, goals={goal: quantity})
    found = solution.goals[goal]
    return solution, found.error / abs(known), abs(found.value / known - 1)


def main(*names: str) -> None:
    warnings.simplefilter("ignore", rp.AccuracyWarning)
    print("| problem | goal |" + " tol | unknowns | estimate | true error |" * 2, "|---" * 10 + "|", sep="\n")
    for name in names or CASES:
        for goal in CASES[name]()[1]:
            row = f"| {name.replace('_', ' ')} | {goal} |"
            for tol in tolerances(name):
                solution, estimate, error = measure(name, goal, tol)
                warns = "" if solution.converged else ", warns"
                row += f" {tol:.0e} | {solution.unknowns} | {estimate:.1e}{warns} | {error:.1e} |"
            print(row.replace("e-0", "e-"), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
