"""Transfer functions and Fourier filters."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap

import nilcps
from cases import ground
from cases.ground import ELL, FOOTPRINT, GROUND, LMAX, NSIDE, config, solved
from nilcps._files.transfer_functions import read_transfer
from support import assert_close, assert_mentions, refusal, relative_rms

SKY = ground.draw(0)
MAPS = ground.observe(SKY, seed=1)
TRANSFER = 0.8 * ELL**2 / (ELL**2 + 10.0**2)
FILTER = {"kx": 6, "ky": 4}
REFILLED = FILTER | {"refill_from": "s143"}
BINS = {"edges": [10, 22, 36, 50, 62]}


def through(maps, window):
    """Of the ground's."""
    alms = {name: curvedsky.map2alm(maps[name], lmax=LMAX) for name in GROUND}
    return maps | {n: curvedsky.alm2map(hp.almxfl(alms[n], window), 0 * maps[n]) for n in alms}


def test_a_transfer_function_is_undone_as_it_stands():
    keys = {"transfer_file": np.c_[ELL, TRANSFER]}
    _, weights, maps = solved(config(through(MAPS, TRANSFER), keys))
    # The two largest scales need multipoles of which the ground has next to nothing.
    expected = solved(config(MAPS, {"lmin": 12}))[2]
    assert_close(maps.alm("tsz"), expected.alm("tsz"), 1e-7)
    assert_close(weights.beam(), ground.beam(120))


def test_what_every_channel_lost_goes_into_the_beam_and_the_windows():
    maps, signal = (
        through({name: sky[name] for name in GROUND}, TRANSFER)
        for sky in (MAPS, ground.observe({"cmb": SKY["cmb"]}))
    )
    raw = config(maps, {"transfer_file": np.c_[ELL, TRANSFER]}, ilc={"preserve": "cmb"})
    ilc, weights, _ = solved(raw | {"bandpowers": {"edges": [2, 6, 20]}})
    assert_close(weights.beam(), ground.beam(120) * np.minimum(TRANSFER / 0.1, 1))
    expected = ilc.workspace().expected(hp.alm2cl(SKY["cmb"]))
    np.testing.assert_allclose(ilc.workspace().bandpowers(weights.apply(signal)), expected, 1e-6)


def test_a_simulation_passes_the_transfer_function_and_its_noise_does_not():
    raw = config(MAPS, {"transfer_file": np.c_[ELL, TRANSFER]}, components=ground.as_model(SKY))
    ilcs = [
        nilcps.Ilc.from_config(each) for each in (raw, config(MAPS, components=raw["components"]))
    ]
    (cmb, noise), (plain_cmb, plain_noise) = (
        [
            hp.map2alm(ilc.channel_maps({y: ilc.simulate()[y]})[-1], LMAX, iter=9)
            for y in ("cmb", "noise")
        ]
        for ilc in ilcs
    )
    assert relative_rms(cmb, hp.almxfl(plain_cmb, TRANSFER)) < 1e-5
    assert relative_rms(noise, hp.almxfl(plain_noise, ELL > 0)) < 1e-5


def test_a_table_of_bins_is_read_and_a_bad_one_refused(tmp_path):
    path = tmp_path / "tf.txt"
    np.savetxt(path, [[10, 0.5, 0.1], [20, 0.9, 0.1], [30, 1, 0.1]], header="ell tf error")
    np.testing.assert_allclose(
        read_transfer(path, 50, False, None).up_to(50)[[9, 15, 50]], [0, 0.7, 1]
    )
    np.savetxt(path, np.c_[ELL, TRANSFER, 1 + 0 * ELL], header="ell T E")
    assert read_transfer(path, LMAX, True, None).values.min() == 1
    for table, parts in (
        (np.c_[ELL, 100 * TRANSFER], ["runs from 0 to 78", "factor"]),
        (np.c_[ELL, TRANSFER][:30], ["ends at ℓ = 29"]),
        (np.c_[ELL, TRANSFER, TRANSFER], ["transfer_column"]),
    ):
        assert_mentions(refusal(config(MAPS, {"transfer_file": table}), nilcps.check), *parts)
    as_a_beam = {"beam_fwhm_arcmin": None, "beam_file": np.c_[ELL, TRANSFER + 0.01]}
    assert_mentions(refusal(config(MAPS, as_a_beam), nilcps.check), "transfer_file")


