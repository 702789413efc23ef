"""Tracers as they are published, and what a run says of those that do not fit."""

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from pixell import curvedsky, enmap

import nilcps
from cases.tracers import SKY, maps_of, solved, true_y, with_a_model
from nilcps._warnings import collected
from support import assert_close, assert_mentions, refusal, setup_of, small_config, write_map

pytestmark = [pytest.mark.usefixtures("workdir"), pytest.mark.xdist_group("cross")]

ALM, ELL = 1e5 * SKY["y"], hp.Alm.getlm(32)[0]
PIXELS, MASK = hp.alm2map(ALM, 32), hp.ud_grade(SKY.masks["shear"], 32)
SHEAR = np.array(hp.alm2map_spin([ALM, 0 * ALM], 32, 2, 32))


def table_of(keys):
    table = nilcps.cross_correlate(solved()[0], maps_of(true_y()), keys)["cross_bandpowers"]
    return table.query("p == 'tsz'")


def alm_file(alm):
    hp.write_alm("klm.fits", alm, overwrite=True)
    return "klm.fits"


def in_car(declinations):
    image = curvedsky.alm2map(
        ALM, enmap.zeros(*enmap.band_geometry(np.radians(declinations), res=np.pi / 180))
    )
    enmap.write_map("car.fits", image)
    return "car.fits"


def galactic(alm):
    return hp.Rotator(coord="CG").rotate_alm(alm)


FORMS = {
    "a_lm with a NaN monopole and dipole": lambda: {
        "map": alm_file(np.where(ELL < 2, np.nan, ALM))
    },
    "Galactic a_lm": lambda: {"map": alm_file(galactic(ALM)), "frame": "galactic"},
    "a Galactic map": lambda: {
        "map": write_map("g.fits", hp.alm2map(galactic(ALM), 64), coord="G")
    },
    "UNSEEN where masked": lambda: {
        "map": write_map("m.fits", np.where(MASK > 0, PIXELS, hp.UNSEEN))
    },
    "a cut-sky file": lambda: {
        "map": write_map("m.fits", np.where(MASK > 0, PIXELS, hp.UNSEEN), partial=True)
    },
    "a band in CAR": lambda: {"map": in_car([-89, 50])},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_scalar_gives_the_bandpowers_of_the_plain_map(form):
    plain = table_of({"map": PIXELS, "mask": MASK})
    assert_close(table_of(FORMS[form]() | {"mask": MASK}).power, plain.power, 0.01)


def test_missing_pixels_are_a_mask():
    seen = 1.0 * (MASK > 0.5)
    masked = table_of({"map": PIXELS, "mask": seen})
    assert_close(table_of({"map": np.where(seen, PIXELS, np.nan)}).power, masked.power, 1e-10)


@pytest.mark.parametrize(
    "names", [["GAMMA1", "GAMMA2"], ["a", "b"], ["Q", "U"], ["kappa", "e1", "e2"]]
)
def test_shear_is_found_by_its_columns_and_signs_turn_it(names):
    rows = [PIXELS, -SHEAR[0], SHEAR[1]][-len(names) :]
    keys = {"map": write_map("shear.fits", rows, column_names=names), "spin": 2, "signs": [-1, 1]}
    assert_close(table_of(keys).power, table_of({"map": PIXELS}).power, 1e-3)


def test_bins_outside_the_range_of_a_tracer_are_left_out():
    whole = table_of({"map": PIXELS})
    assert whole.ell_min.tolist() == [4, 10, 16]
    assert_close(table_of({"map": PIXELS, "lmin": 5, "lmax": 20}).power, whole.power[1:2])
    short = hp.resize_alm(ALM, 32, 32, 20, 20)
    assert table_of({"map": alm_file(short)}).ell_min.tolist() == [4, 10]
    assert table_of({"map": alm_file(np.where(ELL < 8, np.nan, ALM))}).ell_min.tolist() == [10, 16]


def warnings_of(config):
    with collected() as warnings:
        setup_of(config)
    return " ".join(warnings.lines())


NORTH = SKY["clusters"].query("DEC > 0")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"map": PIXELS * (MASK > 0)}, ["constant on", "Give its mask"]),
        ({"catalogue": NORTH}, ["the whole sky", "rescales"]),
        ({"catalogue": SKY["clusters"].query("RA > 90")}, ["no object on"]),
        ({"map": PIXELS, "mask": {"cap_radius_deg": 9, "cap_centre_deg": [0, 0]}}, ["joined"]),
    ],
)
def test_a_tracer_that_covers_less_than_it_seems_is_warned_of(keys, words):
    assert_mentions(warnings_of(SKY.config() | {"cross_maps": [{"name": "t"} | keys]}), *words)


