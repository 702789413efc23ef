"""GNILC (Remazeilles et al. 2011): the weights that keep each channel's foregrounds.

They are an ILC's weights with one map for each channel, so the same code propagates them.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.design import Design, GnilcDesign, kernel_lmax
from nilcps._ilc.domains import at_scale, in_all_channels, solve_in_domain
from nilcps._ilc.patches import patch_of_products
from nilcps._ilc.solve import SingularCovarianceError, whitened_modes
from nilcps._ilc.weights import Solution
from nilcps._sky.component import SkyComponent
from nilcps._types import Array

# Akaike's criterion, 2m + Σ (λ − ln λ − 1), keeps the eigenvalues with λ − ln λ − 1 > 2.
AKAIKE_EDGE = 4.505241495792883
# A mode fades in over this range of ln λ, so that the weights do not jump.
_EDGE_WIDTH = 0.1
# The weights are rougher than an ILC's, and their fine ripples are the covariance's own scatter.
# So one grid is enough. These multiples of the kernel's band limit are kept, and solved for.
_TOLERANCE, _KEPT, _SOLVED = 1e-3, 1.2, 1.5


def gnilc_weights(covariances: Array, edge: float, extra_modes: int, deprojected: Array) -> Array:
    """W = F (Fᵀ C⁻¹ F)⁻¹ Fᵀ C⁻¹, with shape (channel, channel, *pixels).

    F holds the eigenvectors of C, whitened by N, whose eigenvalues exceed ``edge``, and
    ``extra_modes`` more. In that basis, W is 1 for those modes and 0 for the others.

    Parameters
    ----------
    covariances
        C of the sky and N of the nuisance, with shape (2, channel, channel, *pixels).
    deprojected
        Responses (component, channel) that W removes. It fits them to the other modes.
    """
    values, basis, inverse = whitened_modes(*covariances)
    values, channels = np.maximum(values, 1), values.shape[-1]
    kept = (1 + np.tanh(2 * np.log(values / edge) / _EDGE_WIDTH)) / 2
    # The eigenvalues rise, so with extra modes each is judged by a larger one.
    ends = np.concatenate([np.zeros_like(kept), kept, np.ones_like(kept)], axis=-1)
    kept = ends[..., channels + np.clip(extra_modes, -channels, channels) + np.arange(channels)]
    kept[..., : len(deprojected)] = 0
    weights = (basis * kept[..., None, :]) @ inverse
    if len(deprojected):
        responses = inverse @ deprojected.T
        weighted = (responses * ((1 - kept) / values)[..., None]).mT
        weights -= (
            weights @ deprojected.T @ np.linalg.solve(weighted @ responses, weighted @ inverse)
        )
    return np.moveaxis(weights, (-2, -1), (0, 1))


def gnilc_domain(design: Design) -> Design:
    """GNILC takes the ILC's filters, masks and kernel, but none of its constraints."""
    assert design.gnilc is not None, "the settings ask for it"
    return replace(
        design,
        removed=np.zeros_like(design.removed),
        clusters=None,
        bias_tolerance=design.gnilc.bias_tolerance,
        weight_tolerance=max(design.weight_tolerance, _TOLERANCE),
    )


def band_limits(design: Design, scale: int) -> tuple[int, int]:
    """Of the weights, and of the grid on which a needlet ILC solves for them."""
    if design.domain != "needlet":
        return design.weight_lmax, 0
    reach = kernel_lmax(gnilc_domain(design).kernel_width(scale))
    return min(design.weight_lmax, round(_KEPT * reach)), round(_SOLVED * reach)


def nuisance_simulations(gnilc: GnilcDesign, channels: SkyComponent) -> tuple[Array, int]:
    """The draws of all the nuisance, and how many of them have their own noise."""
    noise = channels.differences if gnilc.noise is None else gnilc.noise
    assert noise is not None, "the config requires splits or the noise"
    if gnilc.others is None:
        return noise, len(noise)
    turns, size = np.arange(max(len(noise), len(gnilc.others))), channels.alm.shape[-1]
    both = (part[..., :size][turns % len(part)] for part in (noise, gnilc.others))
    return np.add(*both), len(noise)


def solve_gnilc(design: Design, scale: int, channels: SkyComponent) -> Solution:
    """The weights of one scale, with shape (channel, channel, coefficient)."""
    gnilc, usable = design.gnilc, design.usable[scale]
    kept_lmax, grid_lmax = band_limits(design, scale)
    domain = replace(gnilc_domain(design), weight_lmax=kept_lmax)
    assert gnilc is not None, "the settings ask for it"
    nuisance, draws = nuisance_simulations(gnilc, channels)
    kinds = [at_scale(design, scale, map_sets) for map_sets in ([channels.alm], nuisance)]
    del nuisance
    edge = AKAIKE_EDGE
    if gnilc.criterion == "sampling":
        # Marchenko and Pastur's largest eigenvalue of chance, to which both covariances add.
        modes = min(domain.local_modes(scale), domain.kept_modes(scale))
        edge = (1 + math.sqrt(usable.sum() * (1 + 1 / draws) / modes)) ** 2
    solver = partial(
        gnilc_weights,
        edge=edge,
        extra_modes=gnilc.extra_modes,
        deprojected=gnilc.deprojected[:, usable],
    )
    try:
        solution = solve_in_domain(domain, scale, kinds, solver, grid_lmax)
    except SingularCovarianceError:
        raise InputError(
            f"foregrounds.nuisance: its covariance is singular at scale {scale}. Give every "
            "channel noise of its own."
        ) from None
    solution = in_all_channels(in_all_channels(solution, usable), usable, axis=0)
    return solution.within(patch_of_products(domain, scale))
