"""treverhines-rbf: RBF-FD with polyharmonic splines, polynomials, and ghost nodes behind flux conditions.

The nodes are lattices and quadtrees made for each case, which spares it the time of its own generators.
"""

from itertools import product
from math import comb
from typing import Any

import numpy as np
import shapely
from rbf.pde.fd import weight_matrix
from scipy import sparse
from scipy.sparse.linalg import gmres, splu

from problems.benchmarks.peers import cases
from problems.benchmarks.peers.cases import Answer, Ladders

LADDERS: Ladders = {
    "plate": [
        {"degree": 6, "side": 20},
        {"degree": 8, "side": 24},
        {"degree": 8, "side": 34},
        {"degree": 10, "side": 34},
        {"degree": 12, "side": 34},
    ],
    "block": [
        {"degree": 4, "side": 8, "ratio": 2, "phi": "phs5"},
        {"degree": 4, "side": 14, "ratio": 2, "phi": "phs5"},
        {"degree": 6, "side": 12, "ratio": 2, "phi": "phs5"},
        {"degree": 6, "side": 20, "ratio": 1.8, "phi": "phs7"},
    ],
    "l_shape": [
        {"degree": 4, "growth": 0.14, "smallest": 1e-4, "ratio": 2},
        {"degree": 6, "growth": 0.14, "smallest": 1e-6, "ratio": 2},
        {"degree": 6, "growth": 0.1, "smallest": 1e-6, "ratio": 1.6},
        {"degree": 8, "growth": 0.07, "smallest": 1e-6, "ratio": 1.6},
    ],
    "cook": [
        {"degree": 4, "growth": 0.14, "smallest": 3e-4},
        {"degree": 6, "growth": 0.1, "smallest": 3e-4},
        {"degree": 6, "growth": 0.08, "smallest": 3e-4},
        {"degree": 6, "growth": 0.06, "smallest": 3e-4},
    ],
}

DATA = {name: holed.functions() for name, holed in cases.HOLED.items()}


class Stencils:
    """Differentiation on nodes (n, d), with ``ratio`` times as many nodes in a stencil as monomials."""

    def __init__(self, nodes: np.ndarray, degree: int, ratio: float, phi: str) -> None:
        self.nodes, self.degree, self.phi = nodes, degree, phi
        self.size = round(ratio * comb(degree + nodes.shape[1], degree))

    def __call__(self, points: np.ndarray, derivatives: Any, **options: Any) -> Any:
        return weight_matrix(
            points,
            self.nodes,
            self.size,
            derivatives,
            phi=self.phi,
            order=self.degree,
            chunk_size=100,
            **options,
        )

    def values(self, index: np.ndarray) -> sparse.csr_matrix:
        return sparse.eye(len(self.nodes), format="csr")[index]

    def answer(self, values: np.ndarray) -> Answer:
        return lambda points: self(points, [0] * points.shape[1]) @ values


def solve(case: str, threads: int, **settings: Any) -> Answer:
    """Only BLAS gets the threads: the library has none of its own."""
    if case in cases.HOLED:
        return poisson(case, **settings)
    return {"l_shape": l_shape, "cook": cook}[case](**settings)


def poisson(case: str, degree: int, side: int, ratio: float = 1.5, phi: str = "phs7") -> Answer:
    """Solve on a centered lattice with ``side`` cells to an edge. Ghost nodes surround the whole boundary."""
    dim, radius, step = cases.HOLED[case].dim, cases.HOLED[case].radius, 2 / side
    exact, gradient, source = DATA[case]
    corners = np.array(list(product(np.linspace(-1, 1, side + 1), repeat=dim)))
    centers = corners[corners.max(axis=1) < 1] + step / 2
    on_face = (abs(corners) == 1).sum(axis=1)
    spacing = step / 2 ** (1 / dim)
    inner = np.vstack([corners[on_face == 0], centers])
    inner = inner[np.linalg.norm(inner, axis=1) > radius + 0.4 * spacing]
    # On a perfect lattice, some stencils do not determine a polynomial.
    inner += np.random.default_rng(0).uniform(-0.05, 0.05, inner.shape) * spacing
    normals = sphere(dim, spacing / radius)
    hole, faces, edges = radius * normals, corners[on_face == 1], corners[on_face > 1]
    ghosts = [hole - 0.7 * spacing * normals, faces + 0.5 * step * np.trunc(faces)]
    stencils = Stencils(np.vstack([faces, edges, inner, hole, *ghosts]), degree, ratio, phi)

    fixed, collocated = np.arange(len(faces) + len(edges)), np.vstack([faces, inner, hole])
    axes = np.eye(dim, dtype=int)
    rows = [stencils.values(fixed), -stencils(collocated, 2 * axes), stencils(hole, axes, coeffs=normals.T)]
    right = [exact(*stencils.nodes[fixed].T), source(*collocated.T), (gradient(*hole.T) * normals.T).sum(0)]
    # A ghost node takes the row that its boundary node has to spare.
    own = np.r_[
        fixed, np.arange(-len(faces), 0) + len(stencils.nodes), len(fixed) : len(stencils.nodes) - len(faces)
    ]
    order = np.argsort(own)
    system = sparse.vstack(rows, "csr")[order], np.concatenate(right)[order]
    return stencils.answer(direct(*system) if dim == 2 else iterative(*system))


