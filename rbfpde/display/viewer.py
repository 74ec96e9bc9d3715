"""A view to turn, zoom and slice, by PyVista."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.display.cells import VTK_CELL_TYPES

_MOST_LABELS = 40
_LIGHT = {"ambient": 0.45, "diffuse": 0.6}


def pyvista() -> Any:
    try:
        import pyvista
    except ImportError:
        raise ImportError(
            'This needs PyVista. Install the extra "view": pip install "rbfpde[view]", or in a clone '
            'pip install ".[view]". plot and write work without it.'
        ) from None
    return pyvista


def unstructured(
    points: Array, simplices: Indices, point_data: Mapping[str, Array], cell_data: Mapping[str, Array]
) -> Any:
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    grid = pyvista().UnstructuredGrid({VTK_CELL_TYPES[simplices.shape[1]]: simplices}, padded)
    grid.point_data.update(dict(point_data))
    grid.cell_data.update(dict(cell_data))
    return grid


def show_boundaries(
    points: Array, simplices: Indices, numbers: Indices, names: Sequence[str], screenshot: Any
) -> Any:
    """Each boundary in a colour of its own. ``numbers`` (m,) are the simplices' positions in ``names``."""
    from matplotlib import colormaps

    plotter = _plotter(screenshot)
    mesh = unstructured(points, simplices, {}, {"on_boundary": numbers})
    colors = colormaps["tab20"](numbers * 7 % 20, bytes=True)[:, :3]
    plotter.add_mesh(mesh, scalars=colors, rgb=True, preference="cell", line_width=4, point_size=12, **_LIGHT)
    arms = points[simplices[:, 1:]] - points[simplices[:, :1]]
    sizes, middles = np.sqrt(abs(np.linalg.det(arms @ arms.mT))), mesh.points[simplices].mean(axis=1)
    totals = np.bincount(numbers, sizes)
    shown = [number for number in np.argsort(-totals)[:_MOST_LABELS] if totals[number]]
    spots = []
    for own in (numbers == number for number in shown):
        distances = np.linalg.norm(middles[own] - np.average(middles[own], 0, sizes[own]), axis=1)
        spots.append(middles[own][distances.argmin()])
    labels = [_literal(names[number]) for number in shown]
    style = {"font_size": 14, "shape_color": "white", "shape_opacity": 0.8, "show_points": False}
    plotter.add_point_labels(np.array(spots), labels, always_visible=points.shape[1] < 3, **style)
    _name_on_click(plotter, mesh, names)
    return _shown(plotter, points.shape[1], screenshot)


def show_values(
    grid: Any, values: Array, label: str, surface: Any, names: Sequence[str], dim: int, screenshot: Any
) -> Any:
    """Real ``values`` at the points of a ``grid``. The cells of ``surface`` have "on_boundary"."""
    plotter = _plotter(screenshot)
    grid.point_data["values"] = values
    bar = {
        "title": _literal(label) or " ",
        "fmt": "%.4g",
        "vertical": True,
        "position_x": 0.86,
        "position_y": 0.1,
        "height": 0.6,
    }
    style = {"scalars": "values", "cmap": "viridis", "scalar_bar_args": bar, "line_width": 8}
    limits = np.nanmin(values), np.nanmax(values)
    actor = plotter.add_mesh(grid, clim=limits, lighting=dim == 3, **style, **_LIGHT)
    if dim == 3:

        def cut(normal: Sequence[float], origin: Sequence[float]) -> None:
            actor.mapper.dataset = (
                grid.clip(normal, origin=origin) if widget and widget.GetEnabled() else grid
            )

        def toggle(enabled: bool) -> None:
            widget.SetEnabled(enabled)
            cut(widget.GetNormal(), widget.GetOrigin())

        widget: Any = None
        widget = plotter.add_plane_widget(
            cut, bounds=grid.bounds, test_callback=False, outline_translation=False
        )
        widget.SetEnabled(False)
        plotter.add_checkbox_button_widget(toggle, size=24)
        plotter.add_text("slice", position=(42, 12), font_size=9)
    _name_on_click(plotter, surface, names)
    return _shown(plotter, dim, screenshot)


def _plotter(screenshot: Any) -> Any:
    return pyvista().Plotter(**({} if screenshot is None else {"off_screen": True, "notebook": False}))


def _literal(name: str) -> str:
    """VTK would typeset what stands between dollar signs."""
    return name.replace("$", r"\$")


def _name_on_click(plotter: Any, surface: Any, names: Sequence[str]) -> None:
    def say(text: str) -> None:
        # A notebook's toolbar covers the top of the view.
        plotter.add_text(_literal(text), position="lower_edge", name="boundary", font_size=12)

    def tell(point: Array) -> None:
        say(names[surface.cell_data["on_boundary"][surface.find_closest_cell(point)]])

    say("Click a boundary to see its name.")
    plotter.enable_surface_point_picking(tell, show_message=False, left_clicking=True, tolerance=0.005)


def _shown(plotter: Any, dim: int, screenshot: Any) -> Any:
    if dim < 3:
        plotter.view_xy()
    plotter.add_axes(viewport=(0.8, 0.8, 1, 1))
    # Without the web server that keeps a view alive, a notebook gets a still picture.
    backend = {"jupyter_backend": "static"} if plotter.notebook and not find_spec("trame") else {}
    plotter.show(screenshot=screenshot or False, auto_close=not plotter.off_screen, **backend)
    if plotter.notebook:
        # It is on show already. As the value of a cell, it would add a still picture of itself.
        plotter._ipython_display_ = lambda: None
    return plotter
