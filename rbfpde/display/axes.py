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
    for axis, width, start, end in zip((ax.xaxis, ax.yaxis, ax.zaxis), widths, low, high, strict=True):
        if gaps := round(_TICKS * width / widths.max()):
            axis.set_major_locator(MaxNLocator(gaps))
        else:  # Two labels would overlap, so one gives the range.
            first, last = np.round(np.array([start, end]), 6 - int(np.log10(width))) + 0.0
            axis.set_ticks([(start + end) / 2], [f"{first:g} to {last:g}"])
            axis.set_tick_params(pad=10)
            axis.labelpad = 20
