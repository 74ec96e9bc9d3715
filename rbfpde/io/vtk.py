"""Write files for ParaView: .vtu and legacy .vtk grids, .vtp surfaces, .pvd series and .pvtu indices."""

import base64
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote
from xml.sax.saxutils import escape

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.display.cells import VTK_CELL_TYPES
from rbfpde.io.atomic import FilePath, atomic_write

_XML_TYPES = {"f": "Float64", "i": "Int64", "u": "UInt8"}
_LEGACY_TYPES = {"f": "double", "i": "int"}
_BLOCK = 2**20  # bytes that are compressed together
_MAX_LEGACY_NAME = 255  # VTK reads a name into a buffer of 256 bytes
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML has no way to hold them


@dataclass(frozen=True)
class Grid:
    points: Array  # (n, 3)
    simplices: Indices  # (m, k)
    point_data: dict[str, Array]  # each (n, components), float64 or int64
    cell_data: dict[str, Array]  # each (m, components)
    field_data: dict[str, Array]  # each (1, 1)


def write_vtk(
    path: FilePath,
    points: Array,
    simplices: Indices,
    point_data: Mapping[str, Any],
    cell_data: Mapping[str, Any] | None = None,
    time: float | None = None,
    names: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Write ``points`` (n, d) and ``simplices`` (m, k) to a .vtu or .vtk file, as the suffix says.

    Data has the shape (n,), (n, c) or (n, d, d), with m in place of n for cells. Vectors are padded to 3
    components and tensors to 9. A complex array becomes ``name_real``, ``name_imag`` and ``name_magnitude``.
    ``names`` such as ``{"region": ["a", "b"]}`` become the field data ``region: a`` = 0 and so on,
    since meshio cannot read a file with an array of text.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".vtu", ".vtk"):
        raise ValueError(f"Cannot write {os.fspath(path)}: the name must end in .vtu or .vtk.")
    field_data = field_data_of(time, names or {}, suffix == ".vtk")
    grid = replace(grid_of(points, simplices, point_data, cell_data or {}), field_data=field_data)
    with atomic_write(path) as stream:
        (_write_xml if suffix == ".vtu" else _write_legacy)(stream, grid)


def field_data_of(
    time: float | None, names: Mapping[str, Sequence[str]], legacy: bool = False
) -> dict[str, Array]:
    field_data = {} if time is None else {"TimeValue": np.array([[time]], dtype=float)}
    for kind, labels in names.items():
        for number, label in enumerate(labels):
            key = f"{kind}: {_as_text(label)}"
            while legacy and len(quote(key)) > _MAX_LEGACY_NAME:
                key = key[:-1]
            field_data[key] = np.array([[number]])
    return field_data


def write_vtp(
    path: FilePath, points: Array, simplices: Indices, cell_data: Mapping[str, Any], names: Sequence[str]
) -> None:
    """Write vertices, lines or triangles as polygonal data, with the text ``names`` (m,) on the cells."""
    grid = grid_of(points, simplices, {}, cell_data)
    count, corners = grid.simplices.shape
    tag = ("Verts", "Lines", "Polys")[corners - 1]
    with atomic_write(path) as stream:
        stream.write(_opening("PolyData").encode())
        stream.write(f'<Piece NumberOfPoints="{len(grid.points)}" NumberOf{tag}="{count}">\n'.encode())
        _section(stream, "Points", {"Points": grid.points})
        _section(stream, tag, _connectivity(grid))
        text = _compressed("".join(_as_text(name) + "\0" for name in names).encode())
        extra = b'<Array type="String" Name="name" format="binary">\n' + text + b"\n</Array>\n"
        _section(stream, "CellData", grid.cell_data, _active(grid.cell_data), extra=extra)
        stream.write(b"</Piece>\n</PolyData>\n</VTKFile>\n")


def grid_of(
    points: Array, simplices: Indices, point_data: Mapping[str, Any], cell_data: Mapping[str, Any]
) -> Grid:
    """Check the arguments of ``write_vtk``, and give them the shapes that a file has."""
    points, simplices = np.asarray(points, dtype=float), np.asarray(simplices, dtype=np.int64)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise ValueError(f"Points must have the shape (n, 1), (n, 2) or (n, 3), not {points.shape}.")
    if simplices.ndim != 2 or simplices.shape[1] not in VTK_CELL_TYPES:
        raise ValueError(f"Cells must have the shape (m, k) with 1 to 4 corners, not {simplices.shape}.")
    if simplices.size and not 0 <= simplices.min() <= simplices.max() < len(points):
        raise ValueError(f"The cells refer to points other than the {len(points)} given.")
    count, dim = points.shape
    return Grid(
        np.pad(points, ((0, 0), (0, 3 - dim))),
        _oriented(points, simplices),
        _columns(point_data, dim, count),
        _columns(cell_data, dim, len(simplices)),
        {},
    )


