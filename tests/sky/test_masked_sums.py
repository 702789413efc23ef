"""The quick transform of a large masked map, against healpy's iterated fit."""

import healpy as hp
import numpy as np
import pytest

from cases.large_masks import band, cured_by_healpy, white_alms
from nilcps._pipeline.simulator import simulator_of
from nilcps._sky.masking import masked_alm
from nilcps._sphere.harmonics import to_complex
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.pixel_window import pixel_window
from nilcps._sphere.sampled import Map
from nilcps._sphere.transforms import TALLY
from support import NOISE, channels, power_law, relative_rms, setup_of, small_config

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE, LMAX = 128, 256


@pytest.mark.parametrize(("soft", "transforms"), [(False, 7), (True, 13)])
def test_a_masked_sum_is_healpys_iterated_fit_in_b_too(soft, transforms):
    # B has a thousandth of E's power, and T an offset.
    alm = white_alms(np.random.default_rng(0), LMAX, 3) * np.c_[[1, 1, 0.03]]
    maps, mask = hp.alm2map(alm, NSIDE) + np.c_[[300, 0, 0]], 0.5 * band(NSIDE, soft)
    expected = cured_by_healpy(maps, mask, LMAX, iterations=5)
    grid, before = Healpix(NSIDE), TALLY.counts.total()
    result = [
        hp.almxfl(to_complex(field), pixel_window(NSIDE, LMAX))
        for rows in (maps[:1], maps[1:])
        for field in masked_alm(Map(rows, grid), Map(mask, grid), LMAX, averaged=True)
    ]
    assert TALLY.counts.total() - before == transforms
    errors = [relative_rms(*both) for both in zip(result, expected, strict=True)]
    powers = [hp.alm2cl(of_b)[2:-1].reshape(-1, 2).sum(axis=1) for of_b in (result[2], expected[2])]
    print("T, E, B:", errors, "BB:", np.abs(powers[0] / powers[1] - 1).max())
    assert max(errors[:2]) < 1e-4
    assert errors[2] < 3e-3
    np.testing.assert_allclose(*powers, rtol=1e-3)


@pytest.mark.parametrize("has_data", [False, True])
def test_sums_and_fits_observe_a_sky_alike_with_the_other_options(has_data, monkeypatch):
    holes = 1.0 * (np.arange(12 * NSIDE**2) % 1001 > 0)
    cmb = power_law("cmb", 1e3) | {"spectrum_ee": {"dl": 30, "index": 2, "pivot": 50}}
    config = small_config(nside=NSIDE, lmax=160, fields=["T", "E"], components=[cmb, NOISE])
    config |= {"channels": channels((150, 30, 10)), "remove_dipole": True}
    config |= {"mask": band(NSIDE), "inpaint": holes}
    if has_data:
        maps = {"f150": np.random.default_rng(0).normal(size=(3, len(holes)))}
        config |= {"frame": "ecliptic"}
        config["data"] = {"maps": maps, "frame": "galactic", "pixel_window": True}
    setup, skies = setup_of(config), []
    for least in (NSIDE, 2 * NSIDE):
        monkeypatch.setattr("nilcps._sphere.cut._LEAST_SUMMED_NSIDE", least)
        skies.append(simulator_of(setup).draw())
    for name, field in [(name, field) for name in ("cmb", "noise") for field in "TE"]:
        assert 0 < relative_rms(*(sky[name][field].alm for sky in skies)) < 1e-4
