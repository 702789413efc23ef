"""The null tests, and the test of the data against the model."""

import numpy as np
import pytest

import nilcps
from cases.white_skies import LMAX, NSIDE, sky_of
from nilcps._analyses.bandpowers.diagnostics import chi_squared_tests
from nilcps._analyses.bandpowers.errors import ModelComparison
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import Bandpowers, MapCorrections
from nilcps._spectra.best_covariance import BestCovariance
from support import NOISE, channels, random_map, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("wrong", [None, 0, 2, 3])
def test_a_gain_error_in_any_split_is_warned_of(wrong):
    rng, sky = np.random.default_rng(0), random_map(0, NSIDE, LMAX, 1e-6)
    gains = 1 + 0.3 * (np.arange(4) == wrong)
    splits = [gain * sky + 2e-5 * rng.normal(size=len(sky)) for gain in gains]
    config = sky_of(splits=4, data={"maps": {"f150": splits}}, channels=channels((150, 0, 2200)))
    result = nilcps.analyse(config)
    assert bool(result.warnings) == (wrong is not None)
    assert wrong is None or f"split {max(wrong + 1, 2)} against" in result.warnings[0]
    assert result.table("null_test").test.nunique() == 6


def test_a_component_that_all_skies_share_keeps_its_sample_variance_in_the_ensembles_mean():
    cmb = {"name": "cmb", "sed": "cmb", "map": random_map(0, NSIDE, LMAX, 1e-6)}
    config = sky_of(cmb, NOISE, data={"maps": {"f150": random_map(1, NSIDE, LMAX, 1e-6)}})

    def chi2(realisations):
        (test,) = nilcps.analyse(config | {"realisations": realisations})._run["bandpowers"][
            "tests"
        ]
        return test["chi2"]

    assert chi2(8) == pytest.approx(chi2(1), rel=0.05)


def test_a_likelihood_excuses_only_the_spectra_that_it_judges(caplog):
    layout = Layout(dict.fromkeys("EB", ("cmb",)))
    data, expected = (Bandpowers(np.full((3, 2), level), np.eye(6)) for level in (9.0, 0.0))
    both = (BestCovariance(sky, MapCorrections()) for sky in (data, expected))
    comparison = ModelComparison.of(*both, {"auto": expected}, None)
    chi_squared_tests({"data": {"auto": data}}, comparison, layout, 1, False, "cmb")
    assert [record.args[0] for record in caplog.records] == ["cmb_E × cmb_B"]


def test_a_mocks_sky_from_files_is_the_same_in_every_split():
    galaxy = {"name": "galaxy", "maps": {"a": random_map(0), "b": random_map(1)}}
    nulls = [
        nilcps.analyse(
            small_config(
                splits=2,
                data={"mock": {"components": [*sky, {"name": "noise", "simulate": "noise"}]}},
                ilc={"preserve": ["cmb"], "deproject": ["dust"], "bias_tolerance": 0.1},
            )
        )
        .table("null_test")
        .query("test == 'half_difference'")
        .power
        for sky in ([], [galaxy])
    ]
    np.testing.assert_allclose(*nulls, rtol=1e-10)
