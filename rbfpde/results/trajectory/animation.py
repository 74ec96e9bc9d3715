"""Animate a trajectory with Matplotlib, on one colour scale for all frames."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, writers

from rbfpde.arrays import Array
from rbfpde.errors import ProblemError
from rbfpde.io.atomic import FilePath, expanded
from rbfpde.results.canvas import Canvas, canvas_of
from rbfpde.results.plotting import add_colorbar, axes_for, caption, draw_curves, draw_scalar, is_formula
from rbfpde.results.quantities import as_scalar, quantity_of
from rbfpde.results.values import resolved
from rbfpde.solvers.result import Result

_WRITERS = {".gif": "pillow", ".webp": "pillow", ".html": "html"}


def animation_of(
    steps: Sequence[Result],
    expr: Any,
    path: FilePath | None,
    fps: float,
    cut: Any,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> FuncAnimation:
    if not len(steps) or not fps > 0:
        raise ProblemError("An animation needs at least one step, and fps above 0.")
    writer = _WRITERS.get(Path(path or "").suffix.lower(), "ffmpeg")
    if path is not None and not writers.is_available(writer):
        raise ValueError(
            f"Cannot write {os.fspath(path)}: a video needs FFmpeg. Install it, or write a .gif file."
        )
    quantity = quantity_of(steps[0], resolved(steps[0], expr))
    is_fixed = quantity == quantity_of(
        steps[-1], resolved(steps[-1], expr)
    )  # Unknowns and quantities change.
    views: list[tuple[Any, Canvas]] = []

    def frame(position: int) -> tuple[Result, Canvas, Array]:
        step = steps[position]
        if not views or not np.array_equal(views[0][0], step.partition.volumes):
            views[:] = [(step.partition.volumes, canvas_of(step).view(cut))]
        return step, views[0][1], views[0][1].values(step, quantity_of(step, resolved(step, expr)))

    is_line = steps[0].domain.dim == 1
    low, high, label = np.inf, -np.inf, caption(quantity.label if is_fixed else str(expr))
    frames = (frame(position)[2] for position in range(len(steps)))
    signed = True
    for values in frames:
        signed &= values.ndim == 1 and not np.imag(values).any()
        parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
        shown = np.array(parts) if is_line else as_scalar(values, label)[0]
        low = min(low, shown.min(initial=np.inf, where=np.isfinite(shown)))
        high = max(high, shown.max(initial=-np.inf, where=np.isfinite(shown)))
    if low > high:
        raise ProblemError(f"{quantity.label} is NaN or infinite everywhere, so there is nothing to draw.")
    limits = (low, high) if signed or is_line else (max(low, 0), max(high, -low))
    ax = axes_for(views[0][1], ax)

    def draw(position: int) -> list[Any]:
        step, view, values = frame(position)
        for artist in (*ax.lines, *ax.collections):
            artist.remove()
        ax.set_title(f"t = {step.time:g}")
        if not is_line:
            heights = values.real if signed else np.linalg.norm(values.reshape(len(values), -1), axis=1)
            return [draw_scalar(ax, view, heights, limits, **style)]
        ax.set_prop_cycle(None)
        margin = 0.05 * (high - low or abs(high) or 1.0)
        ax.set_ylim(low - margin, high + margin)
        lines = draw_curves(ax, view, values, label if title is None else title, **style)
        ax.yaxis.label.set_parse_math(is_formula(title))
        return lines

    first = draw(0)
    if not is_line:
        own = label if signed else f"|{label}|"
        add_colorbar(ax, first[0], own if title is None else title).set_parse_math(is_formula(title))
    animation = FuncAnimation(ax.figure, draw, len(steps), interval=1000 / fps, cache_frame_data=False)
    if path is not None:
        animation.save(os.fspath(expanded(path)), writer, fps=max(round(fps), 1))
    return animation
