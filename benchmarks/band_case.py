"""The channels of ``write_ground.py`` at their real size, on a band of 41% of the sky.

It is made by healpy and pixell alone. The satellite's maps are in the band's pixels too, as coberus
needs them.
"""

from pathlib import Path
from types import ModuleType
from typing import Any

import healpy as hp
import numpy as np
from pixell import curvedsky, enmap

ARCMIN = np.radians(1 / 60)
# In degrees: the declinations of the band and of the deep patch, and that patch's half-width.
BAND, PATCH, HALF_WIDTH, TAPER = (-40, 10), (-35, -5), 70, 1


def patch_taper(band: Any) -> Any:
    """For coberus, half a degree wide as ours is."""
    dec, ra = np.degrees(band.posmap())
    along = (HALF_WIDTH - np.abs(ra)) * np.cos(np.radians(dec))
    depth = np.minimum(np.minimum(dec - PATCH[0], PATCH[1] - dec), along)
    return np.sin(np.pi / 2 * np.clip(2 * depth, 0, 1)) ** 2


def write_band(folder: Path, script: ModuleType, lmax: int) -> dict[str, Any]:
    """Returns the config. Every angle is smaller than the script's as ``lmax`` is larger."""
    zoom, rng = lmax / script.LMAX, np.random.default_rng(0)
    ell, nside = np.arange(lmax + 1), 2 ** int(np.ceil(np.log2(lmax / 2)))
    shape, wcs = enmap.band_geometry(np.radians(BAND), res=np.pi / round(1.8 * lmax))
    dec, ra = np.degrees(enmap.posmap(shape, wcs))

    def write(name: str, pixels: Any, **cards: str) -> None:
        enmap.write_map(str(folder / name), enmap.enmap(pixels, wcs).astype("f4"), extra=cards)

    def gaussian(spectrum: Any) -> Any:
        return curvedsky.rand_alm(spectrum * (ell > 1), lmax=lmax, seed=rng.integers(1 << 30))

    def seen(alm: Any, fwhm: float) -> Any:
        return hp.almxfl(alm, hp.gauss_beam(fwhm / zoom * ARCMIN, lmax))

    def on_the_band(alm: Any) -> Any:
        return curvedsky.alm2map(alm, enmap.zeros(shape, wcs))

    write("mask.fits", script.taper(np.minimum(dec - BAND[0], BAND[1] - dec) - 0.1, TAPER))
    is_deep = (PATCH[0] < dec) & (dec < PATCH[1]) & (np.abs(ra) < HALF_WIDTH)
    write("patch.fits", is_deep)
    scaled = ell / zoom
    sky = {
        "cmb": gaussian(2e-8 / (ell + 5.0) ** 2 * np.exp(-scaled / 200)),
        "tsz": gaussian(3e-16 / zoom**2 / (1 + scaled / 100)),
        "cib": gaussian(2.5e-13 / zoom**2 / (1 + scaled / 250)),
    }
    write("truth_y.fits", on_the_band(seen(sky["tsz"], 26)))
    channels = []
    for name, (ghz, fwhm, level, knee) in (script.SPACE | script.GROUND).items():
        alm = seen(sum(script.responses(ghz)[y] * sky[y] for y in sky), fwhm)
        rise = (knee / np.maximum(scaled, 10)) ** 3
        alm += gaussian((1e-6 * level / zoom * ARCMIN) ** 2 * (1 + rise))
        write(f"{name}.fits", on_the_band(alm) * (is_deep if name[0] == "b" else 1), BUNIT="K")
        channel = {"name": name, "frequency_ghz": ghz, "beam_fwhm_arcmin": fwhm / zoom}
        if name in script.GROUND:
            channel |= {"lmin": round(30 * zoom)} | (
                {"mask": "patch.fits"} if name[0] == "b" else {}
            )
        channels.append(channel)
    peaks = [round(peak * zoom) for peak in (0, 30, 60, 100, 150, 210, 290)]
    return {
        "nside": nside,
        "lmax": lmax,
        "frame": "equatorial",
        "channels": channels,
        "data": {"maps": {channel["name"]: f"{channel['name']}.fits" for channel in channels}},
        "mask": "mask.fits",
        "needlets": {"type": "cosine", "peaks": [*peaks, lmax + 1]},
        "ilc": {"preserve": ["tsz"], "beam_fwhm_arcmin": 26 / zoom, "exclude_centre": True},
        "output_maps": {"like": "mask.fits"},
    }
