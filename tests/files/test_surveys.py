"""The manual's fragment for each survey, on stand-ins with its layout; and the published cases."""

import re
import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from pixell import enmap

import nilcps
from cases.stokes_layouts import (
    ALMS,
    FLIP_U,
    VARIANCE,
    alms_of,
    in_car,
    named,
    plain_table,
    spt_flat,
    table,
    variances_of,
    write,
)
from support import NOISE, ROOT, largest_error, relative_rms, shared, small_config

pytestmark = pytest.mark.usefixtures("workdir")

PAGE = (ROOT / "docs/surveys.md").read_text()
FRAGMENTS = dict(re.findall(r"^## (\w+)\n\n```yaml\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))
ELL = np.arange(41.0)
BEAM, WIDER = (hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (32.4 / 60, 9))
SEEN = np.array([hp.almxfl(alm, BEAM) for alm in ALMS])
IQU = hp.ud_grade(hp.alm2map(SEEN, 128), 16)
ONES = np.ones(len(VARIANCE))
# Of I, Q and U, in K².
VARIANCES = np.outer([1, 2, 2], VARIANCE)


def files(text, pattern):
    result = set(re.findall(rf"[\w.-]*{pattern}[\w.-]*\.(?:fits|txt)", text))
    assert result
    return result


def planck(text):
    columns = named("I_STOKES Q_STOKES U_STOKES HITS", [*IQU, ONES])
    columns |= named(
        "II_COV IQ_COV IU_COV QQ_COV QU_COV UU_COV", np.outer([1, 0, 0, 2, 0, 2], VARIANCE)
    )
    columns = {name: hp.reorder(values, r2n=True) for name, values in columns.items()}
    cards = {"ORDERING": "NESTED", "COORDSYS": "GALACTIC", "POLCCONV": "COSMO"}
    for name in files(text, "SkyMap"):
        write(name, table(columns, 3 * ["Kcmb"] + [""] + 6 * ["Kcmb^2"], "FREQ-MAP", **cards))
    for kind, names in (("PointSrc", "F100 F143"), ("GalPlane", "GAL020 GAL060")):
        write(*files(text, kind), table(named(names, [0 * ONES, ONES]), "", COORDSYS="G"))

    def band(name, ghz, unit):
        along = ghz * np.array([0.8, 0.9, 1.1, 1.2]) / (29.98 if unit == "cm-1" else 1)
        columns = named(
            "WAVENUMBER TRANSMISSION UNCERTAINTY FLAG", [along, [0, 1.0, 1, 0], *np.ones((2, 4))]
        )
        return plain_table(columns, [unit, "", "", ""], name)

    write(
        "LFI_RIMO_R3.31.fits",
        *(
            band(f"BANDPASS_{name}", ghz, "GHz")
            for name, ghz in (("044", 44), ("070", 70), ("070-18-23", 70))
        ),
        *(
            plain_table({"BL": b}, name=f"BEAMWF_{n}X{n}")
            for n, b in (("044", WIDER), ("070", BEAM))
        ),
    )
    write("HFI_RIMO_R3.00.fits", *(band(f"BANDPASS_F{ghz}", ghz, "cm-1") for ghz in (100, 143)))
    write(*files(text, "Bl_TEB"), plain_table(named("T E B", [BEAM] * 3), name="WINDOW FUNCTION"))
    return VARIANCES


def act(text):
    sky = enmap.apply_window(in_car(SEEN, 2))
    for name in files(text, "_map"):
        enmap.write_map(
            name, 1e6 * FLIP_U[:, None, None] * sky, extra={"BUNIT": "uK", "POLCCONV": "IAU"}
        )
    cards = {"BUNIT": "uK^-2", "EXTNAME": "IVAR-MAP"}
    enmap.write_map(*files(text, "ivar"), 0 * sky[0] + 0.01, extra=cards)
    np.savetxt(*files(text, "beam"), np.c_[ELL, 5e-7 * BEAM, 1e-9 * BEAM, -1e-10 * ELL])
    write("footprint.fits", table({"T": ONES}, "", COORDSYS="G"))
    return np.array([[1e-10], [2e-10]])


def spt(text):
    sky = in_car(SEEN)
    spt_flat("map_150.fits", sky, np.multiply.outer(np.diag([4, 2, 2]), np.ones(sky.shape[1:])))
    np.savetxt("beams.txt", np.c_[ELL, WIDER, BEAM, WIDER], header="ell B_90 B_150 B_220")
    write("footprint.fits", table({"T": ONES}, ""))
    return np.array([[0.25e-6], [0.5e-6]])


def wmap(text):
    hits = 1e-7 / VARIANCE
    stokes = named("TEMPERATURE Q_POLARISATION U_POLARISATION N_OBS", [*(1e3 * IQU), hits])
    write(
        *files(text, "iqumap"),
        table(stokes, 3 * ["mK,thermodynamic"] + ["counts"], "Stokes Maps"),
        table(named("N_OBS QQ QU UU", [hits, hits, 0 * hits, hits]), "counts", "Weight Arrays"),
    )
    np.savetxt(*files(text, "ampl_bl"), np.c_[ELL, BEAM, ELL / 100])
    return VARIANCES * np.mean(1 / VARIANCE) * (300e-6 / hp.nside2resol(16, arcmin=True)) ** 2


def cosmoglobe(text):
    names = " ".join(f"{s}_{kind}" for kind in ("MEAN", "RMS", "STDDEV") for s in "IQU")
    columns = named(names, 1e6 * np.vstack([IQU, VARIANCES**0.5, 0.1 * VARIANCES**0.5]))
    write(*files(text, "CG_"), table(columns, "uK", COORDSYS="GALACTIC"))
    return VARIANCES


def quijote(text):
    columns = named("I_STOKES Q_STOKES U_STOKES NHITS_I NHITS_QU", [*(1e3 * IQU), ONES, ONES])
    columns |= named("WEI_I WEI_Q WEI_U COV_QU", [*(1e-6 / VARIANCES), 0 * ONES])
    for name in files(text, "skymap"):
        write(name, table(columns, 3 * ["mK_CMB"] + 6 * [""], COORDSYS="G"))
    write(*files(text, "beamtf"), plain_table(named("ELL BL_217 BL_311", [ELL, WIDER, BEAM])))
    write(*files(text, "mask_"), table({"T": ONES}, ""))
    return VARIANCES


WRITERS = {writer.__name__: writer for writer in (planck, act, spt, wmap, cosmoglobe, quijote)}


def test_every_survey_has_a_fragment():
    assert [name.lower() for name in FRAGMENTS] == list(WRITERS)


@pytest.mark.slow
@pytest.mark.parametrize("survey", FRAGMENTS)
def test_a_fragment_gives_the_sky_its_beam_and_its_noise(survey, caplog):
    variances = WRITERS[survey.lower()](FRAGMENTS[survey])
    model = [{"name": "cmb", "simulate": "cmb"}, NOISE]
    config = small_config(fields="TEB", components=model) | yaml.safe_load(FRAGMENTS[survey])
    config["ilc"]["beam_fwhm_arcmin"] = 0
    for channel in range(len(config["channels"])):
        assert relative_rms(alms_of(config, "data", "data", channel), ALMS) < 0.01
        np.testing.assert_allclose(variances_of(config, channel) / variances[:2], 1)
    assert caplog.messages == []


# Where the two inputs hold the same sky only roughly.
TOLERANCES = {
    "downgraded_clenshaw_curtis": 0.01,
    "patch_with_odd_pixels": 0.01,
    "small_car_mask": 0.01,
    # The case's factor is for 2.7255 K, and ours for 2.726 K.
    "variance_in_megajansky": 0.004,
}


@pytest.mark.slow
def test_the_published_cases_give_their_right_results(monkeypatch):
    subprocess.run([sys.executable, shared("inputs/published_files.py"), "cases"], check=True)
    cases = sorted(Path("cases").absolute().iterdir())
    assert len(cases) == 16
    for case in cases:
        monkeypatch.chdir(case)
        result, clean = (nilcps.analyse(name) for name in ("config.yaml", "clean.yaml"))
        assert result.closure_error < 1e-9
        assert result.warnings == clean.warnings
        if case.name in TOLERANCES:
            # Other pixels draw other noise.
            wanted = "y == 'cmb'" if case.name.startswith(("patch", "small")) else "ell > 1"
            spectra = (analysis.table("inputs").query(wanted).power for analysis in (result, clean))
            np.testing.assert_allclose(*spectra, TOLERANCES[case.name], err_msg=case.name)
        elif case.name == "zero_levels" or case.name.startswith("galactic"):
            np.testing.assert_allclose(result.bandpowers().power, clean.bandpowers().power, 1e-7)
        else:
            assert largest_error(result.terms, clean.terms) < 1e-9, case.name
