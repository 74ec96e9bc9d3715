"""scikit-fem: quadrilaterals of any order in 2D, and in 3D its highest, triquadratic hexahedra.

It has no mesher, so the meshes are structured ones made for each case. The hole is faceted and gets the
exact flux on its facets, which spares the elements the geometric error.
"""

from itertools import product
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg, splu
from scipy.spatial import KDTree
from skfem.helpers import dot

from problems.benchmarks.peers import cases
from problems.benchmarks.peers.cases import Answer, Ladders

LADDERS: Ladders = {
    "plate": [
        {"order": 6, "side": 4, "layers": 2},
        {"order": 8, "side": 4, "layers": 2},
        {"order": 8, "side": 6, "layers": 3},
        {"order": 10, "side": 4, "layers": 2},
        {"order": 10, "side": 6, "layers": 3},
    ],
    "block": [
        {"side": 6, "layers": 3, "tol": 1e-5},
        {"side": 16, "layers": 8, "tol": 1e-6},
        {"side": 26, "layers": 13, "tol": 1e-7},
    ],
    "l_shape": [
        {"order": 3, "layers": 6, "factor": 0.4},
        {"order": 4, "layers": 10, "factor": 0.4},
        {"order": 5, "layers": 11, "factor": 0.45},
        {"order": 6, "layers": 11, "factor": 0.4},
        {"order": 8, "layers": 14, "factor": 0.4},
    ],
    "cook": [
        {"order": 2, "layers": 3, "factor": 0.4},
        {"order": 3, "layers": 3, "factor": 0.4},
        {"order": 3, "layers": 4, "factor": 0.4},
        {"order": 5, "layers": 4, "factor": 0.3},
    ],
}

DATA = {name: holed.functions() for name, holed in cases.HOLED.items()}


def solve(case: str, threads: int, **settings: Any) -> Answer:
    if case == "block":
        # Only here are the arrays large enough for threads to speed up the assembly.
        return block(threads if threads > 1 else 0, **settings)
    return {"plate": plate, "l_shape": l_shape, "cook": cook}[case](**settings)


def plate(order: int, side: int, layers: int) -> Answer:
    basis = quadrilaterals(shell(cases.HOLED["plate"], side, layers), order)
    matrix, right, values, free = poisson("plate", basis)
    values[free] = direct(matrix, right)
    return answer(basis, values)


def block(threads: int, side: int, layers: int, tol: float) -> Answer:
    basis = skfem.Basis(shell(cases.HOLED["block"], side, layers), skfem.ElementHex2(), intorder=5)
    matrix, right, values, free = poisson("block", basis, threads)
    values[free] = cg(matrix, right, rtol=tol, M=sparse.diags(1 / matrix.diagonal()))[0]
    return answer(basis, values)


def poisson(case: str, basis: skfem.Basis, threads: int = 0) -> tuple:
    exact, gradient, source = DATA[case]
    mesh = basis.mesh
    facets = mesh.boundary_facets()
    outer = abs(mesh.p[:, mesh.facets[0, facets]]).max(axis=0) > 0.99
    hole = basis.boundary(facets[~outer], intorder=2 * getattr(basis.elem, "p", 2) + 1)
    flux = dot(np.array(gradient(*hole.global_coordinates())), hole.normals)
    load = weighted(basis, source(*basis.global_coordinates())) + weighted(hole, flux)
    return constrain(basis, load, facets[outer], exact, threads)


def l_shape(order: int, layers: int, factor: float) -> Answer:
    # Three squares at the corner, then rings of six. Every ring edge runs from an axis to a diagonal.
    rim = np.array([(1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1)])
    radii = factor ** np.arange(layers, -1, -1)
    points = np.vstack([*(radius * rim for radius in radii), (0, 0)]) + cases.REENTRANT
    cells = [(len(points) - 1, i, i + 1, i + 2) for i in (0, 2, 4)]
    for ring, (a, b) in product(7 * np.arange(layers), [(0, 1), (2, 1), (2, 3), (4, 3), (4, 5), (6, 5)]):
        cells.append((ring + a, ring + a + 7, ring + b + 7, ring + b))
    basis = quadrilaterals(skfem.MeshQuad(points.T.copy(), np.transpose(cells).copy()), order)
    matrix, right, values, free = constrain(
        basis, basis.zeros(), basis.mesh.boundary_facets(), lambda x, y: x**2
    )
    values[free] = direct(matrix, right)
    return answer(basis, values)


