"""The covariance beyond the Gaussian one: halos, ensembles and the jackknife."""

import healpy as hp
import numpy as np
import pytest
import sacc
from scipy import stats

import nilcps
from cases.clusters import (
    EDGES,
    FREQUENCIES,
    HALOS,
    LMAX,
    NSIDE,
    mock_of,
    observed,
    painted,
    y_config,
)
from nilcps._spectra.bandpowers import chi_squared
from nilcps._spectra.best_covariance import NonGaussian, over_gaussian
from nilcps._spectra.ensemble_scatter import EnsembleScatter
from nilcps._spectra.trispectrum import PoissonSum
from nilcps._warnings import collected
from support import NOISE, assert_mentions, heights, power_law, write_map
from y_trials import YTrials, coverage

pytestmark = pytest.mark.usefixtures("workdir")

CUT_SKY = {"edges": EDGES, "mask": {"latitude_cut_deg": 25}, "apodise_deg": 8}


def test_the_draws_of_a_poisson_sum_have_its_quantiles():
    rng, sizes = np.random.default_rng(0), np.geomspace(1, 3e3, 60)
    halos = PoissonSum(400 * sizes**-1.2, np.column_stack([sizes, np.minimum(sizes, 30)]))
    whole = (rng.poisson(halos.counts, (20_000, 60)) - halos.counts) @ halos.terms
    draws = halos.draws(20_000, rng)
    assert stats.skew(whole)[0] > 0.5
    assert min(stats.ks_2samp(draws, whole).pvalue) > 0.01
    np.testing.assert_allclose(np.cov(draws.T), halos.covariance, rtol=0.06)


@pytest.mark.parametrize("count", [12, 40, 400])
def test_an_ensemble_of_any_size_gives_new_skies_their_chi_squared(count):
    """The sample covariance's own inverse would give 4.9 times as much at 40, and none at 12."""
    rng, size, chi2, largest = np.random.default_rng(0), 30, [], []
    mode = np.ones(size) / size**0.5
    truth = np.eye(size) + 200 * np.outer(mode, mode)
    for _ in range(30):
        skies = rng.multivariate_normal(np.zeros(size), truth, count + 20)
        scatter = EnsembleScatter(skies[:count], np.eye(size), np.zeros((size, size)))
        covariance = NonGaussian(ensemble=scatter).added_to(np.eye(size))
        chi2 += [chi_squared(sky, covariance)[0] for sky in skies[count:]]
        largest.append(mode @ covariance @ mode)
    assert np.mean(chi2) == pytest.approx(size, rel=0.12 if count < size else 0.06)
    assert np.mean(largest) == pytest.approx(201, rel=0.2)


def test_an_ensemble_lowers_errors_that_are_too_large_but_not_those_of_the_halos_own_map():
    skies = np.random.default_rng(0).normal(size=(500, 4)) / 2
    scatter, is_signal = EnsembleScatter(skies, np.eye(4), np.zeros((4, 4))), np.arange(4) < 2
    covariance = NonGaussian(None, scatter, is_signal).added_to(9 * np.eye(4))
    np.testing.assert_allclose(np.diag(covariance), [9, 9, 9 / 4, 9 / 4], rtol=0.15)


def test_what_all_realisations_share_is_not_taken_for_a_lower_scatter():
    skies = np.random.default_rng(0).normal(size=(500, 4)) * 0.1**0.5
    scatter = EnsembleScatter(skies, np.eye(4), 0.9 * np.eye(4))
    np.testing.assert_allclose(NonGaussian(None, scatter).added_to(np.eye(4)), np.eye(4), atol=0.05)


def test_the_intervals_of_a_y_map_with_halos_cover_its_mean():
    trials = YTrials(y_config(HALOS, NOISE, splits=2, data=mock_of(), bandpowers=CUT_SKY))
    shares = coverage([trials.sky(number) for number in range(60)])
    assert 0.58 < shares["low to high"].mean() < 0.78
    assert shares["± gaussian_error"][1:].mean() < 0.45


