"""A picture of a solid with its names."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from rbfpde.arrays import Array
from rbfpde.geometry.solid.facets import Facets, is_curved, join
from rbfpde.geometry.solid.indexing import uncancelled
from rbfpde.geometry.solid.patches import Part
from rbfpde.geometry.solid.triangulation import triangles_of
from rbfpde.geometry.solid.vectors import dot, norm

_MOST_LABELS = 40


def _label(ax: Any, text: str, point: Array, color: Any) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": color, "alpha": 0.9}
    style = {"ha": "center", "va": "center", "fontsize": "small", "parse_math": False, "zorder": 10}
    ax.text(*point, text, color=color, bbox=box, **style)


def _spot(sheet: Facets) -> Array:
    """A point on the sheet: its centroid if it is flat or nearly, and else the point nearest the viewer."""
    middle = sheet.areas @ sheet.centroids / sheet.areas.sum()
    if norm(sheet.areas @ sheet.planes[:, :3]) > 0.99 * sheet.areas.sum():
        return middle
    return sheet.centroids[
        np.argmax(sheet.planes[:, :3] @ [0.43, -0.75, 0.5] + 0.1 * sheet.areas / sheet.areas.max())
    ]


def plot_solid(
    parts: Sequence[Part], names: Sequence[frozenset[str]], regions: Sequence[str], bounds: Array, ax: Any
) -> Any:
    """Draw the faces translucent, so that cavities, interfaces and the far sides show too."""
    if ax is None:
        ax = plt.figure().add_subplot(projection="3d")
    elif ax.name != "3d":
        raise ValueError('a solid needs 3D axes, such as figure.add_subplot(projection="3d")')
    sheets = join([facets for _, _, facets in parts]).by_label()
    everywhere = frozenset.intersection(
        *(names[facets.labels[0]] for facets in sheets if names[facets.labels[0]])
    )
    smallest = sorted(sheet.areas.sum() for sheet in sheets)[-_MOST_LABELS:][0]
    polygons, colors = [], []
    for number, sheet in enumerate(sheets):
        own = names[sheet.labels[0]]
        color = f"C{number}" if own else "0.5"
        triangles, owners = triangles_of(sheet)
        polygons.append(sheet.points[triangles])
        shades = 0.8 + 0.2 * sheet.planes[owners, :3] @ [0.3, -0.5, 0.8]
        colors.append(np.column_stack([np.outer(shades, to_rgb(color)), np.full(len(owners), 0.22)]))
        supports = sheet.supports[sheet.owners]
        sharp = (
            ~is_curved(supports)
            & ~is_curved(sheet.across)
            & (dot(supports[:, :3], sheet.across[:, :3]) < 0.9)
        )
        sharp |= (is_curved(supports) | is_curved(sheet.across)) & (supports != sheet.across).any(axis=1)
        sharp[uncancelled(sheet.edges)] = True
        if sharp.any():
            ax.add_collection3d(
                Line3DCollection(sheet.points[sheet.edges[sharp]], colors="0.25", linewidths=0.7)
            )
        if own and sheet.areas.sum() >= smallest:
            _label(ax, ", ".join(sorted(own - everywhere or own)), _spot(sheet), color)
    ax.add_collection3d(
        Poly3DCollection(np.concatenate(polygons), facecolors=np.concatenate(colors), linewidths=0)
    )
    for region, name in enumerate(regions):
        skin = join(
            [f if first == region else f.flipped() for first, second, f in parts if region in (first, second)]
        )
        corners = skin.points[triangles_of(skin)[0]]
        largest = norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])).argmax()
        depth = 1.5 * skin.volume / skin.areas.sum()
        _label(
            ax,
            name,
            corners[largest].mean(axis=0) - depth * skin.planes[triangles_of(skin)[1][largest], :3],
            "k",
        )
    widths = bounds[1] - bounds[0]
    ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1], zlim=bounds[:, 2], xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(widths / widths.max())
    for axis, width in zip((ax.xaxis, ax.yaxis, ax.zaxis), widths, strict=True):
        axis.set_major_locator(plt.MaxNLocator(max(1, round(5 * width / widths.max()))))
    return ax
