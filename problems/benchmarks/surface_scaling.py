"""How the time and memory of a Poisson solve in an STL surface grow with ten times the triangles."""

import resource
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

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def write_lobed_ball(path: Path, triangles: int) -> None:
    """A binary STL of the surface r = 1 + xyz + 0.3 (x^2 - y^2), for unit (x, y, z). It is not convex."""
    from scipy.spatial import ConvexHull

    steps = np.arange(triangles // 2 + 2)
    z, angles = 1 - (2 * steps + 1) / len(steps), steps * np.pi * (3 - 5**0.5)
    x, y = np.sqrt(1 - z**2) * [np.cos(angles), np.sin(angles)]
    directions = np.column_stack([x, y, z])
    rows = ConvexHull(directions).simplices
    rows = np.where(np.linalg.det(directions[rows])[:, None] > 0, rows, rows[:, ::-1])
    facets = np.zeros(len(rows), _FACET)
    facets["corners"] = (directions * (1 + x * y * z + 0.3 * (x**2 - y**2))[:, None])[rows]
    path.write_bytes(bytes(80) + len(rows).to_bytes(4, "little") + facets.tobytes())


def read_and_solve(path: Path) -> dict[str, float]:
    """Seconds of processor time, this process's peak megabytes, and the largest error at random points."""
    began = process_time()
    domain = rp.read_domain(path)
    read = process_time()
    u, exact = rp.Field("u", domain), sympy.sin(2 * rp.x) * sympy.cos(rp.y) * sympy.exp(rp.z)
    problem = rp.Problem(domain, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), {"*": rp.Eq(u, exact)})
    solution = problem.solve(workers=1)
    solved = process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    errors = solution(np.random.default_rng(0).uniform(-1.3, 1.3, (5000, 3)), u - exact)
    return {
        "read, s": read - began,
        "solve, s": solved - read,
        "total, s": solved - began,
        "peak, MB": peak,
        "error": float(np.nanmax(np.abs(errors))),
    }


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(sizes: tuple[int, int] = (20_000, 200_000)) -> list[dict[str, float]]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for triangles in sizes:
            path = Path(folder, f"{triangles}.stl")
            # A child inherits its parent's peak memory, so the parent makes nothing large.
            _in_fresh_process(write_lobed_ball, path, triangles)
            figures.append(_in_fresh_process(read_and_solve, path))
    small, large = figures
    print(f"{'triangles':10}{sizes[0]:>10,}{sizes[1]:>10,}{'ratio':>8}")
    for name in small:
        print(f"{name:10}{small[name]:10.3g}{large[name]:10.3g}{large[name] / small[name]:8.1f}")
    return figures


if __name__ == "__main__":
    main()
