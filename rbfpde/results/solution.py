"""The public Solution class: evaluate, integrate, plot, write and save a solved problem's fields."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde.display import viewer
from rbfpde.errors import ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import boundary_mesh
from rbfpde.io.archive import write_archive
from rbfpde.io.atomic import FilePath
from rbfpde.io.exporting import CELL_NAMES
from rbfpde.parallel.threads import threads
from rbfpde.results.canvas import Canvas, canvas_of
from rbfpde.results.integration import integral
from rbfpde.results.quantities import (
    Quantity,
    as_points,
    as_scalar,
    grid_points,
    named_fields,
    quantity_of,
    values_anywhere,
)
from rbfpde.results.records import result_from_record, result_record
from rbfpde.results.summary import solution_card
from rbfpde.results.values import location_of, resolved, value_of
from rbfpde.results.writing import (
    checked_suffix,
    grid_in_memory,
    quantities_to_write,
    write_once,
    write_pieces,
    write_step,
)
from rbfpde.solvers.goal import Goal
from rbfpde.solvers.result import Result


class Solution:
    """The fields of a solved problem, as functions on its domain.

    Wherever a method takes ``expr``, that is any scalar, vector or tensor expression of the fields, their
    derivatives, the coordinates, the solve's parameters and quantities such as ``mean(u)``. None stands for
    the only field.

    Examples
    --------
    The examples of the methods go on from this one, whose answer is u = (1 - x² - y²) / 4.

    >>> disk = rp.Disk((0, 0), 1)
    >>> u = rp.Field("u", disk)
    >>> solution = rp.Problem(disk, rp.Eq(-rp.laplacian(u), 1), {"*": rp.Eq(u, 0)}).solve()
    >>> solution.converged
    True
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def domain(self) -> Domain:
        """The domain on which the fields are defined."""
        return self._result.domain

    @property
    def error_estimate(self) -> float:
        """The estimated RMS error relative to the RMS of the solution, for the worst field."""
        return float(self._result.estimate)

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` meets the tolerance or, if the solve had goals, whether each of them
        does.
        """
        return self._result.converged

    @property
    def goals(self) -> dict[str, Goal]:
        """The solve's goals by name, each with its ``value``, ``error``, ``converged`` and ``gradient``."""
        return dict(self._result.goals)

    @property
    def unknowns(self) -> int:
        """The size of the global linear system, which the method calls the output layer."""
        return int(self._result.unknowns)

    @property
    def kernel_share(self) -> float:
        """The share of the basis functions that are kernels, from 0 to 1. The rest are polynomials."""
        return self._result.approximation.kernel_share

    @property
    def time(self) -> float | None:
        """The time of a step of a trajectory; None for a steady solution."""
        return self._result.time

    def __call__(self, points: ArrayLike, expr: Any = None, *others: Any) -> Any:
        """Evaluate an expression of the fields at points.

        Parameters
        ----------
        points : array_like of shape (..., d)
            One point has the shape (d,). In 1D a number or a flat array will do.
        expr : expression, optional
            By default the only field. At points of the boundary it may hold ``dn`` and ``normal``.

        Returns
        -------
        ndarray
            Of shape (...) for a scalar, (..., k) for a vector and (..., k, l) for a tensor. The boundary
            counts as inside, and outside the values are NaN.

        Raises
        ------
        ProblemError
            If the points have another shape, or ``expr`` holds what this solution does not know.

        Examples
        --------
        >>> solution([(0, 0), (0.6, 0), (2, 0)]).round(4).tolist()
        [0.25, 0.16, nan]
        """
        if others:
            raise ProblemError("The coordinates go in one argument, as in solution((x, y, z), expr).")
        array, shape = as_points(points, self.domain.dim)
        values = values_anywhere(self._result, self._quantity(expr), array)
        return values.reshape(shape + values.shape[1:])[()]

    def grid(self, xs: ArrayLike, ys: Any = None, zs: Any = None, expr: Any = None) -> Any:
        """Evaluate an expression on a rectangular grid.

        Parameters
        ----------
        xs, ys, zs : array_like
            The grid's coordinates, one flat array for each dimension of the domain.
        expr : expression, optional
            By default the only field. It may follow the last array, as in ``grid(xs, ys, grad(u))``.

        Returns
        -------
        ndarray of shape (len(xs), len(ys), ...)
            Entry [i, j] is the value at (xs[i], ys[j]), or NaN outside the domain. Transpose it for
            Matplotlib's ``contourf``.

        Raises
        ------
        ProblemError
            If the arrays do not fit the dimension, or the grid has more than 50 million points.

        Examples
        --------
        >>> solution.grid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 20), rp.grad(u)).shape
        (30, 20, 2)
        """
        dim, given = self.domain.dim, (xs, ys, zs, expr)
        rest = [entry for entry in given[dim:] if entry is not None]
        if len(rest) > 1 or (
            rest and expr is None and isinstance(rest[0], np.ndarray) and rest[0].dtype != object
        ):
            raise ProblemError(
                f"In {dim}D, grid takes {dim} array(s) of coordinates and then one expression."
            )
        return self(grid_points(given[:dim], dim), *rest)

    def integrate(self, expr: Any = None, on: Any = None) -> Any:
        """Integrate an expression over the domain, a region or a boundary.

        Parameters
        ----------
        expr : expression, optional
            By default the only field. On a boundary it may hold ``dn`` and ``normal``.
        on : str, tuple of str or condition, optional
            Regions or boundaries by name, ``"*"`` for the whole boundary, or a SymPy condition that picks a
            part of the boundary. By default the domain. A named interface is seen from the region that is
            listed first, and the normal points out of that region.

        Returns
        -------
        float, complex or ndarray

        Warns
        -----
        AccuracyWarning
            If the quadrature cannot resolve the integrand.

        Examples
        --------
        >>> print(f"{solution.integrate(-rp.dn(u), on='*'):.5f}")
        3.14159
        """
        with threads():
            return integral(self._result, self._quantity(expr), on)[()]

    def value(self, quantity: Any) -> Any:
        """The number that a quantity stands for in this solution.

        Parameters
        ----------
        quantity : expression
            Any arithmetic of ``integral``, ``mean``, ``at``, ``maximum``, ``minimum``, unknowns and
            parameters.

        Returns
        -------
        float, complex or ndarray
            An array for a vector or a tensor of quantities.

        Examples
        --------
        >>> print(f"{solution.value(rp.maximum(u) / rp.mean(u)):.4f}")
        2.0000
        """
        with threads():
            return value_of(self._result, quantity)

    def locate(self, quantity: Any) -> Any:
        """The point at which a maximum or a minimum is taken.

        Parameters
        ----------
        quantity : expression
            It holds one ``maximum`` or ``minimum``.

        Returns
        -------
        ndarray of shape (d,)

        Examples
        --------
        >>> solution.locate(rp.maximum(u + (rp.x + rp.y) / 10)).round(2).tolist()
        [0.2, 0.2]
        """
        with threads():
            return location_of(self._result, quantity)

    def write(self, path: FilePath, fields: Mapping[str, Any] | None = None) -> None:
        """Write every field to a file for ParaView or another viewer.

        Parameters
        ----------
        path : path
            A .vtu or .vtk file. A .pvtu file is the index of one .vtu piece for each MPI rank, which are
            written beside it. Other suffixes give meshio's formats, such as .xdmf, .med, .exo and .msh.
        fields : dict, optional
            Named expressions to write too.

        Raises
        ------
        ValueError
            If the suffix is of no known format.

        Examples
        --------
        >>> solution.write("disk.vtu", {"flux": -rp.grad(u)})
        """
        suffix = checked_suffix(path)
        quantities = self._quantities(fields)
        if suffix == ".pvtu":
            write_pieces(path, self._result, self._canvas, quantities)
        else:
            write_once(path, lambda: write_step(path, self._result, self._canvas, quantities))

    def to_meshio(self, fields: Mapping[str, Any] | None = None) -> Any:
        """What ``write`` puts in a .vtu file, in memory.

        Parameters
        ----------
        fields : dict, optional
            Named expressions to hold beside the solution's own fields.

        Returns
        -------
        meshio.Mesh

        Examples
        --------
        >>> sorted(solution.to_meshio({"flux": -rp.grad(u)}).point_data)
        ['flux', 'u']
        """
        import meshio

        grid = grid_in_memory(self._result, self._canvas, self._quantities(fields))
        cell_data: dict[str, Any] = {name: [values] for name, values in grid.cell_data.items()}
        cells: Any = [(CELL_NAMES[self.domain.dim], grid.simplices)]
        return meshio.Mesh(grid.points, cells, grid.point_data, cell_data, grid.field_data)

    def to_pyvista(self, fields: Mapping[str, Any] | None = None) -> Any:
        """What ``write`` puts in a .vtu file, for PyVista's filters and plots.

        Parameters
        ----------
        fields : dict, optional
            Named expressions to hold beside the solution's own fields.

        Returns
        -------
        pyvista.UnstructuredGrid

        Raises
        ------
        ImportError
            If the extra ``view`` is not installed.

        Examples
        --------
        >>> level_lines = solution.to_pyvista().contour([0.1, 0.2], "u")
        """
        viewer.pyvista()
        grid = grid_in_memory(self._result, self._canvas, self._quantities(fields))
        mesh = viewer.unstructured(grid.points, grid.simplices, grid.point_data, grid.cell_data)
        mesh.field_data.update({name: values[0] for name, values in grid.field_data.items()})
        return mesh

    def show(self, expr: Any = None, *, label: str | None = None, screenshot: FilePath | None = None) -> Any:
        """Open a view that you can turn, zoom and slice. A click on a boundary tells its name.

        The view is a window, or a part of the notebook. It needs the extra ``view``.

        Parameters
        ----------
        expr : expression, optional
            By default the only field. A vector, a tensor or a complex value is shown by its magnitude.
        label : str, optional
            The title of the colour bar. By default it is the expression, if that is short.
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
        >>> solution.show(rp.grad(u), label="slope", screenshot="slope.png").close()
        """
        from rbfpde.results.plotting import caption

        viewer.pyvista()
        quantity, canvas, domain = self._quantity(expr), self._canvas.parted(), self.domain
        values, own = as_scalar(canvas.values(self._result, quantity), caption(quantity.label))
        points, simplices, numbers = boundary_mesh(domain)
        surface = viewer.unstructured(points, simplices, {}, {"on_boundary": numbers})
        grid = viewer.unstructured(canvas.points, canvas.simplices, {}, {})
        title = own if label is None else label
        return viewer.show_values(grid, values, title, surface, domain.boundary_names, domain.dim, screenshot)

    def plot(
        self,
        expr: Any = None,
        ax: Any = None,
        *,
        slice: Any = None,
        label: str | None = None,
        deform: Any = None,
        streamlines: Any = None,
        **style: Any,
    ) -> Any:
        """Draw an expression with Matplotlib: as lines in 1D, filled contours in 2D, and a surface in 3D.

        Parameters
        ----------
        expr : expression, optional
            By default the only field. In 2D and 3D a vector, a tensor or a complex value is shown by its
            magnitude.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        slice : equation, optional
            A plane, such as ``Eq(z, 0.5)``, along which to cut a solid.
        label : str, optional
            The label of the colour bar, or in 1D of the vertical axis. By default it is the expression, if
            that is short.
        deform : vector expression, optional
            A displacement by which the shape is drawn. Multiply it to exaggerate it, as in ``100 * w``.
        streamlines : vector expression or True, optional
            A velocity whose stream lines are drawn, in 2D or on a slice. True stands for ``expr``, or for
            the only vector field if ``expr`` is no vector.
        **style
            Matplotlib's keywords, such as ``cmap``, ``vmin``, ``vmax`` and ``levels``. They go to ``plot``
            in 1D, to ``tricontourf`` in 2D and on a slice, and to ``Poly3DCollection`` on a surface.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ProblemError
            If an argument does not fit the dimension, or ``expr`` has no finite value.

        Examples
        --------
        >>> ax = solution.plot(label="temperature", streamlines=-rp.grad(u), cmap="inferno")
        """
        from rbfpde.results.plotting import plot_quantity

        quantity, dim = self._quantity(expr), self.domain.dim
        if streamlines is True:
            vectors = [field for field in named_fields(self._result).values() if field.is_Matrix]
            streamlines = vectors[0] if len(vectors) == 1 and quantity.shape != (dim,) else quantity
        shift, flow = (
            None if own is None or own is False else own if own is quantity else self._quantity(own)
            for own in (deform, streamlines)
        )
        return plot_quantity(self._result, self._canvas.view(slice), quantity, ax, label, shift, flow, style)

    def plot_error(self, ax: Any = None, *, slice: Any = None) -> Any:
        """Draw each neighborhood's estimated RMS error, relative to the RMS of the whole solution.

        A stress or a flux can be far less accurate than this. To bound its error, name it in
        ``solve(goals=)``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        slice : equation, optional
            A plane, such as ``Eq(z, 0.5)``, along which to cut a solid.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = solution.plot_error()
        """
        from rbfpde.results.plotting import plot_errors

        return plot_errors(self._result, self._canvas.view(slice), ax)

    def plot_neighborhoods(self, ax: Any = None, *, slice: Any = None) -> Any:
        """Draw the neighborhoods, coloured by their order.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        slice : equation, optional
            A plane, such as ``Eq(z, 0.5)``, along which to cut a solid.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = solution.plot_neighborhoods()
        """
        from rbfpde.results.plotting import plot_orders

        return plot_orders(self._result, self._canvas.view(slice), ax)

    def save(self, path: FilePath) -> None:
        """Save to one file that ``rbfpde.load`` opens, in this release and in every later one.

        Parameters
        ----------
        path : path
            It should end in .rbf.

        Raises
        ------
        ProblemError
            If the name is that of a ParaView file. Use ``write`` for those.

        Examples
        --------
        >>> solution.save("disk.rbf")
        >>> print(f"{rp.load('disk.rbf')((0, 0)):.4f}")
        0.2500
        """
        write_once(path, lambda: write_archive(path, "solution", result_record(self._result)))

    def _quantity(self, expr: Any) -> Quantity:
        return quantity_of(self._result, resolved(self._result, expr))

    def _quantities(self, fields: Mapping[str, Any] | None) -> dict[str, Quantity]:
        if isinstance(fields, Mapping):
            fields = {name: resolved(self._result, expr) for name, expr in fields.items()}
        return quantities_to_write(self._result, fields)

    @cached_property
    def _canvas(self) -> Canvas:
        return canvas_of(self._result)

    def _repr_html_(self) -> str:
        return solution_card(self._result)

    def __repr__(self) -> str:
        result = self._result
        low, high = result.approximation.orders.min(), result.approximation.orders.max()
        span = f"{low} to {high}" if high > low else f"{low}"
        orders = "" if result.method == "annbn" else f" of order {span}"
        when = "" if result.time is None else f" at t = {result.time:g}"
        count = len(result.partition)
        held = f"{count} neighborhood{'s' * (count > 1)}{orders}"
        verdict = "converged" if result.converged else "NOT converged"
        lines = [
            f"Solution for {', '.join(named_fields(result))}{when} on {result.domain!r}",
            f"  {result.method}: {held}, {result.unknowns} unknowns, kernel share {self.kernel_share:.2g}",
            f"  estimated error {result.estimate:.1e}, tol {result.tol:g}: {verdict}",
        ]
        if result.goals:
            lines[-1] = f"  estimated RMS error {result.estimate:.1e}; goals to tol {result.tol:g}: {verdict}"
        if result.remark and not result.converged:
            lines[-1] += f" ({result.remark})"
        lines += [f"    {name} = {goal}" for name, goal in result.goals.items()]
        if unknowns := [f"{jet} = {value:.6g}" for jet, value in result.scalars.items() if not jet.rate]:
            lines.append(f"  {', '.join(unknowns)}")
        if result.parameters:
            values = (f"{name} = {value.evalf(6)}" for name, value in result.parameters.items())
            lines.append(f"  parameters: {', '.join(values)}")
        return "\n".join(lines)


def restore_solution(record: dict[str, Any]) -> Solution:
    return Solution(result_from_record(record))
