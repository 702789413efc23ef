"""The pulls of A_s and n_s when the channels' gains are wrong, with and without ``gain_sigma``.

Each sky of the data gets gains drawn with that σ, and more dust than the model.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from cosmology_trials import Taylor, Trials, pulls_of
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.fitting import theory_for
from nilcps._analyses.likelihood.settings import FitSettings

# GHz, arcmin and µK arcmin, as Planck's.
CHANNELS = [
    (143, 7.3, 33),
    (100, 9.7, 77),
    (217, 5, 47),
    (353, 4.9, 154),
    (70, 13, 210),
    (44, 27, 240),
]
TRUTH = {"As": 2.1e-9, "ns": 0.965}


def config_of(channels: int, lmax: int, gain_sigma: float | None, skies: int) -> dict[str, Any]:
    keys = "frequency_ghz", "beam_fwhm_arcmin", "noise_uk_arcmin"
    spectrum = {"dl": 2e4, "index": -0.6, "pivot": 80}
    dust = {
        "name": "dust",
        "sed": "dust",
        "simulate": "gaussian",
        "spectrum": spectrum,
        "unit": "uK",
    }
    others = [{"name": name, "simulate": name} for name in ("cmb", "noise")]
    return {
        "nside": 1 << (lmax // 2 - 1).bit_length(),
        "lmax": lmax,
        "splits": 2,
        "channels": [
            {"name": f"f{row[0]}", "gain_sigma": gain_sigma, **dict(zip(keys, row, strict=True))}
            for row in CHANNELS[:channels]
        ],
        "components": [*others, dust],
        "data": {"mock": {"components": [*others, dust | {"amplitude": 1.1}]}},
        "needlets": {"type": "cosine", "peaks": [0, lmax // 3, lmax + 1]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.02},
        "weights": {"tolerance": 1e-3},
        "bandpowers": {"bin_width": lmax // 10, "flat": "dl"},
        "likelihood": {"parameters": [*TRUTH], "skies": skies, "priors": {"A_dust": [1, 0.5]}},
    }


def fits_of(config: dict[str, Any], true_sigma: float, count: int) -> pd.DataFrame:
    """The pulls, and under ``sigma_`` and its name the error of each parameter."""
    trials, rng = Trials(config), np.random.default_rng(0)
    gains = 1 + true_sigma * rng.normal(size=(count, len(config["channels"])))
    each = [trials.likelihood(number, gain) for number, gain in enumerate(gains)]
    settings = FitSettings.from_config(trials.setup.config)
    truth = {name: TRUTH[name] for name in settings.parameters}
    theory = Taylor(
        theory_for(each[0], settings), truth, np.diag([0.03 * v for v in truth.values()]) ** 2
    )
    fits = [best_fit(fit, theory, truth, settings.priors) for fit in each]
    sigmas = pd.DataFrame(fit.fisher.sigmas for fit in fits)[[*truth]]
    return pulls_of(fits, truth).join(sigmas.add_prefix("sigma_"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=6)
    parser.add_argument("--lmax", type=int, default=128)
    parser.add_argument("--sigmas", type=float, nargs="+", default=[0.001, 0.002, 0.01])
    parser.add_argument("--data", type=int, default=40, help="how many skies are fitted")
    parser.add_argument("--parameters", nargs="+", choices=TRUTH, default=[*TRUTH])
    options = parser.parse_args()

    def fits(stated: float | None, true: float) -> pd.DataFrame:
        config = config_of(options.channels, options.lmax, stated, 30)
        config["likelihood"]["parameters"] = options.parameters
        return fits_of(config, true, options.data)

    exact = fits(None, 0)
    cases = {("none", 0.0): exact, ("none", options.sigmas[0]): fits(None, options.sigmas[0])}
    for sigma in options.sigmas:
        cases |= {(f"{sigma:g}", true): fits(sigma, true) for true in (0.0, sigma)}
    for (stated, true), outcome in cases.items():
        each = (
            f"{name} {outcome[name].mean():+.2f}, rms {np.sqrt((outcome[name] ** 2).mean()):.2f}, "
            f"σ × {outcome[f'sigma_{name}'].mean() / exact[f'sigma_{name}'].mean():.2f}"
            for name in options.parameters
        )
        print(f"gain_sigma {stated}, true {true:g}: {'; '.join(each)}", flush=True)


if __name__ == "__main__":
    main()
