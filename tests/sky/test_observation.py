"""Dipoles, gain errors and leakage, against healpy and closed forms."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.one_channel import BAND, LMAX, NSIDE, one_channel
from nilcps._pipeline.simulator import simulator_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.masking import masked_alm
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from support import (
    NOISE,
    assert_close,
    assert_mentions,
    channels,
    heights,
    power_law,
    random_map,
    refusal,
    relative_rms,
    setup_of,
    small_config,
)

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("key", ["mask", "bandpowers"])
def test_zero_levels_and_the_solar_dipole_leave_no_trace(key):
    x, _, z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    galaxy = 1e-3 * (np.abs(z) < 0.2) * (1 + x)
    maps = {name: random_map(at, NSIDE, LMAX, 1e-6) + galaxy for at, name in enumerate("ab")}
    masks = {"mask": BAND, "bandpowers": {"mask": BAND}}
    config = small_config(nside=NSIDE, lmax=LMAX, components=[], **{key: masks[key]})

    def measured(offsets, **more):
        data = {name: maps[name] + offset for name, offset in zip(maps, offsets, strict=True)}
        return nilcps.analyse(config | {"data": {"maps": data}} | more)

    real = [2.7 + 3e-3 * x, -1e-3 + 3e-3 * x]
    plain, shifted, kept = measured([0, 0]), measured(real), measured(real, remove_dipole=False)
    np.testing.assert_allclose(shifted.bandpowers().power, plain.bandpowers().power, rtol=1e-6)
    assert (kept.bandpowers().power / plain.bandpowers().power).abs().max() > 100
    # healpy's fit on the kept sky, which the Galaxy does not enter.
    cleaned = [hp.fit_dipole(np.where(BAND > 0, pixels, hp.UNSEEN)) for pixels in maps.values()]
    by_healpy = [-zero - dipole @ hp.pix2vec(NSIDE, np.arange(len(x))) for zero, dipole in cleaned]
    # Of one channel, because the weights leave that dipole out of their covariance.
    alone = {"ilc": config["ilc"] | {"per_field": {"T": {"channels": ["a"]}}}}
    expected = measured(by_healpy, remove_dipole=False, **alone).ilc_map("cmb")
    assert relative_rms(measured(real, **alone).ilc_map("cmb"), expected) < 1e-6


def test_the_dipole_stays_unless_there_are_observed_maps():
    config = small_config()
    mock = config | {"data": {"mock": {"components": config["components"]}}}
    files = config | {"data": {"maps": {"a": random_map(0), "b": random_map(1)}}}
    lowest = [
        simulator_of(setup_of(raw)).draw()["noise"]["T"].alm[:, :4] for raw in (config, mock, files)
    ]
    assert [is_zero.all() for is_zero in lowest] == [True, True, False]


def test_a_gain_error_loses_what_dick_remazeilles_and_delabrouille_predict():
    """The ILC takes the gains' departure from 1 for a component to cancel."""
    gains, noise = np.array([1.01, 1, 0.995]), np.array([100, 150, 200])
    flat = np.c_[np.arange(201), np.full(201, 3e4 * (100e-6 * ARCMIN) ** 2)]
    config = small_config(
        nside=128, lmax=200, channels=channels(*zip((90, 150, 220), [0] * 3, noise, strict=True))
    )
    config["components"][0] |= {"spectrum": flat, "unit": "K"}
    config["ilc"] |= {"domain": "harmonic", "bin_width": 201}
    for channel, gain in zip(config["channels"], gains, strict=True):
        channel["errors"] = {"gain": gain}
    result = nilcps.analyse(config | {"bandpowers": {"edges": [2, 201]}})
    inverse = flat[0, 1] / (1e-6 * noise * ARCMIN) ** 2
    aa, ag, gg = inverse.sum(), inverse @ gains, inverse @ gains**2
    amplitude = ag / (aa + aa * gg - ag**2)
    assert amplitude < 0.6
    assert result.table("mask_effect").change.item() + 1 == pytest.approx(
        amplitude**2, rel=0.04, abs=0
    )
    signal = result.bandpower_budget().query("part == 'signal'").power.item()
    assert signal / flat[0, 1] == pytest.approx(amplitude**2, rel=0.05, abs=0)
    assert result.closure_error < 1e-10
    assert "the channels' errors" in result.warnings[0]


