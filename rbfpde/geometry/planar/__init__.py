"""Plane geometry on exact curves. A point is the complex number x + iy throughout."""
