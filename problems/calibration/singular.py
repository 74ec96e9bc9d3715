"""Scalar problems whose answers have singular points or kinks."""

from sympy import Abs, DiracDelta, Piecewise, Rational, atan2, cos, log, pi, sin, sqrt

import rbfpde as rp
from problems.calibration.case import Case, case, manufactured, square
from rbfpde import x, y, z

R = sqrt(x**2 + y**2)
L_SHAPE = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
ANGLE = atan2(-x - y, y - x) + 3 * pi / 4
"""From the positive x axis, with its cut in the quadrant that the L lacks."""


@case
def l_shape() -> Case:
    return manufactured(rp.Polygon(L_SHAPE), R ** Rational(2, 3) * sin(2 * ANGLE / 3), source=0)


@case
def l_shape_mixed() -> Case:
    domain = rp.Polygon(L_SHAPE, names=["outer", "free", "outer", "outer", "outer", "outer"])
    u, answer = rp.Field("u", domain), R ** Rational(1, 3) * sin(ANGLE / 3)
    return Case(
        rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {"free": rp.Eq(rp.dn(u), 0), "*": rp.Eq(u, answer)}),
        {u: answer},
    )


@case
def change_of_condition() -> Case:
    domain = rp.Rectangle((-1, 0), (1, 1))
    u, answer = rp.Field("u", domain), sqrt(R) * cos(atan2(y, x) / 2)
    boundary = {(x > 0) & (y <= 0): rp.Eq(rp.dn(u), 0), "*": rp.Eq(u, answer)}
    return Case(rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), boundary), {u: answer})


@case
def thin_slit() -> Case:
    domain = rp.Disk((0, 0), 1) - rp.Polygon([(0, 0), (-2, 1e-4), (-2, -1e-4)])
    return manufactured(domain, sqrt(R) * cos(atan2(y, x) / 2) + atan2(y, x) * x + log(R) * y, source=0)


@case
def jump_in_data() -> Case:
    return manufactured(square(), atan2(y, x), source=0)


@case
def jump_within_side() -> Case:
    domain = rp.Rectangle((-1, 0), (1, 1))
    u, answer = rp.Field("u", domain), atan2(y, x - 0.3) / pi
    boundary = {"bottom": rp.Eq(u, Piecewise((1, x < 0.3), (0, True))), "*": rp.Eq(u, answer)}
    return Case(rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), boundary), {u: answer})


@case
def singular_source() -> Case:
    return manufactured(square(), R ** Rational(3, 2), source=Rational(9, 4) / sqrt(R))


@case
def singular_side() -> Case:
    return manufactured(square(), x ** Rational(3, 2) * (1 + y), source=Rational(3, 4) * (1 + y) / sqrt(x))


@case
def point_source() -> Case:
    answer = log((x - 0.3) ** 2 + (y - 0.1) ** 2) / (4 * pi)
    return manufactured(rp.Disk((0, 0), 1), answer, source=DiracDelta(x - 0.3) * DiracDelta(y - 0.1))


@case
def line_source() -> Case:
    return manufactured(square(), Abs(x + y / 2 - 0.7) + x * y, source=2.5 * DiracDelta(x + y / 2 - 0.7))


@case
def layered_coefficient() -> Case:
    k = Piecewise((1, x < 0.37), (50, True))
    answer = Piecewise((sin(x - 0.37), x < 0.37), (sin(x - 0.37) / 50, True)) * cos(y)
    return manufactured(
        square(), answer, lambda u: rp.div(k * rp.grad(u, 2)), source=-2 * sin(x - 0.37) * cos(y)
    )


def _inclusion(contrast: float) -> Case:
    disk = rp.Disk((0, 0), 0.5)
    domain = rp.Regions({"in": disk, "out": rp.Rectangle((-1, -1), (1, 1)) - disk})
    k = domain.piecewise({"in": contrast, "out": 1})
    outside = x * (1 + (1 - contrast) / (1 + contrast) / (4 * R**2))
    answer = domain.piecewise({"in": 2 * x / (1 + contrast), "out": outside})
    return manufactured(domain, answer, lambda u: rp.div(k * rp.grad(u, 2)), source=0)


@case
def stiff_inclusion() -> Case:
    return _inclusion(1e6)


@case
def soft_inclusion() -> Case:
    return _inclusion(1e-6)


@case
def edge_3d() -> Case:
    domain = rp.Extrusion(rp.Polygon(L_SHAPE), 0, 1)
    return manufactured(domain, R ** Rational(2, 3) * sin(2 * ANGLE / 3) * (1 + z), source=0)
