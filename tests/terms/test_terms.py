from itertools import product

import numpy as np
import pytest
import pywigxjpf
from hypothesis import given, settings
from hypothesis import strategies as st

from nilcps._ilc import needlets
from nilcps._ilc.direct import propagate
from nilcps._sphere.harmonics import cross_spectra, fluctuation, from_complex, to_complex
from nilcps._terms import estimators, explicit
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.coupling import coupling_matrices, split_weights
from nilcps._terms.cross import cross_terms
from nilcps._terms.legs import single_leg, summed_legs
from nilcps._terms.terms import sum_terms
from support import DATA, assert_close, closure_error, rough_sky, terms_of_sky

FAMILIES = {
    "gaussian": lambda lmax: needlets.gaussian_needlets([3000, 1200], lmax),
    "cosine": lambda lmax: needlets.cosine_needlets([0, lmax // 2, lmax + 1], lmax),
    "bins": lambda lmax: needlets.harmonic_bins(2, lmax),
    "one": lambda lmax: np.ones((1, lmax + 1)),
}


@st.composite
def skies(draw, largest=16):
    lmax = draw(st.integers(2, largest))
    return rough_sky(
        np.random.default_rng(draw(st.integers(0, 2**32))),
        lmax,
        weight_lmax=draw(st.integers(0, min(2 * lmax, largest + 2))),
        filters=FAMILIES[draw(st.sampled_from(sorted(FAMILIES)))](lmax),
        channels=draw(st.integers(1, 3)),
    )


def legs_of(sky):
    components, scales = sky
    return [summed_legs(component, scales) for component in components.values()]


@pytest.fixture(scope="module")
def sky():
    return rough_sky(np.random.default_rng(5), 6, 5, FAMILIES["gaussian"](6))


@given(skies())
def test_analytic_equals_direct_at_every_ell(sky):
    components, scales = sky
    assert closure_error(terms_of_sky(components, ["p", "q"], scales)) < 1e-9


@settings(max_examples=8)
@given(skies(largest=5))
def test_each_term_equals_the_explicit_sum(sky):
    legs = legs_of(sky)
    for first, second in [legs, legs[:1] * 2]:
        expected = explicit.explicit_terms(first, second).stacked()
        assert_close(contracted_terms(first, second).stacked(), expected, 1e-11)


def test_the_rough_sky_exercises_every_term(sky):
    sizes = np.abs(contracted_terms(*legs_of(sky)).stacked()).max(axis=(1, 2, 3))
    assert sizes.min() > 1e-3 * sizes.max()


@settings(max_examples=10)
@given(skies(largest=8))
def test_a_block_is_the_sum_of_its_terms(sky):
    components, scales = sky
    channels = range(len(components["one"].mixing))
    first, second = (
        [single_leg(component, i, scale) for i in channels for scale in scales]
        for component in components.values()
    )
    expected = sum_terms(contracted_terms(*pair) for pair in product(first, second))
    assert_close(contracted_terms(*legs_of(sky)).stacked(), expected.stacked(), 1e-12)


def test_exchanging_the_legs_mirrors_the_terms(sky):
    first, second = legs_of(sky)
    mirrored = contracted_terms(second, first).mirrored().stacked()
    assert_close(mirrored, contracted_terms(first, second).stacked(), 1e-13)


def test_the_four_point_form_equals_the_total(sky):
    total = contracted_terms(*legs_of(sky)).stacked().sum(axis=0)
    assert_close(explicit.four_point_form(*legs_of(sky))[0], total, 1e-12)


def test_binning_costs_nothing_at_width_one_and_something_beyond(sky):
    exact = contracted_terms(*legs_of(sky)).stacked()[2:4]
    assert_close(explicit.binned_bispectrum_terms(*legs_of(sky), 1), exact, 1e-12)
    binned = explicit.binned_bispectrum_terms(*legs_of(sky), 3)
    assert np.abs(binned - exact).max() > 0.01 * np.abs(exact).max()


def test_a_binned_bispectrum_is_the_mode_weighted_mean_of_its_bin():
    weights = estimators.triangle_weights(6)
    bispectrum = np.random.default_rng(6).normal(size=weights.shape) * (weights > 0)
    cell = np.s_[1:4, 4:7, 4:7]
    expected = np.average(bispectrum[cell], weights=weights[cell])
    assert estimators.binned_bispectrum(bispectrum, 3)[2, 4, 6] == pytest.approx(expected)


@given(skies())
def test_the_three_cross_terms_sum_to_the_direct_cross_spectrum(sky):
    components, scales = sky
    tracer = components["each"].alm[0] + 1
    direct = cross_spectra(propagate([components["one"]], scales)[0], tracer)
    assert_close(cross_terms(legs_of(sky)[0], tracer).sum(axis=0), direct, 1e-12)


def test_each_cross_term_equals_the_papers_sum(sky):
    components, scales = sky
    legs = single_leg(components["one"], 0, scales[0])
    h, a, tracer = scales[0].window, legs.maps[0], components["each"].alm[0]
    w = np.pad(legs.weights[0][0, 0], (0, len(a) - legs.weights[0].shape[-1]))
    maps = map(estimators.multipole_maps, (tracer, fluctuation(a), fluctuation(w)))
    bispectrum = estimators.reduced_bispectrum(*maps)
    expected = [
        w[0] / np.sqrt(4 * np.pi) * h * cross_spectra(a, tracer),
        a[0] / np.sqrt(4 * np.pi) * h[0] * cross_spectra(fluctuation(w), tracer),
        explicit.wigner_sum(h[:, None] * bispectrum),
    ]
    assert_close(cross_terms(legs, tracer)[:, 0], h * np.array(expected), 1e-12)


@given(skies())
def test_the_coupling_matrix_gives_the_master_term(sky):
    legs = legs_of(sky)[0]
    response = split_weights(sky[1]).to(sky[0]["one"].mixing)
    result = coupling_matrices(response, response) @ cross_spectra(legs.maps[0], legs.maps[0])
    assert_close(result, contracted_terms(legs, legs).aa_ww, 1e-12)


def estimates(a, w, a2, w2):
    maps = [estimators.multipole_maps(field) for field in (a, w, a2, w2)]
    first, second = estimators.pair_products(*maps[:2]), estimators.pair_products(*maps[2:])
    connected = estimators.full_rho(first, second)
    pairs = [(a, a2), (w, w2), (a, w2), (w, a2)]
    estimators.subtract_disconnected(connected, *(cross_spectra(*pair) for pair in pairs))
    return {
        "bispectrum": estimators.reduced_bispectrum(maps[0], *maps[2:]),
        "rho_full": estimators.full_rho(first, second),
        "rho_connected": connected,
    }


def test_the_estimators_match_the_authors():
    reference = np.load(DATA / "tensors.npz")
    for name, result in estimates(
        *(from_complex(reference[f]) for f in ("a", "w", "a2", "w2"))
    ).items():
        assert_close(result, reference[name], 1e-4)


def gaunt_integrals(lmax):
    """𝒢 indexed by ℓ² + ℓ + m on each of its three axes."""
    pywigxjpf.wig_table_init(4 * lmax, 3)
    pywigxjpf.wig_temp_init(4 * lmax)
    labels = [(ell, m) for ell in range(lmax + 1) for m in range(-ell, ell + 1)]
    gaunt = np.zeros((len(labels),) * 3)
    for index in np.ndindex(gaunt.shape):
        ells, ms = np.transpose([labels[i] for i in index])
        symbols = pywigxjpf.wig3jj(*2 * ells, 0, 0, 0) * pywigxjpf.wig3jj(*2 * ells, *2 * ms)
        gaunt[index] = np.sqrt(np.prod(2 * ells + 1) / (4 * np.pi)) * symbols
    return labels, gaunt


def test_the_estimators_follow_the_papers_sums_over_m():
    lmax = 3
    labels, gaunt = gaunt_integrals(lmax)
    fields = fluctuation(np.random.default_rng(7).normal(size=(4, len(labels))))

    def by_ell(field):
        """Complex a_ℓm for all m, with a row for each ℓ."""
        alm, rows = to_complex(field), np.zeros((lmax + 1, len(labels)), dtype=complex)
        for at, (ell, m) in enumerate(labels):
            value = alm[abs(m) * (2 * lmax + 1 - abs(m)) // 2 + ell]
            rows[ell, at] = value if m >= 0 else (-1) ** m * value.conjugate()
        return rows

    a, w, a2, w2 = map(by_ell, fields)
    in_ell = np.array([[ell == label[0] for label in labels] for ell in range(lmax + 1)], float)
    norm = np.einsum("ijk,ai,bj,ck->abc", gaunt**2, in_ell, in_ell, in_ell, optimize=True)
    three = np.einsum("ijk,ai,bj,ck->abc", gaunt, a, a2, w2, optimize=True)
    minus_m = [labels.index((ell, -m)) for ell, m in labels]
    signs = np.array([(-1) ** m for _, m in labels])
    left = np.einsum("ijk,ai,bj->abk", gaunt[:, :, minus_m] * signs, a, w, optimize=True)
    right = np.einsum("ijk,ai,bj->abk", gaunt, a2, w2, optimize=True)

    result = estimates(*fields)
    assert_close(estimators.triangle_weights(lmax), norm, 1e-13)
    assert_close(result["bispectrum"] * norm, three, 1e-13)
    assert_close(result["rho_full"], np.einsum("abk,cdk,lk->abcdl", left, right, in_ell), 1e-13)
