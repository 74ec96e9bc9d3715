"""Local solves, output layers, Newton's method and refinement. Private."""
