"""Systems, and equations of fourth order."""

from typing import Any

from sympy import Matrix, Rational, atan2, cos, exp, eye, pi, sin, sqrt

import rbfpde as rp
from problems.calibration.case import Case, case, manufactured, square
from rbfpde import x, y


def _stress(u: Any, poisson: float) -> Any:
    gradient = rp.grad(u, 2)
    return gradient + gradient.T + 2 * poisson / (1 - 2 * poisson) * gradient.trace() * eye(2)


def _elastic(domain: rp.Domain, answer: Any, poisson: float, natural: list[str], source: Any = None) -> Case:
    normal = rp.normal(domain)
    return manufactured(
        domain,
        answer,
        lambda u: rp.div(_stress(u, poisson)),
        natural,
        lambda u: _stress(u, poisson) * normal,
        source,
    )


@case
def elastic_hole() -> Case:
    domain = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), 0.3, name="hole")
    return _elastic(
        domain, Matrix([x, y]) / (x**2 + y**2) + Matrix([sin(2 * y), x * exp(y)]), 0.3, ["hole", "top"]
    )


@case
def nearly_incompressible() -> Case:
    return _elastic(square(), rp.curl(sin(3 * x) * exp(2 * y)), 0.4999, ["right"])


@case
def bending_beam() -> Case:
    answer = Matrix([-y * cos(x / 7) / 7, sin(x / 7)])
    return _elastic(rp.Rectangle((0, -0.5), (20, 0.5)), answer, 0.3, ["top", "bottom", "right"])


@case
def crack() -> Case:
    """The upper half of the opening mode's field round a crack along the negative x axis."""
    radius, angle, kappa = sqrt(x**2 + y**2), atan2(y, x), 3 - 4 * 0.3
    answer = sqrt(radius) * (kappa - cos(angle)) * Matrix([cos(angle / 2), sin(angle / 2)])
    domain = rp.Polygon(
        [(-1, 0), (0, 0), (1, 0), (1, 1), (-1, 1)], names=["lip", "ligament", "far", "far", "far"]
    )
    u = rp.VectorField("u", domain)
    traction = _stress(u, 0.3) * rp.normal(domain)
    boundary = {
        "lip": rp.Eq(traction, 0),
        "ligament": [rp.Eq(u[1], 0), rp.Eq(traction[0], 0)],
        "far": rp.Eq(u, answer),
    }
    return Case(rp.Problem(domain, rp.Eq(rp.div(_stress(u, 0.3)), 0), boundary), {u: answer})


@case
def coupled_scalars() -> Case:
    domain = rp.Disk((0, 0), 1)
    u, v = rp.Field("u", domain), rp.Field("v", domain)
    exact = {u: sin(3 * x * y), v: 1e6 * exp(x - y**2)}

    def sides(a: Any, b: Any) -> Matrix:
        return Matrix([rp.laplacian(b) + 1e6 * a.diff(x), 3e-6 * b - rp.laplacian(a) + a**3])

    answers = tuple(exact.values())
    return Case(rp.Problem(domain, rp.Eq(sides(u, v), sides(*answers)), {"*": rp.Eq((u, v), answers)}), exact)


def _flow(domain: rp.Domain, answer: Any, viscosity: float, inertia: int, force: Any) -> Case:
    w, p = rp.VectorField("w", domain), rp.Field("p", domain)
    momentum = rp.Eq(inertia * rp.grad(w) * w - viscosity * rp.laplacian(w) + rp.grad(p), force)
    return Case(rp.Problem(domain, [momentum, rp.Eq(rp.div(w), 0)], {"*": rp.Eq(w, answer)}), {w: answer})


@case
def stokes() -> Case:
    answer = rp.curl(sin(2 * x) * cos(3 * y))
    return _flow(rp.Disk((0, 0), 1), answer, 1, 0, rp.grad(exp(x * y), 2) - rp.laplacian(answer))


@case
def scraping_corner() -> Case:
    """Taylor's flow where a wall slides under another: the velocity jumps, and the pressure goes as 1/r."""
    angle = atan2(y, x)
    return _flow(
        square(), rp.curl((pi**2 / 4 * y - pi / 2 * angle * y - angle * x) / (pi**2 / 4 - 1)), 1, 0, 0
    )


@case
def kovasznay() -> Case:
    rate = 20 - sqrt(400 + 4 * pi**2)
    answer = Matrix([1 - exp(rate * x) * cos(2 * pi * y), rate / (2 * pi) * exp(rate * x) * sin(2 * pi * y)])
    return _flow(rp.Rectangle((-0.5, -0.5), (1, 1.5)), answer, Rational(1, 40), 1, 0)


@case
def biharmonic() -> Case:
    domain = rp.Ellipse((0, 0), (1, 0.7))
    w, answer = rp.Field("w", domain), sin(3 * x) * exp(y**2)
    equation = rp.Eq(rp.laplacian(rp.laplacian(w)), rp.laplacian(rp.laplacian(answer)))
    return Case(
        rp.Problem(domain, equation, {"*": [rp.Eq(w, answer), rp.Eq(rp.dn(w), rp.dn(answer))]}), {w: answer}
    )


@case
def darcy() -> Case:
    domain = square()
    q, p, answer = rp.VectorField("q", domain), rp.Field("p", domain), sin(3 * x) * exp(y)
    flow = -(1 + x) * rp.grad(answer, 2)
    equations = [rp.Eq(q, -(1 + x) * rp.grad(p)), rp.Eq(rp.div(q), rp.div(flow))]
    return Case(rp.Problem(domain, equations, {"*": rp.Eq(p, answer)}), {p: answer, q: flow})
