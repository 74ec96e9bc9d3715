"""Time to a max error of 1e-8 on the plate with a hole, against scikit-fem's quartic triangles.

Each time runs from geometry to solution in a warm process, and is the best of three. The finite elements get
the coarsest even mesh that suffices, and exact data on their faceted hole, which spares them the geometric
error.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.helpers import dot
from skfem.models import laplace

import rbfpde as rp
from problems.benchmarks.peers.cases import HOLED
from problems.benchmarks.peers.with_rbfpde import poisson

GOAL = 1e-8
PLATE = HOLED["plate"]
exact, gradient, source = PLATE.functions()


def meshless(**settings: Any) -> rp.Solution:
    return poisson("plate")[0].solve(workers=1, **settings)


def meshless_error(solution: rp.Solution) -> float:
    points, known = PLATE.sample(50_000)
    return float(abs(solution(points) - known).max())


def elements(count: int) -> tuple[skfem.Basis, np.ndarray]:
    """Solve on nearly equilateral triangles, ``count`` to a side."""
    step, rows = 2 / count, round(count / 0.75**0.5)
    lattice = np.array(
        [[step * (i + j % 2 / 2) + 2j * j / rows - 1 - 1j for i in range(count)] for j in range(1, rows)]
    )
    inner = lattice[(abs(lattice) > 0.4 + 0.5 * step) & (abs(lattice.real) < 1 - step / 4)]
    sides = np.r_[
        np.linspace(-1, 1, count + 1)[:, None] + [1j, -1j],
        1j * np.linspace(-1, 1, rows + 1)[1:-1, None] + [1, -1],
    ]
    circle = 0.4 * np.exp(2j * np.pi * np.arange(round(1.5 * count)) / round(1.5 * count))
    nodes = np.r_[inner, sides.ravel(), circle]
    triangles = Delaunay(np.c_[nodes.real, nodes.imag]).simplices
    triangles = triangles[abs(nodes[triangles].mean(axis=1)) > 0.4]
    mesh = skfem.MeshTri(np.array([nodes.real, nodes.imag]), np.ascontiguousarray(triangles.T))
    basis = skfem.Basis(mesh, skfem.ElementTriP4())
    hole = basis.boundary(mesh.facets_satisfying(lambda p: np.hypot(*p) < 0.5, boundaries_only=True))
    load = skfem.LinearForm(lambda v, w: source(*w.x) * v).assemble(basis)
    load += skfem.LinearForm(lambda v, w: dot(np.array(gradient(*w.x)), w.n) * v).assemble(hole)
    fixed = basis.get_dofs(lambda p: abs(p).max(axis=0) > 1 - 1e-9)
    matrix, right, values, free = skfem.condense(
        laplace.assemble(basis), load, x=exact(*basis.doflocs), D=fixed
    )
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    values[free] = factors.solve(right)
    return basis, values


def elements_error(result: tuple[skfem.Basis, np.ndarray]) -> float:
    basis, values = result
    return float(abs(np.asarray(basis.interpolate(values)) - exact(*basis.global_coordinates())).max())


def timed(solve: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        solve()
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore", rp.AccuracyWarning)
    count = 48
    while (error := elements_error(elements(count))) > GOAL:
        count = int(np.ceil(count * (error / GOAL) ** 0.2))
    peer = timed(partial(elements, count))
    print(f"scikit-fem, P4, {count} elements to a side: {peer:.3f} s, max error {error:.1e}")
    for settings in (
        {"tol": 1e-8},
        {"tol": 1e-9},
        {"neighborhoods": 8, "order": 14},
    ):
        error, seconds = meshless_error(meshless(**settings)), timed(partial(meshless, **settings))
        print(
            f"rbfpde, {settings}: {seconds:.3f} s, max error {error:.1e}, {peer / seconds:.0f} times sooner"
        )


if __name__ == "__main__":
    main()
