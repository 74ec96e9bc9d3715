"""Write bracket.step beside this file: a steel angle with a fillet and a hole, in millimetres."""

import itertools
import re
from pathlib import Path

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.BRepPrimAPI import BRepPrimAPI_MakeCylinder, BRepPrimAPI_MakePrism
from OCP.gp import gp_Ax2, gp_Circ, gp_Dir, gp_Pnt, gp_Vec
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

FILLET = 6


def main() -> None:
    profile = [(10, 10 + FILLET), (10, 40), (0, 40), (0, 0), (80, 0), (80, 10), (10 + FILLET, 10)]
    corners, outline = [gp_Pnt(x, 0, z) for x, z in profile], BRepBuilderAPI_MakeWire()
    for start, end in itertools.pairwise(corners):
        outline.Add(BRepBuilderAPI_MakeEdge(start, end).Edge())
    circle = gp_Circ(gp_Ax2(gp_Pnt(10 + FILLET, 0, 10 + FILLET), gp_Dir(0, 1, 0)), FILLET)
    outline.Add(BRepBuilderAPI_MakeEdge(circle, corners[-1], corners[0]).Edge())
    angle = BRepPrimAPI_MakePrism(BRepBuilderAPI_MakeFace(outline.Wire()).Face(), gp_Vec(0, 20, 0))
    hole = BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(60, 10, -1), gp_Dir(0, 0, 1)), 4, 12)

    path, writer = Path(__file__).with_name("bracket.step"), STEPControl_Writer()
    writer.Transfer(BRepAlgoAPI_Cut(angle.Shape(), hole.Shape()).Shape(), STEPControl_AsIs)
    writer.Write(str(path))
    # Without the time of writing, the same shape always gives the same file.
    header = "FILE_NAME('bracket.step','',(''),(''),'Open CASCADE','','');"
    path.write_text(re.sub(r"FILE_NAME\(.*?\);", header, path.read_text(), count=1, flags=re.DOTALL))


if __name__ == "__main__":
    main()