def cook(order: int, layers: int, factor: float) -> Answer:
    # A grid on the unit square, graded most towards the top of the clamped side, is mapped to the panel.
    ticks = np.r_[0, 0.5 * factor ** np.arange(layers, -1, -1), 1 - 0.5 * factor, 1]
    square = skfem.MeshQuad.init_tensor(ticks, 1 - ticks[::-1])
    s, t = square.p
    mesh = skfem.MeshQuad(
        np.transpose(cases.COOK) @ [(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], square.t
    )
    basis = quadrilaterals(mesh, order)
    # Scalar blocks assemble several times sooner than a vector element.
    xx, xy, yy = (
        skfem.BilinearForm(lambda u, v, w, i=i, j=j: v.grad[i] * u.grad[j]).assemble(basis)
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    mu, axial, mixed = cases.MU, cases.LAMBDA + 2 * cases.MU, cases.LAMBDA * xy + cases.MU * xy.T
    stiffness = sparse.bmat([[axial * xx + mu * yy, mixed], [mixed.T, mu * xx + axial * yy]], "csr")
    loaded = basis.boundary(mesh.facets_satisfying(lambda p: np.isclose(p[0], 48)), intorder=2 * order)
    load = np.r_[basis.zeros(), weighted(loaded, cases.SHEAR)]
    clamped = basis.get_dofs(lambda p: p[0] == 0).all()
    matrix, right, values, free = skfem.condense(stiffness, load, D=np.r_[clamped, basis.N + clamped])
    values[free] = direct(matrix, right)
    return answer(basis, values[basis.N :])


def shell(holed: cases.Holed, side: int, layers: int) -> skfem.Mesh:
    """Join the hole to the outside along rays, with ``side`` elements to an edge and ``layers`` to a ray."""
    kind, ticks = (skfem.MeshQuad, skfem.MeshHex)[holed.dim - 2], np.linspace(-1, 1, side + 1)
    patch = kind.init_tensor(np.linspace(0, 1, layers + 1), *[ticks] * (holed.dim - 1))
    depth, outer = patch.p[0], np.vstack([np.ones(patch.nvertices), patch.p[1:]])
    face = outer * (depth + (1 - depth) * holed.radius / np.linalg.norm(outer, axis=0))
    faces = [sign * np.roll(face, turn, axis=0) for turn in range(holed.dim) for sign in (1, -1)]
    points, index = np.unique(np.hstack(faces).round(12), axis=1, return_inverse=True)
    cells = np.hstack([patch.t + k * patch.nvertices for k in range(len(faces))])
    return kind(np.ascontiguousarray(points), index.ravel()[cells])


def quadrilaterals(mesh: skfem.MeshQuad, order: int) -> skfem.Basis:
    """Neighbors in the mesh must run through a shared edge in one direction, or its odd modes will clash."""
    element = skfem.ElementQuad2() if order == 2 else skfem.ElementQuadP(order)
    return skfem.Basis(mesh, element, intorder=2 * order + 1)


def weighted(basis: skfem.AbstractBasis, density: np.ndarray | float) -> np.ndarray:
    return skfem.LinearForm(lambda v, w: density * v).assemble(basis)


def constrain(
    basis: skfem.Basis, load: np.ndarray, facets: np.ndarray, function: Any, threads: int = 0
) -> tuple:
    """The Laplacian's system, with the values of a function on some facets, as skfem.condense gives it."""
    fixed, values = basis.get_dofs(facets).all(), basis.zeros()
    if isinstance(basis.elem, skfem.ElementQuadP):
        values[fixed] = edge_fit(basis, facets, function)[fixed]
    else:
        values[fixed] = function(*basis.doflocs[:, fixed])
    laplace = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad), nthreads=threads)
    return skfem.condense(laplace.assemble(basis), load, x=values, D=fixed)


def edge_fit(basis: skfem.Basis, facets: np.ndarray, function: Any) -> np.ndarray:
    """Interpolate along each facet, which is far cheaper than a projection with the whole element."""
    mesh, order = basis.mesh, basis.elem.p
    along = (1 - np.cos(np.linspace(0, np.pi, order + 1))) / 2
    line = skfem.ElementLinePp(order)
    modes = np.transpose([line.lbasis(along[None], i)[0] for i in range(order + 1)])
    cells = mesh.f2t[0, facets]
    sides = np.argmax(mesh.t2f[:, cells] == facets, axis=0)
    ends = mesh.t[np.array([(0, 1), (1, 2), (3, 2), (0, 3)])[sides].T, cells]
    start, end = mesh.p[:, None, ends[0]], mesh.p[:, None, ends[1]]
    values = basis.zeros()
    values[np.vstack([basis.nodal_dofs[0, ends], basis.facet_dofs[:, facets]])] = np.linalg.solve(
        modes, function(*(start + along[:, None] * (end - start)))
    )
    return values


def direct(matrix: sparse.spmatrix, right: np.ndarray) -> np.ndarray:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(right)


def answer(basis: skfem.Basis, values: np.ndarray) -> Answer:
    """Evaluate in the nearby element that holds each point. Basis.probes would search the whole mesh."""

    def evaluate(points: np.ndarray) -> np.ndarray:
        mesh = basis.mesh
        mapping, target = mesh.mapping(), points.T[:, :, None]
        nearby = KDTree(mesh.p[:, mesh.t].mean(axis=1).T).query(points, min(mesh.nelements, 32))[1]
        result = np.full(len(points), np.nan)
        for candidates in nearby.T:
            if not len(left := np.flatnonzero(np.isnan(result))):
                break
            cells, local = candidates[left], np.full_like(target[:, left], 0.5)
            for _ in range(8):
                miss = target[:, left] - mapping.F(local, cells)
                local = np.clip(local + np.einsum("ijkl,jkl->ikl", mapping.invDF(local, cells), miss), 0, 1)
            found = abs(miss).max(axis=(0, 2)) < 1e-12
            shapes = np.array([basis.elem.lbasis(local[:, found, 0], i)[0] for i in range(basis.Nbfun)])
            result[left[found]] = (shapes * values[basis.element_dofs[:, cells[found]]]).sum(axis=0)
        return result

    return evaluate
