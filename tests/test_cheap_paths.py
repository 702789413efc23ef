"""The short cuts that large masked runs take, against healpy and against the long way."""

import healpy as hp
import numpy as np
import pytest

from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._files.stored_components import load_component, load_components, save_component
from nilcps._ilc import domains, native
from nilcps._ilc.weights import ScaleWeights, needed_lmax
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._setup.design import design_of
from nilcps._sky.component import SkyComponent, channels_of
from nilcps._sky.masking import masked_alm
from nilcps._sphere.harmonics import to_complex, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.pixel_window import pixel_window
from nilcps._sphere.sampled import Map
from nilcps._sphere.transforms import TALLY
from nilcps._terms.propagation import propagate_with_legs
from support import DUST, NOISE, channels, heights, power_law, relative_rms, small_config

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE, LMAX = 128, 256


def setup_of(config):
    return plan_of(validate(with_arrays(config))).setup


def band(nside, soft=False):
    """It keeps the poles, where sums over pixels err most."""
    return np.clip((np.abs(heights(nside)) - 0.2) * (5 if soft else np.inf), 0, 1)


def white_alms(rng, lmax, count):
    alm = rng.normal(size=(count, hp.Alm.getsize(lmax), 2)) @ [1, 1j] / np.sqrt(2)
    alm[:, : lmax + 1] = np.sqrt(2) * alm[:, : lmax + 1].real
    return alm


def cured_by_healpy(maps, mask, lmax, iterations):
    """The masked T, E and B, with the cure of docs/polarisation.md."""

    def masked(weight, maps):
        return hp.map2alm(weight * maps, lmax, iter=iterations)

    def only_e(alm):
        return hp.alm2map(alm * np.c_[[0, 1, 0]], hp.get_nside(mask))

    alm, leaking = masked(mask, maps), only_e(masked(mask > 0, maps))
    is_sharp = len(np.unique(mask)) == 2
    leaking = 2 * leaking if is_sharp else 3 * leaking - 2 * only_e(masked(mask > 0, leaking))
    alm[2] -= masked(mask, leaking)[2]
    return alm


@pytest.mark.parametrize(("soft", "transforms"), [(False, 7), (True, 13)])
def test_a_masked_sum_is_healpys_iterated_fit_in_b_too(soft, transforms):
    # B has a thousandth of E's power, and T an offset.
    alm = white_alms(np.random.default_rng(0), LMAX, 3) * np.c_[[1, 1, 0.03]]
    maps, mask = hp.alm2map(alm, NSIDE) + np.c_[[300, 0, 0]], 0.5 * band(NSIDE, soft)
    expected = cured_by_healpy(maps, mask, LMAX, iterations=5)
    grid, before = Healpix(NSIDE), TALLY.counts.total()
    found = [
        hp.almxfl(to_complex(field), pixel_window(NSIDE, LMAX))
        for rows in (maps[:1], maps[1:])
        for field in masked_alm(Map(rows, grid), Map(mask, grid), LMAX, averaged=True)
    ]
    assert TALLY.counts.total() - before == transforms
    errors = [relative_rms(*both) for both in zip(found, expected, strict=True)]
    powers = [hp.alm2cl(one)[2:-1].reshape(-1, 2).sum(axis=1) for one in (found[2], expected[2])]
    print("T, E, B:", errors, "BB:", np.abs(powers[0] / powers[1] - 1).max())
    assert max(errors[:2]) < 1e-4
    assert errors[2] < 3e-3
    np.testing.assert_allclose(*powers, rtol=1e-3)


@pytest.mark.parametrize("has_data", [False, True])
def test_sums_and_fits_observe_a_sky_alike_with_the_other_options(has_data, monkeypatch):
    holes = 1.0 * (np.arange(12 * NSIDE**2) % 1001 > 0)
    cmb = power_law("cmb", 1e3) | {"spectrum_ee": {"dl": 30, "index": 2, "pivot": 50}}
    config = small_config(nside=NSIDE, lmax=160, fields=["T", "E"], components=[cmb, NOISE])
    config |= {"channels": channels((150, 30, 10)), "remove_dipole": True}
    config |= {"mask": band(NSIDE), "inpaint": holes}
    if has_data:
        maps = {"f150": np.random.default_rng(0).normal(size=(3, len(holes)))}
        config |= {"frame": "ecliptic"}
        config["data"] = {"maps": maps, "frame": "galactic", "pixel_window": True}
    setup, skies = setup_of(config), []
    for least in (NSIDE, 2 * NSIDE):
        monkeypatch.setattr("nilcps._sphere.cut._LEAST_SUMMED_NSIDE", least)
        skies.append(simulator_of(setup).draw())
    for name, field in [(name, field) for name in ("cmb", "noise") for field in "TE"]:
        assert 0 < relative_rms(*(sky[name][field].alm for sky in skies)) < 1e-4


