"""Cross-bandpowers, their errors, their budget and their SACC entries."""

import json

import healpy as hp
import numpy as np
import pytest
import sacc

import nilcps
from cases.tracers import SKY, beam, maps_of, solved, true_y, with_a_model
from support import DATA, assert_close, assert_mentions
from tracer_errors import gaussian_skies, measured, ratios
from tracer_skies import TSZ, TracerSky, gaussian

pytestmark = pytest.mark.xdist_group("cross")


def crossed(y, tracers):
    return nilcps.cross_correlate(solved()[0], maps_of(y), tracers)


def sacc_of(result, folder):
    result._store.products["spectra/bandpowers.fits"].write(folder / "sacc.fits")
    return sacc.Sacc.load_fits(str(folder / "sacc.fits"))


def test_a_map_shear_and_a_catalogue_give_namasters_bandpowers():
    tracers = SKY.tracers
    tracers[-1]["mask"] = SKY.masks["galaxies"]
    result, expected = (
        crossed(true_y(), tracers),
        json.loads((DATA / "namaster_cross.json").read_text()),
    )
    null = result["cross_null_test"].query("test == 'shear_b'")
    for table, row in ((result["cross_bandpowers"], 0), (null, 1)):
        for name, rows in table.query("p == 'tsz'").groupby("map"):
            pulls = (rows.power - expected[name][row]) / rows.error
            assert np.abs(pulls).max() < (0.01 if name == "clusters" else 1e-4), name


def test_a_pixel_window_and_a_beam_from_a_table_are_removed():
    fine = hp.alm2map(hp.almxfl(SKY["y"], beam()), 256)
    forms = (
        {"map": fine, "beam_fwhm_arcmin": SKY.fwhm_arcmin},
        {"map": hp.ud_grade(fine, 32), "pixel_window": True, "beam_file": beam()},
    )
    plain, averaged = (crossed(true_y(), form)["cross_bandpowers"].power for form in forms)
    np.testing.assert_allclose(averaged, plain, rtol=0.003)


def test_a_catalogue_that_follows_its_completeness_has_no_overdensity():
    pixels = np.arange(12 * 32**2)
    ra, dec = hp.pix2ang(32, pixels, lonlat=True)
    completeness = 0.2 + 0.8 * (true_y()[hp.ang2pix(16, ra, dec, lonlat=True)] > 0)
    keys = {
        "name": "objects",
        "catalogue": {"RA": ra, "DEC": dec, "W": completeness},
        "weight": "W",
    }
    without, known = (
        crossed(true_y(), keys | more)["cross_bandpowers"].power
        for more in ({}, {"completeness": completeness})
    )
    assert np.abs(known / without).max() < 0.01


def test_filled_holes_are_in_the_windows():
    """They take 7% of the signal here."""
    rng = np.random.default_rng(0)
    config = SKY.config() | {"inpaint": 1.0 * (rng.random(12 * 16**2) > 0.09)}
    config["channels"] = [channel | {"beam_fwhm_arcmin": 0} for channel in config["channels"]]
    ilc = nilcps.Ilc.from_config(config | {"bandpowers": {"edges": [2, 20, 33]}})
    weights, measured = ilc.fit(SKY.maps), []
    for _ in range(3):
        y = hp.alm2map(gaussian(rng, 1e-12 * (np.arange(33) > 1)), 16)
        maps = weights.apply(np.repeat(np.outer(TSZ, y)[:, None], 2, 1))
        result = nilcps.cross_correlate(ilc, maps, {"map": y})
        expected = result["windows"] @ hp.anafast(y, lmax=32)
        measured.append((result["cross_bandpowers"].power / expected)[1])
    assert np.mean(measured) == pytest.approx(1, abs=0.012)


def test_a_few_bright_clusters_widen_the_errors_to_their_shot_noise():
    sky, rng = TracerSky(0, 32), np.random.default_rng(0)
    ilc = nilcps.Ilc.from_config(sky.config() | {"bandpowers": {"edges": [10, 35, 60]}})
    weights = ilc.fit(sky.maps)

    def table(y):
        smooth = hp.smoothing(y, beam_window=beam(sky), lmax=sky.lmax)
        maps = np.outer(TSZ, smooth)
        both = np.repeat(1e-5 * maps[:, None], 2, 1)
        return nilcps.cross_correlate(ilc, weights.apply(both), {"map": y})["cross_bandpowers"]

    clusters = table(np.bincount(rng.integers(12 * 32**2, size=25), minlength=12 * 32**2) * 1.0)
    assert 0.7 < (clusters.error / clusters.power).mean() * np.sqrt(25) < 1.3
    assert (clusters.error > 3 * clusters.gaussian_error).all()
    noise = table(rng.normal(size=12 * 32**2))
    assert (noise.error == noise.gaussian_error).all()


@pytest.mark.slow
def test_bandpowers_null_tests_and_stacks_scatter_as_their_errors_say():
    table = measured(gaussian_skies(61, 16), ["fixed"])
    means = ratios(table).groupby(level=[1, 2]).mean()
    assert len(means) == 16
    assert np.abs(means - 1).max() < 0.2, means.round(2).to_dict()


