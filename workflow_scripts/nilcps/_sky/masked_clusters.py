"""Holes around a catalogue's clusters, and the model's halos that lie in them."""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sky.halo_painting import Catalogue, HaloPopulation
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.points import vectors_of
from nilcps._types import Array

# A halo stands for a cluster whose angular size is within about this fraction of its own.
_SIZE_TOLERANCE = 0.1


@dataclass(frozen=True)
class Holes:
    """All angles are in radians."""

    directions: Array
    radii: Array
    taper: float
    """Beyond each radius, the mask rises to 1 over this angle."""
    sizes: Array | None
    """θ500 of each cluster, if the catalogue has it."""

    def punched_into(self, mask: HealpixMap) -> HealpixMap:
        base, values = ducc0.healpix.Healpix_Base(mask.nside, "RING"), mask.values.copy()
        each = zip(self.directions, vectors_of(self.directions), self.radii, strict=True)
        for direction, centre, radius in each:
            ranges = base.query_disc(direction, min(radius + self.taper, math.pi))
            if len(ranges):
                near = base.pix2ang(np.concatenate([np.arange(*ends) for ends in ranges]))
                chords = np.linalg.norm(vectors_of(near) - centre, axis=1)
                rise = (2 * np.arcsin(np.minimum(chords / 2, 1)) - radius) / self.taper
                pixels, factors = (
                    mask.pixelisation.indices(near),
                    np.sin(np.pi / 2 * rise.clip(0, 1)),
                )
                values[pixels[pixels >= 0]] *= factors[pixels >= 0] ** 2
        return mask.with_values(values)

    def halos(self, population: HaloPopulation, rng: np.random.Generator) -> Catalogue:
        """One for each hole. Halos are independent, so given the catalogue, this is their law."""
        if self.sizes is None:
            chances = population.counts / population.counts.sum()
            return Catalogue(rng.choice(len(chances), len(self.radii), p=chances), self.directions)
        counts, angles, kinds = np.log(population.counts), np.log(population.angles), []
        for size in np.log(self.sizes):
            log_chances = counts - ((angles - size) / _SIZE_TOLERANCE) ** 2 / 2
            chances = np.exp(log_chances - log_chances.max())
            kinds.append(rng.choice(len(chances), p=chances / chances.sum()))
        return Catalogue(np.array(kinds, np.intp), self.directions)
