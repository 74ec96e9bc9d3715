"""Unknown fields and the boundary normal, as SymPy atoms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy

from rbfpde.errors import ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import is_revolved
from rbfpde.symbolic.refusals import refusal
from rbfpde.symbolic.tensors import Tensor
from rbfpde.symbols import AXES, SPELLINGS, VARIABLES, Dependent, axis_of


@dataclass(frozen=True, order=True)
class Jet:
    """One partial derivative of one scalar component of a field. A scalar unknown is a field of ``dim`` 0."""

    name: str
    component: int
    """-1 for a scalar field."""
    dim: int
    orders: tuple[int, ...] = (0, 0, 0, 0)
    """In x, y, z and t."""
    side: int = field(default=0, kw_only=True)
    """In an interface condition, 1 on the side that the normal points into."""
    regions: tuple[str, ...] = field(default=(), kw_only=True)
    """Where the field lives; empty for everywhere."""

    def among(self, fields: Iterable["Jet"]) -> "Jet":
        """The same, with the regions of its namesake in ``fields``. A solution knows its fields by name."""
        return next((replace(self, regions=own.regions) for own in fields if own.name == self.name), self)

    def lives_in(self, region: str) -> bool:
        return not self.regions or region in self.regions

    revolved: bool = False
    """Whether it lives on a body of revolution."""

    @cached_property
    def base(self) -> "Jet":
        return replace(self, orders=(0, 0, 0, 0), side=0)

    @property
    def alpha(self) -> tuple[int, ...]:
        return self.orders[: self.dim]

    @property
    def order(self) -> int:
        return sum(self.orders[:3])

    @property
    def rate(self) -> int:
        """The order in time."""
        return self.orders[3]

    def along(self, axis: int) -> "Jet":
        return replace(self, orders=raised(self.orders, axis))

    def __str__(self) -> str:
        name = self.name if self.component < 0 else f"{self.name}[{self.component}]"
        return name + subscript(self.orders) + "'" * self.side


def raised(orders: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return tuple(order + (k == axis) for k, order in enumerate(orders))


def subscript(orders: tuple[int, ...]) -> str:
    return "_" + "".join(AXES[k] * order for k, order in enumerate(orders)) if any(orders) else ""


class Varying(Dependent, sympy.Symbol):
    """An atom that depends on the coordinates, and whose derivatives are atoms again.

    SymPy's ``integrate``, ``limit`` and transforms take for a constant whatever lacks their variable among
    its arguments. So the atom has the users' coordinates as its arguments, as ``u(x, y, t)`` would.
    """

    _key: Any
    _argset = ()  # This hides those arguments from ``atoms``.

    @classmethod
    def _of(cls, key: Any) -> Any:
        atom = sympy.Symbol.__xnew__(cls, str(key))
        atom._key = key
        atom._args = tuple(s for axis in range(4) if atom._depends_on(axis) for s in SPELLINGS[axis])
        return atom

    @property
    def func(self) -> Callable[..., sympy.Expr]:
        return lambda *arguments: self._moved_by(dict(zip(self.args, arguments, strict=True)))

    def xreplace(self, rule: Mapping[Any, Any], hack2: bool = False) -> sympy.Expr:
        return self._xreplace(rule)[0]

    def _xreplace(self, rule: Mapping[Any, Any]) -> tuple[sympy.Expr, bool]:
        new = rule[self] if self in rule else self._moved_by(rule)
        return new, new is not self

    def _eval_subs(self, old: Any, new: Any) -> sympy.Expr:
        return self._moved_by({old: new})

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self._key)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self._of, (self._key,)

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return {self, *VARIABLES}

    def _along(self, axis: int) -> sympy.Expr:
        raise NotImplementedError

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        axis = axis_of(symbol)
        return sympy.Integer(symbol == self) if axis is None else self._along(axis)

    def _eval_derivative_n_times(self, symbol: sympy.Symbol, count: int) -> sympy.Expr:
        result = self
        for _ in range(int(count)):
            result = result._eval_derivative(symbol)
        return result

    def is_constant(self, *symbols: Any, **flags: Any) -> bool:
        return False

    def _eval_is_polynomial(self, symbols: Iterable[sympy.Symbol]) -> bool:
        return self in symbols or not any(self._moves(symbol, 0) for symbol in symbols)

    _eval_is_algebraic_expr = _eval_is_polynomial

    def _eval_is_rational_function(self, symbols: Iterable[sympy.Symbol]) -> bool:
        """SymPy asks this as it starts to seek an antiderivative, which it cannot find."""
        if self._eval_is_polynomial(symbols):
            return True
        kind = "memory" if 3 in map(axis_of, symbols) else "integral"
        raise refusal(f"An integral of {self}", "SymPy's Integral (integrate, or a transform)", kind)


class Field(Varying):
    """An unknown scalar function, for use in any SymPy expression.

    Parameters
    ----------
    name : str
    domain : Domain
    on : str or tuple of str, optional
        The regions in which the field lives and its equation holds; by default all. Where it ends inside the
        domain it takes a condition in ``interfaces``. Other equations reach it through ``domain.piecewise``,
        and its values elsewhere are NaN.

    Examples
    --------
    >>> T = rp.Field("T", rp.Disk((0, 0), 1))
    >>> (T**2).diff(rp.x)
    2*T*T_x
    """

    _key: Jet

    def __new__(cls, name: str, domain: Domain, on: str | Iterable[str] | None = None) -> Any:
        jet = Jet(_checked(name), -1, _dimension(domain), revolved=is_revolved(domain))
        return cls._of(replace(jet, regions=_regions(on, domain)))

    @classmethod
    @lru_cache(maxsize=4096)
    def _of(cls, key: Jet) -> Any:
        """One atom for each jet, so that SymPy works out its hash and its assumptions once."""
        return super()._of(key)

    def _depends_on(self, axis: int) -> bool:
        return not self._key.dim <= axis < 3

    def _along(self, axis: int) -> sympy.Expr:
        return Field._of(self._key.along(axis)) if self._depends_on(axis) else sympy.S.Zero

    def _eval_subs(self, old: Any, new: Any) -> sympy.Expr:
        """Putting an expression in place of a field replaces the field's derivatives as well."""
        if not (isinstance(old, Field) and old._key == self._key.base):
            return super()._eval_subs(old, new)
        for axis, order in enumerate(self._key.orders):
            own = [symbol for symbol in new.atoms(sympy.Symbol) if axis_of(symbol) == axis]
            new = new.diff(own[0] if own else sympy.Symbol(AXES[axis]), order)
        return new


