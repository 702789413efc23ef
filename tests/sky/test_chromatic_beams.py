"""Beams that change across a band."""

import importlib.util
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import healpy as hp
import numpy as np
import pytest

import nilcps
from cases import ground
from cases.ground import ELL, GROUND, LMAX, config
from nilcps._config.load import validate
from nilcps._config.settings import Instrument
from nilcps._config.sky import Sed
from nilcps._files.bandpasses import read_bandpass
from nilcps._setup.instrument import channel_beams
from support import assert_mentions, refusal, relative_rms, small_config

SKY = ground.draw(0)
FWHM, ALPHA = 200, 2


def band(ghz):
    return np.c_[np.linspace(0.7 * ghz, 1.3 * ghz, 61), np.hanning(61)]


def per_kelvin(ghz):
    x = ghz / 56.80
    return x**4 * np.exp(x) / np.expm1(x) ** 2


def seen_through(name, ghz):
    """Response × beam, as a sum over monochromatic channels."""
    nu, transmission = band(ghz).T
    ell = np.outer((nu / ghz) ** (-ALPHA / 2), ELL)
    beams = np.exp(-ell * (ell + 1) * np.radians(FWHM / 60) ** 2 / (16 * np.log(2)))
    weights = transmission * per_kelvin(nu)
    return (weights * nilcps.spectral_response(name, nu)) @ beams / weights.sum()


def observed(sky, seed=None):
    maps = ground.observe(sky, seed)
    for name, (ghz, *_) in GROUND.items():
        alm = sum(hp.almxfl(alm, seen_through(y, ghz)) for y, alm in sky.items())
        noise = ground.observe({"cmb": 0 * SKY["cmb"]}, seed)[name]
        maps[name] = noise + ground.curvedsky.alm2map(alm, 0 * noise)
    return maps


def chromatic(maps, **changes):
    raw = config(maps, {"beam_fwhm_arcmin": FWHM}, **changes)
    for channel in raw["channels"][-2:]:
        law = {"alpha": ALPHA, "reference_ghz": channel["frequency_ghz"]}
        channel |= {"bandpass_file": band(channel["frequency_ghz"]), "beam_chromaticity": law}
    return raw


def test_each_component_is_seen_through_its_own_beam():
    ilc = nilcps.Ilc.from_config(chromatic(observed(SKY, 1), components=ground.as_model(SKY)))
    model, ratios = ilc.simulate(), {}
    for name in SKY:
        alm = hp.map2alm(ilc.channel_maps({name: model[name]})[-1], LMAX, iter=9)
        ratios[name] = seen_through(name, 150) / seen_through(name, 150)[0]
        assert relative_rms(alm, hp.almxfl(SKY[name], seen_through(name, 150))) < 2e-4
    assert ratios["cib"][-1] / ratios["cmb"][-1] > 1.05


def test_the_run_says_how_far_the_constraints_miss_and_they_follow_each_scale():
    maps = {name: observed(SKY, 1)[name] for name in GROUND}
    result = nilcps.analyse(chromatic(maps, ilc={"preserve": "tsz", "deproject": "cib"}))
    table, weights = result.table("responses"), result.weights()
    for name in ("tsz", "cib"):
        alone = observed({name: SKY[name]})
        passed = weights.apply([alone[channel] for channel in GROUND]).alm("tsz")
        truth = hp.almxfl(SKY[name], weights.beam())
        measured = hp.alm2cl(passed, truth)[2:] / hp.alm2cl(truth)[2:]
        rows = table.query("response == @name and ell > 1")
        # This test's own sum over the band holds to that.
        np.testing.assert_allclose(rows.kept_modes, measured, atol=1e-4 if name == "tsz" else 1e-5)
        # With the responses of ℓ = 0 at every scale, it would miss by as much as the beams differ.
        colour = seen_through(name, 95) / seen_through("cmb", 95)
        assert rows.miss.abs().max() < 0.4 * abs(colour[-1] / colour[0] - 1) + 0.004
    assert not any("constraints of tsz miss" in line for line in result.warnings)


