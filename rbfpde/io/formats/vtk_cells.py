"""VTK's cell types, and the cell data that stands for groups, for both of its file formats."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rbfpde.arrays import Array, Indices
from rbfpde.errors import GeometryError
from rbfpde.io import mesh
from rbfpde.io.formats.source import cut_off
from rbfpde.io.mesh import Cells, CellType, check_cell_count, check_nodes, polygon_cells, split_by

POLYDATA_TYPES = {"verts": 2, "lines": 4, "polys": 7, "strips": 6}
"""The cell type of each list of a polygonal data set, in the order in which its cell data runs."""

_POLYGON = 7
_CHAINS = {2: mesh.POINT, 4: mesh.LINE, 6: mesh.TRIANGLE}  # every run of so many nodes is a cell
_TYPES = {
    1: [mesh.POINT],
    3: [mesh.LINE],
    5: [mesh.TRIANGLE],
    8: [CellType(mesh.QUAD.shape, tuple("0132"))],
    9: [mesh.QUAD],
    10: [mesh.TETRAHEDRON],
    11: [CellType(mesh.HEXAHEDRON.shape, tuple("01324576"))],
    12: [mesh.HEXAHEDRON],
    13: [mesh.WEDGE],
    14: [mesh.PYRAMID],
    21: [mesh.LINE_3],
    22: [mesh.TRIANGLE_6],
    23: [mesh.QUAD_8],
    24: [mesh.TETRAHEDRON_10],
    25: [mesh.HEXAHEDRON_20],
    26: [mesh.WEDGE_15],
    27: [mesh.PYRAMID_13],
    28: [mesh.QUAD_9],
    29: [mesh.HEXAHEDRON_20.then("0347 1256 0145 2367 0123 4567 01234567")],
    32: [mesh.WEDGE_15.then("0134 1245 0235")],
    34: [mesh.TRIANGLE_6.then("012")],
    # Lagrange cells, whose order follows from their number of nodes
    68: [mesh.LINE, mesh.LINE_3],
    69: [mesh.TRIANGLE, mesh.TRIANGLE_6],
    70: [mesh.QUAD, mesh.QUAD_9],
    71: [mesh.TETRAHEDRON, mesh.TETRAHEDRON_10],
    72: [mesh.HEXAHEDRON],
    73: [mesh.WEDGE],
}
_GROUP_NAME = re.compile(
    r"(^|[^a-z])(mat(erial)?|region|physical|(sub)?domain|group|marker|tag|ref|attribute|zone|label|boundary"
    r"|cellentity)s?_?(ids?)?($|[^a-z])"
)
_BOOKKEEPING_NAME = re.compile(
    r"^vtk|geometrical|neighborhood|rank|proc|partition|level|order|global|pedigree"
    r"|^(cell|elem|element)?[ _]?(ids?|index|number)$"
)
_MAX_UNNAMED_GROUPS = 64


def vtk_blocks(
    points: Array, types: Indices, sizes: Indices, connectivity: Indices, cell_data: dict[str, Array]
) -> list[Cells]:
    """``sizes`` (m,) cuts ``connectivity`` into cells. ``cell_data`` holds the arrays of one component."""
    check_cell_count(len(types))
    if len(sizes) != len(types) or (sizes < 0).any() or sizes.sum() != len(connectivity):
        raise cut_off("its cells and their types do not add up")
    if any(len(values) != len(types) for values in cell_data.values()):
        raise cut_off("its cell data does not match its cells")
    check_nodes(connectivity, len(points))
    starts = np.cumsum(sizes) - sizes
    kinds = [
        (rows, _cell_type(types[rows[0]], sizes[rows[0]]))
        for rows in split_by(types, sizes)
        if types[rows[0]]
    ]
    dims = np.full(len(types), -1)
    for rows, kind in kinds:
        dims[rows] = kind.shape.dim
    groups = np.full(len(types), -1)
    for dim in range(4):
        groups[dims == dim] = _groups({name: values[dims == dim] for name, values in cell_data.items()})
    blocks = []
    for alike, kind in kinds:
        for part in split_by(groups[alike]):
            rows, first = alike[part], alike[part[0]]
            nodes = connectivity[starts[rows, None] + np.arange(sizes[first])]
            names = (str(groups[first]),) if groups[first] != -1 else ()
            if types[first] == _POLYGON:
                blocks.append(polygon_cells(points, nodes, names))
            else:
                width = len(kind.nodes)
                blocks.append(
                    Cells(kind, sliding_window_view(nodes, width, axis=1).reshape(-1, width), names)
                )
    return blocks


def _cell_type(code: int, size: int) -> CellType:
    if code == _POLYGON:
        return mesh.TRIANGLE
    if code in _CHAINS:
        return _CHAINS[code]
    for kind in _TYPES.get(code, []):
        if len(kind.nodes) == size:
            return kind
    raise GeometryError(
        f"it has cells of VTK type {code} with {size} nodes, and only the usual cells of first and second"
        " order are read. Export it with those, or apply ParaView's Tetrahedralize filter."
    )


def _groups(cell_data: dict[str, Array]) -> Indices | int:
    """Each cell's group, or -1, from the array of whole numbers that looks most like a list of groups."""
    choices = []
    for name, values in cell_data.items():
        is_named = bool(_GROUP_NAME.search(name.lower()))
        is_whole = values.dtype.kind != "f" or (
            is_named and (abs(values) < 2**31).all() and not (values % 1).any()
        )
        if not is_whole or _BOOKKEEPING_NAME.search(name.lower()):
            continue
        count = len(np.unique(values))
        if is_named or count <= min(_MAX_UNNAMED_GROUPS, max(len(values) - 1, 4)):
            none = 0 if name == "gmsh:physical" else -1
            choices.append(((is_named, count > 1), np.where(values == none, -1, values).astype(int)))
    return max(choices, key=lambda choice: choice[0])[1] if choices else -1
