"""Names for the array types used throughout."""

import os
from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so these name the intent for the reader.
Real = NDArray[Any]
Complex = NDArray[Any]
Index = NDArray[Any]
Mask = NDArray[Any]

PathLike = str | os.PathLike[str]
