"""A solution as a file for ParaView."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbfpde.errors import ProblemError
from rbfpde.io.atomic import FilePath
from rbfpde.io.vtk import write_vtk
from rbfpde.results.canvas import Canvas
from rbfpde.results.quantities import Quantity, named_fields, quantity_of
from rbfpde.solvers.outcome import Outcome


def check_suffix(path: FilePath) -> None:
    """Refuse a wrong name before the work of tessellating."""
    if Path(path).suffix.lower() not in (".vtu", ".vtk"):
        raise ValueError(
            f"Cannot write {os.fspath(path)}: the name must end in .vtu or .vtk. For a file that rbfpde.load "
            "opens, use save."
        )


def quantities_to_write(outcome: Outcome, fields: Mapping[str, Any] | None) -> dict[str, Quantity]:
    """Every field, then the user's expressions, which replace a field of the same name."""
    if not isinstance(fields, Mapping | None):
        raise ProblemError(
            f'fields must be a dict from names to expressions, as in {{"flux": -grad(u)}}, not {fields}.'
        )
    return {
        name: quantity_of(outcome, expr) for name, expr in {**named_fields(outcome), **(fields or {})}.items()
    }


def write_step(path: FilePath, outcome: Outcome, canvas: Canvas, quantities: Mapping[str, Quantity]) -> None:
    """Write one solution. The canvas may come from any solution on the same domain."""
    canvas = canvas.on(outcome.partition)
    by_cell = {
        "error_estimate": outcome.errors[canvas.cells],
        "neighborhood": canvas.cells,
        "order": outcome.approximation.orders[canvas.cells],
    }
    if outcome.domain.region_names:
        by_cell["region"] = outcome.partition.regions[canvas.cells]
    point_data = {name: canvas.values(outcome, quantity) for name, quantity in quantities.items()}
    cell_data = {name: values for name, values in by_cell.items() if name not in quantities}
    write_vtk(path, canvas.points, canvas.simplices, point_data, cell_data, outcome.time)
