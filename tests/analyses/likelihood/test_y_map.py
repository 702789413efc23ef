"""σ₈ from a y map: small versions of benchmarks/sigma8.py, its refusals and its wiring."""

import cobaya
import numpy as np
import pytest
import yaml

import nilcps
from cases.clusters import EDGES, HALOS, mock_of, y_config
from nilcps._analyses.likelihood.log_moments import geometric_mean, log_covariance
from nilcps._files import store
from nilcps._spectra.trispectrum import PoissonSum
from support import (
    NOISE,
    Workdir,
    assert_mentions,
    assert_same_results,
    channels,
    power_law,
    random_map,
    refusal,
)
from y_trials import YTrials

pytestmark = pytest.mark.usefixtures("workdir")

SIGMA_8 = {"parameters": ["sigma_8"], "skies": 10}
MASKED = {"simulate": "halos", "select": {"Y": [0.02, None]}, "radius_arcmin": 240}


def test_the_moments_of_the_logarithms_are_those_of_many_draws():
    rng, sizes = np.random.default_rng(0), np.geomspace(1, 1e6, 80)
    halos = PoissonSum(40 * sizes**-0.75, np.column_stack([sizes, np.minimum(sizes, 30)]))
    constant = np.array([0, 500.0])
    logs = np.log(rng.poisson(halos.counts, (100_000, 80)) @ halos.powers + constant)
    assert np.exp(logs.mean(axis=0))[0] < 0.5 * (halos.counts @ halos.powers)[0]
    np.testing.assert_allclose(
        np.log(geometric_mean(halos, constant)), logs.mean(axis=0), atol=8e-3
    )
    np.testing.assert_allclose(log_covariance(halos, constant), np.cov(logs.T), rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [None, MASKED], ids=["all", "masked"])
def test_the_pulls_of_sigma_8_are_unit_gaussians(clusters):
    halos = HALOS | {"halos": {"tolerance": 1e-2}}
    model, other = (power_law("cib", dl, 1.5, sed="cib") for dl in (3, 5))
    data = mock_of(halos, other, NOISE, cosmology={"sigma_8": 0.76})
    bins = {"edges": EDGES, "mask_clusters": clusters}
    priors = {"A_cib": [1, 1]} | ({"A_masked_clusters": [1, 1]} if clusters else {})
    config = y_config(halos, model, NOISE, data=data, splits=2, bandpowers=bins)
    config |= {"channels": channels((90, 200, 2), (150, 200, 2), (350, 200, 5))}
    trials = YTrials(config | {"likelihood": SIGMA_8 | {"priors": priors, "skies": 40}})
    pulls, ptes = np.transpose(
        [[fit["pull"], fit["pte"]] for fit in (trials.sky(n).fit for n in range(40))]
    )
    assert abs(pulls.mean()) < 0.45
    assert 0.7 < np.mean(pulls**2) ** 0.5 < 1.3
    assert 0.3 < ptes.mean() < 0.7


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"likelihood": {"parameters": ["sigma_8", "ns"]}}, ["ns", "sigma_8", "one kind"]),
        ({"likelihood": SIGMA_8, "ilc": {"preserve": ["cmb"]}}, ["Add tsz", "As"]),
        ({"likelihood": SIGMA_8 | {"map": "tzs"}}, ["likelihood.map", "tsz"]),
        ({"likelihood": SIGMA_8 | {"templates": "data"}}, ["templates", "model"]),
        ({"likelihood": SIGMA_8 | {"priors": {"sigma_8": [8, 1]}}}, ["priors.sigma_8", "1.5"]),
        ({"likelihood": {"parameters": ["sigma8"]}}, ["sigma_8"]),
        ({"likelihood": SIGMA_8, "components": [HALOS | {"name": "y"}, NOISE]}, ["called tsz"]),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, words):
    assert_mentions(refusal(y_config(HALOS, NOISE) | changes), *words)


def test_three_parameters_that_the_spectrum_cannot_tell_apart_need_priors():
    every = {"parameters": ["sigma_8", "omega_m", "mass_bias"], "templates": "none"}
    config = y_config(HALOS, NOISE, splits=2, likelihood=every)
    assert_mentions(refusal(config, nilcps.analyse), "do not measure", "priors")


