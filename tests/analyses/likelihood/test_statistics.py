"""The likelihood's form, its fit and its doubts, against closed forms and plain simulations."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import eigvalsh

from cosmology_trials import Trials
from nilcps import InputError
from nilcps._analyses.likelihood import diagnostics, offsets
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.model import Likelihood, as_matrices
from nilcps._analyses.likelihood.shifts import MASKS, shift_table
from nilcps._analyses.likelihood.templates import Simulations
from nilcps._figures.labels import with_error
from nilcps._spectra.covariance import GaussianCovariance
from nilcps._spectra.largest_scales import largest_scales_correction
from support import TERMS, assert_mentions, refusal, small_config

BINS = 12
ELL = np.arange(1.0, BINS + 1)
START = {"Alens": 1.0, "ns": 1.0}


def theory(point):
    """A power law in TT, with an amplitude and a tilt."""
    tt = point["Alens"] * (ELL / 4) ** (point.get("ns", 1) - 2)
    return np.array([tt, *np.zeros((3, BINS))])


SIGNAL = theory(START)[:1]


def toy(observed, fiducial, covariance, spectra=("TT",), **changes):
    """Each bin is one multipole."""
    zero = 0 * observed
    windows = np.tile(np.eye(zero.shape[1]), (len(spectra), 1, 1))
    plain = spectra, None, observed, windows, zero, zero, [], zero[None][:0], zero, fiducial
    return replace(Likelihood(*plain, covariance, 0 * covariance), **changes)


def with_templates(observed=None, error=0.002, **templates):
    stacked = np.reshape([*templates.values()], (-1, 1, BINS))
    mean = SIGNAL + stacked.sum(axis=0)
    observed = mean if observed is None else observed
    covariance = np.diag((error * mean[0]) ** 2)
    return toy(observed, mean, covariance, components=[*templates], templates=stacked)


def wishart_covariance(matrix, modes):
    """Of TT, TE, EE and BB, in bins with so many modes."""
    places = [(0, 0), (0, 1), (1, 1), (2, 2)]
    wick = [
        [matrix[a, c] * matrix[b, d] + matrix[a, d] * matrix[b, c] for c, d in places]
        for a, b in places
    ]
    return np.kron(wick, np.diag(1 / modes))


def test_on_the_whole_sky_it_is_the_wishart_likelihood_whatever_the_fiducial():
    rng, modes, spectra = np.random.default_rng(0), np.array([5, 7, 9]), ("TT", "TE", "EE", "BB")
    truth, fiducial = (np.outer(c, np.ones(3)) for c in ([4, 1, 1, 0.1], [9, -1, 0.5, 3]))
    matrix = as_matrices(truth, spectra)[0]
    drawn = np.array([stats.wishart(n, matrix / n).rvs(random_state=rng) for n in modes])
    observed = drawn[:, [0, 0, 1, 2], [0, 1, 1, 2]].T
    covariance = wishart_covariance(as_matrices(fiducial, spectra)[0], modes)
    likelihood = toy(observed, fiducial, covariance, spectra)

    def exact(model):
        both = zip(modes, drawn, as_matrices(model, spectra), strict=True)
        return -2 * sum(
            stats.wishart(n, theirs[part, part] / n).logpdf(ours[part, part])
            for n, ours, theirs in both
            for part in (slice(0, 2), slice(2, 3))
        )

    for model in (truth, 0.4 * truth, fiducial):
        assert likelihood.chi_squared(model) == pytest.approx(exact(model) - exact(observed))
    variances = np.diag(wishart_covariance(matrix, modes))
    np.testing.assert_allclose(likelihood.errors(truth).ravel() ** 2, variances)
    assert likelihood.chi_squared(-truth) == np.inf


@pytest.fixture(scope="module")
def bump():
    """Bandpowers by healpy of a spectrum like reionisation's, under a Galactic cut."""
    binning = {"mask": {"latitude_cut_deg": 20}, "apodise_deg": 5, "edges": [2, 5, 8, 12, 18, 24]}
    config = small_config(nside=16, lmax=23, bandpowers=binning, likelihood={})
    ell, rng = np.arange(24), np.random.default_rng(0)
    spectrum = (ell > 1) * (np.exp(-((ell / 4.5) ** 2)) + 0.003)
    trials = Trials(config | {"data": {"mock": {"components": config["components"]}}})
    bins, (degrees, orders) = trials.workspace.coupling, hp.Alm.getlm(23)
    alms = rng.normal(size=(3000, len(orders), 2)) @ [1, 1j] * np.sqrt(spectrum[degrees] / 2)
    alms[:, orders == 0] = np.sqrt(2) * alms[:, orders == 0].real
    pseudo = [hp.anafast(bins.window.values * hp.alm2map(alm, 16), lmax=23, iter=1) for alm in alms]
    spectra = spectrum[None, None]
    approximate = GaussianCovariance(bins, None).of([(0, 0)], spectra, 0 * spectra)
    exact = approximate + largest_scales_correction(bins, [(0, 0)], spectra)
    return pseudo @ bins.decoupling[0, 0].T, bins.windows[0, 0] @ spectrum, approximate, exact