def sphere(dim: int, spacing: float) -> np.ndarray:
    """Evenly spread unit vectors (n, d)."""
    if dim == 2:
        angle = np.linspace(0, 2 * np.pi, round(2 * np.pi / spacing), endpoint=False)
        return np.c_[np.cos(angle), np.sin(angle)]
    count = round(4 * np.pi / spacing**2)
    height, angle = (2 * np.arange(count) + 1) / count - 1, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(angle), np.sin(angle)], height]


def l_shape(degree: int, growth: float, smallest: float, ratio: float, phi: str = "phs7") -> Answer:
    # The solution goes as r^(2/3) at the re-entrant corner, and as r^2 log r at the others.
    finest = [smallest if vertex == cases.REENTRANT else smallest ** (1 / 3) for vertex in cases.L_SHAPE]
    inner, sides = graded(cases.L_SHAPE, finest, growth, 0.7 * growth)
    boundary = np.vstack([*(points for points, _, _ in sides), cases.L_SHAPE])
    stencils = Stencils(np.vstack([boundary, inner]), degree, ratio, phi)
    rows = [stencils.values(np.arange(len(boundary))), stencils(inner, [(2, 0), (0, 2)])]
    return stencils.answer(direct(sparse.vstack(rows), np.r_[boundary[:, 0] ** 2, np.zeros(len(inner))]))


def cook(degree: int, growth: float, smallest: float, ratio: float = 2, phi: str = "phs5") -> Answer:
    inner, sides = graded(cases.COOK, [smallest] * 4, growth, 12 * growth)
    clamped = sides.pop(cases.COOK_SIDES.index("clamped"))[0]
    edge, normals, spacing = (np.concatenate(part) for part in zip(*sides, strict=True))
    stencils = Stencils(
        np.vstack([clamped, inner, edge, edge + 0.5 * spacing[:, None] * normals]), degree, ratio, phi
    )
    xx, xy, yy = stencils(np.vstack([inner, edge]), [(2, 0), (1, 1), (0, 2)], sum_terms=False)
    dx, dy = stencils(edge, [(1, 0), (0, 1)], sum_terms=False)
    nx, ny = (sparse.diags(component) for component in normals.T)
    mu, lam, axial = cases.MU, cases.LAMBDA, cases.LAMBDA + 2 * cases.MU
    fixed = stencils.values(np.arange(len(clamped)))
    rows = [
        [fixed, None],
        [axial * xx + mu * yy, (lam + mu) * xy],
        [axial * nx @ dx + mu * ny @ dy, lam * nx @ dy + mu * ny @ dx],
        [None, fixed],
        [(lam + mu) * xy, mu * xx + axial * yy],
        [lam * ny @ dx + mu * nx @ dy, mu * nx @ dx + axial * ny @ dy],
    ]
    right = np.zeros(2 * len(stencils.nodes))
    right[-len(edge) :] = cases.SHEAR * np.isclose(normals[:, 0], 1)
    return stencils.answer(direct(sparse.bmat(rows), right)[len(stencils.nodes) :])


def graded(vertices: list, finest: list[float], growth: float, largest: float) -> tuple[np.ndarray, list]:
    """Nodes in a polygon, spaced ``growth`` times their distance from a vertex, down to its ``finest``.

    Returns the inner nodes (n, 2), and for each side its nodes (m, 2), normals (m, 2) and spacings (m,).
    """

    def bisect(centers: np.ndarray, size: float, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leaves = []
        while len(centers):
            distance = np.linalg.norm(centers[:, None] - vertices, axis=2)
            split = size > np.clip(growth * distance, finest, largest).min(axis=1) * 2**0.5
            leaves.append(np.c_[centers[~split], np.full((~split).sum(), size)])
            centers, size = (centers[split, None] + size / 4 * offsets).reshape(-1, 2), size / 2
        found = np.vstack(leaves)
        return found[:, :2], found[:, 2]

    corners, polygon = np.array(vertices, float), shapely.Polygon(vertices)
    size = largest * 2 ** np.ceil(np.log2(np.ptp(corners) / largest))
    inner, spacing = bisect(
        corners.min(axis=0)[None] + size / 2, size, np.array(list(product((-1, 1), repeat=2)))
    )
    inner += np.random.default_rng(0).uniform(-0.1, 0.1, inner.shape) * spacing[:, None]
    clear = shapely.distance(polygon.boundary, shapely.points(inner)) > 0.35 * spacing
    sides = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        length = np.linalg.norm(end - start)
        tangent = (end - start) / length
        points, sizes = bisect((start + end)[None] / 2, length, np.array([-tangent, tangent]))
        sides.append((points, np.tile((tangent[1], -tangent[0]), (len(points), 1)), sizes))
    return inner[clear & shapely.contains_xy(polygon, *inner.T)], sides


def direct(matrix: sparse.spmatrix, right: np.ndarray) -> np.ndarray:
    """Row i must belong to node i, so that SuperLU can pivot on the diagonal and keep its fill low."""
    matrix, right = scaled(matrix, right)
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    values = factors.solve(right)
    return values + factors.solve(right - matrix @ values)


def iterative(matrix: sparse.spmatrix, right: np.ndarray) -> np.ndarray:
    matrix, right = scaled(matrix, right)
    return gmres(matrix, right, rtol=1e-8, restart=500, maxiter=2)[0]


def scaled(matrix: sparse.spmatrix, right: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Make the largest entry of each row 1 in size, and the diagonal positive."""
    matrix = matrix.tocsr()
    scale = np.copysign(1 / abs(matrix).max(axis=1).toarray().ravel(), matrix.diagonal())
    return sparse.diags(scale) @ matrix, scale * right
