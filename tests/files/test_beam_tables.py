"""Tables with several beams, bandpasses or spectra, with errors, and with other normalisations."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.stokes_layouts import IQU, named, one_channel, plain_table, table, write
from nilcps._setup.instrument import bands_of, beams_of
from nilcps._setup.spectra import spectrum_of
from support import assert_mentions, refusal, setup_of

pytestmark = pytest.mark.usefixtures("workdir")

ELL = np.arange(41.0)
T, POL, OTHER = (hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (3, 5, 8))
FROM_TWO = ELL > 1


def text(header, *columns, name="b.txt"):
    np.savetxt(name, np.column_stack(columns), header=header)
    return name


def in_fits(names, *columns):
    return write("b.fits", plain_table(named(names, columns)))


def config_with(**keys):
    return one_channel(channel={"noise_uk_arcmin": 1} | keys)


BEAMS = {
    "beside a map": (
        lambda: write(
            "b.fits",
            table(named("I Q U", IQU)),
            plain_table({"POL_BEAM": POL * FROM_TWO, "INT_BEAM": T}, name="BEAM_TF"),
        ),
        POL,
    ),
    "NaN below 2": (lambda: in_fits("T E B", T, np.where(FROM_TWO, POL, np.nan), POL), POL),
    "in words": (lambda: text("ell beam_pol beam_T", ELL, POL, T), POL),
    "by frequency": (lambda: text("ell B_150 B_95 B_220", ELL, OTHER, T, POL), T),
    "by both": (lambda: text("l T_150 P_150 P_90 T_90", ELL, OTHER, OTHER, POL, T), POL),
    "error modes": (lambda: text("", ELL, 2e-7 * T, 2e-9 * T, -1e-9 * np.sin(ELL)), T),
    "named errors": (lambda: in_fits("EIGEN_1 NOMINAL beam_err", OTHER, T, OTHER), T),
    "growing errors": (lambda: text("", ELL, T, ELL / 10), T),
    "per cent from 2": (lambda: text("", ELL[2:], 100 * T[2:]), T),
    "zeros below 2": (lambda: text("", ELL, T * FROM_TWO), T),
    "copies": (lambda: text("", ELL, T, T), T),
}


@pytest.mark.parametrize("case", BEAMS)
def test_each_field_gets_its_beam(case):
    make, expected = BEAMS[case]
    instruments = setup_of(config_with(beam_file=make())).instruments
    of_t, of_pol = (beams_of(instruments[group]).channels[0] for group in "TP")
    np.testing.assert_allclose([of_t[2:], of_pol[2:]], [T[2:13], expected[2:13]], rtol=1e-12)
    assert of_t[0] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("header", "scale", "listed"),
    [("", 1, "1, 2"), ("ell BL_311 BL_313", 1, "1 (BL_311), 2 (BL_313)"), ("", 0.3, "1, 2")],
)
def test_beams_that_no_name_tells_apart_need_their_keys(header, scale, listed):
    keys = {"beam_file": text(header, ELL, OTHER, scale * T)}
    assert_mentions(refusal(config_with(**keys)), "b.txt", listed, "beam_column")
    instruments = setup_of(config_with(**keys, beam_column=2, beam_pol_column=1)).instruments
    result = [beams_of(instruments[group]).channels[0, 2:] for group in "TP"]
    np.testing.assert_allclose(result, [T[2:13], OTHER[2:13]])


@pytest.mark.parametrize(
    ("normalise", "peak", "warns"), [(None, 1.2, 1), (True, 1, 0), (False, 1.2, 0)]
)
def test_a_peak_near_one_is_the_users_to_settle(normalise, peak, warns, caplog):
    config = config_with(beam_file=text("", ELL, 1.2 * T), normalise_beam=normalise) | {
        "fields": "T"
    }
    assert beams_of(setup_of(config).instruments["T"]).channels[0, 0] == pytest.approx(peak)
    assert caplog.text.count("B₀ = 1.2,") == warns


@pytest.mark.parametrize(("name", "warns"), [("B_150", True), ("B_95", False), ("B_0", False)])
def test_a_lone_beam_of_another_frequency_is_warned_of(name, warns, caplog):
    setup_of(config_with(beam_file=text(f"ell {name}", ELL, T)))
    assert ("another frequency" in caplog.text) == warns


def test_no_spectrum_stands_for_another_in_silence(caplog):
    def config(**sections):
        return one_channel({"sed": "cmb", "simulate": "gaussian", "unit": "K"} | sections)

    both, alone = text("", ELL, T, POL), text("ell TT", ELL, T, name="t.txt")
    assert_mentions(refusal(config(spectrum=alone, spectrum_ee=both)), "EE: 1, 2", "Set column")
    setup = setup_of(config(spectrum=alone, spectrum_ee={"file": both, "column": 2}))
    np.testing.assert_allclose(spectrum_of(setup.config.components[0], "E", 12, 12)[2:], POL[2:13])
    assert not caplog.text
    setup_of(config(spectrum=both, spectrum_ee=alone))
    assert_mentions(" ".join(caplog.messages), "column 1 is read as TT", "TT is read as EE")


GHZ = np.linspace(20, 200, 181)
LOW, OWN = (np.exp(-(((GHZ - centre) / 10) ** 2)) for centre in (70, 90))


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (lambda: text("nu f070 f090", GHZ, LOW, OWN), {}),
        (lambda: text("", GHZ, OWN, 0.02 * LOW), {}),
        (lambda: text("", GHZ, LOW, OWN), {"bandpass_column": 2}),
        (
            lambda: in_fits("FREQ_H2 BP_217 FREQ_H3 BP_311", 2 * GHZ, LOW, GHZ, OWN),
            {"bandpass_column": ["FREQ_H3", "BP_311"]},
        ),
    ],
)
def test_a_channel_gets_its_own_bandpass(make, keys):
    config = config_with(bandpass_file=make(), **keys)
    (band,) = bands_of(setup_of(config).instruments["T"].channels)
    np.testing.assert_allclose(band.bandpass, [GHZ, OWN])
    if keys:
        assert_mentions(refusal(config_with(bandpass_file=make())), "Set bandpass_column")


def test_only_a_name_that_says_lfi_is_worth_a_warning(caplog):
    def bandpass(name, **keys):
        config = config_with(bandpass_file=text("", GHZ, LOW, name=name), frequency_ghz=70, **keys)
        return bands_of(setup_of(config | {"fields": "T"}).instruments["T"].channels)[0].bandpass[1]

    np.testing.assert_allclose(bandpass("b.txt"), LOW)
    np.testing.assert_allclose(bandpass("LFI_70.txt", bandpass_convention="intensity"), LOW)
    divided = bandpass("b.txt", bandpass_convention="rayleigh_jeans")
    np.testing.assert_allclose(divided, LOW * (70 / GHZ) ** 2)
    assert not caplog.text
    np.testing.assert_allclose(bandpass("LFI_70.txt"), divided)
    assert_mentions(caplog.messages[0], "LFI_70.txt", "bandpass_convention")


@pytest.mark.parametrize(
    "row", ["#DIV/0!,1", "#N/A\t#N/A", '"#VALUE!";1', "#WERT!;1,0", "###### 1"]
)
def test_a_spreadsheets_error_is_no_comment(row):
    rows = "".join(f"{ell},1\n" for ell in range(1, 20))
    Path("b.csv").write_text(f"###### a title\n#NOTE! a comment\n{rows}")
    nilcps.check(config_with(beam_file="b.csv"))
    Path("b.csv").write_text(f"ell,beam\n{row}\n{rows}")
    assert_mentions(refusal(config_with(beam_file="b.csv")), "b.csv, line 2", "spreadsheet")


def test_a_first_row_with_a_word_between_tabs_is_no_title():
    rows = "".join(f"{ell}\t1.0\n" for ell in range(1, 20))
    Path("b.tsv").write_text(f"ell\tbeam\n0\tabout 1.0\n{rows}")
    assert_mentions(refusal(config_with(beam_file="b.tsv")), "b.tsv, line 2")
