"""What VTK calls the cells that the viewer shows and the files hold."""

VTK_CELL_TYPES = {1: 1, 2: 3, 3: 5, 4: 10}
"""VTK's numbers for a vertex, a line, a triangle and a tetrahedron, by the number of corners."""
