"""Masks and skies that are large enough for the quick transforms."""

import healpy as hp
import numpy as np

from support import heights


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
