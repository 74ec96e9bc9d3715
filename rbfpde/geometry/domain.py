"""The base class of all domains, with the public methods that do not depend on the dimension."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.display import html, outline, viewer
from rbfpde.errors import GeometryError, ProblemError
from rbfpde.geometry.partition import Partition, Selector

Operation = Literal["union", "intersection", "difference"]


class WrongOperator(GeometryError, TypeError):
    """Python's own error for an operator that does not apply is a TypeError."""


def finite_numbers(value: Any, what: str, shape: tuple[int, ...] = ()) -> Array:
    """``value`` as finite floats of the given shape, or an error that calls it ``what``."""
    wanted = f"{shape[0]} finite numbers" if shape else "a finite number"
    try:
        if np.iscomplexobj(value):
            raise TypeError
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise GeometryError(f"{what} must be {wanted}, not {value!r}") from None
    if shape == (1,) and numbers.ndim == 0:
        numbers = numbers[None]
    if numbers.shape != shape or not np.isfinite(numbers).all():
        raise GeometryError(f"{what} must be {wanted}, not {value!r}")
    return numbers


def checked_radius(radius: Any) -> float:
    """The radius as a float, or an error if it is not a positive number."""
    value = float(finite_numbers(radius, "the radius"))
    if value <= 0:
        raise GeometryError(f"the radius must be positive, not {radius!r}")
    return value