@pytest.fixture(scope="module")
def result():
    tracers = SKY.tracers
    redshifts = np.linspace(0, 1, 11)
    tracers[1]["redshift_file"] = np.column_stack([redshifts, redshifts**2])
    tracers.append(tracers[0] | {"name": "tsz"})
    return nilcps.analyse(with_a_model() | {"cross_maps": tracers})


def test_the_budget_adds_up_and_each_row_is_that_components_own_cross_spectrum(result):
    budget, table = result.table("cross_budget"), result.table("cross_bandpowers")
    assert list(budget) == ["p", "map", "y", "term", "ell_min", "ell_max", "power"]
    total = budget.groupby(["map", "p", "ell_min"], sort=False).power.sum()
    for sky in ("model", "data"):
        assert_close(total, table[table.sky == sky].power, 1e-7)
    cib = np.repeat(SKY["components"]["cib"][:, None], 2, axis=1)
    alone = nilcps.cross_correlate(solved()[0], solved()[1].apply(cib), SKY.tracers[0])
    rows = budget.query("map == 'galaxies' and y == 'cib'")
    assert_close(
        rows.groupby(["p", "ell_min"], sort=False).power.sum(),
        alone["cross_bandpowers"].power,
        1e-6,
    )
    signal = budget.query("map == 'galaxies' and y == 'tsz'").groupby("term").power.sum()
    assert abs(signal["aaw"]) < 1e-6 * signal["w_aa"]
    assert result.plot_cross_budget().axes


def test_the_sacc_file_has_the_tracers_their_windows_and_one_covariance(result, tmp_path):
    file, table = sacc_of(result, tmp_path), result.table("cross_bandpowers")
    kinds = {name: (t.type_name, t.quantity) for name, t in file.tracers.items()}
    assert kinds == {
        "tsz": ("Map", "cmb_tSZ"),
        "nocib": ("Map", "cmb_tSZ"),
        "galaxies": ("Map", "galaxy_density"),
        "shear": ("NZ", "galaxy_shear"),
        "clusters": ("Map", "galaxy_density"),
        "tsz_tracer": ("Map", "generic"),
    }
    rows, autos = (
        table.query("sky == 'data'").reset_index().query("map == 'shear' and p == 'nocib'"),
        len(result.covariance()),
    )
    at = file.indices("cl_0e", ("nocib", "shear"))
    assert_close(file.mean[at], rows.power)
    assert_close(file.get_bandpower_windows(at).weight.T, result.cross_windows()[rows.index])
    assert_close(file.covariance.dense[autos:, autos:], result.cross_covariance())
    assert_close(file.covariance.dense[:autos, :autos], result.covariance())
    sigma = np.sqrt(np.diag(file.covariance.dense))
    correlation = file.covariance.dense / np.outer(sigma, sigma)
    assert np.linalg.eigvalsh(correlation).min() > -1e-3


def test_the_covariance_of_all_spectra_is_wicks_on_the_whole_sky(tmp_path):
    others = [SKY["galaxies"], SKY["galaxies"] + 2e5 * true_y()]
    result = nilcps.analyse(
        SKY.config()
        | {"cross_maps": [{"name": f"t{n}", "map": m} for n, m in enumerate(others)]}
        | {"bandpowers": {"edges": [10, 20, 30]}}
    )
    file = sacc_of(result, tmp_path)
    maps = {p: result.ilc_map(p) for p in ("tsz", "nocib")} | {"t0": others[0], "t1": others[1]}
    alm = {name: hp.map2alm(pixels, 32) for name, pixels in maps.items()}
    beams = dict.fromkeys(maps, 1) | dict.fromkeys(("tsz", "nocib"), beam()[20:30].mean())

    def c(a, b):
        return hp.alm2cl(alm[a], alm[b])[20:30].mean() / beams[a] / beams[b]

    pairs = [point.tracers for point in file.data[1::2]]
    wick = np.array([[c(a, p) * c(b, q) + c(a, q) * c(b, p) for p, q in pairs] for a, b in pairs])
    wick *= np.sum(1 / (2 * np.arange(20, 30) + 1)) / 100
    sigma = np.sqrt(np.diag(wick))
    misfit = (file.covariance.dense[1::2, 1::2] - wick) / np.outer(sigma, sigma)
    assert np.abs(misfit[:, 3:]).max() < 0.08
    assert (wick / np.outer(sigma, sigma))[:3, 3:].max() > 0.5


def test_failed_null_tests_are_warned_of():
    config = SKY.config()
    config["data"]["maps"] = {
        name: [a + 3e-4 * SKY["galaxies"], b] for name, (a, b) in config["data"]["maps"].items()
    }
    turned = hp.alm2map_spin([0 * SKY["y"], 1e5 * SKY["y"]], 16, 2, 32)
    config["cross_maps"] = [SKY.tracers[0], {"name": "shear", "map": np.array(turned), "spin": 2}]
    assert_mentions(
        " ".join(nilcps.analyse(config).warnings), "correlates with galaxies", "the B of shear"
    )