def write_pvd(path: FilePath, entries: Iterable[tuple[float, FilePath]]) -> None:
    """Write the index of a time series. Each entry is a time and a file, relative to the index's folder."""
    lines = [
        f'<DataSet timestep="{float(time)!r}" part="0" file={_quoted(Path(file).as_posix())}/>'
        for time, file in entries
    ]
    _write_index(path, "Collection", lines)


def write_pvtu(
    path: FilePath,
    pieces: Iterable[FilePath],
    dim: int,
    point_data: Mapping[str, Any],
    cell_data: Mapping[str, Any] | None = None,
) -> None:
    """Write the index of the .vtu ``pieces``, given relative to its folder.

    ``dim`` and the data are those of any one piece, even an empty one: only names, types and shapes are used.
    """
    lines = ['<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>']
    for tag, data in (("PPointData", point_data), ("PCellData", cell_data or {})):
        columns = _columns(data, dim, None)
        arrays = [f"<PDataArray {_describe(name, values)}/>" for name, values in columns.items()]
        lines += [f"<{tag}{_active(columns)}>", *arrays, f"</{tag}>"]
    lines += [f"<Piece Source={_quoted(Path(piece).as_posix())}/>" for piece in pieces]
    _write_index(path, "PUnstructuredGrid", lines)


def _oriented(points: Array, simplices: Indices) -> Indices:
    """Orient all cells positively, since ParaView gives an inverted cell a negative volume in integrals."""
    if simplices.shape[1] != points.shape[1] + 1:
        return simplices
    inverted = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    simplices = simplices.copy()
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    return simplices


def _columns(data: Mapping[str, Any], dim: int, count: int | None) -> dict[str, Array]:
    """Real arrays of the shape (count, components), by name."""
    columns: dict[str, Array] = {}
    for name, given in data.items():
        if not isinstance(name, str) or not name or _NOT_TEXT.search(name):
            raise ValueError(f"A field's name must be text without control characters, not {name!r}.")
        values = np.asarray(given)
        if values.dtype.kind not in "biufc":
            raise ValueError(f"The field {name!r} must hold numbers, not {values.dtype}.")
        if values.ndim == 0 or count not in (None, len(values)):
            raise ValueError(f"The field {name!r} must have {count} rows, but its shape is {values.shape}.")
        values = _padded(values, dim)
        parts = {name: values}
        if values.dtype.kind == "c":
            parts = {
                f"{name}_real": values.real,
                f"{name}_imag": values.imag,
                f"{name}_magnitude": abs(values),
            }
        for part_name, part in parts.items():
            if part_name in columns:
                raise ValueError(f"Two fields would be written as {part_name!r}. Rename one.")
            columns[part_name] = part.astype(np.float64 if part.dtype.kind == "f" else np.int64, copy=False)
    return columns


def _padded(values: Array, dim: int) -> Array:
    shape = values.shape[1:]
    if shape in ((dim,), (2,)) or (len(shape) == 2 and max(shape) <= 3):
        values = np.pad(values, [(0, 0), *((0, 3 - size) for size in shape)])
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def _as_text(name: str) -> str:
    return _NOT_TEXT.sub("?", name)


def _quoted(text: str) -> str:
    return '"' + escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}) + '"'


def _describe(name: str, values: Array) -> str:
    # One component is the default, and leaving it unsaid makes other readers return the shape (n,).
    components = f' NumberOfComponents="{values.shape[1]}"' if values.shape[1:] > (1,) else ""
    return f'type="{_XML_TYPES[values.dtype.kind]}" Name={_quoted(name)}{components}'


def _active(columns: dict[str, Array]) -> str:
    """The attributes that make ParaView select the first scalar and the first vector by default."""
    first = {values.shape[1]: name for name, values in reversed(columns.items())}
    roles = {1: "Scalars", 3: "Vectors", 9: "Tensors"}
    return "".join(f" {role}={_quoted(first[size])}" for size, role in roles.items() if size in first)


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64"'
        f' compressor="vtkZLibDataCompressor">\n<{kind}>\n'
    )


