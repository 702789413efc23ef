import healpy as hp
import numpy as np
import pytest
from colossus.cosmology import cosmology as colossus_cosmology
from colossus.halo import mass_adv, mass_so
from scipy.integrate import quad
from scipy.special import j0

from nilcps._config import sky as settings
from nilcps._config.cosmology import Cosmology
from nilcps._setup.theory import cosmology_of, limits_of
from nilcps._sky import halo_model, halo_painting
from nilcps._sky.halo_painting import Catalogue, SeenSky, draw_halos, paint
from nilcps._sky.pressure import battaglia_pressure
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import filtered, mean, modes, power, to_complex
from nilcps._sphere.patch import Patch
from support import relative_rms

COSMOLOGY = cosmology_of(Cosmology())


def population(lmax, **limits):
    return halo_model.halo_population(COSMOLOGY, limits_of(settings.Halos(**limits)), lmax)


@pytest.fixture(scope="module")
def paper():
    return population(64)


def test_counts_and_mean_y_match_an_independent_calculation(paper):
    assert paper.counts.sum() == pytest.approx(20_900, rel=0.005, abs=0)
    assert paper.counts @ paper.profiles[:, 0] / (4 * np.pi) == pytest.approx(
        1.0e-7, rel=0.02, abs=0
    )


def test_the_number_of_halos_is_poisson(paper):
    rng, expected = np.random.default_rng(0), paper.counts.sum()
    drawn = [len(draw_halos(paper, rng).kinds) for _ in range(200)]
    assert np.mean(drawn) == pytest.approx(expected, abs=4 * np.sqrt(expected / 200))
    assert np.var(drawn) == pytest.approx(expected, rel=0.35, abs=0)


def test_more_clustering_makes_more_halos(paper):
    brighter = cosmology_of(Cosmology(sigma_8=0.9))
    counts = halo_model.tinker_counts(brighter, limits_of(settings.Halos())).counts
    assert counts.sum() > 1.5 * paper.counts.sum()


def test_the_flux_is_the_same_at_any_resolution(paper):
    catalogue = draw_halos(paper, np.random.default_rng(1))
    flux = paper.profiles[catalogue.kinds, 0].sum()
    for halos in (paper, population(4)):
        assert 4 * np.pi * mean(paint(halos, catalogue, 1e-3)) == pytest.approx(
            flux, rel=1e-12, abs=0
        )


def test_painting_equals_the_sum_of_single_halos(paper):
    rng = np.random.default_rng(2)
    kinds = rng.choice(len(paper.counts), 12)
    pixels = rng.choice(hp.nside2npix(32), 12)
    catalogue = Catalogue(kinds, np.transpose(hp.pix2ang(32, pixels)))
    expected = 0
    for kind, pixel in zip(kinds, pixels, strict=True):
        point = (np.arange(hp.nside2npix(32)) == pixel) / hp.nside2pixarea(32)
        profile = np.interp(np.arange(65), paper.ells, paper.profiles[kind])
        expected = expected + hp.almxfl(hp.map2alm(point, lmax=64, iter=0), profile)
    error = to_complex(paint(paper, catalogue, 1e-6)) - expected
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(expected)


def test_a_profile_equals_the_line_of_sight_integral_in_cgs_units():
    mass, redshift = 8e14, 0.2
    narrow = {"mass_min": mass * 0.9999, "mass_max": mass * 1.0001}
    halos = population(1500, z_min=redshift - 1e-5, z_max=redshift + 1e-5, **narrow)
    background = colossus_cosmology.getCurrent()
    h, mpc, sun = 0.68, 3.0857e24, 1.98841e33
    mass_200c = mass_adv.changeMassDefinitionCModel(
        mass * h, redshift, "200m", "200c", c_model="duffy08"
    )[0]
    radius = mass_so.M_to_R(mass_200c, redshift, "200c") / h * mpc / 1e3
    critical = background.rho_c(redshift) * h**2 * sun / (mpc / 1e3) ** 3
    p_200 = 6.6743e-8 * mass_200c / h * sun * 200 * critical * 0.049 / 0.31 / (2 * radius)
    angle = radius / (background.angularDiameterDistance(redshift) / h * mpc)

    def compton_y(x):
        def pressure(depth):
            return battaglia_pressure(np.hypot(x, depth), mass_200c / h, redshift)

        column = 2 * radius * quad(pressure, 0, np.sqrt(16 - x**2))[0]
        return 6.6525e-25 / 8.1871e-7 * 0.5176 * p_200 * column

    for at in (0, -12, -1):
        k = angle * halos.ells[at]
        expected = 2 * np.pi * angle**2 * quad(lambda x, k=k: x * compton_y(x) * j0(k * x), 0, 4)[0]
        assert halos.profiles[100, at] == pytest.approx(expected, rel=2e-3, abs=0)


def test_the_spectrum_of_the_maps_is_the_one_halo_integral():
    # Without the nearest halos, whose rarity would need thousands of skies to average out.
    halos = population(96, z_min=0.1)
    rng = np.random.default_rng(3)
    spectra = np.array([power(paint(halos, draw_halos(halos, rng), 1e-3)) for _ in range(20)])
    one_halo = np.interp(np.arange(97), halos.ells, halos.counts @ halos.profiles**2 / (4 * np.pi))
    for low, high in [(2, 32), (32, 64), (64, 97)]:
        ratios = np.average((spectra / one_halo)[:, low:high], 1, modes(96)[low:high])
        assert ratios.std() / np.sqrt(20) < 0.03
        assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(20))


def test_a_patch_has_the_same_halos_and_the_whole_sky_their_spectrum(monkeypatch):
    lmax, halos = 600, population(700, mass_min=8e14, z_min=0.05)
    monkeypatch.setattr(halo_painting, "_LARGE_SCALES", (100, 300))
    monkeypatch.setattr(halo_painting, "_NEAR", 0.15)
    catalogue, patch = draw_halos(halos, np.random.default_rng(0)), Patch(1, 1.3, 6, 0.8)
    beam = hp.gauss_beam(np.radians(0.6), 700)
    whole, near = (
        filtered(paint(halos, catalogue, 1e-3, seen), beam) for seen in (None, SeenSky(patch, lmax))
    )
    grid = Grid(1400, patch)
    inside = patch.holds(grid.directions().reshape(-1, 2))
    pixels, expected = (grid.synthesise(alm).ravel()[inside] for alm in (near, whole))
    assert 0 < relative_rms(pixels, expected) < 3e-3
    bins = [power(alm)[1 : lmax + 1].reshape(6, -1).sum(axis=1) for alm in (near, whole)]
    np.testing.assert_allclose(*bins, rtol=0.03)
