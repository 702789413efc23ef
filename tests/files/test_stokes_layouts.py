"""Every layout gives healpy's T, E and B, and of several candidates none is taken in silence."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import nilcps
from cases.stokes_layouts import (
    ALMS,
    FLIP_U,
    IQU,
    STOKES_AXIS,
    VARIANCE,
    alms_of,
    image,
    in_car,
    named,
    one_channel,
    plain_table,
    random_alms,
    spt_flat,
    spt_weights,
    table,
    write,
)
from nilcps._config.load import validate
from nilcps._pipeline.simulator import simulator_of
from nilcps._sphere.harmonics import to_complex
from support import assert_mentions, refusal, relative_rms, setup_of, write_map

pytestmark = pytest.mark.usefixtures("workdir")

OTHER = hp.alm2map(random_alms(1), 16)
IAU = FLIP_U[:, None] * IQU
CAR = in_car()
CAR_IAU = FLIP_U[:, None, None] * CAR
PIXELS = np.arange(IQU.shape[1])


def cut_sky(names, **cards):
    """HEALPix's own format, in a shuffled order and with a padded last row."""
    order = np.r_[np.random.default_rng(0).permutation(PIXELS), 0, 0]
    cards |= {"INDXSCHM": "EXPLICIT", "OBS_NPIX": len(PIXELS)}
    hdus = []
    for name, values in zip(names, IQU, strict=True):
        signal = np.r_[values[order[:-2]], 0, 0]
        columns = named("PIXEL SIGNAL N_OBS SERROR", [order, signal, 1 + order, 1.0 + order])
        hdus.append(table(columns, ["", "K", "", "K"], name, **cards))
    return write("m.fits", *hdus)


def weighted_table():
    weights = spt_weights(PIXELS.shape)
    columns = named(
        "TEMPERATURE Q_POLARISATION U_POLARISATION", np.einsum("ijp,jp->ip", weights, IAU)
    )
    columns |= named("TT TQ TU QQ QU UU", weights[np.triu_indices(3)])
    hdu = table(columns, "Tcmb", MAPTYPE="HEALPIX", WEIGHTED=True, POLCCONV="IAU")
    return {"file": write("m.fits", hdu), "unit": "K"}


def one_file_each(**cards):
    return {
        "file": [
            write(f"{s}.fits", table({"T": m}, **cards)) for s, m in zip("iqu", IAU, strict=True)
        ]
    }


def in_columns(names, rows, units="K", **cards):
    return write("m.fits", table(named(names, rows), units, **cards))


