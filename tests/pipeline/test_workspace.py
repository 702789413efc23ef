"""`Workspace`, against NaMaster, healpy, pixell and a run's own bandpowers."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap

import nilcps
from cases.notebook_skies import LMAX, NSIDE, SETTINGS, components, observed, random_alm
from support import (
    DATA,
    assert_close,
    assert_mentions,
    assert_same_table,
    heights,
    relative_rms,
)

EDGES = [2, 12, 22, 32]
MASK = np.sin(np.pi / 2 * np.clip(2 * np.abs(heights(NSIDE)) - 0.2, 0, 1)) ** 2
ELL = np.arange(LMAX + 1)


def binned(spectra):
    return np.add.reduceat(spectra, EDGES, axis=-1)[..., :-1] / np.diff(EDGES)


def test_two_masks_and_beams_give_namasters_bandpowers_in_every_spin():
    case = np.load(DATA / "namaster.npz")
    keys = {key: case[key] for key in ("mask", "edges", "beam", "mask2", "beam2")}
    workspace, expected = nilcps.Workspace(**keys, lmax=23), case["bandpowers"]
    for rows in (0, np.s_[1:], np.s_[:]):
        for columns in (0, np.s_[1:], np.s_[:]):
            power = workspace.bandpowers(case["first"][rows], case["second"][columns])
            assert power.shape == expected[rows, columns].shape
            assert relative_rms(power, expected[rows, columns]) < 1e-12
    for rows in (0, np.s_[1:], np.s_[:]):
        theory = workspace.expected(case["theory"][rows, rows])
        assert relative_rms(theory, case["expected"][rows, rows]) < 1e-12


def test_one_map_under_two_masks_is_crossed_with_itself():
    workspace, sky = nilcps.Workspace(MASK, EDGES, lmax=LMAX, mask2=MASK**2), observed(0)[0]
    assert_close(workspace.bandpowers(sky), workspace.bandpowers(sky, sky.copy()))


def test_without_a_mask_they_are_healpys_spectra_in_bins():
    alm = random_alm(np.random.default_rng(0), 3)
    workspace = nilcps.Workspace(np.ones(12 * NSIDE**2), EDGES, lmax=LMAX)
    expected = binned(np.array([[hp.alm2cl(a, b) for b in alm] for a in alm]))
    assert relative_rms(workspace.bandpowers(hp.alm2map(alm, NSIDE)), expected) < 1e-5
    assert workspace.ell.tolist() == [6.5, 16.5, 26.5]


def test_pixell_maps_give_the_bandpowers_of_healpix_maps_of_the_same_sky():
    alm, blank = (
        random_alm(np.random.default_rng(0), 3),
        enmap.zeros(*enmap.fullsky_geometry(np.radians(1.5), dims=(3,))),
    )
    declination, longitude = blank.posmap()
    # The masked sky goes beyond lmax, and would alias in coarser HEALPix pixels.
    x, _, z = hp.pix2vec(128, np.arange(12 * 128**2))
    masks = (
        (1 + x + z / 2) ** 2,
        (1 + np.cos(declination) * np.cos(longitude) + np.sin(declination) / 2) ** 2,
    )
    maps = hp.alm2map(alm, 128), curvedsky.alm2map(alm, blank)
    expected = nilcps.Workspace(masks[0], EDGES, lmax=LMAX).bandpowers(maps[0])
    for first in (0, 1):
        workspace = nilcps.Workspace(masks[first], EDGES, lmax=LMAX, mask2=masks[1])
        assert relative_rms(workspace.bandpowers(maps[first], maps[1]), expected) < 1e-5


@pytest.mark.parametrize("flat", ["cl", "dl"])
def test_their_mean_is_as_expected_through_a_beam_a_mask_and_a_pixel_window(flat):
    rng, beam = np.random.default_rng(0), hp.gauss_beam(0.05, LMAX)
    theory = (ELL > 1) / (ELL * (ELL + 1) + 1e-9) if flat == "dl" else 1.0 * (ELL > 1)
    mask = hp.ud_grade(MASK, 16)
    workspace = nilcps.Workspace(mask, EDGES, lmax=LMAX, beam=beam, pixel_window=True, flat=flat)
    skies = [hp.almxfl(alm, beam * np.sqrt(theory / 2)) for alm in random_alm(rng, 200)]
    # random_alm has half the variance at m = 0.
    skies = np.array(skies) * np.where(hp.Alm.getlm(LMAX)[1] == 0, np.sqrt(2), 1)
    power = [workspace.bandpowers(hp.ud_grade(hp.alm2map(alm, 64), 16)) for alm in skies]
    expected = workspace.expected(theory)
    pulls = (np.mean(power, axis=0) - expected) / np.std(power, axis=0) * np.sqrt(len(skies))
    assert np.abs(pulls).max() < 3.5
    # The shape that is taken as flat comes back as it is.
    at_centres = 1 / (workspace.ell * (workspace.ell + 1)) if flat == "dl" else 1
    np.testing.assert_allclose(expected[:2], (at_centres * np.ones(3))[:2], rtol=0.01)


def test_missing_pixels_under_the_mask_do_not_matter():
    workspace, sky = nilcps.Workspace(MASK, EDGES, lmax=LMAX), observed(0)[0]
    for blank in (np.nan, hp.UNSEEN):
        with_gaps = np.where(MASK > 0, sky, blank)
        np.testing.assert_allclose(workspace.bandpowers(with_gaps), workspace.bandpowers(sky))


def test_an_ilcs_workspace_gives_the_tables_of_decompose():
    keys = SETTINGS | {"bandpowers": {"edges": EDGES, "mask": MASK}}
    sky, ilc = components(0), nilcps.Ilc(**keys)
    sky["cmb"] = sky["cmb"][-1]  # One map, so that its whole sky is known.
    expected, maps = nilcps.decompose(sky, **keys), ilc.fit(sky).apply(sky)
    workspace = ilc.workspace(sky)
    assert workspace.spectra == [("cmb", "cmb"), ("cmb", "tsz"), ("tsz", "tsz")]
    np.testing.assert_allclose(workspace.bandpowers(maps).ravel(), expected.bandpowers().power)
    for name, table in workspace.budget(maps).items():
        assert_same_table(table, expected.table(name), 1e-9, name)
    # The same from the map's pixels, as a user's own code would take them.
    plain = nilcps.Workspace(MASK, EDGES, lmax=LMAX, beam=maps.weights.beam())
    assert relative_rms(plain.bandpowers(maps["tsz"]), workspace.bandpowers(maps)[2]) < 1e-4


def test_an_ilcs_workspace_refuses_the_maps_of_an_ilc_with_another_beam():
    keys = SETTINGS | {"bandpowers": {"edges": EDGES}}
    workspace = nilcps.Ilc(**keys).workspace(observed(0))
    maps = nilcps.Ilc(**keys, common_beam_fwhm_arcmin=300).fit(observed(0)).apply(observed(0))
    with pytest.raises(nilcps.InputError, match="other maps, channels, beams or masks"):
        workspace.bandpowers(maps)
    with pytest.raises(nilcps.InputError, match=r"what Weights\.apply returns"):
        workspace.bandpowers(maps["cmb"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"edges": [2, 60]}, ["edges", "beyond lmax"]),
        ({"edges": [20, 10]}, ["edges"]),
        ({"edges": range(2, 30), "mask": heights(NSIDE) > 0.9}, ["edges", "multipoles wide"]),
        ({"lmax": 200}, ["mask", "nside 32"]),
        ({"lmax": 40.5}, ["lmax", "whole number"]),
        ({"mask": MASK - 0.5}, ["mask runs from -0.5"]),
        ({"mask2": MASK == 0}, ["no sky in common"]),
        ({"beam": np.ones(10)}, ["beam", "at least 40"]),
        ({"beam2": 5.0}, ["beam2", "gauss_beam"]),
        ({"beam": 1.0 * (ELL < 15)}, ["beam", "ℓ = 22"]),
        ({"flat": "ell"}, ["flat"]),
    ],
)
def test_bad_settings_are_refused(keys, words):
    with pytest.raises(nilcps.InputError) as caught:
        nilcps.Workspace(**{"mask": MASK, "edges": EDGES, "lmax": LMAX} | keys)
    assert_mentions(str(caught.value), *words)


@pytest.mark.parametrize(
    ("sky", "words"),
    [
        (np.ones(12 * 64**2), ["nside 64", "nside 32"]),
        (np.ones((4, 12 * NSIDE**2)), ["4 rows"]),
        (np.where(MASK < 0.9, 1, np.nan), ["NaN pixels"]),
    ],
)
def test_bad_maps_are_refused(sky, words):
    with pytest.raises(nilcps.InputError) as caught:
        nilcps.Workspace(MASK, EDGES, lmax=LMAX).bandpowers(sky)
    assert_mentions(str(caught.value), *words)
