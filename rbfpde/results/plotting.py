"""Draw a solution, its error indicators and its neighborhoods with Matplotlib."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, LightSource, LogNorm
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import AutoLocator, LogLocator
from matplotlib.tri import Triangulation

from rbfpde.arrays import Array
from rbfpde.display.axes import fit_axes
from rbfpde.errors import ProblemError
from rbfpde.results.canvas import Canvas, sides_of
from rbfpde.results.color_scale import color_scale
from rbfpde.results.quantities import Quantity, as_scalar, values_anywhere
from rbfpde.solvers.result import Result

_LONGEST_LABEL = 50
_ARROWS = 400
_STREAM_GRID = 200
_SPIKE = 5e-4
"""Extreme values that cover less than this fraction of the area may lie beyond the colour bar."""
_PLATEAU = 20
"""An extreme value that so many points nearly share is no spike."""
_MOST_STRETCH = 25
"""A domain more slender than this is not drawn to scale."""


def plot_quantity(
    result: Result,
    view: Canvas,
    quantity: Quantity,
    ax: Any,
    label: str | None,
    shift: Quantity | None,
    flow: Quantity | None,
    style: dict[str, Any],
) -> Any:
    """``shift`` is a displacement to draw the shape by, and ``flow`` the velocity of stream lines."""
    _check_vectors(view, shift, flow)
    values, dim = view.values(result, quantity), view.partition.dim
    if not np.isfinite(values).any():
        raise ProblemError(f"{quantity.label} is NaN or infinite everywhere, so there is nothing to draw.")
    moved = (
        replace(view, points=view.points + np.nan_to_num(view.values(result, shift).real)) if shift else view
    )
    ax = axes_for(moved, ax)
    if dim == 1:
        draw_curves(ax, view, values, caption(quantity.label) if label is None else label, **style)
        ax.yaxis.label.set_parse_math(is_formula(label))
    else:
        heights, own = as_scalar(values, caption(quantity.label))
        image = draw_scalar(ax, moved, heights, **style)
        if shift and ax.name != "3d":
            _draw_borders(ax, view, 0 * view.cells, 0.6, "dashed")
        add_colorbar(ax, image, own if label is None else label).set_parse_math(is_formula(label))
        to_scale = ax.name != "3d" and ax.get_aspect() == 1
        if flow:
            _draw_streamlines(ax, view, result, flow)
        elif to_scale and not shift and quantity.shape == (dim,) and not np.imag(values).any():
            draw_arrows(ax, view, result, quantity)
    if result.time is not None:
        ax.set_title(f"t = {result.time:g}")
    return ax


def _check_vectors(view: Canvas, shift: Quantity | None, flow: Quantity | None) -> None:
    dim = view.partition.dim
    for name, vector in (("deform", shift), ("streamlines", flow)):
        if vector and (dim == 1 or vector.shape != (dim,)):
            wanted = (
                "a 2D or 3D solution" if dim == 1 else f"a vector of {dim} components, such as a VectorField"
            )
            raise ProblemError(f"{name} needs {wanted}.")
    if flow and shift:
        raise ProblemError("Stream lines cannot be drawn on a deformed shape. Give one of the two.")
    if flow and dim == 3 and view.plane is None:
        raise ProblemError("In a solid, stream lines are drawn on a cut. Add one, as in slice=Eq(z, 0.5).")


def is_formula(label: str | None) -> bool:
    """Whether a user's label is one that Matplotlib can typeset."""
    try:
        return label is not None and bool(MathTextParser("path").parse(label))
    except ValueError:
        return False


def plot_errors(result: Result, view: Canvas, ax: Any) -> Any:
    errors = np.clip(np.nan_to_num(result.errors, nan=np.inf), 1e-17, 1e17)
    norm = LogNorm(min(max(errors.min(), 1e-6 * errors.max()), errors.max() / 10), errors.max(), clip=True)
    return _plot_cells(axes_for(view, ax), view, errors, "estimated relative error", norm, "magma")


def plot_orders(result: Result, view: Canvas, ax: Any) -> Any:
    orders = result.approximation.orders
    norm = BoundaryNorm(np.arange(orders.min() - 0.5, orders.max() + 1), 256)
    return _plot_cells(axes_for(view, ax), view, orders, "order", norm, "summer")