def y_ilc(**keys):
    filters = nilcps.cosine_needlets([0], lmax=LMAX)
    keys = {"bias_tolerance": 0.002, "bandpowers": CUT_SKY} | keys
    return nilcps.Ilc(frequencies_ghz=FREQUENCIES, filters=filters, preserve="tsz", **keys)


def test_the_jackknife_has_the_scatter_of_clusters_that_healpy_paints_and_warns():
    rng, ilc = np.random.default_rng(0), y_ilc()
    skies = [observed(painted(rng), rng) for _ in range(80)]
    weights, workspace = ilc.fit(skies[0]), ilc.workspace(like=skies[0])
    with collected() as warnings:
        measured = [workspace.measure(weights.apply(sky))["auto"] for sky in skies]
    scatter = np.std([each.power.mean() for each in measured], ddof=1)
    best, gaussian = (
        np.mean([getattr(each, name).mean() for each in measured]) ** 0.5
        for name in ("covariance", "gaussian_covariance")
    )
    assert best == pytest.approx(scatter, rel=0.2)
    assert gaussian < 0.2 * scatter
    assert measured[0].method == "Gaussian + exact large scales + jackknife"
    assert_mentions(warnings.lines()[0], "tsz is not Gaussian", "too small", "mask_clusters")


@pytest.mark.parametrize("splits", [1, 2])
def test_uneven_depth_is_not_taken_for_clusters(splits):
    rng, hits = np.random.default_rng(0), 1 + 30 * (heights(NSIDE) > 0)
    depth = {"hits_map": hits, "noise_uk_arcmin": 100}
    ilc = y_ilc(channels=[depth, depth], splits=splits)
    ratios = []
    for _ in range(8):
        maps = 3e-6 * rng.normal(size=(2, splits, len(hits))) / np.sqrt(hits)
        maps = [list(each) if splits > 1 else each[0] for each in maps]
        measured = ilc.workspace(like=maps).measure(ilc.fit(maps).apply(maps))
        ratios.append(over_gaussian(list(measured.values())[-1]))
    assert np.median(ratios) < 1.1


@pytest.mark.parametrize("first_mask", [False, True])
def test_a_mean_that_a_mask_leaks_scatters_only_with_the_fluctuations(first_mask):
    rng, holes = np.random.default_rng(0), np.random.default_rng(1).random(12 * 4**2) > 0.1
    mask = hp.smoothing(hp.ud_grade(holes.astype(float), NSIDE), fwhm=0.1).clip(0, 1)
    bins = {"edges": EDGES} | ({} if first_mask else {"mask": mask})
    ilc = y_ilc(bandpowers=bins, remove_dipole=False, **{"mask": mask} if first_mask else {})
    skies = [observed(1e-6 * (1 + rng.normal(size=mask.size)), rng, 1e-8) for _ in range(120)]
    weights, workspace = ilc.fit(skies[0]), ilc.workspace(like=skies[0])
    measured = [workspace.measure(weights.apply(sky))["auto"] for sky in skies]
    power, error, gaussian = (
        np.array([getattr(each, name)[0] for each in measured])
        for name in ("power", "error", "gaussian_error")
    )
    np.testing.assert_allclose(np.median(error, axis=0), power.std(axis=0), rtol=0.2)
    assert np.median(gaussian[:, 0]) > 1.5 * power[:, 0].std()


