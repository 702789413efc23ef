"""SPT's maps with WEIGHTED = T, which hold the weight matrix times the sky."""

from collections.abc import Sequence

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.choice import Offer, read_together
from nilcps._files.maps.planes import Plane
from nilcps._sphere.sampled import Grid
from nilcps._types import Array

_ELEMENTS = ["I", "IQ", "IU", "Q", "QU", "U"]
_MATRIX = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
# Of the determinant over the product of the diagonal. A pixel seen at one angle has 0.
_SINGULAR = 1e-6
_PIXELS_AT_ONCE = 1 << 20


def unweighted(offer: Offer, wanted: Sequence[Plane]) -> tuple[Array, Grid | None]:
    """With NaN where the weights do not determine the sky."""
    sky_planes = offer.of_kind("sky")
    weights = {plane.meaning.stokes: plane for plane in offer.of_kind("matrix", "inverse_variance")}
    order = [plane.meaning.stokes for plane in sky_planes]
    elements = _ELEMENTS[: len(sky_planes) * (len(sky_planes) + 1) // 2]
    if order not in (["I"], ["I", "Q", "U"]) or set(weights) != set(elements):
        raise InputError(
            f"{offer.source} has WEIGHTED = T, so it holds weights × sky, but lacks weights to "
            f"undo this: it has {offer.listed()}. Give the file with its weights, or remove them "
            "with spt3g_software's RemoveWeights."
        )
    rows, grid = read_together(offer, [*sky_planes, *(weights[name] for name in elements)])
    count = len(sky_planes)
    for start in range(0, rows.shape[1], _PIXELS_AT_ONCE):
        part = rows[:, start : start + _PIXELS_AT_ONCE]
        matrices = np.nan_to_num(part[count:].T[:, _MATRIX[:count, :count]])
        diagonal = np.prod(np.diagonal(matrices, axis1=1, axis2=2), axis=1)
        known = (diagonal > 0) & (np.linalg.det(matrices) > _SINGULAR * diagonal)
        solved = np.linalg.solve(matrices[known], part[:count, known].T[..., None])
        part[:count] = np.nan
        part[:count, known] = solved[..., 0].T
    offer.remarks.append("it has WEIGHTED = T, and is divided by its weights")
    return rows[[sky_planes.index(plane) for plane in wanted]], grid
