"""Types shared by every layer."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.intp]
ComplexArray = NDArray[np.complex128]


Dataset = Literal["model", "data"]


TableLike = str | PathLike[str] | ArrayLike | None
SedLike = str | Mapping[str, Any] | Sequence[float] | Array

SINGLE: Any = np.float32
"""The type of an `Array` that is held in single precision."""
