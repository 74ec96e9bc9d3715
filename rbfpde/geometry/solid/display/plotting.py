"""Plot a solid, with the names of its boundaries and regions."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.text import Annotation
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from mpl_toolkits.mplot3d.proj3d import proj_transform

from rbfpde.arrays import Array
from rbfpde.display.axes import fit_axes
from rbfpde.geometry.solid.partition.patches import Part
from rbfpde.geometry.solid.shapes.columns import triangle_distances
from rbfpde.geometry.solid.shapes.facets import Facets, is_curved, join
from rbfpde.geometry.solid.shapes.indexing import uncancelled
from rbfpde.geometry.solid.shapes.triangulation import area_vectors, triangles_of
from rbfpde.geometry.solid.shapes.vectors import dot, norm

_MOST_LABELS = 40
_MOST_LABELS_IN_PLACE = 11


class _Label(Annotation):
    """A label for a point in space. If there are many, or two would overlap, they stand in the margins."""

    def __init__(self, text: str, point: Array, color: Any, others: list["_Label"]) -> None:
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": color, "alpha": 0.9}
        line = {"arrowstyle": "-", "color": color, "linewidth": 0.7, "shrinkB": 0}
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "parse_math": False}
        super().__init__(
            text,
            (0, 0),
            (0, 0),
            arrowprops=line,
            annotation_clip=False,
            clip_on=False,
            color=color,
            bbox=box,
            zorder=1e3,
            **style,
        )
        self.point, self.others = point, others
        others.append(self)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        flat = np.column_stack(
            proj_transform(*np.array([other.point for other in self.others]).T, ax.get_proj())[:2]
        )
        number = self.others.index(self)
        self.xy = self.xyann = tuple(flat[number])
        pixels = ax.transData.transform(flat) / renderer.points_to_pixels(self.get_fontsize())
        halves = np.array([(0.3 * len(other.get_text()) + 0.2, 0.7) for other in self.others])
        overlaps = (abs(pixels[:, None] - pixels) < halves[:, None] + halves).all(axis=2).sum() > len(flat)
        if overlaps or len(flat) > _MOST_LABELS_IN_PLACE:
            right = np.argsort(np.argsort(flat[:, 0])) >= len(flat) / 2
            column = np.flatnonzero(right == right[number])
            row = column[np.argsort(flat[column, 1])].tolist().index(number)
            spot = ax.transAxes.transform((1.17 if right[number] else -0.05, (row + 0.5) / len(column)))
            self.xyann = tuple(ax.transData.inverted().transform(spot))
        super().draw(renderer)


def _spot(surface: Facets) -> Array:
    """Where to label a surface: its centroid if that lies on it, or else a point that faces the viewer."""
    middle = surface.areas @ surface.centroids / surface.areas.sum()
    triangles, owners = triangles_of(surface)
    corners = surface.points[triangles]
    if triangle_distances(np.broadcast_to(middle, (len(corners), 3)), corners).min() < 1e-3 * surface.size:
        return middle
    areas = norm(area_vectors(corners))
    return corners[np.argmax(surface.planes[owners, :3] @ [0.43, -0.75, 0.5] + areas / areas.max())].mean(
        axis=0
    )


def plot_solid(
    parts: Sequence[Part], names: Sequence[frozenset[str]], regions: Sequence[str], bounds: Array, ax: Any
) -> Any:
    """Draw the faces translucent, so that cavities, interfaces and the far sides show too."""
    if ax is None:
        ax = plt.figure().add_subplot(projection="3d")
    elif ax.name != "3d":
        raise ValueError('a solid needs 3D axes, such as figure.add_subplot(projection="3d")')
    surfaces = join([facets for _, _, facets in parts]).by_label()
    everywhere = frozenset.intersection(
        *(names[facets.labels[0]] for facets in surfaces if names[facets.labels[0]])
    )
    smallest = sorted(surface.areas.sum() for surface in surfaces)[-_MOST_LABELS:][0]
    polygons, colors = [], []
    labels: list[_Label] = []
    for number, surface in enumerate(surfaces):
        own = names[surface.labels[0]]
        color = f"C{number}" if own else "0.5"
        triangles, owners = triangles_of(surface)
        polygons.append(surface.points[triangles])
        shades = 0.8 + 0.2 * surface.planes[owners, :3] @ [0.3, -0.5, 0.8]
        colors.append(np.column_stack([np.outer(shades, to_rgb(color)), np.full(len(owners), 0.22)]))
        supports = surface.supports[surface.owners]
        sharp = (
            ~is_curved(supports)
            & ~is_curved(surface.across)
            & (dot(supports[:, :3], surface.across[:, :3]) < 0.9)
        )
        sharp |= (is_curved(supports) | is_curved(surface.across)) & (supports != surface.across).any(axis=1)
        sharp[uncancelled(surface.edges)] = True
        if sharp.any():
            ax.add_collection3d(
                Line3DCollection(surface.points[surface.edges[sharp]], colors="0.25", linewidths=0.7)
            )
        if own and surface.areas.sum() >= smallest:
            ax.add_artist(_Label(", ".join(sorted(own - everywhere or own)), _spot(surface), color, labels))
    ax.add_collection3d(
        Poly3DCollection(np.concatenate(polygons), facecolors=np.concatenate(colors), linewidths=0)
    )
    for region, name in enumerate(regions):
        skin = join(
            [f if first == region else f.flipped() for first, second, f in parts if region in (first, second)]
        )
        triangles, owners = triangles_of(skin)
        largest = norm(area_vectors(skin.points[triangles])).argmax()
        under = 1.5 * skin.volume / skin.areas.sum() * skin.planes[owners[largest], :3]
        ax.add_artist(_Label(name, skin.points[triangles[largest]].mean(axis=0) - under, "k", labels))
    fit_axes(ax, bounds[0], bounds[1])
    return ax
