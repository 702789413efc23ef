"""Missing pixels, units and frames, as surveys' files have them."""

import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.sky_from_files import SKY, STRIP, with_cmb
from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from nilcps._setup.masks import mask_of
from nilcps._workflow.planning import make_plan
from support import (
    assert_mentions,
    largest_error,
    refusal,
    setup_of,
    shared,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize(
    ("value", "cards"),
    [
        (hp.UNSEEN / 2, []),
        (-hp.UNSEEN, []),
        (1e-6 * hp.UNSEEN, []),
        (-32768, [("BAD_DATA", -32768.0)]),
    ],
)
def test_missing_pixels_of_every_kind_are_found(value, cards):
    write_map("m.fits", np.r_[value, SKY[1:]], "K", extra_header=cards)
    assert_mentions(refusal(with_cmb({"map": "m.fits"})), "m.fits has 1 UNSEEN")


@pytest.mark.parametrize(
    ("options", "keys", "parts"),
    [
        ({"unit": "Kcmb^2"}, {"unit": "K_CMB"}, ["'Kcmb^2'", "override_unit"]),
        ({"unit": "counts"}, {"sed": "tsz"}, ["'counts'"]),
        ({"unit": "MK"}, {}, ["'MK'"]),
        ({"unit": "K", "column_names": ["Q_STOKES"]}, {}, ["no column I", "Q_STOKES"]),
        ({"unit": "K", "column_names": ["HITS"]}, {"column": "Q"}, ["no column Q"]),
        (
            {"unit": "K", "coord": "G", "extra_header": [("SKYCOORD", "ECLIPTIC")]},
            {},
            ["two frames"],
        ),
    ],
)
def test_a_header_that_cannot_be_trusted_is_quoted(options, keys, parts):
    assert_mentions(
        refusal(with_cmb({"map": write_map("m.fits", SKY, **options)} | keys)), "m.fits", *parts
    )


def test_a_letter_that_the_names_rule_out_is_refused():
    write_map("m.fits", [SKY] * 3, "K", column_names=["I_STOKES", "HITS", "II_COV"])
    assert "no column Q" in refusal(with_cmb({"map": "m.fits", "column": "Q"}))


@pytest.mark.parametrize("card", [("SKYCOORD", "Equatorial"), ("COORDTYP", "C"), ("COORD", "ICRS")])
def test_the_frame_is_read_from_any_card_and_can_be_settled(card):
    mask = {"file": write_map("mask.fits", STRIP, extra_header=[card])}
    config = with_cmb({"map": write_map("m.fits", SKY, "K", coord="G")}, mask=mask)
    assert_mentions(refusal(config), "mask.fits is equatorial", "m.fits is Galactic")
    mask["frame"] = "galactic"
    assert make_plan(validate(config)).setup.metadata.frame == "galactic"


def test_a_mask_just_outside_its_range_is_clipped():
    setup = setup_of(small_config(mask=write_map("m.fits", 1.003 * STRIP - 0.001)))
    np.testing.assert_array_equal(mask_of(setup.instruments["T"]).values, STRIP)
    assert "runs from 0 to 2" in refusal(small_config(mask=write_map("m.fits", 2 * STRIP)))


REFUSED = {
    "halved_unseen": "a.fits has 3 UNSEEN",
    "bad_data_card": "flagged.fits has 10 UNSEEN",
    "variance_column": "'Kcmb^2'",
    "frame_in_another_card": "mask.fits is equatorial",
    "no_ordering": "no ORDERING card",
    "projected_image": "is an image in the projection GLON-MOL",
    "dl_without_kind": "kind: dl",
}


def test_the_cases_from_bug_reports(workdir, monkeypatch):
    subprocess.run([sys.executable, shared("inputs/write_cases.py"), "cases"], check=True)
    cases = sorted(Path("cases").absolute().iterdir())
    assert len(cases) == 20
    for case in cases:
        monkeypatch.chdir(case)
        if case.name in REFUSED:
            message = refusal(read_yaml(case / "config.yaml"))
            assert REFUSED[case.name] in message
            assert "truncated" not in message
            continue
        result = nilcps.analyse("config.yaml")
        assert result.closure_error < 1e-9
        assert bool(result.warnings) == (case.name == "one_of_many_masks"), case.name
        if (case / "clean.yaml").is_file():
            assert largest_error(result.terms, nilcps.analyse("clean.yaml").terms) < 1e-9, case.name