def place(point: Iterable[float]) -> str:
    """A point's coordinates as text, for a message."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"


def checked_name(name: Any) -> str:
    """The name of a boundary or a region, or an error if it is not a valid one."""
    if not isinstance(name, str) or name in ("", "*"):
        raise GeometryError(f'a name must be a string other than "" and "*", not {name!r}')
    return str(name)


class Domain(ABC):
    """A bounded part of the line, the plane or space, with named boundaries.

    Make one from a shape such as ``Rectangle``, or with ``read_domain``. ``a | b`` is the union of two
    domains, ``a & b`` their intersection and ``a - b`` their difference. A domain never changes: each
    operation returns a new one.

    Examples
    --------
    >>> plate = rp.Rectangle((0, 0), (2, 1)) - rp.Disk((1, 0.5), 0.2, name="hole")
    >>> plate.boundary_names
    ('left', 'right', 'bottom', 'top', 'hole')
    """

    dim: int
    """The number of coordinates."""
    measure: float
    """The length, area or volume."""
    boundary_names: tuple[str, ...]
    """The names by which boundary conditions refer to its parts."""
    region_names: tuple[str, ...]
    """The materials; empty if there are none."""
    _bounds: Array
    """(2, d) the lowest and the highest corner of a box round the domain."""
    _revolved = False
    """Whether it is a body of revolution, whose points are (r, z)."""

    def contains(self, points: ArrayLike) -> Mask | bool:
        """Tell whether points lie inside or on the boundary.

        Parameters
        ----------
        points : array_like of shape (n, d) or (d,)

        Returns
        -------
        ndarray of bool, or bool
            One point gives a bool.

        Examples
        --------
        >>> rp.Disk((0, 0), 1).contains([(0.5, 0), (2, 0)]).tolist()
        [True, False]
        """
        array = np.asarray(points, dtype=float)
        if self.dim == 1 and array.ndim < 2:
            single = array.ndim == 0 or (array.size == 1)
        elif array.ndim in (1, 2) and array.shape[-1] == self.dim:
            single = array.ndim == 1
        else:
            raise ValueError(f"points must have shape (n, {self.dim}) or ({self.dim},), not {array.shape}")
        inside = self._contains(array.reshape(-1, self.dim))
        return bool(inside[0]) if single else inside

    def boundary_at(self, point: ArrayLike) -> str:
        """The name of the boundary nearest to a point.

        Parameters
        ----------
        point : array_like of shape (d,)
            It may lie on the boundary, inside or outside.

        Returns
        -------
        str
            One of ``boundary_names``. If several cover the place, it is the most particular one.

        Examples
        --------
        >>> rp.Rectangle((0, 0), (2, 1)).boundary_at((1, 0.9))
        'top'
        """
        spot = finite_numbers(point, "the point", (self.dim,))
        return self.boundary_names[self._boundary_numbers(spot[None])[0]]

    @abstractmethod
    def plot(self, ax: Any = None) -> Any:
        """Draw the domain with the names of its boundaries and regions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a solid needs 3D axes. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = rp.Rectangle((0, 0), (2, 1)).plot()
        """

    def show(self, *, screenshot: Any = None) -> Any:
        """Open a view of the boundaries that you can turn and zoom. A click on one tells its name.

        The view is a window, or a part of the notebook. It needs the extra ``view``.

        Parameters
        ----------
        screenshot : path, optional
            Draw off screen instead, and save the picture to this .png file.

        Returns
        -------
        pyvista.Plotter

        Raises
        ------
        ImportError
            If PyVista is not installed.

        Examples
        --------
        >>> rp.Box((0, 0, 0), (2, 1, 1)).show(screenshot="faces.png").close()
        """
        return viewer.show_boundaries(*self._boundary_mesh(), self.boundary_names, screenshot)

    def piecewise(self, mapping: Mapping[str, Any]) -> Any:
        """Make a coefficient with one value in each region.

        Parameters
        ----------
        mapping : dict
            For each region's name a number, an expression or a matrix. The key ``"*"`` stands for all the
            rest.

        Returns
        -------
        expression

        Raises
        ------
        ProblemError
            If the domain has no regions, or one is unknown or left out.

        Examples
        --------
        >>> wall = rp.Regions({"brick": rp.Interval(0, 0.2), "wool": rp.Interval(0.2, 0.3)})
        >>> conductivity = wall.piecewise({"brick": 0.7, "wool": 0.04})
        """
        import sympy

        from rbfpde.symbols import ByRegion

        names = self.region_names
        if not names:
            raise ProblemError("this domain has no regions: build it with Regions({name: domain, ...})")
        unknown = [name for name in mapping if name != "*" and name not in names]
        if unknown:
            raise ProblemError(f"there is no region named {unknown}; the regions are {list(names)}")
        missing = [name for name in names if name not in mapping]
        if missing and "*" not in mapping:
            raise ProblemError(f'no value for the regions {missing}: give each one, or "*" for the rest')
        values = [mapping[name if name in mapping else "*"] for name in names]
        try:
            is_matrix = [isinstance(v, sympy.MatrixBase) or np.ndim(v) > 0 for v in values]
            if not any(is_matrix):
                return ByRegion(names, *values)
            shapes = {sympy.Matrix(v).shape for v, matrix in zip(values, is_matrix, strict=True) if matrix}
            if len(shapes) == 1 and all(is_matrix):
                matrices = [sympy.Matrix(value) for value in values]
                rows, columns = shapes.pop()
                return sympy.ImmutableMatrix(
                    rows, columns, lambda i, j: ByRegion(names, *(matrix[i, j] for matrix in matrices))
                )
        except (ValueError, TypeError) as error:
            raise ProblemError(f"a region's value must be a number, expression or matrix: {error}") from None
        raise ProblemError("the regions' values must all be scalars, or all matrices of one shape")

    def translate(self, offset: ArrayLike) -> "Domain":
        """Make a moved copy.

        Parameters
        ----------
        offset : array_like of shape (d,)

        Returns
        -------
        Domain
            It keeps the names.

        Examples
        --------
        >>> rp.Disk((0, 0), 1).translate((5, 0)).contains((5.5, 0))
        True
        """
        return self._transformed(np.eye(self.dim), finite_numbers(offset, "the offset", (self.dim,)))

    def rotate(
        self, angle: float, center: ArrayLike | None = None, axis: ArrayLike | None = None
    ) -> "Domain":
        """Make a turned copy.

        Parameters
        ----------
        angle : float
            In radians, anticlockwise.
        center : array_like of shape (d,), optional
            The point that stays in place. By default the origin.
        axis : array_like of shape (3,), optional
            In 3D, the direction about which to turn. By default z.

        Returns
        -------
        Domain
            It keeps the names.

        Raises
        ------
        GeometryError
            In 1D.

        Examples
        --------
        >>> rp.Rectangle((0, 0), (2, 1)).rotate(np.pi / 2).boundary_at((-0.5, 2))
        'right'
        """
        if self.dim == 1 or (self.dim == 2 and axis is not None):
            raise GeometryError("only 2D and 3D domains can be rotated, and only 3D ones take an axis")
        turn = float(finite_numbers(angle, "the angle"))
        # Quarter turns keep sides exactly parallel to the axes.
        cosine, sine = (0.0 if abs(v) < 1e-15 * abs(turn) else v for v in (np.cos(turn), np.sin(turn)))
        direction = finite_numbers((0, 0, 1) if axis is None else axis, "the axis", (3,))
        if not direction.any():
            raise GeometryError("the axis of a rotation must not be zero")
        direction /= np.linalg.norm(direction)
        cross = np.cross(np.eye(3), direction)
        matrix = cosine * np.eye(3) + sine * cross + (1 - cosine) * np.outer(direction, direction)
        return self._about(matrix[: self.dim, : self.dim], center)

    def scale(self, factor: ArrayLike, center: ArrayLike | None = None) -> "Domain":
        """Make a stretched copy.

        Parameters
        ----------
        factor : float or array_like of shape (d,)
            One factor, or one for each axis. A negative factor mirrors.
        center : array_like of shape (d,), optional
            The point that stays in place. By default the origin.

        Returns
        -------
        Domain
            It keeps the names.

        Raises
        ------
        GeometryError
            If a factor is zero.

        Examples
        --------
        >>> print(f"{rp.Rectangle((0, 0), (200, 100)).scale(1e-3).measure:.3f}")
        0.020
        """
        factors = finite_numbers(factor, "the factor", (self.dim,) if np.ndim(factor) else ())
        if not factors.all():
            raise GeometryError(f"a scale factor must not be zero: {factor!r}")
        return self._about(np.eye(self.dim) * factors, center)

    def __or__(self, other: "Domain") -> "Domain":
        return self._boolean(other, "union")

    def __and__(self, other: "Domain") -> "Domain":
        return self._boolean(other, "intersection")

    def __sub__(self, other: "Domain") -> "Domain":
        return self._boolean(other, "difference")

    def __add__(self, other: Any) -> NoReturn:
        raise WrongOperator(
            "domains cannot be added: write a | b for their union, Regions({name: domain, ...}) to keep them "
            "as materials, or a.translate(offset) to move one"
        )

    def __mul__(self, other: Any) -> NoReturn:
        raise WrongOperator(
            "domains cannot be multiplied: write a & b for their intersection, or a.scale(factor) to resize "
            "one"
        )

    __radd__, __rmul__ = __add__, __mul__

    @property
    def _rough_measure(self) -> float:
        """The measure in its own coordinates, to a few percent. For a body of revolution that is an area."""
        return self.measure

    @property
    def _shape_error(self) -> tuple[float, int]:
        """The relative error that a CAD model's facets cause in a solution, and their number in a turn."""
        return 0.0, 0

    def _onto_facets(self, points: Array) -> Array:
        """For points (n, d) on a CAD model's curved faces, the nearest points of its facets; else NaN."""
        return np.full(points.shape, np.nan)

    def _facet_width_near(self, point: Array) -> float:
        """The width of a CAD model's facets that lie within that distance of the point; else 0."""
        return 0.0

    def _boundary_numbers(self, points: Array) -> Indices:
        """For each point (n, d), the position in ``boundary_names`` of the nearest boundary."""
        return self._numbered(*self._boundaries_near(points))

    def _numbered(self, pieces: Indices, sets: Sequence[frozenset[str]]) -> Indices:
        """The position in ``boundary_names`` of each piece's most particular name."""
        uses = Counter(name for names in sets for name in names)
        positions = {name: position for position, name in enumerate(self.boundary_names)}
        chosen = [min(names, key=lambda name: (name == "boundary", uses[name], name)) for names in sets]
        return np.array([positions[name] for name in chosen])[pieces]

    @abstractmethod
    def _boundaries_near(self, points: Array) -> tuple[Indices, Sequence[frozenset[str]]]:
        """The number of the named piece of boundary nearest to each point (n, d), and each piece's names."""

    @abstractmethod
    def _boundary_mesh(self) -> tuple[Array, Indices, Indices]:
        """The named boundary as points (n, d), simplices (m, d), and their places in ``boundary_names``."""

    def __repr__(self) -> str:
        kind = "Domain" if type(self).__name__.endswith("Domain") else type(self).__name__
        size = ("length", "area", "volume")[self.dim - 1 + self._revolved]
        box = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in self._bounds.T + 0.0)
        regions = f", regions {list(self.region_names)}" if self.region_names else ""
        names = list(self.boundary_names)
        return f"<{self.dim}D {kind} in {box}, {size} {self.measure:.6g}, boundaries {names}{regions}>"

    def _repr_html_(self) -> str:
        def draw(figure: Any) -> None:
            ax = figure.add_subplot(projection="3d" if self.dim == 3 else None)
            if self.dim == 3 and len((mesh := self._boundary_mesh())[1]) > outline.MOST_TRIANGLES:
                outline.sketch(ax, *mesh, self.boundary_names)
            else:
                self.plot(ax)

        rows = [
            (("length", "area", "volume")[self.dim - 1 + self._revolved], f"{self.measure:.6g}"),
            *((axis, f"{a:.6g} to {b:.6g}") for axis, a, b in zip("xyz", *self._bounds + 0.0, strict=False)),
            ("boundaries", html.names(self.boundary_names)),
            *([("regions", html.names(self.region_names))] if self.region_names else []),
        ]
        title = "Body of revolution" if self._revolved else f"{self.dim}D domain"
        return html.card(title, rows, html.picture(draw, title, (4.8, (1.4, 3.2, 4.0)[self.dim - 1])))

    def _boolean(self, other: "Domain", operation: Operation) -> "Domain":
        if not isinstance(other, Domain):
            return NotImplemented
        if other.dim != self.dim:
            raise GeometryError(f"cannot take the {operation} of a {self.dim}D and a {other.dim}D domain")
        if other._revolved and not self._revolved:
            raise GeometryError(
                f"cannot take the {operation} of a plane domain and a body of revolution. Build the whole "
                "section first, and then make it Axisymmetric"
            )
        return self._combine(other, operation)

    def _about(self, matrix: Array, center: ArrayLike | None) -> "Domain":
        fixed = np.zeros(self.dim) if center is None else finite_numbers(center, "the center", (self.dim,))
        return self._transformed(matrix, fixed - matrix @ fixed)

    @cached_property
    def _plain_partition(self) -> Partition:
        return self._partition()

    def _contains(self, points: Array) -> Mask:
        """Whether each point (n, d) is in the domain, as a mask (n,)."""
        return self._plain_partition.locate(points) >= 0

    @abstractmethod
    def _partition(
        self, selectors: Sequence[Selector] = (), periodic: Sequence[tuple[str, str]] = ()
    ) -> Partition:
        """One cell for each connected piece of each material. Split each before taking rules on it.

        The boundary is cut where a selector changes. Each ``periodic`` pair of boundaries, translates
        of each other, becomes inner faces that carry the first one's patch.
        """

    @abstractmethod
    def _record(self) -> dict[str, Any]:
        """The explicit geometry as nested JSON values and arrays, with a "kind"."""

    @abstractmethod
    def _combine(self, other: Any, operation: Operation) -> "Domain":
        """The union, intersection or difference with a domain of the same dimension."""

    @abstractmethod
    def _transformed(self, matrix: Array, offset: Array) -> "Domain":
        """The image under ``point -> matrix @ point + offset``; the matrix may mirror."""

    @abstractmethod
    def _with_regions(self, mapping: Mapping[str, Any]) -> "Domain":
        """The domain made of these materials, all of this dimension. ``self`` is the first of them."""