def test_one_wide_scale_misses_by_more_and_draws_a_warning():
    maps = {name: observed(SKY, 1)[name] for name in GROUND}
    raw = chromatic(maps, ilc={"preserve": "tsz", "deproject": "cmb", "domain": "pixel"})
    result = nilcps.analyse({key: value for key, value in raw.items() if key != "needlets"})
    assert result.table("responses").miss.abs().max() > 0.01
    assert any("constraints of tsz miss" in line for line in result.warnings)


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"bandpass_file": None}, ["beam_chromaticity", "without bandpass_file"]),
        ({"beam_fwhm_arcmin": 0}, ["beam_chromaticity", "without a beam"]),
        ({"beam_chromaticity": {"alpha": 1, "reference_ghz": 15}}, ["reference_ghz"]),
    ],
)
def test_a_bad_setting(change, parts):
    raw = chromatic(observed(SKY))
    raw["channels"][-1] |= change
    assert_mentions(refusal(raw, nilcps.check), *parts)


def test_acts_passbands_are_cut_to_their_bounds_and_divided_by_the_frequencys_square(tmp_path):
    nu = np.arange(50.0, 200)
    with h5py.File(tmp_path / "bands.h5", "w") as file:
        for name in ("PA5_f090", "PA6_f090"):
            vectors = {"frequencies": nu, "mean_band": np.hanning(150), "upper_systematic": nu}
            file.create_group(name).update(vectors | {"integration_bounds": [70, 140]})
    ghz, response = read_bandpass(tmp_path / "bands.h5", 96, "PA6_f090").values
    assert (ghz.min(), ghz.max()) == (71, 139)
    np.testing.assert_allclose(response, np.hanning(150)[21:90] * (96 / ghz) ** 2)
    message = refusal(tmp_path / "bands.h5", lambda path: read_bandpass(path, 96))
    assert_mentions(message, "bandpass_hdu", "PA5_f090")


@pytest.mark.parametrize("array", ["pa4_f220", "pa5_f090", "pa5_f150", "pa6_f090", "pa6_f150"])
def test_acts_beams_equal_those_of_pspipe_utils(array, monkeypatch):
    if not (folder := os.environ.get("NILCPS_PSPIPE_UTILS")):
        pytest.skip("set NILCPS_PSPIPE_UTILS to the folder of the package pspipe_utils")
    monkeypatch.setitem(sys.modules, "pspy", SimpleNamespace(pspy_utils=None))
    spec = importlib.util.spec_from_file_location("peer", Path(folder, "beam_chromaticity.py"))
    spec.loader.exec_module(peer := importlib.util.module_from_spec(spec))
    alpha, ghz = (table[f"dr6_{array}"] for table in peer.act_dr6_beam_scaling())
    beam_file = Path(folder, f"data/beams/coadd_{array}_night_beam_tform_jitter_mono.txt")
    bands, group = Path(folder, "data/passbands/AdvACT_Passbands.h5"), array.replace("pa", "PA")
    channel = {"name": "a", "frequency_ghz": ghz, "beam_file": beam_file, "bandpass_file": bands}
    channel |= {"bandpass_hdu": group, "beam_chromaticity": {"alpha": alpha, "reference_ghz": ghz}}
    instrument = Instrument.from_config(validate(small_config(channels=[channel])))
    with h5py.File(bands) as file:
        keys = "frequencies", "mean_band", "integration_bounds"
        nu, passband, (low, high) = (file[group][key][()] for key in keys)
    nu, passband = (values[(low < nu) & (nu < high)] for values in (nu, passband / nu**2))
    ell, template = np.loadtxt(beam_file).T[:2]
    beams = peer.get_multifreq_beam(ell, template / template[0], [nu, passband], ghz, alpha)[2]
    for name in ("cmb", "tsz", "cib"):
        weights = passband * per_kelvin(nu) * nilcps.spectral_response(name, nu)
        expected = np.trapezoid(beams[:8001] * weights, nu) / np.trapezoid(weights, nu)
        (beam,) = channel_beams(instrument, 8000, Sed.model_validate(name))
        np.testing.assert_allclose(beam, expected, rtol=1e-4)
