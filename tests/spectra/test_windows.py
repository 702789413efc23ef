"""The window functions know what the observation does to a signal."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.one_channel import BAND, ELL, LMAX, NSIDE, one_channel
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._sky.beams import ARCMIN
from support import heights, random_map, relative_rms, setup_of, small_config

pytestmark = pytest.mark.usefixtures("workdir")


def exact_windows(config, path, lmax):
    """The bandpowers of each mode alone, summed over m. ``path`` takes a_ℓm to the masked map's."""
    setup = setup_of(config)
    coupling = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    response = np.zeros((lmax + 1, lmax + 1))
    for index, (ell, m) in enumerate(zip(*hp.Alm.getlm(lmax), strict=True)):
        for value in [1] if m == 0 else [0.5**0.5, 0.5**0.5 * 1j]:
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[index] = value
            response[:, ell] += hp.alm2cl(path(alm, coupling.analysis_mask))
    return coupling.windows[0, 0], coupling.decoupling[0, 0] @ response


CAP = 1.0 * (heights(NSIDE) > 0.3)

FILTERS = {
    "taper": ({"taper_width": 10}, (1 - np.tanh(0.025 * (ELL - LMAX + 10))) / 2),
    "lmin": ({"lmin": 8}, 1.0 * (ELL >= 8)),
    "beam": ({"beam_fwhm_arcmin": 600}, hp.gauss_beam(600 * ARCMIN, LMAX)),
}


@pytest.mark.parametrize("apodise", [0, 8])
@pytest.mark.parametrize("name", FILTERS)
def test_the_windows_follow_a_filter_that_comes_after_the_mask(name, apodise):
    options, window = FILTERS[name]
    config = one_channel(mask=BAND, bandpowers={"edges": [8, 14, 20, 26], "apodise_deg": apodise})
    config["ilc"] |= options

    def path(alm, analysis_mask):
        alm = hp.almxfl(hp.map2alm(BAND * hp.alm2map(alm, NSIDE), LMAX, iter=1), window)
        if analysis_mask is None:
            return alm
        return hp.map2alm(analysis_mask.values * hp.alm2map(alm, NSIDE), LMAX, iter=1)

    stated, exact = exact_windows(config, path, LMAX)
    theory = (ELL > 1) / (ELL * (ELL + 1) + 1)
    # Between two masks it is measured, to a small part of a sample variance of 10 to 15%.
    np.testing.assert_allclose(stated @ theory, exact @ theory, rtol=0.025 if apodise else 1e-3)


def test_the_windows_know_what_the_dipoles_fit_takes_from_a_cap():
    config = one_channel(mask=CAP, remove_dipole=True, bandpowers={"edges": [2, 7, 14, 24]})

    def path(alm, _):
        pixels = hp.remove_dipole(np.where(CAP > 0, hp.alm2map(alm, NSIDE), hp.UNSEEN))
        return hp.map2alm(np.where(CAP > 0, pixels, 0), LMAX, iter=1)

    stated, exact = exact_windows(config, path, LMAX)
    theory = (ELL > 1) / (ELL * (ELL + 1) + 1)
    # MASTER's own windows are 55% high in the first bin, whose sample variance is about as large.
    np.testing.assert_allclose(stated @ theory, exact @ theory, rtol=0.1)


def test_the_masks_effect_does_not_count_the_dipoles_fit_twice():
    """The windows have it, so the unmasked sky may change by no more than they do."""
    config = one_channel(noise=1, mask=CAP, bandpowers={"edges": [2, 7, 14, 24]})
    alm = hp.almxfl(hp.map2alm(random_map(0, NSIDE, LMAX, 1e-5), LMAX), (ELL > 1) / (ELL + 1))
    config["components"][0] = {"name": "cmb", "sed": "cmb", "map": hp.alm2map(alm, NSIDE)}
    kept, removed = (
        nilcps.analyse(config | {"remove_dipole": removes}) for removes in (False, True)
    )
    expected = (removed.windows("cmb", "cmb") - kept.windows("cmb", "cmb")) @ hp.alm2cl(alm)
    before, after = (analysis.table("mask_effect").unmasked for analysis in (kept, removed))
    assert abs(expected[0]) > 0.01 * before[0]
    np.testing.assert_allclose(after - before, expected, atol=1e-6 * before[0])


CUTS = {
    "sharp": {"mask": BAND},
    "soft": {"mask": np.clip(heights(NSIDE) + 0.3, 0, 1)},
    "filled": {"inpaint": 1.0 * (np.arange(len(BAND)) % 11 > 0)},
    "rotated": {
        "mask": BAND,
        "frame": "ecliptic",
        "data": {"maps": {"f150": np.ones((3, len(BAND)))}, "frame": "galactic"},
    },
}


@pytest.mark.parametrize("field", "TEB")
@pytest.mark.parametrize("cuts", CUTS)
def test_the_signals_path_is_the_observations_and_has_that_transpose(field, cuts):
    config = one_channel(200, remove_dipole=True, fields=[field], **CUTS[cuts])
    config["ilc"] |= {"lmin": 3, "beam_fwhm_arcmin": 300}
    (maker,) = simulator_of(setup_of(config)).makers.values()
    path = maker.observation.signal_path(field, in_own_frame=True)
    first, other = np.random.default_rng(0).normal(size=(2, (LMAX + 1) ** 2))
    assert other @ path.forward(first) == pytest.approx(
        first @ path.transposed(other), rel=1e-10, abs=0
    )
    rows = first[None] if field == "T" else np.outer([field == "E", field == "B"], first)
    observed = maker.observation.of_one_sky(rows, np.ones(1))[field == "B"].alm[0]
    assert relative_rms(path.forward(first), observed) < 0.01


def test_probes_on_coarser_pixels_mend_the_low_bins_alike(monkeypatch):
    config = small_config(nside=64, lmax=120, mask=1.0 * (heights(64) > 0.3), remove_dipole=True)
    config["bandpowers"] = {"edges": [2, 7, 14, 121], "apodise_deg": 3}
    setup, result = setup_of(config), []
    for least in (191, 42):
        monkeypatch.setattr("nilcps._spectra.probing._LEAST_PROBED", least)
        bins = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
        result.append(
            bins.decoupling[0, 0, 0, 2:7].mean() / bins.scalar_decoupling[0, 0, 2:7].mean()
        )
    assert result[0] > 1.1
    assert result[1] == pytest.approx(result[0], rel=0.03, abs=0)
