import json

import pytest
import sympy as sp

from rbfpde.io.expressions import expression_from_record, expression_to_record
from rbfpde.symbols import ByRegion, x, y

r = sp.Symbol("r", positive=True)


@pytest.mark.parametrize(
    "expression",
    [
        sp.Float(0.1) * x - sp.Rational(2, 3) * y**2 + sp.pi * sp.I + sp.Float("1.1", 50) * x * y,
        sp.Float(0.0),
        sp.Float(-5e-324),
        r * sp.erf(r) + sp.exp(-(r**2)) / sp.sqrt(sp.pi) + sp.Dummy("s", real=True),
        sp.besselj(0, 60 * x) * sp.atan2(y, x) * sp.gamma(x) * sp.exp(-(10**6)),
        sp.Piecewise((x, (x < 0) & sp.Ne(y, 1)), (sp.oo, sp.Eq(x, 2) | (y >= 3)), (sp.Abs(y), True)),
        sp.Max(0, 1 - r) ** 4 * sp.Heaviside(x) + sp.Min(x, y) + sp.Mod(x, 2) + sp.DiracDelta(x - 1),
        2 * ByRegion(["wire", "a b"], 101, sp.sin(x)),
        sp.ImmutableMatrix([[x, 1], [sp.Symbol("print('text')"), sp.E]]),
        sp.Tuple(x, sp.cos(y)),
    ],
)
def test_an_expression_survives_json(expression):
    assert expression_from_record(json.loads(json.dumps(expression_to_record(expression)))) == expression


def nested(head, depth, *rest):
    record = ["Integer", 9]
    for _ in range(depth):
        record = [head, record, *rest]
    return record


@pytest.mark.parametrize(
    "record",
    [
        "x + 1",
        [],
        ["sympify", "1"],
        ["sin", "x"],
        ["sin"],
        ["Integer", "1"],
        ["Rational", 1, 0],
        ["Float", 1, 10**12, 53],
        ["Pow", ["Integer", 9], ["Integer", 10**12]],
        ["factorial", ["Integer", 10**9]],
        nested("Pow", 4, ["Integer", 999]),
        nested("exp", 6),
        nested("Abs", 150),
    ],
)
def test_a_bad_tree_is_refused(record):
    with pytest.raises(ValueError, match="not valid"):
        expression_from_record(record)


@pytest.mark.parametrize("expression", [sp.Function("sin")(x), sp.Integral(x, x), x**100000])
def test_what_could_not_be_loaded_is_not_saved(expression):
    with pytest.raises(ValueError, match="Cannot save"):
        expression_to_record(expression)
