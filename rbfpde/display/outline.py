"""A quick sketch of a surface with too many triangles for Matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.display.axes import fit_axes

MOST_TRIANGLES = 8_000
_MOST_LABELS = 10


def sketch(ax: Any, points: Array, triangles: Indices, numbers: Indices, names: Sequence[str]) -> None:
    """Merge the points in each box of a grid, until few triangles are left. Colour them by their boundary."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    low, widths = points.min(axis=0), np.ptp(points, axis=0)
    for steps in (64, 45, 32, 22, 16):
        keys = np.rint((points - low) / widths * steps).astype(int) @ (steps + 1) ** np.arange(3)
        _, firsts, boxes = np.unique(keys, return_index=True, return_inverse=True)
        merged = firsts[boxes][triangles]
        if (whole := (merged != np.roll(merged, 1, axis=1)).all(axis=1)).sum() <= MOST_TRIANGLES:
            break
    corners, colors = points[merged[whole]], colormaps["tab10"](numbers[whole] % 10)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = abs(normals @ [0.3, -0.5, 0.8]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    colors[:, :3] *= (0.55 + 0.45 * facing)[:, None]
    ax.add_collection3d(Poly3DCollection(corners, facecolors=colors, linewidths=0, antialiased=False))
    fit_axes(ax, low, low + widths)
    if len(used := np.unique(numbers)) <= _MOST_LABELS and len(np.unique(used % 10)) == len(used):
        patches = [Patch(color=f"C{number % 10}") for number in used]
        legend = ax.legend(patches, [names[k] for k in used], fontsize="small", bbox_to_anchor=(0, 1))
        for label in legend.get_texts():
            label.set_parse_math(False)
