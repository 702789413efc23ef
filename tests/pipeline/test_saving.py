"""The public objects in files, in pickles and from a results folder."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from pixell import enmap

import nilcps
from cases.notebook_skies import FWHM, GHZ, LMAX, NSIDE, SETTINGS, components, observed
from support import (
    DATA,
    assert_close,
    assert_same_table,
    heights,
    relative_rms,
    write_map,
)

MASK = np.clip(4 * np.abs(heights(NSIDE)) - 0.5, 0, 1)
EDGES = [2, 15, 28, 41]


def saved(thing):
    thing.save("saved.npz")
    return type(thing).load("saved.npz")


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def car_mask():
    shape, wcs = enmap.fullsky_geometry(np.radians(2))
    return np.clip(4 * np.abs(enmap.posmap(shape, wcs)[0]) - 0.5, 0, 1)


@pytest.mark.parametrize("again", [saved, pickled])
@pytest.mark.parametrize("mask", [lambda: MASK, car_mask], ids=["HEALPix", "CAR"])
def test_each_object_gives_the_same_numbers_afterwards(workdir, again, mask):
    ilc = nilcps.Ilc(**SETTINGS, mask=mask(), pixel_window=True, bandpowers={"edges": EDGES})
    weights, sky = ilc.fit(observed(0)), components(1)
    maps, workspace = weights.apply(sky), ilc.workspace(sky)
    for other in (again(weights), again(ilc).fit(observed(0))):
        np.testing.assert_allclose(other.apply(sky)["tsz"], maps["tsz"], atol=1e-18)
        assert_same_table(other.terms(sky), weights.terms(sky), 1e-10)
        measured = again(workspace).measure(other.apply(sky))["auto"]
        np.testing.assert_allclose(measured.error, workspace.measure(maps)["auto"].error, rtol=1e-9)


@pytest.mark.parametrize("again", [saved, pickled])
def test_a_workspace_of_two_masks_gives_the_same_numbers_afterwards(workdir, again):
    beam, maps = np.linspace(1, 0.5, LMAX + 1), observed(0, [3])
    workspace = nilcps.Workspace(MASK, EDGES, lmax=LMAX, mask2=MASK**2, beam2=beam, flat="dl")
    other = again(workspace)  # It has no matrices of spin 2 yet.
    expected = workspace.bandpowers(maps[0], maps[1])
    for copy in (other, again(workspace)):
        assert_close(copy.bandpowers(maps[0], maps[1]), expected)


def test_saved_weights_need_none_of_the_files_that_they_were_made_with(workdir):
    Path("inputs").mkdir()
    np.savetxt("inputs/beam.txt", np.c_[np.arange(100), np.linspace(1, 0.1, 100)])
    keys = {"beam_fwhm_arcmin": None, "beam_files": ["inputs/beam.txt"] * 3}
    weights = nilcps.Ilc(**SETTINGS | keys, common_beam_fwhm_arcmin=300).fit(observed(0))
    expected = weights.apply(observed(1))["cmb"]
    weights.save("weights.npz")
    shutil.rmtree("inputs")
    loaded = pickled(nilcps.Weights.load("weights.npz"))
    assert_close(loaded.apply(observed(1))["cmb"], expected)
    assert all(array.dtype != object for array in np.load("weights.npz").values())


def test_files_of_format_1_give_the_numbers_that_they_gave():
    """See data/README.md."""
    expected, folder = np.load(DATA / "objects_1/numbers.npz"), DATA / "objects_1"
    maps = expected["maps"]
    weights = nilcps.Weights.load(folder / "weights.npz")
    made = weights.apply(maps)
    for alm in (made, nilcps.Ilc.load(folder / "ilc.npz").fit(maps).apply(maps)):
        assert relative_rms(alm.alm("cmb_B"), expected["alm"]) < 1e-6
    for name, given in (("of_ilc", made), ("of_mask", maps[0])):
        bandpowers = nilcps.Workspace.load(folder / f"{name}.npz").bandpowers(given)
        assert relative_rms(bandpowers, expected[name]) < 1e-6


def test_the_wrong_file_is_refused_with_what_opens_it(workdir):
    nilcps.Ilc(**SETTINGS).save("ilc.npz")
    Path("empty.npz").touch()
    np.savez("later.npz", **dict(np.load("ilc.npz")) | {"format_version": 99})
    refusals = {"ilc": "Ilc.load", "absent": "absent.npz", "empty": "empty.npz", "later": "99"}
    for name, words in refusals.items():
        with pytest.raises(nilcps.InputError, match=words):
            nilcps.Weights.load(f"{name}.npz")
    with pytest.raises(nilcps.InputError, match=r"end in \.npz"):
        nilcps.Ilc(**SETTINGS).save("ilc.pkl")


@pytest.mark.slow
def test_a_folders_weights_make_its_map_until_its_mask_changes(workdir, monkeypatch):
    maps = observed(0) + 1e-4 * heights(NSIDE)
    files = {
        f"f{f}": write_map(f"f{f}.fits", sky, "K_CMB") for f, sky in zip(GHZ, maps, strict=True)
    }
    config = {
        "nside": NSIDE,
        "lmax": LMAX,
        "channels": [
            {"name": name, "frequency_ghz": ghz, "beam_fwhm_arcmin": fwhm}
            for name, ghz, fwhm in zip(files, GHZ, FWHM, strict=True)
        ],
        "data": {"maps": files, "pixel_window": True},
        "mask": write_map("mask.fits", MASK),
        "needlets": {"type": "cosine", "peaks": [0, 41]},
        "ilc": {"preserve": ["tsz"], "bias_tolerance": 0.05},
        "figures": {"dpi": 30},
    }
    workdir.run(config)
    monkeypatch.chdir("..")
    results = nilcps.open_results(workdir.path / "results")
    assert relative_rms(results.weights().apply(maps)["tsz"], results.ilc_map("tsz")) < 1e-9
    write_map(workdir.path / "mask.fits", MASK**2)
    with pytest.raises(nilcps.InputError, match=r"mask\.fits, which has changed since the run"):
        results.weights()
