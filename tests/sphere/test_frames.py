"""Maps, masks, depths and simulations reach the run's frame as astropy and healpy turn them."""

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from pixell import curvedsky, enmap

import nilcps
from cases.stokes_layouts import (
    ALMS,
    FLIP_U,
    IQU,
    VARIANCE,
    alms_of,
    in_car,
    one_channel,
    random_alms,
)
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.design import design_of
from nilcps._setup.masks import mask_of
from nilcps._sphere.healpix import Healpix
from support import NOISE, assert_mentions, channels, heights, relative_rms, setup_of, write_map

pytestmark = pytest.mark.usefixtures("workdir")

LETTERS = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}


def equatorial_pixels(nside):
    return SkyCoord(*hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True), unit="deg")


def galactic_latitudes(nside):
    """Of an equatorial map's pixels."""
    return equatorial_pixels(nside).galactic.b.deg


@pytest.mark.parametrize("of_file", LETTERS)
@pytest.mark.parametrize("frame", LETTERS)
def test_t_e_and_b_turn_as_healpy_turns_them(of_file, frame):
    entry = {"sed": "cmb", "map": write_map("m.fits", IQU, "K", coord=LETTERS[of_file])}
    turn = hp.Rotator(coord=[LETTERS[of_file], LETTERS[frame]])
    expected = ALMS if of_file == frame else turn.rotate_alm(ALMS)
    assert relative_rms(alms_of(one_channel(entry, frame=frame)), expected) < 1e-6


def test_q_and_u_turn_by_the_angle_between_the_meridians():
    entry = {"sed": "cmb", "map": write_map("m.fits", IQU, "K", coord="G")}
    _, q, u = hp.alm2map(alms_of(one_channel(entry, frame="equatorial")), 8)
    places = equatorial_pixels(8)
    seen = places.galactic
    there = hp.get_interp_val(hp.alm2map(ALMS, 256)[1:], seen.l.deg, seen.b.deg, lonlat=True)
    # From north through east. healpy's angles run the other way.
    angle = places.position_angle(SkyCoord(0, 90, unit="deg", frame="galactic")).rad
    assert relative_rms(q + 1j * u, (there[0] + 1j * there[1]) * np.exp(-2j * angle)) < 2e-3


def test_car_maps_and_alm_files_turn_too():
    enmap.write_map("car.fits", in_car())
    hp.write_alm("alm.fits", list(ALMS))
    expected = hp.Rotator(coord="CG").rotate_alm(ALMS)
    for given in ("car.fits", in_car(), {"file": "alm.fits", "frame": "equatorial"}):
        config = one_channel({"sed": "cmb", "map": given, "unit": "K"}, frame="galactic")
        assert relative_rms(alms_of(config), expected) < 1e-6


def equatorial_run(**top):
    entry = {"sed": "cmb", "map": write_map("m.fits", IQU, "K", coord="C")}
    return one_channel(entry, fields=["T"], **top)


def test_a_shape_is_rotated_into_the_frame_of_the_maps():
    shape = {"latitude_cut_deg": 20, "cap_radius_deg": 80, "cap_centre_deg": [120, 10]}
    setup = setup_of(equatorial_run(mask=shape | {"frame": "galactic"}))
    centre = SkyCoord(120, 10, unit="deg", frame="galactic")
    expected = (abs(galactic_latitudes(8)) > 20) & (
        equatorial_pixels(8).separation(centre).deg < 80
    )
    assert setup.metadata.frame == "equatorial"
    assert np.array_equal(mask_of(setup.instruments["T"]).values, expected)


@pytest.mark.parametrize("in_healpix", [True, False])
def test_a_tapered_mask_is_interpolated_and_a_binary_one_stays_binary(in_healpix):
    def seen(function):
        if in_healpix:
            write_map("mask.fits", function(heights(32)))
        else:
            enmap.write_map("mask.fits", function(np.sin(in_car(degrees=2).posmap()[0])))
        config = equatorial_run(frame="equatorial", mask={"file": "mask.fits", "frame": "galactic"})
        return mask_of(setup_of(config).instruments["T"]).on(Healpix(32))

    height = np.sin(np.radians(galactic_latitudes(32)))
    # The nearest pixel is off by up to 0.02.
    np.testing.assert_allclose(seen(lambda z: z**2), height**2, atol=1e-3)
    binary = seen(lambda z: 1.0 * (z > 0.3))
    assert set(binary) == {0, 1}
    assert (binary == (height > 0.3))[abs(height - 0.3) > 0.03].all()


def test_regions_and_depths_are_rotated():
    config = equatorial_run(frame="equatorial")
    regions = write_map("regions.fits", 3.0 * (heights(16) > 0), coord="G")
    config["ilc"] |= {"domain": "pixel", "regions": regions}
    config["channels"][0]["variance_map"] = write_map("v.fits", VARIANCE, "K^2", coord="G")
    config["components"].append(NOISE)
    setup, latitudes = setup_of(config), galactic_latitudes(16)
    labels = design_of(setup.ilc_settings["T"]).regions
    assert set(labels) == {0, 3}
    assert (labels == 3 * (latitudes > 0))[abs(latitudes) > 4].all()
    noise = simulator_of(setup).makers["T"].observation.noises[0]
    rng = np.random.default_rng(0)
    drawn = np.var([noise.pixels(Healpix(16), 12, [rng]).values[0] for _ in range(400)], axis=0)
    expected = (1e-6 * (10 + 5 * np.sin(np.radians(latitudes)))) ** 2
    assert relative_rms(drawn, expected) < 0.09


