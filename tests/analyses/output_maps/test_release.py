"""The maps of a release, as healpy and pixell read them."""

import re

import h5py
import healpy as hp
import numpy as np
import pytest
import yaml
from astropy.io import fits
from pixell import curvedsky, enmap

import nilcps
from cases import ground
from cases.ground import ELL, FOOTPRINT, LMAX, NSIDE, config
from cases.stokes_layouts import named, plain_table, write
from support import (
    ROOT,
    assert_close,
    assert_mentions,
    assert_same_results,
    refusal,
    relative_rms,
    write_map,
)

SKY = ground.draw(0)
SPLITS = [ground.observe(SKY, seed) for seed in (1, 2, 3)]
MAPS = {name: [split[name] for split in SPLITS] for name in ground.NAMES}
# Its pixels do not divide the circle, and it lies across longitude 0.
PATCH = enmap.zeros(
    *enmap.geometry(np.radians([[0, 40], [50, -30]]), res=np.radians(0.7), proj="car")
)


def released(**changes):
    keys = {"splits": 3, "components": ground.as_model(SKY), "frame": "equatorial"}
    output = {"splits": True, "components": True} | changes.pop("output_maps", {})
    return config(MAPS, **keys | changes, output_maps=output)


def test_the_maps_of_the_splits_and_of_the_components_are_those_of_apply():
    result = nilcps.analyse(released(output_maps={"like": PATCH}))
    weights = result.weights()
    maps = weights.apply(MAPS, like=PATCH)
    expected = curvedsky.alm2map(maps.alm("tsz"), PATCH.copy(), epsilon=1e-12)
    for y in (result.ilc_map("tsz", "data"), maps["tsz"]):
        assert_close(y, expected, 1e-9)
        assert_close(y.posmap(), PATCH.posmap())
    for number, split in enumerate(SPLITS):
        alone = weights.apply(split, like=PATCH)["tsz"]
        assert_close(result.ilc_map("tsz", "data", split=number), alone, 1e-9)
        assert_close(maps.split(number)["tsz"], alone, 1e-9)
    parts = [result.ilc_map("tsz", component=y) for y in (*SKY, "noise")]
    assert_close(sum(parts), result.ilc_map("tsz"), 1e-9)
    assert_close(sum(result.ilc_map("tsz", split=k) for k in range(3)) / 3, sum(parts), 1e-9)
    sky = {y: hp.alm2map(alm, NSIDE) for y, alm in SKY.items()}
    assert_close(result.weights("model").apply(sky, PATCH).component("cib")["tsz"], parts[2], 1e-8)
    assert_mentions(refusal(3, maps.split), "no split 3")


def test_polarised_maps_are_turned_into_the_frame_of_their_pixels(tmp_path):
    alms = np.array(list(ground.draw(0, dict.fromkeys("TEB", ground.SPECTRA["cmb"])).values()))
    noise = 1e-6 * np.random.default_rng(0).normal(size=(2, 3, 12 * NSIDE**2))
    ilc = nilcps.Ilc(
        frequencies_ghz=[90, 150],
        filters=np.ones((1, LMAX + 1)),
        preserve="cmb",
        fields="TEB",
        frame="galactic",
    )
    sky = hp.alm2map(alms, NSIDE)
    stokes = ilc.fit(sky + noise).apply([sky, sky], like=PATCH)["cmb"]
    turned = np.array(hp.Rotator(coord="GC").rotate_alm(alms))
    assert (
        relative_rms(stokes, curvedsky.alm2map(turned, enmap.zeros(stokes.shape, PATCH.wcs))) < 1e-5
    )


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"components": []}, ["output_maps.components", "model"]),
        ({"ilc": {"variants": {"tsz_split0": {"preserve": "tsz"}}}}, ["tsz_split0 appears 2"]),
        ({"output_maps": {"like": "missing.fits"}}, ["missing.fits"]),
    ],
)
def test_a_bad_setting(changes, parts):
    assert_mentions(refusal(released(**changes), nilcps.check), *parts)