def test_errors_act_on_the_sky_but_not_on_noise_or_observed_files():
    files = {"name": "files", "maps": {"a": random_map(0), "b": random_map(1)}}
    config = small_config()
    config["components"] += [power_law("dust", 1e3), files, {"name": "galaxy", "simulate": "dust"}]
    config["channels"][1]["beam_fwhm_arcmin"] = config["ilc"]["beam_fwhm_arcmin"] = 500

    def seen(**changes):
        changed = config | {"channels": [config["channels"][0], config["channels"][1] | changes]}
        return {
            y: by_field["T"].in_channels()
            for y, by_field in simulator_of(setup_of(changed)).draw().items()
        }

    plain = seen()
    wrong = seen(errors={"gain": 1.1, "band_shift_ghz": 7, "beam_scale": 1.2})
    shifted = seen(frequency_ghz=227)
    beam = hp.gauss_beam(600 * ARCMIN, 12) / hp.gauss_beam(500 * ARCMIN, 12)
    for name in ("noise", "files"):
        assert_close(wrong[name], plain[name])
    for name in ("cmb", "dust", "galaxy"):
        assert relative_rms(wrong[name][0], plain[name][0]) < 1e-12
        assert relative_rms(wrong[name][1], 1.1 * filtered(shifted[name][1], beam)) < 1e-10


def test_the_leakage_holds_the_e_modes_beyond_lmax():
    """Against a map of the whole sky that its pixels hold."""
    nside, lmax, ell = 32, 40, np.arange(96)
    mask, spectrum = 1.0 * (heights(nside) > 0.2), 1e-12 * (ell > 1) * np.exp(-((ell / 50) ** 2))
    cmb = {"name": "cmb", "sed": "cmb", "simulate": "gaussian", "unit": "K"}
    config = one_channel(nside=nside, lmax=lmax, fields=["B"], mask=mask)
    factory = simulator_of(
        setup_of(config | {"components": [cmb | {"spectrum_ee": np.c_[ell, spectrum]}]})
    )
    rng, result = np.random.default_rng(0), []
    for number in range(30):
        fields = filtered(rng.normal(size=(2, 96**2)) * [[1], [0]], np.sqrt(spectrum))
        leak = masked_alm(
            Map(healpix.to_map(fields, nside), Healpix(nside)), Map(mask, Healpix(nside)), lmax
        )[1]
        result.append([np.sum(factory.draw(number)["cmb"]["B"].leakage ** 2), np.sum(leak**2)])
    print(f"leakage, model / whole sky: {np.divide(*np.mean(result, axis=0)):.2f}")
    assert np.divide(*np.mean(result, axis=0)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("channel", "top", "parts"),
    [
        ({"smoothed_fwhm_arcmin": 60}, {}, ["channels[0]", "smoothed_fwhm_arcmin", "beam"]),
        ({"errors": {"beam_scale": 1.1}}, {}, ["beam_scale", "without a beam"]),
        ({"errors": {"gian": 1.1}}, {}, ["errors.gian", "gain"]),
        ({"errors": {"band_shift_ghz": -90}}, {}, ["band_shift_ghz"]),
        ({"errors": {"gain": 1.1}}, {"components": [NOISE]}, ["errors act on", "remove errors"]),
        ({}, {"components": []}, ["components", "data"]),
        ({}, {"ilc": {"preserve": "cmb", "covariance_weight": "depth"}}, ["hits_map"]),
        ({}, {"ilc": {"preserve": "cmb", "covariance_weight": "analysis"}}, ["bandpowers.mask"]),
        ({}, {"bandpowers": {"flat": "dl", "edges": [0, 5]}}, ["flat: dl", "edges"]),
    ],
)
def test_keys_that_cannot_work_are_refused_by_name(channel, top, parts):
    config = small_config() | top
    config["channels"][0] |= channel
    assert_mentions(refusal(config), *parts)