def axes_for(view: Canvas, ax: Any) -> Any:
    """The given axes or new ones, with labels and, in 2D and 3D, the domain's proportions."""
    dim, is_surface = view.partition.dim, view.partition.dim == 3 and view.plane is None
    if ax is None:
        ax = plt.figure(layout="constrained").add_subplot(projection="3d" if is_surface else None)
        if dim > 1 and not is_surface:
            ax.ticklabel_format(scilimits=(-2, 5))  # Millimetres given in metres would run together.
    elif not isinstance(ax, plt.Axes):
        raise ProblemError(f"ax must be Matplotlib axes, not {ax!r}.")
    if is_surface and ax.name != "3d":
        raise ProblemError('A solid needs 3D axes, as from figure.add_subplot(projection="3d"), or slice=.')
    if dim == 1:
        ax.set_xlabel("x")
    elif ax.name == "3d":
        if dim == 2:
            raise ProblemError("A 2D solution needs 2D axes.")
        fit_axes(ax, view.points.min(axis=0), view.points.max(axis=0), zoom=0.9)
    else:
        frame = _frame(view)
        widths = np.ptp(view.points @ frame, axis=0)
        names = [_direction_name(direction) for direction in frame.T]
        aspect = "equal" if widths.max() < _MOST_STRETCH * widths.min() else "auto"
        ax.set(xlabel=names[0], ylabel=names[1], aspect=aspect)
        for locator in (ax.xaxis.get_major_locator(), ax.yaxis.get_major_locator()):
            if isinstance(locator, AutoLocator):  # Short labels, and few on a short side.
                locator.set_params(steps=[1, 2, 5, 10], min_n_ticks=1)
    return ax


def draw_curves(ax: Any, view: Canvas, values: Array, label: str, **style: Any) -> list[Any]:
    """A line for each component, or two if it is complex. Lines break between separate pieces."""
    segments = view.simplices[np.argsort(view.points[view.simplices, 0].mean(axis=1))]
    breaks = np.flatnonzero(segments[1:, 0] != segments[:-1, 1]) + 1
    rows = np.concatenate([np.r_[run[:, 0], run[-1, 1], -1] for run in np.split(segments, breaks)])[:-1]
    columns = values.reshape(len(values), -1).T
    curves = {label if len(columns) == 1 else f"component {k}": column for k, column in enumerate(columns)}
    if np.nan_to_num(np.imag(values)).any():
        parts = {"Re": np.real, "Im": np.imag}
        curves = {
            f"{key} {name}": part(curve) for name, curve in curves.items() for key, part in parts.items()
        }
    x = np.append(view.points[:, 0], np.nan)[rows]
    lines = [
        ax.plot(x, np.append(curve.real, np.nan)[rows], label=name, **style)[0]
        for name, curve in curves.items()
    ]
    ax.set_ylabel(label, parse_math=False)
    if len(lines) > 1:
        for text in ax.legend().get_texts():
            text.set_parse_math(False)
    return lines


def draw_scalar(
    ax: Any, view: Canvas, values: Array, limits: tuple[float, float] | None = None, **style: Any
) -> Any:
    """Colours for real values (k,) at the view's points. Returns what a colour bar needs."""
    finite, has_norm = np.isfinite(values), style.get("norm") is not None
    scale = color_scale(values[finite], limits or _color_range(view, values), style)
    if ax.name == "3d":
        means = values[view.simplices].mean(axis=1)
        facets = _draw_facets(ax, view, means, scale.norm, style.pop("cmap", None))
        facets.set(**style)
        facets.cmap = facets.cmap.copy()
        facets.cmap.colorbar_extend = scale.extend
        return facets
    flat, levels = view.points @ _frame(view), scale.levels
    grid = Triangulation(
        flat[:, 0], flat[:, 1], _anticlockwise(flat, view.simplices), ~finite[view.simplices].all(axis=1)
    )
    # Rounding about a level at the end of the range would show as white specks.
    ends = levels[[0, -1]] + 1e-7 * (levels[[1, -2]] - levels[[0, -1]])
    inside = np.clip(np.where(finite, values, levels[0]), *ends)
    chosen = {"levels": levels, "extend": scale.extend, "norm": scale.norm if has_norm else None}
    contours = ax.tricontourf(grid, inside, **chosen | style)
    _draw_borders(ax, view, view.partition.regions[view.cells], 0.8)
    return contours


