"""Bandpowers against NaMaster, healpy and the scatter of many simulations."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from cases.masked_survey import EDGES, many_skies, plain_master, survey
from nilcps._config.load import validate
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._sky.component import split_up
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.pixel_window import pixel_window
from nilcps._workflow.planning import make_plan
from support import assert_mentions, heights, power_law, refusal, shared, small_config

pytestmark = pytest.mark.usefixtures("workdir")


def test_namasters_bandpowers_are_matched():
    folder = shared("reference/namaster")
    edges = np.arange(2, 192, 16)
    config = small_config(nside=64, lmax=191, mask=folder / "msk.fits", bandpowers={"edges": edges})
    config["channels"] = config["channels"][:1]
    config["components"] = [{"name": "sky", "maps": {"a": folder / "mps.fits"}, "unit": "K"}]
    result = nilcps.analyse(config).bandpowers().power
    setup = make_plan(validate(config | {"bandpowers": {"edges": edges.tolist()}})).setup
    noise = mode_coupling_of(setup.workspace_settings, edges).autos(np.full((1, 192), 1.120082e-8))
    np.testing.assert_allclose(
        result - noise[0], np.loadtxt(folder / "bm_nc_np_c00.txt")[:, 1], rtol=1e-6
    )


def test_200_skies_return_the_input_with_the_stated_scatter():
    config = survey(weights={"tolerance": 1e-3})
    models, (coupling, *_), _ = zip(*many_skies(config, 200), strict=True)
    power, error = (
        np.array([getattr(m.measurement["cross_split"], n)[0] for m in models])
        for n in ("power", "error")
    )
    budgets = pd.concat([model.budget for model in models]).groupby(["part", "ell_min"])
    means = budgets[["power", "cross_split"]].mean()
    others = means.drop(["signal", "total"]).groupby("ell_min").cross_split.sum()
    expected = coupling.windows[0, 0] @ (1e-12 * power_law_spectrum(1000, 0, 50, 48))
    assert np.all(
        np.abs(power.mean(axis=0) - others - expected) < 3 * power.std(axis=0) / np.sqrt(200)
    )
    print("scatter / error:", power.std(axis=0) / np.sqrt(np.mean(error**2, axis=0)))
    np.testing.assert_allclose(power.std(axis=0), np.sqrt(np.mean(error**2, axis=0)), rtol=0.15)
    # The weights have seen the noise, which leaves a little of it in the cross-split spectrum.
    left = means.loc["noise", "cross_split"] / means.loc["noise", "power"]
    print("noise bias, cross_split / auto:", left.to_numpy())
    assert np.all(np.abs(left) < 0.1)


@pytest.mark.parametrize("splits", [2, 3, 5])
def test_the_differences_give_the_mean_cross_spectrum_of_the_splits(splits):
    fields = np.random.default_rng(0).normal(size=(splits, 25))
    spectra, (mean, *differences) = cross_spectra(fields, fields), split_up(fields)
    expected = spectra[~np.eye(splits, dtype=bool)].mean(axis=0)
    np.testing.assert_allclose(power(mean) - power(np.array(differences)).mean(axis=0), expected)


def test_apodisation_is_a_cosine_of_the_distance_from_the_edge():
    latitude = np.degrees(np.arcsin(heights(128)))
    edge = latitude[latitude < 20].max()
    expected = np.sin(np.pi / 2 * np.clip((latitude - edge) / 15, 0, 1)) ** 2
    np.testing.assert_allclose(
        HealpixMap.of(1.0 * (latitude >= 20)).apodised(15).values, expected, atol=0.01
    )


def test_bins_too_narrow_for_the_mask_are_refused_with_a_width_that_works():
    config = survey(bandpowers={"mask": {"cap_radius_deg": 20}, "bin_width": 2})
    message = refusal(config)
    assert_mentions(message, "bandpowers.bin_width", "multipoles wide")
    config["bandpowers"]["bin_width"] = int(message.partition("at least ")[2].split()[0])
    assert 4 <= config["bandpowers"]["bin_width"] <= 8
    assert np.all(nilcps.analyse(config).bandpowers().error > 0)


def test_wmaps_bandpowers_are_near_plain_master_on_v_times_w():
    folder = shared("reference/wmap")
    maps = {band: next(folder.glob(f"*_{band}_v4_udgraded32.fits")) for band in "VW"}
    (mask,) = folder.glob("*analysis_mask*")
    config = survey(
        lmax=64, splits=1, mask={"file": mask, "column": 0}, components=[power_law("cmb", 1000)]
    )
    config["channels"] = [{"name": "V", "frequency_ghz": 61}, {"name": "W", "frequency_ghz": 94}]
    config["needlets"]["peaks"], config["bandpowers"] = [0, 25, 65], {"edges": [*EDGES, 65]}
    config["ilc"]["bias_tolerance"] = 0.01
    config["data"] = {"maps": maps, "unit": "mK", "pixel_window": True}
    result = nilcps.analyse(config).bandpowers().query("sky == 'data'").power
    kept = hp.read_map(mask) > 0
    cut = (np.where(kept, 1e-3 * hp.read_map(path), hp.UNSEEN) for path in maps.values())
    pixels = [np.where(kept, hp.remove_dipole(channel), 0) for channel in cut]
    expected = plain_master(*pixels, hp.read_map(mask), [*EDGES, 65], 64, pixel_window(32, 64))
    print("over plain MASTER:", result.to_numpy() / expected)
    np.testing.assert_allclose(result[:-1], expected[:-1], rtol=0.1)
