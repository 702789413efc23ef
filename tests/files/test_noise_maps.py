"""Variances, their inverses, rms and hits are told apart by name and unit."""

import numpy as np
import pytest
from astropy import units as u

from cases.stokes_layouts import (
    IQU,
    STOKES_AXIS,
    VARIANCE,
    image,
    in_car,
    named,
    one_channel,
    spt_flat,
    table,
    variances_of,
    write,
)
from support import assert_mentions, refusal

pytestmark = pytest.mark.usefixtures("workdir")

MICRO = 1e12 * VARIANCE
PER_KELVIN = u.K.to(u.MJy / u.sr, 1, u.thermodynamic_temperature(90 * u.GHz, 2.726 * u.K))
PIXEL_ARCMIN2 = (4 * np.pi * u.sr).to_value(u.arcmin**2) / len(VARIANCE)
SPELLINGS = [
    *(("T", unit, MICRO) for unit in ("uK^2", "uK2", "µK²", "uK**2", "(uK_CMB)^2", "uK^2_CMB")),
    *(("T", unit, MICRO) for unit in ("1e-12 K2", "10**-12 K_CMB2", "muK_CMB^2")),
    *(("T", unit, 1 / MICRO) for unit in ("uK-2", "uK^-2", "uK^(-2)", "uK**-2", "µK⁻²", "uK^{-2}")),
    *(("T", unit, 1 / MICRO) for unit in ("1/uK^2", "1 / uK2", "1/(uK_CMB)^2", "1e12 K-2")),
    *(("T", unit, PER_KELVIN**2 * VARIANCE) for unit in ("(Mjy/sr)^2", "MJy2 sr-2", "MJy^2/sr^2")),
    ("T", "1/mK^2", 1e6 / MICRO),
    ("DEPTH", "uK arcmin", (MICRO * PIXEL_ARCMIN2) ** 0.5),
    ("T", "sr2 MJy-2", 1 / (PER_KELVIN**2 * VARIANCE)),
    ("T", "uK", MICRO**0.5),
    ("T", "uK-arcmin", (MICRO * PIXEL_ARCMIN2) ** 0.5),
    # Many files give every column the sky's unit.
    *((name, "uK", MICRO) for name in ("II_COV", "VARIANCE", "I_VAR", "SIGMA2", "II")),
    *((name, "uK", 1 / MICRO) for name in ("IVAR", "INV_VAR", "WEI_I", "WEIGHT", "INVCOV")),
    *((name, "uK", MICRO**0.5) for name in ("I_RMS", "SIGMA", "SERROR", "STDDEV", "I_ERR")),
]


@pytest.mark.parametrize(
    ("name", "unit", "values"), SPELLINGS, ids=[" ".join(s[:2]) for s in SPELLINGS]
)
def test_every_spelling_gives_the_same_noise(name, unit, values):
    # A header holds ASCII alone.
    in_header = unit.isascii()
    section = {"file": write("n.fits", table({name: values}, unit * in_header))}
    config = one_channel(channel={"variance_map": section | {"unit": None if in_header else unit}})
    np.testing.assert_allclose(variances_of(config), [VARIANCE, 2 * VARIANCE], rtol=1e-6)


SURVEYS = {
    "Planck": lambda: table(
        named("I_STOKES Q_STOKES U_STOKES HITS", [*IQU, 7 + 0 * MICRO])
        | named(
            "II_COV IQ_COV IU_COV QQ_COV QU_COV UU_COV", np.outer([1, 0, 0, 2, 0, 4], VARIANCE)
        ),
        3 * ["Kcmb"] + [""] + 6 * ["Kcmb^2"],
        POLCCONV="IAU",
    ),
    "Cosmoglobe": lambda: table(
        named("I_MEAN Q_MEAN U_MEAN I_STDDEV Q_STDDEV U_STDDEV", [*IQU, *IQU**2])
        | named("I_RMS Q_RMS U_RMS", np.outer([1, 2, 4], MICRO) ** 0.5),
        "uK",
    ),
    "healpy's three": lambda: table(
        named("TEMPERATURE Q_POLARISATION U_POLARISATION", 1 / np.outer([1, 2, 4], MICRO)),
        "uK^-2",
        POLCCONV="IAU",
    ),
}