def test_simulated_dust_lies_along_the_galaxy_in_the_frame_of_the_maps():
    config = equatorial_run()
    config["components"].append({"name": "dust", "simulate": "dust"})
    dust, latitudes = hp.alm2map(alms_of(config, "dust")[0], 16), galactic_latitudes(16)
    assert dust[abs(latitudes) < 10].mean() > 5 * dust[abs(latitudes) > 30].mean()


def test_a_file_without_a_frame_is_named_when_others_are_rotated(caplog):
    config = equatorial_run(mask=write_map("mask.fits", heights(16) > 0))
    setup_of(config | {"frame": "equatorial"})
    assert not caplog.messages
    setup_of(config | {"frame": "galactic"})
    assert_mentions(*caplog.messages, "mask.fits", "taken as Galactic")


def test_the_runs_frame_does_not_change_the_bandpowers():
    mask = 1.0 * (np.random.default_rng(0).random(len(VARIANCE)) > 0.1) * (heights(16) > -0.5)
    maps = {"a": write_map("m.fits", IQU, "K", coord="G")}
    config = one_channel({"maps": maps}, mask=write_map("mask.fits", mask, coord="G"))
    config |= {"data": {"maps": maps}, "bandpowers": {"edges": [2, 7, 13]}}
    config["components"].append({"name": "cmb", "sed": "cmb", "map": "m.fits"})
    first, second = (
        nilcps.analyse(config | {"frame": frame}) for frame in ("galactic", "ecliptic")
    )
    for table, column in (("bandpowers", "power"), ("mask_effect", "unmasked")):
        # The probes of the mended rows differ.
        assert relative_rms(second.table(table)[column], first.table(table)[column]) < 0.01
    np.testing.assert_allclose(
        second.table("inputs").power, first.table("inputs").power, 1e-6, 1e-25
    )


def mixed_survey(seed, lmax, theory):
    """Two Galactic HEALPix channels on the whole sky, and two equatorial CAR ones on a band."""
    config = {"nside": 64, "lmax": lmax, "fields": "TEB", "splits": 2, "frame": "equatorial"}
    config["channels"] = channels((100, 90, 60), (353, 60, 200), (90, 40, 40), (150, 30, 40))
    cmb, dust = (random_alms(2 * seed + at, lmax, theory) for at in (0, 1))
    rng, maps = np.random.default_rng(seed), {}
    for at, channel in enumerate(config["channels"]):
        (gain,) = nilcps.spectral_response("dust", [channel["frequency_ghz"]])
        beam = hp.gauss_beam(np.radians(channel["beam_fwhm_arcmin"] / 60), lmax)
        sky = np.array([hp.almxfl(alm, beam) for alm in cmb + 10 * gain * dust])
        level = np.sqrt([2, 4, 4]) * np.radians(1e-6 * channel["noise_uk_arcmin"] / 60)
        maps[channel["name"]] = [f"{channel['name']}_{split}.fits" for split in "ab"]
        for path in maps[channel["name"]]:
            if at < 2:
                pixels = hp.alm2map(hp.Rotator(coord="CG").rotate_alm(sky), 64)
                pixels += level[:, None] / hp.nside2resol(64) * rng.normal(size=pixels.shape)
                write_map(path, pixels, "K_CMB", coord="G")
                continue
            shape, wcs = enmap.band_geometry(np.radians([-66, 24]), np.radians(1))
            pixels = curvedsky.alm2map(sky, enmap.zeros((3, *shape), wcs))
            pixels += (
                level[:, None, None] / pixels.pixsizemap() ** 0.5 * rng.normal(size=pixels.shape)
            )
            cards = {"BUNIT": "uK", "POLCCONV": "IAU"}
            enmap.write_map(path, 1e6 * FLIP_U[:, None, None] * pixels, extra=cards)
    edge = 42 - abs(np.degrees(np.arcsin(heights(64))) + 21)
    return config | {
        "data": {"maps": maps},
        "mask": write_map("band.fits", np.sin(np.pi / 2 * np.clip(edge / 8, 0, 1)) ** 2, coord="C"),
        "needlets": {"type": "cosine", "peaks": [0, lmax + 1]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.003, "beam_fwhm_arcmin": 90},
        "bandpowers": {"apodise_deg": 14, "edges": [10, 25, 40, 55, 70, 85], "flat": "dl"},
        "figures": {"dpi": 40},
    }


@pytest.mark.slow
def test_galactic_healpix_and_equatorial_car_channels_give_the_input_spectra(workdir):
    ell = np.arange(97)
    theory = 1e-12 * np.outer([6000, 300, 60], (ell > 1) / (ell * (ell + 1) + 1))
    workdir.run(mixed_survey(0, 96, theory))
    results = nilcps.open_results()
    table = results.bandpowers().query("estimator == 'cross_split'")
    pulls = []
    for (p, q), rows in table.groupby(["p", "q"]):
        expected = (p == q) * results.windows(p, q) @ theory["TEB".index(p[-1])]
        pulls += list((rows.power - expected) / rows.error)
        assert p != q or (rows.error < 0.2 * expected).all()
    assert len(pulls) == 30
    assert np.abs(pulls).max() < 3
    assert 0.6 < np.std(pulls) < 1.3
    assert fits.getval("results/maps/data_cmb.fits", "COORDSYS", 1) == "C"
    assert [line for line in results.warnings if "hannel" in line] == []
    page = (results.path / "report.html").read_text()
    assert [cell for cell in ("f150_b.fits", "Galactic, rotated", "IAU") if cell not in page] == []
