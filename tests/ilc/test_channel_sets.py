"""Channels with a footprint and a range of ℓ of their own."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap

import nilcps
from cases import ground
from cases.ground import FOOTPRINT, GROUND, INSIDE, LATITUDE, NSIDE, OUTSIDE, SPACE, config, solved
from support import assert_close, assert_mentions, refusal, relative_rms

SKY = ground.draw(0)
WHOLE = ground.observe(SKY, seed=1)
MAPS = ground.cut(WHOLE)
OWN = {"mask": FOOTPRINT, "lmin": 12}
NOCIB = {"variants": {"nocib": {"preserve": "tsz", "deproject": "cib"}}}


def weight_maps(weights, name, scale):
    return np.array([weights.weight_map(name, c, scale, NSIDE) for c in weights.channels])


def error(maps, region, name="tsz", fwhm=120):
    return (hp.alm2map(maps.alm(name), NSIDE) - ground.truth(SKY[name], fwhm))[region].std()


@pytest.fixture(scope="module")
def run():
    return solved(config(MAPS, OWN, ilc=NOCIB))


def test_the_constraints_hold_in_every_pixel_and_the_ground_serves_only_inside(run):
    ghz = [channel[0] for channel in (SPACE | GROUND).values()]
    tsz, cib = (nilcps.spectral_response(name, ghz) for name in ("tsz", "cib"))
    for scale in range(4):
        weights = weight_maps(run[1], "nocib", scale)
        assert_close(tsz @ weights, np.ones(len(LATITUDE)), 1e-10)
        assert np.abs(cib @ weights).max() < 1e-10
        of_ground = np.abs(weights[len(SPACE) :])
        if scale < 2:
            assert not of_ground.any()
        else:
            assert of_ground[:, OUTSIDE].max() < 2e-3 * of_ground[:, INSIDE].mean()


def test_a_channel_does_not_serve_in_its_taper(run):
    of_ground = np.abs(weight_maps(run[1], "tsz", 3)[len(SPACE) :])
    in_the_taper = np.abs(LATITUDE - ground.EDGE - 6) < 6
    assert of_ground[:, in_the_taper].max() < 0.01 * of_ground[:, INSIDE].mean()


def test_each_region_has_the_error_of_a_run_with_its_own_channels(run):
    everywhere = solved(config(WHOLE, {"lmin": 12}))[2]
    from_space = solved(config({name: WHOLE[name] for name in SPACE}))[2]
    assert error(run[2], INSIDE) == pytest.approx(error(everywhere, INSIDE), rel=0.05)
    assert error(run[2], OUTSIDE) == pytest.approx(error(from_space, OUTSIDE), rel=0.02)
    assert error(run[2], INSIDE) < 0.5 * error(from_space, INSIDE)


def test_the_signal_passes_on_both_sides_of_the_edge(run):
    signal = ground.cut(ground.observe({"tsz": SKY["tsz"]}))
    passed = hp.alm2map(run[1].apply(signal).alm("tsz"), NSIDE)
    assert relative_rms(passed, ground.truth(SKY["tsz"])) < 0.02


def test_the_bins_end_before_a_footprint_couples_the_signal_beyond_lmax(caplog):
    inner = np.clip((LATITUDE - 10) / 20, 0, 1)
    ilc, weights, _ = solved(config(MAPS, OWN, bandpowers={"mask": inner, "edges": [40, 56, 65]}))
    workspace = ilc.workspace()
    plain = nilcps.Workspace(inner, workspace.edges, lmax=ground.LMAX, beam=ground.beam(120))
    passed = weights.apply(ground.cut(ground.observe({"tsz": SKY["tsz"]})))
    expected = plain.bandpowers(ground.truth(SKY["tsz"]))
    np.testing.assert_allclose(workspace.bandpowers(passed)[-1], expected, 2e-3)
    assert f"ends at ℓ = {workspace.edges[-1] - 1}, and not at 64" in caplog.text


def test_what_lies_outside_a_channels_mask_does_not_matter(run):
    ivar = {"file": 1e12 * FOOTPRINT, "kind": "inverse_variance"}
    keys = OWN | {"noise_uk_arcmin": 0, "variance_map": ivar}
    other = solved(config(ground.cut(WHOLE, blank=1.0), keys, ilc=NOCIB))[2]
    assert_close(other.alm("tsz"), run[2].alm("tsz"), 1e-8)
    assert_mentions(refusal(config(MAPS), solved), "data.maps.g090", "NaN", "mask")
    smaller = {"mask": 1.0 * (ground.DECLINATION > -30)}
    assert_mentions(refusal(config(MAPS, smaller), solved), "NaN", "outside the mask")


def test_the_border_of_a_cut_image_is_an_edge_as_zeros_are(run):
    rows = slice(int(np.argmax(FOOTPRINT[:, 0])), None)
    maps = MAPS | {name: MAPS[name][rows] for name in GROUND}
    other = solved(config(maps, OWN | {"mask": FOOTPRINT[rows]}, ilc=NOCIB))[2]
    assert relative_rms(other.alm("tsz"), run[2].alm("tsz")) < 1e-6


def test_a_mask_that_ends_with_the_runs_takes_nothing_from_the_channel():
    mask = enmap.enmap(np.clip((ground.DECLINATION - ground.EDGE) / 20, 0, 1), FOOTPRINT.wcs)
    plain, with_footprint = (
        solved(config(MAPS, keys, mask=mask))[2] for keys in ({}, {"mask": mask})
    )
    assert_close(with_footprint.alm("tsz"), plain.alm("tsz"), 1e-8)


def test_a_channel_serves_only_the_scales_inside_its_range():
    weights = solved(config(WHOLE, {"lmin": 1, "lmax": 40}))[1]
    served = [weights.weight_map("cmb", "g090", scale, 4).any() for scale in range(4)]
    assert served == [False, True, False, False]


def test_a_channel_with_its_own_dipole_stays_out_of_the_scale_that_holds_it():
    for remove_dipole in (False, True):
        weights = solved(config(MAPS, {"mask": FOOTPRINT}, remove_dipole=remove_dipole))[1]
        assert weights.weight_map("cmb", "g090", 0, 4).any() != remove_dipole


def test_a_region_that_cannot_meet_the_constraints_is_named():
    raw = config(MAPS, OWN, ilc={"deproject": [[], [], ["cib"], ["cib", "cib_dbeta", "radio"]]})
    message = refusal(raw, nilcps.check)
    assert_mentions(
        message, "scale 3", "s100, s143 and s353", "4 constraints of cmb", "latitude -8"
    )
    assert nilcps.check(raw | {"mask": 1.0 * (ground.DECLINATION > 0)}) is not None
    for channel in raw["channels"][: len(SPACE)]:
        channel["lmax"] = 40
    raw["ilc"]["deproject"] = []
    assert_mentions(refusal(raw, nilcps.check), "scale 2", "no channel serves", "mask")


@pytest.mark.parametrize(
    ("keys", "changes", "parts"),
    [
        ({"lmin": 50}, {}, ["g090 serves no scale", "lmin"]),
        ({"lmin": 30, "lmax": 20}, {}, ["channels[3]", "lmin must be below"]),
        ({"apodise_deg": 2}, {}, ["apodise_deg", "without a mask"]),
        (OWN, {"ilc": {"domain": "harmonic", "bin_width": 10}}, ["harmonic", "mask"]),
        (OWN, {"ilc": {"domain": "pixel"}}, ["pixel ILC", "lmin"]),
        (OWN, {"foregrounds": {}}, ["mask", "GNILC"]),
        (
            OWN,
            {"components": ground.as_model(SKY), "coupling_matrices": True},
            ["coupling_matrices", "a channel's mask"],
        ),
        (OWN, {"weights": {"backend": "pyilc", "path": "."}}, ["channels.mask", "pyilc"]),
        ({}, {"ilc": {"mask": FOOTPRINT}}, ["ilc.mask", "at the top level", "under channels"]),
    ],
)
def test_a_bad_setting(keys, changes, parts):
    assert_mentions(refusal(config(WHOLE, keys, **changes), nilcps.check), *parts)


def test_a_mask_with_holes_and_a_small_patch_are_warned_of(caplog):
    holes = FOOTPRINT * (np.random.default_rng(0).random(FOOTPRINT.shape) > 2e-3)
    nilcps.check(config(MAPS, OWN | {"mask": holes}))
    assert any("Channel g090 serves only" in line and "inpaint" in line for line in caplog.messages)
    caplog.clear()
    patch = OWN | {"mask": {"cap_radius_deg": 35}, "apodise_deg": 3}
    nilcps.check(config(WHOLE, patch, ilc={"bias_tolerance": 0.01}))
    assert any("ILC bias there" in line for line in caplog.messages)


def test_a_wrong_unit_of_a_channel_with_a_footprint_is_seen(caplog):
    nilcps.check(config(MAPS, OWN))
    assert caplog.messages == []
    nilcps.check(config(MAPS | {"g090": 1e3 * MAPS["g090"]}, OWN))
    assert ["channel g090 is" in line and "unit" in line for line in caplog.messages] == [True]


@pytest.fixture(scope="module")
def wide_beams():
    """At lmax, the satellite's noise is some hundred times the ground's."""
    channels = {name: (ghz, 380, level) for name, (ghz, _, level) in SPACE.items()} | GROUND
    whole = ground.observe(SKY, 1, channels)
    ilc = {"beam_fwhm_arcmin": 60} | NOCIB
    maps, keys = ground.cut(whole), {"lmin": 12}
    runs = (solved(config(*case, channels, ilc=ilc)) for case in ((maps, OWN), (whole, keys)))
    return channels, *runs


def test_the_noise_beyond_a_footprint_does_not_ring_into_it(wide_beams):
    _, cut, everywhere = wide_beams
    assert error(cut[2], OUTSIDE, fwhm=60) > 10 * error(cut[2], INSIDE, fwhm=60)
    assert error(cut[2], INSIDE, fwhm=60) < 1.1 * error(everywhere[2], INSIDE, fwhm=60)


def test_a_deprojection_does_not_rest_on_channels_that_are_rolled_off(wide_beams):
    channels, (_, weights, _), _ = wide_beams
    of_space = np.abs(weights.weight_map("nocib", "s353", 3, NSIDE))
    assert np.sqrt(np.mean(of_space[INSIDE] ** 2)) < 2e-3 * of_space[OUTSIDE].mean()
    left = weights.apply(ground.cut(ground.observe({"cib": SKY["cib"]}, None, channels)))
    rms = [hp.alm2map(left.alm(name), NSIDE)[INSIDE].std() for name in ("nocib", "tsz")]
    assert rms[0] < 0.02 * rms[1]


def test_a_signals_input_spectrum_is_not_that_of_a_channel_with_a_footprint():
    maps = dict(reversed(MAPS.items()))
    inputs = nilcps.analyse(config(maps, OWN, components=ground.as_model(SKY))).table("inputs")
    signal = inputs.query("y == 'cmb' and channel == 's100'")["signal"]
    assert_close(signal, hp.alm2cl(SKY["cmb"]) * ground.beam(120) ** 2, 1e-6)


def test_the_terms_close_and_a_model_is_observed_as_the_data_are():
    # A file is masked in its own pixels, so these are the ground's.
    components = ground.as_model(SKY, lambda alm: curvedsky.alm2map(alm, 0 * FOOTPRINT))
    raw = config(MAPS, OWN, components=components, weights={"from_data": True})
    result = nilcps.analyse(raw)
    assert result.closure_error < 1e-11
    ilc, weights = nilcps.Ilc.from_config(raw), result.weights()
    model = {name: sky for name, sky in ilc.simulate().items() if name != "noise"}
    observed = weights.apply(ground.cut(ground.observe(SKY))).alm("tsz")
    assert relative_rms(ilc.fit(ilc.prepare()).apply(model).alm("tsz"), observed) < 1e-6
