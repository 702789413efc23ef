"""A patch gives the maps and the measurements of the whole sphere. The closure cannot tell."""

from contextlib import contextmanager

import numpy as np
import pytest
from pixell import curvedsky

import nilcps
from cases.deep_field import CIB, LMAX, PLACES, DeepField, sky_alm
from nilcps._setup import components
from nilcps._sphere import sampled
from nilcps._sphere.partial_healpix import PartialHealpix
from support import assert_close, relative_rms

# Of the map's rms error, and of a measurement's error.
MAP_TOLERANCE, TOLERANCE = 0.01, 0.05


@contextmanager
def on_the_whole_sphere():
    """No mask has a patch, and every sky is a_ℓm in double precision."""
    with pytest.MonkeyPatch.context() as changed:
        changed.setattr(sampled, "LARGEST_SKY_FRACTION", 0)
        changed.setattr(components, "_SINGLE_FROM_LMAX", np.inf)
        yield


def made(config):
    ilc = nilcps.Ilc.from_config(config)
    data = ilc.prepare(check=False)
    weights = ilc.fit(data)
    maps = weights.apply(data, like=config["mask"])
    return weights, maps["tsz"], maps.split(0)["tsz"] - maps.split(1)["tsz"]


def patches_of(weights):
    return [scale.patch for scale in weights.scales["T"]]


def assert_same_maps(field, config):
    """Returns the patch's weights."""
    weights, y, null = made(config)
    with on_the_whole_sphere():
        whole, expected, expected_null = made(config)
    assert not any(patches_of(whole))
    assert all(patch.sky_fraction < 0.2 for patch in patches_of(weights)[1:])
    truth, kept = field.seen(sky_alm("tsz"), 24), field.mask > 0
    error = np.std((expected - truth)[field.mask == 1])
    assert np.std((y - expected)[kept]) < MAP_TOLERANCE * error
    assert relative_rms(null[kept], expected_null[kept]) < MAP_TOLERANCE
    return weights


@pytest.mark.parametrize("place", PLACES)
def test_its_y_map_is_the_whole_spheres_and_passes_pixells_y(place):
    field = DeepField(place)
    weights = assert_same_maps(field, field.config(remove_dipole=False))
    assert (patches_of(weights)[-1].copies > 1) == (place == "across RA = 0")
    maps = {name: [pixels, pixels] for name, pixels in field.in_channels("tsz").items()}
    # The mask moves some power beyond lmax.
    masked = curvedsky.map2alm(field.mask * field.seen(sky_alm("tsz"), 24), lmax=LMAX)
    passed, inside = weights.apply(maps)["tsz"], field.mask == 1
    assert relative_rms(passed[inside], field.seen(masked, 0)[inside]) < 5e-3


def test_weights_that_vary_much_over_it_are_the_whole_spheres():
    field = DeepField()
    maps = field.maps(cib_factor=np.where(field.ra > 4, 3, 0))
    ripples = assert_same_maps(field, field.config(maps)).weight_map("tsz", "f225", 2, 128)
    assert np.ptp(ripples) > np.abs(ripples).mean()


def test_a_pixel_window_and_a_fourier_filter_act_alike_on_maps_that_stay_in_pixels():
    field = DeepField()
    config = field.config()
    config["data"]["pixel_window"] = True
    config["channels"][0]["fourier_filter"] = {"kx": 20, "ky": 20}
    assert_same_maps(field, config)


def test_its_weights_and_its_workspace_are_saved_with_it(tmp_path):
    field = DeepField()
    ilc = nilcps.Ilc.from_config(field.config())
    data, workspace = ilc.prepare(check=False), ilc.workspace()
    weights = ilc.fit(data)
    assert isinstance(workspace.coupling.window.pixelisation, PartialHealpix)
    weights.save(tmp_path / "weights.npz")
    workspace.save(tmp_path / "workspace.npz")
    loaded = nilcps.Weights.load(tmp_path / "weights.npz")
    assert patches_of(loaded) == patches_of(weights)
    maps, expected = loaded.apply(field.maps()), weights.apply(data, like=field.mask)
    assert_close(maps["tsz"], expected["tsz"], 1e-6)
    measured = nilcps.Workspace.load(tmp_path / "workspace.npz").measure(maps)["auto"]
    assert_close(measured.covariance, workspace.measure(expected)["auto"].covariance, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_its_bandpowers_cross_spectra_stacks_and_index_are_the_whole_spheres(place):
    field = DeepField(place)
    config = field.config(
        cross_maps=[{"name": "t", "map": 1e5 * field.seen(sky_alm("cib"), 0), "mask": field.mask}],
        stacks=[{"name": "s", "catalogue": field.peaks(), "radii_arcmin": [30, 50]}],
        cib_scan={"tracer": "t", "temperature_k": CIB["temperature_k"]},
    )
    results = nilcps.analyse(config)
    names = {"bandpowers": "power", "cross_bandpowers": "power", "stacks": "value"}
    tables = {name: results.table(name) for name in [*names, "cib_scan"]}
    with on_the_whole_sphere():
        whole = nilcps.analyse(config)
        for name, column in (names | {"cib_scan": "beta"}).items():
            table, expected = tables[name], whole.table(name)
            assert (expected[column] / expected.error).min() > 3, name
            assert ((table[column] - expected[column]) / expected.error).abs().max() < TOLERANCE
            np.testing.assert_allclose(table.error, expected.error, rtol=TOLERANCE, err_msg=name)
