"""Cross-spectra, stacks and the CIB's index under mixes of options, against closed forms.

healpy makes each tracer from the fields behind the data, in Galactic coordinates if the mix has
frames. The weights are those of another sky, so that there is no ILC bias.
"""

import argparse
import logging
import sys
from itertools import islice
from typing import Any

import healpy as hp
import numpy as np
from scipy.special import eval_legendre

import nilcps
from sweep import LARGEST_PULL, Outcome, every_pair, random_choices
from sweep_mixes import TO_GALACTIC, Array, Mix

OBJECTS = 400
# The dust is bright, so that its index is well measured.
DUST, BETA = 5, 2.1
# What no window describes, as a share of the signal, such as a mask between unlike beams.
# A stack and the index are not corrected for filled holes or lost modes either.
INEXACT, UNCORRECTED = 0.04, 0.15


def aperture(radius: float, lmax: int) -> Array:
    """The mean of P_ℓ in a disc less that in its ring, times πR² in arcmin²."""
    steps, ell = (np.arange(400) + 0.5) / 400, np.arange(lmax + 1)[:, None]
    ends = np.cos([0, radius, np.sqrt(2) * radius])
    disc, ring = (
        eval_legendre(ell, a + (b - a) * steps).mean(axis=1) for a, b in (ends[:2], ends[1:])
    )
    return np.pi * (60 * np.degrees(radius)) ** 2 * (disc - ring)


class _Skies:
    def __init__(self, mix: Mix, seed: int) -> None:
        self._mix, self._seed, rng = mix, seed, np.random.default_rng([seed, 0])
        self._ilc = nilcps.Ilc.from_config(mix.config(mix.observe(rng)) | {"frame": "equatorial"})
        self._weights = self._ilc.fit(self._ilc.prepare(check=False))
        self._pixel = float(hp.nside2resol(mix.nside))
        x, _, z = hp.pix2vec(2 * mix.nside, np.arange(48 * mix.nside**2))
        self._masks = 1.0 * (x > -0.5), np.clip(2 * (z + 0.7), 0, 1)
        self._places = np.degrees(
            [rng.uniform(0, 2 * np.pi, OBJECTS), np.arcsin(rng.uniform(-1, 1, OBJECTS))]
        )
        self._spectrum = mix.theory[0, : mix.lmax + 1]

    def _tracers(self, alm: Any, rng: np.random.Generator) -> list[dict[str, Any]]:
        """A map with a beam and a sharp mask, and shear with a smooth one."""
        mix, frame = self._mix, "galactic" if self._mix["frame"] else "equatorial"
        nside, lmax = 2 * mix.nside, hp.Alm.getlmax(len(alm))
        alm = TO_GALACTIC.rotate_alm(alm) if mix["frame"] else alm
        scalar = hp.alm2map(hp.almxfl(alm, hp.gauss_beam(self._pixel, lmax)), nside)
        pixels = np.array([scalar, *hp.alm2map_spin([alm, 0 * alm], nside, 2, lmax)])
        pixels += scalar.std() * rng.standard_normal(pixels.shape)
        forms = (
            {"name": "map", "map": pixels[0], "beam_fwhm_arcmin": 60 * np.degrees(self._pixel)},
            {"name": "shear", "map": pixels[1:], "spin": 2},
        )
        masks = ({"file": mask, "frame": frame} for mask in self._masks)
        return [
            form | {"frame": frame, "mask": mask} for form, mask in zip(forms, masks, strict=True)
        ]

    def _stack(self, maps: nilcps.IlcMaps, alm: Any) -> Array:
        """With the sky itself for velocities, a stack has a known mean."""
        mix, (ra, dec), radius = self._mix, self._places, 1.5 * self._pixel
        alm = hp.resize_alm(alm, *[hp.Alm.getlmax(len(alm))] * 2, mix.lmax, mix.lmax)
        velocities = -hp.get_interp_val(hp.alm2map(alm, 8 * mix.nside), ra, dec, lonlat=True)
        names, places = ("RA", "DEC"), (ra, dec)
        if mix["frame"]:
            names, places = ("GLON", "GLAT"), TO_GALACTIC(ra, dec, lonlat=True)
        catalogue = dict(zip(names, places, strict=True)) | {"v": velocities}
        keys: dict[str, Any] = {"velocity": "v"}
        if mix["mask"] in ("holes", "apodised"):
            # A further taper would leave no room for a ring.
            keys["mask"] = np.ones(12)
        rows = nilcps.stack(self._ilc, maps, catalogue, 60 * np.degrees(radius), **keys)["stacks"]
        variances = (2 * np.arange(mix.lmax + 1) + 1) * self._spectrum / (4 * np.pi)
        passed = aperture(radius, mix.lmax) * self._weights.beam()
        expected = variances @ passed / np.sqrt(variances.sum())
        return np.array([rows["value"], rows["error"], 0 * rows["value"] + expected])

    def draw(self, number: int) -> dict[str, Array]:
        """The rows of each are the value, its error, and what it should be."""
        mix, streams = self._mix, [np.random.default_rng([self._seed, 1, number]) for _ in range(2)]
        (cmb, *_), (dust, *_) = mix.draw_fields(streams[0])
        data = self._ilc.prepare(mix.channel_maps(streams[1]), check=False)
        maps = self._weights.apply(data)
        cross = nilcps.cross_correlate(self._ilc, maps, self._tracers(cmb, streams[1]))
        table = cross["cross_bandpowers"]
        scan = nilcps.scan_cib(self._ilc, data, self._tracers(dust, streams[1])[0], beta=[1, 3])
        return {
            "cross": np.array([table["power"], table["error"], cross["windows"] @ self._spectrum]),
            "stack": self._stack(maps, cmb),
            "index": np.array([[scan["beta"]], [scan["error"]], [BETA]]),
        }


