"""`Ilc` and `Weights`, against `decompose`, healpy and pixell."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap

import nilcps
from cases.notebook_skies import (
    FILTERS,
    FWHM,
    LMAX,
    NSIDE,
    SETTINGS,
    components,
    components_alm,
    in_healpix,
    observed,
    smoothed,
)
from nilcps._sphere.transforms import TALLY
from support import (
    assert_close,
    assert_mentions,
    assert_same_table,
    heights,
    relative_rms,
)

MASK = np.clip(4 * np.abs(heights(NSIDE)) - 0.5, 0, 1)


@pytest.fixture(scope="module")
def weights():
    return nilcps.Ilc(**SETTINGS).fit(observed(0))


@pytest.mark.parametrize(
    "keys", [{}, {"mask": MASK, "pixel_window": True, "common_beam_fwhm_arcmin": 240}]
)
def test_they_give_the_maps_the_weights_and_the_terms_of_decompose(keys):
    sky = components(0)
    expected = nilcps.decompose(sky, **SETTINGS, **keys)
    weights = nilcps.Ilc(**SETTINGS, **keys).fit(sky)
    assert_same_table(weights.terms(sky), expected.terms, 1e-9)
    for name, pixels in weights.apply(sum(sky.values())).items():
        assert relative_rms(pixels, expected.ilc_map(name)) < 1e-9
        for source in (weights, expected.weights()):
            made = source.weight_map(name, "1", 2, NSIDE)
            assert relative_rms(made, expected.weight_map(name, 1, 2)) < 1e-9


def test_applying_them_is_the_needlet_sum_as_healpy_does_it(weights):
    """On another sky than they were fitted to, and in pixels so fine that nothing aliases."""
    alm, nside = sum(components_alm(1).values()), 128
    beams = [hp.gauss_beam(np.radians(fwhm / 60), LMAX) for fwhm in FWHM]
    np.testing.assert_allclose(weights.beam(), beams[-1], rtol=1e-12)
    np.testing.assert_allclose(weights.filters(), FILTERS, atol=1e-12)
    expected = 0
    for scale, window in enumerate(FILTERS):
        combined = sum(
            weights.weight_map("tsz", at, scale, nside)
            * hp.alm2map(hp.almxfl(alm[at], window * beams[-1] / beam), nside)
            for at, beam in enumerate(beams)
        )
        expected += hp.almxfl(hp.map2alm(combined, LMAX, iter=5), window)
    made = weights.apply(in_healpix(alm))
    assert relative_rms(made.alm("tsz"), expected) < 1e-5
    assert relative_rms(made["tsz"], hp.alm2map(expected, NSIDE)) < 1e-5


def test_a_map_comes_back_in_the_pixels_that_came_in(weights):
    alm = sum(components_alm(1).values())
    expected = weights.apply(in_healpix(alm)).alm("cmb")
    assert relative_rms(weights.apply(in_healpix(alm, 64))["cmb"], hp.alm2map(expected, 64)) < 1e-5
    shape, wcs = enmap.fullsky_geometry(np.radians(2))
    for flip in (np.s_[:, :], np.s_[::-1, ::-1]):
        blank = enmap.zeros(shape, wcs)[flip]
        maps = [curvedsky.alm2map(channel, blank.copy()) for channel in alm]
        for given in (maps, enmap.enmap(maps, blank.wcs)):
            made = weights.apply(given)["cmb"]
            assert isinstance(made, enmap.ndmap)
            np.testing.assert_allclose(made.posmap(), blank.posmap())
            assert relative_rms(made, curvedsky.alm2map(expected, blank.copy())) < 1e-5


def test_a_patch_of_pixell_keeps_its_place_and_its_signal():
    box = np.radians([[-40, 60], [30, -50]])
    shape, wcs = enmap.geometry(box, np.radians(1), proj="car")
    blank, alm = enmap.zeros(shape, wcs), components_alm(0)
    mask = enmap.apod(blank + 1, 25)
    settings = SETTINGS | {"beam_fwhm_arcmin": None, "mask": mask}
    cmb = curvedsky.alm2map(alm["cmb"][0], blank.copy())
    noise = [curvedsky.alm2map(channel, blank.copy()) for channel in alm["noise"]]
    weights = nilcps.Ilc(**settings).fit([cmb + channel for channel in noise])
    made = weights.apply([cmb] * 3)["cmb"]
    expected = curvedsky.alm2map(curvedsky.map2alm(cmb * mask, lmax=LMAX), blank.copy())
    assert made.shape == shape
    assert relative_rms(made, expected) < 1e-3


@pytest.mark.parametrize("fields", ["TEB", "EB"])
def test_a_polarised_signal_passes_whole_in_healpy_and_in_pixell(fields):
    alm, rows = components_alm(0, [3]), np.s_[3 - len(fields) :]
    ilc = nilcps.Ilc(**SETTINGS | {"preserve": "cmb"}, fields=list(fields))
    weights = ilc.fit(in_healpix(sum(alm.values()))[:, rows])
    signal = alm["cmb"][-1] * np.array([["T" in fields], [1], [1]])
    made = weights.apply(in_healpix(alm["cmb"])[:, rows])
    assert relative_rms(made["cmb"], hp.alm2map(signal, NSIDE)) < 1e-5
    assert relative_rms(made["cmb_B"], hp.alm2map(signal[2], NSIDE)) < 1e-5
    blank = enmap.zeros(*enmap.fullsky_geometry(np.radians(2), dims=(3,)))
    made = weights.apply([curvedsky.alm2map(channel, blank.copy()) for channel in alm["cmb"]])
    assert relative_rms(made["cmb"], curvedsky.alm2map(signal, blank.copy())) < 1e-5


def test_one_map_of_a_component_gets_its_response_and_the_beams(weights):
    alm = components_alm(2)["noise"][0]
    made = weights.apply({"tsz": hp.alm2map(alm, NSIDE)})
    assert relative_rms(made.alm("tsz"), smoothed(alm, FWHM[-1])) < 1e-5


def test_splits_give_the_weights_of_decompose_and_the_map_of_their_mean():
    noise = components(1)["noise"]
    splits = observed(0)[:, None] + np.stack([noise, -noise], axis=1)
    keys = SETTINGS | {"splits": 2, "ilc": {"covariance": "cross_split"}}
    weights = nilcps.Ilc(**keys).fit(splits)
    expected = nilcps.decompose({}, data=splits, remove_dipole=False, **keys).ilc_map("tsz")
    for maps in (splits, observed(0)):
        assert relative_rms(weights.apply(maps)["tsz"], expected) < 1e-9
    with pytest.raises(nilcps.InputError, match="Give each channel's splits"):
        nilcps.Ilc(**keys).fit(observed(0))


def test_the_maps_that_were_given_stay_as_they_are_and_are_read_each_time():
    maps = observed(0)
    weights = nilcps.Ilc(**SETTINGS, mask=MASK, remove_dipole=True).fit(maps)
    first = weights.apply(maps)
    np.testing.assert_array_equal(maps, observed(0))
    maps *= 2
    np.testing.assert_allclose(weights.apply(maps)["cmb"], 2 * first["cmb"], atol=1e-15)


def test_a_mask_that_is_changed_later_does_not_change_the_ilc():
    mask = MASK.copy()
    ilc = nilcps.Ilc(**SETTINGS, mask=mask)
    mask[:] = 1
    expected = nilcps.Ilc(**SETTINGS, mask=MASK).fit(observed(0)).apply(observed(1))["cmb"]
    assert_close(ilc.fit(observed(0)).apply(observed(1))["cmb"], expected)


def with_nan(maps):
    maps[1, 5] = np.nan
    return maps


@pytest.mark.parametrize(
    ("maps", "words"),
    [
        (lambda: observed(0)[:2], ["2 entries", "3 channels"]),
        (lambda: observed(0)[0], ["one map for each of the 3 channels"]),
        (lambda: observed(0)[:, :-1], ["maps[0]", "HEALPix"]),
        (lambda: hp.ud_grade(observed(0), 8), ["nside 8", "lmax"]),
        (lambda: with_nan(observed(0)), ["maps[1]", "NaN"]),
        (lambda: observed(0, [3]), ["has 3 maps", "set fields"]),
        (lambda: {"dusty": observed(0)[0]}, ["dusty"]),
        (lambda: {}, ["at least one"]),
    ],
)
def test_bad_maps_are_refused(weights, maps, words):
    for call in (weights.apply, nilcps.Ilc(**SETTINGS).fit):
        with pytest.raises(nilcps.InputError) as caught:
            call(maps())
        assert_mentions(str(caught.value), *words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"field": ["T"]}, ["Did you mean fields"]),
        ({"likelihood": {}}, ["from_config"]),
        ({"preserve": "cmbb"}, ["cmbb"]),
        ({"filters": 2 * FILTERS}, ["sum to 1"]),
        ({"beam_fwhm_arcmin": [1, 2]}, ["beam_fwhm_arcmin", "3 channels"]),
    ],
)
def test_bad_settings_are_refused_before_any_map_is_given(keys, words):
    with pytest.raises(nilcps.InputError) as caught:
        nilcps.Ilc(**SETTINGS | keys)
    assert_mentions(str(caught.value), *words)


def test_maps_that_another_ilc_has_prepared_pass_only_if_it_prepares_alike(weights):
    alike = nilcps.Ilc(**SETTINGS | {"bias_tolerance": 0.1}).prepare(observed(1))
    assert_close(weights.apply(alike)["cmb"], weights.apply(observed(1))["cmb"])
    for keys in ({"mask": MASK}, {"common_beam_fwhm_arcmin": 300}, {"ilc": {"lmin": 5}}):
        with pytest.raises(nilcps.InputError, match="prepared with other"):
            weights.apply(nilcps.Ilc(**SETTINGS | keys).prepare(observed(1)))


def test_the_channel_maps_of_prepared_components_are_those_that_came_in():
    ilc, sky = nilcps.Ilc(**SETTINGS), components(0)
    assert relative_rms(ilc.channel_maps(ilc.prepare(sky)), sum(sky.values())) < 1e-5


def test_more_constraints_than_channels_are_refused():
    with pytest.raises(nilcps.InputError, match="channels"):
        nilcps.Ilc(**SETTINGS, deproject=["dust", "cib", "synchrotron"]).fit(observed(0))


def test_applying_them_makes_no_transform_that_it_does_not_need(weights):
    """At each scale: each channel's map and its weight into pixels, and their sum back."""
    prepared = nilcps.Ilc(**SETTINGS).prepare(observed(1))
    before = TALLY.counts.total()
    weights.apply(prepared)["cmb"]
    maps, channels = len(weights.names), len(FWHM)
    assert TALLY.counts.total() - before == len(FILTERS) * (channels * (1 + maps) + maps) + 1


def test_a_coarse_map_passes_only_where_its_channel_has_no_weight(weights):
    coarse = [hp.ud_grade(observed(0)[0], 8), *observed(0)[1:]]
    for call in (weights.apply, lambda maps: weights.terms({"sky": maps})):
        with pytest.raises(nilcps.InputError, match="channel 0 end at ℓ = 23"):
            call(coarse)
    suited = nilcps.Ilc(**SETTINGS).fit(coarse)
    assert relative_rms(suited.apply(coarse)["cmb"], suited.apply(observed(0))["cmb"]) < 0.2


def test_maps_can_be_named_by_their_channels(weights):
    by_name = dict(reversed(list(zip(weights.channels, observed(1), strict=True))))
    assert_close(weights.apply(by_name)["tsz"], weights.apply(observed(1))["tsz"])
