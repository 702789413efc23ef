"""What happens to a sky on its way to the ILC, against healpy and closed forms."""

import healpy as hp
import numpy as np
import pytest
from pixell import enmap, utils

import nilcps
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.masking import masked_alm
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, power
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from support import (
    NOISE,
    assert_mentions,
    channels,
    heights,
    power_law,
    random_map,
    refusal,
    relative_rms,
    small_config,
)

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE, LMAX = 16, 32
ELL = np.arange(LMAX + 1)
BAND = 1.0 * (np.abs(heights(NSIDE)) > 0.3)
HOLES = 1.0 * (np.random.default_rng(0).random(12 * NSIDE**2) > 0.2)


def one_channel(beam=0, noise=0, **top):
    return small_config(nside=NSIDE, lmax=LMAX, channels=channels((150, beam, noise))) | top


def setup_of(config):
    return plan_of(validate(with_arrays(config))).setup


def mean_power(config, skies, field="T"):
    factory = simulator_of(setup_of(config))
    return np.mean([power(factory.draw(n)["noise"][field].alm[0]) for n in range(skies)], axis=0)


def exact_windows(config, path, lmax):
    """The bandpowers of each mode alone, summed over m. ``path`` takes a_ℓm to the masked map's."""
    setup = setup_of(config)
    coupling = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    response = np.zeros((lmax + 1, lmax + 1))
    for index, (ell, m) in enumerate(zip(*hp.Alm.getlm(lmax), strict=True)):
        for value in [1] if m == 0 else [0.5**0.5, 0.5**0.5 * 1j]:
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[index] = value
            response[:, ell] += hp.alm2cl(path(alm, coupling.analysis_mask))
    return coupling.windows[0, 0], coupling.decoupling[0, 0] @ response


CAP = 1.0 * (heights(NSIDE) > 0.3)
FILTERS = {
    "taper": ({"taper_width": 10}, (1 - np.tanh(0.025 * (ELL - LMAX + 10))) / 2),
    "lmin": ({"lmin": 8}, 1.0 * (ELL >= 8)),
    "beam": ({"beam_fwhm_arcmin": 600}, hp.gauss_beam(600 * ARCMIN, LMAX)),
}


@pytest.mark.parametrize("apodise", [0, 8])
@pytest.mark.parametrize("name", FILTERS)
def test_the_windows_follow_a_filter_that_comes_after_the_mask(name, apodise):
    options, window = FILTERS[name]
    config = one_channel(mask=BAND, bandpowers={"edges": [8, 14, 20, 26], "apodise_deg": apodise})
    config["ilc"] |= options

    def path(alm, analysis_mask):
        alm = hp.almxfl(hp.map2alm(BAND * hp.alm2map(alm, NSIDE), LMAX, iter=1), window)
        if analysis_mask is None:
            return alm
        return hp.map2alm(analysis_mask * hp.alm2map(alm, NSIDE), LMAX, iter=1)

    stated, exact = exact_windows(config, path, LMAX)
    theory = (ELL > 1) / (ELL * (ELL + 1) + 1)
    # Between two masks it is measured, to a small part of a sample variance of 10 to 15%.
    np.testing.assert_allclose(stated @ theory, exact @ theory, rtol=0.025 if apodise else 1e-3)


def test_the_windows_know_what_the_dipoles_fit_takes_from_a_cap():
    config = one_channel(mask=CAP, remove_dipole=True, bandpowers={"edges": [2, 7, 14, 24]})

    def path(alm, _):
        pixels = hp.remove_dipole(np.where(CAP > 0, hp.alm2map(alm, NSIDE), hp.UNSEEN))
        return hp.map2alm(np.where(CAP > 0, pixels, 0), LMAX, iter=1)

    stated, exact = exact_windows(config, path, LMAX)
    theory = (ELL > 1) / (ELL * (ELL + 1) + 1)
    # MASTER's own windows are 55% high in the first bin, whose sample variance is about as large.
    np.testing.assert_allclose(stated @ theory, exact @ theory, rtol=0.1)