def run(mix: Mix, count: int, seed: int = 0) -> Outcome:
    # Nothing corrects for the channels' errors, and only a model could say what they do.
    mix = Mix(mix.choice | {"errors": False}, mix.nside, DUST, BETA)
    skies = _Skies(mix, seed)
    drawn = [skies.draw(number) for number in range(count)]
    loses_modes = mix["inpaint"] or mix["fourier_filter"]
    inexact = INEXACT * (not mix.signal_is_exact)
    allowed = {"cross": inexact, "stack": UNCORRECTED if loses_modes else INEXACT, "index": inexact}
    pulls, ratios = {}, {}
    for name, share in allowed.items():
        values, errors, expected = np.swapaxes([sky[name] for sky in drawn], 0, 1)
        scatter = values.std(axis=0, ddof=1)
        spread = np.hypot(scatter / np.sqrt(count), share * np.abs(expected[0]) / LARGEST_PULL)
        pulls[name] = ((values.mean(axis=0) - expected[0]) / spread)[None]
        ratios[name] = (np.sqrt(np.mean(errors**2, axis=0)) / scatter)[None]
    return Outcome(pulls, ratios, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, help="random ones, in place of those with every pair")
    parser.add_argument("--skies", type=int, default=24)
    parser.add_argument("--nside", type=int, default=16)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    randoms = islice(random_choices(np.random.default_rng(1)), options.mixes)
    outcomes = []
    for number, choice in enumerate(randoms if options.mixes else every_pair()):
        outcomes.append(run(mix := Mix(choice, options.nside), options.skies, number))
        print(f"{number}: {mix}", *outcomes[-1].faults(), sep="\n    FAULT ", flush=True)
    for name in outcomes[0].pulls:
        pulls = np.hstack([outcome.pulls[name] for outcome in outcomes])
        ratios = np.hstack([outcome.error_ratios[name] for outcome in outcomes])
        print(f"{name}: pulls of mean {pulls.mean():.2f} and rms {pulls.std():.2f};", end=" ")
        print(
            "error / scatter, percentiles 16, 50, 84:", np.percentile(ratios, [16, 50, 84]).round(2)
        )
    faulty = sum(bool(outcome.faults()) for outcome in outcomes)
    sys.exit(f"{faulty} of {len(outcomes)} mixes have a fault" if faulty else 0)


if __name__ == "__main__":
    main()
