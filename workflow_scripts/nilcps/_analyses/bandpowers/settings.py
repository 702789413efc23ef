"""What the tables and the tests of bandpowers need to know of the config."""

from nilcps._config.base import Section
from nilcps._setup.halos import HaloSettings


class BandpowerSettings(Section):
    components: list[str]
    noise: list[str]
    same_weights: bool
    has_errors: bool
    cmb_maps: list[str]
    """The preserved names that the cosmology's spectra describe."""
    fitted: str | None = None
    """The preserved name whose spectra a likelihood fits, and judges by its own χ²."""
    r: float
    units: dict[str, str]
    """Of the map of each preserved name."""
    compton_maps: list[str]
    halos: list[HaloSettings]
    kernel_shares: dict[str, list[float] | None]
    maps_of_halos: list[str]
    jackknifed: list[str]
    """Of the observed sky. Both have labels of maps, as in `Setup`."""
