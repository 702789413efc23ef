"""The lightcone against CCL's halo model, and its components and catalogues against each other."""

from functools import partial

import numpy as np
import pytest

import nilcps
from against_ccl import simulated
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import LightconeOptions
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sky import lightcone
from nilcps._sky.random_fields import random_stream
from nilcps._sphere.harmonics import power
from support import NOISE, channels

pytestmark = pytest.mark.xdist_group("lightcone")

KEYS = {
    "mass_min": 3e14,
    "z_min": 0.1,
    "z_max": 2,
    "cib_cut_mjy": 1e9,
    "galaxies": {"mass_min": 1e14},
}
OPTIONS, EDGES = LightconeOptions(**KEYS), np.array([20, 60, 129])
# From against_ccl.from_ccl, with pyccl 3.3: y, the CIB in Jy / sr and the galaxies, in two bins.
CCL = {
    (0, 0): [3.765e-17, 2.236e-17],
    (0, 1): [1.632e-7, 9.475e-8],
    (0, 2): [3.948e-11, 2.094e-11],
    (1, 1): [3330, 2577],
    (1, 2): [0.1657, 0.07815],
    (2, 2): [1.090e-4, 5.483e-5],
}
CCL_GALAXIES = 619_466


def test_its_spectra_and_its_galaxies_are_those_of_ccls_halo_model():
    spectra, count = simulated(OPTIONS, EDGES, 2)
    assert count == pytest.approx(CCL_GALAXIES, rel=0.04)
    for pair, expected in CCL.items():
        np.testing.assert_allclose(
            spectra.mean(axis=0)[pair], expected, rtol=0.15, err_msg=str(pair)
        )


def test_halos_keep_their_number_and_their_bias_and_do_not_pile_up():
    field = np.linspace(-3, 3, 20_001)
    chances, biases = np.exp(-(field**2) / 2 / 0.3**2), np.array([0.01, 1, 5, 15])
    density = lightcone.biased_density(biases, field, 0.3)
    np.testing.assert_allclose(np.average(density, 1, chances), 1, rtol=1e-3)
    average = np.average(density * field, 1, chances) / 0.3**2
    np.testing.assert_allclose(average[:3], biases[:3], rtol=1e-3)
    # The heaviest give up some of their bias, and keep 7% of the sky.
    assert average[3] == pytest.approx(2.28 / 0.3, rel=0.01)
    assert np.average(density[3] > 0, weights=chances) > 0.06
    # At 5σ, a lognormal has 590.
    assert lightcone.biased_density(biases, np.array([1.5]), 0.3)[2] < 25


def test_radio_sources_have_the_shot_noise_of_their_counts():
    settings = TheorySettings(
        kind="lightcone", spin="T", cosmology=cosmology_of(Cosmology()), lightcone=OPTIONS, lmax=128
    )
    model = lightcone.lightcone_from(make_theory(settings))
    spectrum = power(lightcone.emission_alm(model, "radio", partial(random_stream, 0, 0)))
    assert 1e12 * spectrum[100:].mean() * 3000 * 3001 / (2 * np.pi) == pytest.approx(3, rel=0.2)


@pytest.mark.slow
def test_a_mock_and_the_model_each_have_their_own_halos_in_maps_and_catalogues():
    components = [{"name": y, "simulate": f"halo_{y}"} for y in ("tsz", "cib")] + [NOISE]
    result = nilcps.analyse(
        {
            "nside": 64,
            "lmax": 128,
            "channels": channels((100, 0, 5), (217, 0, 5), (353, 0, 20)),
            "components": components,
            "data": {"mock": {"components": components}},
            "lightcone": KEYS,
            "needlets": {"type": "cosine", "peaks": [0]},
            "ilc": {
                "preserve": ["tsz"],
                "variants": {"nocib": {"preserve": "tsz", "deproject": "cib"}},
                "domain": "pixel",
            },
            "bandpowers": {"edges": EDGES},
            "cross_maps": [{"name": "galaxies", "simulate": "galaxies"}],
            "stacks": [
                {
                    "name": "heavy",
                    "simulate": "halos",
                    "select": {"M200m": [1.5e15, None]},
                    "radii_arcmin": 150,
                }
            ],
        }
    )
    model, data = (
        rows.power.to_numpy()
        for _, rows in result.table("cross_bandpowers").query("p == 'nocib'").groupby("sky")
    )
    np.testing.assert_allclose([model, data], [CCL[0, 2]] * 2, rtol=0.3)
    assert not np.allclose(model, data, rtol=1e-3, atol=0)
    stacks = result.table("stacks")
    assert (stacks.value > 5 * stacks.error).all()
    with_cib = result.table("signal_cross").query("p == 'tsz' and component == 'cib'")
    assert with_cib.sky.sum() == pytest.approx(with_cib.power.sum(), rel=0.01, abs=0)
    assert abs(with_cib.sky.sum()) > 1e-19
    assert not [line for line in result.warnings if "unrelated" in line]
