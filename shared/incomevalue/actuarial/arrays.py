"""A name for the arrays that all the calculations pass about."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
