"""Truncated Taylor series in several variables, which carry a partial derivative through any formula.

A jet maps each multi-index beta <= alpha to d^beta f / beta!. Terms that are left out are zero.
"""

import itertools
from collections.abc import Sequence
from math import factorial, prod

from rbfpde.arrays import Array
from rbfpde.kernels.derivatives import Orders

Jet = dict[Orders, Array]


def below(alpha: Orders) -> list[Orders]:
    """All beta <= alpha, each after those below it: zero first and alpha last."""
    return list(itertools.product(*(range(order + 1) for order in alpha)))


def multi_factorial(alpha: Orders) -> int:
    return prod(map(factorial, alpha))


def multiply(first: Jet, second: Jet, alpha: Orders) -> Jet:
    product: Jet = {}
    for (beta, a), (gamma, b) in itertools.product(first.items(), second.items()):
        index = tuple(i + j for i, j in zip(beta, gamma, strict=True))
        if all(i <= limit for i, limit in zip(index, alpha, strict=True)):
            product[index] = product[index] + a * b if index in product else a * b
    return product


def compose(derivatives: Sequence[Array], inner: Jet, alpha: Orders) -> Jet:
    """The jet of f(inner), from f, f', f'', ... at the value of ``inner``, by Horner's rule."""
    zero = (0,) * len(alpha)
    change = {beta: term for beta, term in inner.items() if beta != zero}
    jet: Jet = {}
    for k in reversed(range(len(derivatives))):
        jet = multiply(jet, change, alpha)
        jet[zero] = derivatives[k] / factorial(k) if k > 1 else derivatives[k]
    return jet


def divide(numerator: Jet, denominator: Jet, alpha: Orders) -> Jet:
    base = denominator[(0,) * len(alpha)]
    ratio = {beta: term / base for beta, term in denominator.items()}
    one = ratio[(0,) * len(alpha)]
    reciprocal = compose([(-1) ** k * factorial(k) * one for k in range(sum(alpha) + 1)], ratio, alpha)
    return multiply({beta: term / base for beta, term in numerator.items()}, reciprocal, alpha)