def draw_arrows(ax: Any, view: Canvas, result: Result, quantity: Quantity) -> Any:
    """Arrows of a real vector on an even grid; on a slice, of its part in the plane."""
    frame = _frame(view)
    flat = view.points @ frame
    low, widths = flat.min(axis=0), np.ptp(flat, axis=0)
    counts = np.clip(np.rint(widths * np.sqrt(_ARROWS / widths.prod())), 3, 50).astype(int)
    grid = low + widths * (np.indices(counts.tolist()).reshape(2, -1).T + 0.5) / counts
    points = view.points[0] + (grid - flat[0]) @ frame.T
    vectors = values_anywhere(result, quantity, points).real @ frame
    lengths = np.linalg.norm(vectors, axis=1)
    if not (shown := lengths > 0).any():
        return None
    longest = np.percentile(lengths[shown], 95)
    arrows = vectors[shown] / np.maximum(lengths[shown, None], longest) * 0.9 * (widths / counts).min()
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "width": 0.003}
    return ax.quiver(*grid[shown].T, *arrows.T, color="white", **style)


def _draw_streamlines(ax: Any, view: Canvas, result: Result, flow: Quantity) -> None:
    """On a slice, they are those of the part of the vector in the plane."""
    frame = _frame(view)
    flat = view.points @ frame
    axes = np.linspace(flat.min(axis=0), flat.max(axis=0), _STREAM_GRID).T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    vectors = values_anywhere(result, flow, view.points[0] + (grid - flat[0]) @ frame.T).real @ frame
    parts = np.ma.masked_invalid(vectors.T.reshape(2, _STREAM_GRID, _STREAM_GRID))
    widths = np.ptp(axes, axis=1)
    density = 1.3 * np.clip(widths / widths.max(), 0.4, 1)
    ax.streamplot(*axes, *parts, color="white", linewidth=0.7, arrowsize=0.7, density=density)
    ax.set(xlim=axes[0, [0, -1]], ylim=axes[1, [0, -1]])


def _color_range(view: Canvas, values: Array) -> tuple[float, float]:
    """The range of the values, less a spike at a singular point that would leave all else in one colour."""
    finite = np.isfinite(values)
    arms = view.points[view.simplices[:, 1:]] - view.points[view.simplices[:, :1]]
    areas = np.sqrt(abs(np.linalg.det(arms @ arms.mT)))
    weights = np.bincount(view.simplices.ravel(), np.repeat(areas, 3), len(values))[finite]
    low, high = np.quantile(values[finite], [_SPIKE, 1 - _SPIKE], weights=weights, method="inverted_cdf")
    least, most, span = values[finite].min(), values[finite].max(), high - low
    if span < 1e-4 * (most - least):  # The spike is all there is to see.
        return least, most

    def is_spike(end: float) -> bool:
        """A small electrode covers little area too, but it holds its value at many points."""
        near = abs(values - end) < 0.02 * (most - least)
        return len(np.unique(view.points[near], axis=0)) < _PLATEAU

    return (
        low if least < low - span and is_spike(least) else least,
        high if most > high + span and is_spike(most) else most,
    )


def _plot_cells(ax: Any, view: Canvas, values: Array, label: str, norm: Any, colors: str) -> Any:
    """One value for each neighborhood."""
    ticks = np.unique(values) if isinstance(norm, BoundaryNorm) else None
    if view.partition.dim == 1:
        ends = np.array([outline[:, 0] for outline in view.partition.outlines(np.arange(len(values)))])
        ax.hlines(values, *ends.T, linewidth=2)
        ax.plot(ends.ravel(), np.repeat(values, 2), "k|")
        ax.set(ylabel=label, **({"yscale": "log"} if ticks is None else {"yticks": ticks}))
        return ax
    if ax.name == "3d":
        # Lines would show through the solid, so neighborhoods are told apart by their shade.
        shades = 0.75 + 0.25 * (view.cells * 0.618 % 1) if ticks is not None else 1.0
        image = _draw_facets(ax, view, values[view.cells], norm, colors, shades)
    else:
        flat = view.points @ _frame(view)
        image = ax.tripcolor(*flat.T, view.simplices, facecolors=values[view.cells], norm=norm, cmap=colors)
        _draw_borders(ax, view, view.cells, 0.5)
    add_colorbar(ax, image, label, ticks)
    return ax


