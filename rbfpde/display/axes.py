"""Matplotlib's 3D axes, fitted to a solid."""

from typing import Any

import numpy as np

from rbfpde.arrays import Array

_TICKS = 5
"""So many gaps between tick labels fit along the longest axis."""
_MOST_STRETCH = 25
"""An axis is drawn no shorter than the longest one divided by this."""


def fit_axes(ax: Any, low: Array, high: Array, zoom: float = 1) -> None:
    """Draw the box from ``low`` to ``high`` to scale, with no more tick labels than fit along each axis."""
    from matplotlib.ticker import MaxNLocator

    widths = np.maximum(high - low, (high - low).max() / _MOST_STRETCH)
    limits = (low + high)[:, None] / 2 + np.outer(widths, [-0.5, 0.5])
    ax.set(xlim=limits[0], ylim=limits[1], zlim=limits[2], xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(widths / widths.max(), zoom=zoom)
    ranges = []
    for axis, width, start, end in zip((ax.xaxis, ax.yaxis, ax.zaxis), widths, low, high, strict=True):
        gaps = round(_TICKS * width / widths.max())
        if not gaps:  # No two labels fit along this axis, so a note under the picture gives its range.
            first, last = np.round(np.array([start, end]), 6 - int(np.log10(width))) + 0.0
            ranges.append(f"{axis.get_label_text()} from {first:g} to {last:g}")
            axis.set(ticks=[], label_text="")
            continue
        # Where x and z meet the ends of the y axis, only that one has a label.
        shared: Any = {ax.xaxis: "upper", ax.zaxis: "lower"}.get(axis)
        axis.set_major_locator(MaxNLocator(gaps, prune=shared if gaps > 1 else None))
        # Matplotlib adds 8 and 21 points to these pads, and scales the sums by the other two widths.
        # Undo that scaling, so that the labels stand as far from their axis as they do on a cube.
        across = np.sqrt(1.5 * (1 - width**2 / np.sum(widths**2)))
        axis.set_tick_params(pad=11 / across - 8)
        axis.labelpad = 25 / across - 21
    if ranges:
        ax.text2D(0.5, 0.02, ", ".join(ranges), ha="center", transform=ax.transAxes)
