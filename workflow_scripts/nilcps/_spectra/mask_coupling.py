"""How a mask couples multipoles, for the rows of a few bins."""

from collections.abc import Callable

import ducc0
import numpy as np

from nilcps._sphere.harmonics import modes
from nilcps._sphere.legendre import master_products
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array

# The whole matrix costs ℓmax³, and each row of a scalar ℓmax². Rows win from here on.
_BY_ROWS_FROM_LMAX = 1024


def mask_coupling(spectrum: Array, spins: int, lmax: int) -> Callable[[Array], Array]:
    """It multiplies rows with shape (bin, ℓ) by MASTER's matrix for a mask with this spectrum.

    ``spins`` of the two maps are E or B of masked Q and U. For two, the matrix takes EE to EE.
    With 3 for ``spins``, it takes EE to BB.
    """
    if spins == 0 and lmax >= _BY_ROWS_FROM_LMAX:
        return lambda rows: master_products(rows / modes(lmax), spectrum) * modes(lmax)
    kernel = np.empty((1, lmax + 1, lmax + 1))
    ducc0.misc.experimental.coupling_matrix_rect(spectrum[None], (spins,), kernel, ALL_THREADS)
    return lambda rows: rows @ kernel[0] * modes(lmax)