@pytest.mark.xdist_group("bump")
class TestFewModesUnderAMask:
    def test_the_covariance_is_the_scatter_in_every_direction(self, bump):
        skies, _, approximate, exact = bump
        np.testing.assert_allclose(eigvalsh(np.cov(skies.T), exact) ** 0.5, 1, atol=0.07)
        assert eigvalsh(np.cov(skies.T), approximate).max() ** 0.5 > 1.5

    def test_the_slope_at_the_truth_has_no_mean_and_chi_squared_its_own(self, bump):
        skies, mean, _, covariance = bump
        mean, errors, slopes, chi2 = mean[None], np.sqrt(np.diag(covariance))[None], [], []
        for sky in skies[:1500, None]:
            offset = offsets.mask_offset(covariance, ["TT"])
            offset += offsets.lift(np.array([sky, mean]) + offset, errors, ["TT"])
            likelihood = toy(sky, mean + offset, covariance, offset=offset)
            below, above = (likelihood.chi_squared(mean * (1 + step)) for step in (-1e-4, 1e-4))
            sigma = 1 / np.linalg.norm(likelihood.expected_pulls(mean, mean))
            slopes.append((below - above) / 4e-4 * sigma)
            chi2.append(below)
        assert abs(np.mean(slopes)) < 0.08
        assert np.std(slopes) == pytest.approx(1, abs=0.08)
        # As for a Wishart matrix, χ² has a mean that is too large in the first order of 1 / modes.
        excess = skies[:1500] - mean
        gaussian = np.sum(excess @ np.linalg.inv(covariance) * excess, axis=1)
        assert 0 < np.mean(chi2 - gaussian) < np.sum((errors / mean) ** 2) * 2 / 3


def test_the_noise_of_the_splits_does_not_scatter_with_their_cross_spectrum():
    rng, modes, signal = np.random.default_rng(0), 200, np.full((1, 20_000), 0.3)
    auto, null = (power * rng.chisquare(modes, signal.shape) / modes for power in (1.3, 1))
    error = np.sqrt(2 * (1.3**2 + 1) / modes)
    noise = offsets.noise_of_splits(auto, auto - null, error, signal, 2, ["TT"])
    assert np.corrcoef(null, auto - null)[0, 1] < -0.5
    assert abs(np.corrcoef(noise, auto - null)[0, 1]) < 0.03
    assert noise.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("splits", [2, 4])
def test_with_splits_the_errors_follow_the_signal_as_they_do_in_truth(splits):
    def sigma(signal):
        return np.sqrt((signal + 1) ** 2 + 1 / (splits - 1))

    signal = np.full((1, 1), 0.2)
    offset = offsets.cross_split_offset(np.ones((1, 1)), signal, splits)
    likelihood = toy(signal, signal + offset, sigma(signal) ** 2, offset=offset)
    assert likelihood.errors(signal + 0.1) == pytest.approx(sigma(signal + 0.1), rel=2e-3)


def test_a_negative_bandpower_prefers_less_power():
    observed, errors = np.array([[-3.0, 1]]), np.ones((1, 2))
    offset = offsets.lift(observed[None], errors, ["BB"])
    assert offset.tolist() == [[4, 0]]
    likelihood = toy(observed, 1 + offset, np.eye(2), ["BB"], offset=offset)
    chi2 = [likelihood.chi_squared(np.array([[power, 1]])) for power in (-3, -1, 0, 2)]
    assert chi2[0] == pytest.approx(0)
    assert (np.diff(chi2) > 0).all()


def test_with_many_modes_the_fit_is_generalised_least_squares():
    rng, rising = np.random.default_rng(1), ELL / 50
    mean = SIGNAL[0] + rising
    lags = np.abs(np.subtract.outer(ELL, ELL))
    covariance = 1e-10 * np.outer(mean, mean) * (-0.3) ** lags
    data = rng.multivariate_normal(1.1 * mean, covariance)
    likelihood = replace(
        with_templates(data[None], radio=rising),
        fiducial=1.1 * mean[None],
        covariance=0.7 * covariance,
        mean_covariance=0.3 * covariance,
    )
    prior = 1.1001, 1e-4
    fit = best_fit(likelihood, theory, {"Alens": 1}, {"A_radio": prior})

    design, inverse = np.array([SIGNAL[0], rising]), np.linalg.inv(covariance)
    errors = np.linalg.inv(design @ inverse @ design.T + np.diag([0, prior[1] ** -2]))
    best = errors @ (design @ inverse @ data + [0, prior[0] / prior[1] ** 2])
    np.testing.assert_allclose(fit.fisher.covariance, errors, rtol=1e-3)
    assert (abs([*fit.best.values()] - best) < 0.02 * np.sqrt(np.diag(errors))).all()
    left = data - best @ design
    assert fit.chi2 == pytest.approx(left @ inverse @ left, abs=0.02)
    assert fit.dof == pytest.approx(BINS - 2 + errors[1, 1] / prior[1] ** 2, abs=1e-3)


