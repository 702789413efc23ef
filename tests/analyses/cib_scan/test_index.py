"""The CIB's index, a map that deprojects it, and the choice of deprojection by a tracer."""

from functools import partial

import numpy as np
import pytest

import nilcps
from cases.tracers import with_a_model
from support import assert_close, assert_mentions, refusal, setup_of
from tracer_skies import TSZ, TracerSky, cib_response

pytestmark = pytest.mark.xdist_group("cib_scan")

SKY = TracerSky(1, 16, beta=1.8)
SCANNED = {"scanned": {"preserve": "tsz", "deproject": ["cib_scan"]}}


def scanning(sky=SKY, config=None):
    config = config or sky.config()
    config["ilc"]["variants"] = SCANNED
    return config | {"cross_maps": sky.tracers[:1], "cib_scan": {"tracer": "galaxies"}}


def scan_of(sky, maps=None, **keys):
    ilc = nilcps.Ilc.from_config(scanning(sky))
    return ilc, nilcps.scan_cib(ilc, sky.maps if maps is None else maps, sky.tracers[0], **keys)


def bright(sky):
    """Its index is known to about 0.02."""
    return sky.maps + 10 * sky["components"]["cib"][:, None]


@pytest.mark.parametrize("beta", [1.3, 1.8])
def test_the_index_is_found_within_its_error(beta):
    sky = TracerSky(1, 16, beta=beta)
    _, scan = scan_of(sky, bright(sky) + 1e-4 * np.outer(TSZ, sky["galaxies"])[:, None])
    assert abs(scan["beta"] - beta) < 3 * scan["error"] < 0.1
    assert (abs(scan["cib_scan"].beta - beta) < 3.5 * scan["cib_scan"].error).all()
    assert np.ptp(scan["index"]) == 0


def test_each_scale_deprojects_its_own_index_where_the_bins_differ():
    sky = TracerSky(1, 32, beta=1.2, beta_slope=0.8)
    ilc, scan = scan_of(sky, bright(sky))
    np.testing.assert_allclose(
        scan["index"][[10, 32, 50]], 1.2 + 0.8 * np.array([10, 32, 50]) / 64, atol=0.06
    )
    weights = ilc.fit(bright(sky), cib_index=scan["index"])
    for scale, window in enumerate(weights.filters()):
        beta = np.average(scan["index"], weights=window**2 * (2 * np.arange(65) + 1))
        means = np.array([weights.weight_map("scanned", at, scale, 8).mean() for at in range(5)])
        assert abs(means @ cib_response(beta)) < 1e-4 * np.abs(means) @ cib_response(beta)
    assert_mentions(refusal(sky.maps, ilc.fit), "cib_index", "scan_cib")


def test_radio_sources_that_follow_the_tracer_are_warned_of_and_can_be_marginalised(caplog):
    radio = nilcps.spectral_response("radio", [100, 143, 217, 353, 545])
    maps = bright(SKY) + 2 * np.outer(radio, SKY["components"]["cib"][3])[:, None]
    _, plain = scan_of(SKY, maps)
    assert_mentions(caplog.messages[-1], "do not fit", "radio")
    _, careful = scan_of(SKY, maps, marginalise="radio")
    assert abs(careful["beta"] - 1.8) < 3 * careful["error"] < abs(plain["beta"] - 1.8)


@pytest.mark.parametrize(
    ("keys", "amplitude", "words"),
    [({"beta": [1.0, 1.4]}, 10, "an end of the range"), ({}, -1, "too little of the CIB")],
)
def test_an_index_that_is_not_found_is_warned_of(caplog, keys, amplitude, words):
    scan_of(SKY, SKY.maps + amplitude * SKY["components"]["cib"][:, None], **keys)
    assert words in caplog.text


@pytest.fixture(scope="module")
def result():
    sky = TracerSky(1, 16, beta=1.9)
    sky["components"]["cib"] *= 10
    config = scanning(sky, with_a_model(sky))
    config["stacks"] = [{"name": "peaks", "catalogue": sky["clusters"], "radii_arcmin": [300, 500]}]
    config["responses"].append({"name": "wrong", "sed": "cib"})
    return nilcps.analyse(config | {"compare_deprojections": [["wrong"], ["cib_scan"]]})


def test_a_run_deprojects_what_it_found(result):
    table = result.table("cib_scan")
    assert list(table) == ["sky", "ell_min", "ell_max", "beta", "error"]
    assert_close(*(rows.beta for _, rows in table.groupby("sky")), 1e-6)
    budget = result.table("cross_budget").query("p == 'scanned'").groupby("y").power.sum()
    assert abs(budget["cib"]) < 0.25 * budget["tsz"]


def test_the_error_of_the_index_enters_those_of_the_maps_that_deproject_it():
    config = scanning() | {"cross_maps": SKY.tracers[:2]}
    config["stacks"] = [{"name": "peaks", "catalogue": SKY["clusters"], "radii_arcmin": 300}]
    result = nilcps.analyse(config)
    ilc, scan = scan_of(SKY)
    maps, shifted = (
        ilc.fit(SKY.maps, cib_index=scan["beta"] + n * scan["error"]).apply(SKY.maps)
        for n in (0, 1)
    )
    for key, column, measure in (
        ("cross_bandpowers", "power", partial(nilcps.cross_correlate, tracers=SKY.tracers[:2])),
        ("stacks", "value", partial(nilcps.stack, catalogue=SKY["clusters"], radii_arcmin=300)),
    ):
        plain, moved = measure(ilc, maps)[key], measure(ilc, shifted)[key]
        expected = np.hypot(plain.error, moved[column] - plain[column])
        assert (expected / plain.error).max() > 1.001
        np.testing.assert_allclose(result.table(key).error, expected, rtol=1e-5)
        assert_close(measure(ilc, maps, shifted=shifted)[key].error, expected)


def test_the_tracer_and_the_stack_judge_the_deprojections_of_both_skies(result):
    table = result.table("deprojection_choice")
    assert set(table.p) == {"tsz"}
    best = table[table.best]
    assert best.measures.tolist() == ["cross galaxies", "stack peaks"] * 2
    assert set(best.query("measures == 'cross galaxies'").deproject) == {"cib_scan"}
    model, data = table.query("measures == 'cross galaxies' and deproject == 'wrong'").bias
    assert 0.5 * model < data < 1.5 * model


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cib_scan": {"tracer": "galaxy"}}, ["Did you mean galaxies?"]),
        ({"cib_scan": None}, ["no component or response is called cib_scan"]),
        ({"cib_scan": {"tracer": "galaxies", "beta": [2, 1]}}, ["Make it rise"]),
        (
            {"cib_scan": {"tracer": "galaxies", "marginalise": ["cmb", "radio", "mu"]}},
            ["needs 6 channels"],
        ),
        ({"ilc": {"preserve": ["cib_scan"]}}, ["only an ILC can deproject"]),
    ],
)
def test_keys_that_do_not_fit_are_refused(changes, words):
    assert_mentions(refusal(scanning() | changes, setup_of), *words)
