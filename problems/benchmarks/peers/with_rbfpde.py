"""rbfpde, with chosen settings and with nothing but a tolerance."""

import warnings
from typing import Any

import rbfpde as rp
from problems.benchmarks.peers import cases
from problems.benchmarks.peers.cases import Answer, Ladders
from rbfpde.mechanics import stress

# "tail" stands for kernel=rp.Kernel("gaussian", tail=tail).
LADDERS: Ladders = {
    "plate": [
        {"neighborhoods": 8, "order": 9, "tail": 9},
        {"neighborhoods": 8, "order": 12, "tail": 12},
        {"neighborhoods": 8, "order": 15, "tail": 15},
        {"neighborhoods": 16, "order": 15, "tail": 15},
    ],
    "block": [
        {"neighborhoods": 8, "order": 6, "tail": 6},
        {"neighborhoods": 8, "order": 8, "tail": 8},
        {"neighborhoods": 8, "order": 10, "tail": 10},
        {"neighborhoods": 8, "order": 11, "tail": 11},
        {"neighborhoods": 8, "order": 12, "tail": 12},
    ],
    "l_shape": [
        {"order": 6, "tol": 1e-4},
        {"order": 8, "tol": 1e-6},
        {"order": 10, "tol": 1e-8},
    ],
    "cook": [
        {"order": 4, "tol": 1e-2},
        {"order": 6, "tol": 1e-3},
        {"order": 6, "tol": 1e-4},
        {"order": 8, "tol": 1e-5},
    ],
}

TOLERANCES: Ladders = {
    "plate": [{"tol": tol} for tol in (1e-4, 1e-6, 1e-8, 1e-9, 1e-10)],
    "block": [{"tol": tol} for tol in (1e-3, 1e-4, 1e-5, 1e-6)],
    "l_shape": [{"tol": tol} for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)],
    "cook": [{"tol": tol} for tol in (1e-2, 1e-3, 1e-4, 1e-5)],
}


def solve(case: str, threads: int, tail: int | None = None, **settings: Any) -> Answer:
    if tail is not None:
        settings["kernel"] = rp.Kernel("gaussian", tail=tail)
    problem, quantity = poisson(case) if case in cases.HOLED else {"l_shape": l_shape, "cook": cook}[case]()
    with warnings.catch_warnings():
        # The benchmark measures the true error, whatever the estimate says.
        warnings.simplefilter("ignore", rp.AccuracyWarning)
        solution = problem.solve(workers=threads, progress=False, **settings)
    return lambda points: solution(points, quantity)


def poisson(case: str) -> tuple[rp.Problem, Any]:
    radius, exact = cases.HOLED[case].radius, cases.HOLED[case].solution
    if case == "plate":
        domain = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), radius, name="hole")
    else:
        domain = rp.Box((-1, -1, -1), (1, 1, 1)) - rp.Ball((0, 0, 0), radius, name="hole")
    u = rp.Field("u", domain)
    boundary = {"hole": rp.Eq(rp.dn(u), rp.dn(exact)), "*": rp.Eq(u, exact)}
    return rp.Problem(domain, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), boundary), u


def l_shape() -> tuple[rp.Problem, Any]:
    domain = rp.Polygon(cases.L_SHAPE)
    u = rp.Field("u", domain)
    return rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, rp.x**2)}), u


def cook() -> tuple[rp.Problem, Any]:
    panel = rp.Polygon(cases.COOK, names=cases.COOK_SIDES)
    w = rp.VectorField("w", panel)
    sigma = stress(w, young=cases.YOUNG, poisson=cases.POISSON, plane="stress")
    traction = sigma * rp.normal(panel)
    boundary = {
        "clamped": rp.Eq(w, 0),
        "loaded": rp.Eq(traction, (0, cases.SHEAR)),
        "free": rp.Eq(traction, 0),
    }
    return rp.Problem(panel, rp.Eq(rp.div(sigma), 0), boundary), w[1]
