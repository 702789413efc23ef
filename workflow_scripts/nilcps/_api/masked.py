"""The paper's generalised reMASTERed result."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nilcps._errors import InputError
from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._pipeline.notebook.arrays import as_map
from nilcps._sky.component import SkyComponent
from nilcps._spectra.tables import VALUES
from nilcps._sphere.harmonics import cross_spectra
from nilcps._sphere.sampled import Map
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.legs import Legs, summed_legs
from nilcps._types import Array


def masked_terms(
    map1: ArrayLike,
    mask1: ArrayLike,
    map2: ArrayLike | None = None,
    mask2: ArrayLike | None = None,
    *,
    lmax: int,
    mask_lmax: int | None = None,
) -> pd.DataFrame:
    """Decompose the cross-spectrum of two masked maps, whose masks may be correlated with them.

    Parameters
    ----------
    map1, mask1 : array_like
        HEALPix RING or pixell maps, each fine enough for its band limit. A mask is any weight map.
    map2, mask2 : array_like, optional
        By default, they are the first.
    lmax : int
        The band limit of the maps, and the highest multipole of the result.
    mask_lmax : int, optional
        The band limit of the masks. By default it is ``lmax``. Multipoles up to twice that matter.

    Returns
    -------
    pandas.DataFrame
        The columns ``ell``, the six terms, their sum ``analytic``, and ``direct``, the pseudo-C_ℓ
        of the band-limited maps times the band-limited masks. All are in the product of the maps'
        units.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> y = np.random.default_rng(0).lognormal(size=12 * 16**2)
    >>> table = nilcps.masked_terms(y, y < 5, lmax=30)
    >>> np.allclose(table.analytic, table.direct)
    True
    """
    mask_lmax = lmax if mask_lmax is None else mask_lmax
    if lmax < 0 or mask_lmax < 0:
        raise InputError("lmax and mask_lmax must not be negative.")

    def side(number: int, pixels: ArrayLike, mask: ArrayLike) -> tuple[Legs, Array]:
        weight = as_map(f"mask{number}", mask, mask_lmax)
        sky = as_map(f"map{number}", pixels, lmax, Map(np.abs(weight.values), weight.pixelisation))
        component = SkyComponent(sky.pixelisation.analyse(sky.values[None], lmax), np.ones((1, 1)))
        mask_alm = weight.pixelisation.analyse(weight.values[None], mask_lmax)
        scales = [ScaleWeights(np.ones(lmax + 1), mask_alm[None])]
        return summed_legs(component, scales), propagate([component], scales)[0, 0]

    first = second = side(1, map1, mask1)
    if map2 is not None or mask2 is not None:
        second = side(2, map1 if map2 is None else map2, mask1 if mask2 is None else mask2)
    terms = contracted_terms(first[0], second[0]).stacked()[:, 0, 0]
    columns = [*terms, terms.sum(axis=0), cross_spectra(first[1], second[1])]
    return pd.DataFrame({"ell": np.arange(lmax + 1), **dict(zip(VALUES, columns, strict=True))})