INPAINTED = "I_STOKES Q_STOKES U_STOKES TMASK I_STOKES_INP Q_STOKES_INP U_STOKES_INP"
LAYOUTS = {
    "no names": lambda: in_columns("COLUMN_1 COLUMN_2 COLUMN_3", IQU),
    "U without a name": lambda: in_columns("TEMPERATURE Q_POLARISATION COL3 N_OBS", [*IQU, PIXELS]),
    "Q and U without": lambda: in_columns("TEMPERATURE C1 C2 N_OBS", [*IQU, PIXELS]),
    "POLAR says the order": lambda: in_columns("C1 C2 C3 C4", [*IQU, OTHER[0]], POLAR=True),
    "the unit of I alone": lambda: in_columns("T Q U", 1e3 * IQU, ["mK", "", ""]),
    "a spur map": lambda: in_columns("TEMPERATURE Q U SPUR_SIGNAL", [*IQU, OTHER[0]]),
    "the plain ones": lambda: in_columns(INPAINTED, [*IQU, VARIANCE, *OTHER]),
    "Q and U follow I": lambda: {
        "file": in_columns(INPAINTED, [*OTHER, VARIANCE, *IQU]),
        "column": "I_STOKES_INP",
    },
    "listed": lambda: {
        "file": in_columns("X Y Z W", [OTHER[0], *IQU[::-1]]),
        "column": [3, "z", 1],
    },
    "IAU by the key": lambda: {"file": in_columns("I Q U", IAU), "convention": "IAU"},
    "named tables": lambda: write(
        "m.fits", *(table({"T": IQU[at]}, name=f"{'IQU'[at]}_STOKES") for at in (2, 0, 1))
    ),
    "a table for Q and U": lambda: write(
        "m.fits", table({"TEMPERATURE": IQU[0]}), table(named("Q_POL U_POL", IQU[1:]))
    ),
    "one of two tables": lambda: {
        "file": write(
            "m.fits", *(table(named("I Q U", m), name=n) for n, m in (("A", OTHER), ("B", IQU)))
        ),
        "hdu": "b",
    },
    "after a beam": lambda: write(
        "m.fits", plain_table({"BL": np.ones(13)}), table(named("I Q U", IQU))
    ),
    "cut sky": lambda: cut_sky(["TEMPERATURE", "Q_POLARISATION", "U_POLARISATION"]),
    "cut sky in order": lambda: cut_sky(["SKY_OBSERVATION"] * 3),
    "explicit without pixels": lambda: in_columns("I Q U", IQU, INDXSCHM="EXPLICIT"),
    "pixels without the card": lambda: in_columns("PIXEL I Q U", [PIXELS[::-1], *IQU[:, ::-1]]),
    "one file each": lambda: one_file_each(POLCCONV="IAU"),
    "a Stokes axis is IAU": lambda: write(
        "m.fits", image(CAR_IAU, CAR.wcs, BUNIT="K", **STOKES_AXIS)
    ),
    "unless it says COSMO": lambda: write(
        "m.fits", image(CAR, CAR.wcs, BUNIT="K", POLCCONV="COSMO", **STOKES_AXIS)
    ),
    "a reversed axis": lambda: write(
        "m.fits",
        image(CAR_IAU[::-1], CAR.wcs, BUNIT="K", **STOKES_AXIS | {"CRVAL3": 3, "CDELT3": -1}),
    ),
    "a cube of splits": lambda: {
        "file": write("m.fits", image([2 * CAR, CAR], CAR.wcs, BUNIT="K")),
        "column": "I_1",
    },
    "named images": lambda: write(
        "m.fits", *(image(CAR[at], CAR.wcs, "IQU"[at], BUNIT="K") for at in (1, 2, 0))
    ),
    "SPT": lambda: {"file": spt_flat("m.fits", CAR, POLCCONV=""), "unit": "mK"},
    "SPT weighted": lambda: {
        "file": spt_flat("m.fits", CAR, spt_weights(CAR.shape[1:])),
        "unit": "mK",
    },
    "SPT weighted in HEALPix": weighted_table,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_healpys_t_e_and_b(layout):
    config = one_channel({"sed": "cmb", "map": LAYOUTS[layout]()})
    assert relative_rms(alms_of(config), ALMS) < 1e-7
    # The config in a run's record must repeat it.
    assert validate(validate(config).model_dump(mode="json", exclude_none=True)) == validate(config)


REFUSED = {
    "halves": (lambda: in_columns("FULL FIRST LAST", IQU), ["FULL, FIRST, LAST", "Set column"]),
    "two intensities": (lambda: in_columns("I_ML I_MEAN", IQU[:2]), ["I_ML, I_MEAN", "column"]),
    "two without names": (lambda: in_columns("C1 C2", IQU[:2]), ["C1, C2", "column"]),
    "unknown names": (
        lambda: in_columns("TEMPERATURE P1 P2", IQU),
        ["P1, P2", "list of I, Q and U"],
    ),
    "Q alone": (lambda: in_columns("I Q N_OBS", IQU), ["which are Q and U"]),
    "two tables": (
        lambda: write("m.fits", *(table(named("I Q U", m)) for m in (IQU, OTHER))),
        ["I of HDU 1, I of HDU 2", "Set hdu"],
    ),
    "no such HDU": (lambda: {"file": in_columns("I Q U", IQU), "hdu": 2}, ["HDU 2", "one of: 1"]),
    "three images": (lambda: write("m.fits", *(image(m, CAR.wcs) for m in CAR)), ["HDU 3", "hdu"]),
    "a cube of splits": (
        lambda: write("m.fits", image([CAR, CAR], CAR.wcs)),
        ["I_0, I_1", "column"],
    ),
    "no weights": (lambda: spt_flat("m.fits", CAR, WEIGHTED=True), ["WEIGHTED = T", "weights"]),
    "Tcmb has no scale": (lambda: weighted_table()["file"], ["no unit", "Add unit"]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_the_header_does_not_decide_is_refused(case):
    make, parts = REFUSED[case]
    assert_mentions(refusal(one_channel({"sed": "cmb", "map": make()})), "m.fits", *parts)


def test_a_choice_is_said():
    config = one_channel({"sed": "cmb", "map": LAYOUTS["the plain ones"]()})
    assert "m.fits: I_STOKES is read, and not I_STOKES_INP." in setup_of(config).notes()


def test_a_named_column_makes_a_map_among_unknown_ones_unpolarised():
    entry = {"sed": "cmb", "map": in_columns("FULL FIRST LAST", IQU), "column": "FULL"}
    config = one_channel(entry, {"noise_uk_arcmin": 1})
    config["components"].append({"name": "noise", "simulate": "noise"})
    assert relative_rms(alms_of(config), ALMS[:1]) < 1e-7


def test_a_compressed_image_is_read():
    hdu = image(CAR, CAR.wcs, BUNIT="K")
    packed = fits.CompImageHDU(hdu.data, hdu.header, compression_type="GZIP_2", quantize_level=0)
    config = one_channel({"sed": "cmb", "map": write("m.fits", packed)})
    assert relative_rms(alms_of(config), ALMS) < 1e-7


def test_a_mask_is_not_taken_from_among_the_sky():
    kept = 1.0 * (VARIANCE > 1e-10)
    config = one_channel({"sed": "cmb", "map": write_map("sky.fits", IQU, "K")}, fields=["T"])
    config["mask"] = in_columns("I_STOKES TMASK", [IQU[0], kept])
    assert setup_of(config).metadata.f_sky == pytest.approx(kept.mean())
    config["mask"] = in_columns("I_STOKES TMASK PMASK", [IQU[0], kept, kept])
    assert_mentions(refusal(config), "TMASK, PMASK", "Set column")


def test_splits_can_be_columns_of_one_file():
    in_columns("I_HM1 Q_HM1 U_HM1 I_HM2 Q_HM2 U_HM2", [*(IQU + OTHER), *(IQU - OTHER)])
    files = [{"file": "m.fits", "column": f"I_HM{half}"} for half in (1, 2)]
    config = one_channel(splits=2, components=[], data={"maps": {"a": files}}, remove_dipole=False)
    data = simulator_of(setup_of(config), "data").draw()["data"].values()
    assert relative_rms([to_complex(of_field.alm[0]) for of_field in data], ALMS) < 1e-7
    assert (
        relative_rms([to_complex(of_field.differences[0, 0]) for of_field in data], random_alms(1))
        < 1e-7
    )
    files[1]["column"] = 0
    assert_mentions(refusal(config), "one file as two splits", "I_HM1")


def test_splits_cannot_share_their_q_and_u():
    in_columns("I_HM1 I_HM2 Q U", [OTHER[0], *IQU])
    files = [{"file": "m.fits", "column": f"I_HM{half}"} for half in (1, 2)]
    config = one_channel(splits=2, components=[], data={"maps": {"a": files}})
    assert_mentions(refusal(config), "one file as two splits", "Q, U")


@pytest.mark.parametrize("by_channel", [False, True])
def test_each_file_has_its_own_unit_column_frame_window_and_resolution(by_channel):
    fine = hp.alm2map(hp.Rotator(coord="CG").rotate_alm(ALMS)[0], 256)
    write_map("a.fits", [0 * IQU[0], 1e3 * hp.ud_grade(fine, 16)], column_names=["X", "Y"])
    write_map("b.fits", hp.alm2map(ALMS[0], 8), "K", coord="C")
    of_the_file = {"unit": "mK", "column": "Y", "frame": "galactic", "pixel_window": True}
    entry = {"maps": {"a": {"file": "a.fits"} | of_the_file, "b": "b.fits"}}
    if by_channel:
        entry = {"maps": {"a": "a.fits", "b": "b.fits"}} | {
            k: {"a": v} for k, v in of_the_file.items()
        }
    config = one_channel(entry, fields=["T"], frame="equatorial")
    config["channels"].append({"name": "b", "frequency_ghz": 150})
    # Without its pixel window, the first is off by 1.8%.
    assert relative_rms(alms_of(config, channel=0), ALMS[:1]) < 0.007
    assert relative_rms(alms_of(config, channel=1), ALMS[:1]) < 1e-7
    config |= {"data": entry, "components": [], "remove_dipole": False}
    assert setup_of(config).observation_settings["T"].averaged == [True, False]


@pytest.mark.parametrize("mask", [None, 1.0 * (VARIANCE > 8e-11)], ids=["whole", "masked"])
def test_apply_beams_gives_the_files_that_healpy_smoothed(mask):
    beam = hp.gauss_beam(np.radians(1.1 * 10), 12)
    smooth = hp.alm2map([1.02 * hp.almxfl(alm, beam) for alm in ALMS], 16)
    channel = {"beam_fwhm_arcmin": 600}
    expected = alms_of(one_channel({"maps": {"a": smooth}}, channel, mask=mask))
    channel["errors"] = {"gain": 1.02, "beam_scale": 1.1}
    result = alms_of(one_channel({"maps": {"a": IQU}, "apply_beams": True}, channel, mask=mask))
    assert relative_rms(result, expected) < 1e-5
    with pytest.raises(nilcps.InputError, match="apply_beams does not go with data"):
        setup_of(one_channel(data={"maps": {"a": IQU}, "apply_beams": True}))