def test_it_finds_a_far_cosmology_past_those_that_the_theory_refuses():
    truth, refused = {"Alens": 3.0, "ns": 1.3}, []

    def choosy(point):
        if point["ns"] > 1.35:
            refused.append(point)
            raise InputError("no such universe")
        return theory(point)

    fit = best_fit(with_templates(theory(truth)[:1]), choosy, START, {})
    assert refused
    assert fit.best == pytest.approx(truth, rel=1e-4)


def failure_of(likelihood, spectra=theory, start=START):
    return refusal(likelihood, lambda given: best_fit(given, spectra, start, {}))


def test_a_fit_that_does_not_converge_says_where_it_stopped():
    rng = np.random.default_rng(0)
    message = failure_of(with_templates(), lambda p: theory(p) * rng.normal(1, 0.02, (4, BINS)))
    assert_mentions(message, "likelihood: the fit does not converge", "Alens = ", "priors")


def test_a_parameter_without_an_effect_is_named():
    message = failure_of(with_templates(), start=START | {"mnu": 0.06})
    assert_mentions(message, "likelihood.parameters", "do not measure mnu beside")


def test_a_template_like_the_signal_needs_a_prior(caplog):
    others = {"radio": ELL**2 / 500, "twin": ELL**2 / 900}
    copy = with_templates(ksz=0.1 * SIGNAL[0], **others)
    assert_mentions(failure_of(copy), "template of A_ksz from the signal", "{A_ksz: [1, 0.5]}")

    similar = with_templates(ksz=0.1 * SIGNAL[0] * (1 + 0.05 * np.cos(ELL)), **others)
    for priors, warnings in (({}, 1), ({"A_ksz": (1, 0.01)}, 0)):
        caplog.clear()
        fit = best_fit(similar, theory, START, priors)
        diagnostics.warn_of_degeneracies(fit.fisher, fit.best)
        assert ["template of A_ksz from" in line for line in caplog.messages] == [True] * warnings


@pytest.mark.parametrize(("level", "warnings"), [(1e-4, 1), (1e-2, 0)])
def test_a_template_too_faint_to_measure_gets_a_wide_prior_suggested(level, warnings, caplog):
    fit = best_fit(with_templates(cib=level * SIGNAL * np.sin(ELL / 3)), theory, START, {})
    diagnostics.warn_of_degeneracies(fit.fisher, fit.best)
    assert ["{A_cib: [1, 3]}" in line for line in caplog.messages] == [True] * warnings


def test_a_best_fit_at_the_end_of_its_range_is_doubted(caplog):
    fit = best_fit(with_templates(theory(START | {"ns": 1.6})[:1]), theory, START, {})
    diagnostics.warn_of_degeneracies(fit.fisher, fit.best)
    diagnostics.warn_of_a_bad_fit(fit.chi2, fit.dof, fit.pte)
    assert fit.best["ns"] == 1.5
    assert_mentions(" ".join(caplog.messages), "ns is within 1σ of an end", "does not describe")


def noisy_skies(count, scatter, bias=-0.1, seed=0):
    shape = count, 1, BINS
    chance = scatter * SIGNAL * np.random.default_rng(seed).normal(size=shape)
    zero = np.zeros(shape)
    return Simulations(["TT"], SIGNAL + zero, {}, bias * SIGNAL + chance, zero, zero, zero, chance)


def test_the_error_of_the_means_is_in_the_covariance_and_few_skies_are_warned_of(caplog):
    many = [noisy_skies(8, 0.01, seed=seed) for seed in range(200)]
    result = np.mean([simulations.mean_covariance() for simulations in many], axis=0)
    np.testing.assert_allclose(result / SIGNAL / SIGNAL.T * 8e4, np.eye(BINS), atol=0.12)

    for count, scatter, expected in ((40, 0.002, []), (5, 1e-5, [10]), (12, 0.004, range(30, 60))):
        caplog.clear()
        of_the_mean = noisy_skies(count, scatter).mean_covariance()
        fit = best_fit(replace(with_templates(), mean_covariance=of_the_mean), theory, START, {})
        diagnostics.warn_of_few_skies(fit.fisher, count)
        advice = [int(line.split()[-1][:-1]) for line in caplog.messages]
        assert [number in expected for number in advice] == [True] * bool(expected)


