"""Typeset a problem's equations and conditions, as its user wrote them, for a notebook."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import sympy

from rbfpde.display import html
from rbfpde.symbolic.equations import Eq

_MOST_NODES = 600
"""A larger formula would be slow to typeset and too long to read."""


def rows_of(
    equations: Any, boundary: Mapping[Any, Any], interfaces: Mapping[Any, Any]
) -> Iterator[tuple[str, str]]:
    """Where each equation holds, and its HTML."""
    places = [("inside", equations)]
    places += [(f"on {_place(key)}", conditions) for key, conditions in boundary.items()]
    places += [(f"across {_place(key)}", conditions) for key, conditions in interfaces.items()]
    for count, (place, conditions) in enumerate(places):
        yield place, "".join(map(_typeset, _flattened(conditions))) if count <= html.MOST_ROWS else ""


def _place(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(str, key))
    return "the rest of the boundary" if isinstance(key, str) and key == "*" else str(key)


def _flattened(equations: Any) -> Iterator[Eq]:
    if isinstance(equations, list | tuple):
        for entry in equations:
            yield from _flattened(entry)
    else:
        yield Eq(equations.lhs, equations.rhs)


def _typeset(equation: Eq) -> str:
    nodes = sympy.preorder_traversal(sympy.Tuple(equation.lhs, equation.rhs))
    if next(islice(nodes, _MOST_NODES, None), None) is not None:
        return f"<div>{html.text('an equation too long to show here; print(problem) has it')}</div>"
    short = (
        side.xreplace({f: _short(f) for f in side.atoms(sympy.Float)})
        for side in (equation.lhs, equation.rhs)
    )
    return html.formula(sympy.latex(Eq(*short)))


def _short(number: sympy.Float) -> sympy.Number:
    """Six digits, and no decimal point after a whole number."""
    text = f"{float(number):.6g}"
    return sympy.Integer(text) if text.lstrip("-").isdigit() else sympy.Float(number, 6)
