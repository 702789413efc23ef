"""Spectra, beams and bandpasses, as they are published."""

from pathlib import Path

import camb
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import nilcps
from cases.sky_from_files import with_cmb
from nilcps._files.bandpasses import read_bandpass
from nilcps._files.beams import read_beam
from support import assert_mentions, make_components, refusal, relative_rms

pytestmark = pytest.mark.usefixtures("workdir")


def spectrum_from(file, **keys):
    entry = {"simulate": "gaussian", "spectrum": {"file": file, "kind": keys.pop("kind", None)}}
    return with_cmb(entry | keys)


def test_the_output_of_camb_and_class_needs_kind_and_gives_one_sky():
    results = camb.get_results(camb.set_params(H0=68, lmax=200, TCMB=2.726))
    results.save_cmb_power_spectra("camb.dat", lmax=20)
    ell, dl = np.loadtxt("camb.dat", unpack=True)[:2]
    title = "dimensionless total lensed [l(l+1)/2pi] C_l's\nfor l=2 to 20\n\n1:l  2:TT  3:EE"
    np.savetxt("class.dat", np.c_[ell, dl / 2.726e6**2, dl], header=title)
    hp.write_cl(
        "cl.fits",
        np.tile(results.get_total_cls(20, "K", raw_cl=True)[:, 0], (4, 1)) * [[1], [2], [3], [4]],
    )
    assert_mentions(refusal(spectrum_from("camb.dat", unit="uK")), "camb.dat", "kind: dl")
    assert_mentions(refusal(spectrum_from("class.dat")), "class.dat", "kind: dl")
    assert_mentions(refusal(spectrum_from("class.dat", kind="dl", unit="K")), "dimensionless")
    expected = make_components(spectrum_from("cl.fits", unit="K"))["cmb"].alm
    for config in (
        spectrum_from("camb.dat", kind="dl", unit="uK"),
        spectrum_from("class.dat", kind="dl"),
    ):
        assert relative_rms(make_components(config)["cmb"].alm, expected) < 1e-5


def table_hdu(name, **columns):
    units = {"WAVENUMBER": columns.pop("unit", None)}
    made = [fits.Column(key, "D", units.get(key), array=value) for key, value in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)


def test_a_rimo_gives_each_channel_its_own_band_and_beam():
    shape = np.array([0, 1, 0.5, 0])
    ghz = {centre: centre * np.array([0.8, 0.9, 1.1, 1.2]) for centre in (28.4, 100, 143)}
    beams = {fwhm: hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (3, 5)}
    hdus = [
        table_hdu("BANDPASS_030", WAVENUMBER=ghz[28.4], TRANSMISSION=shape, UNCERTAINTY=0 * shape),
        table_hdu("BANDPASS_100-1A", WAVENUMBER=ghz[100], TRANSMISSION=shape[::-1]),
        *(
            table_hdu(
                f"BANDPASS_F{f}", WAVENUMBER=ghz[f] / 29.9792458, TRANSMISSION=shape, unit="cm-1"
            )
            for f in (100, 143)
        ),
        table_hdu("BEAMWF_030X030", BL=beams[5]),
        table_hdu("BEAMWF_100X100", NOMINAL=beams[3]),
        table_hdu("BEAMWF_100X143", NOMINAL=beams[5]),
    ]
    path = Path("rimo.fits")
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    for centre, frequencies in ghz.items():
        # LFI's are the response to Rayleigh–Jeans temperature.
        factor = (centre / frequencies) ** 2 if centre < 80 else 1
        np.testing.assert_allclose(
            read_bandpass(path, centre).values, [frequencies, factor * shape]
        )
    np.testing.assert_allclose(read_beam(path, 30, ghz=28.4).values, beams[5])
    np.testing.assert_allclose(read_beam(path, 30, ghz=100).values, beams[3])
    with pytest.raises(nilcps.InputError, match=r"no single HDU for 217 GHz.*BANDPASS_F143"):
        read_bandpass(path, 217)


def test_beam_windows_are_read_by_field():
    t, e = (hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (3, 5))
    table_hdu("WINDOW FUNCTION", T=t, E=e, B=e).writeto("bl.fits")
    squares = [
        table_hdu("TT", TT_2_TT=t**2, TT_2_EE=0 * t),
        table_hdu("EE", EE_2_TT=0 * t, EE_2_EE=e**2),
    ]
    fits.HDUList([fits.PrimaryHDU(), *squares]).writeto("wl.fits")
    for path in map(Path, ("bl.fits", "wl.fits")):
        np.testing.assert_allclose(read_beam(path, 40).values, t)
        np.testing.assert_allclose(read_beam(path, 40, polarised=True).values[2:], e[2:])


def test_named_columns_may_come_in_any_order():
    Path("beam.csv").write_text(
        "error,B_ell,source,ell\n" + "".join(f"0.9,{1 - n / 50},fit,{n}\n" for n in range(13))
    )
    np.testing.assert_allclose(read_beam(Path("beam.csv"), 12).values, 1 - np.arange(13) / 50)
    Path("band.txt").write_text("# transmission  frequency [GHz]\n0 80\n1 90\n0 100\n")
    assert read_bandpass(Path("band.txt"), 90).values.tolist() == [[80, 90, 100], [0, 1, 0]]
