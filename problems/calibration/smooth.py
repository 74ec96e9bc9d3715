"""Scalar problems with smooth answers, some of them steep."""

from sympy import Matrix, atan, besselj, cos, exp, log, pi, sin, sinh, sqrt

import rbfpde as rp
from problems.calibration.case import Case, case, manufactured, square
from rbfpde import x, y, z

WAVY = sin(2 * x + 1) * cos(3 * y) + exp(x * y)


@case
def laplace() -> Case:
    return manufactured(square(), sin(pi * x) * sinh(pi * y), source=0)


@case
def plate() -> Case:
    domain = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), 0.4, name="hole")
    return manufactured(domain, sin(2 * pi * x) * cos(pi * y) + exp(x * y), natural=["hole"])


@case
def oscillating() -> Case:
    return manufactured(square(), sin(10 * pi * x) * sin(8 * pi * y))


@case
def anisotropic() -> Case:
    tensor = Matrix([[100 + 50 * x, 5], [5, 1 + y**2 / 2]])
    return manufactured(rp.Ellipse((0, 0), (1, 0.6)), WAVY, lambda u: rp.div(tensor * rp.grad(u, 2)))


@case
def robin_reaction() -> Case:
    return manufactured(
        rp.Disk((0, 0), 1), WAVY, lambda u: 10 * u - rp.laplacian(u), ["boundary"], lambda u: rp.dn(u) + 3 * u
    )


@case
def pure_neumann() -> Case:
    return manufactured(square(), cos(pi * x) * exp(y), natural=["left", "right", "top", "bottom"])


@case
def helmholtz() -> Case:
    answer = besselj(0, 25 * sqrt((x + 0.2) ** 2 + y**2))
    return manufactured(square(), answer, lambda u: rp.laplacian(u) + 625 * u, source=0)


@case
def near_resonance() -> Case:
    return manufactured(square(), WAVY, lambda u: rp.laplacian(u) + 2 * pi**2 * 1.0001 * u)


@case
def peak() -> Case:
    return manufactured(square(), exp(-1000 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)))


@case
def needle() -> Case:
    return manufactured(square(), 1 + x + exp(-1e7 * ((x - 0.317) ** 2 + (y - 0.731) ** 2)))


@case
def front() -> Case:
    return manufactured(square(), atan(50 * (sqrt((x + 0.05) ** 2 + (y + 0.05) ** 2) - 0.7)))


def _layer(width: float) -> Case:
    answer = (1 - exp((x - 1) / width)) * (1 - exp((y - 1) / width)) * cos(pi * (x + y))
    domain = rp.Rectangle((-1, -1), (1, 1))
    return manufactured(domain, answer, lambda u: -width * rp.laplacian(u) + 2 * u.diff(x) + u.diff(y))


@case
def mild_layer() -> Case:
    return _layer(0.1)


@case
def steep_layer() -> Case:
    return _layer(0.01)


@case
def reaction_layer() -> Case:
    return manufactured(
        square(), 1 - exp(-1000 * x), lambda u: u - rp.laplacian(u) / 10**6, ["top", "bottom"], source=1
    )


@case
def long_strip() -> Case:
    answer = sin(x / 20) * (1 + y**2) + exp(-pi * x) * sin(pi * y)
    return manufactured(rp.Rectangle((0, 0), (1000, 1)), answer, natural=["top"])


@case
def small_hole() -> Case:
    domain = square() - rp.Disk((0.4, 0.3), 0.001)
    return manufactured(domain, log((x - 0.4) ** 2 + (y - 0.3) ** 2), source=0)


@case
def transport() -> Case:
    domain = square()
    u, answer = rp.Field("u", domain), sin(5 * (y - x**2 / 2)) * exp(-x)
    equation = rp.Eq(u.diff(x) + x * u.diff(y) + u, 0)
    return Case(rp.Problem(domain, equation, {("left", "bottom"): rp.Eq(u, answer)}), {u: answer})


@case
def layer_1d() -> Case:
    return manufactured(
        rp.Interval(0, 1), x - exp((x - 1) * 10**4), lambda u: u.diff(x) - u.diff(x, 2) / 10**4, source=1
    )


@case
def nonlinear_conduction() -> Case:
    return manufactured(
        square(), WAVY, lambda u: rp.div((1 + u**2) * rp.grad(u, 2)), ["top"], lambda u: rp.dn(u) + u**4
    )


@case
def minimal_surface() -> Case:
    def operator(u: rp.Field) -> object:
        return rp.div(rp.grad(u, 2) / sqrt(1 + rp.grad(u, 2).dot(rp.grad(u, 2))))

    return manufactured(rp.Rectangle((-1.3, -1.3), (1.3, 1.3)), log(cos(y) / cos(x)), operator, source=0)


@case
def block_3d() -> Case:
    domain = rp.Box((-1, -1, -1), (1, 1, 1)) - rp.Ball((0, 0, 0), 0.5, name="hole")
    return manufactured(domain, sin(pi * x) * cos(2 * y) * exp(z), natural=["hole"])
