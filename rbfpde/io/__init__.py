"""Geometry files in, VTK files out, and the saved-file container. Private."""