def test_the_masks_effect_does_not_count_the_dipoles_fit_twice():
    """The windows have it, so the unmasked sky may change by no more than they do."""
    config = one_channel(noise=1, mask=CAP, bandpowers={"edges": [2, 7, 14, 24]})
    alm = hp.almxfl(hp.map2alm(random_map(0, NSIDE, LMAX, 1e-5), LMAX), (ELL > 1) / (ELL + 1))
    config["components"][0] = {"name": "cmb", "sed": "cmb", "map": hp.alm2map(alm, NSIDE)}
    kept, removed = (nilcps.analyse(config | {"remove_dipole": one}) for one in (False, True))
    expected = (removed.windows("cmb", "cmb") - kept.windows("cmb", "cmb")) @ hp.alm2cl(alm)
    before, after = (one.table("mask_effect").unmasked for one in (kept, removed))
    assert abs(expected[0]) > 0.01 * before[0]
    np.testing.assert_allclose(after - before, expected, atol=1e-6 * before[0])


CUTS = {
    "sharp": {"mask": BAND},
    "soft": {"mask": np.clip(heights(NSIDE) + 0.3, 0, 1)},
    "filled": {"inpaint": 1.0 * (np.arange(len(BAND)) % 11 > 0)},
    "rotated": {
        "mask": BAND,
        "frame": "ecliptic",
        "data": {"maps": {"f150": np.ones((3, len(BAND)))}, "frame": "galactic"},
    },
}


@pytest.mark.parametrize("field", "TEB")
@pytest.mark.parametrize("cuts", CUTS)
def test_the_signals_path_is_the_observations_and_has_that_transpose(field, cuts):
    config = one_channel(200, remove_dipole=True, fields=[field], **CUTS[cuts])
    config["ilc"] |= {"lmin": 3, "beam_fwhm_arcmin": 300}
    (maker,) = simulator_of(setup_of(config)).makers.values()
    path = maker.observation.signal_path(field, in_own_frame=True)
    one, other = np.random.default_rng(0).normal(size=(2, (LMAX + 1) ** 2))
    assert other @ path.forward(one) == pytest.approx(
        one @ path.transposed(other), rel=1e-10, abs=0
    )
    rows = one[None] if field == "T" else np.outer([field == "E", field == "B"], one)
    observed = maker.observation.of_one_sky(rows, np.ones(1))[field == "B"].alm[0]
    assert relative_rms(path.forward(one), observed) < 0.01


def test_probes_on_coarser_pixels_mend_the_low_bins_alike(monkeypatch):
    config = small_config(nside=64, lmax=120, mask=1.0 * (heights(64) > 0.3), remove_dipole=True)
    config["bandpowers"] = {"edges": [2, 7, 14, 121], "apodise_deg": 3}
    setup, found = setup_of(config), []
    for least in (191, 42):
        monkeypatch.setattr("nilcps._spectra.probing._LEAST_PROBED", least)
        bins = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
        found.append(
            bins.decoupling[0, 0, 0, 2:7].mean() / bins.scalar_decoupling[0, 0, 2:7].mean()
        )
    assert found[0] > 1.1
    assert found[1] == pytest.approx(found[0], rel=0.03, abs=0)


WHITE = (100e-6 * ARCMIN) ** 2


def test_the_models_noise_has_the_datas_pixel_window():
    data = {"maps": {"f150": random_map(0, NSIDE)}, "pixel_window": True}
    found = mean_power(one_channel(noise=100, data=data), 100)
    alm = np.random.default_rng(0).normal(size=(hp.Alm.getsize(LMAX), 2)) @ [1, 1j]
    alm[: LMAX + 1] = alm[: LMAX + 1].real
    averaged = hp.map2alm(hp.ud_grade(hp.alm2map(alm, 8 * NSIDE), NSIDE), LMAX)
    expected = WHITE * hp.alm2cl(alm) / hp.alm2cl(averaged)
    assert np.mean(found[24:] / expected[24:]) == pytest.approx(1, abs=0.03)


def test_the_models_noise_is_drawn_in_car_pixels_too():
    shape, wcs = enmap.fullsky_geometry(3 * utils.degree)
    rng, found = np.random.default_rng(0), []
    for seed in range(30):
        pixels = enmap.enmap(
            rng.normal(size=shape) * np.sqrt(WHITE / enmap.pixsizemap(shape, wcs)), wcs
        )
        config = one_channel(noise=100, data={"maps": {"f150": pixels}, "pixel_window": True})
        setup = setup_of(config | {"mask": HOLES, "seed": seed})
        skies = [
            simulator_of(setup, name).draw()[y]
            for name, y in (("model", "noise"), ("data", "data"))
        ]
        found.append([power(sky["T"].alm[0])[20:].mean() for sky in skies])
    assert np.divide(*np.mean(found, axis=0)) == pytest.approx(1, abs=0.05)


