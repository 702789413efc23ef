"""What each region of the sky adds to a bandpower."""

import healpy as hp
import numpy as np
import pytest

from nilcps._ilc.needlets import flat_top
from nilcps._spectra.master import bin_shapes
from nilcps._spectra.regions import Binned, sky_regions
from nilcps._sphere import healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import Patch

NSIDE, LMAX, EDGES = 256, 500, np.array([100, 300, 500])


@pytest.mark.parametrize("is_patch", [False, True])
def test_the_regions_have_healpys_sums_of_the_filtered_maps(is_patch):
    centre, pixels = hp.ang2vec(2, 25, lonlat=True), np.arange(12 * NSIDE**2)
    mask = np.clip((centre @ hp.pix2vec(NSIDE, pixels) - 0.97) / 0.01, 0, 1)
    window = HealpixMap.of(mask)
    if is_patch:
        grid = PartialHealpix(
            NSIDE, Patch.around([window.pixelisation.directions(pixels[mask > 0])])
        )
        assert grid.patch.widened(0.2).copies > 4
        window = HealpixMap(mask[grid.in_whole(np.arange(grid.size))], grid)
    alm = hp.map2alm(mask * np.random.default_rng(0).lognormal(size=mask.size), LMAX, iter=0)
    ours = healpix.from_map(hp.alm2map(alm, NSIDE), LMAX)
    inside = bin_shapes(EDGES, LMAX, "cl")[0]
    averages = inside / inside.sum(axis=1, keepdims=True)

    regions = sky_regions([window**2], window, 200)
    (parts,) = regions.sums(ours[None], [Binned(ours, EDGES, averages)])
    np.testing.assert_allclose(parts[:, 0].sum(axis=0), averages @ hp.alm2cl(alm), rtol=2e-3)
    labels = hp.ud_grade(regions.labels.astype(float), NSIDE).astype(int)
    filters = flat_top(300, 500, LMAX), averages[1] / (2 * np.arange(LMAX + 1) + 1)
    wide, narrow = (hp.alm2map(hp.almxfl(alm, each), NSIDE) for each in filters)
    expected = np.bincount(labels, wide * narrow) * hp.nside2pixarea(NSIDE)
    assert np.std(parts[:, 0, 1] - expected) < 0.1 * np.std(expected)
