"""Theory that all skies of a simulated component share."""

from pathlib import Path

from nilcps._config.cosmology import Cosmology
from nilcps._config.sky import Halos
from nilcps._files import store
from nilcps._setup.models import make_model


def model(
    kind: str, group: str, cosmology: Cosmology, halos: Halos | None, lmax: int, model: Path
) -> None:
    store.save_arrays(model, make_model(kind, group, cosmology, halos, lmax))
