"""Read each tracer before any job runs, and refuse or warn."""

import numpy as np

from nilcps._analyses.cross.coupling import overlap_of, tracer_bins
from nilcps._analyses.cross.reading import masks_of, read_tracer_map, window_of
from nilcps._analyses.cross.settings import TracerSettings
from nilcps._analyses.cross.tracers import Overdensity, in_pixels, window_nside
from nilcps._checks.catalogues import of_catalogue
from nilcps._checks.readings import of_map
from nilcps._config.settings import AnalysisMask
from nilcps._files.units import DIMENSIONLESS, KELVIN
from nilcps._setup.catalogues import objects_of
from nilcps._setup.masks import Footprint, analysis_mask_of, read_plain
from nilcps._setup.metadata import CheckResult
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, at_nside, pixels_of_masks, product_of
from nilcps._sphere.sampled import Map
from nilcps._warnings import warn

# A survey cannot cover so much of its sky without any variation, or without any object.
_BLANK_SHARE = 0.05
_BLANK_CELLS, _OBJECTS_PER_CELL = Healpix(8), 20
# The catalogue's density on the kept sky may differ from its mean by this, or by so many σ.
_DENSITY_CHANGE, _DENSITY_SIGMAS = 0.1, 4


def inspect_tracer(
    key: str,
    settings: TracerSettings,
    analysis: AnalysisMask,
    edges: list[int],
    chose_bins: bool,
    footprint: Footprint,
) -> CheckResult:
    """``edges`` are empty if it has no bandpowers. ``chose_bins`` says that they are the user's."""
    instrument, source = settings.observation.instrument, settings.source
    nside, masks = window_nside(instrument.lmax), masks_of(settings)
    kept = product_of(
        at_nside(footprint.mask, nside) if footprint.mask else None,
        analysis_mask_of(analysis, footprint.instrument, nside),
    ) or HealpixMap.of(np.ones(12 * nside**2))
    passed, notes = np.ones(instrument.lmax + 1), {"unit": DIMENSIONLESS, "size": kept.values.size}
    rows = [
        of_map(f"{key} {word}", read_plain(key, file.file, file), instrument.frame, unit="")
        for word, file in {"mask": settings.mask, "completeness": source.completeness}.items()
        if file is not None and file.file is not None
    ]
    if source.map is not None:
        given = read_tracer_map(source, settings.spin, instrument)
        sky, window = in_pixels(given, masks, settings)
        rows.insert(0, of_map(key, given.file_map, instrument.frame))
        passed, unit = given.passed, given.file_map.unit
        notes["unit"] = KELVIN if unit.endswith(KELVIN) else unit
        if isinstance(sky, Map) and isinstance(given.content, Map):
            notes["size"] = sky.values.size
            _warn_of_blank_pixels(settings.name, sky, window, kept)
    elif source.catalogue is not None:
        objects = objects_of(source, instrument.frame)
        field = Overdensity(objects, masks, settings)
        window, outside = field.window, np.count_nonzero(field.weights == 0)
        rows.insert(0, of_catalogue(key, objects, instrument.frame))
        if outside:
            rows[0]["resolution"] += f", less {outside:,} outside its mask"
        notes["objects"] = objects.listed
        _warn_of_uneven_counts(settings.name, field, kept)
    else:
        window = window_of(masks, pixels_of_masks(masks, nside), settings)
    if edges:
        overlap = None if window is None else overlap_of(kept, at_nside(window, nside))
        limits = settings.lmin, settings.lmax
        tracer_edges, _ = tracer_bins(settings.name, np.array(edges), passed, limits, overlap)
        if chose_bins and len(tracer_edges) < sum(
            tracer_edges[0] <= edge <= tracer_edges[-1] for edge in edges
        ):
            warn(
                "cross_maps: the sky that %s shares with the ILC maps cannot resolve the bins, so "
                "some are joined. Its edges are %s.",
                *(settings.name, tracer_edges.tolist()),
            )
    return notes | {"readings": rows}


def _warn_of_blank_pixels(name: str, sky: Map, window: Map | None, kept: HealpixMap) -> None:
    """A survey that is written as 0 or −1 outside its footprint."""
    pixels = sky.pixelisation
    some = np.arange(0, pixels.size, pixels.size // 500_000 + 1)
    directions = pixels.directions(some)
    counts = (kept.at(directions) > 0) & (window is None or window.values[some] > 0)
    values, cells = sky.values[0, some][counts], _BLANK_CELLS.indices(directions)[counts]
    highest, lowest = np.full((2, _BLANK_CELLS.size), [[-np.inf], [np.inf]])
    np.maximum.at(highest, cells, values)
    np.minimum.at(lowest, cells, values)
    is_blank = (highest == lowest) & (np.bincount(cells, minlength=len(highest)) > 1)
    if len(cells) and (share := is_blank[cells].mean()) > _BLANK_SHARE:
        warn(
            "cross_maps: %s is constant on %.0f%% of the sky where it is taken as observed, which "
            "makes its bandpowers too low. Give its mask.",
            *(name, 100 * share),
        )


def _warn_of_uneven_counts(name: str, field: Overdensity, kept: HealpixMap) -> None:
    """A catalogue that covers less sky than its mask says."""
    window = at_nside(field.window, kept.nside) if field.window else HealpixMap.of(np.ones(12))
    directions, weights = field.directions[field.weights > 0], field.weights[field.weights > 0]
    on_kept = weights * kept.at(directions)
    expected = weights.sum() * (window * kept).mean() / window.mean()
    excess = on_kept.sum() - expected
    scatter = np.linalg.norm(on_kept - weights * expected / weights.sum())
    is_uneven = abs(excess) > max(_DENSITY_CHANGE * expected, _DENSITY_SIGMAS * scatter)

    cells_wanted = len(weights) / _OBJECTS_PER_CELL * window.values.max() / window.mean()
    nside = int(np.clip(2 ** np.floor(np.log2(max(cells_wanted / 12, 1)) / 2), 1, kept.nside))
    means = window.on(Healpix(nside)) * (len(weights) / (12 * nside**2 * window.mean()))
    counts = np.bincount(Healpix(nside).indices(directions), minlength=len(means))
    empty = means[(counts == 0) & (means > _OBJECTS_PER_CELL / 2)].sum() / means.sum()
    if is_uneven or empty > _BLANK_SHARE:
        mismatch = f"it has no object on {empty:.0%} of that"
        if is_uneven:
            mismatch = f"its density on the kept sky is {on_kept.sum() / expected:.2f} of its mean"
        warn(
            "cross_maps: %s is taken to cover %s, but %s. That rescales its bandpowers. Give the "
            "mask or the completeness of the catalogue.",
            *(name, "the whole sky" if field.window is None else "its mask", mismatch),
        )
