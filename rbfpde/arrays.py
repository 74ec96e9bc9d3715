"""Array types for annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Real or complex numbers."""

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