def VectorField(name: str, domain: Domain, on: str | Iterable[str] | None = None) -> sympy.ImmutableMatrix:
    """An unknown vector function: a column with one component for each dimension.

    Parameters
    ----------
    name : str
        Its name in results and files.
    domain : Domain
        It gives the dimension.
    on : str or tuple of str, optional
        The regions in which it lives, as for ``Field``. By default all.

    Returns
    -------
    sympy.ImmutableMatrix of shape (d, 1)

    Examples
    --------
    >>> rp.VectorField("velocity", rp.Box((0, 0, 0), (1, 1, 1))).shape
    (3, 1)
    """
    scalar = Field(name, domain, on)._key
    return Tensor([Field._of(replace(scalar, component=k)) for k in range(scalar.dim)])


def Unknown(name: str) -> sympy.Expr:
    """An unknown number, such as the potential of a floating conductor or the temperature of a tank.

    It may stand in equations and conditions, and takes one more equation in the list: one that holds only
    numbers, unknowns and quantities such as ``integral(u)``. In time it may have ``.diff(t)`` and an initial
    value. ``Solution.value`` reads it.

    Parameters
    ----------
    name : str
        Unknowns of the same name are the same.

    Returns
    -------
    expression
        A SymPy scalar that depends on the time, and on no coordinate.

    Examples
    --------
    >>> import rbfpde as rp
    >>> u, source = rp.Field("u", bar := rp.Interval(0, 1)), rp.Unknown("source")
    >>> equations = [rp.Eq(-rp.laplacian(u), source), rp.Eq(rp.mean(u), 1)]
    >>> solution = rp.Problem(bar, equations, {"*": rp.Eq(u, 0)}).solve()
    >>> print(round(solution.value(source), 6))
    12.0
    """
    if not isinstance(name, str) or not name:
        raise ProblemError(f'An unknown needs a name, as in Unknown("V0"), not {name!r}.')
    return Field._of(Jet(name, -1, 0))


class Normal(sympy.Symbol):
    """A component of the outward unit normal. Derivatives treat it as constant."""


NORMAL = tuple(Normal(f"n_{axis}", real=True) for axis in AXES[:3])


def normal(domain: Domain) -> sympy.ImmutableMatrix:
    """The outward unit normal, for boundary conditions and boundary integrals.

    Parameters
    ----------
    domain : Domain

    Returns
    -------
    column of expressions

    Examples
    --------
    >>> disk = rp.Disk((0, 0), 1)
    >>> no_flow_through = rp.Eq(rp.VectorField("w", disk).dot(rp.normal(disk)), 0)
    """
    return Tensor(NORMAL[: _dimension(domain)])


def normal_part(vector: Iterable[sympy.Expr]) -> sympy.Expr:
    """The dot product with the outward normal."""
    return sympy.Add(*(entry * n for entry, n in zip(vector, NORMAL, strict=False)))


def jets_in(*expressions: sympy.Basic) -> list[Jet]:
    """The fields and derivatives that the expressions hold, in a fixed order."""
    fixed = (e.as_immutable() if isinstance(e, sympy.MatrixBase) else e for e in expressions)
    return sorted({jet for expression in fixed for jet in _jets_of(expression) if jet.dim})


def scalars_in(*expressions: sympy.Basic) -> list[Jet]:
    """The same for the scalar unknowns and their derivatives in time, which ``jets_in`` leaves out."""
    fixed = (e.as_immutable() if isinstance(e, sympy.MatrixBase) else e for e in expressions)
    return sorted({jet for expression in fixed for jet in _jets_of(expression) if not jet.dim})


def without_fields(expression: sympy.Expr) -> sympy.Expr:
    """The expression for fields that are zero. Its scalars stay."""
    return expression.xreplace({atom: sympy.S.Zero for atom in expression.atoms(Field) if atom._key.dim})


@lru_cache(maxsize=1024)
def _jets_of(expression: sympy.Basic) -> frozenset[Jet]:
    return frozenset(field._key for field in expression.atoms(Field))


def _checked(name: str) -> str:
    if not isinstance(name, str) or not name:
        raise ProblemError(f'A field needs a name, as in Field("u", domain), not {name!r}.')
    return name


def _regions(on: Any, domain: Domain) -> tuple[str, ...]:
    if on is None:
        return ()
    names, known = tuple(on) if isinstance(on, list | tuple | set | frozenset) else (on,), domain.region_names
    if not names or not all(name in known for name in names):
        raise ProblemError(
            f"on={on!r} must name regions of the domain, which has "
            + (f"{list(known)}." if known else "none. Build it with Regions({name: domain, ...}).")
        )
    return () if set(names) == set(known) else tuple(sorted(set(names)))


def _dimension(domain: Domain) -> int:
    if not isinstance(domain, Domain):
        raise ProblemError(f"Expected a domain, such as Rectangle((0, 0), (1, 1)), not {domain!r}.")
    return domain.dim