def test_interpolated_rows_give_the_mean_spectra_of_healpys_skies(monkeypatch, caplog):
    nside, lmax = 64, 128
    monkeypatch.setattr("nilcps._spectra.probing._COSTLY_REACH", 60)
    mask = band(nside) * (np.arange(12 * nside**2) % 487 > 0)
    config = small_config(nside=nside, lmax=lmax, fields=["B"], mask=mask)
    config |= {"components": [NOISE], "bandpowers": {"apodise_deg": 3, "bin_width": 6}}
    setup = setup_of(config)
    with caplog.at_level("INFO"):
        bins = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    assert 0 < sum("probes" in line for line in caplog.messages) < (len(setup.edges) - 1) * 0.6

    rng, ell, found = np.random.default_rng(0), np.arange(lmax + 1), []
    spectrum = (ell > 1) * (1.5 + np.sin(ell / 8)) / (ell + 20)
    for _ in range(400):
        (b_modes,) = white_alms(rng, lmax, 1)
        b_modes = hp.almxfl(b_modes, np.sqrt(spectrum / hp.alm2cl(b_modes)))
        seen = cured_by_healpy(hp.alm2map(np.outer([0, 0, 1], b_modes), nside), mask, lmax, 0)[2]
        found.append(hp.anafast(bins.analysis_mask * hp.alm2map(seen, nside), lmax=lmax, iter=0))
    expected = bins.windows[0, 0] @ spectrum
    sigma = expected * np.sqrt(2 / bins.mean_square / np.diff(np.square(setup.edges)))
    mended, plain = (
        (matrix @ np.mean(found, axis=0) - windows @ spectrum) / sigma
        for matrix, windows in [
            (bins.decoupling[0, 0], bins.windows[0, 0]),
            (bins.scalar_decoupling[0], bins.scalar_windows[0]),
        ]
    )
    print(mended.round(2), plain.round(2))
    assert np.abs(plain[4:]).max() > 0.5
    assert np.abs(mended[4:]).max() < 0.15


def masked_temperature(**weights):
    config = small_config(nside=64, lmax=128, mask=band(64), weights=weights)
    config |= {"channels": channels((90, 0, 50), (150, 0, 50), (220, 0, 50))}
    config["components"].append(DUST)
    config["ilc"]["bias_tolerance"] = 0.01
    return config


def test_a_mask_loosens_only_a_tolerance_that_nobody_gave():
    def tolerance(config):
        return setup_of(config).description["config"]["weights"]["tolerance"]

    assert tolerance(small_config()) == 1e-8
    assert tolerance(masked_temperature()) == 1e-5
    assert tolerance(masked_temperature(tolerance=1e-8)) == 1e-8


def test_few_grids_find_masked_weights_to_their_tolerance(monkeypatch):
    setup, grids = setup_of(masked_temperature(tolerance=1e-7, lmax=256)), []
    sky, design = channels_of(simulator_of(setup).draw(), "T"), design_of(setup.ilc_settings["T"])
    solve_on_grid = domains._solve_on_grid

    def watched(*arguments):
        grids.append(arguments)
        return solve_on_grid(*arguments)

    monkeypatch.setattr(domains, "_solve_on_grid", watched)
    found = native.solve_scale(design, 1, sky).kept.alm
    finest = solve_on_grid(*grids[0][:2], 256)
    print([grid[2] for grid in grids], needed_lmax(finest, 1e-7))
    assert len(grids) <= 3
    assert grids[-1][2] < 1.6 * needed_lmax(finest, 1e-7)
    assert relative_rms(with_lmax(found, 256), finest) < 1e-7


def test_the_splits_and_the_leakage_share_the_weights_transforms():
    rng = np.random.default_rng(0)
    fields, null, leakage = rng.normal(size=(3, 2, 81))
    scales = [ScaleWeights(np.ones(9), rng.normal(size=(1, 2, 25)))]
    before = TALLY.counts.copy()
    whole = SkyComponent(fields, np.eye(2), null[None], leakage)
    found, _ = propagate_with_legs(whole, scales, [True])
    assert [count for (lmax, _), count in (TALLY.counts - before).items() if lmax == 4] == [2]
    for part, own in [
        (fields, found.alm),
        (null, found.differences[0]),
        (leakage, found.leakage),
    ]:
        alone, _ = propagate_with_legs(SkyComponent.from_channels(part), scales, [True])
        np.testing.assert_allclose(own, alone.alm, atol=1e-13)


@pytest.mark.parametrize("is_masked", [False, True])
def test_a_stored_sky_comes_back_exactly_and_a_large_masked_one_takes_half(is_masked, tmp_path):
    config = small_config(nside=256, lmax=512, components=[NOISE], splits=2)
    sky = simulator_of(setup_of(config | {"mask": band(256) if is_masked else None})).draw()[
        "noise"
    ]
    path, made = tmp_path / "noise.npz", sky["T"]
    save_component(path, sky)
    share = path.stat().st_size / (2 * made.alm.nbytes)
    assert share == pytest.approx(0.5 if is_masked else 1, abs=0.01)
    for loaded in (
        load_components([path])["noise"]["T"],
        load_component(path, "T", 512, differences=True),
    ):
        np.testing.assert_array_equal(loaded.alm, made.alm, strict=True)
        np.testing.assert_array_equal(loaded.differences, made.differences, strict=True)