@pytest.mark.parametrize(("scatter", "warnings"), [(0.002, 0), (0.005, 1)])
def test_skies_that_scatter_more_than_the_covariance_allows_are_warned_of(
    scatter, warnings, caplog
):
    fit = best_fit(with_templates(), theory, START, {})
    diagnostics.warn_of_wild_skies(fit.fisher, noisy_skies(20, scatter).excess)
    assert ["error is too small" in line for line in caplog.messages] == [True] * warnings


def test_foregrounds_add_only_the_scatter_that_gaussian_ones_lack():
    skies, errors = noisy_skies(400, 0.01), 0.01 * SIGNAL[0]
    gaussian, shape = np.diag(errors**2), np.cos(ELL) * errors
    assert np.abs(skies.beyond_gaussian(gaussian, errors) / np.outer(errors, errors)).max() < 0.2
    changing = skies.foregrounds + np.resize([3, -3], (400, 1, 1)) * shape
    result = replace(skies, foregrounds=changing).beyond_gaussian(gaussian, errors)
    left = (result - 9 * np.outer(shape, shape)) / np.outer(errors, errors)
    assert np.abs(left).max() < 0.2 * 9


def test_the_bias_is_a_fraction_only_as_far_as_it_is_measured():
    np.testing.assert_allclose(noisy_skies(20, 0.005).bias(), -0.1, rtol=0.05)
    chance = noisy_skies(20, 3, bias=0)
    assert np.median(abs(chance.bias() / (chance.ilc_bias.mean(axis=0) / SIGNAL))) < 0.3


def test_each_shift_is_that_of_a_fit_whose_model_lacks_the_term():
    rng = np.random.default_rng(2)
    terms = 3e-5 * SIGNAL * rng.uniform(-1, 3, (3, len(TERMS), 1, BINS))
    masks = 1e-4 * SIGNAL * np.cos(ELL)
    dust, radio, between = twice = np.array([terms.sum(axis=1)] * 2).swapaxes(0, 1)
    skies = Simulations(
        ["TT"], SIGNAL + 0 * dust, {"dust": dust, "radio": radio}, between, 0 * dust,
        masks + 0 * dust, 0 * dust, 0 * dust,
    )  # fmt: skip
    data = SIGNAL + twice[:, 0].sum(axis=0) + masks

    def fit(kept, fixed=masks):
        *of_components, rest = np.einsum("yt,ytsb->ysb", kept, terms)
        named = {y: of_components[at] for at, y in enumerate(("dust", "radio")) if kept[at, 0]}
        rest += sum(of_components) - sum(named.values())
        likelihood = replace(with_templates(data, 1e-4, **named), fixed=fixed + rest)
        return best_fit(likelihood, theory, START, {"A_radio": (1, 0.3)})

    everything = np.ones(terms.shape[:2])
    whole = fit(everything)
    table = shift_table(whole.fisher, skies, np.array([terms] * 2)).query("parameter == 'ns'")
    shifts = table.set_index(["component", "term"])["shift_over_sigma"]
    master = np.outer([1, 1, 0], np.arange(len(TERMS)) == 0)
    expected = {
        ("dust", "all"): fit(everything * [[0], [1], [1]]),
        ("between components", "all"): fit(everything * [[1], [1], [0]]),
        ("radio", "w_aaw"): fit(1 - np.outer([0, 1, 0], np.arange(len(TERMS)) == 2)),
        ("all", "aa_ww"): fit(everything * (np.arange(len(TERMS)) > 0)),
        ("all", "all but MASTER"): fit(master),
        ("all", "all"): fit(0 * everything, 0),
        (MASKS, "all"): fit(everything, 0),
    }
    for key, refitted in expected.items():
        moved = (refitted.best["ns"] - 1) / whole.fisher.sigmas["ns"]
        assert abs(moved) > 0.03
        assert shifts[key] == pytest.approx(moved, abs=0.003), key


@pytest.mark.parametrize(
    ("value", "sigma", "words"),
    [
        (0.96512, 0.0123, "0.965 ± 0.012"),
        (2.1049e-9, 3.9e-11, "(2.105 ± 0.039)e-09"),
        (-312.4, 140, "-312 ± 140"),
        (0, 1.4e-3, "0.0000 ± 0.0014"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, sigma, words):
    assert with_error(value, sigma) == words


@pytest.mark.parametrize("width", [1e-6, 1e-13, 1e-40])
def test_a_prior_of_almost_no_width_holds_its_parameter(width):
    likelihood = with_templates(theory({"Alens": 1.2, "ns": 0.9})[:1])
    fit = best_fit(likelihood, theory, START, {"ns": (0.9, width)})
    assert fit.best == pytest.approx({"Alens": 1.2, "ns": 0.9}, rel=1e-4)
    assert fit.fisher.sigmas["ns"] == pytest.approx(width, rel=1e-3, abs=0)