def prepared(maps, keys, channel="g150", **changes):
    """A channel's a_ℓm at its own beam."""
    ilc = nilcps.Ilc.from_config(config(maps, keys, **changes))
    pixels = ilc.channel_maps(ilc.prepare(check=False))[list(maps).index(channel)]
    return hp.map2alm(pixels, LMAX, iter=9)


def test_the_filter_drops_two_strips_of_pixells_fourier_plane():
    image = MAPS["g150"]
    ly, lx = (np.abs(np.fft.fftfreq(n) * 360 / 1.25) for n in image.shape)
    filtered = enmap.ifft(enmap.fft(image) * np.outer(ly > 3.9, lx > 5.9)).real
    expected = curvedsky.map2alm(filtered, lmax=LMAX)
    assert relative_rms(expected, curvedsky.map2alm(image, lmax=LMAX)) > 0.5
    assert relative_rms(prepared(MAPS, {"fourier_filter": FILTER}), expected) < 1e-5


def test_stripes_leave_nothing_even_on_a_patch():
    longitude = np.degrees(enmap.posmap(*ground.GEOMETRY)[1])
    keys = {"fourier_filter": REFILLED, "mask": FOOTPRINT * (np.abs(longitude) < 100), "lmin": 12}
    stripes = 1e-2 * np.random.default_rng(0).normal(size=(len(FOOTPRINT), 1))
    striped = MAPS | {name: MAPS[name] + stripes for name in GROUND}
    assert relative_rms(prepared(striped, keys), prepared(MAPS, keys)) < 1e-9


def test_stripes_and_sources_leave_nothing_in_inpainted_holes():
    rng = np.random.default_rng(0)
    sources = 1.0 * (rng.random(FOOTPRINT.shape) < 0.01) + 0 * FOOTPRINT
    stripes = 1e-2 * rng.normal(size=(len(FOOTPRINT), 1))
    striped = MAPS | {name: MAPS[name] + stripes + 0.1 * sources for name in GROUND}
    keys = {"fourier_filter": REFILLED}
    filled = (prepared(maps, keys, inpaint=1 - sources) for maps in (striped, MAPS))
    assert relative_rms(*filled) < 1e-9


@pytest.mark.parametrize("mask", [None, FOOTPRINT])
def test_a_refill_restores_the_cmb_and_brings_the_rest_at_its_own_frequency(mask):
    def both(name):
        maps, refill = ground.observe({name: SKY[name]}), REFILLED | {"refill_lmax": 1000}
        keys = {"mask": mask, "lmin": 12}
        return [
            prepared(maps, keys | {"fourier_filter": f}, "g090") for f in (None, FILTER, refill)
        ]

    whole, _, refilled = both("cmb")
    assert relative_rms(refilled, whole) < 1e-5
    whole, filtered, refilled = both("cib")
    at_143, at_95 = nilcps.spectral_response("cib", [143, 95])
    assert relative_rms(refilled - filtered, at_143 / at_95 * (whole - filtered)) < 1e-5


@pytest.mark.parametrize("fourier_filter", [FILTER, REFILLED | {"refill_lmax": 35}], ids=str)
def test_the_windows_hold_what_the_weights_lose(fourier_filter):
    """The ground has all the weight in some bins and not in others."""
    keys = {"fourier_filter": fourier_filter, "lmin": 12}
    mask = {"mask": {"cap_radius_deg": 110}, "apodise_deg": 20}
    ilc, weights, _ = solved(config(MAPS, keys, bandpowers=BINS | mask, ilc={"preserve": "tsz"}))
    plain = solved(config(MAPS, {"lmin": 12}, bandpowers=BINS | mask, ilc={"preserve": "tsz"}))
    signals = [ground.observe({"tsz": ground.draw(seed)["tsz"]}) for seed in range(12)]

    def mean_power(workspace, weights):
        return np.mean([workspace.bandpowers(weights.apply(sky))[0] for sky in signals], axis=0)

    truth = mean_power(plain[0].workspace(), plain[1])
    np.testing.assert_allclose(mean_power(ilc.workspace(), weights), truth, rtol=0.04)
    unaware = plain[0].workspace()
    unaware.prepared_as = ""
    assert (mean_power(unaware, weights) / truth).min() < 0.87