def _write_index(path: FilePath, kind: str, lines: list[str]) -> None:
    with atomic_write(path) as stream:
        stream.write((_opening(kind) + "\n".join([*lines, f"</{kind}>", "</VTKFile>\n"])).encode())


def _compressed(data: bytes) -> bytes:
    """VTK's header of the blocks' sizes, and the blocks, each in base 64. Higher levels gain only a tenth."""
    blocks = [zlib.compress(data[start : start + _BLOCK], 1) for start in range(0, len(data), _BLOCK)]
    last = len(data) - _BLOCK * (len(blocks) - 1) if blocks else 0
    header = np.array([len(blocks), _BLOCK, last, *map(len, blocks)], dtype="<u8")
    return base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))


def _section(
    stream: BinaryIO, tag: str, arrays: dict[str, Array], attributes: str = "", extra: bytes = b""
) -> None:
    each = ' NumberOfTuples="1"' if tag == "FieldData" else ""
    stream.write(f"<{tag}{attributes}>\n".encode())
    for name, values in arrays.items():
        stream.write(f'<DataArray {_describe(name, values)}{each} format="binary">\n'.encode())
        stream.write(_compressed(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()))
        stream.write(b"\n</DataArray>\n")
    stream.write(extra + f"</{tag}>\n".encode())


def _connectivity(grid: Grid) -> dict[str, Array]:
    count, corners = grid.simplices.shape
    return {
        "connectivity": grid.simplices.ravel(),
        "offsets": corners * np.arange(1, count + 1, dtype=np.int64),
    }


def _write_xml(stream: BinaryIO, grid: Grid) -> None:
    count, corners = grid.simplices.shape
    stream.write(_opening("UnstructuredGrid").encode())
    if grid.field_data:
        _section(stream, "FieldData", grid.field_data)
    stream.write(f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">\n'.encode())
    _section(stream, "Points", {"Points": grid.points})
    types = np.full(count, VTK_CELL_TYPES[corners], dtype=np.uint8)
    _section(stream, "Cells", {**_connectivity(grid), "types": types})
    _section(stream, "PointData", grid.point_data, _active(grid.point_data))
    _section(stream, "CellData", grid.cell_data, _active(grid.cell_data))
    stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _legacy_name(name: str) -> str:
    """Escape a name for a legacy file. VTK decodes %XX in a name after it has looked for its keywords."""
    encoded = quote(name, safe="!#$&'()*+,/:;<=>?@[\\]^`{|}")
    if encoded.lower().startswith(("metadata", "null_array")):
        encoded = f"%{ord(encoded[0]):02X}{encoded[1:]}"
    if len(encoded) > _MAX_LEGACY_NAME:
        raise ValueError(f"The name {name!r} is too long for a .vtk file. Shorten it, or write a .vtu file.")
    return encoded


def _write_legacy(stream: BinaryIO, grid: Grid) -> None:
    def block(heading: str, values: Array) -> None:
        stream.write(f"{heading}\n".encode())
        stream.write(values.astype(values.dtype.newbyteorder(">")).tobytes() + b"\n")

    def field(heading: str, arrays: dict[str, Array]) -> None:
        if arrays:
            stream.write(f"{heading}FIELD FieldData {len(arrays)}\n".encode())
        for name, values in arrays.items():
            rows, components = values.shape
            if values.dtype.kind == "i":  # no name of a 64-bit integer suits both VTK and meshio
                narrow = values.astype(np.int32)
                values = narrow if (narrow == values).all() else values.astype(float)
            block(f"{_legacy_name(name)} {components} {rows} {_LEGACY_TYPES[values.dtype.kind]}", values)

    count, corners = grid.simplices.shape
    stream.write(b"# vtk DataFile Version 4.2\nrbfpde\nBINARY\nDATASET UNSTRUCTURED_GRID\n")
    field("", grid.field_data)
    block(f"POINTS {len(grid.points)} double", grid.points)
    cells = np.column_stack([np.full(count, corners), grid.simplices]).astype(np.int32)
    block(f"CELLS {count} {cells.size}", cells)
    block(f"CELL_TYPES {count}", np.full(count, VTK_CELL_TYPES[corners], dtype=np.int32))
    field(f"POINT_DATA {len(grid.points)}\n", grid.point_data)
    field(f"CELL_DATA {count}\n", grid.cell_data)
