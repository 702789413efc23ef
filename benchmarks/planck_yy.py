"""The halo model against class_sz's, and a fit to Planck's published y spectrum."""

import argparse
from pathlib import Path

import numpy as np

from common import verdict
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.halo_likelihood import HaloLikelihood, at_its_best_fit
from nilcps._analyses.likelihood.halo_theory import HaloModel
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.settings import FittedHalos
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import Halos
from nilcps._setup.theory import cosmology_of
from nilcps._spectra.bins import dl_factor
from nilcps._spectra.trispectrum import node_windows
from nilcps._types import Array

CLASS_SZ = Path(__file__).parents[1] / "tests/data/class_sz.npz"
LMAX, F_SKY = 1000, 0.47
# class_sz's mass function takes the σ₈ of the matter without its neutrinos.
COSMOLOGY = Cosmology(H0=69, ombh2=0.0224, omch2=0.125, n_s=0.96, sigma_8=0.7991, mass_bias=1.41)
HALOS = FittedHalos(
    theory=TheorySettings(
        kind="halos",
        spin="T",
        cosmology=cosmology_of(COSMOLOGY),
        halos=Halos(profile="arnaud", cut_radius=6, mass_min=2e11, mass_max=3e16, z_max=4),
        lmax=LMAX,
    ),
    amplitude=1,
)
# Bolliet et al.'s result, and their amplitude of the correlated noise.
PUBLISHED, PUBLISHED_ERROR, CORRELATED_NOISE = 0.460, 0.012, 0.9033


def windows_at(ell: Array) -> Array:
    """From C_ℓ to 10¹² D_ℓ at these multipoles."""
    return (
        np.clip(1 - np.abs(ell[:, None] - np.arange(LMAX + 1)), 0, 1)
        * 1e12
        * dl_factor(ell)[:, None]
    )


def ours(ell: Array) -> tuple[Array, Array]:
    """The spectrum and the trispectrum, in class_sz's units."""
    halos = HaloModel(HALOS, []).at().halos
    powers = halos.profiles**2 @ node_windows(windows_at(ell), halos.ells).T
    return halos.counts @ powers / (4 * np.pi), (powers.T * halos.counts) @ powers / (4 * np.pi)


def fit_to_planck(folder: Path, names: list[str]) -> tuple[float, float, dict[str, float]]:
    """σ₈ (Ω_m / B)^0.40 h^−0.21 with its error, and the best fit, with these templates free."""
    ell, power, error = np.loadtxt(folder / "bandpowers.txt").T
    *foregrounds, noise = np.loadtxt(folder / "foregrounds.txt").T[1:]
    templates = dict(zip(("cib", "radio", "infrared"), foregrounds, strict=True))
    # The published errors follow the measured power, which stands for the fiducial.
    gaussian = Likelihood(
        spectra=["TT"],
        edges=np.arange(len(ell) + 1),
        observed=power[None],
        windows=windows_at(ell)[None],
        bias=0 * power[None],
        fixed=CORRELATED_NOISE * noise[None],
        components=names,
        templates=np.array([templates[name][None] for name in names]),
        offset=error[None],
        fiducial=(power + error)[None],
        covariance=np.diag(error**2),
        mean_covariance=np.diag(0 * error),
    )
    theory = HaloModel(HALOS, ["sigma_8"])
    likelihood = at_its_best_fit(HaloLikelihood.of(gaussian, HALOS, F_SKY), theory, {})
    fit = best_fit(likelihood, theory, theory.start, {})
    amplitude, slopes = theory.amplitude(fit.best)
    goodness = {"chi2": fit.chi2, "pte": likelihood.pte(fit, theory(fit.best))}
    return amplitude, slopes["sigma_8"] * fit.fisher.sigmas["sigma_8"], fit.best | goodness


def plain_fit(folder: Path, spectrum: Array, trispectrum: Array) -> tuple[float, float]:
    """The same from a template's amplitude, which goes as its power 8.1, by least squares."""
    _, power, error = np.loadtxt(folder / "bandpowers.txt").T
    *foregrounds, noise = np.loadtxt(folder / "foregrounds.txt").T[1:]
    design = np.array([spectrum, *foregrounds])
    weighted = design @ np.linalg.inv(np.diag(error**2) + trispectrum / (4 * np.pi * F_SKY))
    covariance = np.linalg.inv(weighted @ design.T)
    share = (covariance @ weighted @ (power - CORRELATED_NOISE * noise))[0]
    of_template = HaloModel(HALOS, ["sigma_8"]).amplitude({"sigma_8": 0.794})[0]
    amplitude = of_template * share ** (1 / 8.1)
    return amplitude, amplitude * np.sqrt(covariance[0, 0]) / share / 8.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with SOLikeT's files of Planck and of class_sz")
    folder = parser.parse_args().folder
    mended = np.load(CLASS_SZ)
    references = {
        "SOLikeT's files": (
            np.loadtxt(folder / "class_sz_spectrum.txt")[:, 1],
            np.loadtxt(folder / "class_sz_trispectrum.txt"),
        ),
        "class_sz, mended": (mended["spectrum"], mended["trispectrum"]),
    }
    spectrum, trispectrum = ours(ell := mended["ell"])
    np.set_printoptions(precision=3, linewidth=140)
    print(f"ℓ = {ell}")
    for name, (theirs, of_theirs) in references.items():
        print(f"Over {name}:\n{spectrum / theirs}\n{np.diag(trispectrum / of_theirs)}")
        print(
            "  a plain fit with those: {:.3f} ± {:.3f}".format(
                *plain_fit(folder, theirs, of_theirs)
            )
        )
    # Below it, class_sz is dominated by halos so near that they would enclose the observer.
    far = ell > 20
    miss = np.abs(spectrum / mended["spectrum"] - 1)[far].max()
    verdict("spectrum above ℓ = 20, largest difference", miss, "under 0.05", miss < 0.05)
    miss = np.abs(trispectrum / mended["trispectrum"] - 1)[np.ix_(far, far)].max()
    verdict("trispectrum above ℓ = 20, largest difference", miss, "under 0.15", miss < 0.15)

    # The radio sources' amplitude turns negative, which no power can. So the last fit has none.
    for names in (["cib", "radio", "infrared"], ["cib", "infrared"]):
        amplitude, sigma, best = fit_to_planck(folder, names)
        print(f"{amplitude:.3f} ± {sigma:.3f}, with", *(f"{k} = {v:.3g}" for k, v in best.items()))
    pull = (amplitude - PUBLISHED) / max(sigma, PUBLISHED_ERROR)
    verdict("the last from Bolliet et al., in the larger σ", pull, "within 1", abs(pull) < 1)


if __name__ == "__main__":
    main()
