"""Runs in time beside NGSolve and beside Fourier series, in processor seconds on one thread.

    python -m problems.benchmarks.time_stepping [heating] [times] [patterns] [memory] [part.stl ...]

Each peer climbs a ladder of settings, and only its first run within tol is timed. That favours it, since no
user knows the rung beforehand.
"""

import resource
import runpy
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import sympy

import rbfpde as rp
from problems.benchmarks.parts.jobs import Layout
from rbfpde.parallel.threads import threads

KNOWN = {2: (0.2289075, 0.6180114), 3: (0.2274, 0.53664)}
"""u at (1.5, 0.5), at mid-height in 3D, when t is 0.05 and 1."""
RUNGS = {
    2: [(3, 0.3, 4), (4, 0.3, 8), (5, 0.3, 8), (4, 0.3, 12), (5, 0.3, 12), (4, 0.2, 16), (5, 0.2, 16)],
    3: [(2, 0.4, 4), (3, 0.8, 4), (3, 0.6, 4), (3, 0.4, 2), (3, 0.4, 4), (3, 0.25, 4), (4, 0.25, 8)],
}
"""NGSolve's order, mesh size, and steps between two requested times."""


def timed(work: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    began = process_time()
    return work(*arguments, **settings), process_time() - began


def heated_plate(dim: int, hole: Any = 1) -> rp.Problem:
    plate = rp.Rectangle((0, 0), (2, 1)) - rp.Disk((1, 0.5), 0.2, name="hole")
    plate = rp.Extrusion(plate, 0, 1) if dim == 3 else plate
    u = rp.Field("u", plate)
    boundary = {"left": rp.Eq(u, 0), "hole": rp.Eq(u, hole), "*": rp.Eq(rp.dn(u) + u, 0)}
    return rp.Problem(plate, rp.Eq(u.diff(rp.t), rp.laplacian(u)), boundary)


def with_rbfpde(dim: int, tol: float) -> list[float]:
    trajectory = heated_plate(dim).evolve(0, np.linspace(0, 1, 21), tol, workers=1)
    return [float(trajectory[k]((1.5, 0.5, 0.5)[:dim])) for k in (1, -1)]


def with_ngsolve(dim: int, order: int, size: float, steps: int) -> list[float]:
    """Alexander's L-stable scheme of order 3, with one Cholesky factorisation. Meshing counts."""
    import ngsolve as ng
    from netgen import occ

    ng.SetNumThreads(1)
    if dim == 2:
        shape, hole = occ.Rectangle(2, 1).Face(), occ.Circle((1, 0.5), 0.2).Face()
    else:
        shape, hole = occ.Box((0, 0, 0), (2, 1, 1)), occ.Cylinder((1, 0.5, -1), occ.Z, 0.2, 3)
    sides, rim = (shape.edges, hole.edges) if dim == 2 else (shape.faces, hole.faces)
    sides.name, rim.name = "open", "hole"
    sides.Min(occ.X).name = "left"
    mesh = ng.Mesh(occ.OCCGeometry(shape - hole, dim=dim).GenerateMesh(maxh=size))
    mesh.Curve(order)
    space = ng.H1(mesh, order=order, dirichlet="left|hole")
    (u, v), g, step = space.TnT(), 0.435866521508459, 0.05 / steps
    mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat
    terms = (u * v / (g * step) + ng.grad(u) * ng.grad(v)) * ng.dx + u * v * ng.ds("open")
    matrix = ng.BilinearForm(terms).Assemble().mat
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    held, now = ng.GridFunction(space), ng.GridFunction(space)
    held.Set(1, definedon=mesh.Boundaries("hole"))
    steady, pull, found = held.vec.CreateVector(), held.vec.CreateVector(), []
    steady.data = held.vec - inverse * (matrix * held.vec)
    rows = [[], [(1 - g) / 2], [(16 * g - 6 * g**2 - 1) / 4, (6 * g**2 - 20 * g + 5) / 4]]
    for k in range(1, 20 * steps + 1):
        start, rises = now.vec.FV().NumPy().copy(), []
        for row in rows:
            pull.FV().NumPy()[:] = base = start + sum(a * rise for a, rise in zip(row, rises, strict=True))
            now.vec.data = steady + (1 / (g * step)) * (inverse * (mass * pull))
            rises.append((now.vec.FV().NumPy() - base) / g)
        if k in (steps, 20 * steps):
            found.append(now(mesh(*(1.5, 0.5, 0.5)[:dim])))
    return found


def heating() -> None:
    for dim, tol in ((2, 1e-4), (3, 1e-3)):
        with_rbfpde(dim, 0.3), with_ngsolve(dim, 1, 1.0, 1)  # Both load their libraries first.
        values, seconds = timed(with_rbfpde, dim, tol)
        for rung in RUNGS[dim]:
            others, theirs = timed(with_ngsolve, dim, *rung)
            if np.allclose(others, KNOWN[dim], rtol=tol, atol=0):
                break
        own, other = (abs(np.divide(found, KNOWN[dim]) - 1).max() for found in (values, others))
        print(
            f"heating in {dim}D, tol {tol:g}: {seconds:.2f} s, error {own:.0e}; "
            f"NGSolve {rung} {theirs:.2f} s, error {other:.0e}; ratio {seconds / theirs:.1f}"
        )


def warming(path: str) -> None:
    """A part from an STL file warms up from one end, beside its steady solve."""
    part = rp.read_domain(path)
    layout, T = Layout.of(part), rp.Field("T", part)
    held = sympy.Matrix([rp.x, rp.y, rp.z]).dot(layout.along.astype(int)) <= layout.limit
    boundary = {held: rp.Eq(T, 100), "*": rp.Eq(rp.dn(T), (20 - T) / (2 * layout.length))}
    steady, theirs = timed(rp.Problem(part, rp.Eq(rp.laplacian(T), 0), boundary).solve, tol=1e-3, workers=1)
    problem = rp.Problem(part, rp.Eq(T.diff(rp.t), rp.laplacian(T)), boundary)
    trajectory, seconds = timed(problem.evolve, 20, np.linspace(0, layout.length**2, 21), 1e-3, workers=1)
    print(
        f"{Path(path).stem}: {seconds:.1f} s for 20 times, with {trajectory[-1].unknowns} unknowns and the "
        f"estimate {trajectory.error_estimate:.0e}; steady {theirs:.1f} s, with {steady.unknowns}; "
        f"ratio {seconds / theirs:.1f}"
    )


def times() -> None:
    """The further times follow the first, since an earlier one would need a finer space."""
    heated_plate(2).evolve(0, [0, 1], 0.1)
    for count in (20, 200):
        trajectory, seconds = timed(
            heated_plate(2).evolve, 0, [0, *np.linspace(0.05, 1, count)], 1e-4, workers=1
        )
        with tempfile.TemporaryDirectory() as folder:
            writing = timed(trajectory.write, Path(folder) / "run.pvd")[1]
        print(f"{count} requested times: {seconds:.2f} s, and {writing:.2f} s to write them")


def patterns() -> None:
    for name, steps in (("gray_scott", 25), ("cahn_hilliard", 100)):
        script = runpy.run_path(str(Path(__file__).parents[1] / "evolution" / f"{name}.py"))
        (trajectory, field), seconds = timed(script["solved"], workers=1)
        points, known = script["by_fourier"]()
        own = np.linalg.norm(trajectory[-1](points, field) - known) / np.linalg.norm(known)
        for count in steps * 2 ** np.arange(5):
            with np.errstate(all="ignore"):
                (_, values), theirs = timed(script["by_fourier"], steps=count)
            if (other := np.linalg.norm(values - known) / np.linalg.norm(known)) <= 1e-3:
                break
        print(
            f"{name}, tol 0.001: {seconds:.1f} s, error {own:.0e}; Fourier series with {count} steps "
            f"{theirs:.2f} s, error {other:.0e}; ratio {seconds / theirs:.0f}"
        )


def peak_memory(periods: int) -> float:
    """Megabytes that this process has held at most, after a streamed run with four saved times a period."""
    problem, moments = heated_plate(2, sympy.sin(rp.t) ** 2), np.linspace(0, np.pi * periods, 4 * periods + 1)
    with tempfile.TemporaryDirectory() as folder:
        problem.evolve(0, moments, tol=1e-3, workers=1, stream=Path(folder) / "run.pvd")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def memory() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        short, long = fresh.map(peak_memory, (2, 20))
    print(
        f"streamed: {short:.0f} MB at the peak for 2 periods, {long:.0f} MB for 20: {long / short:.2f} times"
    )


def main(*names: str) -> None:
    with threads(1):
        for part in (memory, heating, times, patterns):
            if part.__name__ in names or not names:
                part()
        for path in (name for name in names if name.lower().endswith(".stl")):
            warming(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
