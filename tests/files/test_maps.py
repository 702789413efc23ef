"""A map in any usual format reads as the clean one."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from support import make_components, random_map, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")

SKY, OTHER = random_map(0), random_map(1)

GHZ = 90 * u.GHz

PER_MEGAJANSKY = (1 * u.MJy / u.sr).to_value(u.K, u.thermodynamic_temperature(GHZ, 2.726 * u.K))

PER_KELVIN_RJ = PER_MEGAJANSKY * (1 * u.K).to_value(u.MJy / u.sr, u.brightness_temperature(GHZ))


def read_as_channel(path, **keys):
    config = small_config()
    config["channels"] = config["channels"][:1]
    config["components"] = [{"name": "data", "maps": {"a": path}} | keys]
    return make_components(config)["data"].alm[0]


def explicit_pixels(nest):
    order = np.random.default_rng(2).permutation(len(SKY))
    values = hp.reorder(SKY, r2n=True) if nest else SKY
    table = fits.BinTableHDU.from_columns(
        [fits.Column("PIXEL", "J", array=order), fits.Column("T", "D", "K", array=values[order])]
    )
    table.header.update(ORDERING="NESTED" if nest else "RING", NSIDE=8, INDXSCHM="EXPLICIT")
    table.writeto("m.fits")
    return "m.fits", {}


def websky_alm():
    low = hp.resize_alm(hp.map2alm(1e6 * SKY, lmax=12, iter=30), 12, 12, 40, 40)
    high = hp.almxfl(np.ones_like(low), np.arange(41) > 12)
    hp.write_alm("alm.fits", [low + high, high, 2 * high])
    return "alm.fits", {"unit": "uK"}


def without_card(card, nest=False):
    path = Path(write_map("m.fits", hp.reorder(SKY, r2n=True) if nest else SKY, "K", nest=nest))
    path.write_bytes(path.read_bytes().replace(f"{card:<8}=".encode(), b"COMMENT  "))
    return "m.fits"


VARIANTS = {
    "nested": lambda: (write_map("m.fits", hp.reorder(SKY, r2n=True), "K", nest=True), {}),
    "float32": lambda: (write_map("m.fits", SKY, "K", dtype=np.float32), {}),
    "gzip": lambda: (write_map("m.fits.gz", SKY, "K"), {}),
    "iqu": lambda: (write_map("m.fits", [SKY, OTHER, OTHER], "K"), {}),
    "column number": lambda: (write_map("m.fits", [OTHER, SKY], "K"), {"column": 1}),
    "column name": lambda: (
        write_map("m.fits", [OTHER, SKY], "K", column_names=["A", "B"]),
        {"column": "b"},
    ),
    "column's own unit": lambda: (
        write_map("m.fits", [OTHER, 1e3 * SKY], ["K", "mK"]),
        {"column": 1},
    ),
    "explicit ring": lambda: explicit_pixels(nest=False),
    "explicit nested": lambda: explicit_pixels(nest=True),
    "healpy partial": lambda: (write_map("m.fits", SKY, "K", partial=True), {}),
    "finer": lambda: (write_map("m.fits", random_map(0, nside=64), "K"), {}),
    "nside 6": lambda: (write_map("m.fits", random_map(0, nside=6), "K"), {}),
    "alm": websky_alm,
    "spaces": lambda: (write_map("my map (1).fits", SKY, "K"), {}),
    "mK in header": lambda: (write_map("m.fits", 1e3 * SKY, "mK, thermodynamic"), {}),
    "uK_CMB in header": lambda: (write_map("m.fits", 1e6 * SKY, "uK_CMB"), {"unit": "uK"}),
    "micro sign": lambda: (write_map("m.fits", 1e6 * SKY), {"unit": "µK"}),
    "greek mu": lambda: (write_map("m.fits", 1e6 * SKY, "unknown"), {"unit": "μK"}),
    "Kcmb": lambda: (write_map("m.fits", SKY, "Kcmb"), {"unit": "K_CMB"}),
    "K_RJ": lambda: (write_map("m.fits", SKY / PER_KELVIN_RJ, "K"), {"unit": "K_RJ"}),
    "MJy/sr": lambda: (write_map("m.fits", SKY / PER_MEGAJANSKY, "MJy/sr"), {}),
    "MJy sr-1": lambda: (write_map("m.fits", SKY / PER_MEGAJANSKY, "MJy sr-1"), {}),
    "mJy/sr": lambda: (write_map("m.fits", 1e9 * SKY / PER_MEGAJANSKY, "mJy/sr"), {}),
    "MJY/SR": lambda: (write_map("m.fits", SKY / PER_MEGAJANSKY, "MJY/SR"), {}),
    "SI": lambda: (write_map("m.fits", 1e-20 * SKY / PER_MEGAJANSKY, "W / (m2 sr Hz)"), {}),
    "scaled": lambda: (write_map("m.fits", 1e6 * SKY, "10**-6 K_CMB"), {}),
    "overridden": lambda: (
        write_map("m.fits", SKY, "counts"),
        {"unit": "K", "override_unit": True},
    ),
    "I among others": lambda: (
        write_map("m.fits", [OTHER, OTHER, SKY], "K", column_names=["Q", "II_COV", "I_STOKES"]),
        {},
    ),
    "letter by name": lambda: (
        write_map("m.fits", [SKY, OTHER], "K", column_names=["Q_STOKES", "U_STOKES"]),
        {"column": "Q"},
    ),
    "no ORDERING": lambda: (without_card("ORDERING", nest=True), {"ordering": "nested"}),
    "no TTYPE": lambda: (without_card("TTYPE1"), {}),
    "unit per channel": lambda: (write_map("m.fits", 1e3 * SKY), {"unit": {"a": "mK"}}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_map_reads_as_the_clean_one(variant):
    clean = read_as_channel(write_map("clean.fits", SKY, "K_CMB"))
    assert np.abs(clean).max() > 1e-5
    path, keys = VARIANTS[variant]()
    np.testing.assert_allclose(read_as_channel(path, **keys), clean, atol=2e-12)


def test_one_map_in_megajansky_converts_at_its_reference_frequency():
    config = small_config()
    sed = {"type": "power_law", "beta": -1, "reference_ghz": 90}
    config["components"] += [
        {"name": "kelvin", "sed": sed, "map": write_map("k.fits", SKY, "K")},
        {"name": "jansky", "sed": sed, "map": write_map("j.fits", SKY / PER_MEGAJANSKY, "MJy/sr")},
    ]
    made = make_components(config)
    np.testing.assert_allclose(made["jansky"].alm, made["kelvin"].alm, atol=1e-15)
