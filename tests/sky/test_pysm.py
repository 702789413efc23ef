"""PySM's models, on small stand-ins for its templates."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import nilcps
from nilcps._config.load import validate
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import power, to_complex
from nilcps._workflow.planning import make_plan
from support import (
    assert_close,
    make_components,
    random_map,
    refusal,
    relative_rms,
    small_config,
    write_map,
)

pysm3 = pytest.importorskip("pysm3", reason="needs the extra [galactic]")

FIELD = np.random.default_rng(2).normal(size=13**2)


@pytest.fixture(autouse=True)
def local_data(workdir, monkeypatch):
    monkeypatch.setenv("PYSM_LOCAL_DATA", str(workdir.path))
    for name in ("pysm_2", "co"):
        Path(name).mkdir()


def galaxy(*presets, **top):
    config = small_config(**top)
    config["components"].append({"name": "galaxy", "simulate": "pysm", "presets": list(presets)})
    return config


@pytest.mark.parametrize("preset", ["f1", "cib1", "rg1"])
def test_a_missing_template_is_not_downloaded(preset, monkeypatch):
    def no_network(*arguments, **options):
        pytest.fail("a connection was attempted")

    monkeypatch.setattr("socket.getaddrinfo", no_network)
    with pytest.raises(nilcps.InputError, match="PYSM_LOCAL_DATA"):
        make_components(galaxy(preset))


@pytest.mark.parametrize(("nside", "tolerance"), [(16, 1e-6), (128, 2e-3)])
def test_a_template_comes_back_without_a_pixel_window(nside, tolerance):
    # f1 is a power law of index −2.14 in Rayleigh–Jeans temperature, from a 30 GHz template.
    write_map("pysm_2/ff_t_new.fits", healpix.to_map(FIELD, nside), "uK_RJ")
    band = np.array([np.linspace(190, 250, 200), np.hanning(200)])
    np.savetxt("band.txt", band.T)
    config = galaxy("f1")
    config["channels"][1]["bandpass_file"] = "band.txt"
    mean = np.average((band[0] / 30) ** -2.14, weights=band[1] * band[0] ** 2)
    gains = [
        3**-2.14 * Band(90).kelvin_per_rayleigh_jeans(),
        mean * Band(220, band).kelvin_per_rayleigh_jeans(),
    ]
    first, second = make_components(config)["galaxy"].in_channels() / (1e-6 * np.c_[gains])
    assert relative_rms(first, FIELD) < tolerance
    assert relative_rms(second, first) < 1e-4
    assert power(first)[-1] == pytest.approx(power(FIELD)[-1], rel=tolerance, abs=0)


def test_a_line_needs_a_bandpass_and_then_has_pysms_brightness():
    assert "bandpass_file" in refusal(galaxy("co1"))
    write_map(
        "co/HFI_CompMap_CO-Type1_512_R2.00_ring.fits", [healpix.to_map(FIELD, 16)] * 3, "K_CMB"
    )
    band = np.array([np.linspace(190, 250, 200), np.hanning(200)])
    np.savetxt("band.txt", band.T)
    config = galaxy("co1")
    config["channels"][1]["bandpass_file"] = "band.txt"
    outside, inside = make_components(config)["galaxy"].in_channels()
    sky = pysm3.Sky(nside=16, preset_strings=["co1"], output_unit="K_CMB")
    expected = sky.get_emission(band[0] * pysm3.units.GHz, band[1])[0].value
    assert not outside.any()
    assert relative_rms(healpix.to_map(inside, 16), expected) < 1e-3


def dust_templates():
    stokes = [random_map(seed, 16, rms=1) for seed in range(3)]
    for letter, pixels in zip("tqu", stokes, strict=True):
        write_map(f"pysm_2/dust_{letter}_new.fits", pixels, "uK_RJ")
    write_map("pysm_2/dust_beta.fits", np.full(3072, 1.5), "")
    write_map("pysm_2/dust_temp.fits", np.full(3072, 20.0), "K")


def test_a_stochastic_preset_follows_the_seed():
    dust_templates()
    first, again, other = (
        make_components(galaxy("d6", seed=seed))["galaxy"].alm for seed in (0, 0, 1)
    )
    assert_close(first, again)
    assert relative_rms(other, first) > 1e-3


def test_the_lensed_cmb_follows_the_seed():
    ell = np.arange(2, 200)
    np.savetxt(
        "pysm_2/camb_lenspotentialCls.dat",
        np.c_[ell, np.outer(0 * ell + 1, [1e3, 10, 0.1, 0, 1e-9, 0, 0])],
    )
    np.savetxt("pysm_2/delens_ells.txt", np.c_[ell, 0 * ell + 1])
    # PySM lenses with healpy, whose threads add up their sums in any order.
    with threadpool_limits(1):
        first, again, other = (
            make_components(galaxy("c1", seed=seed))["galaxy"].alm for seed in (0, 0, 1)
        )
    assert_close(first, again)
    assert relative_rms(other, first) > 1


def test_a_job_declares_the_memory_of_its_templates_whatever_lmax_is():
    def declared(preset):
        return make_plan(validate(galaxy(preset))).costs.component("galaxy", "T", "model").memory_mb

    # Reading d10's templates holds a float64 map at nside 2048 at least six times over.
    assert declared("d10") > 6 * 8 * 12 * 2048**2 / 1e6 > 3 * declared("d1")


def test_a_preset_is_rotated_into_the_runs_frame():
    dust_templates()
    galactic, equatorial = (
        to_complex(make_components(galaxy("d1", frame=frame))["galaxy"].alm[0])
        for frame in ("galactic", "equatorial")
    )
    assert relative_rms(equatorial, hp.Rotator(coord="GC").rotate_alm(galactic)) < 1e-6


def test_a_preset_gives_pysms_q_and_u():
    dust_templates()
    result = [
        make_components(galaxy("d1", fields=["E", "B"]), field=f)["galaxy"].alm[1] for f in "EB"
    ]
    stokes = pysm3.Sky(nside=16, preset_strings=["d1"], output_unit="K_CMB").get_emission(
        220 * pysm3.units.GHz
    )
    expected = [hp.alm2cl(alm) for alm in hp.map2alm(stokes.value, lmax=12, iter=10)[1:]]
    np.testing.assert_allclose(power(np.array(result))[:, 2:], np.array(expected)[:, 2:], rtol=5e-3)
