"""E and B each get the ILC of a scalar."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.polarised_sky import TEB, polarised, random_alms
from nilcps._spectra.closure import closure, error_scale
from support import (
    assert_mentions,
    channels,
    largest_error,
    refusal,
    relative_rms,
    shared,
    small_config,
)

pytestmark = pytest.mark.usefixtures("workdir")


def test_each_field_is_a_scalar_run_on_its_own_maps():
    alms = {"cmb": random_alms(0), "a": random_alms(1), "b": random_alms(2)}
    options = {
        "frequencies_ghz": [90, 220],
        "filters": nilcps.gaussian_needlets([900], 12),
        "preserve": "cmb",
    }
    options |= {"bias_tolerance": 0.1, "beam_fwhm_arcmin": [400, 300]}

    def run(to_map, **more):
        cmb, *noise = (to_map(alm) for alm in alms.values())
        return nilcps.decompose({"cmb": cmb, "noise": noise}, **options, **more)

    whole = run(lambda alm: hp.alm2map(alm, 16), fields=TEB)
    assert whole.closure_error < 1e-9
    for at, field in enumerate(TEB):
        scalar, label = run(lambda alm, at=at: hp.alm2map(alm[at], 16)), f"cmb_{field}"
        of_field = whole.terms.query("p == q == @label").assign(p="cmb", q="cmb")
        assert largest_error(of_field.query("ell >= 2"), scalar.terms.query("ell >= 2")) < 1e-6
        assert relative_rms(whole.ilc_map(label), scalar.ilc_map("cmb")) < 1e-6
    expected = hp.anafast(whole.ilc_map("cmb_T"), whole.ilc_map("cmb_E"), lmax=12, iter=10)
    np.testing.assert_allclose(
        whole.total.query("p == 'cmb_T' and q == 'cmb_E'").analytic, expected, rtol=1e-8
    )


def test_channels_without_polarised_noise_are_refused_by_field():
    config = small_config(fields=["B"])
    for channel in config["channels"]:
        channel["noise_pol_uk_arcmin"] = 0
    assert_mentions(refusal(config), "singular", "of B")


def test_a_monopole_of_t_closes_against_a_b_that_has_none():
    config = polarised({"simulate": "cmb"}, nside=32, lmax=64, weights={"lmax": 1})
    config["components"].append({"name": "dust", "simulate": "dust", "amplitude": 1e3})
    config["needlets"] = {"type": "cosine", "peaks": [0, 20, 65]}
    result = nilcps.analyse(config)
    assert closure(result.total, error_scale(result.terms, result.total)).error < 1e-9


def test_wmaps_e_map_is_the_scalar_ilc_of_healpys():
    paths = [next(shared("reference/wmap").glob(f"*_{band}_v4_udgraded32.fits")) for band in "VW"]
    config = small_config(nside=32, lmax=48, channels=channels((61, 0, 0), (94, 0, 0)))
    config["components"] = [
        {"name": "sky", "maps": dict(zip(("f61", "f94"), paths, strict=True)), "unit": "mK"}
    ]
    result = nilcps.analyse(config | {"fields": ["E"]}).ilc_map("cmb_E")
    scalars = [
        hp.alm2map(hp.map2alm(hp.read_map(path, (0, 1, 2)), lmax=48)[1], 32) for path in paths
    ]
    config["components"][0]["maps"] = dict(zip(("f61", "f94"), scalars, strict=True))
    assert relative_rms(result, nilcps.analyse(config).ilc_map("cmb")) < 1e-3
