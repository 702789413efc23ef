"""Coupling matrices for a pair of components."""

from pathlib import Path

import numpy as np

from nilcps._config.views import Instrument
from nilcps._files import store
from nilcps._setup.instrument import beams_of
from nilcps._sky.beams import transfer
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.coupling import coupling_matrices
from nilcps._terms.legs import Legs


def matrices(
    instrument: Instrument, preserved: list[str], first: Path, second: Path, coupling: Path
) -> None:
    one, other = store.load_all([first, second], Legs)
    # The legs are at the common beam, but a theory spectrum has none.
    beam = beams_of(instrument).common
    found = coupling_matrices(one, other)
    found *= beam**2
    spectrum = cross_spectra(one.maps[0], other.maps[0]) * transfer(beam, np.ones_like(beam)) ** 2
    arrays = {f"{preserved[p]}-{preserved[q]}": found[p, q] for p, q in np.ndindex(found.shape[:2])}
    store.save_arrays(coupling, arrays | {"spectrum": spectrum})
