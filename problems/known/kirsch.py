"""The stress round a hole in an infinite plate."""

import sympy


def kirsch_stress(x: sympy.Expr, y: sympy.Expr) -> sympy.Matrix:
    """Kirsch's stress in an infinite plate, for a unit hole and a unit tension along x."""
    square, angle = x**2 + y**2, sympy.atan2(y, x)
    c2, c4, s2, s4 = (f(k * angle) for f in (sympy.cos, sympy.sin) for k in (2, 4))
    along = 1 - (1.5 * c2 + c4) / square + 1.5 * c4 / square**2
    across = -(0.5 * c2 - c4) / square - 1.5 * c4 / square**2
    shear = -(0.5 * s2 + s4) / square + 1.5 * s4 / square**2
    return sympy.Matrix([[along, shear], [shear, across]])