def on_disk(raw):
    """The same config, with files in place of its arrays."""

    def saved(value, name):
        if isinstance(value, dict):
            return {key: saved(item, f"{name}_{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [saved(item, f"{name}_{at}") for at, item in enumerate(value)]
        if hasattr(value, "wcs"):
            enmap.write_map(f"{name}.fits", value, extra={"BUNIT": "K"})
            return f"{name}.fits"
        is_y = name.endswith("components_1_map")
        return (
            write_map(f"{name}.fits", value, None if is_y else "K")
            if hasattr(value, "shape")
            else value
        )

    return saved(raw, "in")


@pytest.mark.slow
def test_the_workflow_writes_a_release_that_says_what_it_is(workdir):
    keys = {"mask": FOOTPRINT, "lmin": 12, "fourier_filter": {"kx": 4, "refill_from": "s143"}}
    variants = {"nocib": {"preserve": "tsz", "deproject": [[], ["cib"], ["cib"], ["cib"]]}}
    mask = enmap.enmap(np.clip((ground.DECLINATION + 60) / 20, 0, 1), FOOTPRINT.wcs)
    changes = {"ground": keys, "ilc": {"variants": variants, "taper_width": 10}, "mask": mask}
    raw = on_disk(released(**changes, output_maps={"like": FOOTPRINT}))
    raw["output_maps"]["like"] = raw["data"]["maps"]["g150"][0]
    workdir.run(raw)
    results = nilcps.open_results("results")
    assert_same_results(nilcps.analyse(raw), results)

    made = results.weights().apply(MAPS)
    assert_close(enmap.read_map("results/maps/data_nocib.fits"), made["nocib"], 1e-8)
    assert_close(enmap.read_map("results/maps/data_tsz_split2.fits"), made.split(2)["tsz"], 1e-8)
    assert_close(results.ilc_map("cmb", "data"), made["cmb"], 1e-8)
    header = fits.getheader("results/maps/ilc_nocib_from_cib.fits")
    expected = {"SIGNAL": "tsz", "DEPROJ": "cib", "FROM": "cib", "FWHM": 120, "COORDSYS": "C"}
    expected |= {
        "CHANNELS": ", ".join(MAPS),
        "MASKED": True,
        "BUNIT": "dimensionless",
        "NILCPSV": 1,
    }
    assert {key: header[key] for key in expected} == expected
    assert_mentions(header["DEPROJ1"], "beta=1.2", "temperature_k=24", "scales [1, 2, 3]")
    assert_close(enmap.read_map(f"results/maps/{header['MASKFILE']}"), mask)
    ell, beam, response, *filters = np.loadtxt(f"results/maps/{header['BEAMFILE']}").T
    assert_close([ell, beam, *filters], [ELL, made.weights.beam(), *made.weights.filters()], 1e-10)
    assert 0.9 < response.min() < 0.999
    assert {"mean_weights", "channel_sets", "responses"} <= set(
        re.findall(r'alt="(\w+)"', (workdir.path / "results/report.html").read_text())
    )


def test_the_manuals_fragment_for_act_with_planck_gives_the_y_map(workdir):
    """On stand-ins with those surveys' layouts, and with every multipole 200 times lower."""
    page = (ROOT / "docs/y-maps.md").read_text()
    raw = yaml.safe_load(re.search(r"## ACT DR6 with Planck.*?```yaml\n(.*?)```", page, re.S)[1])
    raw |= {"nside": NSIDE, "lmax": LMAX, "needlets": config({})["needlets"]}
    raw["ilc"] |= {"beam_fwhm_arcmin": 120, "bias_tolerance": 0.03}
    raw["bandpowers"]["edges"] = [2, 30, 60]
    sky = ground.draw(0, ground.SPECTRA | {"cib": 1e-3 * ground.SPECTRA["cib"]})
    bands = []
    with h5py.File("AdvACT_Passbands.h5", "w") as act_bands:
        for at, channel in enumerate(raw["channels"]):
            ghz, is_act = channel["frequency_ghz"], "beam_chromaticity" in channel
            nu, shape = ghz * np.linspace(0.99, 1.01, 9), np.hanning(9)
            name = "g090" if is_act else "s143"
            for split, file in enumerate(raw["data"]["maps"][channel["name"]]):
                image = ground.observe(sky, 10 * at + split, {name: (ghz, 120, 10)})[name]
                if is_act:
                    enmap.write_map(
                        file, 1e6 * enmap.apply_window(image) * FOOTPRINT, extra={"BUNIT": "uK"}
                    )
                else:
                    alm = hp.Rotator(coord="CG").rotate_alm(hp.map2alm(image, LMAX, iter=9))
                    write_map(
                        file, hp.ud_grade(hp.alm2map(alm, 4 * NSIDE), NSIDE), "Kcmb", coord="G"
                    )
            if is_act:
                vectors = {"frequencies": nu, "mean_band": shape, "integration_bounds": [1, 999]}
                act_bands.create_group(channel["bandpass_hdu"]).update(vectors)
                np.savetxt(channel["beam_file"], np.c_[ELL, 5e-7 * ground.beam(120)])
                enmap.write_map(channel["variance_map"], FOOTPRINT, extra={"BUNIT": "uK^-2"})
                enmap.write_map(channel["mask"], FOOTPRINT)
                np.savetxt(channel["transfer_file"], [[0, 1], [9, 1]])
                channel["lmin"] = 12
                channel["fourier_filter"] |= {"kx": 1, "ky": 1}
            else:
                columns = named("WAVENUMBER TRANSMISSION", [nu / 29.979, shape])
                bands.append(plain_table(columns, ["cm-1", ""], f"BANDPASS_F{ghz}"))
                hp.write_cl(channel["beam_file"], ground.beam(120))
                channel.pop("lmax", None)
    write("HFI_RIMO_R3.00.fits", *bands)
    for file, edge in ((raw["mask"], 0), (raw["bandpowers"]["mask"], 25)):
        enmap.write_map(file, np.clip((ground.DECLINATION - edge) / 15, 0, 1) * FOOTPRINT)
    enmap.write_map(raw["inpaint"], 1 + 0 * FOOTPRINT)
    result, inside = nilcps.analyse(raw), ground.DECLINATION > 30
    truth = curvedsky.alm2map(hp.almxfl(sky["tsz"], ground.beam(120)), 0 * FOOTPRINT)
    for name in ("tsz", *raw["ilc"]["variants"]):
        error = result.ilc_map(name)[inside] - truth[inside]
        assert error.std() < 0.3 * truth[inside].std(), name
