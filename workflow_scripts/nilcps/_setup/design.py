"""The ILC design that a recipe describes."""

from dataclasses import replace

import numpy as np

from nilcps._config.sky import MapFile
from nilcps._config.views import Recipe
from nilcps._errors import InputError
from nilcps._files import curves
from nilcps._ilc import needlets
from nilcps._ilc.design import Design, usable_channels
from nilcps._setup.instrument import bands_of, beams_of, mask_of, response_of
from nilcps._types import Array


def filters_of(recipe: Recipe) -> Array:
    lmax, section = recipe.instrument.lmax, recipe.needlets
    if recipe.bin_width is not None:
        return needlets.harmonic_bins(recipe.bin_width, lmax)
    if section is None:
        return np.ones((1, lmax + 1))
    if section.file is not None:
        filters = curves.read_filters(section.file, lmax)
        return needlets.checked_filters(filters, section.tolerance, f"needlets.file {section.file}")
    try:
        if section.peaks is not None:
            filters = needlets.cosine_needlets(section.peaks, lmax)
        else:
            filters = needlets.gaussian_needlets(section.fwhm_arcmin or [], lmax)
    except InputError as error:
        raise InputError(f"needlets.{error}") from None
    return needlets.checked_filters(filters, section.tolerance, "needlets")


def design_without_maps(recipe: Recipe) -> Design:
    """All but the mask and the regions, which are slow to read."""
    filters = filters_of(recipe)
    if len(recipe.deprojected) not in (1, len(filters)):
        raise InputError(
            f"ilc.deproject: {len(recipe.deprojected)} lists for {len(filters)} scales. "
            "Give one list for each scale, or one for all."
        )
    bands = bands_of(recipe.instrument.channels)
    deprojected = [
        np.reshape([response_of(sed, bands) for sed in seds.values()], (-1, len(bands)))
        for seds in recipe.deprojected
    ]
    return Design(
        domain=recipe.domain,
        filters=filters,
        usable=usable_channels(filters, beams_of(recipe.instrument), recipe.beam_threshold),
        preserved=np.array([response_of(sed, bands) for sed in recipe.preserved.values()]),
        deprojected=tuple(deprojected * (len(filters) // len(deprojected))),
        bias_tolerance=recipe.bias_tolerance,
        weight_lmax=recipe.weight_lmax,
        weight_tolerance=recipe.weight_tolerance,
    )


def design_of(recipe: Recipe) -> Design:
    mask = mask_of(recipe.instrument.mask)
    return replace(design_without_maps(recipe), mask=mask, regions=regions_of(recipe.regions, mask))


def regions_of(source: MapFile | None, mask: Array | None) -> Array | None:
    if source is None:
        return None
    from nilcps._files.fits import read_sky
    from nilcps._setup.maps import checked_pixels

    path = source.file
    labels = checked_pixels(path, read_sky(path, source.column).values, 0, mask)
    if np.any(labels != np.round(labels)):
        raise InputError(
            f"ilc.regions: {path} is not a label map. Give each region's pixels one integer."
        )
    return labels