def _draw_facets(
    ax: Any, view: Canvas, values: Array, norm: Any, colors: str | None, shades: Any = 1.0
) -> Any:
    """A value (s,) for each triangle in space, lit a little so that edges show."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    corners = view.points[view.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    facing = abs(normals @ LightSource(200, 55).direction) / lengths
    scale = plt.cm.ScalarMappable(norm, colors)
    paint = scale.to_rgba(values)
    paint[:, :3] *= ((0.7 + 0.3 * facing) * shades)[:, None]
    facets = Poly3DCollection(
        corners, facecolors=paint, linewidths=0, antialiased=False, cmap=colors, norm=norm
    )
    ax.add_collection3d(facets)
    return facets


def _draw_borders(ax: Any, view: Canvas, groups: Array, width: float, style: str = "solid") -> None:
    """The outline, and lines between triangles of different groups (s,)."""
    sides, owners, counts = sides_of(view.simplices)
    shown = (counts == 1) | (groups[owners[:, 0]] != groups[owners[:, 1]])
    segments = (view.points @ _frame(view))[sides[shown]]
    ax.add_collection(LineCollection(list(segments), colors="0.15", linewidths=width, linestyles=style))
    ax.autoscale_view(tight=True)


class _BarTicks(AutoLocator):
    """As many ticks as the bar has room for. A bar of bands would draw those beyond its range at its ends."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks, slack = np.asarray(super().tick_values(vmin, vmax)), 1e-9 * (vmax - vmin)
        return ticks[(ticks >= vmin - slack) & (ticks <= vmax + slack)]


def add_colorbar(ax: Any, image: Any, label: str, ticks: Array | None = None) -> Any:
    """Returns the text of its label."""
    if ax.name == "3d":
        bar = ax.figure.colorbar(image, ax=ax, shrink=0.7, pad=0.1, ticks=ticks)
    else:  # As tall as a flat domain's axes, within reason.
        height = ax.dataLim.height / ax.dataLim.width if ax.get_aspect() == 1 else 1
        bar = ax.figure.colorbar(image, ax=ax, shrink=float(np.clip(1.05 * height, 0.35, 1)), ticks=ticks)
    if isinstance(image.norm, LogNorm):
        bar.locator = LogLocator()
    elif ticks is None and _is_even(getattr(image, "levels", None)):
        bar.locator = _BarTicks()
    bar.set_label(label, parse_math=False)
    return bar.ax.yaxis.label


def _is_even(levels: Array | None) -> bool:
    """Whether there are bands of one width. The two at the ends may be cut short."""
    return (
        levels is not None and len(levels) > 3 and np.allclose(np.diff(levels[1:-1]) / np.diff(levels)[1], 1)
    )


def _frame(view: Canvas) -> Array:
    """(d, 2) the directions of the picture's two axes: the coordinate axes that lie nearest the plane."""
    if view.plane is None:
        return np.eye(2)
    normal = view.plane[0]
    nearest = np.delete(np.eye(3), np.argmax(abs(normal)), axis=1)
    frame, triangle = np.linalg.qr(np.column_stack([normal, nearest]))
    return (frame * np.sign(triangle.diagonal()))[:, 1:]


def _direction_name(direction: Array) -> str:
    terms = [(weight, name) for weight, name in zip(direction, "xyz", strict=False) if abs(weight) > 1e-9]
    return terms[0][1] if len(terms) == 1 else " ".join(f"{w:+.2f} {name}" for w, name in terms).lstrip("+")


def _anticlockwise(points: Array, triangles: Array) -> Array:
    turned = np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]) < 0
    return np.where(turned[:, None], triangles[:, ::-1], triangles)


def caption(label: str) -> str:
    """The label, or none if it is too long to show whole, as the formula of a stress is."""
    return label if len(label) <= _LONGEST_LABEL else ""
