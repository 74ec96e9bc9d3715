"""Convert solutions to and from the plain data that is saved, which docs/method/file_format.md describes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rbfpde.arrays import Array
from rbfpde.assembly.expansion import Approximation, Expansion
from rbfpde.assembly.traces import BoundaryRule, Traces
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import domain_record, is_revolved, rough_measure_of
from rbfpde.geometry.partition import Partition
from rbfpde.geometry.records import domain_from_record, partition_from_record
from rbfpde.io.expressions import expression_from_record, expression_to_record
from rbfpde.io.kernels import kernel_from_record, kernel_to_record
from rbfpde.kernels.basis import Basis
from rbfpde.kernels.corner import CornerKernels
from rbfpde.solvers.annbn.network import Network
from rbfpde.solvers.goal import Goal
from rbfpde.solvers.result import Result
from rbfpde.symbolic.equations import parameter_values
from rbfpde.symbolic.fields import Jet

_HIGHEST_ORDER = 64
_HIGHEST_POWER = 1e4


def result_record(result: Result) -> dict[str, Any]:
    return {
        "domain": domain_record(result.domain),
        "partition": result.partition.record(),
        **step_record(result),
    }


def step_record(result: Result) -> dict[str, Any]:
    """All but the geometry, which the steps of a run may share."""
    return {
        "fields": [[jet.name, jet.component] for jet in result.fields],
        "values": _approximation_record(result.approximation),
        "rates": [_approximation_record(rate) for rate in result.rates],
        "errors": np.asarray(result.errors, dtype=float),
        "estimate": float(result.estimate),
        "tol": float(result.tol),
        "unknowns": int(result.unknowns),
        "method": result.method,
        "parameters": {name: expression_to_record(value) for name, value in result.parameters.items()},
        "time": None if result.time is None else float(result.time),
        "remark": result.remark,
        "lives_in": [[jet.name, list(jet.regions)] for jet in result.fields if jet.regions],
        "interfaces": [list(names) for names in result.interfaces],
        **({} if result.traces is None else {"traces": _traces_record(result.traces)}),
        **({} if result.freedoms is None else {"freedoms": result.freedoms}),
        **({"scalars": [_scalar_record(*item) for item in result.scalars.items()]} if result.scalars else {}),
        **({"goals": [_goal_record(*item) for item in result.goals.items()]} if result.goals else {}),
    }


def result_from_record(record: Mapping[str, Any]) -> Result:
    """The inverse of ``result_record``. Raises ValueError or LookupError if its parts do not fit."""
    return step_from_record(
        record, domain_from_record(record["domain"]), partition_from_record(record["partition"])
    )


def step_from_record(record: Mapping[str, Any], domain: Domain, partition: Partition) -> Result:
    _check_geometry(domain, partition)
    homes = {name: tuple(regions) for name, regions in record.get("lives_in", ())}
    _require(set().union(*homes.values()) <= set(domain.region_names), "a field lives in no region")
    fields = tuple(
        replace(field, regions=homes.get(field.name, ()), revolved=is_revolved(domain))
        for field in _fields(record["fields"], domain.dim)
    )
    values, *rates = (
        _approximation(entry, len(partition), domain.dim, len(fields))
        for entry in (record["values"], *record["rates"])
    )
    time = None if record["time"] is None else float(record["time"])
    _require(np.shape(record["errors"]) == (len(partition),), "it has not one error for each neighborhood")
    _require(not record["estimate"] < 0 and record["tol"] > 0, "its error estimate or tolerance is negative")
    _require(time is None or np.isfinite(time), "its time is not finite")
    return Result(
        domain,
        partition,
        fields,
        values,
        np.asarray(record["errors"], dtype=float),
        float(record["estimate"]),
        float(record["tol"]),
        int(record["unknowns"]),
        str(record["method"]),
        parameter_values({name: expression_from_record(tree) for name, tree in record["parameters"].items()}),
        time,
        tuple(rates),
        str(record["remark"]),
        traces=_traces(record["traces"], partition, len(fields)) if "traces" in record else None,
        interfaces=tuple(tuple(map(str, names)) for names in record.get("interfaces", ())),
        freedoms=_array(record, "freedoms", (len(partition.patches),)) if "freedoms" in record else None,
        goals={str(entry["name"]): _goal(entry) for entry in record.get("goals", ())},
        scalars=dict(map(_scalar, record.get("scalars", ()))),
    )


def _scalar_record(jet: Jet, value: complex) -> dict[str, Any]:
    return {"name": jet.name, "rate": jet.rate, "value": np.asarray(value)}


def _scalar(record: Mapping[str, Any]) -> tuple[Jet, complex]:
    name, rate = record["name"], record["rate"]
    _require(isinstance(name, str) and name and rate in (0, 1, 2), "an unknown has no name or no rate")
    return Jet(name, -1, 0, (0, 0, 0, int(rate))), _array(record, "value", (), "fc").item()


def _goal_record(name: str, goal: Goal) -> dict[str, Any]:
    return {
        "name": name,
        "value": np.asarray(goal.value),
        "error": np.asarray(goal.error),
        "converged": goal.converged,
        "gradient": [[expression_to_record(key), np.asarray(slope)] for key, slope in goal._gradient.items()],
        "remark": goal._remark,
        "lacking": goal._lacking,
    }


def _goal(record: Mapping[str, Any]) -> Goal:
    gradient = {expression_from_record(key): slope for key, slope in record["gradient"]}
    value, error = record["value"], record["error"]
    for array in (value, error, *gradient.values()):
        fits = isinstance(array, np.ndarray) and array.dtype.kind in "fc" and array.shape == np.shape(value)
        _require(fits, "a goal's value, error and derivatives do not fit together")
    _require(all(key.is_Symbol for key in gradient), "a goal has a derivative by no symbol")
    slopes = {key: slope[()] for key, slope in gradient.items()}
    return Goal(
        value[()], error[()], bool(record["converged"]), slopes, str(record["remark"]), str(record["lacking"])
    )


def _traces_record(traces: Traces) -> dict[str, Any]:
    return {**vars(traces.rule), "values": traces.values, "slopes": traces.slopes}


def _traces(record: Mapping[str, Any], partition: Partition, fields: int) -> Traces:
    faces = _array(record, "faces", (None,), "iu").astype(int)
    _require(np.isin(faces, np.flatnonzero(partition.faces[:, 1] < 0)).all(), "a trace lies on no boundary")
    count = len(faces)
    rule = BoundaryRule(
        _array(record, "points", (count, partition.dim)),
        _array(record, "normals", (count, partition.dim)),
        faces,
        _array(record, "weights", (count,)),
        _array(record, "areas", (count,)),
        _array(record, "nodes", (count,), "b"),
    )
    return Traces(rule, *(_array(record, name, (count, fields), "fc") for name in ("values", "slopes")))


def _approximation_record(approximation: Approximation) -> dict[str, Any]:
    if isinstance(approximation, Network):
        kernel = kernel_to_record(approximation.kernel)
        return {"kind": "network", **vars(approximation), "kernel": kernel}
    assert isinstance(approximation, Expansion)
    bases = [
        {
            "order": int(order),
            "kernel": kernel_to_record(basis.kernel),
            **{name: getattr(basis, name) for name in ("shape", "centers", "weights", "noise")},
        }
        for order, basis in sorted(approximation.bases.items())
    ]
    arrays = {name: getattr(approximation, name) for name in ("centers", "frames", "orders", "coefficients")}
    corners = [{"cell": int(cell), **vars(kernels)} for cell, kernels in approximation.corners.items()]
    return {
        "kind": "expansion",
        "bases": bases,
        "kernels": approximation.kernels,
        "corners": corners,
        "axis_powers": list(approximation.powers),
    } | arrays


def _approximation(record: Mapping[str, Any], cells: int, dim: int, fields: int) -> Approximation:
    orders = _array(record, "orders", (cells,), "iu").astype(int)
    _require(0 < orders.min() <= orders.max() <= _HIGHEST_ORDER, "an order is out of range")
    if record["kind"] == "network":
        centers = _array(record, "centers", (None, dim))
        return Network(
            kernel_from_record(record["kernel"]),
            _shape(record),
            _array(record, "origin", (dim,)),
            centers,
            _array(record, "weights", (len(centers), fields), "fc"),
            _array(record, "bias", (fields,), "fc"),
            orders,
        )
    _require(record["kind"] == "expansion", f"values of the kind {record['kind']!r} need a newer rbfpde")
    bases = {basis.order: basis for basis in (_basis(entry, dim) for entry in record["bases"])}
    _require(set(orders.tolist()) <= set(bases), "an order has no basis")
    coefficients = _array(record, "coefficients", (cells, None, fields), "fc")
    longest = max(bases[order].raw_size for order in set(orders.tolist()))
    _require(coefficients.shape[1] >= longest, "it has fewer coefficients than functions")
    frames = _array(record, "frames", (cells, dim, dim))
    centers = _array(record, "centers", (cells, dim))
    if "corners" not in record:  # Format version 1 did not count the kernels.
        used = [
            own[bases[order].size :].any() for order, own in zip(orders.tolist(), coefficients, strict=True)
        ]
        kernels = np.array([bases[order].weights.shape[1] for order in orders.tolist()]) * used
        return Expansion(centers, frames, orders, bases, coefficients, kernels)
    corners = {int(entry["cell"]): _corner_kernels(entry) for entry in record["corners"]}
    for cell, own in corners.items():
        _require(dim == 2 and 0 <= cell < cells, "corner kernels lie in no plane neighborhood")
        _require(
            coefficients.shape[1] >= bases[orders[cell]].size + len(own),
            "it has fewer coefficients than functions",
        )
    powers = tuple(map(float, record.get("axis_powers", ())))
    _require(
        len(powers) in (0, fields) and all(-1 <= power <= _HIGHEST_POWER for power in powers),
        "a field's power of the radius is out of range",
    )
    kernels = _array(record, "kernels", (cells,), "iu")
    return Expansion(centers, frames, orders, bases, coefficients, kernels, corners, powers)


def _corner_kernels(record: Mapping[str, Any]) -> CornerKernels:
    poles = _array(record, "poles", (None,), "c")
    powers = _array(record, "powers", (len(poles), 2), "iu").astype(int)
    _require(len(poles) and 0 <= powers.min() <= powers.max() <= 4, "a corner kernel's power is out of range")
    return CornerKernels(
        _array(record, "origins", (len(poles), 2)),
        _array(record, "slopes", (len(poles),), "c"),
        poles,
        powers,
    )


def _basis(record: Mapping[str, Any], dim: int) -> Basis:
    centers = _array(record, "centers", (None, dim))
    weights = _array(record, "weights", (len(centers), None))
    kernel = kernel_from_record(record["kernel"])
    return Basis(kernel, int(record["order"]), _shape(record), centers, weights, float(record["noise"]))


def _fields(entries: Any, dim: int) -> tuple[Jet, ...]:
    fields = tuple(Jet(name, int(component), dim) for name, component in entries)
    _require(
        bool(fields) and all(isinstance(jet.name, str) and jet.name for jet in fields), "a field has no name"
    )
    for name in {jet.name for jet in fields}:
        components = sorted(jet.component for jet in fields if jet.name == name)
        _require(components in ([-1], list(range(dim))), f"{name} is neither a scalar nor a whole vector")
    return fields


def _check_geometry(domain: Domain, partition: Partition) -> None:
    count, faces = len(partition), partition.faces
    measure = rough_measure_of(domain) if is_revolved(domain) else domain.measure
    _require(
        partition.dim == domain.dim and abs(partition.volumes.sum() / measure - 1) < 1e-2,
        "its neighborhoods do not fill its domain",
    )
    _require(
        partition.regions.shape == (count,)
        and set(partition.regions.tolist()) <= set(range(len(domain.region_names) or 1)),
        "a neighborhood lies in no region",
    )
    _require(
        bool(np.all((faces >= [0, -1]) & (faces < count)))
        and partition.face_patches.shape == (len(faces),)
        and set(partition.face_patches.tolist()) <= set(range(-1, len(partition.patches))),
        "a face lies on no neighborhood or boundary",
    )


def _shape(record: Mapping[str, Any]) -> float:
    _require(0 < record["shape"] < np.inf, "a kernel's shape is not positive")
    return float(record["shape"])


def _array(record: Mapping[str, Any], name: str, shape: tuple[int | None, ...], kinds: str = "f") -> Array:
    """None in ``shape`` allows any length."""
    array = record[name]
    _require(
        isinstance(array, np.ndarray) and array.dtype.kind in kinds,
        f"{name} is not an array of the right type",
    )
    fits = array.ndim == len(shape) and all(w in (None, n) for w, n in zip(shape, array.shape, strict=True))
    _require(fits, f"{name} has the shape {array.shape}, which does not fit the rest")
    _require(np.isfinite(array).all(), f"{name} holds NaN or infinity")
    return array


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
