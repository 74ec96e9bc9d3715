"""NGSolve: curved elements of high order, static condensation, and geometric refinement at corners."""

from typing import Any

import ngsolve as ng
import numpy as np
from netgen import geom2d, occ
from ngsolve.krylovspace import CGSolver

from problems.benchmarks.peers import cases
from problems.benchmarks.peers.cases import Answer, Ladders

LADDERS: Ladders = {
    "plate": [
        {"order": 6, "maxh": 0.5},
        {"order": 8, "maxh": 0.35},
        {"order": 9, "maxh": 0.3},
        {"order": 10, "maxh": 0.35},
        {"order": 11, "maxh": 0.35},
        {"order": 14, "maxh": 0.5},
    ],
    "block": [
        {"order": 4, "maxh": 0.5, "curvature": 1.5, "cg": 1e-5},
        {"order": 5, "maxh": 0.5, "curvature": 1.5, "cg": 1e-5},
        {"order": 6, "maxh": 0.5, "curvature": 1.5, "cg": 1e-6},
        {"order": 7, "maxh": 0.5, "curvature": 1.5, "cg": 1e-6},
        {"order": 6, "maxh": 0.35, "curvature": 2, "cg": 1e-7},
        {"order": 9, "maxh": 0.5, "curvature": 1.5, "cg": 1e-8},
    ],
    "l_shape": [
        {"order": 3, "layers": 4, "factor": 0.25},
        {"order": 5, "layers": 7, "factor": 0.3},
        {"order": 6, "layers": 8, "factor": 0.25},
        {"order": 7, "layers": 8, "factor": 0.3},
        {"order": 8, "layers": 10, "factor": 0.33},
    ],
    "cook": [
        {"order": 2, "maxh": 20, "layers": 1},
        {"order": 3, "maxh": 20, "layers": 2},
        {"order": 4, "maxh": 20, "layers": 2},
        {"order": 5, "maxh": 20, "layers": 3},
        {"order": 6, "maxh": 20, "layers": 4},
    ],
}

DATA = {name: holed.functions([ng]) for name, holed in cases.HOLED.items()}


def solve(case: str, threads: int, **settings: Any) -> Answer:
    ng.SetNumThreads(threads)
    ng.SetHeapSize(10**8)
    with ng.TaskManager():
        return {"plate": plate, "block": block, "l_shape": l_shape, "cook": cook}[case](**settings)


def plate(order: int, maxh: float) -> Answer:
    geometry = geom2d.SplineGeometry()
    geometry.AddRectangle((-1, -1), (1, 1), bc="outer")
    geometry.AddCircle((0, 0), cases.HOLED["plate"].radius, leftdomain=0, rightdomain=1, bc="hole")
    return poisson("plate", ng.Mesh(geometry.GenerateMesh(maxh=maxh)), order)


def block(order: int, maxh: float, curvature: float, cg: float) -> Answer:
    """``curvature`` is the number of elements to the hole's radius."""
    cube, ball = occ.Box((-1, -1, -1), (1, 1, 1)), occ.Sphere((0, 0, 0), cases.HOLED["block"].radius)
    geometry = occ.OCCGeometry(cube.bc("outer") - ball.bc("hole"))
    return poisson("block", ng.Mesh(geometry.GenerateMesh(maxh=maxh, curvaturesafety=curvature)), order, cg)


def poisson(case: str, mesh: ng.Mesh, order: int, cg: float | None = None) -> Answer:
    mesh.Curve(order)
    axes = (ng.x, ng.y, ng.z)[: mesh.dim]
    exact, gradient, source = (ng.CF(function(*axes)).Compile() for function in DATA[case])
    space = ng.H1(mesh, order=order, dirichlet="outer")
    u, v = space.TnT()
    # The two geometry kernels orient the hole differently.
    normal = ng.specialcf.normal(mesh.dim)
    flux = gradient * ng.IfPos(normal * ng.CF(axes), -normal, normal)
    field = ng.GridFunction(space)
    field.Set(exact, definedon=mesh.Boundaries("outer"))
    solve_condensed(field, ng.grad(u) * ng.grad(v) * ng.dx, source * v * ng.dx + flux * v * ng.ds("hole"), cg)
    return answer(mesh, field)


def l_shape(order: int, layers: int, factor: float) -> Answer:
    mesh = graded(cases.L_SHAPE, ["outer"] * 6, [cases.REENTRANT], 2, layers, factor)
    space = ng.H1(mesh, order=order, dirichlet="outer")
    u, v = space.TnT()
    field = ng.GridFunction(space)
    field.Set(ng.x * ng.x, ng.BND)
    solve_condensed(field, ng.grad(u) * ng.grad(v) * ng.dx)
    return answer(mesh, field)


def cook(order: int, maxh: float, layers: int, factor: float = 0.25) -> Answer:
    mesh = graded(cases.COOK, cases.COOK_SIDES, cases.COOK, maxh, layers, factor)
    space = ng.VectorH1(mesh, order=order, dirichlet="clamped")
    u, v = space.TnT()
    energy = 2 * cases.MU * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
    energy += cases.LAMBDA * ng.div(u) * ng.div(v)
    field = ng.GridFunction(space)
    solve_condensed(field, energy.Compile() * ng.dx, cases.SHEAR * v[1] * ng.ds("loaded"))
    return answer(mesh, field.components[1])


def graded(
    vertices: list, sides: list[str], singular: list, maxh: float, layers: int, factor: float
) -> ng.Mesh:
    """Mesh a polygon, with ``layers`` of elements that shrink by ``factor`` towards its singular vertices."""
    geometry = geom2d.SplineGeometry()
    points = [geometry.AppendPoint(*vertex, hpref=int(vertex in singular)) for vertex in vertices]
    for start, end, name in zip(points, points[1:] + points[:1], sides, strict=True):
        geometry.Append(["line", start, end], bc=name)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=maxh))
    mesh.RefineHP(layers, factor)
    return mesh


def solve_condensed(field: ng.GridFunction, energy: Any, load: Any = None, cg: float | None = None) -> None:
    """Complete a field that holds its boundary values: by Cholesky, or to the tolerance ``cg`` with BDDC."""
    form = ng.BilinearForm(energy, condense=True, symmetric=True)
    preconditioner = ng.Preconditioner(form, "bddc", inverse="sparsecholesky") if cg else None
    form.Assemble()
    right = (ng.LinearForm(field.space) if load is None else ng.LinearForm(load)).Assemble().vec
    right.data += form.harmonic_extension_trans * right
    right.data -= form.mat * field.vec
    if cg:
        inverse = CGSolver(form.mat, preconditioner.mat, tol=cg, maxiter=1000)
    else:
        inverse = form.mat.Inverse(field.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    field.vec.data += inverse * right
    field.vec.data += form.harmonic_extension * field.vec
    field.vec.data += form.inner_solve * right


def answer(mesh: ng.Mesh, field: ng.GridFunction) -> Answer:
    def evaluate(points: np.ndarray) -> np.ndarray:
        return field(mesh(*points.T)).ravel()

    return evaluate
