"""The time of a stack against transform pairs and pixell's cut-outs, and its accuracy."""

import argparse
import time
from typing import Any

import ducc0
import numpy as np
from pixell import curvedsky, enmap, reproject

from common import pair_seconds, verdict
from nilcps._analyses.stacks.apertures import apertures_of
from nilcps._analyses.stacks.config import StackSource
from nilcps._analyses.stacks.photometry import aperture_filter, pictures, stacked
from nilcps._analyses.stacks.settings import StackSettings
from nilcps._config.files import Mask
from nilcps._config.settings import AnalysisMask, Instrument
from nilcps._files.catalogues.formats import as_records
from nilcps._files.memory import InMemory
from nilcps._sky.beams import gaussian_beam
from nilcps._sphere.harmonics import filtered, to_complex
from nilcps._sphere.points import at_points, sum_over_points

CUT_OUTS = 300


def in_pixels(image: Any, directions: Any, radii: Any, resolution: float) -> Any:
    """ThumbStack's way: a cut-out on the tangent plane for each object, and sums of its pixels."""
    places = np.column_stack([np.pi / 2 - directions[:, 0], directions[:, 1]])
    stamps = reproject.thumbnails(image, places, r=1.5 * radii[-1], res=resolution, oversample=1)
    distances, values = np.asarray(stamps.modrmap()), []
    for radius in radii:
        disc, ring = distances < radius, (radius <= distances) & (distances < np.sqrt(2) * radius)
        means = np.asarray(stamps)[:, disc].mean(axis=1) - np.asarray(stamps)[:, ring].mean(axis=1)
        values.append(means * np.pi * (60 * np.degrees(radius)) ** 2)
    return np.array(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lmax", type=int, default=4000)
    parser.add_argument("--objects", type=int, default=1_000_000)
    options = parser.parse_args()
    ducc0.misc.resize_thread_pool(1)
    lmax, count, rng = options.lmax, options.objects, np.random.default_rng(0)
    radii_arcmin = [4000 / lmax * radius for radius in (3, 4.5, 6)]
    radii = np.radians(np.array(radii_arcmin) / 60)
    directions = np.column_stack(
        [np.arccos(rng.uniform(-0.8, 0.8, count)), rng.uniform(0, 2 * np.pi, count)]
    )
    beam = gaussian_beam(4000 / lmax * 5, lmax)
    alm = filtered(sum_over_points(np.ones(count), directions, lmax), beam)
    table = {"RA": np.degrees(directions[:, 1]), "DEC": 90 - np.degrees(directions[:, 0])}
    instrument = Instrument(
        lmax=lmax, spin="T", channels=[], taper_width=0, lmin=0, binary_mask=False, unused=[]
    )
    settings = StackSettings(
        name="objects",
        source=StackSource(catalogue=InMemory("objects", as_records("objects", table))),
        radii_arcmin=radii_arcmin,
        instrument=instrument,
        analysis_mask=AnalysisMask(mask=Mask(cap_radius_deg=150), apodise_deg=0, nside=1),
    )
    pair, times = pair_seconds(lmax), [time.process_time()]
    apertures = apertures_of(settings)
    times.append(time.process_time())
    stacked(alm[None], apertures)
    times.append(time.process_time())
    pictures(alm[None], apertures)
    placing, photometry, picture = np.diff([*times, time.process_time()]) / pair
    print(f"A pair takes {pair:.2f} CPU s. In pairs: placing the apertures {placing:.2f}, ", end="")
    print(f"photometry at {len(radii)} radii {photometry:.2f}, the picture {picture:.2f}.")
    whole = placing + photometry + picture
    verdict(
        "pairs for each map and radius, with all three",
        whole / len(radii),
        "under 2",
        whole < 2 * len(radii),
    )

    pixel = np.radians(4000 / lmax * 0.5 / 60)
    shape, wcs = enmap.band_geometry(np.radians([-3, 3]) * 4000 / lmax, res=pixel)
    image = curvedsky.alm2map(to_complex(alm), enmap.zeros(shape, wcs))
    near = np.abs(directions[:, 0] - np.pi / 2) < np.radians(2) * 4000 / lmax
    some = directions[near & (np.abs(directions[:, 1] - np.pi) > 0.1)][:CUT_OUTS]
    start = time.process_time()
    in_pixels(image, some, radii, pixel)
    theirs = (time.process_time() - start) / len(some) * count / pair
    print(
        f"pixell's cut-outs take {theirs:.0f} pairs, from {len(some)} objects in its 0.5′ pixels."
    )
    verdict("their time over ours", theirs / whole, "at least 30", theirs > 30 * whole)
    fine = in_pixels(image, some, radii, pixel / 10).mean(axis=1)
    ours = [at_points(filtered(alm, aperture_filter(r, lmax)), some).mean() for r in radii]
    verdict(
        "ours less that in fine pixels",
        miss := np.abs(ours / fine - 1).max(),
        "under 0.01",
        miss < 0.01,
    )


if __name__ == "__main__":
    main()
