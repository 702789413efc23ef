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
from nilcps._analyses.cross import measurement
from nilcps._spectra import monopole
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
    whole = (rng.poisson(halos.counts, (20_000, 60)) - halos.counts) @ halos.powers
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
    scatter = EnsembleScatter(skies, np.eye(4), np.zeros((4, 4)))
    covariance = NonGaussian(None, scatter, np.array([2, 2, 1, 0])).added_to(9 * np.eye(4))
    np.testing.assert_allclose(np.diag(covariance), [9, 9, 9 / 4, 9 / 4], rtol=0.15)


def test_one_bright_halo_in_an_ensemble_does_not_widen_the_other_maps_errors():
    skies = np.random.default_rng(0).normal(size=(40, 8))
    bright = skies + 300 * np.outer(np.arange(40) == 0, np.arange(8) < 4)
    without, beside = (
        NonGaussian(None, EnsembleScatter(each, np.eye(8), np.zeros((8, 8))), np.repeat([2, 0], 4))
        for each in (skies, bright)
    )
    assert np.diag(beside.added_to(np.eye(8)))[:4].min() > 1e3
    np.testing.assert_allclose(beside.added_to(np.eye(8))[4:], without.added_to(np.eye(8))[4:])


def test_what_all_realisations_share_is_not_taken_for_a_lower_scatter():
    skies = np.random.default_rng(0).normal(size=(500, 4)) * 0.1**0.5
    scatter = EnsembleScatter(skies, np.eye(4), 0.9 * np.eye(4))
    np.testing.assert_allclose(NonGaussian(None, scatter).added_to(np.eye(4)), np.eye(4), atol=0.05)


def test_the_intervals_of_a_y_map_with_halos_cover_its_mean():
    trials = YTrials(y_config(HALOS, NOISE, splits=2, data=mock_of(), bandpowers=CUT_SKY))
    shares = coverage([trials.sky(number) for number in range(60)])
    assert 0.58 < shares["low to high"].mean() < 0.78
    assert shares["± gaussian_error"][1:].mean() < 0.45


def test_an_ensemble_leaves_the_skewed_intervals_as_they_are():
    config = y_config(HALOS, NOISE, power_law("dust", 1e-2))
    alone, beside = (nilcps.analyse(config | {"realisations": n}).bandpowers() for n in (1, 20))
    assert set(beside.covariance) == {"Gaussian + halo trispectrum + ensemble of 20"}
    np.testing.assert_array_equal(beside[["low", "high"]], alone[["low", "high"]])


def test_the_brightest_halos_are_nulled_in_a_cmb_map_and_do_not_widen_its_errors():
    sky = {"name": "cmb", "simulate": "cmb"}, HALOS | {"amplitude": 150}, NOISE
    config = y_config(*sky, noise=2500, ilc={"preserve": ["cmb", "tsz"]})
    errors = nilcps.analyse(config).bandpowers().error.to_numpy().reshape(3, -1)
    ensemble = nilcps.analyse(config | {"realisations": 60}).table("ensemble_bandpowers")
    ratios = errors / ensemble.scatter.to_numpy().reshape(3, -1)
    assert ratios[0].mean() == pytest.approx(1, abs=0.15)
    assert ratios[1].max() < 1.5


@pytest.mark.slow
def test_the_errors_of_tracers_in_the_halos_have_their_trispectrum(monkeypatch):
    # The jackknife would stand in for it.
    monkeypatch.setattr(measurement, "excess_deviations", lambda _, rows: 0 * rows)
    galaxies = {"mass_min": 4e14, "z_min": 0.05, "z_max": 0.4, "satellite_mass": 1e14}
    lightcone = {"mass_min": 3e14, "z_min": 0.05, "z_max": 0.5, "tolerance": 1e-2}
    clusters = {"select": {"M200m": [1e15, None]}, "mask": {"cap_radius_deg": 100}}
    config = y_config(
        {"name": "tsz", "simulate": "halo_tsz"},
        NOISE,
        noise=1,
        lightcone=lightcone | {"galaxies": galaxies},
        bandpowers=CUT_SKY,
        cross_maps=[
            {"name": "galaxies", "simulate": "galaxies"},
            {"name": "clusters", "simulate": "halos", **clusters},
        ],
    )
    tables = [nilcps.analyse(config | {"seed": n}).table("cross_bandpowers") for n in range(50)]
    power, error, gaussian = (
        np.array([table[name] for table in tables]) for name in ("power", "error", "gaussian_error")
    )
    ratios = (np.sqrt(np.mean(error**2, axis=0)) / power.std(axis=0, ddof=1)).reshape(2, -1)
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.2)
    assert np.min(gaussian.mean(axis=0) / power.std(axis=0)) < 0.7
    assert set(tables[0].covariance) == {"Gaussian + halo trispectrum + jackknife"}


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


@pytest.mark.parametrize(("first_mask", "exact_bins"), [(False, 4), (True, 4), (False, 0)])
def test_a_mean_that_a_mask_leaks_scatters_only_with_the_fluctuations(
    first_mask, exact_bins, monkeypatch
):
    monkeypatch.setattr(monopole, "_MOST_EXACT_BINS", exact_bins)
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
