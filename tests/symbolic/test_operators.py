import pickle

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, exp, sin

import rbfpde as rp
from rbfpde import x, y, z
from rbfpde.mechanics import stress, von_mises
from rbfpde.symbolic.calculus import canonical
from rbfpde.symbolic.evaluation import Evaluator, Sites

SQUARE = rp.Rectangle((0, 0), (1, 1))
u, w = rp.Field("u", SQUARE), rp.VectorField("w", SQUARE)


def values(expression, points):
    return Evaluator(Sites(points, np.zeros(len(points), int), (), 1.0)).array(canonical(expression))


@pytest.mark.parametrize("assumptions", [{}, {"real": True}, {"positive": True}])
def test_a_users_own_symbols_are_the_coordinates(assumptions):
    own = sympy.Symbol("x", **assumptions)
    assert (u**2).diff(own, 2) == (u**2).diff(x, 2) != 0
    assert rp.laplacian(sin(own) * y) == -sin(own) * y


def test_index_conventions():
    assert rp.grad(w)[0, 1] == w[0].diff(y)
    assert rp.div(Matrix([[x, y**2], [0, x * y]])) == Matrix([1 + 2 * y, x])
    assert rp.curl(Matrix([-y, x])) == 2
    assert rp.curl((y * z, 0, x)) == Matrix([0, y - 1, -z])
    assert rp.div(rp.curl(u)).doit() == 0
    assert u.diff(z) == 0


def test_substituting_a_field_reaches_its_derivatives():
    operator = rp.div((1 + u) * rp.grad(u)) + u.diff(x, y)
    assert (
        operator.subs(u, x**2 * y).doit().expand()
        == (rp.div((1 + x**2 * y) * rp.grad(x**2 * y, 2)) + 2 * x).expand()
    )


def test_fields_pickle_and_print():
    assert pickle.loads(pickle.dumps(w[1].diff(x))) == w[1].diff(x)
    assert str(rp.div(rp.grad(u))) == "div(u_x, u_y)"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rp.grad(x), "dim=2"),
        (lambda: rp.div(u), "scalar"),
        (lambda: rp.div((u, u, u)), "has 3"),
        (lambda: rp.Eq(w, (1, 2, 3)), "shape"),
        (lambda: rp.Eq(u, "x + 1"), "SymPy expression"),
        (lambda: rp.Eq(u, np.sin), "rbfpde.function"),
        (lambda: rp.Field("u", None), "domain"),
        (lambda: rp.function(3), "callable"),
        (lambda: stress(w, 1, 0.3), "plane"),
    ],
)
def test_misuse_is_named(build, message):
    with pytest.raises(rp.ProblemError, match=message):
        build()


@pytest.mark.parametrize(
    "expression",
    [
        sympy.Piecewise((sin(x), (x < 0.5) & (y > 0.2)), (exp(y), True)),
        sympy.Max(x, y, 0.4) * sympy.Heaviside(x - 0.3) + abs(y - 0.5) ** 1.5,
        sympy.besselj(1, 3 * x) * sympy.erf(y) / sympy.cosh(x) + sympy.asin(y) + sympy.sec(x),
        sympy.im((x + sympy.I * y) ** sympy.Rational(2, 3)) + sympy.atan2(y, x),
        sympy.Sum(cos(sympy.Symbol("k") * x), (sympy.Symbol("k"), 1, 3)),
    ],
)
def test_evaluation_agrees_with_sympy(expression):
    points = np.random.default_rng(0).random((6, 2))
    expected = [complex(expression.subs({x: a, y: b}).doit()) for a, b in points]
    assert values(expression, points) == pytest.approx(expected, rel=1e-12)


def test_a_python_function_can_be_differentiated():
    data = rp.function(lambda points: np.sin(points[:, 0]) * points[:, 1] ** 3)
    points = np.random.default_rng(0).random((6, 2))
    assert values(rp.laplacian(data), points) == pytest.approx(
        values(rp.laplacian(sin(x) * y**3), points), abs=1e-8
    )


def test_von_mises_of_tension_and_shear():
    assert von_mises(stress(Matrix([x, -0.3 * y]), 7, 0.3, "stress")) == pytest.approx(7)
    assert float(von_mises(Matrix([[0, 2, 0], [2, 0, 0], [0, 0, 0]]))) == pytest.approx(2 * 3**0.5)
    assert float(von_mises(Matrix([[1, 0], [0, 1]]), poisson=0.5)) == pytest.approx(0)
