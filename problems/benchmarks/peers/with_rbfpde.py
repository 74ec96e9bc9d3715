"""rbfpde, with chosen settings and with nothing but a tolerance."""

import warnings
from itertools import product
from typing import Any

import numpy as np

import rbfpde as rp
from problems.benchmarks.peers import cases
from problems.benchmarks.peers.cases import Answer, Ladders
from rbfpde.mechanics import stress

SECTOR = 1.0
"""The widest angle that one seed of a ring serves."""
RATIO = 0.35
"""Of the radii of successive rings."""

# The seeds of the neighborhoods are a "lattice" with so many along each axis, or "rings" toward corners.
LADDERS: Ladders = {
    "plate": [{"lattice": (4, 2), "order": order} for order in (7, 9, 11, 13, 15)],
    "block": [{"lattice": (4, 2, 2), "order": order} for order in (6, 7, 8, 9, 11)],
    "l_shape": [
        {"rings": rings, "order": order} for rings, order in ((5, 5), (9, 8), (12, 10), (14, 12), (17, 14))
    ],
    "cook": [{"rings": rings, "order": order} for rings, order in ((1, 4), (3, 6), (5, 8), (7, 10))],
}

TOLERANCES: Ladders = {
    "plate": [{"tol": tol} for tol in (1e-4, 1e-6, 1e-8, 1e-9, 1e-10)],
    "block": [{"tol": tol} for tol in (1e-3, 1e-4, 1e-5, 1e-6)],
    "l_shape": [{"tol": tol} for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)],
    "cook": [{"tol": tol} for tol in (1e-2, 1e-3, 1e-4, 1e-5)],
}


def solve(case: str, threads: int, lattice: tuple[int, ...] = (), rings: int = 0, **settings: Any) -> Answer:
    if lattice or rings:
        settings["neighborhoods"] = on_lattice(lattice) if lattice else in_rings(case, rings)
        settings["kernel"] = rp.Kernel("gaussian", tail=settings["order"])
    problem, quantity = poisson(case) if case in cases.HOLED else {"l_shape": l_shape, "cook": cook}[case]()
    with warnings.catch_warnings():
        # The benchmark measures the true error, whatever the estimate says.
        warnings.simplefilter("ignore", rp.AccuracyWarning)
        solution = problem.solve(workers=threads, progress=False, **settings)
    return lambda points: solution(points, quantity)


def on_lattice(counts: tuple[int, ...]) -> np.ndarray:
    return np.array(list(product(*((2 * np.arange(count) + 1) / count - 1 for count in counts))))


def in_rings(case: str, rings: int) -> np.ndarray:
    """Seeds that close in on each corner; the most singular one gets ``rings`` of them."""
    corners, worst = (cases.L_SHAPE, (1, 1)) if case == "l_shape" else (cases.COOK, (0, 44))
    points, seeds = np.array(corners) @ [1, 1j], []
    for before, corner, after in zip(np.roll(points, 1), points, np.roll(points, -1), strict=True):
        angle = np.angle((before - corner) / (after - corner)) % (2 * np.pi)
        sectors, length = int(np.ceil(angle / SECTOR)), min(abs(before - corner), abs(after - corner))
        turns = np.exp(1j * (np.angle(after - corner) + angle * (np.arange(sectors) + 0.5) / sectors))
        count = rings if corner == complex(*worst) else 1 + rings // 5
        seeds += [corner + 0.45 * length * RATIO**ring * turn for ring in range(count) for turn in turns]
    return np.column_stack([np.real(seeds), np.imag(seeds)])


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
