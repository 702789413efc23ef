"""A small measurement of the CMB with a likelihood."""

from nilcps._config.load import validate
from support import NOISE, channels, power_law, small_config

CMB = {"name": "cmb", "simulate": "cmb"}
RADIO = power_law("radio", 300, 2)
COSMOLOGY = validate(small_config()).cosmology


def measurement(likelihood=None, **changes):
    """T to ℓ = 60 under a Galactic cut, from splits of three channels."""
    return (
        small_config(
            nside=32,
            lmax=60,
            splits=2,
            channels=channels((90, 60, 4000), (150, 40, 3000), (220, 30, 4000)),
            components=[CMB, RADIO, NOISE],
            needlets={"type": "cosine", "peaks": [0, 61]},
            ilc={"preserve": ["cmb"], "bias_tolerance": 0.03},
            weights={"tolerance": 1e-2},
            bandpowers={"mask": {"latitude_cut_deg": 15}, "apodise_deg": 6, "bin_width": 7},
            likelihood={"parameters": ["As", "ns"], "skies": 4} | (likelihood or {}),
            figures={"dpi": 30},
        )
        | changes
    )


def mock(*components, **cosmology):
    return {"mock": {"components": list(components), "cosmology": cosmology}}
