"""Names the type of the arrays that the calculations pass to each other."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
