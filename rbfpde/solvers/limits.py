"""Where refinement starts, and where it has to end."""

import os
from pathlib import Path

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.errors import ProblemError
from rbfpde.kernels.polynomials import dimension
from rbfpde.ranks import world
from rbfpde.solvers.local import free_count
from rbfpde.solvers.settings import Settings
from rbfpde.symbolic.form import Form


def highest_order(form: Form) -> int:
    """Beyond this, smaller neighborhoods are the cheaper way to accuracy."""
    scalar = len(form.fields) == 1
    return {1: 16, 2: 14 if scalar else 12, 3: 12 if scalar else 9}[form.dim]


def unknowns_of(form: Form, orders: Indices, reduce: bool = True) -> int:
    values, counts = np.unique(orders, return_counts=True)
    return sum(
        free_count(form, int(order), reduce) * int(count) for order, count in zip(values, counts, strict=True)
    )


def available_memory() -> float:
    """Bytes that this process may hope to use."""
    try:
        total = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        total = 8e9
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            total = min(total, float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return world().pooled(0.7 * total)


def memory_needed(form: Form, order: float, cells: float, reduce: bool = True) -> float:
    """Bytes for a solve: dense local matrices, pointwise rows, and the fill of a nested dissection."""
    dim, fields = form.dim, len(form.fields)
    size, free = dimension(dim, round(order)), free_count(form, round(order), reduce)
    rim_points = (2, 6 * (order + 1), 16 * (order + 1) ** 2)[dim - 1]
    local = size**2 * (1 + 2.5 * fields**2) + 12 * fields**2 * (dim + 1) * rim_points
    fill = free**2 * (6, 4 * np.log2(cells + 1), 22 * cells ** (1 / 3))[dim - 1]
    return 8 * cells * (local + min(fill, 2 * cells * free**2))


def fits(form: Form, orders: Indices, settings: Settings, reduce: bool = True) -> bool:
    if settings.max_unknowns is not None and unknowns_of(form, orders, reduce) > settings.max_unknowns:
        return False
    typical = float(np.mean(orders**4.0) ** 0.25)
    return memory_needed(form, typical, len(orders), reduce) <= available_memory()


def first_resolution(form: Form, settings: Settings) -> tuple[int | Array, int]:
    """The neighborhoods and the order to start from, within the limits."""
    digits = -np.log10(settings.tol)
    if form.dim == 3:
        order = 5 if digits <= 3.5 else 6 if digits <= 4.5 else 8
    else:
        order = 6 if digits <= 4 else 8 if digits <= 7 else 10
    lowest = max(form.equations.order(), 2)
    order = settings.order or max(order + 2 * (lowest > 2), lowest + 2)
    if settings.neighborhoods is not None:
        count = (
            settings.neighborhoods if isinstance(settings.neighborhoods, int) else len(settings.neighborhoods)
        )
        _require_room(form, order, count, settings)
        return settings.neighborhoods, order
    count = (3, 9, 12)[form.dim - 1]
    while settings.max_unknowns is not None and 2 * count * free_count(form, order) > settings.max_unknowns:
        if count > 1:
            count //= 2
        elif order > lowest and settings.order is None:
            order -= 1
        else:
            break
    _require_room(form, order, count, settings)
    return count, order


def _require_room(form: Form, order: int, count: int, settings: Settings) -> None:
    unknowns = count * free_count(form, order)
    what = f"{count} neighborhood(s) of order {order} make {unknowns} unknowns"
    if settings.max_unknowns is not None and unknowns > settings.max_unknowns:
        raise ProblemError(
            f"{what}, more than max_unknowns={settings.max_unknowns}. Raise it, or ask for fewer."
        )
    if (needed := memory_needed(form, order, count)) > available_memory():
        raise ProblemError(
            f"{what} and need about {needed / 1e9:.3g} GB of memory, but only "
            f"{available_memory() / 1e9:.3g} GB can be had. Ask for fewer neighborhoods or a lower order."
        )