def test_the_table_and_the_test_of_the_model_take_an_ensemble_of_files():
    rng = np.random.default_rng(1)
    for number in range(40):
        write_map(f"y{number}.fits", painted(rng))
    model = {"name": "tsz", "sed": "tsz", "map": "y{realisation}.fits"}
    data = mock_of(model | {"map": painted(rng)}, NOISE)
    result = nilcps.analyse(y_config(model, NOISE, data=data, realisations=40))
    rows, ensemble = (
        result.bandpowers().query("sky == 'data'"),
        result.ensemble_covariance()["auto"],
    )
    assert set(rows.covariance) == {"Gaussian + ensemble of 40 + jackknife"}
    np.testing.assert_allclose(rows.error, np.sqrt(np.diag(ensemble)), rtol=0.25)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance())), rows.error)
    assert (rows.gaussian_error < rows.error / 2).all()
    assert result._run["bandpowers"]["tests"][0]["probability"] > 0.01


def test_variants_share_their_halos_scatter():
    ilc = {"preserve": ["tsz"], "variants": {"nocmb": {"preserve": "tsz", "deproject": ["cmb"]}}}
    result = nilcps.analyse(y_config(HALOS, NOISE, ilc=ilc, noise=1))
    bins, covariance = len(EDGES) - 1, result.covariance()
    rows = result.bandpowers()
    halos = (rows.error**2 - rows.gaussian_error**2).to_numpy().reshape(3, bins)
    np.testing.assert_allclose(halos, halos[[0, 0, 0]], rtol=1e-6)
    assert covariance[0, -1] == pytest.approx(covariance[0, bins - 1], rel=1e-6, abs=0)
    assert covariance[0, -1] > 0.5 * np.sqrt(halos[0, 0] * halos[0, -1])


def test_a_gaussian_y_map_keeps_its_gaussian_errors():
    result = nilcps.analyse(y_config(power_law("tsz", 1e-12, unit=None), NOISE))
    rows = result.bandpowers()
    assert (set(rows.covariance), result.warnings) == ({"Gaussian"}, [])
    np.testing.assert_array_equal(rows.error, rows.gaussian_error)
    np.testing.assert_allclose(rows.high - rows.low, 2 * rows.error)


def test_the_theorys_errors_are_exact_past_reionisations_bump():
    binning = {"mask": {"latitude_cut_deg": 20}, "apodise_deg": 5, "edges": [2, 5, 8, 12, 18, 24]}
    cmb = {"name": "cmb", "simulate": "cmb"}
    config = y_config(cmb, NOISE, nside=16, lmax=23, fields=["E"], bandpowers=binning)
    config |= {"ilc": {"preserve": ["cmb"], "bias_tolerance": 0.02}}
    result = nilcps.analyse(config)
    coupling, rng = nilcps.Ilc.from_config(config).workspace().coupling, np.random.default_rng(0)
    spectrum, (degrees, orders) = result.table("theory").power.to_numpy(), hp.Alm.getlm(23)
    alms = rng.normal(size=(1500, len(orders), 2)) @ [1, 1j] * np.sqrt(spectrum[degrees] / 2)
    alms[:, orders == 0] = np.sqrt(2) * alms[:, orders == 0].real
    pseudo = [hp.anafast(coupling.window.values * hp.alm2map(a, 16), lmax=23, iter=1) for a in alms]
    scatter = np.std(pseudo @ coupling.decoupling[0, 0].T, axis=0)
    np.testing.assert_allclose(result.table("theory_bandpowers").error, scatter, rtol=0.08)
    assert set(result.bandpowers().covariance) == {"Gaussian + exact large scales"}


@pytest.mark.slow
def test_the_workflow_writes_it_into_the_sacc_file_and_says_which(workdir):
    config = y_config(
        HALOS, NOISE, data=mock_of(), bandpowers=CUT_SKY, terms={"granularity": "block"}
    )
    run = workdir.run(config)
    rows = nilcps.open_results("results").bandpowers().query("sky == 'data'")
    file = sacc.Sacc.load_fits("results/spectra/bandpowers.fits")
    np.testing.assert_allclose(np.sqrt(np.diag(file.covariance.dense)), rows.error)
    assert file.metadata["covariance"] == "Gaussian + exact large scales + halo trispectrum"
    assert file.metadata["covariance"] in run.output