def test_ccls_mass_bias_and_a_model_that_lacks_the_real_skys_halos_are_warned_of(caplog):
    maps = {"f90": random_map(0, 32, 64), "f150": random_map(1, 32, 64)}
    config = y_config(HALOS, NOISE, data={"maps": maps}, likelihood=SIGMA_8)
    nilcps.check(config | {"cosmology": {"mass_bias": 0.8}})
    assert_mentions(caplog.text.replace("\n", " "), "give 1.25", "of the tSZ's power", "halo_tsz")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    sky = [{"name": y, "simulate": f"halo_{y}"} for y in ("tsz", "cib")] + [NOISE]
    priors = {f"A_{y}": [1, 0.3] for y in ("cib", "tsz_x_cib", "masked_clusters")}
    config = y_config(
        *sky,
        splits=2,
        channels=channels((90, 200, 2), (150, 200, 2), (350, 200, 20)),
        data=mock_of(*sky, cosmology={"sigma_8": 0.75}),
        lightcone={"mass_min": 3e14, "z_min": 0.03, "z_max": 1, "galaxies": {"mass_min": 1e15}},
        bandpowers={"edges": EDGES, "mask_clusters": MASKED},
        terms={"granularity": "block"},
        likelihood={
            "parameters": ["sigma_8", "mass_bias"],
            "priors": priors | {"mass_bias": [1, 0.02]},
            "skies": 4,
            "map": "nocmb",
        },
    )
    config["ilc"]["variants"] = {"nocmb": {"preserve": "tsz", "deproject": ["cmb"]}}
    folder = Workdir(tmp_path_factory.mktemp("a y map"))
    return config, folder.run(config), nilcps.open_results(folder.path / "results")


@pytest.mark.slow
@pytest.mark.xdist_group("y likelihood")
class TestInTheWorkflow:
    def test_it_finds_the_mocks_sigma_8_and_says_what_moves_it(self, finished):
        config, run, results = finished
        fit = results.fit().set_index("parameter")
        assert abs(fit.best["sigma_8"] - 0.75) < 3 * fit.sigma["sigma_8"] < 0.12
        assert "(truth 0.75;" in run.output
        assert set(results.table("best_fit").p) == {"nocmb"}
        shifts = results.table("shifts").query("parameter == 'sigma_8'")
        shifts = shifts.set_index(["component", "term"]).shift_over_sigma
        assert shifts["tsz_x_cib", "all"] != 0
        # MASTER takes the holes for independent of the clusters in them.
        assert shifts["masked_clusters", "aa_ww"] > 3 * abs(shifts["masked_clusters", "all"])
        assert_same_results(nilcps.analyse(config), results)

    def test_an_earlier_release_would_refuse_its_file(self, finished):
        with np.load(finished[-1].path / "likelihood/likelihood.npz") as stored:
            assert stored["format_version"] > store.FORMAT_VERSION

    def test_cobaya_has_the_same_chi_squared_alone_and_with_a_theory_code(
        self, finished, own_logging
    ):
        results = finished[-1]
        info = yaml.safe_load((results.path / "likelihood/cobaya.yaml").read_text())
        best, chi2 = dict(results.fit()[["parameter", "best"]].to_numpy()), results.fit().chi2[0]
        model = cobaya.get_model({key: info[key] for key in ("likelihood", "params")})
        assert -2 * model.loglike(best, return_derived=False) == pytest.approx(chi2, rel=1e-6)

        def joint(a_s):
            options = {"path": str(results.path), "from_theory": True}
            params = {"H0": 68, "ombh2": 0.049 * 0.68**2, "omch2": 0.261 * 0.68**2, "mnu": 0}
            params |= {"ns": 0.965, "As": a_s, "sigma8": None, "omegam": None}
            fixed = {name: value for name, value in best.items() if name != "sigma_8"}
            info = {
                "likelihood": {"nilcps.likelihood.NilcBandpowers": options},
                "theory": {"camb": None},
            }
            loglike, derived = cobaya.get_model(info | {"params": params | fixed}).loglike({})
            return -2 * loglike, derived[0]

        of_trial, sigma_8 = joint(2.1e-9)
        assert joint(2.1e-9 * (best["sigma_8"] / sigma_8) ** 2)[0] == pytest.approx(chi2, abs=0.02)
        assert of_trial > chi2 + 4