def test_small_holes_bring_back_the_noise_from_beyond_lmax():
    found = mean_power(one_channel(noise=100, mask=HOLES), 40)
    assert found[2:].mean() / (WHITE * HOLES.mean()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("hits", [None, 2 + heights(NSIDE)], ids=["even", "hits"])
def test_noise_keeps_its_knee_and_its_smoothing(hits):
    config = one_channel(400, 100)
    config["channels"][0] |= {"knee_ell": 15, "knee_slope": -2, "hits_map": hits}
    config["channels"][0]["smoothed_fwhm_arcmin"] = 300
    level = WHITE * (1 if hits is None else np.mean(hits.mean() / hits))
    expected = level * (1 + (ELL[1:] / 15) ** -2) * hp.gauss_beam(300 * ARCMIN, LMAX)[1:] ** 2
    ratio = (mean_power(config, 150)[1:] / expected)[8:].reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(ratio, 1, atol=0.05)


def test_an_array_is_a_variance_in_kelvin():
    config = one_channel()
    variance = np.full(12 * NSIDE**2, WHITE / hp.nside2pixarea(NSIDE))
    config["channels"] = [{"name": "a", "frequency_ghz": 90, "variance_map": variance}]
    assert mean_power(config, 20)[2:].mean() / WHITE == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("key", ["mask", "bandpowers"])
def test_zero_levels_and_the_solar_dipole_leave_no_trace(key):
    x, _, z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    galaxy = 1e-3 * (np.abs(z) < 0.2) * (1 + x)
    maps = {name: random_map(at, NSIDE, LMAX, 1e-6) + galaxy for at, name in enumerate("ab")}
    masks = {"mask": BAND, "bandpowers": {"mask": BAND}}
    config = small_config(nside=NSIDE, lmax=LMAX, components=[], **{key: masks[key]})

    def measured(offsets, **more):
        data = {name: maps[name] + offset for name, offset in zip(maps, offsets, strict=True)}
        return nilcps.analyse(config | {"data": {"maps": data}} | more)

    real = [2.7 + 3e-3 * x, -1e-3 + 3e-3 * x]
    plain, shifted, kept = measured([0, 0]), measured(real), measured(real, remove_dipole=False)
    np.testing.assert_allclose(shifted.bandpowers().power, plain.bandpowers().power, rtol=1e-6)
    assert (kept.bandpowers().power / plain.bandpowers().power).abs().max() > 100
    # healpy's fit on the kept sky, which the Galaxy does not enter.
    cleaned = [hp.fit_dipole(np.where(BAND > 0, one, hp.UNSEEN)) for one in maps.values()]
    by_healpy = [-zero - dipole @ hp.pix2vec(NSIDE, np.arange(len(x))) for zero, dipole in cleaned]
    # Of one channel, because the weights leave that dipole out of their covariance.
    alone = {"ilc": config["ilc"] | {"per_field": {"T": {"channels": ["a"]}}}}
    expected = measured(by_healpy, remove_dipole=False, **alone).ilc_map("cmb")
    assert relative_rms(measured(real, **alone).ilc_map("cmb"), expected) < 1e-6


def test_the_dipole_stays_unless_there_are_observed_maps():
    config = small_config()
    mock = config | {"data": {"mock": {"components": config["components"]}}}
    files = config | {"data": {"maps": {"a": random_map(0), "b": random_map(1)}}}
    lowest = [
        simulator_of(setup_of(one)).draw()["noise"]["T"].alm[:, :4] for one in (config, mock, files)
    ]
    assert [one.all() for one in lowest] == [True, True, False]


def test_a_gain_error_loses_what_dick_remazeilles_and_delabrouille_predict():
    """The ILC takes the gains' departure from 1 for a component to cancel."""
    gains, noise = np.array([1.01, 1, 0.995]), np.array([100, 150, 200])
    flat = np.c_[np.arange(201), np.full(201, 3e4 * (100e-6 * ARCMIN) ** 2)]
    config = small_config(
        nside=128, lmax=200, channels=channels(*zip((90, 150, 220), [0] * 3, noise, strict=True))
    )
    config["components"][0] |= {"spectrum": flat, "unit": "K"}
    config["ilc"] |= {"domain": "harmonic", "bin_width": 201}
    for channel, gain in zip(config["channels"], gains, strict=True):
        channel["errors"] = {"gain": gain}
    result = nilcps.analyse(config | {"bandpowers": {"edges": [2, 201]}})
    inverse = flat[0, 1] / (1e-6 * noise * ARCMIN) ** 2
    aa, ag, gg = inverse.sum(), inverse @ gains, inverse @ gains**2
    amplitude = ag / (aa + aa * gg - ag**2)
    assert amplitude < 0.6
    assert result.table("mask_effect").change.item() + 1 == pytest.approx(
        amplitude**2, rel=0.04, abs=0
    )
    signal = result.bandpower_budget().query("part == 'signal'").power.item()
    assert signal / flat[0, 1] == pytest.approx(amplitude**2, rel=0.05, abs=0)
    assert result.closure_error < 1e-10
    assert "the channels' errors" in result.warnings[0]


def test_errors_act_on_the_sky_but_not_on_noise_or_observed_files():
    files = {"name": "files", "maps": {"a": random_map(0), "b": random_map(1)}}
    config = small_config()
    config["components"] += [power_law("dust", 1e3), files, {"name": "galaxy", "simulate": "dust"}]
    config["channels"][1]["beam_fwhm_arcmin"] = config["ilc"]["beam_fwhm_arcmin"] = 500

    def seen(**changes):
        own = config | {"channels": [config["channels"][0], config["channels"][1] | changes]}
        return {y: one["T"].in_channels() for y, one in simulator_of(setup_of(own)).draw().items()}

    plain = seen()
    wrong = seen(errors={"gain": 1.1, "band_shift_ghz": 7, "beam_scale": 1.2})
    shifted = seen(frequency_ghz=227)
    beam = hp.gauss_beam(600 * ARCMIN, 12) / hp.gauss_beam(500 * ARCMIN, 12)
    for name in ("noise", "files"):
        np.testing.assert_array_equal(wrong[name], plain[name])
    for name in ("cmb", "dust", "galaxy"):
        assert relative_rms(wrong[name][0], plain[name][0]) < 1e-12
        assert relative_rms(wrong[name][1], 1.1 * filtered(shifted[name][1], beam)) < 1e-10


def test_the_leakage_holds_the_e_modes_beyond_lmax():
    """Against a map of the whole sky that its pixels hold."""
    nside, lmax, ell = 32, 40, np.arange(96)
    mask, spectrum = 1.0 * (heights(nside) > 0.2), 1e-12 * (ell > 1) * np.exp(-((ell / 50) ** 2))
    cmb = {"name": "cmb", "sed": "cmb", "simulate": "gaussian", "unit": "K"}
    config = one_channel(nside=nside, lmax=lmax, fields=["B"], mask=mask)
    factory = simulator_of(
        setup_of(config | {"components": [cmb | {"spectrum_ee": np.c_[ell, spectrum]}]})
    )
    rng, found = np.random.default_rng(0), []
    for number in range(30):
        fields = filtered(rng.normal(size=(2, 96**2)) * [[1], [0]], np.sqrt(spectrum))
        leak = masked_alm(
            Map(healpix.to_map(fields, nside), Healpix(nside)), Map(mask, Healpix(nside)), lmax
        )[1]
        found.append([np.sum(factory.draw(number)["cmb"]["B"].leakage ** 2), np.sum(leak**2)])
    print(f"leakage, model / whole sky: {np.divide(*np.mean(found, axis=0)):.2f}")
    assert np.divide(*np.mean(found, axis=0)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("channel", "top", "parts"),
    [
        ({"smoothed_fwhm_arcmin": 60}, {}, ["channels[0]", "smoothed_fwhm_arcmin", "beam"]),
        ({"errors": {"beam_scale": 1.1}}, {}, ["beam_scale", "without a beam"]),
        ({"errors": {"gian": 1.1}}, {}, ["errors.gian", "gain"]),
        ({"errors": {"band_shift_ghz": -90}}, {}, ["band_shift_ghz"]),
        ({"errors": {"gain": 1.1}}, {"components": [NOISE]}, ["errors act on", "remove errors"]),
        ({}, {"components": []}, ["components", "data"]),
        ({}, {"ilc": {"preserve": "cmb", "covariance_weight": "depth"}}, ["hits_map"]),
        ({}, {"ilc": {"preserve": "cmb", "covariance_weight": "analysis"}}, ["bandpowers.mask"]),
        ({}, {"bandpowers": {"flat": "dl", "edges": [0, 5]}}, ["flat: dl", "edges"]),
    ],
)
def test_keys_that_cannot_work_are_refused_by_name(channel, top, parts):
    config = small_config() | top
    config["channels"][0] |= channel
    assert_mentions(refusal(config), *parts)
