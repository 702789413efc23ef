"""A bad map or table is refused with a message that names it."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from cases.spoiled_configs import SKY, changed, with_pixel
from support import assert_mentions, refusal, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")


def truncated(name, size):
    path = Path(write_map(name, SKY, "K"))
    path.write_bytes(path.read_bytes()[:size])
    return name


def image():
    fits.PrimaryHDU(np.ones((4, 4))).writeto("m.fits")
    return "m.fits"


def catalogue():
    fits.BinTableHDU.from_columns([fits.Column("RA", "D", array=np.ones(768))]).writeto("m.fits")
    return "m.fits"


def text():
    Path("m.fits").write_text("<html>404</html>")
    return "m.fits"


def short_alm():
    hp.write_alm("m.fits", hp.map2alm(SKY, lmax=8))
    return "m.fits"


@pytest.mark.parametrize(
    ("make", "keys", "parts"),
    [
        (lambda: "m.fits", {}, ["does not exist"]),
        (lambda: truncated("m.fits", 8000), {}, ["truncated"]),
        (lambda: truncated("m.fits", 3500), {}, ["truncated"]),
        (lambda: truncated("m.fits", 0), {}, ["truncated"]),
        (lambda: truncated("m.fits.gz", 3000), {}, ["truncated"]),
        (text, {}, ["not a FITS file"]),
        (image, {}, ["is an image", "not a HEALPix file"]),
        (catalogue, {}, ["not a HEALPix file", "ORDERING"]),
        (short_alm, {"unit": "K"}, ["ends at ℓ = 8", "Lower lmax"]),
        (lambda: write_map("m.fits", SKY), {}, ["no unit", "Add unit"]),
        (lambda: write_map("m.fits", SKY, "mK"), {"unit": "uK"}, ["mK", "unit: uK"]),
        (lambda: write_map("m.fits", SKY, "K_RJ"), {"unit": "K_CMB"}, ["K_RJ", "unit: K_CMB"]),
        (lambda: write_map("m.fits", SKY), {"unit": "furlong"}, ["furlong", "MJy/sr"]),
        (lambda: write_map("m.fits", SKY, "MJy/sr"), {}, ["needs a frequency"]),
        (lambda: write_map("m.fits", SKY, "K"), {"sed": "tsz"}, ["Compton-y"]),
        (lambda: write_map("m.fits", SKY, "K"), {"column": 2}, ["no column 2"]),
        (lambda: write_map("m.fits", np.ones(192), "K"), {}, ["nside 4", "lmax ≤ 11"]),
        (lambda: with_pixel(np.nan), {}, ["1 UNSEEN or NaN", "mask"]),
        (lambda: with_pixel(hp.UNSEEN, dtype=np.float32), {}, ["1 UNSEEN or NaN"]),
        (lambda: with_pixel(hp.UNSEEN, partial=True), {}, ["1 UNSEEN or NaN"]),
    ],
)
def test_a_bad_map(make, keys, parts):
    config = small_config()
    config["components"].append({"name": "mine", "sed": "cmb", "map": make()} | keys)
    assert_mentions(refusal(config), "m.fits", *parts)


def test_missing_pixels_must_be_inside_the_mask():
    config = small_config(mask=write_map("mask.fits", np.arange(768) != 5))
    config["components"].append({"name": "mine", "sed": "cmb", "map": with_pixel(np.nan)})
    assert_mentions(refusal(config), "m.fits", "outside the mask")


def test_maps_in_different_frames():
    config = small_config(mask=write_map("mask.fits", np.ones(768), coord="G"))
    config["cross_maps"] = [{"name": "t", "map": write_map("t.fits", SKY, coord="C")}]
    assert_mentions(refusal(config), "mask.fits is Galactic", "t.fits is equatorial", "Rotate")


@pytest.mark.parametrize(
    ("path", "table", "parts"),
    [
        ("channels.0.beam_file", np.c_[np.arange(9), np.ones(9)], ["ends at ℓ = 8"]),
        ("channels.0.beam_file", np.c_[np.arange(20), np.arange(20) ** 2], ["low multipoles"]),
        ("channels.0.bandpass_file", [[8e10, 0], [9e10, 1], [1e11, 0]], ["in GHz"]),
        ("components.0.spectrum", np.c_[np.arange(20), -np.ones(20)], ["negative power"]),
        ("needlets", np.full((13, 2), 0.5), ["must sum to 1", "0.5"]),
    ],
)
def test_a_bad_table(path, table, parts):
    np.savetxt("table.txt", table)
    value = {"type": "file", "file": "table.txt"} if path == "needlets" else "table.txt"
    assert_mentions(refusal(changed(path, value)), "table.txt", *parts)
