"""The halo model's spectrum against class_sz's, and against the halos that are simulated."""

from functools import partial

import numpy as np
import pytest

import planck_yy
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import Halos, LightconeOptions
from nilcps._setup.halos import halo_spectrum_of
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sky import lightcone
from nilcps._sky.random_fields import random_stream
from nilcps._sphere.harmonics import power
from support import shared

CUT = (("Y", (0.005, None)),)


def theory(halos=None, cut=None, lmax=300, **cosmology):
    is_cone = isinstance(halos, LightconeOptions)
    return TheorySettings(
        kind="lightcone" if is_cone else "halos",
        spin="T",
        cosmology=cosmology_of(Cosmology(**cosmology)),
        lmax=lmax,
        cut=cut,
        **{"lightcone" if is_cone else "halos": halos},
    )


def test_arnauds_halos_have_the_spectrum_and_the_trispectrum_of_class_sz():
    # Below, class_sz counts halos that enclose the observer.
    reference, first = np.load(planck_yy.CLASS_SZ), 3
    spectrum, trispectrum = planck_yy.ours(reference["ell"][first:])
    np.testing.assert_allclose(spectrum, reference["spectrum"][first:], rtol=0.01)
    np.testing.assert_allclose(trispectrum, reference["trispectrum"][first:, first:], rtol=0.08)


def test_plancks_bandpowers_give_the_published_amplitude():
    amplitude, sigma, _ = planck_yy.fit_to_planck(
        shared("reference/planck_yy"), ["cib", "infrared"]
    )
    assert abs(amplitude - planck_yy.PUBLISHED) < sigma < 0.02


@pytest.mark.parametrize("profile", ["battaglia", "arnaud"])
@pytest.mark.parametrize("cut", [None, CUT])
def test_it_is_the_mean_of_the_population_that_is_drawn(profile, cut):
    settings = theory(Halos(profile=profile, z_min=0.02), cut, mass_bias=1.2)
    drawn, coarse = make_theory(settings), halo_spectrum_of(settings).halos
    for order, tolerance in ((2, 0.005), (4, 0.03)):
        expected = drawn["counts"] @ drawn["profiles"] ** order
        np.testing.assert_allclose(coarse.counts @ coarse.profiles**order, expected, rtol=tolerance)


def test_a_mass_bias_lowers_the_flux_and_the_size_and_keeps_the_counts():
    plain, biased = (
        halo_spectrum_of(theory(Halos(profile="arnaud", z_min=0.1), mass_bias=b)).halos
        for b in (1, 1.5)
    )
    np.testing.assert_allclose(biased.counts, plain.counts)
    np.testing.assert_allclose(biased.profiles[:, 0], plain.profiles[:, 0] / 1.5 ** (5 / 3 + 0.12))
    np.testing.assert_allclose(biased.angles, plain.angles / 1.5 ** (1 / 3))


def test_a_lightcones_skies_have_it_with_their_clustering_beyond_linear_bias():
    options = LightconeOptions(z_max=0.6, tolerance=1e-2, galaxies={"mass_min": 1e15})
    settings, edges = theory(options, CUT, lmax=250), [30, 110, 250]
    cone, expected = lightcone.lightcone_from(make_theory(settings)), halo_spectrum_of(settings)
    skies = [lightcone.emission_alm(cone, "tsz", partial(random_stream, 0, n)) for n in range(24)]
    mean, spectrum, smooth = (
        np.add.reduceat(each, edges)[:-1]
        for each in (np.mean([*map(power, skies)], axis=0), expected.spectrum, expected.smooth)
    )
    assert (smooth > 0.1 * spectrum).all()
    np.testing.assert_allclose(mean, spectrum, rtol=0.02)


def test_the_heaviest_clusters_do_not_cluster_more_than_they_shine_alone():
    whole = halo_spectrum_of(theory(LightconeOptions()))
    assert (whole.smooth[20:] < 0.5 * whole.spectrum[20:]).all()