@pytest.mark.parametrize("survey", SURVEYS)
def test_one_file_gives_i_and_the_mean_of_q_and_u(survey):
    keys = dict.fromkeys(["variance_map", "variance_pol_map"], write("n.fits", SURVEYS[survey]()))
    np.testing.assert_allclose(variances_of(one_channel(channel=keys)), [VARIANCE, 3 * VARIANCE])


def test_a_cubes_convention_does_not_touch_a_variance():
    sky = in_car()
    cube = np.multiply.outer([1, 2, 4], np.ones(sky.shape[1:]))
    write("n.fits", image(cube, sky.wcs, BUNIT="uK^2", POLCCONV="IAU", **STOKES_AXIS))
    keys = {"variance_map": "n.fits", "variance_pol_map": {"file": "n.fits", "column": "U"}}
    np.testing.assert_allclose(variances_of(one_channel(channel=keys)).T / [1e-12, 4e-12], 1)


def test_spts_weights_are_inverse_variances():
    sky = in_car()
    weights = np.multiply.outer(np.diag([4, 2, 2]), np.ones(sky.shape[1:]))
    section = {"file": spt_flat("n.fits", sky, weights), "unit": "mK"}
    keys = dict.fromkeys(["variance_map", "variance_pol_map"], section)
    np.testing.assert_allclose(variances_of(one_channel(channel=keys)).T / [0.25e-6, 0.5e-6], 1)


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        ({"T": 1 / MICRO}, ""),
        ({"TEMPERATURE": IQU[0], "N_OBS": 1 / MICRO, "II_COV": 1 + 0 * MICRO}, ""),
        ({"I_STOKES": IQU[0], "II_COV": MICRO}, ""),
        ({"I_RMS": MICRO**0.5}, "uK"),
        ({"T": MICRO}, "uK^2"),
    ],
)
def test_any_of_them_serves_as_hits(columns, unit):
    keys = {"hits_map": write("n.fits", table(columns, unit)), "noise_uk_arcmin": 100}
    expected = 1e-12 * 100**2 / PIXEL_ARCMIN2 * MICRO * np.mean(1 / MICRO)
    np.testing.assert_allclose(variances_of(one_channel(channel=keys))[0], expected)


@pytest.mark.parametrize(
    ("path", "columns", "unit", "parts"),
    [
        ("n.fits", {"I_STOKES": IQU[0], "HITS": MICRO}, "", ["hits in HITS", "hits_map"]),
        ("n.fits", {"I_STOKES": IQU[0]}, "K", ["negative values", "column"]),
        ("n.fits", {"I_RMS": MICRO}, "uK^2", ["I_RMS", "variance", "Set kind"]),
        ("n.fits", {"I_RMS": MICRO, "II_COV": MICRO}, "uK", ["I_RMS, II_COV", "Set column"]),
        ("n.fits", {"WEIGHT": MICRO}, "", ["no unit", "hits_map"]),
        ("f090_ivar.fits", {"T": MICRO}, "", ["name suggests inverse variance", "Set kind"]),
    ],
)
def test_what_is_in_doubt_is_refused(path, columns, unit, parts):
    config = one_channel(channel={"variance_map": write(path, table(columns, unit))})
    assert_mentions(refusal(config), path, *parts)


def test_kind_settles_it():
    section = {"file": write("ivar.fits", table({"T": 1 / MICRO}, "")), "unit": "uK"}
    config = one_channel(channel={"variance_map": section | {"kind": "inverse_variance"}})
    np.testing.assert_allclose(variances_of(config)[0], VARIANCE)


def test_the_variance_of_i_is_not_taken_for_that_of_q_and_u():
    write("n.fits", table({"I_STOKES": IQU[0], "II_COV": VARIANCE}, ["K", "K^2"]))
    config = one_channel(channel={"noise_uk_arcmin": 1, "variance_pol_map": "n.fits"})
    assert_mentions(refusal(config), "no noise of Q", "II_COV")
