"""The summaries of results that a notebook shows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rbfpde.arrays import Array
from rbfpde.display import html
from rbfpde.geometry.interface import bounds_of
from rbfpde.results.quantities import as_scalar, named_fields, quantity_of, values_anywhere
from rbfpde.solvers.result import Result

_PIXELS = {1: 400, 2: 40_000, 3: 10_000}
"""A picture samples the solution at so many points, however large the solution is."""
_MOST_STRETCH = 10


def solution_card(result: Result) -> str:
    rows = [
        ("estimated RMS error", html.verdict(result.estimate, result.tol, result.converged)),
        *([("reason", html.text(result.remark))] if result.remark and not result.converged else []),
        ("unknowns", f"{result.unknowns:,} in {len(result.partition):,} neighborhoods"),
        ("kernel share", f"{result.approximation.kernel_share:.2g}"),
        *((f"goal {name}", html.text(goal)) for name, goal in result.goals.items()),
        *((str(jet), f"{value:.6g}") for jet, value in result.scalars.items() if not jet.rate),
        *((name, html.text(value.evalf(6))) for name, value in result.parameters.items()),
    ]
    if result.goals:
        rows[:1] = [
            ("goals", html.verdict(None, result.tol, result.converged)),
            ("estimated RMS error", f"{result.estimate:.1e}"),
        ]
    when = "" if result.time is None else f" at t = {result.time:g}"
    return card_of(f"Solution for {', '.join(named_fields(result))}{when}", rows, [("", result)])


def card_of(title: str, rows: Iterable[tuple[str, str]], shown: Sequence[tuple[str, Result]]) -> str:
    """A card with a small picture of the first field of each result that is ``shown``, under its heading."""

    def draw(figure: Any) -> None:
        for ax, (heading, result) in zip(
            figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True
        ):
            _draw_small(ax, result, heading)

    return html.card(title, rows, html.picture(draw, title, (4.2, 0.8 + 1.8 * len(shown))))


def _draw_small(ax: Any, result: Result, heading: str) -> None:
    name = next(iter(named_fields(result)))
    points, axes = _pixels(result)
    values = values_anywhere(result, quantity_of(result, name), points.reshape(-1, result.domain.dim))
    values, name = as_scalar(values, name)
    values = values.reshape(points.shape[:-1])
    if len(axes) == 1:
        ax.plot(points[:, 0], values)
        ax.set_ylabel(name, parse_math=False)
    else:
        box = bounds_of(result.domain)[:, axes].T
        widths = np.ptp(box, axis=1)
        aspect = "equal" if widths.max() < _MOST_STRETCH * widths.min() else "auto"
        image = ax.imshow(values.T, origin="lower", extent=box.ravel(), aspect=aspect)
        height = np.clip(2 * widths[1] / widths[0], 0.5, 1)
        ax.figure.colorbar(image, ax=ax, shrink=height).set_label(name, parse_math=False)
        ax.set_ylabel("xyz"[axes[1]])
        ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    if result.domain.dim == 3:
        across = 3 - sum(axes)
        heading = f"{heading}{', ' * bool(heading)}{'xyz'[across]} = {points[0, 0, across]:.3g}"
    ax.set_xlabel("xyz"[axes[0]])
    ax.set_title(heading, fontsize="medium", parse_math=False)


def _pixels(result: Result) -> tuple[Array, list[int]]:
    """A grid of points (..., d) and its axes. In a solid it is the fullest of a few parallel cuts."""
    (low, high), dim = bounds_of(result.domain), result.domain.dim
    axes = sorted(np.argsort(low - high, kind="stable")[:2].tolist())
    widths = np.maximum(high - low, (high - low).max() / _MOST_STRETCH)[axes]
    counts = np.ceil(widths * (_PIXELS[dim] / widths.prod()) ** (1 / len(axes))).astype(int)
    fractions = np.full((*counts, dim), 0.5)
    fractions[..., axes] = (np.moveaxis(np.indices(counts.tolist()), 0, -1) + 0.5) / counts
    cuts = [low + (high - low) * fractions]
    if dim == 3:
        step = (high - low) * np.eye(3)[3 - sum(axes)]
        cuts += [cuts[0] + shift * step for shift in (-0.2, 0.2, -0.4, 0.4)]
    return max(cuts, key=lambda cut: np.sum(result.domain.contains(cut[::6].reshape(-1, dim)[::5]))), axes
