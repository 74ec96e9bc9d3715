"""The public ``read_domain``, which chooses a parser by the file's suffix and builds the domain."""

import csv
import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from rbfpde.arrays import Array
from rbfpde.errors import GeometryError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import MOST_FACETS
from rbfpde.io.atomic import FilePath, expanded
from rbfpde.io.boundaries import domain_from_mesh
from rbfpde.io.formats.abaqus import read_abaqus
from rbfpde.io.formats.gmsh import read_gmsh
from rbfpde.io.formats.obj import read_obj
from rbfpde.io.formats.outline import read_outline
from rbfpde.io.formats.outline_loops import domain_from_loops
from rbfpde.io.formats.ply import read_ply
from rbfpde.io.formats.source import cut_off, read_bytes
from rbfpde.io.formats.stl import read_stl
from rbfpde.io.formats.vtk_legacy import read_legacy_vtk
from rbfpde.io.formats.vtk_xml import read_xml_vtk
from rbfpde.io.formats.with_meshio import MESHIO_FORMATS, read_with_meshio
from rbfpde.io.mesh import Mesh
from rbfpde.io.units import millimetres_in

_MESH_PARSERS = {
    ".msh": read_gmsh,
    ".msh2": read_gmsh,
    ".msh4": read_gmsh,
    ".vtu": read_xml_vtk,
    ".vtp": read_xml_vtk,
    ".vti": read_xml_vtk,
    ".vtr": read_xml_vtk,
    ".vts": read_xml_vtk,
    ".vtk": read_legacy_vtk,
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
}
_OUTLINES = (".csv", ".tsv", ".txt", ".dat")
_STEP = (".step", ".stp", ".p21")
_SUFFIXES = (*_MESH_PARSERS, ".inp", *_OUTLINES, *_STEP, ".dxf", *MESHIO_FORMATS)


class MissingFileError(GeometryError, FileNotFoundError):
    """There is no geometry file of that name."""


def read_domain(
    path: FilePath | Any,
    units: str | None = None,
    *,
    repair: bool = False,
    facets_per_turn: int | None = None,
) -> Domain:
    """The domain of a CAD model, a drawing, a mesh, a closed surface or an outline.

    Of a mesh, only the boundary and the names are used, and higher-order cells keep their curves. Its groups
    name boundaries and regions, unnamed groups by their number, and the rest of the boundary is "boundary".
    A solid without groups is split into faces at its sharp edges.

    Parameters
    ----------
    path : path, or a build123d, CadQuery or OpenCASCADE shape
        The suffix gives the format: STEP (.step, .stp; with the extra ``cad``), .dxf, .stl, .obj, .ply,
        gmsh (.msh), VTK (.vtu, .vtp, .vti, .vtr, .vts, .vtk), Abaqus (.inp), columns of x and y (.csv, .tsv,
        .txt, .dat), or one that meshio reads, such as Nastran (.bdf), Medit (.mesh), .med, Exodus (.exo),
        .xdmf or .off.
    units : str, optional
        The unit that the domain's coordinates are to be in, such as "m", "mm" or "in". Only STEP and DXF
        files state their own. By default a CAD model comes in millimetres, and all else as it is.
    repair : bool, default False
        Close the small holes of a surface, drop its stray triangles and part the edges that its bodies
        share. A warning says what was changed.
    facets_per_turn : int, optional
        The number of flat facets that stand for a full turn of a CAD model's curved face, from 16 to 1024.
        By default it is 24 to 512, and more on a simpler part.

    Returns
    -------
    Domain

    Raises
    ------
    GeometryError
        With the file's name and the cause, if it gives no valid domain.

    Examples
    --------
    >>> np.savetxt("wedge.csv", [(0, 0), (4, 0), (0, 3)], delimiter=",")
    >>> print(f"{rp.read_domain('wedge.csv').measure:.1f}")
    6.0
    """
    unit = None if units is None else millimetres_in(units)
    if facets_per_turn is not None:
        if not isinstance(facets_per_turn, Integral) or not 16 <= facets_per_turn <= MOST_FACETS:
            raise GeometryError(
                f"facets_per_turn must be a whole number from 16 to {MOST_FACETS}, not {facets_per_turn!r}."
            )
        facets_per_turn = int(facets_per_turn)
    if not isinstance(path, str | os.PathLike):
        from rbfpde.io.cad.solids import domain_from_shape

        return domain_from_shape(path, 1 / (unit or 1), facets_per_turn)
    file = expanded(path)
    try:
        if not file.exists():
            raise MissingFileError(f"there is no such file (looked for {file.absolute()}).")
        return _domain_of(file, unit, repair, facets_per_turn)
    except GeometryError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from error.__cause__
    except OSError as error:
        raise GeometryError(f"{os.fspath(path)}: the file cannot be read ({error.strerror}).") from error


def _domain_of(file: Path, unit: float | None, repair: bool, facets_per_turn: int | None) -> Domain:
    suffix = file.suffix.lower()
    if suffix in _STEP:
        from rbfpde.io.cad.solids import domain_from_step

        return domain_from_step(read_bytes(file), 1 / (unit or 1), facets_per_turn)
    if facets_per_turn is not None:
        raise GeometryError("facets_per_turn is for STEP files and CAD shapes only.")
    if suffix == ".dxf":
        from rbfpde.geometry.planar.drawings import domain_from_curves
        from rbfpde.io.formats.dxf import read_dxf

        return domain_from_curves(read_dxf(file, read_bytes(file), unit))
    if unit is not None and suffix in _SUFFIXES:
        raise GeometryError("this format states no units. Leave out units=, and use domain.scale.")
    parsed = parse_file(file)
    if isinstance(parsed, Mesh):
        return domain_from_mesh(parsed, repair)
    return domain_from_loops(parsed)


def parse_file(file: Path) -> Mesh | list[Array]:
    """A mesh, or the vertices (n, 2) of each loop of an outline."""
    suffix = file.suffix.lower()
    if suffix not in _SUFFIXES and file.is_file():
        raise GeometryError(
            f"the name must end in one of {', '.join(_SUFFIXES)}."
            " Export a CAD model as STEP, and a drawing as DXF."
        )
    data = read_bytes(file)
    try:
        with np.errstate(invalid="raise", over="raise"):
            if suffix in _OUTLINES:
                return read_outline(data)
            if suffix in MESHIO_FORMATS:
                return read_with_meshio(file, data)
            return read_abaqus(data, file.parent) if suffix == ".inp" else _MESH_PARSERS[suffix](data)
    except GeometryError:
        raise
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError, csv.Error) as error:
        raise cut_off(f"it does not follow the {suffix} format ({str(error)[:100]})") from error