def test_the_errors_count_the_modes_that_are_lost():
    maps = {name: MAPS[name] for name in GROUND}
    sky = {"ilc": {"preserve": "cmb", "lmin": 10}, "bandpowers": {"edges": [10, 25, 35, 50]}}
    sky["needlets"] = {"type": "cosine", "peaks": [0, 36, LMAX + 1]}
    relative = []
    for keys in ({}, {"fourier_filter": {"kx": 15}}):
        ilc, _, cleaned = solved(config(maps, keys, **sky))
        measured = ilc.workspace().measure(cleaned)["auto"]
        relative.append((measured.error / measured.power)[0, 1:])
    ell, m = hp.Alm.getlm(LMAX)
    kept = [np.mean(m[(low <= ell) & (ell < high)] >= 15) for low, high in ((25, 35), (35, 50))]
    np.testing.assert_allclose(relative[1] / relative[0], np.power(kept, -0.5), rtol=0.06)


def test_the_budget_shows_what_the_refill_brings_from_its_frequency():
    def budget(source):
        keys = {"fourier_filter": FILTER | {"refill_from": "s143", "refill_lmax": 1000}, "lmin": 12}
        raw = config(MAPS, keys, components=ground.as_model(SKY), bandpowers=BINS)
        raw["components"][2]["sed"] = [1, source, 9, 1, 1]
        return nilcps.analyse(raw).bandpower_budget().query("p == 'cmb'")

    assert "cib" not in budget(1).query("part == 'refill'").component.tolist()
    rows = budget(3)
    assert rows.query("part == 'refill' and component == 'cib'").power.abs().max() > 0
    parts = rows.query("part != 'total'").groupby("ell_min").power.sum()
    np.testing.assert_allclose(parts, rows.query("part == 'total'").power)


def test_a_simulation_without_files_is_filtered_in_car():
    raw = config(MAPS, {"fourier_filter": FILTER}, components=ground.as_model(SKY)[:1], data=None)
    raw["components"].append({"name": "noise", "simulate": "noise"})
    ilc = nilcps.Ilc.from_config(raw)
    alm = hp.map2alm(ilc.channel_maps({"cmb": ilc.simulate()["cmb"]})[-1], LMAX, iter=9)
    m = hp.Alm.getlm(LMAX)[1]
    assert np.abs(alm[m < 6]).max() < 1e-5 * np.abs(alm[m == 6]).max()


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        ({"fourier_filter": {}}, ["drops no mode"]),
        ({"fourier_filter": FILTER | {"refill_from": "s14"}}, ["refill_from of g090", "s143?"]),
        ({"fourier_filter": FILTER | {"refill_from": "g150"}}, ["g150 has a filter"]),
    ],
)
def test_a_bad_filter(keys, parts):
    assert_mentions(refusal(config(MAPS, keys), nilcps.check), *parts)


def test_a_filter_needs_car_and_modes_in_every_bin():
    in_healpix = MAPS | {"g090": np.random.default_rng(0).normal(size=12 * NSIDE**2)}
    message = refusal(config(in_healpix, {"fourier_filter": FILTER}), nilcps.check)
    assert_mentions(message, "fourier_filter", "g090", "CAR")
    raw = config({name: MAPS[name] for name in GROUND}, {"fourier_filter": {"kx": 20}})
    assert nilcps.analyse(raw | {"bandpowers": {"bin_width": 10}}).bandpowers().ell_min.min() == 20
    message = refusal(raw | {"bandpowers": {"edges": [2, 12, 40]}}, nilcps.analyse)
    assert_mentions(message, "bandpowers.edges", "ℓ = 2", "refill_from")
