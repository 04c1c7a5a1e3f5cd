"""Names for the array types used throughout."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so these name the intent for the reader.
Real = NDArray[Any]
Complex = NDArray[Any]
Index = NDArray[Any]
Mask = NDArray[Any]

# Called with the work done so far and the work in all.
Progress = Callable[[int, int], None]

PathLike = str | os.PathLike[str]