def test_sound_tracers_give_no_warning():
    north = {"name": "north", "catalogue": NORTH, "mask": {"cap_radius_deg": 90}}
    assert "cross_maps" not in warnings_of(SKY.config() | {"cross_maps": [*SKY.tracers, north]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"map": PIXELS, "catalogue": NORTH}, ["only one of"]),
        ({"map": PIXELS, "select": {"z": 1}}, ["select does not go with a map"]),
        ({"catalogue": NORTH, "beam_fwhm_arcmin": 5}, ["does not go with a catalogue"]),
        ({"catalogue": NORTH, "spin": 2}, ["needs a map"]),
        ({"map": PIXELS, "spin": 2}, ["needs two"]),
        ({"map": PIXELS, "lmin": 20}, ["fills no bin"]),
        ({"map": PIXELS, "mask": {"cap_radius_deg": 10}}, ["no sky in common"]),
        ({"map": PIXELS, "model": {"map": PIXELS}}, ["both data and components"]),
        ({"simulate": "galaxies"}, ["the data has no component"]),
        ({}, ["names a component"]),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    assert_mentions(
        refusal(SKY.config() | {"cross_maps": [{"name": "t"} | keys]}, setup_of), *words
    )


def test_a_hole_amid_the_multipoles_is_refused():
    keys = {"map": alm_file(np.where(ELL == 12, np.nan, ALM))}
    assert_mentions(refusal(keys, table_of), "klm.fits", "not finite")


def test_n_of_z_is_chosen_among_dess_columns():
    z = np.linspace(0, 1, 5)
    Table({"Z_LOW": z, "Z_MID": z + 0.1, "Z_HIGH": z + 0.2, "BIN1": z, "BIN2": z**2}).write(
        "nz.fits"
    )
    config = SKY.config() | {
        "cross_maps": [{"name": "t", "map": PIXELS, "redshift_file": "nz.fits"}]
    }
    assert_mentions(refusal(config, setup_of), "BIN1", "BIN2", "redshift_column")


def test_a_file_is_not_crossed_with_a_simulation_in_silence():
    entries = {
        "cross_maps": [{"name": "real", "map": PIXELS}],
        "stacks": [{"name": "listed", "catalogue": NORTH, "radii_arcmin": 900}],
    }
    words = warnings_of(small_config(frame="equatorial", **entries))
    assert_mentions(words, "real is read from a file", "listed is read from a file", "unrelated")


def test_the_models_form_has_the_datas_footprint_and_another_skys_file_is_warned_of():
    cut = np.where(MASK > 0.5, PIXELS, np.nan)
    entries = [
        {"name": "both", "map": cut, "model": {"map": 2 * PIXELS}},
        {"name": "other", "map": hp.alm2map(galactic(ALM), 32)},
    ]
    result = nilcps.analyse(with_a_model() | {"cross_maps": entries})
    model, data = (
        rows.power
        for _, rows in result.table("cross_bandpowers")
        .query("map == 'both'")
        .groupby("sky", sort=False)
    )
    assert_close(model, 2 * data, 1e-6)
    assert ["other" in line for line in result.warnings if "no correlation" in line] == [True]


def test_without_a_model_the_table_of_pseudo_spectra_is_the_datas():
    result = nilcps.analyse(SKY.config() | {"cross_maps": [{"name": "t", "map": PIXELS}]})
    expected = hp.alm2cl(hp.map2alm(result.ilc_map("tsz"), 32, iter=10), ALM)
    assert_close(result.table("cross").query("p == 'tsz' and y == 'data'").direct, expected, 1e-5)
