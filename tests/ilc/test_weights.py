import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nilcps
from nilcps._config.load import validate
from nilcps._ilc import needlets, truncation
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_scale
from nilcps._ilc.solve import SingularCovarianceError, ilc_weights
from nilcps._ilc.weights import band_limit
from nilcps._sky.component import summed_components
from nilcps._spectra.tables import total_table
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import cross_spectra, lmax_of, mean, modes, power, with_lmax
from nilcps._sphere.products import Factors, multiply
from nilcps._sphere.transforms import TALLY
from nilcps._workflow.planning import make_plan
from support import (
    DUST,
    TERMS,
    assert_close,
    closure_error,
    make_components,
    make_weights,
    small_config,
    terms_of,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


def dusty_config(**ilc):
    config = small_config(nside=16, lmax=24)
    config["components"].append(DUST)
    config["channels"].append({"name": "c", "frequency_ghz": 353, "noise_uk_arcmin": 9000})
    config["ilc"] |= ilc
    return config


def textbook_weights(covariance, responses):
    solved = np.linalg.solve(covariance, responses.T)
    return solved @ np.linalg.inv(responses @ solved)[:, 0]


@given(st.integers(0, 1000), st.integers(1, 7), st.data())
def test_the_solver_gives_the_textbook_weights(seed, channels, data):
    rng = np.random.default_rng(seed)
    responses = rng.normal(size=(data.draw(st.integers(1, channels)), channels))
    samples = rng.normal(size=(channels, 50, 3))
    covariance = np.einsum("isx,jsx->ijx", samples, samples)
    (result,) = ilc_weights(covariance, responses[:1], [responses[1:]])
    for pixel in range(3):
        expected = textbook_weights(covariance[..., pixel], responses)
        np.testing.assert_allclose(result[:, pixel], expected, atol=1e-7 * np.abs(expected).max())


def test_the_solver_refuses_a_singular_covariance():
    with pytest.raises(SingularCovarianceError):
        ilc_weights(np.outer([1.0, 3], [1, 3]), np.ones((1, 2)), [np.zeros((0, 2))])


@pytest.mark.parametrize(
    "filters",
    [
        needlets.gaussian_needlets([900, 300, 60], 300),
        needlets.cosine_needlets([5, 20, 90], 300),
        needlets.harmonic_bins(7, 300),
    ],
)
def test_filters_preserve_power(filters):
    np.testing.assert_allclose(np.sum(filters**2, axis=0), 1, atol=1e-14)


def test_filters_from_a_file_act_as_the_built_in_ones():
    config = small_config()
    expected = terms_of(config)
    np.savetxt("h.txt", np.c_[np.arange(20), nilcps.gaussian_needlets([900], 19).T])
    result = terms_of(config | {"needlets": {"type": "file", "file": "h.txt"}})
    np.testing.assert_allclose(
        result.analytic, expected.analytic, atol=1e-12 * expected.direct.max()
    )


@pytest.mark.parametrize("ilc", [{}, {"domain": "harmonic", "bin_width": 6}, {"domain": "pixel"}])
def test_the_signal_passes_exactly_and_a_deprojected_component_not_at_all(ilc):
    config = dusty_config(deproject=["dust"], **ilc)
    components = make_components(config)
    signal, dust = propagate(
        [components["cmb"], components["dust"]], make_weights(config, components)
    )
    np.testing.assert_allclose(signal, components["cmb"].alm, atol=1e-17)
    assert np.abs(dust).max() < 1e-12 * np.abs(components["dust"].alm).max()


def test_deprojection_per_scale_of_a_response_that_is_not_in_the_sky():
    config = dusty_config(deproject=[["tSZ", "mine"], []])
    config["responses"] = [{"name": "mine", "sed": [1, 5, 2]}]
    unwanted = np.array([nilcps.spectral_response("tsz", [90, 220, 353]), [1, 5, 2]])
    first, second = make_weights(config, make_components(config))
    assert np.abs(unwanted @ first.alm[0]).max() < 1e-12
    assert np.abs(unwanted @ second.alm[0]).max(axis=1).min() > 0.1


def test_a_harmonic_ilc_is_w_w_c_and_has_no_higher_terms():
    config = dusty_config(domain="harmonic", bin_width=8)
    channels = summed_components(make_components(config).values()).alm
    spectra, expected = cross_spectra(channels, channels), []
    for ells in (slice(0, 8), slice(8, 16), slice(16, 25)):
        weights = textbook_weights(spectra[..., ells] @ modes(24)[ells], np.ones((1, 3)))
        expected.extend(np.einsum("i,j,ijl->l", weights, weights, spectra[..., ells]))
    terms = terms_of(config)
    total = terms.groupby("ell")[[*TERMS, "analytic"]].sum()
    np.testing.assert_allclose(total.analytic, expected, rtol=1e-9)
    assert not terms.loc[terms.ell > 0, TERMS[1:]].to_numpy().any()


def test_a_pixel_ilc_minimises_the_variance_of_the_whole_sky():
    config = dusty_config(domain="pixel")
    components = make_components(config)
    maps = [healpix.to_map(field, 128) for field in summed_components(components.values()).alm]
    (scale,) = make_weights(config, components)
    assert lmax_of(scale.alm) == 0
    expected = textbook_weights(np.cov(maps), np.ones((1, 3)))
    np.testing.assert_allclose(mean(scale.alm[0]), expected, atol=1e-4)


def test_a_pixel_ilc_on_regions_has_each_regions_own_weights():
    north = np.arange(hp.nside2npix(16)) < hp.nside2npix(16) // 2
    config = dusty_config(domain="pixel", regions=write_map("labels.fits", np.where(north, 7, 2)))
    components = make_components(config)
    maps = np.array(
        [healpix.to_map(field, 16) for field in summed_components(components.values()).alm]
    )
    by_side = [textbook_weights(np.cov(maps[:, side]), np.ones((1, 3))) for side in (north, ~north)]
    (scale,) = make_weights(config, components)
    for field, inside, outside in zip(scale.alm[0], *by_side, strict=True):
        expected = healpix.from_map(np.where(north, inside, outside), 24)
        np.testing.assert_allclose(with_lmax(field, 24), expected, atol=1e-7)
    assert closure_error(terms_of(config)) < 1e-11


def test_a_channel_is_dropped_where_its_beam_ends():
    config = dusty_config()
    config["needlets"] = {"type": "cosine", "peaks": [0, 8, 16, 25]}
    config["channels"][0]["beam_fwhm_arcmin"] = 1600
    scales = make_weights(config, make_components(config))
    assert [bool(scale.alm[0, 0].any()) for scale in scales] == [True, True, False, False]
    assert make_plan(validate(config)).setup.notes() == [
        "Channel a is dropped at scale 2, 3, which its beam does not resolve."
    ]
    assert closure_error(terms_of(config)) < 1e-11


@pytest.mark.parametrize("domain", ["needlet", "pixel"])
def test_what_the_mask_hides_does_not_reach_the_result(domain):
    kept = np.abs(hp.pix2vec(16, np.arange(hp.nside2npix(16)))[2]) > 0.3
    rng = np.random.default_rng(0)
    data = 1e-4 * rng.normal(size=(3, len(kept)))
    config = dusty_config(domain=domain) | {"mask": write_map("mask.fits", kept)}
    config["components"].append({"name": "data", "maps": {n: f"{n}.fits" for n in "abc"}})
    tables = []
    for hidden in (1e3, hp.UNSEEN):
        for name, pixels in zip("abc", data, strict=True):
            write_map(f"{name}.fits", np.where(kept, pixels, hidden), "K")
        tables.append(terms_of(config))
    assert_close(tables[0].analytic, tables[1].analytic)
    assert closure_error(tables[0]) < 1e-11


def test_masked_weights_follow_the_mask_normalised_covariance():
    """The definition, on HEALPix maps with healpy."""
    height = hp.pix2vec(64, np.arange(hp.nside2npix(64)))[2]
    mask = np.clip(4 * (height + 0.3), 0, 1)
    config = dusty_config() | {"mask": write_map("mask.fits", mask)}
    components = make_components(config)
    scale = make_weights(config, components)[1]
    sigma = make_plan(validate(config)).setup.designs["T"].kernel_width(1)

    def average(pixels):
        smooth = [hp.smoothing(m, sigma=sigma, lmax=64) for m in (mask * pixels, mask)]
        return smooth[0] / smooth[1]

    channels = summed_components(components.values()).alm * np.repeat(scale.window, modes(24))
    maps = [healpix.to_map(field, 64) for field in channels]
    maps = [pixels - average(pixels) for pixels in maps]
    covariance = np.array([[average(channel * other) for channel in maps] for other in maps])
    result = np.array([healpix.to_map(field, 64) for field in scale.alm[0]])
    for pixel in np.flatnonzero(mask == 1)[::2000]:
        expected = textbook_weights(covariance[..., pixel], np.ones((1, 3)))
        np.testing.assert_allclose(result[:, pixel], expected, atol=2e-3)


def test_weights_from_one_sky_are_applied_to_another():
    config = dusty_config()
    expected = make_weights(config, make_components(config))
    sims = [DUST | {"name": "simulation", "amplitude": 50}]
    for weights, components in [
        ({"sky": config["components"]}, sims),
        ({"from_components": ["CMB", "noise", "dust"]}, config["components"] + sims),
    ]:
        other = config | {"weights": weights, "components": components}
        for result, scale in zip(
            make_weights(other, make_components(other)), expected, strict=True
        ):
            assert_close(result.alm, scale.alm)
        assert list(terms_of(other).y.unique()) == [component["name"] for component in components]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_band_limit_of_the_weights_keeps_its_tolerance(tolerance):
    fields = np.random.default_rng(1).normal(size=(1, 2, 41**2)) * np.repeat(
        0.5 ** np.arange(41), modes(40)
    )
    solution = band_limit(np.ones(41), fields, 40, tolerance)
    lost = np.linalg.norm(solution.discarded, axis=-1) / np.linalg.norm(fields, axis=-1)
    assert tolerance / 4 < lost.max() <= tolerance
    np.testing.assert_array_equal(
        np.concatenate([solution.kept.alm, solution.discarded], axis=-1), fields
    )


def test_the_total_is_the_spectrum_of_the_ilc_map():
    config = dusty_config()
    components = make_components(config)
    (ilc,) = propagate([summed_components(components.values())], make_weights(config, components))
    total = total_table(terms_of(config), cross_spectra(ilc, ilc))
    np.testing.assert_allclose(total.analytic, power(ilc[0]), rtol=1e-10)


def test_the_estimate_of_what_the_band_limit_removes_is_near_the_exact_value(monkeypatch):
    config = dusty_config() | {"nside": 128, "lmax": 200, "weights": {"lmax": 12}}
    config["needlets"] = {"type": "cosine", "peaks": [0, 100, 201]}
    config["components"][-1] = DUST | {"contrast": 1.5}
    sky = summed_components(make_components(config).values())
    solution = solve_scale(make_plan(validate(config)).setup.designs["T"], 2, sky)
    discarded = [solution.remainder]
    exact = truncation.lost_power(sky.alm, discarded)[0, 120:].reshape(3, -1).sum(axis=1)
    monkeypatch.setattr(truncation, "EXACT_LMAX", 0)
    estimate = truncation.lost_power(sky.alm, discarded)[0, 120:].reshape(3, -1).sum(axis=1)
    np.testing.assert_allclose(np.sqrt(estimate / exact), 1, atol=0.2)


def test_sharing_transforms_changes_nothing_and_hides_no_difference():
    rng = np.random.default_rng(0)
    maps, weights = rng.normal(size=(2, 81)), rng.normal(size=(1, 2, 25))
    cases = [Factors(maps, np.ones(9), weights, centred=True), Factors(maps, np.ones(9), weights)]
    cases.append(Factors(maps, np.linspace(1, 2, 9), weights[:, ::-1]))
    alone = [multiply(case)[0] for case in cases]
    before = TALLY.counts.total()
    np.testing.assert_allclose(multiply(*cases), alone, atol=1e-13)
    # Two maps and two weights for the first two cases, as many for the third, and three sums.
    assert TALLY.counts.total() - before == 4 + 4 + 3
