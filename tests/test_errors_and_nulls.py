"""The covariance of the bandpowers, the null tests, and the terms in bandpowers."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from nilcps._analyses.bandpowers.diagnostics import chi_squared_tests
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._layout import Layout
from nilcps._pipeline.ilc import ilc_of
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._pipeline.simulator import simulator_of
from nilcps._pipeline.workspace import workspace_of
from nilcps._sky.beams import ARCMIN
from nilcps._spectra.bandpowers import Bandpowers
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import modes
from support import (
    NOISE,
    channels,
    heights,
    power_law,
    random_map,
    shared,
    small_config,
)

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE, LMAX = 16, 32
ELL = np.arange(LMAX + 1)
WHITE = (100e-6 * ARCMIN) ** 2
HITS = 1 + 19 * heights(NSIDE) ** 8


def flat(name, level):
    spectrum = np.c_[ELL, np.full(LMAX + 1, level)]
    return {"name": name, "sed": name, "simulate": "gaussian", "unit": "K", "spectrum": spectrum}


def sky_of(*components, **top):
    config = small_config(nside=NSIDE, lmax=LMAX, channels=channels((150, 0, 100)))
    config |= {"components": list(components), "needlets": {"type": "cosine", "peaks": [0]}}
    return config | {"bandpowers": {"edges": [13, 23, 33]}} | top


class Pipeline:
    def __init__(self, config):
        self.setup = setup = plan_of(validate(with_arrays(config))).setup
        self.simulator, self.ilc = simulator_of(setup), ilc_of(setup.ilc_settings)
        self.workspace = workspace_of(setup.workspace_settings, setup.edges)
        self.coupling = self.workspace.coupling

    def measured(self, sky, weights):
        return self.workspace.measure(weights.apply(sky), null_tests=True)

    def many(self, count, estimator):
        """The power and the error of each sky, taken as data."""
        skies = map(self.simulator.draw, range(count))
        found = [self.measured(sky, self.ilc.fit(sky))[estimator] for sky in skies]
        return np.array([one.power for one in found]), np.array([one.error for one in found])

    def error_over_scatter(self, count, estimator="auto"):
        power, error = self.many(count, estimator)
        return np.sqrt(np.mean(error**2, axis=0)) / power.std(axis=0, ddof=1)


def knox(variance):
    """The error of the two bins, from the variance of one mode."""
    return np.sqrt([np.sum(variance / modes(LMAX)[low : low + 10]) / 100 for low in (13, 23)])


@pytest.mark.parametrize("splits", [2, 3, 6])
def test_the_cross_split_error_of_noise_falls_with_more_splits(splits):
    _, error = Pipeline(sky_of(NOISE, splits=splits)).many(30, "cross_split")
    expected = knox(2 * WHITE**2 * splits / (splits - 1))
    np.testing.assert_allclose(error.mean(axis=0)[0], expected, rtol=0.04)


@pytest.mark.parametrize("splits", [1, 2])
def test_signal_times_uneven_noise_has_its_own_factor(splits):
    """Under a mask that favours the noisy side, without splits to tell the noise too."""
    z = heights(NSIDE)
    mask, variance = 0.6 + 0.4 * z, np.exp(5 * z)
    variance *= np.mean(1 / variance)
    signal = 3 * variance.mean()
    config = sky_of(flat("cmb", signal * WHITE), NOISE, splits=splits)
    config["channels"][0]["hits_map"] = 1 / variance
    config["bandpowers"]["mask"] = mask
    pipeline = Pipeline(config)
    # Exactly: a bandpower is aᵀ Q a, and the masked a_ℓm have the covariance C.
    basis = np.array([healpix.to_map(unit, NSIDE) for unit in np.eye((LMAX + 1) ** 2)])

    def times(pixels):
        return basis * pixels @ basis.T * hp.nside2pixarea(NSIDE)

    c = WHITE * times(mask) @ times(signal + variance) @ times(mask)
    forms = np.repeat(pipeline.coupling.decoupling[0, 0] / modes(LMAX), modes(LMAX), axis=1)
    expected = np.sqrt(2 * np.einsum("bi,ij,bj->b", forms, c**2, forms))
    np.testing.assert_allclose(pipeline.many(60, "auto")[1].mean(axis=0)[0], expected, rtol=0.04)


def test_the_hits_of_a_channel_without_weight_do_not_count():
    config = sky_of(NOISE, channels=channels((90, 0, 100), (150, 0, 1e4)))
    config["channels"][1]["hits_map"] = HITS**3
    config["ilc"]["bias_tolerance"] = 0.005
    _, error = Pipeline(config).many(20, "auto")
    np.testing.assert_allclose(error.mean(axis=0)[0], knox(2 * WHITE**2), rtol=0.05)


def test_each_field_has_the_errors_of_its_own_depth():
    config = sky_of(NOISE, fields=["T", "B"], splits=2)
    config["channels"][0]["variance_pol_map"] = 1e-13 * HITS**2
    ratios = Pipeline(config).error_over_scatter(300)
    np.testing.assert_allclose(ratios, 1, atol=0.16)


def test_the_depth_follows_the_channel_that_each_scale_uses():
    """The uneven channel is deeper, but its 1/f noise leaves the large scales to the even one."""
    config = sky_of(NOISE, channels=channels((90, 0, 100), (150, 0, 0.1)), splits=2)
    config["channels"][1] |= {"hits_map": 1 / HITS**2, "knee_ell": 60, "knee_slope": -8}
    config["ilc"] = {"preserve": "cmb", "domain": "harmonic", "bin_width": 8}
    config["bandpowers"]["edges"] = [3, 6, 26, 33]
    ratios = Pipeline(config).error_over_scatter(400)
    np.testing.assert_allclose(ratios[0, [0, 2]], 1, atol=0.16)


def test_what_holes_leak_from_the_largest_scales_is_in_the_errors():
    holes = 1.0 * (np.random.default_rng(0).random(12 * NSIDE**2) > 0.1)
    ratios = Pipeline(sky_of(power_law("cmb", 1000, -1), mask=holes)).error_over_scatter(300)
    np.testing.assert_allclose(ratios, 1, atol=0.25)


def test_flat_dl_returns_a_flat_dl_under_a_mask():
    config = sky_of(power_law("cmb", 1000), mask=1.0 * (np.abs(heights(NSIDE)) > 0.3))
    result = nilcps.analyse(config | {"bandpowers": {"edges": [2, 13, 23, 33], "flat": "dl"}})
    middles, theory = result.bandpowers().ell_eff, (ELL > 1) / np.maximum(ELL * (ELL + 1), 1)
    np.testing.assert_allclose(result.windows("cmb", "cmb") @ theory, 1 / (middles * (middles + 1)))
    whole = nilcps.analyse(config | {"mask": None, "bandpowers": {"edges": [5, 20], "flat": "dl"}})
    dl = ELL * (ELL + 1) * hp.anafast(whole.ilc_map("cmb"), lmax=LMAX, iter=10)
    assert whole.bandpowers().power.item() == pytest.approx(
        dl[5:20].mean() / (12 * 13), rel=1e-6, abs=0
    )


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


SOFT = np.clip(2 * np.abs(heights(NSIDE)) - 0.3, 0, 1)


@pytest.mark.parametrize(
    ("mask", "bandpowers"),
    [(None, {"mask": SOFT}), (SOFT, {"apodise_deg": 20}), (SOFT, {})],
    ids=["analysis", "both", "input"],
)
def test_the_terms_sum_to_the_cross_split_bandpowers_under_any_mask(mask, bandpowers):
    dust = {"name": "dust", "simulate": "dust", "amplitude": 10}
    config = sky_of(power_law("cmb", 1000), dust, NOISE, splits=3, fields=["T", "E"], mask=mask)
    config |= {"channels": channels((90, 200, 900), (220, 200, 900))}
    config["needlets"]["peaks"] = [0, 10, 20, 33]
    config["bandpowers"] |= bandpowers
    pipeline = Pipeline(config)
    sky = pipeline.simulator.draw()
    weights = pipeline.ilc.fit(sky)
    terms = term_bandpowers(sky, weights.scales, pipeline.coupling, pipeline.setup.layout)
    found = pipeline.measured(sky, weights)["cross_split"]
    assert np.abs((terms.sum(axis=(0, 1)) - found.power.ravel()) / found.error.ravel()).max() < 1e-9
    # The signal passes whole, so MASTER is all of it.
    assert np.abs(terms[0, 1:]).max() < 1e-9 * np.abs(terms[0, 0]).max()


@pytest.mark.parametrize("key", ["mask", "bandpowers"])
def test_master_is_the_whole_mean_of_a_sky_that_the_weights_have_not_seen(key):
    config = sky_of(flat("cmb", WHITE), flat("tsz", WHITE) | {"unit": None}, NOISE)
    config |= {
        "channels": channels((90, 0, 100), (220, 0, 100)),
        "components": config["components"],
    }
    config["bandpowers"]["edges"] = [10, 24]
    config |= (
        {"mask": SOFT} if key == "mask" else {"bandpowers": config["bandpowers"] | {"mask": SOFT}}
    )
    pipeline = Pipeline(config)
    (scale,) = pipeline.ilc.fit(pipeline.simulator.draw()).scales["T"]
    ripple = 4 * np.eye(scale.alm.shape[-1])[1] + 3 * np.eye(scale.alm.shape[-1])[6]
    scale.alm[0] += np.outer([1, -1], ripple)
    skies = ({"noise": pipeline.simulator.draw(n)["noise"]} for n in range(1, 61))
    terms = np.mean(
        [
            term_bandpowers(s, {"T": [scale]}, pipeline.coupling, pipeline.setup.layout)[0]
            for s in skies
        ],
        axis=0,
    )
    assert terms[0, 0] / terms.sum() == pytest.approx(1, abs=0.04)


def test_a_component_that_all_skies_share_keeps_its_sample_variance_in_the_ensembles_mean():
    cmb = {"name": "cmb", "sed": "cmb", "map": random_map(0, NSIDE, LMAX, 1e-6)}
    config = sky_of(cmb, NOISE, data={"maps": {"f150": random_map(1, NSIDE, LMAX, 1e-6)}})

    def chi2(realisations):
        (test,) = nilcps.analyse(config | {"realisations": realisations})._run["bandpowers"][
            "tests"
        ]
        return test["chi2"]

    assert chi2(8) == pytest.approx(chi2(1), rel=0.05)


def test_the_ensembles_covariance_is_that_of_its_skies_and_of_knox():
    result = nilcps.analyse(sky_of(NOISE, realisations=200))
    stored = result.ensemble_covariance()
    centred = stored["skies_auto"] - stored["skies_auto"].mean(axis=0)
    np.testing.assert_allclose(stored["auto"], centred.T @ centred / 199, rtol=1e-10)
    np.testing.assert_allclose(np.sqrt(np.diag(stored["auto"])), knox(2 * WHITE**2), rtol=0.15)


def test_so_needs_its_covariances_weighted_and_is_told_so(monkeypatch):
    monkeypatch.chdir(shared("reference/so"))
    config = nilcps.read_config("config.yaml")
    plain = nilcps.analyse(config)
    assert "ilc.covariance_weight: analysis" in " ".join(plain.warnings)
    config["ilc"]["covariance_weight"] = "analysis"
    result = nilcps.analyse(config)
    (before,), (row,) = (
        one.table("equivalent_r").query("part == 'residual'").itertuples()
        for one in (plain, result)
    )
    print(f"the Galaxy leaves r = {row.r:.4f}, at σ = {row.sigma_r:.4f}; before, {before.r:.4f}")
    assert (row.r < 0.003, row.sigma_r < 0.0018, result.warnings) == (True, True, [])


@pytest.mark.parametrize("weight", ["analysis", "depth"])
def test_a_covariance_weight_keeps_noisy_edges_from_steering_the_weights(weight):
    config = small_config(nside=32, lmax=64, channels=channels((100, 0, 30), (220, 0, 30)))
    for channel in config["channels"]:
        channel["hits_map"] = np.where(np.abs(heights(32)) > 0.3, 1, 1e-4)
    config["components"] = [power_law("cmb", 1), power_law("dust", 1e4, 1), NOISE]
    config["ilc"]["bias_tolerance"] = 0.01
    config["bandpowers"] = {"mask": {"latitude_cut_deg": 25}, "apodise_deg": 10, "edges": [10, 65]}
    plain = nilcps.analyse(config)
    weighted = nilcps.analyse(config | {"ilc": config["ilc"] | {"covariance_weight": weight}})
    left = [
        one.bandpower_budget().query("part == 'residual'").power.item() for one in (plain, weighted)
    ]
    assert left[1] < left[0] / 10
    assert ["covariance_weight" in " ".join(one.warnings) for one in (plain, weighted)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("domain", ["needlet", "harmonic", "pixel"])
def test_only_a_pixel_ilc_is_warned_of_its_weights_scatter(domain, caplog):
    ilc = {"preserve": ["cmb"], "domain": domain, "bin_width": 7}
    plan_of(validate(small_config(ilc=ilc, bandpowers={})))
    assert ("which the bandpowers' errors omit" in caplog.text) == (domain == "pixel")


def test_a_likelihood_excuses_only_the_spectra_that_it_judges(caplog):
    layout = Layout(dict.fromkeys("EB", ("cmb",)))
    data, expected = (Bandpowers(np.full((3, 2), level), np.eye(6)) for level in (9.0, 0.0))
    chi_squared_tests({"data": {"auto": data}}, expected, layout, 1, False, "cmb")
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
