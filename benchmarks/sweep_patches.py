"""The option sweep's mixes on a patch: are its maps and bandpowers those of the whole sphere?

The closure cannot tell, because both of its sides keep to the same patch.
"""

import argparse
import logging
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import healpy as hp
import numpy as np

import nilcps
from nilcps._sphere.healpix import Healpix
from sweep import every_pair
from sweep_mixes import Array, Mix

# Longitude and latitude: across longitude 0, over a pole, and beside one.
CENTRES, RADIUS_DEG = ((3, 32), (120, 84), (200, -48)), 14
# It is larger than the default, so that the weights are rougher and the kernel fits a patch.
BIAS_TOLERANCE = 0.05
# The rms change of the kept sky over its rms, and the largest of a bandpower over its error.
LARGEST_CHANGES = {"map": 0.01, "bandpowers": 0.05, "closure": 1e-8}


@dataclass(frozen=True)
class PatchMix(Mix):
    nside: int = 128
    centre: tuple[float, float] = CENTRES[0]

    @classmethod
    def of(cls, choice: dict[str, Any], number: int) -> "PatchMix":
        """With the options that have no patch replaced."""
        kept = choice | {"domain": "needlet", "groups": None, "finer_data": False}
        return cls(kept | {"mask": choice["mask"] or "band"}, centre=CENTRES[number % len(CENTRES)])

    @property
    def lmax(self) -> int:
        return 288

    @cached_property
    def _mask(self) -> Array:
        vectors = hp.pix2vec(self.nside, np.arange(12 * self.nside**2))
        depth = RADIUS_DEG - np.degrees(np.arccos(hp.ang2vec(*self.centre, lonlat=True) @ vectors))
        width = 4 if self["mask"] == "apodised" else 1e-9
        holes = np.random.default_rng(0).random(len(depth)) < 0.04 * (self["mask"] == "holes")
        return np.sin(np.pi / 2 * np.clip(depth / width, 0, 1)) ** 2 * ~holes

    @property
    def _needlets(self) -> dict[str, Any]:
        """Two scales that reach lmax and have no monopole, and what lies below them."""
        if self["needlets"] == "cosine":
            return {"type": "cosine", "peaks": [0, 90, 170, self.lmax + 1]}
        return {"type": self["needlets"], "width": 2, "merge": [7, 8, 99]}

    def config(self, maps: Any) -> dict[str, Any]:
        config = super().config(maps)
        config["ilc"]["bias_tolerance"] = BIAS_TOLERANCE
        return config | {"weights": {}}


def changes(mix: PatchMix, seed: int = 0) -> dict[str, float]:
    """What keeping to the patch does, by the names of `LARGEST_CHANGES`."""
    config = mix.config(mix.observe(np.random.default_rng(seed)))
    ilc = nilcps.Ilc.from_config(config)
    whole = nilcps.Ilc.from_config(config | {"weights": {"whole_sphere": True}})
    data, workspace = ilc.prepare(check=False), ilc.workspace()
    weights = ilc.fit(data)
    if not any(scale.patch for scales in weights.scales.values() for scale in scales):
        raise ValueError(f"{mix} keeps to no patch")
    others = whole.prepare(check=False)
    maps = weights.apply(data), whole.fit(others).apply(others)
    ours, theirs = (workspace.measure(each)["auto"] for each in maps)
    assert workspace.coupling.window is not None
    kept = workspace.coupling.window.on(Healpix(mix.nside))
    pixels = [[kept * hp.alm2map(m.alm(name), mix.nside) for m in maps] for name in weights.names]
    terms = weights.terms(ilc.simulate()).query("p == q and ell > 1")
    scale = terms[terms.y == terms.z].groupby(["p", "ell"], observed=True)["direct"].sum()
    missed = (
        (terms.analytic - terms.direct).abs().groupby([terms.p, terms.ell], observed=True).max()
    )
    return {
        "map": max(float(np.linalg.norm(a - b) / np.linalg.norm(b)) for a, b in pixels),
        "bandpowers": float(np.max(np.abs(ours.power - theirs.power) / theirs.error)),
        "closure": float((missed / scale)[scale > 0].max()),
    }


def faults(changed: dict[str, float]) -> list[str]:
    return [name for name, limit in LARGEST_CHANGES.items() if not changed[name] < limit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", type=int, nargs="*", help="of the mixes; by default all")
    logging.disable(logging.WARNING)
    choices, results = every_pair(), []
    for number in parser.parse_args().numbers or range(len(choices)):
        mix = PatchMix.of(choices[number], number)
        results.append(changes(mix, number))
        figures = ", ".join(f"{name} {value:.1e}" for name, value in results[-1].items())
        print(f"{number}: {mix}\n    {figures}", *faults(results[-1]), sep=" FAULT ", flush=True)
    for name in LARGEST_CHANGES:
        values = [result[name] for result in results]
        print(f"{name}: median {np.median(values):.1e}, largest {max(values):.1e}")
    faulty = sum(bool(faults(result)) for result in results)
    sys.exit(f"{faulty} of {len(results)} mixes have a fault" if faulty else 0)


if __name__ == "__main__":
    main()
