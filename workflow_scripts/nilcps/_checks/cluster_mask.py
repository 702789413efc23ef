"""Whether the holes suit the maps, and whether the model's halos are cut as the catalogue was."""

import math

import numpy as np

from nilcps._checks.catalogues import of_catalogue
from nilcps._checks.inspection import Inspection
from nilcps._config.cluster_mask import MASK_KEY
from nilcps._config.settings import AnalysisMask, TheorySettings
from nilcps._errors import InputError
from nilcps._setup.bandpowers import COARSE_NSIDE
from nilcps._setup.cluster_mask import clusters_of, holes_around
from nilcps._setup.halos import halo_spectrum_of
from nilcps._setup.masks import Footprint, analysis_mask_of, joint_mask
from nilcps._setup.metadata import CheckResult
from nilcps._setup.setup import Setup
from nilcps._sky.beams import ARCMIN
from nilcps._sphere.healpix import Healpix
from nilcps._warnings import warn

# A σ₈ that is 15% off changes the number of bright clusters by about this factor.
_UNLIKE_COUNTS, _CHANCE = 3, 4
_MOST_MASKED = 0.5


def check_cluster_mask(setup: Setup, inspection: Inspection) -> None:
    if setup.clusters is None:
        return
    cut = next((each.theory for each in setup.halos if each.theory.cut), None)
    inspection.list_files(inspection.check(_inspect, setup.analysis_mask, cut)["readings"])
    if setup.config.components and setup.config.data is not None and not setup.masked_halos:
        warn(
            "%s: the model's tSZ is not simulated halos, so the holes miss its own bright "
            "clusters, and its budget is not the data's. Use simulate: halos or halo_tsz.",
            MASK_KEY,
        )


def _inspect(
    mask: AnalysisMask, theory: TheorySettings | None, footprint: Footprint
) -> CheckResult:
    settings, instrument = mask.clusters, footprint.instrument
    assert settings is not None
    clusters = clusters_of(settings)
    holes, radius = holes_around(clusters, settings.options), settings.options.radius_arcmin
    if radius < (pixel := Healpix(mask.nside).spacing / ARCMIN):
        warn(
            "%s.radius_arcmin: %g is less than a pixel of %.1f arcmin, so the holes are rough. "
            "Give about the common beam's FWHM.",
            *(MASK_KEY, radius, pixel),
        )
    others = analysis_mask_of(mask.model_copy(update={"clusters": None}), instrument, COARSE_NSIDE)
    window = joint_mask(instrument.lmax, footprint.mask, others)
    kept = np.ones(len(holes.radii)) if window is None else window.at(holes.directions)
    f_sky = 1.0 if window is None else window.mean()
    if (masked := kept @ (1 - np.cos(holes.radii)) / 2 / f_sky) > _MOST_MASKED:
        raise InputError(
            f"{MASK_KEY}: the holes add up to {masked:.0%} of the kept sky. Select fewer clusters, "
            "and check that radius_arcmin and size are in arcmin."
        )
    if theory is not None:
        whole, left = (
            halo_spectrum_of(each).halos.counts.sum()
            for each in (theory.model_copy(update={"cut": None}), theory)
        )
        _compare_counts(float(kept.sum()), f_sky * (whole - left))
    return {"readings": [of_catalogue("masked clusters", clusters, settings.frame)]}


def _compare_counts(listed: float, expected: float) -> None:
    low, high = sorted((listed, expected))
    if high > _UNLIKE_COUNTS * low + _CHANCE * math.sqrt(high):
        warn(
            "%s: the catalogue has %.0f clusters in the kept sky, and the same cut takes %.0f of "
            "the model's halos. So the two skies are not cut alike. Check model_select, its "
            "units, and that the catalogue is complete there.",
            *(MASK_KEY, listed, expected),
        )
