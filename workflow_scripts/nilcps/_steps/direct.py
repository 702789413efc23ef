"""Direct propagation, and the ILC maps."""

from pathlib import Path

from nilcps._files import store
from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._sphere.harmonics import cross_spectra


def direct(skies: list[Path], weights: list[Path], parts: Path, spectra: Path, ilc: Path) -> None:
    components = store.load_all(skies, SkyComponent)
    # The ILC maps come from the summed channels, not from adding up the parts.
    fields = propagate([*components, total_sky(components)], store.load_all(weights, ScaleWeights))
    store.save_arrays(parts, {"fields": fields[:-1]})
    store.save_arrays(spectra, {"spectra": cross_spectra(fields[:-1], fields[:-1])})
    store.save_arrays(ilc, {"fields": fields[-1]})
